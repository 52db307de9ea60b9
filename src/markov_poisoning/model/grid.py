"""Empirical cdfs on K knots, in O(n + K²): bin, count, cumulate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers, present

WEIGHTS = ("uniform", "quantile")
_FINE_BINS = 4096
_TIE = 1e-9  # in steps: a value this little above a knot is on it, whatever rounding did


def _equal_bins(values: Array, start: float, step: float, count: int) -> Integers:
    """`Grid.bins` for `count` equally spaced knots, by arithmetic."""
    position = values - start
    position *= 1 / step
    position += 1 - _TIE
    position.clip(0, count, out=position)
    return np.fmin(position, count + 1, out=position).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Grid:
    """K increasing knots. H gives equal mass to each pair of them."""

    knots: Array
    step: float | None = None  # known if the knots are equally spaced

    @classmethod
    def over(cls, series: Array, weight: str, size: int) -> "Grid":
        if weight == "quantile":
            return cls.at_quantiles(series, (np.arange(size) + 0.5) / size)
        low, high = np.fmin.reduce(series), np.fmax.reduce(series)
        step = float(high - low) / (size - 1)
        knots = low + step * np.arange(size)
        knots[-1] = high
        return cls(knots, step or None)

    @classmethod
    def at_quantiles(cls, series: Array, levels: Array) -> "Grid":
        ordered = np.sort(present(series))
        return cls(ordered[(levels * len(ordered)).astype(np.intp)])

    @property
    def missing(self) -> int:
        """The bin of a missing value, which is also the number of other bins."""
        return len(self.knots) + 1

    def bins(self, values: Array) -> Integers:
        """The index of the first knot at or above each value: K above all, K + 1 if missing."""
        if self.step is not None:
            return _equal_bins(values, self.knots[0], self.step, len(self.knots))
        # Most values share a fine bin with no knot, and a look-up is far quicker than a search.
        bins = self._bin_of_fine_bin[self._fine_bins(values)]
        unsure = np.flatnonzero(bins < 0)
        bins[unsure] = np.searchsorted(self.knots, values[unsure])
        return bins

    def ranks(self, values: Array) -> Array:
        """The bins with NaN at gaps: the series on a scale that has no outliers."""
        return np.where(np.isnan(values), np.nan, self.bins(values))

    def _fine_bins(self, values: Array) -> Integers:
        step = float(self.knots[-1] - self.knots[0]) / (_FINE_BINS - 1)
        return _equal_bins(values, self.knots[0], step or 1.0, _FINE_BINS)

    @cached_property
    def _bin_of_fine_bin(self) -> Integers:
        """−1 for a fine bin that holds a knot."""
        knots_within = np.bincount(self._fine_bins(self.knots), minlength=_FINE_BINS + 1)
        return np.append(np.where(knots_within, -1, knots_within.cumsum()), self.missing)

    def cdf(self, bins: Integers) -> Array:
        counts = np.bincount(bins, minlength=self.missing)[: self.missing].cumsum()
        return counts[:-1] / counts[-1]

    def joint_cdf(self, first: Integers, second: Integers) -> Array:
        width = self.missing + 1
        flat = first * width
        flat += second
        counts = np.bincount(flat, minlength=width**2).reshape(width, width)
        below = counts[:-1].cumsum(axis=1).cumsum(axis=0)[:, :-1]  # without the missing
        return below[:-1, :-1] * (1 / below[-1, -1])

    def series_cdfs(self, series: Array) -> tuple[Array, Array]:
        """The cdfs of one value and of two neighbours. Nothing is joined across a gap."""
        bins = self.bins(series)
        return self.cdf(bins), self.joint_cdf(bins[:-1], bins[1:])
