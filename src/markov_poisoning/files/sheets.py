"""Any supported file as numbered rows of text. Its content tells its format, not its name."""

import io
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.delimited import choose_delimiter, decode, split_lines

MAX_BYTES = 500_000_000
_ROWS_ABOVE = 1000  # the room for titles and a header
_TOO_LONG = f"has more than the limit of {MAX_VALUES:,} rows. Fit it in parts."

Row = tuple[int, list[str]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]  # from the top, each time it is called
    delimiter: str = ""
    header: list[str] | None = None  # where the format itself has one
    unit: str = "line"
    note: str = ""


def open_sheet(source: str, column: str | None, decimal: str | None) -> Sheet:
    content = _content(source)
    if content.startswith(b"PAR1"):
        return _parquet(content)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("is an old or locked Excel file, or compressed. Save it as xlsx or CSV.")
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_VALUES + _ROWS_ABOVE:
        raise InputError(_TOO_LONG)
    text = decode(content, column)
    delimiter = choose_delimiter(text, decimal)
    return Sheet(lambda: split_lines(text, delimiter), delimiter)


def _content(source: str) -> bytes:
    too_large = InputError(f"is over the limit of {MAX_BYTES // 10**6} MB. Keep only the series.")
    try:
        if source == "-":
            content = sys.stdin.buffer.read(MAX_BYTES + 1)
        elif Path(source).stat().st_size > MAX_BYTES:
            raise too_large
        else:
            with Path(source).open("rb") as file:
                content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > MAX_BYTES:
        raise too_large
    return content


def _as_text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _parquet(content: bytes) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def unreadable(error: Exception) -> InputError:
        return InputError(f"is damaged Parquet ({describe(error)}). Save it again.")

    try:
        file = pq.ParquetFile(io.BytesIO(content))
    except (OSError, pa.ArrowException) as error:
        raise unreadable(error) from None
    if file.metadata.num_rows > MAX_VALUES:
        raise InputError(_TOO_LONG)

    def cells() -> Iterator[list[str]]:
        try:
            for batch in file.iter_batches(10_000):
                columns = [map(_as_text, column.to_pylist()) for column in batch.columns]
                yield from map(list, zip(*columns, strict=True))
        except (OSError, pa.ArrowException) as error:
            raise unreadable(error) from None

    header = [name.replace("__index_level_0__", "index") for name in file.schema_arrow.names]
    return Sheet(lambda: enumerate(cells(), 1), header=header, unit="row")


def _workbook(content: bytes) -> Sheet:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MAX_BYTES:
            raise InputError(f"unpacks to over {MAX_BYTES // 10**6} MB. Keep only the series.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
            long = [
                s for s in book.worksheets if list(islice(s.values, MIN_VALUES - 1, MIN_VALUES))
            ]
            chosen = (long or book.worksheets)[0]
            rows = [[_as_text(value) for value in row] for row in chosen.values]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"is not a readable xlsx file ({describe(error)}). Save it again."
        ) from None
    note = f"has data on several sheets; the first, {chosen.title!r}, was used." * (len(long) > 1)
    return Sheet(lambda: enumerate(rows, 1), unit="row", note=note)
