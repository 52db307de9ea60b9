"""The columns to add, with repairs written as their neighbours are."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.layout.columns import Column, Layout

GOOD, NOT_EVALUATED, SUSPECT, BAD, MISSING = 1, 2, 3, 4, 9  # QARTOD's flags
MEANINGS = {
    GOOD: "good",
    NOT_EVALUATED: "not_evaluated",
    SUSPECT: "suspect",
    BAD: "bad",
    MISSING: "missing",
}
_MOST_DECIMALS = 15


@dataclass(frozen=True, eq=False)
class Addition:
    """Two columns beside a `source`. Each array has an entry for each of the table's lines."""

    source: Column
    names: tuple[str, str]  # of the repairs and of the flags
    cells: Cells  # the source's, as they are written
    values: Array
    repaired: Array
    flags: Integers

    @property
    def is_changed(self) -> Flags:
        """Where a cell gives way to a repair, or to nothing, as a code such as -999 must."""
        return (self.repaired != self.values) & (self.flags != NOT_EVALUATED)

    def _style(self) -> tuple[str, str]:
        """The decimal mark, and the format that gives a repair as many digits as the source has."""
        seen = np.flatnonzero(~np.isnan(self.values))
        seen = seen[:: 1 + len(seen) // 2000]
        parts = pc.extract_regex(
            self.cells.take(seen), r"(?P<mark>[.,]?)(?P<end>\d*)(?P<e>[eE][-+]?\d+)?\D*$"
        )
        marks, ends, exponents = (np.array(parts.field(k).to_pylist(), dtype=str) for k in range(3))
        # After a thousands mark, the last digits are those of a whole number.
        is_fraction = (marks != "") & (
            (np.char.str_len(ends) != 3)
            | (self.values[seen] % 1 != 0)
            | (np.abs(self.values[seen]) < 1000)
        )
        decimals = min(np.char.str_len(ends[is_fraction]).max(initial=0), _MOST_DECIMALS)
        is_scientific = (exponents != "").sum() > len(seen) / 2
        mark = "," if "," in marks[is_fraction] else "."
        return mark, f"z.{decimals}{'e' if is_scientific else 'f'}"

    def rounded(self) -> Array:
        rounded, form = self.repaired.copy(), self._style()[1]
        rounded[self.is_changed] = [float(format(x, form)) for x in rounded[self.is_changed]]
        return rounded

    def written(self) -> Cells:
        """The source's own cells, but for the repairs."""
        (mark, form), is_changed, suffix = self._style(), self.is_changed, self.source.suffix
        if suffix and pc.any(pc.ends_with(self.cells, f" {suffix}")).as_py():
            suffix = f" {suffix}"
        repairs = [
            "" if math.isnan(repair) else format(repair, form).replace(".", mark) + suffix
            for repair in self.repaired[is_changed].tolist()
        ]
        return pc.replace_with_mask(
            self.cells, pa.array(is_changed), pa.array(repairs, pa.string())
        )


def headings(layout: Layout, additions: list[Addition]) -> dict[int, list[str]]:
    """The cells to add to each line of the header: names, and below them units."""
    cells = {line: ["", ""] * len(additions) for line in layout.header_lines}
    for names in layout.header_lines[:1]:
        cells[names] = [name for each in additions for name in each.names]
        if names + 1 in cells:
            cells[names + 1] = [unit for each in additions for unit in (each.source.unit, "")]
    return cells
