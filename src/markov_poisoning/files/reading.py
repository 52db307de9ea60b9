"""This module runs the stages that turn a table's rows into series, and notes what it does."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, Integers, present
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.files.cells.codes import Codes, without_codes
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.cells.numbers import count_marked, plain_numbers, to_numbers
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.layout import groups
from markov_poisoning.files.layout.columns import Column, Layout, listed
from markov_poisoning.files.layout.table import (
    OTHER_RECORDS,
    OTHER_TABLE,
    REPEATED_HEADER,
    Table,
    read_rows,
)
from markov_poisoning.files.request import GIVE_FORMAT, IGNORE_TIMES, NO_TIME, Request, flag
from markov_poisoning.files.times.axis import Axis, DisagreementError, doubts_of
from markov_poisoning.files.times.clock import FORMATTED, Clock, best_axis, read_clock
from markov_poisoning.files.times.rulers import as_one_year

_MOST_BELOW = 20  # the most rows of totals and notes that may follow the data
_CELLS_TRIED = 100_000  # if so many cells are plain numbers, quality marks are not counted
_TOTAL_RATIO = 3  # a total is more than this many times the largest of its terms
_TOTAL_TOLERANCE = 1e-4  # the relative error of a total, whose terms may have been rounded
_STARTS_WITH_A_PLACE = re.compile(r"(line|row|cell|record)s? \d")
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass
class Account:
    """An account collects what was done to a file, so that the user can be told."""

    notes: list[str] = field(default_factory=list)
    warnings: list[FitWarning] = field(default_factory=list)
    dates: str | None = None  # the order by which they were read, if their form leaves it open
    codes: tuple[float, ...] = ()  # the numbers that were taken as gaps

    def copy(self) -> "Account":
        return replace(self, notes=[*self.notes], warnings=[*self.warnings])


@contextmanager
def about(source: str) -> Iterator[None]:
    """Put the file's name before the message of any refusal that is raised within."""
    try:
        yield
    except InputError as error:
        joint = ", " if _STARTS_WITH_A_PLACE.match(str(error)) else " "
        raise InputError(f"{source}{joint}{error}") from None
    except MemoryError:
        raise InputError(
            f"{source} does not fit in memory. Split it, or keep only the series."
        ) from None


def _names_a_series(column: Column) -> bool:
    return bool(groups.SERIES_NAME.fullmatch(column.name))


