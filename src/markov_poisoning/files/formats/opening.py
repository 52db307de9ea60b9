"""This module recognises a file's format by its content, and opens the file as a sheet."""

import re
from dataclasses import replace
from functools import partial

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.delimited import choose_separator, split_columns, split_lines
from markov_poisoning.files.formats.json_tables import json_sheet
from markov_poisoning.files.formats.netcdf import NETCDF, netcdf_sheet
from markov_poisoning.files.formats.parquet import PARQUET, parquet_sheet
from markov_poisoning.files.formats.sheet import TOO_LONG, Sheet, some_of
from markov_poisoning.files.formats.sources import ZIP, Text, content_and_notes
from markov_poisoning.files.formats.workbooks import workbook_sheet
from markov_poisoning.files.request import Request

_ROWS_ABOVE = 1000  # the lines that titles and a header may add to the longest series
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_XML_OPENING = re.compile(rb"\s*<[?!A-Za-z_\x80-\xff]")
_MARKUP = re.compile(rb'<[/A-Za-z]|/>|\w="')
_XML_JUDGED = 2000  # the bytes at the end, where any header of tags above plain rows is over


def open_sheet(path: str, request: Request) -> Sheet:
    """Return the file at `path`, or standard input for "-", as a sheet."""
    content, notes = content_and_notes(path)
    sheet = _sheet(content, request)
    if notes:
        lack = f"The copy is unpacked, and lacks the zip's other files: {some_of(notes)}."
        return replace(sheet, lacks=(lack, *sheet.lacks))
    return sheet


def _sheet(content: bytes, request: Request) -> Sheet:
    """Return a file's unpacked bytes as a sheet. Any that are of no other format are text."""
    if content.startswith((ZIP, _OLD_EXCEL)):
        _refuse_options(request, "a workbook", "separator")
        return workbook_sheet(content, request)
    if content.startswith(PARQUET):
        _refuse_options(request, "Parquet", "sheet", "separator", "header")
        return parquet_sheet(content)
    if content.startswith(NETCDF):
        _refuse_options(request, "NetCDF", "sheet", "separator", "header")
        return netcdf_sheet(content, request.column)

    text = Text.of(content, request.column)
    if _is_xml(text.utf8):
        raise InputError("is XML or HTML, which is not read. Export the series from it as CSV.")
    if (line_count := text.count_lines()) > MAX_VALUES + _ROWS_ABOVE:
        raise InputError(TOO_LONG)
    if sheet := json_sheet(text.utf8, may_be_text=bool(request.separator)):
        _refuse_options(request, "JSON", "sheet", "separator", "header")
        return sheet
    _refuse_options(request, "text", "sheet")
    delimiter = request.delimiter or choose_separator(text.utf8, request.decimal)
    rows = partial(split_lines, text.utf8, delimiter)
    columns = partial(split_columns, text.utf8, line_count, delimiter)
    return Sheet(rows, delimiter, unit="line", quick_columns=columns, text=text)


def _refuse_options(request: Request, form: str, *meaningless: str) -> None:
    """Refuse options that this format has no use for, unless they were meant for another file."""
    given = [f"--{name}" for name in meaningless if getattr(request, name) is not None]
    if given and not request.borrowed:
        raise InputError(f"is {form}, which has no use for {' or '.join(given)}. Leave that out.")


def _is_xml(text: bytes) -> bool:
    """Return whether the text opens with a tag and ends in tags.

    The opening alone would not do, since a header may have names such as <DATE>.
    """
    if not _XML_OPENING.match(text):
        return False
    lines = list(filter(bytes.strip, text[-_XML_JUDGED:].splitlines()))
    with_markup = sum(bool(_MARKUP.search(line)) for line in lines)
    return with_markup >= len(lines) / 2
