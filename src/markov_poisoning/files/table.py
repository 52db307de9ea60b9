"""The rows of a sheet's data, in the columns that are needed."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Flags, Integers
from markov_poisoning.errors import InputError
from markov_poisoning.files.delimited import BLANKS
from markov_poisoning.files.layout import Column, Layout
from markov_poisoning.files.numerals import Cells, is_comment, kind_of
from markov_poisoning.files.sheet import Sheet


@dataclass(frozen=True, eq=False)
class Table:
    lines: Integers
    cells: dict[Column, Cells]
    unit: str  # what the file's lines are called

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def cell(self, row: int, column: Column) -> str:
        return self.cells[column][row].as_py()

    def equal(self, column: Column, text: str) -> Flags:
        return pc.equal(self.cells[column], text).to_numpy(False)

    def only(self, kept: Flags) -> "Table":
        if kept.all():
            return self
        cells = {column: each.filter(kept) for column, each in self.cells.items()}
        return replace(self, lines=self.lines[kept], cells=cells)


def read_rows(sheet: Sheet, layout: Layout, columns: list[Column]) -> Table:
    columns = list(dict.fromkeys(columns))
    if quick := sheet.quick_columns(layout.first_line, [column.index for column in columns]):
        lines = layout.first_line + np.arange(len(quick[0]))
        return Table(lines, dict(zip(columns, quick, strict=True)), sheet.unit)

    width, alone = layout.columns[-1].index + 1, len(layout.columns) == 1
    numbers, found = list[int](), {column: list[str]() for column in columns}
    for line, row in sheet.rows():
        # In a file of one column, an empty line is how a missing value is written.
        if line < layout.first_line or not (alone or sheet.header or any(row)):
            continue
        if row and row[0][:1] in "#/%" and is_comment(row[0]):
            continue
        if len(row) != width:
            shifted = sheet.delimiter == BLANKS and 1 < len(row) < width
            spills = shifted or (sheet.delimiter and any(row[width:]))
            if spills and not _is_note(row, layout):
                raise InputError(
                    f"{sheet.unit} {line}: has {len(row)} cells, where the others have {width}. "
                    "Write NA for a missing value, and quote text that holds the delimiter."
                )
            row = row + [""] * width
        numbers.append(line)
        for column, cells in found.items():
            cells.append(row[column.index])

    arrays = {column: pa.array(cells, pa.string()) for column, cells in found.items()}
    table = Table(np.array(numbers, dtype=np.intp), arrays, sheet.unit)
    return _without_spacing(table, columns[0]) if alone and not sheet.header else table


def _is_note(row: list[str], layout: Layout) -> bool:
    """Words where the time should be. The reader of the times decides what becomes of the row."""
    first, *others = layout.columns
    return bool(others) and first.kind == "date" and kind_of(row[0]) == "text"


def _without_spacing(table: Table, column: Column) -> Table:
    """Empty lines at the end, or between all values, are no gaps."""
    filled = ~table.equal(column, "")
    if filled.sum() > 1 and not filled[1::2].any():
        return table.only((np.arange(len(table)) % 2 == 0) & (np.cumsum(filled[::-1])[::-1] > 0))
    return table.only(np.cumsum(filled[::-1])[::-1] > 0)
