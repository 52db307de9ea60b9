"""Any supported file as a sheet."""

import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest

import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.delimited import (
    as_utf8,
    choose_delimiter,
    count_lines,
    split_columns,
    split_lines,
)
from markov_poisoning.files.json_tables import json_sheet
from markov_poisoning.files.numerals import Cells, kind_of
from markov_poisoning.files.request import Request
from markov_poisoning.files.sheet import TOO_LONG, Sheet, as_text
from markov_poisoning.files.sources import ZIP, content_of
from markov_poisoning.files.workbooks import workbook_sheet

_ROWS_ABOVE = 1000  # the room for titles and a header
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def open_sheet(path: str, request: Request) -> Sheet:
    content = content_of(path)
    if content.startswith((ZIP, _OLD_EXCEL)):
        return _upright(workbook_sheet(content, request))
    if request.sheet and not request.borrowed:
        raise InputError("is no workbook, so it has no sheets. Remove --sheet.")
    if content.startswith(b"PAR1"):
        return _parquet(content)
    text = as_utf8(content, request.column)
    if (line_count := count_lines(text)) > MAX_VALUES + _ROWS_ABOVE:
        raise InputError(TOO_LONG)
    if sheet := json_sheet(text):
        return sheet
    delimiter = choose_delimiter(text, request.decimal)
    rows = partial(split_lines, text, delimiter)
    columns = partial(split_columns, text, line_count, delimiter)
    return _upright(Sheet(rows, delimiter, unit="line", quick_columns=columns))


def _upright(sheet: Sheet) -> Sheet:
    """Turned, if it has too few rows for a series and its series runs along a row."""
    rows = list(islice((cells for _, cells in sheet.rows() if any(cells)), MIN_VALUES // 2))
    if len(rows) == MIN_VALUES // 2 or not rows:
        return sheet
    if sum(kind_of(cell) == "number" for cell in rows[-1][:1000]) < MIN_VALUES:
        return sheet
    long = [cells for cells in rows if sum(map(bool, cells)) >= MIN_VALUES]
    turned = list(map(list, zip_longest(*long, fillvalue="")))
    return replace(
        sheet, rows=lambda: enumerate(turned, 1), unit="cell", quick_columns=lambda *_: None
    )


def _parquet(content: bytes) -> Sheet:
    import pyarrow.parquet as pq

    def unreadable(error: Exception) -> InputError:
        return InputError(f"is damaged Parquet ({describe(error)}). Save it again.")

    try:
        file = pq.ParquetFile(io.BytesIO(content))
    except (OSError, pa.ArrowException) as error:
        raise unreadable(error) from None
    if file.metadata.num_rows > MAX_VALUES:
        raise InputError(TOO_LONG)
    names = file.schema_arrow.names

    def cells() -> Iterator[list[str]]:
        try:
            for batch in file.iter_batches(2000):
                columns = [map(as_text, column.to_pylist()) for column in batch.columns]
                yield from map(list, zip(*columns, strict=True))
        except (OSError, pa.ArrowException) as error:
            raise unreadable(error) from None

    def quick_columns(first: int, indices: list[int]) -> list[Cells] | None:
        try:
            table = file.read([names[index] for index in indices])
            return [_written(table[names[index]].combine_chunks()) for index in indices]
        except (OSError, KeyError, pa.ArrowException):
            return None

    header = [name.replace("__index_level_0__", "index") for name in names]
    return Sheet(lambda: enumerate(cells(), 1), header=header, quick_columns=quick_columns)


def _written(column: pa.Array) -> Cells:
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())  # so that its digits give the same number back
    text = pc.fill_null(column.cast(pa.string()), "")
    if pa.types.is_timestamp(column.type):
        return pc.replace_substring_regex(text, r"\.0+($|[-+Z])", r"\1")
    return pc.utf8_trim_whitespace(text)
