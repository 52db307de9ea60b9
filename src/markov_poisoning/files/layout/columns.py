"""A sheet's columns: what they are called, what they hold, and which one a name means."""

import re
import unicodedata
from dataclasses import dataclass
from re import Pattern

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.cells.codes import Codes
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

    def is_named_in(self, text: str) -> bool:
        """By its number or its name, but not as in "missing value" if it is called value."""
        if re.search(rf"\bcol(umn)?[ _]?{self.index + 1}\b", text, re.IGNORECASE):
            return True
        is_telling = self.kind == "number" and self.name.lower() not in ("", "value", "data")
        return is_telling and bool(re.search(rf"(?<!\w){re.escape(self.name)}(?!\w)", text))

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
    declared: tuple[tuple[str, Codes], ...] = ()  # the lines above that declare missing codes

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

    def codes_for(self, column: Column) -> list[Codes]:
        """Those that are declared for it, or for no column in particular."""
        found = []
        for text, codes in self.declared:
            if column.is_named_in(text) or not any(c.is_named_in(text) for c in self.columns):
                found.append(codes)
        return found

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
