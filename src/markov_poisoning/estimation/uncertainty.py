"""Long-run covariances, and the intervals and region for the chain that a covariance gives."""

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

# Long-run covariances by overlapping block means, which is Bartlett's kernel by other means.
#
# The noise of an average is kept as a matrix E with a row for each block, such that EᵀE is its
# covariance. Averages over the same times add row by row; independent ones are stacked.

_PARTS = 4  # a block is this many parts, and the next block starts one part later


@dataclass(frozen=True)
class Blocks:
    length: int
    part: int

    @classmethod
    def independent(cls, length: int) -> "Blocks":
        return cls(length, max(1, length // 1000))

    @classmethod
    def serial(cls, bounded: Array) -> "Blocks":
        """Blocks of 3·n^(1/3) steps, or longer where Andrews's (1991) AR(1) rule asks for it.

        `bounded` is the series on a scale without outliers, such as its ranks.
        """
        n = len(bounded)
        rho = min(abs(correlation(*neighbours(bounded))), 0.999)
        andrews = 1.1447 * (2 * rho / (1 - rho**2)) ** (2 / 3)
        block = min(max(3, andrews) * n ** (1 / 3), n / 5)
        return cls(n, max(1, round(block / _PARTS)))

    @property
    def _count(self) -> int:
        return -(-self.length // self.part)

    def noise_of_mean(self, values: Array) -> Array:
        """For the mean of `values`, (length, d), whose rows are NaN at missing times."""
        starts = np.arange(0, self.length, self.part)
        seen = ~np.isnan(values[:, 0])
        sums = np.add.reduceat(np.where(seen[:, None], values, 0), starts)
        return self._noise(sums, np.add.reduceat(seen.astype(float), starts))

    def noise_of_cdf(self, bins: Integers, missing: int) -> Array:
        """For the empirical cdf at each knot of the grid that `bins` come from."""
        flat = np.arange(self.length) // self.part * (missing + 1) + bins
        counts = np.bincount(flat, minlength=self._count * (missing + 1))
        below = counts.reshape(self._count, missing + 1)[:, :missing].cumsum(axis=1, dtype=float)
        return self._noise(below[:, :-1], below[:, -1])

    def _noise(self, sums: Array, counts: Array) -> Array:
        if not (total := counts.sum()):
            return sums
        centred = (sums - np.outer(counts, sums.sum(axis=0) / total)) / total
        around = np.concatenate([centred, centred[: _PARTS - 1]])
        blocks = sum(around[shift : shift + len(centred)] for shift in range(_PARTS))
        return blocks / np.sqrt(_PARTS * (1 - _PARTS / self._count))


def correlation(first: Array, second: Array) -> float:
    """Pearson's correlation, and zero where it is not defined."""
    if len(first) < 2:
        return 0.0
    first, second = first - first.mean(), second - second.mean()
    scale = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / scale) if scale > 0 else 0.0


def wilson_intervals(alpha: float, beta: float, covariance: Array) -> Intervals:
    """Wilson's interval for each parameter, as a proportion of the count that has its variance.

    Inside (0, 1) this is close to a Wald interval on the logit scale. Unlike that, it stays
    informative at an edge, as when every burst lasts one step.
    """
    of_rate = np.array([1 - alpha, beta - 1])  # logit r = log α − log β
    estimates = (alpha, beta, poisoned_share(alpha, beta))
    variances = (covariance[0, 0], covariance[1, 1], of_rate @ covariance @ of_rate)
    intervals = {}
    for name, share, variance in zip(PARAMETERS, estimates, variances, strict=True):
        ratio = NORMAL_QUANTILE**2 * float(variance) * share * (1 - share)  # z² over the count
        half = math.sqrt(ratio * share * (1 - share) + ratio**2 / 4)
        lower, upper = ((share + ratio / 2 + side * half) / (1 + ratio) for side in (-1, 1))
        intervals[name] = (max(0.0, lower), min(1.0, upper))
    return intervals


def wilson_distance(
    alpha: float, beta: float, covariance: Array
) -> Callable[[Array, Array], Array]:
    """In the score form, as Wilson's interval is: finite even if the estimate is at an edge."""
    centre, precision = np.array([alpha, beta]), np.linalg.pinv(covariance)

    def distance(alphas: Array, betas: Array) -> Array:
        theta = np.stack([alphas, betas], axis=-1)
        offset = (theta - centre) / np.sqrt(theta * (1 - theta) * centre * (1 - centre))
        return np.vecdot(offset @ precision, offset)

    return distance
