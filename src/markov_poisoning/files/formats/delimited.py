"""Splitting text into cells, and finding what separates them."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import filterfalse, islice, pairwise
from statistics import mode

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import is_comment, kind_of
from markov_poisoning.files.cells.numbers import Cells, in_arrows_memory

BLANKS, NO_DELIMITER = " ", "\x1f"
DECLARED = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)  # Excel's first line
WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+)')
_MOST_LINES_IN_A_CELL = 100


def split_lines(text: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, numbered by its last line. A quote that would swallow other rows is just text."""
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace")
    number = int(bool(DECLARED.match(text)) and bool(lines.readline()))
    ahead: list[str] = []
    width = 0  # of the row before
    while line := ahead.pop(0) if ahead else lines.readline():
        number += 1
        if delimiter == BLANKS:
            plain = '"' not in line and ":" not in line
            yield number, line.split() if plain else [a or b for a, b in WORD.findall(line)]
            continue
        cells = _quoted([line], delimiter, number) if '"' in line else line.split(delimiter)
        if '"' in line and cells[-1].endswith("\n"):  # the quote is still open
            ahead += islice(iter(lines.readline, ""), _MOST_LINES_IN_A_CELL - len(ahead))
            if more := _lines_in_quote(line, ahead, delimiter, width):
                cells = _quoted([line, *ahead[:more]], delimiter, number)
                number, ahead = number + more, ahead[more:]
            else:
                cells[-1:] = cells[-1].split(delimiter)
        width = len(cells)
        yield number, [] if line == "\n" else list(map(str.strip, cells))


def ends_in_quote(line: str, delimiter: str) -> bool:
    """Whether a stray quote is still open at its end."""
    return (
        '"' in line
        and delimiter != BLANKS
        and _quoted([f"{line}\n"], delimiter, 0)[-1].endswith("\n")
    )


def _quoted(lines: list[str], delimiter: str, number: int) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {number}: is too long. Save the file with a row a line.") from None


def _lines_in_quote(line: str, ahead: list[str], delimiter: str, width: int) -> int:
    """How many more lines belong to its row; none if they never close it, or are rows like it."""

    def opening(text: str) -> str:
        return kind_of(text.partition(delimiter)[0].strip('" \n'))

    before = line.rpartition('"')[0].count(delimiter)
    could_be_whole = line.count(delimiter) + 1 >= max(width, 2)
    # A quote after text, at the end of a cell. One that stands alone may be a ditto mark.
    closing = re.compile(rf'(?:[^"]|"")*+(?<!{re.escape(delimiter)})"({re.escape(delimiter)}|$)')
    for count, other in enumerate(ahead, 1):
        starts_alike = (
            opening(other) == opening(line) != "text" and other.count(delimiter) >= before
        )
        is_as_wide = could_be_whole and other.count(delimiter) == line.count(delimiter)
        if closing.match(other):
            is_a_row = starts_alike and is_as_wide
        else:
            is_a_row = starts_alike or is_as_wide
        if is_a_row:
            return 0
        if other.count('"') % 2:
            return count
    return 0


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
            in_arrows_memory(memoryview(text)[start:]),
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
    if (
        len(table) != line_count - first_line + 1
        or (odd < "0" and _has_odd_rows(columns[0]))
        or is_comment(columns[0][-1].as_py())
    ):
        return None
    return [columns[index] for index in indices]


def _trimmed(column: pa.ChunkedArray) -> Cells:
    return pc.utf8_trim_whitespace(column).combine_chunks()


def _has_odd_rows(first_cells: Cells) -> bool:
    openings = pc.utf8_slice_codeunits(first_cells, 0, 1)
    return pc.any(pc.is_in(openings, pa.array(["", "#", "/", "%"]))).as_py()


_LINES_JUDGED = 300
_ROOM_FOR_COMMENTS = 1000
_QUOTED_AMONG_COMMAS = re.compile(r'(?<=,)"([^"\n]|"")*+"(?![^,\n])')  # any sign in it is text


def choose_separator(text: bytes, decimal: str | None) -> str:
    if declared := DECLARED.match(text):
        return declared[1].decode("ascii", "replace")
    top = islice(
        io.StringIO(text[:1_000_000].decode(errors="ignore")), _LINES_JUDGED + _ROOM_FOR_COMMENTS
    )
    lines = [line for line in top if line.strip()]
    uncommented = list(islice(filterfalse(is_comment, lines), _LINES_JUDGED))
    # The lower half, where titles and headers are over.
    data = "".join(uncommented[len(uncommented) // 2 :])

    def split(delimiter: str, rows: str = data) -> list[list[str]]:
        return [cells for _, cells in split_lines(rows.encode(), delimiter)]

    def width(delimiter: str, rows: str = data) -> int:
        return mode([len(cells) for cells in split(delimiter, rows)] or [1])

    def understood(delimiter: str) -> bool:
        kinds = [kind_of(cell) for cells in split(delimiter) for cell in cells]
        dates = kinds.count("date") if delimiter == NO_DELIMITER else 0  # each may hide a value
        return kinds.count("text") + dates <= 0.1 * len(kinds)

    for delimiter in "\t;|":
        if width(delimiter, _QUOTED_AMONG_COMMAS.sub("", data)) > 1:
            return delimiter
    above = [line.strip() for line in lines[:50] if kind_of(line.strip()) == "text"]
    if (
        understood(NO_DELIMITER)
        and "quantity" in map(kind_of, data.splitlines())
        and "," not in data
    ):
        return NO_DELIMITER  # the blank in "7.5 °C"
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
