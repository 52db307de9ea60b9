"""A workbook or a Parquet file with columns added."""

import io
import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from markov_poisoning.arrays import Integers
from markov_poisoning.errors import printable
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.layout.columns import Layout
from markov_poisoning.files.rewriting.additions import Addition, headings


def write_parquet(path: Path, sheet: Sheet, lines: Integers, additions: list[Addition]) -> None:
    import pyarrow.parquet as pq

    table = pq.read_table(io.BytesIO(sheet.content))
    positions = np.full(len(table), -1)
    positions[lines - 1] = np.arange(len(lines))
    by_row = pa.array(positions, mask=positions < 0)
    for each in additions:
        kind, repaired = (
            table.field(each.source.index).type,
            pa.array(each.rounded(), from_pandas=True),
        )
        repaired = repaired.cast(kind) if pa.types.is_floating(kind) else repaired
        table = table.append_column(each.names[0], repaired.take(by_row))
        table = table.append_column(each.names[1], pa.array(each.flags, pa.int8()).take(by_row))
    pq.write_table(table, path)


def is_xlsx(content: bytes) -> bool:
    packed = io.BytesIO(content)
    return zipfile.is_zipfile(packed) and "xl/workbook.xml" in zipfile.ZipFile(packed).namelist()


def write_workbook(
    path: Path, sheet: Sheet, layout: Layout, lines: Integers, additions: list[Addition]
) -> None:
    """Formulas become their values, since nothing here could compute them again."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # of parts that it does not keep
        book = (
            openpyxl.load_workbook(io.BytesIO(sheet.content), data_only=True)
            if is_xlsx(sheet.content)
            else _copied(sheet)
        )
    page = book.worksheets[0] if sheet.title not in book else book[sheet.title]
    left = 1 + max(
        cell.column for row in page.iter_rows() for cell in row if cell.value is not None
    )
    for line, cells in headings(layout, additions).items():
        for column, text in enumerate(cells, left):
            _put(page, line, column, text)
    for number, each in enumerate(additions):
        rows = zip(lines.tolist(), each.rounded().tolist(), each.flags.tolist(), strict=True)
        for (line, value, flag), is_changed in zip(rows, each.is_changed, strict=True):
            source = page.cell(line, each.source.index + 1)
            if math.isnan(value):
                value = None if is_changed else source.value
            cell = _put(page, line, left + 2 * number, value)
            cell.number_format = source.number_format
            _put(page, line, left + 2 * number + 1, flag)
    book.save(path)


def _copied(sheet: Sheet) -> Any:
    """The values of a workbook in a format that only calamine reads."""
    import openpyxl
    from python_calamine import CalamineWorkbook

    old, book = CalamineWorkbook.from_filelike(io.BytesIO(sheet.content)), openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title in sorted(old.sheet_names, key=sheet.title.__ne__):
        page = book.create_sheet(re.sub(r"[\\*?:/\[\]]", "_", title)[:31])
        for line, values in enumerate(
            old.get_sheet_by_name(title).to_python(skip_empty_area=False), 1
        ):
            for column, value in enumerate(values, 1):
                _put(page, line, column, value)
    return book


def _put(page: Any, line: int, column: int, value: Any) -> Any:
    """Text stays text, even if it starts as a formula does."""
    cell = page.cell(line, column)
    if isinstance(value, str):
        cell.value = printable(value) or None
        cell.data_type = "s" if value else "n"
    else:
        cell.value = value
    return cell
