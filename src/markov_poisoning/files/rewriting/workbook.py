"""This module writes a copy of a workbook with columns added.

An xlsx file is a zip of XML parts. The new cells go into the text of one sheet's part, and every
other part is copied. A library would keep only what it understands of charts and the like.
"""

import io
import math
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from markov_poisoning.arrays import Integers
from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.formats.sources import ZIP
from markov_poisoning.files.formats.workbooks import column_letters, column_number
from markov_poisoning.files.layout.columns import Layout
from markov_poisoning.files.rewriting.additions import Addition, headings

_BOOK, _LINKS, _TYPES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "[Content_Types].xml"
_WITH_MACROS = b"vnd.ms-excel.sheet.macroEnabled.main"
_WITHOUT_MACROS = b"vnd.openxmlformats-officedocument.spreadsheetml.sheet.main"
_LAST_COLUMN = 16_384  # Excel's sheets end at column XFD
_LONGEST_TITLE = 31  # Excel allows no longer name for a sheet
_NOT_IN_A_TITLE = re.compile(r"[\\*?:/\[\]]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")


def _element(name: str) -> re.Pattern[str]:
    """Return a pattern for an XML element, with its attributes and its content as the groups."""
    tag = rf"(?:\w+:)?(?:{name})"
    return re.compile(rf"<{tag}(\s[^>]*?)?(?:/>|>(.*?)</{tag}\s*>)", re.DOTALL)


_DATA, _ROW, _CELL, _FORMULA, _COLUMNS = map(_element, ["sheetData", "row", "c", "f", "col"])
# These find the range of a merge, link or formula; a cell's address; and a sheet's stated extent.
_RANGE = re.compile(r"""[<:](?:mergeCell|hyperlink|f)\s[^>]*?\bref=["']([^"']+)""")
_PLACE = re.compile(r"([A-Z]+)\$?(\d+)")
_EXTENT = re.compile(r"""([<:]dimension\s+ref=["']\w+:)([A-Z]+)""")


@dataclass
class _Row:
    """A row holds the XML of its attributes, and of each cell's attributes and content."""

    attributes: str
    cells: dict[int, tuple[str, str]] = field(default_factory=dict)


def write_workbook(
    path: Path, sheet: Sheet, layout: Layout, lines: Integers, additions: list[Addition]
) -> list[str]:
    """Write the copy, and return what it lacks."""
    content, title, lacks = sheet.content, sheet.title, []
    is_xlsx = content.startswith(ZIP) and _BOOK in zipfile.ZipFile(io.BytesIO(content)).namelist()
    if not is_xlsx:
        content, title = _as_xlsx(sheet)
        lacks = [
            "The copy is xlsx, and has the values of every sheet but lacks any formulas, formats, "
            "comments, pictures, charts and macros. To keep those, save the original as xlsx."
        ]
    old = zipfile.ZipFile(io.BytesIO(content))
    part = _part_of(old, title)
    parts = {name: old.read(name) for name in old.namelist()}
    parts[part] = _with_columns(parts[part].decode(), layout, lines.tolist(), additions).encode()
    if _WITH_MACROS in parts[_TYPES]:
        parts = _without_macros(parts)
        lacks.append("The copy is xlsx, and lacks the workbook's macros.")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, data in parts.items():
            new.writestr(name, data)
    return lacks


def _without_macros(parts: dict[str, bytes]) -> dict[str, bytes]:
    """Return an xlsm file's parts as those of an xlsx, which Excel opens only without macros."""
    kept = {name: data for name, data in parts.items() if "vbaProject" not in name}
    for index in (_TYPES, _LINKS):
        kept[index] = re.sub(rb"<[^<>]*vbaProject[^<>]*/>", b"", kept[index])
    return kept | {_TYPES: kept[_TYPES].replace(_WITH_MACROS, _WITHOUT_MACROS)}


def _part_of(book: zipfile.ZipFile, title: str) -> str:
    """Return the name of the part that holds the sheet with this `title`."""
    sheets = ElementTree.fromstring(book.read(_BOOK)).iterfind(".//{*}sheet")
    entry = next(each for each in sheets if each.get("name") == title)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(book.read(_LINKS))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == key)
    wanted = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return next(name for name in book.namelist() if name.casefold() == wanted.casefold())


