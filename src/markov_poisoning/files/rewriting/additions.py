"""This module describes the columns to add to a table, and writes repairs like their source."""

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
_MOST_DECIMALS = 15  # a float has hardly more digits
_CELLS_JUDGED = 2000  # the size of the sample that shows how a column is written
# This matches the end of a number: its last mark, the digits after that, and any exponent.
_ENDING = r"(?P<mark>[.,]?)(?P<digits>\d*)(?P<exponent>[eE][-+]?\d+)?\D*$"


@dataclass(frozen=True, eq=False)
class Addition:
    """An addition is the repairs and the flags of one `source` column.

    Each array has an entry for each of the table's rows.
    """

    source: Column
    names: tuple[str, str]  # the headings of the repairs and of the flags
    cells: Cells  # the source's cells, as they are written
    values: Array
    repaired: Array
    flags: Integers

    @property
    def is_changed(self) -> Flags:
        """Return whether each cell gives way to a repair, or to a gap as a code must."""
        return (self.repaired != self.values) & (self.flags != NOT_EVALUATED)

    def _style(self) -> tuple[str, str]:
        """Return the source's decimal mark, and a format that gives as many digits as it has."""
        seen = np.flatnonzero(~np.isnan(self.values))
        seen = seen[:: 1 + len(seen) // _CELLS_JUDGED]
        values, endings = self.values[seen], pc.extract_regex(self.cells.take(seen), _ENDING)
        marks, digits, exponents = (
            np.array(endings.field(name).to_pylist(), dtype=str)
            for name in ("mark", "digits", "exponent")
        )
        lengths = np.char.str_len(digits)
        # After a thousands mark, the last three digits are those of a whole number.
        is_grouped = (lengths == 3) & (values % 1 == 0) & (np.abs(values) >= 1000)
        is_fraction = (marks != "") & ~is_grouped
        decimals = min(lengths[is_fraction].max(initial=0), _MOST_DECIMALS)
        is_scientific = (exponents != "").sum() > len(seen) / 2
        mark = "," if "," in marks[is_fraction] else "."
        return mark, f"z.{decimals}{'e' if is_scientific else 'f'}"

    def rounded(self) -> Array:
        """Return the repaired values, with each repair rounded to the source's decimals."""
        rounded, form = self.repaired.copy(), self._style()[1]
        rounded[self.is_changed] = [float(format(x, form)) for x in rounded[self.is_changed]]
        return rounded

    def written(self) -> Cells:
        """Return the source's own cells, with the repairs written among them in their style."""
        mark, form = self._style()
        is_changed, suffix = self.is_changed, self.source.suffix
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
    """Return the cells to add to each line of the header: the names, and below them the units."""
    if not layout.header_lines:
        return {}
    cells = {line: ["", ""] * len(additions) for line in layout.header_lines}
    line_of_names = layout.header_lines[0]
    cells[line_of_names] = [name for each in additions for name in each.names]
    if line_of_names + 1 in cells:
        cells[line_of_names + 1] = [unit for each in additions for unit in (each.source.unit, "")]
    return cells
