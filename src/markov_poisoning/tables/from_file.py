"""A file's table is read here as a source of series, and is written back with its results."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.codes import Codes, without_codes
from markov_poisoning.files.cells.kinds import is_comment
from markov_poisoning.files.cells.numbers import Cells, rough_numbers
from markov_poisoning.files.events import NO_LABEL
from markov_poisoning.files.formats.netcdf import dataset_in
from markov_poisoning.files.formats.opening import open_sheet
from markov_poisoning.files.formats.parquet import PARQUET
from markov_poisoning.files.formats.sheet import Row, Sheet
from markov_poisoning.files.layout.columns import Column, Layout
from markov_poisoning.files.layout.finding import find_layout
from markov_poisoning.files.layout.groups import SeveralSeriesError
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.reader import clock_beside
from markov_poisoning.files.reading import Account, TableReading
from markov_poisoning.files.request import Request, flag
from markov_poisoning.files.rewriting.additions import BAD, MISSING, Addition
from markov_poisoning.files.rewriting.table import write_table
from markov_poisoning.files.writer import unused
from markov_poisoning.series.adapters import holds_labels
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.saved.files import how_read
from markov_poisoning.tables import tasks
from markov_poisoning.tables.evaluation import Outcome, gathered
from markov_poisoning.tables.from_frame import NetcdfFile, with_repairs
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import ColumnValues, Reader, Source

# These numbers have no leading zero, and no more digits than an integer or a float keeps.
_WHOLE_NUMBER = r"0|-?[1-9]\d{0,17}"
_DECIMAL_OR_NONE = r"|-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][-+]?\d+)?"


def open_table(
    path: str, name: str, request: Request, settings: Settings
) -> "TableFile | NetcdfFile":
    """Open the file at `path`. Its notes and warnings will call it by `name`."""
    if (dataset := dataset_in(path)) is not None:
        return NetcdfFile(path, dataset, request, settings)
    return TableFile(path, name, request, settings)


def column_names(path: str, request: Request | None = None) -> list[str]:
    """Return the names of a file's columns, or none if it cannot be read."""
    request = request or Request()
    try:
        if (dataset := dataset_in(path)) is not None:
            return list(map(str, dataset))
        return list(_named(_opened(path, request)[1]))
    except Exception:  # the file is reported when its turn comes
        return []


def _opened(path: str, request: Request, column: str | None = None) -> tuple[Sheet, Layout]:
    """Return a file's sheet, and the layout of its table that has the `column`."""
    sheet = open_sheet(path, request)
    layout = find_layout(sheet, replace(request, column=column))
    has_only_words = all(each.kind in ("text", "missing") for each in layout.columns)
    if sheet.header is None and has_only_words:
        return _as_plain_table(sheet, request.header)
    return sheet, layout


def _as_plain_table(sheet: Sheet, header: int | None) -> tuple[Sheet, Layout]:
    """Return a sheet of words with its first row as the names, since no numbers show its layout."""

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            if line >= (header or 1) and any(cells) and not is_comment(cells[0]):
                yield line, cells

    line, first = next(rows())
    names = [""] * len(first) if header == 0 else first
    columns = [Column(k, name, "", [], "text", [first[k]]) for k, name in enumerate(names)]
    layout = Layout(line, columns, []) if header == 0 else Layout(line + 1, columns, [], (line,))
    if len(columns) == 1:  # where an empty line is a gap
        return sheet, layout
    # Without a header of its own, a sheet's next row of words would be taken for another table's.
    return replace(sheet, header=names, rows=rows), layout


def _named(layout: Layout) -> dict[str, Column]:
    """Return the columns, each under a name of its own. One that has none goes by its number."""
    named: dict[str, Column] = {}
    for column in layout.columns:
        named[unused(column.name or str(column.index + 1), named)] = column
    return named


