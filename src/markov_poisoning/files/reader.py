"""This module chooses one column of a file, and reads it as a series on its time axis."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from markov_poisoning.arrays import Array
from markov_poisoning.errors import FitWarning, InputError
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.formats.opening import open_sheet
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.layout.columns import Column, Layout, only_one
from markov_poisoning.files.layout.finding import find_layout
from markov_poisoning.files.layout.table import Table, unfolded, upright
from markov_poisoning.files.reading import Account, TableReading, about
from markov_poisoning.files.request import GIVE_FORMAT, NO_TIME, Request
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.files.times.clock import Clock, find_clock, formatted_clock, runs_one_way

# This request takes a file's rows in their order, and takes no number for a missing value.
AS_THEY_STAND = Request(time=NO_TIME, codes=Codes(usual=False))

# The column of --known may hold these words, in any case.
_POISON = ("1", "1.0", "true", "t", "yes", "y")
_CLEAN = ("0", "0.0", "false", "f", "no", "n")
_UNKNOWN = ("", "na", "n/a", "nan", "none", "null", "?")


def clock_beside(values: list[Column], layout: Layout, request: Request) -> Clock:
    """Return the columns that tell the time for the columns of `values`."""
    if clock := _by_format(values, layout, request):
        return clock
    if (column := _time_column(layout, request)) is None:
        return find_clock([each for each in layout.columns if each not in values])
    if not (clock := find_clock([column], insist=True)):
        raise InputError(f"has no times in column {column}. Check --time, or {GIVE_FORMAT}.")
    return clock


def _time_column(layout: Layout, request: Request) -> Column | None:
    """Return the column that --time names, or None if it names none."""
    wanted = request.time
    if wanted is None or wanted == NO_TIME or (request.borrowed and not layout.called(wanted)):
        return None
    return layout.one_called(wanted, "--time")


def _by_format(values: list[Column], layout: Layout, request: Request) -> Clock:
    """Return the columns that match --time-format.

    The clock is empty if there is no format, or if the format was meant for another file and
    matches nothing in this one.
    """
    if not (form := request.form):
        return {}
    named = _time_column(layout, request)
    others = [each for each in layout.columns if each not in values and each.sample]
    clock = formatted_clock(others, form, named)
    if request.dates and clock and not form.has_date and "date" not in clock:
        raise InputError("has no dates beside its times of day. Remove --dates.")
    if clock or request.borrowed:
        return clock
    likely = [named] if named else list(find_clock(others).values()) or others[:3]
    shown = [f"column {each} has {each.sample[0][:40]!r}" for each in likely if each.sample]
    raise InputError(
        f"has no times that match --time-format {form.text!r}: "
        f"{', '.join(shown) or 'no column is left for them'}. Correct the format, with a blank "
        "between the parts that stand in different columns."
    )


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """A series file holds one column of a file, with an account of how it was read."""

    source: str  # the file's name, for messages
    column: str
    unit: str
    axis: Axis
    time_column: str
    labels: Cells | None  # the times as they were written, if each value has one
    notes: list[str]
    warnings: list[FitWarning]
    known: Array | None = None  # on the axis: 1 for poison, 0 for clean, NaN if not known
    dates: str | None = None  # the order of day, month and year, if their form leaves it open
    codes: tuple[float, ...] = ()  # the numbers that were taken as gaps


def source_of(path: str) -> str:
    """Return what messages call the file at `path`."""
    return "standard input" if path == "-" else path


def opened(path: str, request: Request) -> Sheet:
    """Return the file as a sheet. Any refusal names the file."""
    with about(source_of(path)):
        return open_sheet(path, request)


def read_series(path: str, request: Request, sheet: Sheet | None = None) -> SeriesFile:
    """Return the series in the file at `path`, or on standard input if that is "-".

    A caller who has already opened the file passes its `sheet`.
    """
    source, sheet = source_of(path), sheet or opened(path, request)
    with about(source):
        reading, account = _open(sheet, source, request), Account()
        column = reading.values[0]
        sheet = reading.sheet  # it may have been turned or unfolded
        unit = f", in {column.unit}" if column.unit else ""
        title = f" of the sheet {sheet.title!r}" if sheet.is_one_of_several else ""
        account.notes.append(f"The values are column {column}{title}{unit}.")

        table, readings = reading.timed(reading.rows(account), account)
        values = reading.numbers(table, column, account)
        if np.isnan(values).all() and not account.codes:
            raise InputError(
                f"has no values in column {column}. Check the file and {request.column_flag}."
            )
        axis = reading.axis(table, readings, values, account)
        labels = None
        if len(reading.labelled_by) == 1 and not axis.skipped:
            labels = table.cells[reading.labelled_by[0]].take(axis.rows())
        known = None
        if reading.others:
            by_row = known_in(table, reading.others[0])
            known = axis.from_rows(by_row[: len(axis.places)])  # a final sum has no place
    return SeriesFile(
        source,
        column.name or "value",
        column.unit,
        axis,
        reading.time_name,
        labels,
        account.notes,
        account.warnings,
        known,
        account.dates,
        account.codes,
    )


def read_table(path: str, *headers: tuple[str, ...]) -> dict[str, Array] | None:
    """Return all the columns of a plain CSV file, or None unless it has one of `headers`."""
    if path == "-" or not at_home(path).is_file():
        return None
    with suppress(OSError), at_home(path).open(encoding="utf-8-sig", errors="replace") as file:
        names = tuple(file.readline(200).strip().split(","))
        if names in headers:
            requests = {name: replace(AS_THEY_STAND, column=name) for name in names}
            return {name: read_series(path, each).axis.values for name, each in requests.items()}
    return None


def _open(sheet: Sheet, source: str, request: Request) -> TableReading:
    """Return a reading whose layout, column of values and columns of times are chosen."""
    if not request.header:
        sheet = upright(sheet)
    layout = find_layout(sheet, request)
    if request.column is None and (long_sheet := unfolded(sheet, layout)):
        sheet = long_sheet
        layout = replace(find_layout(sheet, request), declared=layout.declared)
    column = value_column(layout, request)
    known = [layout.one_called(request.known, "--known")] if request.known else []
    if column in known:
        raise InputError(f"has its values in column {column}. Name another for --known.")
    clock = clock_beside([column], layout, request)
    return TableReading(source, request, sheet, layout, [column], clock, known)


def value_column(layout: Layout, request: Request) -> Column:
    """Return the column that the request names, or else the only one with measurements."""
    named = layout.called(request.column) if request.column else []
    clock = _by_format(named, layout, request) or find_clock(layout.columns)
    taken = list(clock.values())
    for name in filter(None, (request.time, request.known, *request.where)):
        taken += layout.called(name)

    numeric = [each for each in layout.columns if each.kind == "number"]
    free = [each for each in numeric if each not in taken]
    # A column that only rises or only falls is a counter, unless no other is left.
    possible = [each for each in free if not runs_one_way(each)] or free[-1:]
    if not possible and len(numeric) == len(layout.columns):
        possible = numeric

    if request.column is not None:
        is_there = any(each.kind == "number" for each in layout.called(request.column))
        has_stand_in = request.any_column and len(possible) == 1
        if is_there or not has_stand_in:
            return layout.one_called(request.column, request.column_flag)
    if not possible and layout.columns[-1].kind == "date":
        raise InputError("has times, but no column of numbers. Check that it is the right file.")
    # With no numbers at all, reading the last column says which cell is at fault.
    return only_one(possible or layout.columns[-1:], request.column_flag)


def known_in(table: Table, column: Column) -> Array:
    """Return a column of the user's labels as 1 for poison, 0 for clean and NaN for unknown."""
    cells = pc.utf8_lower(table.cells[column]).to_numpy(zero_copy_only=False)
    poison, clean, unknown = (np.isin(cells, words) for words in (_POISON, _CLEAN, _UNKNOWN))
    odd = np.flatnonzero(~(poison | clean | unknown))
    if len(odd):
        raise InputError(
            f"{table.place(odd[0])}: {table.cell(odd[0], column)!r:.60} is no label for "
            "--known. Write 1 or true for poison, 0 or false for clean, or leave it empty."
        )
    return np.where(unknown, np.nan, poison)
