"""This module describes a sheet's columns, and finds the one that a user's name means."""

import re
import unicodedata
from dataclasses import dataclass
from re import Pattern

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.formats.sheet import Row
from markov_poisoning.files.request import Request

_MOSTLY = 0.7  # a column is of one form if more than this share of its sample is
_MOST_LISTED = 20  # the most columns that a message lists


@dataclass(frozen=True, eq=False)
class Column:
    """A column has its place from 0, its names, and a sample of its cells."""

    index: int
    name: str
    unit: str
    aliases: list[str]  # its cells in all the rows of the header
    kind: str  # what most of its cells hold, as `kind_of` gives it
    sample: list[str]
    suffix: str = ""  # a unit that each of its cells ends in

    def __str__(self) -> str:
        number, name = self.index + 1, " ".join(self.name.split())
        return f"{number} ({name})" if self.name else str(number)

    def is_named_in(self, text: str) -> bool:
        """Return whether `text` mentions this column by its number or its name.

        The names "value" and "data" do not count, since they occur in phrases such as "missing
        value".
        """
        if re.search(rf"\bcol(umn)?[ _]?{self.index + 1}\b", text, re.IGNORECASE):
            return True
        is_telling = self.kind == "number" and self.name.lower() not in ("", "value", "data")
        return is_telling and bool(re.search(rf"(?<!\w){re.escape(self.name)}(?!\w)", text))

    def mostly(self, pattern: Pattern[str]) -> bool:
        """Return whether most of the sampled cells match `pattern`."""
        matching = sum(bool(pattern.fullmatch(cell)) for cell in self.sample)
        return matching > _MOSTLY * len(self.sample)


@dataclass(frozen=True)
class Layout:
    """A layout says where a sheet's data start, what its columns are, and what lies above."""

    first_line: int
    columns: list[Column]
    above: list[Row]
    header_lines: tuple[int, ...] = ()  # that of the names comes first
    record_type: str | None = None  # the first cell of the rows of data, among other records
    names_in_doubt: bool = False  # whether the header consists of numbers, and so could be data
    rivals: tuple[int, ...] = ()  # the lines at which other tables start, above this one
    declared: tuple[tuple[str, Codes], ...] = ()  # the lines above that declare missing codes

    def called(self, wanted: str) -> list[Column]:
        """Return the columns that `wanted` may mean.

        It is tried in turn as an exact name, a name in another case, a number from 1, and a cell in
        another row of the header.
        """

        def folded(name: str) -> str:
            return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

        return (
            [column for column in self.columns if wanted == column.name]
            or [column for column in self.columns if folded(wanted) == folded(column.name)]
            or [column for column in self.columns if wanted.strip() == str(column.index + 1)]
            or [column for column in self.columns if folded(wanted) in map(folded, column.aliases)]
        )

    def codes_for(self, column: Column) -> list[Codes]:
        """Return the codes that are declared for this column, or for no column in particular."""
        found = []
        for text, codes in self.declared:
            if column.is_named_in(text) or not any(c.is_named_in(text) for c in self.columns):
                found.append(codes)
        return found

    def one_called(self, wanted: str, option: str) -> Column:
        """Return the one column that `wanted` means. A refusal advises the given `option`."""
        if not (found := self.called(wanted)):
            names = [column.name for column in self.columns if column.name]
            near = suggest(wanted, names) if names else ""
            guess = f"{near} " if near.endswith("?") else ""
            raise InputError(
                f"has no column {wanted!r}. {guess}Its columns are {listed(self.columns)}; pass "
                f"one to {option}. If those are wrong, give --header or --separator."
            )
        return only_one(found, option)

    def conditions(self, request: Request) -> dict[Column, str]:
        """Return the value that --where demands of each column."""
        return {
            self.one_called(name, "--where"): value
            for name, value in request.where.items()
            if self.called(name) or not request.borrowed
        }


def only_one(columns: list[Column], option: str) -> Column:
    """Return the only one of `columns`, or ask the user to choose with `option`."""
    if len(columns) > 1:
        raise InputError(
            f"has several columns that could be meant: {listed(columns)}. Choose one with "
            f"{option}, by name or number."
        )
    return columns[0]


def listed(columns: list[Column]) -> str:
    """Return the numbers and names of the first columns, for a message."""
    more = ", …" if len(columns) > _MOST_LISTED else ""
    return ", ".join(map(str, columns[:_MOST_LISTED])) + more
