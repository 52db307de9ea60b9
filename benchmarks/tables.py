"""Benchmarks of cleaning a table, and of applying a saved fit."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from commands import BIN, measure
from library import in_turns
from outcome import Outcome
from tasks import repair, spiky

import markov_poisoning as mp

COLUMNS, ROWS = 40, 35_040  # a year, every 15 minutes


def forty_columns() -> Iterator[Outcome]:
    times = pd.date_range("2025", periods=ROWS, freq="15min", name="time")
    table = pd.DataFrame({f"probe {k}": spiky(ROWS).round(3) for k in range(COLUMNS)}, times)
    with TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"))
        command = (BIN / "markov-poisoning", "clean", "table.csv", "--out=out")
        two, one = in_turns(*([partial(measure, folder, *command, f"--cores={k}")] for k in (2, 1)))
    yield Outcome(f"`clean`, {COLUMNS} columns of {ROWS:,}, two cores", two, "one core", one)


def applying() -> Iterator[Outcome]:
    values = spiky(2 * ROWS)
    fit, new = mp.fit(values[:ROWS]), values[ROWS:]
    fit.apply(new)
    applied, fitted = in_turns([lambda: fit.apply(new).repaired], [partial(repair, new)], rounds=7)
    yield Outcome(f"`apply` and repair, {ROWS:,} values", applied, "fitting them", fitted)
