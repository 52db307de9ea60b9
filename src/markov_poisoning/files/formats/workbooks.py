"""This module finds the sheet of a workbook that holds the series, and reads it."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from markov_poisoning.arrays import MIN_VALUES
from markov_poisoning.errors import InputError, describe, suggest
from markov_poisoning.files.cells.kinds import is_comment, kind_of
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.formats.sheet import Row, Sheet, as_text
from markov_poisoning.files.formats.sources import ZIP
from markov_poisoning.files.request import Request

MAX_CELLS = 20_000_000  # the library allocates the whole rectangle around a sheet's values
_ROWS_JUDGED, _COLUMNS_JUDGED = 300, 100  # the corner of a sheet that shows whether it has data
_FILLED = re.compile(rb'r="([A-Z]{1,3})(\d+)"[^>]*+(?<!/)>(?!</)')  # a cell with more than a format
_FAR = re.compile(rb'r="[A-Z](?:[A-Z]|\d{6})')  # a cell beyond column Z or row 99,999
_ODS_TAG = re.compile(rb"<\w+:(table|table-row|(?:covered-)?table-cell)((?:\s[^>]*+)?)/?>")
_REPEATED = re.compile(rb"""number-\w+-repeated\s*=\s*["'](\d{1,18})""")


def workbook_sheet(content: bytes, request: Request) -> Sheet:
    """Return the sheet that the request names, or else the first visible one with data.

    If some of those sheets mention the wanted column, the first of them is taken.
    """
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(ZIP):
            _check_areas(zipfile.ZipFile(io.BytesIO(content)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = [
            each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible
        ]
        titles = _asked_for(book.sheet_names, request) or shown or book.sheet_names
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a fault in the Rust library is no Exception
        raise InputError(
            f"is not a readable workbook ({describe(error)}). Save it again, without a password."
        ) from None

    if not titles:
        raise InputError("is a workbook with no sheets. Check that it is the right file.")
    tops = {
        title: [row for _, row in islice(_rows(sheets[title]), _ROWS_JUDGED)] for title in titles
    }
    with_data = [title for title in titles if _count_numbers(tops[title]) >= MIN_VALUES]
    wanted = (request.column or "").casefold()
    named = [title for title in with_data if wanted and _mentions(tops[title], wanted)]
    title, *rivals = named or with_data or titles[:1]
    return Sheet(
        lambda: _rows(sheets[title]),
        quick_columns=partial(_columns, sheets[title]),
        title=title,
        is_one_of_several=len(book.sheet_names) > 1,
        content=content,
        rivals=tuple(rivals),
    )


def _asked_for(titles: list[str], request: Request) -> list[str]:
    """Return the titles that --sheet means, by name or else by number."""
    wanted = request.sheet
    found = [title for title in titles if wanted and title.casefold() == wanted.casefold()]
    found = found or [title for number, title in enumerate(titles, 1) if wanted == str(number)]
    if wanted and not found and not request.borrowed:
        raise InputError(f"has no sheet {wanted!r}. {suggest(wanted, titles)}")
    return found


def _rows(sheet: Any) -> Iterator[Row]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]
    for number, values in enumerate(sheet.iter_rows(), 1):
        cells = margin + [_text(value) if value != "" else "" for value in values]
        yield number, cells


def _columns(sheet: Any, first_row: int, indices: list[int]) -> list[Cells] | None:
    """Return only the columns at `indices`, or None if a row may be empty or a comment."""
    left, found = sheet.start[1], [list[str]() for _ in indices]
    for values in islice(sheet.iter_rows(), first_row - 1, None):
        if values[0] == "" or (isinstance(values[0], str) and is_comment(values[0])):
            return None
        for index, cells in zip(indices, found, strict=True):
            cells.append(_text(values[index - left]))
    return [pa.array(cells, pa.string()) for cells in found]


def _text(value: object) -> str:
    return as_text(value).removesuffix(".0") if isinstance(value, float) else as_text(value)


def _mentions(rows: list[list[str]], folded_name: str) -> bool:
    return any(folded_name in map(str.casefold, row) for row in rows)


def _count_numbers(rows: list[list[str]]) -> int:
    cells = (cell for row in rows for cell in row[:_COLUMNS_JUDGED] if cell)
    return sum(kind_of(cell) == "number" for cell in cells)


def _check_areas(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook whose values lie so far apart that opening it would fill the memory."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", name):
            xml = archive.read(name)
            areas = _ods_areas(xml) if name == "content.xml" else _xlsx_area(xml)
            for rows, columns in areas:
                if rows * columns > MAX_CELLS:
                    raise InputError(
                        f"has a sheet with values as far as column {column_letters(columns)} and "
                        f"row {rows:,}, which is over the limit of {MAX_CELLS:,} cells. Clear the "
                        "stray cells, or save the series as CSV."
                    )


def _xlsx_area(xml: bytes) -> Iterator[tuple[int, int]]:
    """Yield a sheet's last filled row and column, if it is wide or long enough to matter."""
    if _FAR.search(xml) and (places := _FILLED.findall(xml)):
        columns = max(map(column_number, {letters.decode() for letters, _ in places}))
        yield max(int(row) for _, row in places), columns


def _ods_areas(xml: bytes) -> Iterator[tuple[int, int]]:
    """Yield, at each filled cell, how many rows and columns its sheet has so far.

    In an ods file, one tag may stand for many repeated rows or cells.
    """
    row = column = widest = 0
    for tag in _ODS_TAG.finditer(xml):
        repeats = int(count[1]) if (count := _REPEATED.search(tag[2])) else 1
        if tag[1] == b"table":
            row = widest = 0
        elif tag[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in tag[2]:
                widest = max(widest, column)
                yield row, widest


def column_number(letters: str) -> int:
    """Return a column's number from its letters, so that A is 1 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def column_letters(column: int) -> str:
    """Return a column's letters from its number, so that 1 is A and 27 is AA."""
    letters = ""
    while column:
        column, remainder = divmod(column - 1, 26)
        letters = chr(ord("A") + remainder) + letters
    return letters
