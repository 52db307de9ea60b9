"""This module deals with tables that mix several series, or several types of record.

Several series are refused until the user picks one. Records of another type, such as a daily
summary among hourly readings, are found so that they can be skipped.
"""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array, Flags, present, runs_of
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.cells.numbers import rough_numbers
from markov_poisoning.files.formats.sheet import some_of
from markov_poisoning.files.layout.block import REACH
from markov_poisoning.files.layout.columns import Column, Layout
from markov_poisoning.files.layout.names import TIME_NAME
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.request import flag

SERIES_NAME = re.compile(
    r"(station|site|sensor|device|logger|location|variable|parameter|channel|ticker|symbol|series"
    r"|subject|patient|buoy|gauge|well|city|country|host|metric|tag)\W?_?(id|no|name|code|number)?",
    re.IGNORECASE,
)
_TYPE_NAME = re.compile(r"(rec(ord)?|report|array|table|row|line)[ _]?(type|id)?", re.IGNORECASE)
_KIND_NAME = re.compile(r".*type|kind|tag|label|", re.IGNORECASE)
SUMMARY = re.compile(
    r"(grand |daily |sub)?(totals?|sum(me|mary)?|gesamt|mean|average|avg|median|count|min(imum)?"
    r"|max(imum)?|st(d|d?\.? ?dev)|sd)\b.*",
    re.IGNORECASE,
)
_MOST_COLUMNS = 30  # no more columns are tried, so that a wide table stays quick
_MOST = 0.8  # readings are over this share of the rows, since headers and summaries are far fewer
_LONGEST_RUN = 4  # more odd rows in a run are no header or summary, but perhaps another day's data
_MOST_TURNS = 4  # a counter may turn back so often in a sample: at midnight, or around a header
_LEAST_ROWS = 3  # a label on fewer rows is a slip of the pen
_ROWS_A_SERIES = 5  # a column names series only if its labels have so many rows on average
_FEW_REPEATS = 0.05  # if a smaller share of the times repeats, that shows no second series
_REPEATS_LEFT = 0.6  # a column explains repeated times if it leaves under this share of them
_VALUES_JUDGED = 10_000  # the size of the sample that gives the range of a long column


class SeveralSeriesError(InputError):
    """This error refuses a table of several series, in parts that `clean` can word anew."""

    finding: str  # the message without its advice
    name: str  # the name of the column that tells the series apart


def possible_groupings(layout: Layout) -> list[Column]:
    """Return the columns whose values recur, so that they could tell series apart.

    Those with a name such as "station" come first, and then those of text.
    """
    few = [each for each in layout.columns if len(set(each.sample)) <= len(each.sample) / 2]
    few.sort(key=lambda each: (not SERIES_NAME.fullmatch(each.name), each.kind != "text"))
    return few[:_MOST_COLUMNS]


def selected(table: Table, column: Column, value: str) -> Table:
    """Return the rows that have `value` in `column`, or refuse a value that none has."""
    if not (kept := table.equal(column, value)).any():
        labels = pc.unique(table.cells[column])[:1000].to_pylist()
        raise InputError(f"has no rows with {value!r} in column {column}. {suggest(value, labels)}")
    return table.only(kept, f"without {value!r} in column {column}")


def refuse_labelled_series(table: Table, columns: list[Column]) -> None:
    """Refuse the table if a column with a name such as "station" has several labels."""
    for column in columns:
        if SERIES_NAME.fullmatch(column.name) and _has_several_labels(table, column):
            raise _several(table, column)


def refuse_series_at_one_time(table: Table, columns: list[Column], times: pd.Index) -> None:
    """Refuse the table if a column's labels explain why many times occur more than once."""
    repeats = times.duplicated().sum()
    if repeats / max(len(table), 1) < _FEW_REPEATS:
        return
    for column in columns:
        labels = table.cells[column].dictionary_encode().indices.to_numpy()
        left = pd.MultiIndex.from_arrays([times, labels]).duplicated().sum()
        if left < _REPEATS_LEFT * repeats and _has_several_labels(table, column):
            raise _several(table, column)


def _has_several_labels(table: Table, column: Column) -> bool:
    return 1 < len(_labels(table, column)) <= len(table) / _ROWS_A_SERIES


def _labels(table: Table, column: Column) -> list[str]:
    counted = pc.value_counts(table.cells[column]).to_pylist()
    return [each["values"] for each in counted if each["values"] and each["counts"] >= _LEAST_ROWS]


