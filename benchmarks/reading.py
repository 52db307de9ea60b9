"""Benchmarks of the reader."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from library import best_times
from outcome import Outcome

import markov_poisoning as mp

FORMS = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %H:%M")


def dated_rows() -> Iterator[Outcome]:
    """A million, of which one in a hundred is skipped. pandas neither sorts nor finds the gaps."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2020-01-01", periods=1_010_000, freq="min", name="time")
    series = pd.Series(rng.normal(size=len(times)).round(4), times, name="value")
    series = series.sample(1_000_000, random_state=0).sort_index()
    with TemporaryDirectory() as folder:
        for form in FORMS:
            series.to_csv(path := Path(folder, "series.csv"), date_format=form)
            ours, plain = best_times(
                [partial(mp.read, path)],
                [partial(pd.read_csv, path, parse_dates=["time"])],
                rounds=3,
            )
            what = f"`read`, a million rows dated as {times[-1].strftime(form)}"
            yield Outcome(what, ours, "`pandas.read_csv` with `parse_dates`", plain)
