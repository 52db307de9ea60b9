"""Long-run covariances by overlapping block means, which is Bartlett's kernel by other means.

The noise of an average is kept as a matrix E with a row for each block, such that EᵀE is its
covariance. Averages over the same times add row by row; independent ones are stacked.
"""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Integers, neighbours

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