def _several(table: Table, column: Column) -> InputError:
    """Return the refusal of a table whose series `column` tells apart."""
    labels = _labels(table, column)
    shown = some_of([repr(label) for label in labels])
    name = column.name or str(column.index + 1)
    finding = f"holds several series, told apart by column {column}: {shown}."
    error = SeveralSeriesError(
        f"{finding} Pick one, as with {flag('where', f'{name}={labels[0]}')}."
    )
    error.finding, error.name = finding, name
    return error


def labelled_as_summaries(table: Table, columns: list[Column]) -> Flags:
    """Return whether a column of types, among `columns`, calls each row a total or the like."""
    found = np.full(len(table), False)
    for column in (each for each in columns if _KIND_NAME.fullmatch(each.name)):
        for label in filter(SUMMARY.fullmatch, pc.unique(table.cells[column]).to_pylist()):
            found |= table.equal(column, label)
    return _if_few(found)


def _if_few(is_odd: Flags) -> Flags:
    """Return the flags as they are if few are set. If many are, no row counts as odd."""
    are_few = is_odd.sum() < (1 - _MOST) * len(is_odd)
    return is_odd & are_few


def record_key(layout: Layout) -> Column | None:
    """Return the column that would show a header or a summary as wide as the data, if any.

    Such a column keeps to one label, or counts. A measurement would not do, since a fault may
    strike all the sensors at once.
    """
    named = [each for each in layout.columns if _TYPE_NAME.fullmatch(each.name)]
    key = (named or layout.columns)[0]
    may_be_measured = key.name and not named and not TIME_NAME.fullmatch(key.name)
    return key if _is_steady(key) and not may_be_measured else None


def measured_columns(layout: Layout) -> list[Column]:
    """Return the columns of numbers that neither keep to one label nor count."""
    numeric = [each for each in layout.columns[:_MOST_COLUMNS] if each.kind == "number"]
    return [each for each in numeric if not _is_steady(each)]


def _is_steady(column: Column) -> bool:
    """Return whether a column mostly keeps to one label, or counts up or down."""
    if column.kind not in ("number", "text"):
        return False
    label, count = Counter(column.sample).most_common(1)[0]
    if count > _MOST * len(column.sample):
        return label.isalnum() and label != "0"  # a measurement such as rain is mostly 0
    steps = np.diff(present(rough_numbers(pa.array(column.sample, pa.string()))))
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return len(steps) > 0 and bool(turns <= _MOST_TURNS)


def odd_in_key(table: Table, key: Column) -> Flags:
    """Return whether each row is one of a few, alone or in brief runs, with an unusual key."""
    cells = table.cells[key]
    label, count = Counter(key.sample).most_common(1)[0]
    if count > _MOST * len(key.sample):
        others = [
            each for each in pc.unique(cells).to_pylist() if _is_other_label(each, label, key)
        ]
        is_odd = pc.is_in(cells, pa.array(others, pa.string())).to_numpy(False, writable=True)
    else:
        numbers = rough_numbers(cells)
        is_odd = _lies_far_out(numbers, numbers)
    for start, stop in runs_of(is_odd):
        is_odd[start:stop] = stop - start <= _LONGEST_RUN
    return _if_few(is_odd)


def _is_other_label(cell: str, usual: str, key: Column) -> bool:
    """Return whether a cell of the key marks another type of record.

    A repeated header or a total does not count. It is recognised elsewhere, and needs no warning.
    """
    return (
        kind_of(cell) == key.kind
        and cell not in (usual, *key.aliases)
        and not SUMMARY.fullmatch(cell)
    )


def of_other_types(table: Table, is_odd: Flags, measured: list[Column]) -> Flags:
    """Return which of the odd rows are records of another type.

    All of them are if they come at a regular spacing, as a daily summary does. Otherwise a row must
    also lie far out in at least half of the `measured` columns.
    """
    spacings = Counter(np.diff(np.flatnonzero(is_odd)).tolist())
    del spacings[1]  # the rows of one summary follow each other
    if any(count > max(1, spacings.total() / 2) for count in spacings.values()):
        return is_odd
    columns = [rough_numbers(table.cells[each], each.suffix) for each in measured]
    unlike = sum(_lies_far_out(numbers, numbers[~is_odd]) for numbers in columns)
    return is_odd & (2 * unlike >= max(len(measured), 1))


def _lies_far_out(numbers: Array, usual: Array) -> Flags:
    """Return whether each number lies far beyond the central range of the `usual` ones."""
    sample = present(usual[:: 1 + len(usual) // _VALUES_JUDGED])
    if not len(sample):
        return np.full(len(numbers), False)
    low, high = np.quantile(sample, [1 - _MOST, _MOST])
    reach = REACH * (high - low)
    return (numbers < low - reach) | (numbers > high + reach)
