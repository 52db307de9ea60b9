"""This module reads a sheet's rows of data into a table of the columns that are needed.

It also reshapes a sheet whose series runs along a row, or over a grid, into a single column.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import MIN_VALUES, Flags, Integers
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import is_comment, kind_of, month_of
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.formats.delimited import BLANKS
from markov_poisoning.files.formats.sheet import Row, Sheet
from markov_poisoning.files.layout.block import are_names
from markov_poisoning.files.layout.columns import Column, Layout

# These are reasons for skipping a line, worded to follow a count, as in "3 of notes".
OTHER_TABLE, OTHER_RECORDS = "of another table", "of another record type"
REPEATED_HEADER, _NOTES = "of header again", "of notes"
MARKS = set("ABCDEFGHIJLMNOPQRSTUVWXYZ*#?!")  # quality marks. K is none, as it means thousands

_YEAR = re.compile(r"[12]\d{3}")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_LEAST_TIMES_A_DAY = 12  # with fewer columns named as times, a table is no grid of one series
_FEW_ROWS = MIN_VALUES // 2  # a sheet with fewer rows may have its series along one of them
_CELLS_JUDGED = 1000  # the cells at the start of a row that show whether it is a series


@dataclass(frozen=True, eq=False)
class Table:
    """A table holds some columns of the rows of data, and counts the lines that were skipped."""

    lines: Integers  # the number of each row in the file
    cells: dict[Column, Cells]
    unit: str  # what the file's lines are called
    skipped: Counter[str]  # the other lines, by their reason
    next_table: Row | None = None  # the header of any table that follows this one

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """Return where a row lies in the file, as in "line 12"."""
        return f"{self.unit} {self.lines[row]}"

    def cell(self, row: int, column: Column) -> str:
        return self.cells[column][row].as_py()

    def equal(self, column: Column, text: str) -> Flags:
        """Return whether each cell of a column is exactly `text`."""
        return pc.equal(self.cells[column], text).to_numpy(False)

    def take(self, rows: Integers) -> "Table":
        cells = {column: each.take(rows) for column, each in self.cells.items()}
        return replace(self, lines=self.lines[rows], cells=cells)

    def only(self, kept: Flags, reason: str) -> "Table":
        """Return the rows that are `kept`, and count the others as skipped for `reason`."""
        if kept.all():
            return self
        cells = {column: each.filter(kept) for column, each in self.cells.items()}
        skipped = self.skipped + Counter({reason: int((~kept).sum())})
        return replace(self, lines=self.lines[kept], cells=cells, skipped=skipped)


def read_rows(sheet: Sheet, layout: Layout, columns: list[Column]) -> Table:
    """Return the rows of data in the given columns, without comments, notes and later tables."""
    columns, header = list(dict.fromkeys(columns)), len(layout.header_lines)
    skipped = Counter({"of header": header, "above the data": layout.first_line - 1 - header})
    if quick := sheet.quick_columns(layout.first_line, [column.index for column in columns]):
        lines = layout.first_line + np.arange(len(quick[0]))
        return Table(lines, dict(zip(columns, quick, strict=True)), sheet.unit, skipped)

    width = layout.columns[-1].index + 1
    usual_length = max(each.index for each in layout.columns if each.sample) + 1
    filled_columns = sum(each.kind != "missing" for each in layout.columns)
    alone = len(layout.columns) == 1
    above = {cells[0]: cells for _, cells in layout.above if kind_of(cells[0]) == "text"}

    numbers, found = list[int](), {column: list[str]() for column in columns}
    next_table, follows_a_break = None, False
    for line, row in sheet.rows():
        if line < layout.first_line:
            continue
        # A row is data unless it gets a reason for being skipped.
        if next_table:
            reason = OTHER_TABLE
        elif sheet.header or (row and row[0][:1].isdigit() and len(row) == width):
            reason = ""
        elif not any(row):  # in one column, or between separators, that is how gaps are written
            reason = "" if alone or (sheet.delimiter and len(row) > 1) else "empty"
        elif is_comment(row[0]):
            reason = "of comment"
        elif above.get(row[0]) == row:
            reason = REPEATED_HEADER
        elif are_names(row, filled_columns):
            reason, next_table = OTHER_TABLE, (line, row)
        elif follows_a_break and _is_several_words(row):
            reason = _NOTES
        else:
            is_foreign = layout.record_type not in (None, row[0]) and len(row) != usual_length
            reason = OTHER_RECORDS if is_foreign else ""
        follows_a_break = reason == _NOTES or not any(row)
        if reason:
            skipped[reason] += 1
            continue
        if sheet.delimiter == BLANKS and len(row) > width and MARKS & set(row[:width]):
            row = _with_marks_joined(row, width)
        if len(row) != width:
            _require_no_spill(row, f"{sheet.unit} {line}", sheet.delimiter, layout)
            row = row + [""] * width
        numbers.append(line)
        for column, cells in found.items():
            cells.append(row[column.index])

    arrays = {column: pa.array(cells, pa.string()) for column, cells in found.items()}
    table = Table(np.array(numbers, dtype=np.intp), arrays, sheet.unit, skipped, next_table)
    return table if sheet.header else _without_spacing(table, alone)


def _is_several_words(row: list[str]) -> bool:
    are_words = all(kind_of(cell) == "text" for cell in row if cell)
    return are_words and " " in " ".join(row).strip()


def _with_marks_joined(row: list[str], width: int) -> list[str]:
    """Return the row with each quality mark joined to its number, if that gives it `width` cells.

    Between blanks, a value such as "71 M" has fallen into two cells.
    """
    joined = row[:1]
    for before, cell in pairwise(row):
        if cell in MARKS and kind_of(before) == "number":
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined if len(joined) == width else row


def _require_no_spill(row: list[str], place: str, delimiter: str, layout: Layout) -> None:
    """Refuse a row of another width, if it would put values under the wrong names.

    That is so if it has too many cells. Between blanks, it is also so if it has too few.
    """
    width = layout.columns[-1].index + 1
    spills = bool(delimiter) and any(row[width:])
    if delimiter == BLANKS:
        are_words = all(kind_of(cell) == "text" or cell in MARKS for cell in row[width:])
        is_remark = len(row) > width and are_words
        spills = len(row) > 1 and not (is_remark and kind_of(row[width - 1]) != "text")
    if spills and not _is_note(row, layout):
        raise InputError(
            f"{place}: has {len(row)} cells, where the others have {width}. Write NA for a missing "
            "value, and quote text that holds the separator; or give another with --separator."
        )


def _is_note(row: list[str], layout: Layout) -> bool:
    """Return whether a row has words where its time should be.

    Such a row is kept here, and the stage that reads the times decides what becomes of it.
    """
    first, *others = layout.columns
    return bool(others) and first.kind in ("date", "number") and kind_of(row[0]) == "text"


def _without_spacing(table: Table, alone: bool) -> Table:
    """Return the table without the empty rows that are no gaps.

    They are those at its end and, if the sheet has one column `alone`, those of double spacing.
    """
    filled = ~np.all([table.equal(column, "") for column in table.cells], axis=0)
    filled_from_here_on = np.cumsum(filled[::-1])[::-1]
    kept = filled_from_here_on > 0
    is_double_spaced = alone and filled.sum() > 1 and not filled[1::2].any()
    if is_double_spaced:
        kept[1::2] = False
    return table.only(kept, "empty")


def upright(sheet: Sheet) -> Sheet:
    """Return the sheet transposed if its series runs along a row, and otherwise as it is."""
    rows = list(islice((cells for _, cells in sheet.rows() if any(cells)), _FEW_ROWS))
    if len(rows) == _FEW_ROWS or not rows or sheet.header is not None:
        return sheet
    if sum(kind_of(cell) == "number" for cell in rows[-1][:_CELLS_JUDGED]) < MIN_VALUES:
        return sheet
    long = [cells for cells in rows if sum(map(bool, cells)) >= MIN_VALUES]
    turned = list(map(list, zip_longest(*long, fillvalue="")))
    return Sheet(lambda: enumerate(turned, 1), sheet.delimiter, unit="cell", title=sheet.title)


def unfolded(sheet: Sheet, layout: Layout) -> Sheet | None:
    """Return a grid as one column of times and one of values, or None if the sheet is no grid.

    A grid has a row for each year and a column for each month, or a row for each day and a column
    for each time of day.
    """
    columns = layout.columns
    years = next((each for each in columns if each.mostly(_YEAR)), None)
    days = next((each for each in columns if each.kind == "date"), None)
    months = {month_of(each.name): each for each in reversed(columns) if month_of(each.name)}
    # Twelve unnamed columns are the months too, if they follow a column of distinct years.
    is_unnamed = not any(each.name for each in columns)
    if is_unnamed and len(columns) == 13 and years is columns[0]:
        are_distinct = len(set(years.sample)) == len(years.sample)
        months = dict(enumerate(columns[1:], 1)) if are_distinct else {}
    hours = {f" {each.name}": each for each in columns if _TIME_OF_DAY.fullmatch(each.name)}
    if years and len(months) == 12:
        return _unfolded(sheet, layout, years, {f"-{k:02}": months[k] for k in range(1, 13)})
    if days and len(hours) >= _LEAST_TIMES_A_DAY:
        return _unfolded(sheet, layout, days, hours)
    return None


def _unfolded(sheet: Sheet, layout: Layout, key: Column, by_ending: dict[str, Column]) -> Sheet:
    """Return a sheet with a row for each cell, timed by its `key` and its column's ending."""

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            cells = cells + [""] * layout.columns[-1].index
            if line >= layout.first_line and kind_of(cells[key.index]) == key.kind:
                for ending, column in by_ending.items():
                    yield line, [cells[key.index] + ending, cells[column.index]]

    return Sheet(rows, sheet.delimiter, ["time", "value"], sheet.unit, sheet.title)
