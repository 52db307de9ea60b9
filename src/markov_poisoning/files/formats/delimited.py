"""This module splits text into cells, and finds the sign that separates them."""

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

BLANKS = " "  # as a delimiter, it stands for any run of blanks
NO_DELIMITER = "\x1f"  # no text has this sign, so each line stays one cell
DECLARED = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)  # Excel's first line
# Between blanks, a cell is a quoted text, a date with its time, or a single word.
WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+)')
_QUOTED_AMONG_COMMAS = re.compile(r'(?<=,)"([^"\n]|"")*+"(?![^,\n])')  # any sign in it is text
_LETTER = re.compile(r"[^\W\d]")
_MOST_LINES_IN_A_CELL = 100  # a quote that stays open for longer is a stray one

# The separator is chosen from the top of the file.
_BYTES_JUDGED = 1_000_000
_LINES_JUDGED = 300
_ROOM_FOR_COMMENTS = 1000  # further lines, as comments may come before those that are judged
_ROOM_FOR_A_HEADER = 50  # the lines among which a header is sought
_MOST_TEXT = 0.1  # a way of splitting is understood if at most this share of its cells is text


def split_lines(text: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's cells, with the number of its last line.

    A quoted cell may run over several lines. A quote that would swallow other rows is just text.
    """
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace")
    number = 0
    if DECLARED.match(text):
        lines.readline()
        number = 1
    ahead: list[str] = []  # the lines that were read in the search for a closing quote
    width = 0  # the number of cells in the row before
    while line := ahead.pop(0) if ahead else lines.readline():
        number += 1
        if delimiter == BLANKS:
            is_plain = '"' not in line and ":" not in line
            yield number, line.split() if is_plain else _words(line)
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


def _words(line: str) -> list[str]:
    return [quoted or plain for quoted, plain in WORD.findall(line)]


def ends_in_quote(line: str, delimiter: str) -> bool:
    """Return whether a stray quote is still open at the end of the line."""
    if '"' not in line or delimiter == BLANKS:
        return False
    last_cell = _quoted([f"{line}\n"], delimiter, 0)[-1]
    return last_cell.endswith("\n")


def _quoted(lines: list[str], delimiter: str, number: int) -> list[str]:
    """Return the cells of one row that has quotes. `number` is its line, for a refusal."""
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {number}: is too long. Save the file with a row a line.") from None


def _lines_in_quote(line: str, ahead: list[str], delimiter: str, width: int) -> int:
    """Return how many of the lines `ahead` belong to the row of a `line` with an open quote.

    None do if the quote never closes, or if a line before its end looks like a row of its own.
    """

    def first_kind(text: str) -> str:
        first_cell = text.partition(delimiter)[0]
        return kind_of(first_cell.strip('" \n'))

    cells_before_quote = line.rpartition('"')[0].count(delimiter)
    could_be_whole = line.count(delimiter) + 1 >= max(width, 2)
    # A closing quote follows text, and ends a cell. One that stands alone may be a ditto mark.
    sign = re.escape(delimiter)
    closing = re.compile(rf'(?:[^"]|"")*+(?<!{sign})"({sign}|$)')
    for count, other in enumerate(ahead, 1):
        has_same_kind = first_kind(other) == first_kind(line) != "text"
        starts_alike = has_same_kind and other.count(delimiter) >= cells_before_quote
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
    """Return the columns at `indices`, read quickly by Arrow.

    The result is None unless each line from `first_line` on is a whole row of data. The caller must
    then go through the rows one by one.
    """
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
    if len(table) != line_count - first_line + 1 or _has_odd_rows(columns[0]):
        return None
    return [columns[index] for index in indices]


def _trimmed(column: pa.ChunkedArray) -> Cells:
    return pc.utf8_trim_whitespace(column).combine_chunks()


def _has_odd_rows(first_cells: Cells) -> bool:
    """Return whether any row may be empty or a comment, to judge by its first cell."""
    # Such cells sort before the digits, so the least cell usually spares a look at the others.
    least = pc.min(first_cells).as_py() or ""
    if least < "0":
        openings = pc.utf8_slice_codeunits(first_cells, 0, 1)
        if pc.any(pc.is_in(openings, pa.array(["", "#", "/", "%"]))).as_py():
            return True
    return is_comment(first_cells[-1].as_py())


def choose_separator(text: bytes, decimal: str | None) -> str:
    """Return the sign between the cells, or `BLANKS`, or `NO_DELIMITER` for a single column."""
    if declared := DECLARED.match(text):
        return declared[1].decode("ascii", "replace")
    top = io.StringIO(text[:_BYTES_JUDGED].decode(errors="ignore"))
    lines = [line for line in islice(top, _LINES_JUDGED + _ROOM_FOR_COMMENTS) if line.strip()]
    uncommented = list(islice(filterfalse(is_comment, lines), _LINES_JUDGED))
    # Only the lower half is judged, where titles and headers are over.
    data = "".join(uncommented[len(uncommented) // 2 :])

    for delimiter in "\t;|":
        if _usual_width(_QUOTED_AMONG_COMMAS.sub("", data), delimiter) > 1:
            return delimiter

    # A comma or a blank may also stand within a single number, as in "7,5" and "7.5 °C".
    is_one_number = _is_understood(data, NO_DELIMITER)
    if is_one_number and "," not in data and "quantity" in map(kind_of, data.splitlines()):
        return NO_DELIMITER
    header = _last_line_of_words(lines[:_ROOM_FOR_A_HEADER])
    has_blanks = _usual_width(data, BLANKS) > 1
    if _usual_width(data, ",") > 1:
        if is_one_number and '"' not in data:
            return _comma_in_one_number(_split(data, ","), header, decimal)
        if not has_blanks or not _is_understood(data, BLANKS) or _is_understood(data, ","):
            return ","
    # "1 234" is one number only under a header of one word.
    is_grouped = is_one_number and header is not None and len(header.split()) == 1
    return BLANKS if has_blanks and not is_grouped else NO_DELIMITER


def _split(data: str, delimiter: str) -> list[list[str]]:
    return [cells for _, cells in split_lines(data.encode(), delimiter)]


def _usual_width(data: str, delimiter: str) -> int:
    return mode([len(cells) for cells in _split(data, delimiter)] or [1])


def _is_understood(data: str, delimiter: str) -> bool:
    """Return whether splitting at `delimiter` leaves few cells that are mere text."""
    kinds = [kind_of(cell) for cells in _split(data, delimiter) for cell in cells]
    unread = kinds.count("text")
    if delimiter == NO_DELIMITER:  # a whole line that passes for a date may hide a value
        unread += kinds.count("date")
    return unread <= _MOST_TEXT * len(kinds)


def _last_line_of_words(lines: list[str]) -> str | None:
    for line in map(str.strip, reversed(lines)):
        if kind_of(line) == "text" and _LETTER.search(line):
            return line
    return None


def _comma_in_one_number(rows: list[list[str]], header: str | None, decimal: str | None) -> str:
    """Return "," if lines such as `3,25` hold two columns, and `NO_DELIMITER` if one number."""
    if header is not None and "," not in header:
        return NO_DELIMITER
    if decimal is not None:
        return NO_DELIMITER if decimal == "," else ","
    firsts = [row[0] for row in rows]
    are_whole = all(first.isdigit() for first in firsts)
    if are_whole and all(int(a) < int(b) for a, b in pairwise(firsts)):
        return ","  # the first column counts the rows
    seconds = [row[1] for row in rows if len(row) > 1]
    # Halves such as "-0" and "05" would not be written as numbers of their own.
    has_odd_halves = "-0" in firsts or any(re.match(r"0\d", each) for each in seconds)
    if len(seconds) < len(rows) or has_odd_halves:
        return NO_DELIMITER
    if header is not None or any("." in cell for row in rows for cell in row):
        return ","
    raise InputError(
        f"is ambiguous: {','.join(rows[0])!r} could be one number with a decimal comma, or two "
        "columns. Pass `--decimal ,` for the first, or `--decimal .` for the second."
    )