def _with_columns(xml: str, layout: Layout, lines: list[int], additions: list[Addition]) -> str:
    """Return a sheet's XML with the new cells, which replace only cells that hold no value."""
    data = _DATA.search(xml)
    assert data
    prefix = data[0][1:].partition("sheetData")[0]  # some programs put one before every tag
    rows, header = _rows(data[2]), headings(layout, additions)
    left = 1 + _last_column_in_use(xml, rows, first=min([*header, *lines]), last=max(lines))
    right = left + 2 * len(additions) - 1
    if right > _LAST_COLUMN:
        raise InputError(
            "has a sheet with no room at its right for more columns. Clear or unmerge the cells "
            "there, or save the table as CSV."
        )

    def put(line: int, column: int, attributes: str, content: str) -> None:
        row = rows.setdefault(line, _Row(f' r="{line}"'))
        row.cells[column] = f' r="{column_letters(column)}{line}"{attributes}', content

    for line, texts in header.items():
        for column, text in enumerate(texts, left):
            if text:
                inner = f'<{prefix}t xml:space="preserve">{escape(_legal(text))}</{prefix}t>'
                put(line, column, ' t="inlineStr"', f"<{prefix}is>{inner}</{prefix}is>")
    for column, each in zip(range(left, right, 2), additions, strict=True):
        results = (each.rounded().tolist(), each.is_changed.tolist(), each.flags.tolist())
        for line, repair, is_changed, flag in zip(lines, *results, strict=True):
            put(line, column + 1, "", f"<{prefix}v>{flag}</{prefix}v>")
            attributes, content = rows[line].cells.get(each.source.index + 1, ("", ""))
            style = f' s="{_attribute(attributes, "s") or 0}"'
            if math.isfinite(repair):
                put(line, column, style, f"<{prefix}v>{repair!r}</{prefix}v>")
            elif not is_changed:  # a cell that could not be read
                kind = f' t="{_attribute(attributes, "t") or "n"}"'
                put(line, column, style + kind, _FORMULA.sub("", content))

    def widened(extent: re.Match[str]) -> str:
        return extent[1] + column_letters(max(column_number(extent[2]), right))

    above = _EXTENT.sub(widened, xml[: data.start(2)])
    body = "".join(_row_as_xml(rows[line], prefix) for line in sorted(rows))
    return above + body + xml[data.end(2) :]


def _attribute(attributes: str, name: str) -> str:
    found = re.search(rf"""\s{name}\s*=\s*["']([^"']*)""", attributes)
    return found[1] if found else ""


def _rows(xml: str) -> dict[int, _Row]:
    """Return a sheet's rows by their numbers.

    A row or a cell that does not state its place follows the one before it.
    """
    rows, line = {}, 0
    for row_attributes, cells in _ROW.findall(xml):
        line, column = int(_attribute(row_attributes, "r") or line + 1), 0
        rows[line] = _Row(row_attributes)
        for attributes, content in _CELL.findall(cells):
            letters = _attribute(attributes, "r").rstrip("0123456789")
            column = column_number(letters) or column + 1
            rows[line].cells[column] = attributes, content
    return rows


def _row_as_xml(row: _Row, prefix: str) -> str:
    cells = "".join(
        f"<{prefix}c{attributes}>{content}</{prefix}c>" if content else f"<{prefix}c{attributes}/>"
        for _, (attributes, content) in sorted(row.cells.items())
    )
    attributes = re.sub(r"""\sspans=["'][^"']*.""", "", row.attributes)  # a hint of its old width
    return f"<{prefix}row{attributes}>{cells}</{prefix}row>"


def _last_column_in_use(xml: str, rows: dict[int, _Row], first: int, last: int) -> int:
    """Return the last column that the added ones must keep clear of.

    A column is in use if it has a value or a formula, if it is hidden, or if it is merged or linked
    between the lines `first` and `last`.
    """
    used = {column for row in rows.values() for column, cell in row.cells.items() if cell[1]}
    for corners in filter(None, map(_PLACE.findall, _RANGE.findall(xml))):
        (_, top), (letters, bottom) = corners[0], corners[-1]
        if int(top) <= last and int(bottom) >= first:
            used.add(column_number(letters))
    for attributes, _ in _COLUMNS.findall(xml):
        is_hidden = _attribute(attributes, "hidden") in ("1", "true")
        if is_hidden and (end := int(_attribute(attributes, "max"))) < _LAST_COLUMN:
            used.add(end)
    return max(used)


def _legal(text: str) -> str:
    """Return the text with the characters that XML cannot hold spelt as Excel spells them."""
    return _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _as_xlsx(sheet: Sheet) -> tuple[bytes, str]:
    """Return the values of another kind of workbook as xlsx, and the sheet's title there."""
    import openpyxl
    from python_calamine import CalamineWorkbook

    old, new = CalamineWorkbook.from_filelike(io.BytesIO(sheet.content)), openpyxl.Workbook()
    new.remove(new.worksheets[0])
    pages = {}
    for title in old.sheet_names:
        page = pages[title] = new.create_sheet(_NOT_IN_A_TITLE.sub("_", title)[:_LONGEST_TITLE])
        rows = old.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for line, values in enumerate(rows, 1):
            for column, value in enumerate(values, 1):
                if value != "":
                    _fill(page.cell(line, column), value)
    new.active = pages[sheet.title]
    new.save(content := io.BytesIO())
    return content.getvalue(), pages[sheet.title].title


def _fill(cell: Any, value: object) -> None:
    if isinstance(value, str):  # it stays text, even if it starts as a formula does
        cell.value, cell.data_type = _legal(value), "s"
    elif isinstance(value, float):  # openpyxl would drop the last digit
        cell.value, cell.data_type = repr(value).removesuffix(".0"), "n"
    else:
        cell.value = value