class TableReading:
    """A reading takes the columns of `values` from a sheet, one stage at a time.

    The caller runs `rows`, `timed`, `numbers` and `axis`, in that order. The `others` are further
    columns to load, such as the user's labels or the names of stations. `labelled_by` lists the
    columns by which messages identify a row, and `groupings` those that may tell series apart.
    """

    def __init__(
        self,
        source: str,
        request: Request,
        sheet: Sheet,
        layout: Layout,
        values: list[Column],
        clock: Clock,
        others: list[Column],
    ) -> None:
        self.source, self.request, self.sheet, self.layout = source, request, sheet, layout
        self.values, self.clock, self.others = values, clock, others
        is_formatted = any(part.startswith(FORMATTED) for part in clock)
        self._form = request.form if is_formatted else None
        rest = [each for each in layout.columns if each not in (*values, *others)]
        # Without times, a leading column of text may still identify the rows.
        texts = [each for each in rest[:1] if each.kind == "text" and each.index < values[0].index]
        self.labelled_by = list(clock.values()) or texts
        # Of many columns of numbers, one may be the station's.
        free = rest + [each for each in values if len(values) > 1 and _names_a_series(each)]
        self.groupings = [
            each
            for each in groups.possible_groupings(layout)
            if each in free and each not in clock.values()
        ]

    def rows(self, account: Account, also: Iterable[Column] = ()) -> Table:
        """Return the rows that the request keeps, with the columns in `also` loaded too.

        Headers that recur within the data, as they do where files were joined, are left out.
        """
        where = self.layout.conditions(self.request)
        needed = [*self.values, *self.labelled_by, *self.groupings, *self.others, *where, *also]
        table = self._of_one_type(needed, [*where, *self.others], account)
        headers, column = np.full(len(table), False), self.values[0]
        for alias in set(column.aliases):
            if kind_of(alias) == "text":
                headers |= table.equal(column, alias)
        table = table.only(~headers, REPEATED_HEADER)
        for column, value in where.items():
            table = groups.selected(table, column, value)
        account.warnings += self._doubts_of_the_layout(table)
        return table

    def _of_one_type(self, needed: list[Column], chosen: list[Column], account: Account) -> Table:
        """Return the rows of data, without the headers and summaries that look like data.

        Nothing is left out if the column that would show such rows is among those `chosen` by the
        user, since its other labels then mean something else.
        """
        sheet, layout = self.sheet, self.layout
        key = groups.record_key(layout)
        if key is None or key in chosen or self.values == [key] or self.request.time == NO_TIME:
            return read_rows(sheet, layout, needed)
        table = read_rows(sheet, layout, [*needed, key])
        is_odd = groups.odd_in_key(table, key)
        if not is_odd.any():
            return table
        measured = groups.measured_columns(layout)
        whole = read_rows(sheet, layout, [*needed, key, *measured])
        is_odd = np.isin(whole.lines, table.lines[is_odd])
        foreign = groups.of_other_types(whole, is_odd, measured)
        if not foreign.any():
            return table
        words = (
            f"{self.source} has rows that are unlike the rest in column {key}, from "
            f"{whole.place(int(foreign.argmax()))} on. They were skipped as headers or summaries: "
            f"{foreign.sum():,}. If they are data, {IGNORE_TIMES}."
        )
        account.warnings.append(warning("header_in_doubt", words))
        return whole.only(~foreign, OTHER_RECORDS)

    def _doubts_of_the_layout(self, table: Table) -> Iterator[FitWarning]:
        """Yield a warning for each choice of sheet, table or header that could be wrong."""
        source, sheet, layout = self.source, self.sheet, self.layout
        if sheet.rivals:
            yield warning(
                "several_sheets",
                f"{source} has data on several sheets; the first, {sheet.title!r}, was used. For "
                f"another, pass {flag('sheet', sheet.rivals[0])}.",
            )
        rivals = list(layout.rivals)
        if table.next_table and table.skipped[OTHER_TABLE] > 1:
            line, names = table.next_table
            is_continued = any(each.name in names for each in self.values)
            is_a_rival = table.skipped[OTHER_TABLE] > MIN_VALUES and not self.request.column
            if is_continued or is_a_rival:
                rivals.append(line)
        if rivals:
            yield warning(
                "several_tables",
                f"{source} has several tables; the one from {sheet.unit} {layout.first_line} was "
                f"used. For another, pass {flag('header', str(rivals[0]))}.",
            )
        if layout.names_in_doubt:
            yield warning(
                "header_in_doubt",
                f"{source} has numbers in {sheet.unit} {layout.header_lines[0]} that are unlike "
                f"the rest, and were taken as its header. If they are data, pass "
                f"{flag('header', '0')}.",
            )

    def timed(self, table: Table, account: Account) -> tuple[Table, dict[str, pd.Index]]:
        """Return the rows that hold one series' data, and the possible readings of their times.

        There is a reading for each order of day, month and year that the dates allow, and none
        if the table has no times.
        """
        if self.request.time != NO_TIME:
            table = table.only(~groups.labelled_as_summaries(table, self.groupings), OTHER_RECORDS)
            groups.refuse_labelled_series(table, self.groupings)
        readings = self._times(table, account)
        if not readings:
            is_data = np.arange(len(table)) < self._start_of_summary(table)
            return table.only(is_data, "of totals or notes"), {}

        has_time = np.asarray(next(iter(readings.values())).notna())
        if has_time.all():
            return table, readings
        table = self._without_untimed(table, has_time)
        return table, {order: times[has_time] for order, times in readings.items()}

    def _times(self, table: Table, account: Account) -> dict[str, pd.Index]:
        """Return the possible readings of the clock, or none if it gives no usable times."""
        if not self.clock or self.request.time == NO_TIME or not len(table):
            return {}
        cells = {part: table.cells[column] for part, column in self.clock.items()}
        readings = read_clock(cells, self.request.dates, self._form)
        times = next(iter(readings.values()))
        times = times.dropna() if times.hasnans else times
        if "counter" in self.clock:
            one_way = times.is_monotonic_increasing or times.is_monotonic_decreasing
            if not (one_way and times.is_unique):
                groups.refuse_series_at_one_time(table, self.groupings, *readings.values())
                return {}
        if len(times) < len(table) / 2 and not self._form:
            words = (
                f"{self.source} has times that are not understood, such as "
                f"{self._written(table, len(table) // 2)!r}, so any disorder or skips go unseen. "
                f"To use them, {GIVE_FORMAT}."
            )
            account.warnings.append(warning("times_not_understood", words))
            return {}
        for order, each in readings.items():
            if (typical := as_one_year(each)) is not None:
                account.notes.append(
                    "Its months are from different years, as in a typical year, and were joined."
                )
                return {order: typical}
        return readings

    def _without_untimed(self, table: Table, timed: Flags) -> Table:
        """Return the rows that have a time, or refuse the file if another row looks like data.

        A row may lack a time if it is a note below the data or a record of another type, or if it
        has no value either.
        """
        foreign = np.full(len(table), False)
        for column in self.groupings:
            if column.kind == "text":
                labels = table.cells[column]
                labels_of_data = pc.unique(labels.filter(timed))
                is_of_data = pc.is_in(labels, labels_of_data).to_numpy(False)
                has_other_label = ~is_of_data & ~table.equal(column, "")
                foreign |= has_other_label & table.equal(self.labelled_by[0], "")
        has_no_value = np.all([table.equal(each, "") for each in self.values], axis=0)
        rows = np.flatnonzero(~timed & ~foreign & ~has_no_value)
        if len(rows) and not self._are_notes_below(table, rows, timed):
            cell = f"{table.place(rows[0])}: {self._written(table, rows[0])!r}"
            if self._form:
                raise InputError(
                    f"{cell} is no time that matches --time-format {self._form.text!r}. Correct "
                    "the format or the cell, or remove the row."
                )
            raise InputError(
                f"{cell} is not a time. Correct it or remove the row, {GIVE_FORMAT}, or "
                f"{IGNORE_TIMES}."
            )
        return table.only(~foreign, OTHER_RECORDS).only(timed[~foreign], "with no time")

    def _are_notes_below(self, table: Table, rows: Integers, timed: Flags) -> bool:
        """Return whether the `rows` without a time are a few totals or notes after the data."""
        if len(rows) > _MOST_BELOW or timed[rows[0] :].any() or not timed.any():
            return False
        # What starts with a digit is meant as a time, and the user's format must hold for it.
        return not (self._form and any(self._written(table, row)[:1].isdigit() for row in rows))

    def _start_of_summary(self, table: Table) -> int:
        """Return the first of the closing rows that is called a total, or lacks its label.

        If there is no such row, the result is the length of the table.
        """
        start = len(table)
        for row in range(len(table) - 1, max(len(table) - _MOST_BELOW, 0), -1):
            label = self._written(table, row)
            lacks_its_label = not label and self._written(table, row - 1)
            if groups.SUMMARY.fullmatch(label) or lacks_its_label:
                start = row
            elif len(label) > 1 or label.isdigit():
                break
        return start

    def numbers(self, table: Table, column: Column, account: Account) -> Array:
        """Return a column's numbers, with NaN for each gap and each code for a missing value."""
        cells = table.cells[column]
        declared = self.layout.codes_for(column) if self.request.codes.usual else []
        codes = sum(declared, start=self.request.codes)
        if codes.words:
            cells = pc.if_else(pc.is_in(cells, pc.cast(list(codes.words), "string")), "", cells)
        decimal, semicolons = self.request.decimal, self.sheet.delimiter == ";"
        try:
            values = to_numbers(cells, table.place, decimal, semicolons, column.suffix)
        except InputError as error:
            advice = " If it is a label, use `fit --categorical`." if column.kind == "text" else ""
            raise InputError(f"{error}{advice}") from None
        is_plain = plain_numbers(cells[:_CELLS_TRIED]) is not None
        if not is_plain and (marked := count_marked(cells, column.suffix)):
            account.notes.append(f"Quality marks passed over: {marked:,}.")
        if empty := int(np.isnan(values).sum()):
            account.notes.append(f"Cells with no value taken as gaps: {empty:,}.")
        given = values
        values, notes, warnings = without_codes(given, codes, self.source or "It")
        account.codes = tuple(np.unique(present(given[np.isnan(values)])).tolist())
        account.notes += _notes_of_declared(declared, account.codes, table, column) + notes
        account.warnings += warnings
        return values

    def axis(
        self, table: Table, readings: dict[str, pd.Index], values: Array, account: Account
    ) -> Axis:
        """Return the values on their time axis. A last row that holds their sum is left out."""
        if readings:
            axis = self._on_its_times(table, readings, values, account)
            account.warnings += doubts_of(axis, values, self.source)
        else:
            if _ends_in_its_sum(values):
                last_term = np.flatnonzero(~np.isnan(values))[-2]
                values = values[: last_term + 1]
                table = table.only(np.arange(len(table)) < len(values), "of the values' sum")
            axis = Axis.as_given(values)
            account.notes.append("The rows are taken in order, as consecutive.")
        skipped = {reason: count for reason, count in table.skipped.items() if count > 0}
        if skipped and skipped != {"of header": 1}:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
            account.notes.append(f"{table.unit.capitalize()}s skipped: {counts}.")
        return axis

    def _on_its_times(
        self, table: Table, readings: dict[str, pd.Index], values: Array, account: Account
    ) -> Axis:
        """Return the axis of the best reading, or refuse times that clash or are ambiguous."""
        try:
            found = best_axis(readings, values)
        except DisagreementError as clash:
            groups.refuse_series_at_one_time(table, self.groupings, next(iter(readings.values())))
            first, second = clash.rows
            raise InputError(
                f"{table.unit}s {table.lines[first]} and {table.lines[second]}: the time "
                f"{self._written(table, first)!r} has two values, {values[first]:g} and "
                f"{values[second]:g}. Keep one. If the times are too coarse to tell the rows "
                f"apart, {IGNORE_TIMES}. If a part of them was missed, {GIVE_FORMAT}."
            ) from None
        if found is None:
            first, second, *_ = readings.values()
            row = int(np.argmax(first != second))
            year_first = (
                f", or {flag('dates', 'ymd')} if the year does" if "ymd" in readings else ""
            )
            raise InputError(
                f"{table.place(row)}: in {self._written(table, row)!r} the day and the month could "
                f"be swapped, and that changes the series. Pass {flag('dates', 'dmy')} if the day "
                f"comes first, or {flag('dates', 'mdy')} if the month does{year_first}."
            )
        axis, guess = found
        account.dates = guess or next(iter(readings)) or None
        order = f", read as {_ORDERS[guess]}" if guess else ""
        order += f", in the format {self._form.text!r}" if self._form else ""
        columns = "columns" if len(self.clock) > 1 else "column"
        account.notes += [
            f"The times are {columns} {listed(self.labelled_by)}{order}.",
            *axis.notes(),
        ]
        return replace(axis, times=axis.times.rename(self.time_name))

    @property
    def time_name(self) -> str:
        """Return the name of the column of times, or "time" if there is no single, named one."""
        return (self.labelled_by[0].name if len(self.labelled_by) == 1 else "") or "time"

    def _written(self, table: Table, row: int) -> str:
        """Return a row's time or label as the file has it, cut short for a message."""
        return " ".join(table.cell(row, column) for column in self.labelled_by).strip()[:60]


def _notes_of_declared(
    declared: list[Codes], taken: tuple[float, ...], table: Table, column: Column
) -> list[str]:
    """Return a note for each code that the file declares and the column really has."""
    codes = sum(declared, start=Codes())
    found = [f"{each:.12g}" for each in codes.numbers if each in taken]
    found += [repr(each) for each in codes.words if table.equal(column, each).any()]
    return [f"The file declares {each} as a missing value." for each in found]


def _ends_in_its_sum(values: Array) -> bool:
    """Return whether the last value is the total of the others.

    A total must also stand far out, which a value that equals the sum by chance does not.
    """
    last, terms = values[-1], present(values[:-1])
    if np.count_nonzero(terms) < MIN_VALUES // 2:
        return False
    stands_out = abs(last) > _TOTAL_RATIO * np.abs(terms).max()
    return bool(stands_out and np.isclose(last, terms.sum(), rtol=_TOTAL_TOLERANCE, atol=0))
