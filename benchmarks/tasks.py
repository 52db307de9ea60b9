"""`tasks.py NAME` prints seconds. It uses only what the last release has too."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import markov_poisoning as mp
from markov_poisoning.arrays import Array

MILLION, rng = 1_000_000, np.random.default_rng(0)
FORMS = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %H:%M")


def seconds(task: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    task(*arguments, **options)
    return time.perf_counter() - start


def repair(*series: Array) -> Any:
    return mp.fit(*series).repaired


def spiky(n: int) -> Array:
    from markov_poisoning.model.gold_standards import GaussianAR1
    from markov_poisoning.model.laws import Normal

    values = GaussianAR1(0.95, Normal(0, 1)).path(rng, n)
    return values + 15 * (rng.random(n) < 0.001)


def first_fit() -> list[float]:
    return [seconds(repair, spiky(5000))]


def rare_spikes() -> list[float]:
    from rivals import hampel

    repair(spiky(5000))
    return [seconds(repair, values := spiky(MILLION)), seconds(hampel, values, 101)]


def heavy_poison() -> list[float]:
    from library import CELLS

    s2 = CELLS[3].model
    repair(s2.simulate(rng, 5000).values)
    return [seconds(mp.fit, s2.simulate(rng, MILLION).values)]


def papers_cells() -> list[float]:
    from library import data

    def flag(series: Array, clean: Array) -> Any:
        return mp.fit(series, clean).probabilities

    times = [seconds(flag, drawn.values, clean) for _, drawn, clean in data(5) * 2]
    return [np.mean(times[len(times) // 2 :])]


def both_contrasts() -> list[float]:
    from library import data

    def fit_both(series: Array, clean: Array) -> None:
        for method in ("integral", "sup"):
            mp.fit(series, clean, method, "uniform")

    times = [seconds(fit_both, drawn.values, clean) for _, drawn, clean in data(20) * 6]
    return [np.mean(times[len(times) // 6 :])]


def dated_rows() -> list[float]:
    """One in a hundred is skipped. pandas neither sorts nor finds the gaps."""
    times = pd.date_range("2020-01-01", periods=1_010_000, freq="min", name="time")
    series = pd.Series(rng.normal(size=len(times)).round(4), times, name="value")
    series, total = series.sample(MILLION, random_state=0).sort_index(), np.zeros(2)
    with TemporaryDirectory() as folder:
        for form in FORMS:
            series.to_csv(path := Path(folder, "series.csv"), date_format=form)
            ours = min(seconds(mp.read, path) for _ in range(2))
            theirs = min(seconds(pd.read_csv, path, parse_dates=["time"]) for _ in range(2))
            total += ours, theirs
    return list(total)


if __name__ == "__main__":
    print(*globals()[sys.argv[1]]())