class TableFile:
    """This is a file of rows and columns, such as CSV, a workbook or Parquet."""

    def __init__(self, path: str, name: str, request: Request, settings: Settings) -> None:
        first_asked = next(map(str, settings.columns), None)
        sheet, layout = _opened(path, request, first_asked)
        self._layout, self._named, self._request = layout, _named(layout), request
        names = {column: name for name, column in self._named.items()}
        by = [layout.one_called(str(each), "--by") for each in settings.by]
        asked = [layout.one_called(str(each), "--column") for each in settings.columns]
        clock = clock_beside([*asked, *by], layout, request)

        saved_labels = [each for each in layout.columns if names[each] in settings.saved_labels]
        reasons = {
            each: "" if each.kind in ("number", "missing") or each in saved_labels else tasks.TEXT
            for each in layout.columns
        }
        reasons |= dict.fromkeys(clock.values(), tasks.TIME) | dict.fromkeys(by, tasks.GROUP)
        wanted = asked or [each for each, reason in reasons.items() if not reason]
        if not wanted:
            raise InputError(
                "has no column of numbers beside its times. Check that it is the right file. To "
                "clean a column of labels, name it with --column."
            )
        self._reading = TableReading(name, request, sheet, layout, wanted, clock, by)
        self._account = Account()
        self._table = self._reading.rows(self._account, also=layout.columns)
        self._by = [names[each] for each in by]
        self._labelled = saved_labels + [each for each in asked if self._holds_words(each)]

        self.columns = {names[each]: reason for each, reason in reasons.items()}
        self.asked = [names[each] for each in asked]
        labels = (self._table.cells[each].to_pandas() for each in by)
        self.keys = [each.where(each != "") for each in labels]
        self.length = len(self._table)

    @property
    def sources(self) -> list[Source]:
        return [self]

    def _holds_words(self, column: Column) -> bool:
        return column.kind == "text" and holds_labels(self._labels(self._table, column))

    def _labels(self, part: Table, column: Column) -> pd.Series:
        cells = part.cells[column].to_pandas().rename(column.name)
        return cells.mask(cells.isin([*NO_LABEL, *self._request.codes.words]))

    def rough(self, column: str) -> Array:
        own = self._named[column]
        values = rough_numbers(self._table.cells[own], own.suffix)
        return without_codes(values, self._request.codes, column)[0]

    def reader(self, rows: Integers) -> tuple[Integers, Reader]:
        part, account = self._table.take(rows) if self.keys else self._table, self._account.copy()
        try:
            part, readings = self._reading.timed(part, account)
        except SeveralSeriesError as several:
            raise InputError(_by_advice(several)) from None
        data_rows = np.searchsorted(self._table.lines, part.lines)
        return data_rows, partial(self._read, part, readings, account)

    def _read(
        self,
        part: Table,
        readings: dict[str, pd.Index],
        account: Account,
        name: str,
        codes: tuple[float, ...],
    ) -> ColumnValues:
        account, column = account.copy(), self._named[name]
        if column in self._labelled:
            return self._read_labels(part, readings, column)
        values = self._reading.numbers(part, column, account)
        codes = codes if self._request.codes.usual else ()  # --missing none has the last word
        values, notes, _ = without_codes(values, Codes(codes, usual=False), name)
        account.notes += notes

        def prepare() -> Prepared:
            try:
                axis = self._reading.axis(part, readings, values, account)
            except SeveralSeriesError as several:
                raise InputError(f"The table {_by_advice(several)}") from None
            options = self._how_read(account.dates, account.codes + codes)
            notes, warnings = account.notes, account.warnings
            return Prepared(axis, None, notes, warnings, name, column.unit, how_read=options)

        return ColumnValues(values, prepare)

    def _read_labels(
        self, part: Table, readings: dict[str, pd.Index], column: Column
    ) -> ColumnValues:
        sheet = self._reading.sheet
        if not (sheet.text or sheet.records or sheet.content.startswith(PARQUET)):
            raise InputError(
                "It holds labels, which cannot be written back to a workbook. Save it as CSV."
            )
        # If the day and the month could be swapped, the rows' positions stand in for the times.
        rising = {order: each for order, each in readings.items() if each.is_monotonic_increasing}
        dates, times = rising.popitem() if len(rising) == 1 else ("", None)
        options = self._how_read(dates or None, ())
        return ColumnValues.of_labels(self._labels(part, column), times, options)

    def _how_read(self, dates: str | None, codes: tuple[float, ...]) -> dict[str, Any]:
        """Return the options by which later files of this series are to be read."""
        return how_read(self._request, dates, codes) | ({"by": self._by} if self._by else {})

    def _results(self, outcomes: list[Outcome], name: str) -> tuple[Array, Any, Integers]:
        values, repaired, flags = gathered(outcomes, name, self.length)
        return values, repaired, np.where(self._table.equal(self._named[name], ""), MISSING, flags)

    def write(self, path: Path, outcomes: list[Outcome]) -> list[str]:
        """Write the copy, and return sentences that name what it lacks of the original."""
        cleaned, additions = {each.task.column for each in outcomes}, []
        taken = set(self._named)
        for name in dict.fromkeys([*self.asked, *self._named]):
            if name in cleaned:
                column, cells = self._named[name], self._table.cells[self._named[name]]
                added = unused(f"{name}_repaired", taken), unused(f"{name}_flag", taken)
                values, repaired, flags = self._results(outcomes, name)
                kind = _LabelAddition if repaired.dtype == object else Addition
                additions.append(kind(column, added, cells, values, repaired, flags))
        named = {replace(x, name=name): self._table.cells[x] for name, x in self._named.items()}
        table = replace(self._table, cells=named)
        return write_table(path, self._reading.sheet, self._layout, table, additions)

    def results(self, outcomes: list[Outcome]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the repaired table and its flags, as DataFrames."""
        cleaned, columns = {each.task.column for each in outcomes}, {}
        for name, column in self._named.items():
            cells = self._table.cells[column]
            if column.kind == "number" and name in cleaned:
                columns[name] = rough_numbers(cells, column.suffix)
            elif column in self._labelled:
                columns[name] = cells.to_pandas()
            else:
                columns[name] = _exactly(cells)
        return with_repairs(pd.DataFrame(columns), outcomes)


class _LabelAddition(Addition):
    """Its repairs are labels, with None where the cell is to be empty."""

    @property
    def is_changed(self) -> Flags:
        return np.isin(self.flags, (BAD, MISSING))

    def rounded(self) -> Any:
        return self.repaired

    def written(self) -> Cells:
        repairs = pa.array(self.repaired, pa.string()).fill_null("")
        return pc.if_else(pa.array(self.is_changed), repairs, self.cells)


def _exactly(cells: Cells) -> Any:
    """Return the cells as numbers if nothing is lost, and else as text, as a zip code needs."""

    def are_all(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(cells, f"^({pattern})$")).as_py())

    if are_all(_WHOLE_NUMBER):
        return cells.cast("int64").to_pandas()
    return rough_numbers(cells) if are_all(_DECIMAL_OR_NONE) else cells.to_pandas()


def _by_advice(several: SeveralSeriesError) -> str:
    return f"{several.finding} Clean each with {flag('by', several.name)}."
