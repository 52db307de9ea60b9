"""What separates the cells of a text file."""

import io
import re
from itertools import filterfalse, islice, pairwise
from statistics import mode

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import is_comment, kind_of
from markov_poisoning.files.formats.delimited import BLANKS, DECLARED, NO_DELIMITER, split_lines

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
