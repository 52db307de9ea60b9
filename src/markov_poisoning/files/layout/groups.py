"""Tables that hold several series or types of record, and a column that tells them apart."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array, Flags, present
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.cells.numbers import rough_numbers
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
_MOST_COLUMNS = 30
_MOST = 0.8  # of the rows. Headers and summaries are far fewer than the readings
_LONGEST_RUN = 4  # of headers or summaries. More rows together are the next day's, say
_MOST_TURNS = 4  # in a sample of a column that counts: at midnight, or around a header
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


def labelled_as_summaries(table: Table, columns: list[Column]) -> Flags:
    """The few rows that one of the `columns`, if it gives their type, calls a total or the like."""
    found = np.full(len(table), False)
    for column in (each for each in columns if _KIND_NAME.fullmatch(each.name)):
        for label in filter(SUMMARY.fullmatch, pc.unique(table.cells[column]).to_pylist()):
            found |= table.equal(column, label)
    return found & (found.sum() < (1 - _MOST) * len(table))


def record_key(layout: Layout) -> Column | None:
    """The column that would show a header or a summary that is as wide as the data.

    It keeps to one label, or counts. A measurement would not do, since a fault may strike all the
    sensors at once.
    """
    named = [each for each in layout.columns if _TYPE_NAME.fullmatch(each.name)]
    key = (named or layout.columns)[0]
    may_be_measured = key.name and not named and not TIME_NAME.fullmatch(key.name)
    return key if _is_steady(key) and not may_be_measured else None


def measured_columns(layout: Layout) -> list[Column]:
    numeric = [each for each in layout.columns[:_MOST_COLUMNS] if each.kind == "number"]
    return [each for each in numeric if not _is_steady(each)]


def _is_steady(column: Column) -> bool:
    if column.kind not in ("number", "text"):
        return False
    label, count = Counter(column.sample).most_common(1)[0]
    if count > _MOST * len(column.sample):
        return label.isalnum() and label != "0"  # as rain mostly is
    steps = np.diff(present(rough_numbers(pa.array(column.sample, pa.string()))))
    return len(steps) > 0 and bool(min(sum(steps > 0), sum(steps < 0)) <= _MOST_TURNS)


def odd_in_key(table: Table, key: Column) -> Flags:
    """The few rows, alone or in brief runs, whose key is not of the usual sort."""
    cells = table.cells[key]
    label, count = Counter(key.sample).most_common(1)[0]
    if count > _MOST * len(key.sample):
        others = [
            each for each in pc.unique(cells).to_pylist() if _is_other_label(each, label, key)
        ]
        is_odd = pc.is_in(cells, pa.array(others, pa.string())).to_numpy(False, writable=True)
    else:
        is_odd = _lies_far_out(numbers := rough_numbers(cells), numbers)
    ends = np.flatnonzero(np.diff(is_odd, prepend=False, append=False))
    for start, stop in ends.reshape(-1, 2):
        is_odd[start:stop] = stop - start <= _LONGEST_RUN
    return is_odd & (is_odd.sum() < (1 - _MOST) * len(table))


def _is_other_label(cell: str, usual: str, key: Column) -> bool:
    """A repeated header or a total is known for what it is, and needs no warning."""
    return (
        kind_of(cell) == key.kind
        and cell not in (usual, *key.aliases)
        and not SUMMARY.fullmatch(cell)
    )


def of_other_types(table: Table, is_odd: Flags, measured: list[Column]) -> Flags:
    """The odd rows, if they recur as a daily summary does; else those with unlike values too."""
    spacings = Counter(np.diff(np.flatnonzero(is_odd)).tolist())
    del spacings[1]
    if any(count > max(1, spacings.total() / 2) for count in spacings.values()):
        return is_odd
    columns = [rough_numbers(table.cells[each], each.suffix) for each in measured]
    unlike = sum(_lies_far_out(numbers, numbers[~is_odd]) for numbers in columns)
    return is_odd & (2 * unlike >= max(len(measured), 1))


def _lies_far_out(numbers: Array, usual: Array) -> Flags:
    """Far beyond the range of the central ones among the `usual`."""
    sample = present(usual[:: 1 + len(usual) // 10_000])
    if not len(sample):
        return np.full(len(numbers), False)
    low, high = np.quantile(sample, [1 - _MOST, _MOST])
    reach = REACH * (high - low)
    return (numbers < low - reach) | (numbers > high + reach)
