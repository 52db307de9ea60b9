"""This module finds the blocks of data in a sheet.

A block is a run of rows that hold numbers or dates, and agree in what each column holds. A cell is
called spoilt if it has text, such as "<0.5", where its column has numbers.
"""

import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

from markov_poisoning.files.cells.kinds import (
    LOGGERS_WORDS,
    bare,
    is_comment,
    kind_of,
    unit_in,
    usual,
)
from markov_poisoning.files.formats.sheet import Row

TYPED = ("number", "quantity", "date")  # the kinds of cell that make a row one of data
REACH = 3  # a number is like a column's if it lies within so many of their ranges beyond them

# A block's sample has this many rows, or fewer if the table is very wide.
_SAMPLE, _LEAST_SAMPLE, _MOST_CELLS_JUDGED = 300, 20, 100_000
_COLUMNS_JUDGED = 100  # the cells at the left of a row that show whether it has numbers
_MOST_IN_A_TITLE = 2  # the most lone numbers, such as a year, above a single column's name
_MOST_SETTINGS = 30  # the most cells in a logger's list of settings above a single column
_SPOILT_NUMBER = re.compile(
    r"(\D* )?[-<>~]?\d+[.,]\d+\W*"  # approx. 1.5
    r"|[<>] ?\w+"  # <5
    r"|(?i:n\.?d\.?|bdl|bql|lo[dq]|trace|err(or)?)"  # a laboratory's words
)


