"""This module estimates long-run covariances, and turns a covariance into confidence sets.

Long-run covariances come from the means of overlapping blocks, which amounts to Bartlett's kernel.
The *noise* of an average is a matrix E with a row for each block, such that EᵀE is the average's
covariance. The noises of averages over the same times are added row by row, and those of
independent averages are stacked.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Integers, neighbours
from markov_poisoning.model.chain import poisoned_share

Intervals = dict[str, tuple[float, float]]
PARAMETERS = ("alpha", "beta", "rate")
LEVEL = 0.95
NORMAL_QUANTILE = 1.959963984540054  # two-sided, at LEVEL
REGION_QUANTILE = 5.991464547107979  # of χ² with two degrees of freedom, at LEVEL

_PARTS = 4  # a block is this many parts, and the next block starts one part later
_INDEPENDENT_PARTS = 1000  # independent values are summed into about so many parts, to save work
# A block of a series has c·n^(1/3) steps. Andrews's (1991) rule for Bartlett's kernel gives c from
# the correlation of neighbours. That misses dependence at longer lags, so c has a floor.
_ANDREWS_CONSTANT = 1.1447
_LEAST_BLOCK_FACTOR = 3
_MOST_CORRELATION = 0.999  # Andrews's rule is infinite at a correlation of 1
_FEWEST_BLOCKS = 5  # the series must hold so many blocks end to end, to show their variance


@dataclass(frozen=True)
class Blocks:
    """A division of `length` times into parts of `part` steps, which make overlapping blocks."""

    length: int
    part: int

    @classmethod
    def independent(cls, length: int) -> "Blocks":
        """Return short blocks, for observations that are independent."""
        return cls(length, max(1, length // _INDEPENDENT_PARTS))

    @classmethod
    def serial(cls, bounded: Array) -> "Blocks":
        """Return blocks of 3·n^(1/3) steps, or longer where Andrews's AR(1) rule asks for it.

        `bounded` is the series on a scale without outliers, such as its ranks.
        """
        n = len(bounded)
        rho = min(abs(correlation(*neighbours(bounded))), _MOST_CORRELATION)
        andrews_factor = _ANDREWS_CONSTANT * (2 * rho / (1 - rho**2)) ** (2 / 3)
        factor = max(_LEAST_BLOCK_FACTOR, andrews_factor)
        block = min(factor * n ** (1 / 3), n / _FEWEST_BLOCKS)
        return cls(n, max(1, round(block / _PARTS)))

    @property
    def size(self) -> int:
        """Return the number of steps in a block."""
        return _PARTS * self.part

    @property
    def _count(self) -> int:
        """Return the number of parts, of which the last may be short."""
        return math.ceil(self.length / self.part)

    def noise_of_mean(self, values: Array) -> Array:
        """Return the noise of the mean of `values`, (length, d), whose rows are NaN at gaps."""
        starts = np.arange(0, self.length, self.part)
        seen = ~np.isnan(values[:, 0])
        sums = np.add.reduceat(np.where(seen[:, None], values, 0), starts)
        return self._noise(sums, np.add.reduceat(seen.astype(float), starts))

    def noise_of_cdf(self, bins: Integers, missing: int) -> Array:
        """Return the noise of the empirical cdf at each knot of the grid that gave the `bins`."""
        width = missing + 1
        part_of_time = np.arange(self.length) // self.part
        counts = np.bincount(part_of_time * width + bins, minlength=self._count * width)
        counts = counts.reshape(self._count, width)  # a row for each part, a column for each bin
        below = counts[:, :missing].cumsum(axis=1, dtype=float)
        return self._noise(below[:, :-1], below[:, -1])

    def _noise(self, sums: Array, counts: Array) -> Array:
        """Return the noise of a mean, from the sum and the number of the values in each part."""
        total = counts.sum()
        if not total:
            return sums
        mean = sums.sum(axis=0) / total
        centred = (sums - np.outer(counts, mean)) / total
        circular = np.concatenate([centred, centred[: _PARTS - 1]])
        blocks = sum(circular[shift : shift + len(centred)] for shift in range(_PARTS))
        # Each part is in _PARTS blocks, and centring takes away one block's share of the variance.
        return blocks / np.sqrt(_PARTS * (1 - _PARTS / self._count))


def correlation(first: Array, second: Array) -> float:
    """Return Pearson's correlation, or zero where it is not defined."""
    if len(first) < 2:
        return 0.0
    first, second = first - first.mean(), second - second.mean()
    scale = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / scale) if scale > 0 else 0.0


def wilson_intervals(alpha: float, beta: float, covariance: Array) -> Intervals:
    """Return Wilson's intervals for α, β and r, from the `covariance` of logit α and logit β.

    Each parameter is treated as a proportion of the number of trials that would give its variance.
    Inside (0, 1) the result is close to a Wald interval on the logit scale. Unlike that, it stays
    informative at an edge, as when every burst lasts one step.
    """
    of_rate = np.array([1 - alpha, beta - 1])  # the gradient of logit r = log α − log β
    estimates = (alpha, beta, poisoned_share(alpha, beta))
    variances = (covariance[0, 0], covariance[1, 1], of_rate @ covariance @ of_rate)
    intervals = {}
    for name, share, variance in zip(PARAMETERS, estimates, variances, strict=True):
        ratio = NORMAL_QUANTILE**2 * float(variance) * share * (1 - share)  # z² over the trials
        centre = share + ratio / 2
        half_width = math.sqrt(ratio * share * (1 - share) + ratio**2 / 4)
        lower = (centre - half_width) / (1 + ratio)
        upper = (centre + half_width) / (1 + ratio)
        intervals[name] = (max(0.0, lower), min(1.0, upper))
    return intervals


def wilson_distance(
    alpha: float, beta: float, covariance: Array
) -> Callable[[Array, Array], Array]:
    """Return the squared distance of (α, β) from the estimate, as a function of both.

    The `covariance` is that of the logits. The distance has the score form, as Wilson's interval
    has, so it is finite even if the estimate is at an edge.
    """
    centre, precision = np.array([alpha, beta]), np.linalg.pinv(covariance)

    def distance(alphas: Array, betas: Array) -> Array:
        theta = np.stack([alphas, betas], axis=-1)
        offset = (theta - centre) / np.sqrt(theta * (1 - theta) * centre * (1 - centre))
        return np.vecdot(offset @ precision, offset)

    return distance
