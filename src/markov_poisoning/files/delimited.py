"""From bytes to cells: the encoding, the delimiter and the splitting of text files."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import filterfalse, islice, pairwise
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from markov_poisoning.errors import InputError
from markov_poisoning.files.numerals import Cells, is_comment, kind_of

BLANKS, NO_DELIMITER = " ", "\x1f"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)
]
_LINES_JUDGED = 300
_ROOM_FOR_COMMENTS = 1000
_DECLARED = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)  # Excel's first line
_WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+)')


def as_utf8(content: bytes, column: str | None) -> bytes:
    """The text, with every kind of line end as a newline. Plain ASCII is not even copied."""
    if not content.isascii() or b"\0" in content[:2000]:
        text = content.decode(_encoding(content, column), errors="replace")
        content = text.lstrip("\ufeff").encode()
    if b"\0" in (content := content.rstrip(b"\0\x1a")):
        raise InputError("is not text, Parquet or a workbook. Save it as CSV.")
    if b"\r" not in content:
        return content
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def count_lines(text: bytes) -> int:
    """Up to the last that is not empty."""
    codes, piece = np.frombuffer(text, np.uint8), 2**18
    ends = sum(np.count_nonzero(codes[at : at + piece] == 10) for at in range(0, len(text), piece))
    return int(ends) + 1 - (len(text[-1000:]) - len(text[-1000:].rstrip(b"\n")))


def _encoding(content: bytes, column: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"

    # Digits are the same in every code page, so a wrong guess can only misspell a name.
    words = b"\n".join(line for line in content[:100_000].splitlines() if not line.isascii())
    if column and not column.isascii():
        for page in _CODE_PAGES:
            if column.casefold() in words.decode(page, errors="replace").casefold():
                return page
    from charset_normalizer import from_bytes

    matches = from_bytes(words, cp_isolation=_CODE_PAGES)
    plausible = [page for match in matches for page in match.could_be_from_charset]
    return "cp1252" if "cp1252" in plausible or not plausible else plausible[0]


def split_lines(text: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8")
    skipped = int(bool(_DECLARED.match(text)) and bool(lines.readline()))
    if delimiter == BLANKS:
        for number, line in enumerate(lines, 1 + skipped):
            plain = '"' not in line and ":" not in line
            yield number, line.split() if plain else [a or b for a, b in _WORD.findall(line)]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num + skipped, [cell.strip() for cell in cells]
    except csv.Error:
        raise InputError(
            f"has an unclosed quote or a very long line, at or before line {reader.line_num}. "
            "Save it with one value a line."
        ) from None


def split_columns(
    text: bytes, line_count: int, delimiter: str, first_line: int, indices: list[int]
) -> list[Cells] | None:
    """Some columns, by pyarrow. None unless each line from the first is a whole row of data."""
    if delimiter == BLANKS or (b'"' in text and f'{delimiter} "'.encode() in text):
        return None
    start = sum(map(len, islice(io.BytesIO(text), first_line - 1)))
    names = {index: f"f{index}" for index in (0, *indices)}
    try:
        table = pa.csv.read_csv(
            pa.py_buffer(text)[start:],
            pa.csv.ReadOptions(autogenerate_column_names=True),
            pa.csv.ParseOptions(delimiter=delimiter),
            pa.csv.ConvertOptions(
                include_columns=list(names.values()),
                column_types=dict.fromkeys(names.values(), pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowException:
        return None
    columns = {index: _trimmed(table[name]) for index, name in names.items()}
    # Comments and empty rows sort before nearly all else.
    odd = pc.min(columns[0]).as_py() or ""
    if len(table) != line_count - first_line + 1 or (odd < "0" and _has_odd_rows(columns[0])):
        return None
    return [columns[index] for index in indices]


def _trimmed(column: pa.ChunkedArray) -> Cells:
    return pc.utf8_trim_whitespace(column).combine_chunks()


def _has_odd_rows(first_cells: Cells) -> bool:
    openings = pc.utf8_slice_codeunits(first_cells, 0, 1)
    return pc.any(pc.is_in(openings, pa.array(["", "#", "/", "%"]))).as_py()


def choose_delimiter(text: bytes, decimal: str | None) -> str:
    if declared := _DECLARED.match(text):
        return declared[1].decode("ascii", "replace")
    top = islice(
        io.StringIO(text[:1_000_000].decode(errors="ignore")), _LINES_JUDGED + _ROOM_FOR_COMMENTS
    )
    lines = [line for line in top if line.strip()]
    uncommented = list(islice(filterfalse(is_comment, lines), _LINES_JUDGED))
    # The lower half, where titles and headers are over.
    data = "".join(uncommented[len(uncommented) // 2 :])

    def split(delimiter: str) -> list[list[str]]:
        return [cells for _, cells in split_lines(data.encode(), delimiter)]

    def width(delimiter: str) -> int:
        return mode([len(cells) for cells in split(delimiter)] or [1])

    def understood(delimiter: str) -> bool:
        kinds = [kind_of(cell) for cells in split(delimiter) for cell in cells]
        dates = kinds.count("date") if delimiter == NO_DELIMITER else 0  # each may hide a value
        return kinds.count("text") + dates <= 0.1 * len(kinds)

    for delimiter in "\t;|":
        if width(delimiter) > 1:
            return delimiter
    above = [line.strip() for line in lines[:50] if kind_of(line.strip()) == "text"]
    header = next((line for line in reversed(above) if re.search(r"[^\W\d]", line)), None)
    if width(",") > 1:
        if understood(NO_DELIMITER) and '"' not in data:
            return _comma_in_one_number(split(","), header, decimal)
        if not (width(BLANKS) > 1 and understood(BLANKS) and not understood(",")):
            return ","
    # "1 234" is one number only under a header of one word.
    grouped = header is not None and len(header.split()) == 1 and understood(NO_DELIMITER)
    return BLANKS if width(BLANKS) > 1 and not grouped else NO_DELIMITER


def _comma_in_one_number(rows: list[list[str]], header: str | None, decimal: str | None) -> str:
    """Whether lines such as `3,25` hold two columns or one number."""
    if header is not None and "," not in header:
        return NO_DELIMITER
    if decimal is not None:
        return NO_DELIMITER if decimal == "," else ","
    firsts = [row[0] for row in rows]
    counting = all(first.isdigit() for first in firsts) and all(
        int(a) < int(b) for a, b in pairwise(firsts)
    )
    if counting:
        return ","
    seconds = [row[1] for row in rows if len(row) > 1]
    if len(seconds) < len(rows) or "-0" in firsts or any(re.match(r"0\d", s) for s in seconds):
        return NO_DELIMITER
    if header is not None or any("." in cell for row in rows for cell in row):
        return ","
    raise InputError(
        f"is ambiguous: {','.join(rows[0])!r} could be one number with a decimal comma, or two "
        "columns. Pass `--decimal ,` for the first, or `--decimal .` for the second."
    )
