"""Long tables, which hold several series and a column that tells them apart."""

import re

import pandas as pd
import pyarrow.compute as pc

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.layout.columns import Column, Layout
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.request import flag

SERIES_NAME = re.compile(
    r"(station|site|sensor|device|logger|location|variable|parameter|channel|ticker|symbol|series"
    r"|subject|patient|buoy|gauge|well|city|country|host|metric|tag)\W?_?(id|no|name|code|number)?",
    re.IGNORECASE,
)
_MOST_COLUMNS = 30
_LEAST_ROWS = 3  # with a label. On fewer, it is a slip of the pen


class SeveralSeriesError(InputError):
    finding: str
    name: str  # of the column that tells them apart


def possible_groupings(layout: Layout) -> list[Column]:
    """The columns of few different values, those that are named like a series' label first."""
    few = [each for each in layout.columns if len(set(each.sample)) <= len(each.sample) / 2]
    few.sort(key=lambda each: (not SERIES_NAME.fullmatch(each.name), each.kind != "text"))
    return few[:_MOST_COLUMNS]


def selected(table: Table, column: Column, value: str) -> Table:
    if not (kept := table.equal(column, value)).any():
        labels = pc.unique(table.cells[column])[:1000].to_pylist()
        raise InputError(f"has no rows with {value!r} in column {column}. {suggest(value, labels)}")
    return table.only(kept, f"without {value!r} in column {column}")


def refuse_labelled_series(table: Table, columns: list[Column]) -> None:
    """If a column that is named like a series' label has several."""
    for column in columns:
        if SERIES_NAME.fullmatch(column.name) and 1 < len(_labels(table, column)) <= len(table) / 5:
            raise _several(table, column)


def refuse_series_at_one_time(table: Table, columns: list[Column], times: pd.Index) -> None:
    """If a column explains why many times come more than once."""
    repeats = times.duplicated().sum()
    if repeats < len(table) / 20:
        return
    for column in columns:
        labels = table.cells[column].dictionary_encode().indices.to_numpy()
        left = pd.MultiIndex.from_arrays([times, labels]).duplicated().sum()
        if left < 0.6 * repeats and 1 < len(_labels(table, column)) <= len(table) / 5:
            raise _several(table, column)


def _labels(table: Table, column: Column) -> list[str]:
    counted = pc.value_counts(table.cells[column]).to_pylist()
    return [each["values"] for each in counted if each["values"] and each["counts"] >= _LEAST_ROWS]


def _several(table: Table, column: Column) -> InputError:
    labels = _labels(table, column)
    shown = ", ".join(map(repr, labels[:5])) + ", …" * (len(labels) > 5)
    name = column.name or str(column.index + 1)
    finding = f"holds several series, told apart by column {column}: {shown}."
    error = SeveralSeriesError(
        f"{finding} Pick one, as with {flag('where', f'{name}={labels[0]}')}."
    )
    error.finding, error.name = finding, name
    return error
