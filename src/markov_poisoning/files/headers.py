"""Where a sheet's data start, and which of the rows above them holds the names."""

import re

from markov_poisoning.errors import InputError
from markov_poisoning.files.delimited import BLANKS
from markov_poisoning.files.numerals import LOGGERS_WORDS, is_comment, kind_of
from markov_poisoning.files.sheet import Row

TIME_NAME = re.compile(
    r"_?(time|date|date.?time|time.?stamp|ts|t|epoch|unix|elapsed|year|yy|zeit|datum|fecha)"
    r"([\W_].*)?",
    re.IGNORECASE,
)
_DATE_TIME = re.compile("date time ", re.IGNORECASE)
_MOST_ROWS = 6  # in a header
_SPOILT_NUMBER = re.compile(
    r"#[A-Z/0]+[!?]|(\D* )?[-<>~]?\d+[.,]\d+\W*|[<>] ?\w+"
    r"|(?i:n\.?d\.?|bdl|bql|lo[dq]|trace|err(or)?)"
)
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # RDB files state each column's width and type
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,6}[/°%²³µ]\S{0,6}|(?i:deg.{0,3}|[cmk]?[mg]|m?s|ppm|h?pa|m?v)"
)


def first_data_row(rows: list[list[str]], kinds: list[str]) -> int:
    start = next((i for i, cells in enumerate(rows) if _is_data(cells, kinds)), None)
    if start is None:
        return int(len(rows) > 1)
    if start == 0 and rows[0][-1] in LOGGERS_WORDS and "number" not in map(kind_of, rows[0]):
        return 1  # a column may be called Ice
    # Spoilt first rows must not pass for more of the header, and vanish without a word.
    numeric = [index for index, kind in enumerate(kinds) if kind == "number"]
    while start > 1 and len(rows[start - 2]) == len(suspect := rows[start - 1]) >= len(kinds):
        texts = [(i, suspect[i]) for i in numeric if kind_of(suspect[i]) == "text"]
        recurs = len(texts) == 1 and _count(rows[1:], *texts[0]) > 1
        spoilt = recurs or any(_SPOILT_NUMBER.fullmatch(cell) for _, cell in texts)
        if not spoilt or is_comment(suspect[0]) or is_comment(rows[start - 2][0]):
            break
        start -= 1
    return start


def _count(rows: list[list[str]], index: int, text: str) -> int:
    return sum(cells[index : index + 1] == [text] for cells in rows)


def _is_data(cells: list[str], kinds: list[str]) -> bool:
    # pandas writes the header ",0" for a series without a name.
    if is_comment(cells[0]) or cells == ["", *map(str, range(len(cells) - 1))]:
        return False
    found = [kind_of(cell) for cell in cells[: len(kinds)]]
    found += ["absent"] * (len(kinds) - len(found))
    typed = [pair for pair in zip(found, kinds, strict=True) if pair[1] in ("number", "date")]
    if not typed or any(kind == "absent" for kind, _ in typed) or ("missing", "date") in typed[:1]:
        return False
    return typed[0][0] == typed[0][1] or all(kind in (usual, "missing") for kind, usual in typed)


def header_rows(above: list[Row], kinds: list[str], delimiter: str) -> list[list[str]]:
    """The names; then the units, which may be empty; then any other rows that fit the columns."""
    width = max(index + 1 for index, kind in enumerate(kinds) if kind != "missing" or not index)
    fitting: list[tuple[float, list[str]]] = []
    for line, cells in above[-_MOST_ROWS:]:
        commented = is_comment(cells[0]) and cells[0] != "#"
        if commented:  # as numpy writes its header
            cells = [cells[0].lstrip("#/% "), *cells[1:]]
        elif cells[0] == "#" and len(cells) == len(kinds) + 1 and delimiter in (BLANKS, "\t"):
            cells, commented = cells[1:], True
        elif delimiter == BLANKS and len(cells) == width + 1 and _DATE_TIME.match(" ".join(cells)):
            cells = [" ".join(cells[:2]), *cells[2:]]  # as their cells are joined
        elif len(cells) == width - 1 and delimiter in (BLANKS, "\t"):
            cells = ["", *cells]  # R does not name its row names
        elif 1 < len(cells) < width and delimiter == "," and line == above[-1][0] and not fitting:
            raise InputError(
                f"line {line}: has {len(cells)} names, but the rows have {width} cells. If commas "
                "are also its decimal marks, save it with semicolons between the columns."
            )
        if len(cells) >= width and not (delimiter == BLANKS and len(cells) > width):
            overruled = commented and not is_comment(above[-1][1][0])
            fitting.append((_likeness_to_names(cells, kinds) - 3 * overruled, cells))
    if not fitting:
        return []

    rows = [cells for _, cells in fitting]
    best = max(range(len(rows)), key=lambda number: (fitting[number][0], number))
    below = [cells for cells in rows[best + 1 :] if not all(map(_FIELD_FORMAT.fullmatch, cells))]
    return [rows[best], below[0] if below else [], *reversed(rows)]


def _likeness_to_names(cells: list[str], kinds: list[str]) -> float:
    """Names are distinct words, unlike units, and one of them often says that it is the time."""
    named = cells[: len(kinds)]
    words = {cell for cell in named if kind_of(cell) == "text" or cell in LOGGERS_WORDS}
    units = [word for word in words if _UNIT.fullmatch(word) or _FIELD_FORMAT.fullmatch(word)]
    timed = any(TIME_NAME.fullmatch(cell) and cell.lower() not in ("t", "ts") for cell in named)
    dated = "date" in map(kind_of, named)  # as in "Date, 2024-01-01" above the header
    overhang = any(cells[len(kinds) :])
    return len(words) - len(units) / 2 + 2 * (timed and not dated) - overhang / 2