@dataclass(frozen=True, eq=False)
class Block:
    """A block is one table's rows of data, among the rows at the top of a sheet."""

    rows: list[Row]  # the top of the sheet, without its empty rows
    members: list[int]  # the positions there of this block's rows
    earliest: int = 0  # its data start no earlier, since the user has given the header

    @cached_property
    def _lower(self) -> list[list[str]]:
        """Return the lower half of its rows, where titles and headers are over."""
        return [self.rows[k][1] for k in self.members[len(self.members) // 2 :]]

    @cached_property
    def record_type(self) -> str | None:
        """Return its rows' first cell, if that tells them from records of another width."""
        first = Counter(cells[0] for cells in self._lower).most_common(1)[0][0]
        widths = {len(cells) for cells in self._lower if cells[0] == first}
        others = {len(cells) for cells in self._lower if cells[0] != first}
        is_telling = len(widths) == 1 and min(widths) > 2 and not widths & others
        return first if is_telling and first and kind_of(first) != "date" else None

    @cached_property
    def samples(self) -> list[list[str]]:
        """Return a sample of each column's cells."""
        rows = [cells for cells in self._lower if self.record_type in (None, cells[0])]
        # Many rows may be short, and a few may be too long, so the width is a high quantile.
        width = sorted(map(len, rows))[len(rows) * 4 // 5]
        affordable = max(_MOST_CELLS_JUDGED // width, _LEAST_SAMPLE)
        rows = rows[: min(affordable, _SAMPLE)]
        return [[cells[i] for cells in rows if i < len(cells)] for i in range(width)]

    @cached_property
    def kinds(self) -> list[str]:
        """Return the kind of cell that each column usually holds."""
        return [usual(map(kind_of, sample)) for sample in self.samples]

    @cached_property
    def start(self) -> int:
        """Return the position of its first row of data."""
        rows = [cells for _, cells in self.rows]
        start, last = self.members[0], self.members[-1]
        while start > self.earliest and _has_only_gaps(rows[start - 1]):
            start -= 1
        while start < last and not self.holds(rows[start]):
            start += 1

        # A logger's word for a gap can also be a name: a column may be Ice, and a setting M.
        first = rows[start]
        is_a_word = first[-1] in LOGGERS_WORDS and "number" not in map(kind_of, first)
        is_alone = len(self.kinds) == 1 and rows.count(first) == 1
        if is_a_word and (start == 0 or is_alone):
            return start + 1

        # Spoilt first rows must not pass for more of the header, and vanish without a word.
        while start > max(self.earliest, 1):
            upper, row = rows[start - 2], rows[start - 1]
            is_as_wide = len(upper) == len(row) and len(row) >= len(self.kinds)
            if not is_as_wide or not self._is_spoilt(row) or is_comment(upper[0]):
                break
            start -= 1
        return start

    def has_blank_below(self, line: int) -> bool:
        """Return whether more empty lines follow `line` than lie between the rows of data."""
        lines = [number for number, _ in self.rows]
        spacing = min((b - a for a, b in pairwise(lines[self.start :])), default=1)
        return lines[lines.index(line) + 1] - line > spacing

    def _is_spoilt(self, cells: list[str]) -> bool:
        """Return whether a row's text, in the columns of numbers, is bad data and not names."""
        if is_comment(cells[0]):
            return False
        numeric = (k for k, kind in enumerate(self.kinds) if kind == "number")
        texts = {k: cells[k] for k in numeric if kind_of(cells[k]) == "text"}
        if any(map(_SPOILT_NUMBER.fullmatch, texts.values())):
            return True
        if len(texts) != 1:
            return False
        # A single word is data if it recurs in its column, unless it is a unit in brackets.
        column, word = texts.popitem()
        count = sum(cell_at(row, column) == word for _, row in self.rows[1:])
        return count > 1 and not word.startswith(("(", "["))

    def holds(self, cells: list[str]) -> bool:
        """Return whether a row is data. It may have gaps and spoilt cells, but needs its time."""
        typed = [k for k, kind in enumerate(self.kinds) if kind in TYPED]
        if not typed or typed[-1] >= len(cells) or is_comment(cells[0]):
            return False
        found = {k: kind_of(cells[k]) for k in typed}
        unusual = [k for k in typed if found[k] not in (self.kinds[k], "number", "missing")]
        odd = {cells[k] for k in unusual if not self._is_marked(cells, k)}
        has_few_odd = len(odd) <= len(typed) / 2
        first = typed[0]
        if "date" in self.kinds:
            has_its_date = found[self.kinds.index("date")] == "date"
            return has_its_date and (found[first] == "date" or has_few_odd)
        starts_well = cells[first] not in odd and found[first] != "missing"
        return not odd or (starts_well and has_few_odd)

    def _is_marked(self, cells: list[str], column: int) -> bool:
        """Return whether a number has a letter that other rows have too, unlike the name "2 m"."""
        mark = unit_in(cells[column])
        others = (self.rows[k][1] for k in self.members if self.rows[k][1] != cells)
        return bool(mark) and any(unit_in(cell_at(row, column)) == mark for row in others)

    def is_like(self, cell: str, column: int) -> bool:
        """Return whether a cell's number lies about where those of a column do."""
        numbers = floats([cell, *self.samples[column]])
        if len(numbers) < 2:
            return True
        value, *others = numbers
        reach = REACH * (max(others) - min(others))
        return min(others) - reach <= value <= max(others) + reach


def cell_at(row: list[str], column: int) -> str:
    """Return a row's cell in a column, or "" if the row is too short to have one."""
    return row[column] if column < len(row) else ""


def _has_only_gaps(cells: list[str]) -> bool:
    return all(kind_of(cell) == "missing" for cell in cells)


def floats(cells: list[str]) -> list[float]:
    """Return the numbers among the cells, without their units."""
    found = []
    for cell in cells:
        with suppress(ValueError):
            found.append(float(bare(cell.removesuffix(unit_in(cell))).replace(",", ".")))
    return [each for each in found if not math.isnan(each)]


def find_blocks(rows: list[Row]) -> list[Block]:
    """Return the blocks among the rows.

    Rows of words part two blocks, unless they are a note, a spoilt value or a repeated header.
    """
    contents = {k: content for k, (_, cells) in enumerate(rows) if (content := _content(cells))}
    blocks: list[Block] = []
    words: list[list[str]] = []  # the latest run of rows of words
    header: list[list[str]] = []  # the rows of words above the latest block
    for content, run in groupby(contents, contents.__getitem__):
        members = list(run)
        if content == "words":
            words = [rows[k][1] for k in members]
            continue
        block = Block(rows, members)
        new_words = [cells for cells in words if cells not in header]
        if blocks and not _are_parted(blocks[-1], new_words, block):
            blocks[-1] = Block(rows, blocks[-1].members + members)
        else:
            blocks.append(block)
            uncommented = [[cells[0].lstrip("#/% "), *cells[1:]] for cells in words]
            header = words + uncommented
    return blocks


def _content(cells: list[str]) -> str:
    """Return "numbers" if a row has a number or a date, or else "words", or "" for only gaps."""
    if is_comment(cells[0]):
        return "words"
    judged = cells[:_COLUMNS_JUDGED]
    if any(kind_of(cell) in TYPED for cell in judged):
        return "numbers"
    return "words" if "text" in map(kind_of, judged) else ""


def _are_parted(earlier: Block, words: list[list[str]], later: Block) -> bool:
    """Return whether the rows of `words` between two blocks make the later one a new table."""
    filled = [k for k, kind in enumerate(later.kinds) if kind != "missing"]
    if len(filled) != 1:
        return any(are_names(cells, len(filled)) for cells in words)

    # A single column's name is like any note, so it counts only if what precedes it is no data.
    column = filled[0]
    cells = [cell for k in earlier.members for cell in earlier.rows[k][1] if cell]
    is_brief = len(cells) <= _MOST_IN_A_TITLE
    is_unlike = is_brief and not all(later.is_like(cell, column) for cell in cells)
    # A logger may list its settings, one to a line, with the time at which it started.
    are_settings = len(cells) <= _MOST_SETTINGS and "date" in map(kind_of, cells)
    is_title = is_unlike or (are_settings and later.kinds[column] != "date")
    return bool(words) and (is_title or any(are_names(each, 2) for each in words))


def are_names(cells: list[str], width: int) -> bool:
    """Return whether a row could be the header of a new table of about that `width`."""
    names = {cell for cell in cells if cell}
    are_enough = len(names) >= max(2, width / 2)
    are_words = all(kind_of(name) == "text" for name in names)
    return are_enough and are_words and not is_comment(cells[0])
