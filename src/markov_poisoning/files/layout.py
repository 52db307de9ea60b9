"""A sheet's columns: what they are called, what they hold, and which one a name means."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from re import Pattern

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.headers import first_data_row, header_rows
from markov_poisoning.files.numerals import is_comment, kind_of
from markov_poisoning.files.sheet import Sheet

_ROWS_JUDGED, _SAMPLE, _MOST_CELLS_JUDGED = 1200, 300, 100_000


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    unit: str
    aliases: list[str]  # from all the rows of the header
    kind: str  # of most of its cells
    sample: list[str]

    def __str__(self) -> str:
        return f"{self.index + 1}" + (f" ({self.name})" if self.name else "")

    def mostly(self, pattern: Pattern[str]) -> bool:
        return sum(bool(pattern.fullmatch(cell)) for cell in self.sample) > 0.7 * len(self.sample)


@dataclass(frozen=True)
class Layout:
    first_line: int
    columns: list[Column]

    def called(self, wanted: str) -> list[Column]:
        """By its name, or else by that in another case, by another header row, or by number."""

        def folded(name: str) -> str:
            return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

        return (
            [column for column in self.columns if wanted == column.name]
            or [column for column in self.columns if folded(wanted) == folded(column.name)]
            or [column for column in self.columns if wanted.strip() == str(column.index + 1)]
            or [column for column in self.columns if folded(wanted) in map(folded, column.aliases)]
        )

    def one_called(self, wanted: str, option: str) -> Column:
        if not (found := self.called(wanted)):
            names = [column.name for column in self.columns if column.name]
            near = suggest(wanted, names) if names else ""
            guess = f"{near} " if near.endswith("?") else ""
            raise InputError(
                f"has no column {wanted!r}. {guess}Its columns are {listed(self.columns)}; pass "
                f"one to {option}."
            )
        return only_one(found, option)


def only_one(columns: list[Column], option: str) -> Column:
    if len(columns) > 1:
        raise InputError(
            f"has several columns that could be meant: {listed(columns)}. Choose one with "
            f"{option}, by name or number."
        )
    return columns[0]


def listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:20])) + ", …" * (len(columns) > 20)


def find_layout(sheet: Sheet, missing_words: tuple[str, ...]) -> Layout:
    top = [
        (line, ["NA" if cell in missing_words else cell for cell in cells])
        for line, cells in islice(sheet.rows(), _ROWS_JUDGED)
    ]
    rows = [row for row in top if any(row[1])]
    uncommented = [cells for _, cells in rows if not is_comment(cells[0])]
    lower = uncommented[len(uncommented) // 2 :]  # where titles and headers are over
    if not lower or (len(rows) == 1 and "number" not in map(kind_of, lower[0])):
        raise InputError("has no values. Check that it is the right file.")
    width = sorted(map(len, lower))[len(lower) * 4 // 5]  # rows may be short; a few may be wrong
    lower = lower[: min(max(_MOST_CELLS_JUDGED // width, 20), _SAMPLE)]
    samples = [[cells[i] for cells in lower if i < len(cells)] for i in range(width)]
    kinds = [_usual_kind(sample) for sample in samples]

    if sheet.header is not None:
        first_line, headers = 1, [sheet.header]
    else:
        start = first_data_row([cells for _, cells in rows], kinds)
        first_line, headers = rows[start][0], header_rows(rows[:start], kinds, sheet.delimiter)
        while width == 1 and (first_line - 1, [""]) in top:
            first_line -= 1  # the series opens with missing values

    columns = []
    for index, (kind, sample) in enumerate(zip(kinds, samples, strict=True)):
        cells = [header[index] if index < len(header) else "" for header in headers]
        name, unit, *_ = [*cells, "", ""]
        unit = "" if kind_of(unit) == "missing" else unit.strip("()[]")
        if any(cells) or kind != "missing":
            columns.append(Column(index, name, unit, list(filter(None, cells)), kind, sample))
    if not columns:
        raise InputError("has only missing values. Check that it is the right file.")
    return Layout(first_line, columns)


def _usual_kind(cells: list[str]) -> str:
    counts = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"
