"""One row of the benchmark table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
HEADER = "| what | takes | beside | which takes | ours is |\n|---|--:|---|--:|---|"
ROUNDS = 3
Rounds = Sequence[float]
_BETTER_AND_WORSE = {"s": ("faster", "slower"), "MB": ("less", "more"), "fits": ("fewer", "more")}


@dataclass(frozen=True)
class Outcome:
    """Each amount is shown as the median of its rounds, and their range."""

    what: str
    ours: Rounds
    beside: str = ""
    other: Rounds = ()
    unit: str = "s"

    def __str__(self) -> str:
        cells = [self.what, self._shown(self.ours), self.beside, "", ""]
        if len(self.other):
            cells[3:] = self._shown(self.other), self._compared()
        return f"| {' | '.join(cells)} |"

    def _compared(self) -> str:
        """Return the ratio in words, as in "43 times faster (37–45)"."""
        ratios = np.divide(self.other, self.ours)
        better, worse = _BETTER_AND_WORSE[self.unit]
        rounds_disagree = ratios.min() <= 1 <= ratios.max()
        if rounds_disagree or round(np.median(ratios), 1) == round(1 / np.median(ratios), 1):
            return "about the same"
        if np.median(ratios) > 1:
            return _spread(ratios, f" times {better}", 2)
        return _spread(1 / ratios, f" times {worse}", 2)

    def _shown(self, amounts: Rounds) -> str:
        if self.unit == "s" and np.median(amounts) < 1:
            return _spread(np.multiply(1000, amounts), " ms", 3)
        return _spread(amounts, f" {self.unit}", 3)


def _spread(amounts: Rounds, unit: str, digits: int) -> str:
    low, median, high = (
        f"{each:,.0f}" if each >= 99.5 else f"{each:#.{digits}g}".rstrip(".")
        for each in np.quantile(amounts, [0, 0.5, 1])
    )
    return median + unit + f" ({low}–{high})" * (low != high)
