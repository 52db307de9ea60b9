"""A sheet's columns: what they are called, what they hold, and which one a name means."""

import unicodedata
from dataclasses import dataclass
from re import Pattern

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.formats.sheet import Row


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    unit: str
    aliases: list[str]  # from all the rows of the header
    kind: str  # of most of its cells
    sample: list[str]
    suffix: str = ""  # a unit that each of its cells ends in

    def __str__(self) -> str:
        return f"{self.index + 1}" + (f" ({' '.join(self.name.split())})" if self.name else "")

    def mostly(self, pattern: Pattern[str]) -> bool:
        return sum(bool(pattern.fullmatch(cell)) for cell in self.sample) > 0.7 * len(self.sample)


@dataclass(frozen=True)
class Layout:
    first_line: int
    columns: list[Column]
    above: list[Row]
    header_lines: tuple[int, ...] = ()  # that of the names comes first
    record_type: str | None = None
    names_in_doubt: bool = False
    rivals: tuple[int, ...] = ()  # the lines at which other tables start, above this one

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
                f"one to {option}. If those are wrong, give --header or --separator."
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
