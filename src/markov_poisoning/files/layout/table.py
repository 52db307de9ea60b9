"""The rows of a sheet's data in the columns that are needed, with each series down a column."""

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

OTHER_TABLE, OTHER_RECORDS = "of another table", "of another record type"
REPEATED_HEADER, _NOTES = "of header again", "of notes"
MARKS = set("ABCDEFGHIJLMNOPQRSTUVWXYZ*#?!")


@dataclass(frozen=True, eq=False)
class Table:
    lines: Integers
    cells: dict[Column, Cells]
    unit: str  # what the file's lines are called
    skipped: Counter[str]  # the other lines, by their reason
    next_table: Row | None = None  # its header

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def cell(self, row: int, column: Column) -> str:
        return self.cells[column][row].as_py()

    def equal(self, column: Column, text: str) -> Flags:
        return pc.equal(self.cells[column], text).to_numpy(False)

    def take(self, rows: Integers) -> "Table":
        cells = {column: each.take(rows) for column, each in self.cells.items()}
        return replace(self, lines=self.lines[rows], cells=cells)

    def only(self, kept: Flags, reason: str) -> "Table":
        if kept.all():
            return self
        cells = {column: each.filter(kept) for column, each in self.cells.items()}
        skipped = self.skipped + Counter({reason: int((~kept).sum())})
        return replace(self, lines=self.lines[kept], cells=cells, skipped=skipped)


def read_rows(sheet: Sheet, layout: Layout, columns: list[Column]) -> Table:
    columns, header = list(dict.fromkeys(columns)), len(layout.header_lines)
    skipped = Counter({"of header": header, "above the data": layout.first_line - 1 - header})
    if quick := sheet.quick_columns(layout.first_line, [column.index for column in columns]):
        lines = layout.first_line + np.arange(len(quick[0]))
        return Table(lines, dict(zip(columns, quick, strict=True)), sheet.unit, skipped)

    width, alone = layout.columns[-1].index + 1, len(layout.columns) == 1
    numbers, found = list[int](), {column: list[str]() for column in columns}
    usual_length, next_table = max(each.index for each in layout.columns if each.sample) + 1, None
    above = {cells[0]: cells for _, cells in layout.above if kind_of(cells[0]) == "text"}
    follows_a_break = False
    for line, row in sheet.rows():
        if line < layout.first_line:
            continue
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
        elif are_names(row, sum(each.kind != "missing" for each in layout.columns)):
            reason, next_table = OTHER_TABLE, (line, row)
        elif (
            follows_a_break
            and all(kind_of(cell) == "text" for cell in row if cell)
            and " " in " ".join(row).strip()
        ):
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


def _with_marks_joined(row: list[str], width: int) -> list[str]:
    """Between blanks, "71 M" falls into two cells. It is one, if that leaves the row whole."""
    joined = row[:1]
    for before, cell in pairwise(row):
        if cell in MARKS and kind_of(before) == "number":
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined if len(joined) == width else row


def _require_no_spill(row: list[str], place: str, delimiter: str, layout: Layout) -> None:
    """Too many cells, or between blanks too few, would put values under the wrong names."""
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
    """Words where the time should be. The reader of the times decides what becomes of the row."""
    first, *others = layout.columns
    return bool(others) and first.kind in ("date", "number") and kind_of(row[0]) == "text"


def _without_spacing(table: Table, alone: bool) -> Table:
    """Empty rows at the end, or between all values, are no gaps."""
    filled = ~np.all([table.equal(column, "") for column in table.cells], axis=0)
    kept = np.cumsum(filled[::-1])[::-1] > 0
    if alone and filled.sum() > 1 and not filled[1::2].any():
        kept[1::2] = False
    return table.only(kept, "empty")


_YEAR = re.compile(r"[12]\d{3}")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_LEAST_TIMES_A_DAY = 12


def upright(sheet: Sheet) -> Sheet:
    """Turned, if it has too few rows for a series and its series runs along a row."""
    rows = list(islice((cells for _, cells in sheet.rows() if any(cells)), MIN_VALUES // 2))
    if len(rows) == MIN_VALUES // 2 or not rows or sheet.header is not None:
        return sheet
    if sum(kind_of(cell) == "number" for cell in rows[-1][:1000]) < MIN_VALUES:
        return sheet
    long = [cells for cells in rows if sum(map(bool, cells)) >= MIN_VALUES]
    turned = list(map(list, zip_longest(*long, fillvalue="")))
    return Sheet(lambda: enumerate(turned, 1), sheet.delimiter, unit="cell", title=sheet.title)


def unfolded(sheet: Sheet, layout: Layout) -> Sheet | None:
    """As times and values, if its columns are the months of a year or the times of a day."""
    columns = layout.columns
    years = next((each for each in columns if each.mostly(_YEAR)), None)
    days = next((each for each in columns if each.kind == "date"), None)
    months = {month_of(each.name): each for each in reversed(columns) if month_of(each.name)}
    if len(columns) == 13 and years is columns[0] and not any(each.name for each in columns):
        months = (
            dict(enumerate(columns[1:], 1)) if len(set(years.sample)) == len(years.sample) else {}
        )
    hours = {f" {each.name}": each for each in columns if _TIME_OF_DAY.fullmatch(each.name)}
    if years and len(months) == 12:
        return _unfolded(sheet, layout, years, {f"-{k:02}": months[k] for k in range(1, 13)})
    if days and len(hours) >= _LEAST_TIMES_A_DAY:
        return _unfolded(sheet, layout, days, hours)
    return None


def _unfolded(sheet: Sheet, layout: Layout, key: Column, by_ending: dict[str, Column]) -> Sheet:
    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            cells = cells + [""] * layout.columns[-1].index
            if line >= layout.first_line and kind_of(cells[key.index]) == key.kind:
                for ending, column in by_ending.items():
                    yield line, [cells[key.index] + ending, cells[column.index]]

    return Sheet(rows, sheet.delimiter, ["time", "value"], sheet.unit, sheet.title)
