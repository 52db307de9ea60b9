"""Any supported file as a sheet."""

from functools import partial

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import InputError
from markov_poisoning.files.formats.delimited import split_columns, split_lines
from markov_poisoning.files.formats.json_tables import json_sheet
from markov_poisoning.files.formats.parquet import parquet_sheet
from markov_poisoning.files.formats.separator import choose_separator
from markov_poisoning.files.formats.sheet import TOO_LONG, Sheet
from markov_poisoning.files.formats.sources import ZIP, content_of
from markov_poisoning.files.formats.text import Text
from markov_poisoning.files.formats.workbooks import workbook_sheet
from markov_poisoning.files.request import Request

PARQUET = b"PAR1"
_ROWS_ABOVE = 1000  # the room for titles and a header
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def open_sheet(path: str, request: Request) -> Sheet:
    content = content_of(path)
    if content.startswith((ZIP, _OLD_EXCEL)):
        return workbook_sheet(content, request)
    if request.sheet and not request.borrowed:
        raise InputError("is no workbook, so it has no sheets. Remove --sheet.")
    if content.startswith(PARQUET):
        return parquet_sheet(content)
    text = Text.of(content, request.column)
    if (line_count := text.count_lines()) > MAX_VALUES + _ROWS_ABOVE:
        raise InputError(TOO_LONG)
    if not request.separator and (sheet := json_sheet(text.utf8)):
        return sheet
    delimiter = request.delimiter or choose_separator(text.utf8, request.decimal)
    rows = partial(split_lines, text.utf8, delimiter)
    columns = partial(split_columns, text.utf8, line_count, delimiter)
    return Sheet(rows, delimiter, unit="line", quick_columns=columns, text=text)
