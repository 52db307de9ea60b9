"""Where a sheet's data start, what its columns are called, and which one is meant."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from markov_poisoning.arrays import present
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.delimited import BLANKS
from markov_poisoning.files.numerals import is_comment, kind_of, to_numbers
from markov_poisoning.files.sheets import Row, Sheet

_ROWS_JUDGED = 1000
_TIME_NAME = re.compile(r"(time|date|datetime|timestamp|index|step|year|day|hour)([\W_].*)?", re.I)
_SPOILT_NUMBER = re.compile(r"#[A-Z/0]+[!?]|(\D* )?[-<>~]?\d+[.,]\d+\W*")


@dataclass(frozen=True)
class Column:
    index: int
    names: list[str]  # from each header row, the nearest first
    kind: str  # of most of its cells
    tells_time: bool

    def __str__(self) -> str:
        return f"{self.index + 1}" + (f" ({self.names[0]})" if self.names else "")


@dataclass(frozen=True)
class Layout:
    first_line: int
    columns: list[Column]

    def choose(self, wanted: str | None, option: str, lenient: bool) -> Column:
        """If `lenient`, a file with only one possible column need not have the wanted one."""
        numeric = [column for column in self.columns if column.kind == "number"]
        possible = [column for column in numeric if not column.tells_time]
        if not possible and len(numeric) == len(self.columns):
            possible = numeric
        if wanted is not None:
            found = self._called(wanted)
            if lenient and len(possible) == 1 and not (found and found[0].kind == "number"):
                return possible[0]
            if len(found) == 1:
                return found[0]
            if not found:
                names = [name for column in self.columns for name in column.names]
                near = suggest(wanted, names) if names else ""
                guess = f"{near} " if near.endswith("?") else ""
                raise InputError(
                    f"has no column {wanted!r}. {guess}Its columns are {_listed(self.columns)}; "
                    f"pass one to {option}."
                )
            possible = found
        if len(possible) > 1:
            raise InputError(
                f"has several columns that could be the series: {_listed(possible)}. Choose one "
                f"with {option}, by name or number."
            )
        # With no numbers at all, reading the last column says which cell is at fault.
        return possible[0] if possible else self.columns[-1]

    def time_beside(self, chosen: Column) -> Column | None:
        others = [column for column in self.columns if column is not chosen]
        labels = [c for c in others[:1] if c.kind == "text" and c.index < chosen.index]
        return next(iter([column for column in others if column.tells_time] + labels), None)

    def _called(self, wanted: str) -> list[Column]:
        def folded(name: str) -> str:
            return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

        return (
            [column for column in self.columns if wanted in column.names]
            or [column for column in self.columns if folded(wanted) in map(folded, column.names)]
            or [column for column in self.columns if wanted.strip() == str(column.index + 1)]
        )


def _listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:20])) + ", …" * (len(columns) > 20)


def find_layout(sheet: Sheet) -> Layout:
    top = list(islice(sheet.rows(), _ROWS_JUDGED))
    rows = [row for row in top if any(row[1])]
    lower = [cells for _, cells in rows[len(rows) // 2 :] if not is_comment(cells[0])]
    if not lower or (len(rows) == 1 and "number" not in map(kind_of, lower[0])):
        raise InputError("has no values. Check that it is the right file.")
    width = sorted(map(len, lower))[len(lower) * 4 // 5]  # rows may be short; a few may be wrong
    samples = [[cells[i] for cells in lower if i < len(cells)] for i in range(width)]
    kinds = [_usual_kind(sample) for sample in samples]

    if sheet.header is not None:
        first_line, headers = 1, [sheet.header]
    else:
        start = _first_data_row([cells for _, cells in rows], kinds)
        first_line, headers = rows[start][0], _headers(rows[:start], kinds, sheet)
        while width == 1 and (first_line - 1, [""]) in top:
            first_line -= 1  # the series opens with missing values

    columns = []
    for index, (kind, sample) in enumerate(zip(kinds, samples, strict=True)):
        names = [header[index] for header in headers if index < len(header) and header[index]]
        named_so = any(_TIME_NAME.fullmatch(name) for name in names)
        dated = named_so or kind == "date"
        tells_time = _runs_one_way(sample, named_so) if kind == "number" else dated
        if names or kind != "missing":
            columns.append(Column(index, names, kind, tells_time))
    if not columns:
        raise InputError("has only missing values. Check that it is the right file.")
    return Layout(first_line, columns)


def _first_data_row(rows: list[list[str]], kinds: list[str]) -> int:
    start = next((i for i, cells in enumerate(rows) if _is_data(cells, kinds)), None)
    if start is None:
        return int(len(rows) > 1)
    # A spoilt first row must not pass for a second header, and vanish without a word.
    if start > 1 and len(rows[start - 2]) == len(rows[start - 1]) >= len(kinds):
        suspect = rows[start - 1]
        spoilt = any(_SPOILT_NUMBER.fullmatch(cell) for cell in suspect)
        if spoilt and not is_comment(suspect[0]) and not is_comment(rows[start - 2][0]):
            return start - 1
    return start


def _usual_kind(cells: list[str]) -> str:
    counts = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"


def _is_data(cells: list[str], kinds: list[str]) -> bool:
    # pandas writes the header ",0" for a series without a name.
    if is_comment(cells[0]) or cells == ["", *map(str, range(len(cells) - 1))]:
        return False
    found = [kind_of(cell) for cell in cells[: len(kinds)]]
    found += ["absent"] * (len(kinds) - len(found))
    typed = [pair for pair in zip(found, kinds, strict=True) if pair[1] in ("number", "date")]
    if not typed or any(kind == "absent" for kind, _ in typed):
        return False
    return typed[0][0] == typed[0][1] or all(kind in (usual, "missing") for kind, usual in typed)


def _headers(above: list[Row], kinds: list[str], sheet: Sheet) -> list[list[str]]:
    """The rows just above the data that name its columns, the nearest first."""
    width = max(index + 1 for index, kind in enumerate(kinds) if kind != "missing" or not index)
    headers: list[list[str]] = []
    for line, cells in reversed(above[-2:]):
        if is_comment(cells[0]):  # numpy writes its header as a comment
            first_name = cells[0].lstrip("#/% ")
            cells = [first_name, *cells[1:]] if first_name else cells[1:]
        elif len(cells) == width - 1 and sheet.delimiter in (BLANKS, "\t"):
            cells = ["", *cells]  # R does not name its row names
        elif 1 < len(cells) < width and sheet.delimiter == "," and not headers:
            raise InputError(
                f"line {line}: has {len(cells)} names, but the rows have {width} cells. If commas "
                "are also its decimal marks, save it with semicolons between the columns."
            )
        if len(cells) < width or (sheet.delimiter == BLANKS and len(cells) > width):
            break
        if headers and sum(map(bool, cells)) < sum(map(bool, headers[0])):
            break
        headers.append(cells)
    return headers


def _runs_one_way(cells: list[str], allow_ties: bool) -> bool:
    cells = [cell for cell in cells if kind_of(cell) == "number"]
    decimal = "," if any("," in cell for cell in cells) else "."
    try:
        steps = np.diff(present(to_numbers(cells, str, decimal, semicolons=False)))
    except InputError:
        return False
    if allow_ties:
        steps = steps[steps != 0]
    return len(steps) > 3 and bool((steps > 0).all() or (steps < 0).all())
