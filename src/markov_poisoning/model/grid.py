"""This module computes the empirical cdfs of the paper's equation (14) on a grid of K knots.

It puts each value in a bin, counts the bins and cumulates the counts, which costs O(n + K²).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers, present

WEIGHTS = ("uniform", "quantile")  # the choices of the paper's weight measure H
# Uneven knots are looked up through this many equal bins, so that most of the bins hold no knot.
# The number affects only the speed.
_FINE_BINS = 4096
# Rounding must not move a value off its knot, so one that is this many steps above counts as on it.
_TIE = 1e-9


def _equal_bins(values: Array, start: float, step: float, count: int) -> Integers:
    """Return `Grid.bins` for `count` equally spaced knots, by arithmetic and not by a search."""
    position = values - start
    position *= 1 / step
    position += 1 - _TIE
    position.clip(0, count, out=position)
    np.fmin(position, count + 1, out=position)  # this turns each NaN into the bin of the missing
    return position.astype(np.intp)


@dataclass(frozen=True, eq=False)
class Grid:
    """K increasing knots. The weight measure H gives equal mass to each pair of them."""

    knots: Array
    step: float | None = None  # known if the knots are equally spaced

    @classmethod
    def over(cls, series: Array, weight: str, size: int) -> "Grid":
        """Return `size` knots, at the series' quantiles or equally spaced over its range."""
        if weight == "quantile":
            return cls.at_quantiles(series, (np.arange(size) + 0.5) / size)
        low, high = np.fmin.reduce(series), np.fmax.reduce(series)
        step = float(high - low) / (size - 1)
        knots = low + step * np.arange(size)
        knots[-1] = high
        return cls(knots, step or None)

    @classmethod
    def at_quantiles(cls, series: Array, levels: Array) -> "Grid":
        """Return the grid whose knots are the series' quantiles at these `levels`."""
        ordered = np.sort(present(series))
        return cls(ordered[(levels * len(ordered)).astype(np.intp)])

    @property
    def missing(self) -> int:
        """Return K + 1, which is the bin of a missing value and also the number of other bins."""
        return len(self.knots) + 1

    def bins(self, values: Array) -> Integers:
        """Return the index of the first knot at or above each value.

        A value above all the knots gets K, and a missing one gets K + 1.
        """
        if self.step is not None:
            return _equal_bins(values, self.knots[0], self.step, len(self.knots))
        # Most values share a fine bin with no knot, and a look-up is far quicker than a search.
        bins = self._bin_of_fine_bin[self._fine_bins(values)]
        unsure = np.flatnonzero(bins < 0)
        bins[unsure] = np.searchsorted(self.knots, values[unsure])
        return bins

    def ranks(self, values: Array) -> Array:
        """Return the bins with NaN at gaps, which puts the values on a scale without outliers."""
        return np.where(np.isnan(values), np.nan, self.bins(values))

    def _fine_bins(self, values: Array) -> Integers:
        step = float(self.knots[-1] - self.knots[0]) / (_FINE_BINS - 1)
        return _equal_bins(values, self.knots[0], step or 1.0, _FINE_BINS)

    @cached_property
    def _bin_of_fine_bin(self) -> Integers:
        """Return the bin that each fine bin lies in, or −1 if a knot divides the fine bin."""
        knots_within = np.bincount(self._fine_bins(self.knots), minlength=_FINE_BINS + 1)
        bins = np.where(knots_within, -1, knots_within.cumsum())
        return np.append(bins, self.missing)

    def cdf(self, bins: Integers) -> Array:
        """Return the empirical cdf at each knot, from the values' bins. Gaps do not count."""
        counts = np.bincount(bins, minlength=self.missing)[: self.missing]
        below = counts.cumsum()
        return below[:-1] / below[-1]

    def joint_cdf(self, first: Integers, second: Integers) -> Array:
        """Return the empirical cdf of pairs on knots × knots. A pair with a gap does not count."""
        width = self.missing + 1
        flat = first * width
        flat += second
        counts = np.bincount(flat, minlength=width**2).reshape(width, width)
        below = counts[:-1].cumsum(axis=1).cumsum(axis=0)[:, :-1]  # without the missing
        return below[:-1, :-1] * (1 / below[-1, -1])

    def series_cdfs(self, series: Array) -> tuple[Array, Array]:
        """Return F and G, the cdfs of one value and of two neighbours. No pair spans a gap."""
        bins = self.bins(series)
        return self.cdf(bins), self.joint_cdf(bins[:-1], bins[1:])
