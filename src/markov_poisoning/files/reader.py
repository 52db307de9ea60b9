"""One column of a file, as a series on its time axis, with an account of what was done."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, present
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.files import groups
from markov_poisoning.files.choice import clock_beside, value_column
from markov_poisoning.files.clock import best_axis, read_clock
from markov_poisoning.files.codes import Codes, without_codes
from markov_poisoning.files.formats import open_sheet
from markov_poisoning.files.layout import find_layout, listed
from markov_poisoning.files.numerals import Cells, kind_of, to_numbers
from markov_poisoning.files.request import NO_TIME, Request, flag
from markov_poisoning.files.table import Table, read_rows
from markov_poisoning.files.time_axis import Axis, DisagreementError

AS_THEY_STAND = Request(time=NO_TIME, codes=Codes(usual=False))
_IGNORE_TIMES = f"take the rows as they stand with {flag('time', NO_TIME)}"
_MOST_BELOW = 20  # rows of totals and notes
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum(me)?|gesamt|mean|average|avg|median|count|min(imum)?|max(imum)?"
    r"|st(d|d?\.? ?dev)|sd)\b.*",
    re.IGNORECASE,
)
_POISON, _CLEAN = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
_UNKNOWN = ("", "na", "n/a", "nan", "none", "null", "?")
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass(frozen=True, eq=False)
class SeriesFile:
    source: str  # for messages
    column: str
    unit: str
    axis: Axis
    time_column: str
    labels: Cells | None  # the times as they were written, if each value has one
    notes: list[str]
    warnings: list[FitWarning]
    known: Array | None = None  # on the axis: 1 for poison, 0 for clean, NaN if not known


def read_series(path: str, request: Request) -> SeriesFile:
    """Read `path`, or standard input for "-"."""
    source = "standard input" if path == "-" else path
    try:
        return _Reading(path, source, request).series()
    except InputError as error:
        joint = ", " if re.match(r"(line|row|cell|record)s? \d", str(error)) else " "
        raise InputError(f"{source}{joint}{error}") from None


def read_table(path: str, *headers: tuple[str, ...]) -> dict[str, Array] | None:
    """All the columns of a plain CSV file, if its first line is one of `headers`."""
    if path == "-" or not Path(path).is_file():
        return None
    with suppress(OSError), Path(path).open(encoding="utf-8-sig", errors="replace") as file:
        if (names := tuple(file.readline(200).strip().split(","))) in headers:
            requests = {name: replace(AS_THEY_STAND, column=name) for name in names}
            return {name: read_series(path, each).axis.values for name, each in requests.items()}
    return None


class _Reading:
    def __init__(self, path: str, source: str, request: Request) -> None:
        self.source, self.request = source, request
        self.sheet = open_sheet(path, request)
        self.layout = layout = find_layout(self.sheet, request.codes.words)
        self.column = value_column(layout, request)
        self.known = [layout.one_called(request.known, "--known")] if request.known else []
        if self.column in self.known:
            raise InputError(f"has its values in column {self.column}. Name another for --known.")
        others = [each for each in layout.columns if each not in (self.column, *self.known)]
        self.clock = clock_beside(self.column, layout, request)
        texts = [c for c in others[:1] if c.kind == "text" and c.index < self.column.index]
        self.labelled_by = list(self.clock.values()) or texts
        self.groupings = [
            each
            for each in groups.possible_groupings(layout)
            if each in others and each not in self.clock.values()
        ]
        self.notes: list[str] = []
        self.warnings: list[FitWarning] = []

    def series(self) -> SeriesFile:
        self._say_where_from()
        table = self._rows()
        readings = self._times(table)
        kept = self._data_rows(table, readings)
        if not kept.all():
            table, readings = table.only(kept), {key: each[kept] for key, each in readings.items()}
        values = self._values(table)
        if readings:
            axis = self._axis(table, readings, values)
        else:
            if _ends_in_its_sum(values):
                self.notes.append(f"Dropped as the sum of the values: {table.place(-1)}.")
                values = values[: np.flatnonzero(~np.isnan(values))[-2] + 1]
            axis = Axis.as_given(values)
            self.notes.append("The rows are taken in order, as consecutive.")

        labels = None
        if len(self.labelled_by) == 1 and not axis.skipped:
            labels = table.cells[self.labelled_by[0]].take(axis.rows())
        time_name = self.labelled_by[0].name if len(self.labelled_by) == 1 else ""
        if axis.times is not None:
            axis = replace(axis, times=axis.times.rename(time_name or "time"))
        return SeriesFile(
            self.source,
            self.column.name or "value",
            self.column.unit,
            axis,
            time_name or "time",
            labels,
            self.notes,
            self.warnings,
            axis.from_rows(self._known(table)[: len(axis.places)]) if self.known else None,
        )

    def _known(self, table: Table) -> Array:
        cells = pc.utf8_lower(table.cells[self.known[0]]).to_numpy(zero_copy_only=False)
        poison, clean, unknown = (np.isin(cells, words) for words in (_POISON, _CLEAN, _UNKNOWN))
        if len(odd := np.flatnonzero(~(poison | clean | unknown))):
            raise InputError(
                f"{table.place(odd[0])}: {table.cell(odd[0], self.known[0])!r:.60} is no label for "
                "--known. Write 1 or true for poison, 0 or false for clean, or leave it empty."
            )
        return np.where(unknown, np.nan, poison)

    def _say_where_from(self) -> None:
        unit = f", in {self.column.unit}" if self.column.unit else ""
        sheet = f" of the sheet {self.sheet.title!r}" if self.sheet.title else ""
        self.notes.append(f"The values are column {self.column}{sheet}{unit}.")
        if self.sheet.rivals:
            words = (
                f"{self.source} has data on several sheets; the first, {self.sheet.title!r}, was "
                f"used. For another, pass {flag('sheet', self.sheet.rivals[0])}."
            )
            self.warnings.append(warning("several_sheets", words))

    def _rows(self) -> Table:
        """Those of the one series that is meant, without the headers of joined files."""
        layout, request = self.layout, self.request
        where = {
            layout.one_called(name, "--where"): value
            for name, value in request.where.items()
            if layout.called(name) or not request.borrowed
        }
        needed = [self.column, *self.labelled_by, *self.groupings, *self.known, *where]
        table = read_rows(self.sheet, layout, needed)
        headers = np.full(len(table), False)
        for alias in set(self.column.aliases):
            if kind_of(alias) == "text":
                headers |= table.equal(self.column, alias)
        if headers.any():
            self.notes.append(f"Repeated rows of the header dropped: {headers.sum():,}.")
        table = table.only(~headers)
        for column, value in where.items():
            table = groups.selected(table, column, value)
            self.notes.append(f"Rows kept, with {value!r} in column {column}: {len(table):,}.")
        if request.time != NO_TIME:
            groups.refuse_labelled_series(table, self.groupings)
        return table

    def _times(self, table: Table) -> dict[str, pd.Index]:
        """The possible readings of the clock; none if the rows are to stand as they are."""
        if not self.clock or self.request.time == NO_TIME or not len(table):
            return {}
        cells = {part: table.cells[column] for part, column in self.clock.items()}
        readings = read_clock(cells, self.request.dates)
        times = next(iter(readings.values()))
        times = times.dropna() if times.hasnans else times
        if "counter" in self.clock:
            one_way = times.is_monotonic_increasing or times.is_monotonic_decreasing
            if not (one_way and times.is_unique):
                groups.refuse_series_at_one_time(table, self.groupings, *readings.values())
                return {}
        if len(times) < len(table) / 2:
            words = (
                f"{self.source} has times that are not understood, such as "
                f"{self._written(table, len(table) // 2)!r}, so any disorder or skips go unseen. "
                "Write them as 2024-01-31 15:30."
            )
            self.warnings.append(warning("times_not_understood", words))
            return {}
        return readings

    def _data_rows(self, table: Table, readings: dict[str, pd.Index]) -> Flags:
        """All but the totals and notes below the data, and rows with no time and no value."""
        if readings:
            data = np.asarray(next(iter(readings.values())).notna())
            if data.all():
                return data
            stray = ~data & ~table.equal(self.column, "")
            last = np.flatnonzero(data)[-1]
            if stray[:last].any() or stray.sum() > _MOST_BELOW:
                row = int(stray.argmax())
                raise InputError(
                    f"{table.place(row)}: {self._written(table, row)!r} is not a time. Correct it "
                    f"or remove the row, or {_IGNORE_TIMES}."
                )
        else:
            data = np.arange(len(table)) < self._start_of_summary(table)
        if not data.all():
            place = table.place(int(data.argmin()))
            self.notes.append(f"Totals and notes dropped: {(~data).sum():,}, from {place}.")
        return data

    def _start_of_summary(self, table: Table) -> int:
        """The first of the last rows that is called a total or the like, or lacks its label."""
        start = len(table)
        for row in range(len(table) - 1, max(len(table) - _MOST_BELOW, 0), -1):
            label = self._written(table, row)
            if _SUMMARY.fullmatch(label) or (not label and self._written(table, row - 1)):
                start = row
            elif len(label) > 1 or label.isdigit():
                break
        return start

    def _values(self, table: Table) -> Array:
        cells, codes = table.cells[self.column], self.request.codes
        if codes.words:
            cells = pc.if_else(pc.is_in(cells, pc.cast(list(codes.words), "string")), "", cells)
        values = to_numbers(cells, table.place, self.request.decimal, self.sheet.delimiter == ";")
        if empty := int(np.isnan(values).sum()):
            self.notes.append(f"Cells with no value taken as gaps: {empty:,}.")
        values, notes, warnings = without_codes(values, codes, self.source)
        self.notes += notes
        self.warnings += warnings
        if np.isnan(values).all():
            raise InputError(
                f"has no values in column {self.column}. Check the file and "
                f"{self.request.column_flag}."
            )
        return values

    def _axis(self, table: Table, readings: dict[str, pd.Index], values: Array) -> Axis:
        try:
            found = best_axis(readings, values)
        except DisagreementError as clash:
            groups.refuse_series_at_one_time(table, self.groupings, next(iter(readings.values())))
            first, second = clash.rows
            raise InputError(
                f"{table.unit}s {table.lines[first]} and {table.lines[second]}: the time "
                f"{self._written(table, first)!r} has two values, {values[first]:g} and "
                f"{values[second]:g}. Keep one. If the times are too coarse to tell the rows "
                f"apart, {_IGNORE_TIMES}."
            ) from None
        if found is None:
            first, second, *_ = readings.values()
            row = int(np.argmax(first != second))
            raise InputError(
                f"{table.place(row)}: in {self._written(table, row)!r} the day and the month could "
                f"be swapped, and that changes the series. Pass {flag('dates', 'dmy')} if the day "
                f"comes first, or {flag('dates', 'mdy')} if the month does."
            )
        axis, guess = found
        order = f", read as {_ORDERS[guess]}" if guess else ""
        columns = "columns" if len(self.clock) > 1 else "column"
        self.notes += [f"The times are {columns} {listed(self.labelled_by)}{order}.", *axis.notes()]
        return axis

    def _written(self, table: Table, row: int) -> str:
        return " ".join(table.cell(row, column) for column in self.labelled_by).strip()[:60]


def _ends_in_its_sum(values: Array) -> bool:
    """A total stands far out, which a value that is the sum by chance does not."""
    last, above = values[-1], present(values[:-1])
    if np.count_nonzero(above) < MIN_VALUES // 2 or not abs(last) > 3 * np.abs(above).max():
        return False
    return bool(np.isclose(last, above.sum(), rtol=1e-4, atol=0))
