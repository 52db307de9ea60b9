"""Where the data are: runs of rows that hold numbers, and agree in what each column holds."""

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

TYPED = ("number", "quantity", "date")
_SAMPLE, _MOST_CELLS_JUDGED = 300, 100_000
_MOST_IN_A_TITLE = 2  # lone numbers above a column's name, such as a year
_MOST_SETTINGS = 30
REACH = 3  # ranges beyond a column's values, within which a number is like them
_SPOILT_NUMBER = re.compile(
    r"(\D* )?[-<>~]?\d+[.,]\d+\W*|[<>] ?\w+|(?i:n\.?d\.?|bdl|bql|lo[dq]|trace|err(or)?)"
)


@dataclass(frozen=True, eq=False)
class Block:
    rows: list[Row]  # the top of the sheet, without its empty rows
    members: list[int]  # the positions there of this block's rows
    earliest: int = 0  # position of its data, where the user has given the header

    @cached_property
    def _lower(self) -> list[list[str]]:
        """Its lower half, where titles and headers are over."""
        return [self.rows[k][1] for k in self.members[len(self.members) // 2 :]]

    @cached_property
    def record_type(self) -> str | None:
        """The first cell of its rows, where that tells them from records of another width."""
        first = Counter(cells[0] for cells in self._lower).most_common(1)[0][0]
        widths = {len(cells) for cells in self._lower if cells[0] == first}
        others = {len(cells) for cells in self._lower if cells[0] != first}
        is_telling = len(widths) == 1 and min(widths) > 2 and not widths & others
        return first if is_telling and first and kind_of(first) != "date" else None

    @cached_property
    def samples(self) -> list[list[str]]:
        """Of each column. Rows may be short, and a few may be too long."""
        rows = [cells for cells in self._lower if self.record_type in (None, cells[0])]
        width = sorted(map(len, rows))[len(rows) * 4 // 5]
        rows = rows[: min(max(_MOST_CELLS_JUDGED // width, 20), _SAMPLE)]
        return [[cells[i] for cells in rows if i < len(cells)] for i in range(width)]

    @cached_property
    def kinds(self) -> list[str]:
        return [usual(map(kind_of, sample)) for sample in self.samples]

    @cached_property
    def start(self) -> int:
        """The position of its first row of data."""
        rows = [cells for _, cells in self.rows]
        start = self.members[0]
        while start > self.earliest and not set(map(kind_of, rows[start - 1])) - {"missing"}:
            start -= 1
        start = next(
            (k for k in range(start, self.members[-1]) if self.holds(rows[k])), self.members[-1]
        )
        is_a_word = rows[start][-1] in LOGGERS_WORDS and "number" not in map(kind_of, rows[start])
        if is_a_word and (start == 0 or len(self.kinds) == rows.count(rows[start]) == 1):
            return start + 1  # a column may be called Ice, and a setting may be M
        # Spoilt first rows must not pass for more of the header, and vanish without a word.
        while start > max(self.earliest, 1) and len(rows[start - 2]) == len(rows[start - 1]) >= len(
            self.kinds
        ):
            if not self._is_spoilt(rows[start - 1]) or is_comment(rows[start - 2][0]):
                break
            start -= 1
        return start

    def has_blank_below(self, line: int) -> bool:
        """Whether more empty lines follow it than lie between the rows of data."""
        lines = [number for number, _ in self.rows]
        spacing = min((b - a for a, b in pairwise(lines[self.start :])), default=1)
        return lines[lines.index(line) + 1] - line > spacing

    def _is_spoilt(self, cells: list[str]) -> bool:
        numeric = (k for k, kind in enumerate(self.kinds) if kind == "number")
        texts = [(k, cells[k]) for k in numeric if kind_of(cells[k]) == "text"]
        is_a_unit = any(cell.startswith(("(", "[")) for _, cell in texts)
        recurs = (
            len(texts) == 1
            and not is_a_unit
            and (
                sum(row[texts[0][0] : texts[0][0] + 1] == [texts[0][1]] for _, row in self.rows[1:])
                > 1
            )
        )
        is_numberlike = any(_SPOILT_NUMBER.fullmatch(cell) for _, cell in texts)
        return (recurs or is_numberlike) and not is_comment(cells[0])

    def holds(self, cells: list[str]) -> bool:
        """Whether a row is one of its data. It may have gaps and spoilt cells, but has its time."""
        typed = [k for k, kind in enumerate(self.kinds) if kind in TYPED]
        if not typed or typed[-1] >= len(cells) or is_comment(cells[0]):
            return False
        found = {k: kind_of(cells[k]) for k in typed}
        unusual = [k for k in typed if found[k] not in (self.kinds[k], "number", "missing")]
        odd = {cells[k] for k in unusual if not self._is_marked(cells, k)}
        dates = [found[k] for k in typed if self.kinds[k] == "date"]
        if dates:
            return dates[0] == "date" and (found[typed[0]] == "date" or 2 * len(odd) <= len(typed))
        return not odd or (
            cells[typed[0]] not in odd
            and found[typed[0]] != "missing"
            and 2 * len(odd) <= len(typed)
        )

    def _is_marked(self, cells: list[str], column: int) -> bool:
        """Whether a number has a letter that others below have too, unlike the name "2 m"."""
        mark = unit_in(cells[column])
        others = (self.rows[k][1] for k in self.members if self.rows[k][1] != cells)
        return bool(mark) and any(
            unit_in("".join(row[column : column + 1])) == mark for row in others
        )

    def is_like(self, cell: str, column: int) -> bool:
        """Whether a number lies about where that column's do."""
        value, *others = floats([cell, *self.samples[column]]) or [0]
        if not others:
            return True
        reach = REACH * (max(others) - min(others))
        return min(others) - reach <= value <= max(others) + reach


def floats(cells: list[str]) -> list[float]:
    """The numbers among them."""
    found = []
    for cell in cells:
        with suppress(ValueError):
            found.append(float(bare(cell.removesuffix(unit_in(cell))).replace(",", ".")))
    return [each for each in found if each == each]


def find_blocks(rows: list[Row]) -> list[Block]:
    """Rows of words part them, unless those are a note, a spoilt value, or a header repeated."""
    labelled = ((k, _label(cells)) for k, (_, cells) in enumerate(rows))
    blocks: list[Block] = []
    between: list[list[str]] = []
    seen: list[list[str]] = []
    for label, group in groupby((each for each in labelled if each[1]), lambda each: each[1]):
        members = [k for k, _ in group]
        if label == "words":
            between = [rows[k][1] for k in members]
            continue
        block, new = Block(rows, members), [cells for cells in between if cells not in seen]
        if blocks and not _are_parted(blocks[-1], new, block):
            blocks[-1] = Block(rows, blocks[-1].members + members)
        else:
            blocks.append(block)
            seen = between + [[cells[0].lstrip("#/% "), *cells[1:]] for cells in between]
    return blocks


def _label(cells: list[str]) -> str:
    if is_comment(cells[0]):
        return "words"
    if any(kind_of(cell) in TYPED for cell in cells[:100]):
        return "numbers"
    return "words" * ("text" in map(kind_of, cells[:100]))


def _are_parted(earlier: Block, words: list[list[str]], later: Block) -> bool:
    filled = [k for k, kind in enumerate(later.kinds) if kind != "missing"]
    if len(filled) > 1 or not filled:
        return any(are_names(cells, len(filled)) for cells in words)
    cells = [cell for k in earlier.members for cell in earlier.rows[k][1] if cell]
    is_unlike = len(cells) <= _MOST_IN_A_TITLE and not all(
        later.is_like(c, filled[0]) for c in cells
    )
    # A logger may list its settings, one to a line, with the time at which it started.
    are_settings = len(cells) <= _MOST_SETTINGS and "date" in map(kind_of, cells)
    is_title = is_unlike or (are_settings and later.kinds[filled[0]] != "date")
    return bool(words) and (is_title or any(are_names(each, 2) for each in words))


def are_names(cells: list[str], width: int) -> bool:
    """Whether a row could be the header of a new table, of about that width."""
    kinds = {cell: kind_of(cell) for cell in cells if cell}
    words = sum(kind == "text" for kind in kinds.values())
    return words == len(kinds) >= max(2, width / 2) and not is_comment(cells[0])
