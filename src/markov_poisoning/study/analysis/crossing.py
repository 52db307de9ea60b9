"""Where a monotone curve meets a target, from noisy points on it.

The curve is a cubic smoothing spline, with Wahba's (1983) standard errors. It is as rough as the
points allow, so that the interval takes in any bend that they cannot rule out. The interval holds
the positions at which the target is not rejected, as Fieller's (1954) does for a line.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import NORMAL_QUANTILE

_ROUGHNESS = np.geomspace(1e-2, 1e6, 33)  # that is tried, over the variance of the heights
_PLAUSIBLE = 1.35  # a fall in log-likelihood: the end of a 90% interval for the roughness
_CLEAR = 4.0  # standard errors. Those of a few replicates with heavy tails are often too small
_POOLED = 1 / 16  # of the range: points this near have about the same variance


@dataclass(frozen=True, eq=False)
class Crossing:
    """The heights are measured from the target. The first and last positions bound the search."""

    positions: Array  # increasing
    heights: Array
    errors: Array
    replicates: Array

    @cached_property
    def _weights(self) -> Array:
        """From pooled variances: a point's own error rises and falls with its height's noise."""
        apart = np.abs(self.positions[:, None] - self.positions) / np.ptp(self.positions)
        pooling = self.replicates * np.exp(-apart / _POOLED)
        variances = pooling @ (self.errors**2 * self.replicates) / pooling.sum(axis=1)
        return self.replicates / np.maximum(
            variances, 1e-12 * np.abs(self.heights).max() ** 2 + 1e-100
        )

    @cached_property
    def _monotone(self) -> Array:
        """The best curve that only rises, or only falls."""
        curves = (
            isotonic_regression(self.heights, weights=self._weights, increasing=rises).x
            for rises in (True, False)
        )
        return min(curves, key=lambda curve: self._weights @ (curve - self.heights) ** 2)

    @property
    def is_monotone(self) -> bool:
        return bool((np.abs(self._monotone - self.heights) * self._weights**0.5).max() < _CLEAR)

    @property
    def is_clearly_missed(self) -> bool:
        """Whether every point lies far to the same side of the target."""
        scores = self.heights * self._weights**0.5
        return bool((scores > _CLEAR).all() or (scores < -_CLEAR).all())

    @property
    def side_missed(self) -> int:
        """1 if the curve stays above the target, −1 if below, and 0 if it may meet it."""
        heights, errors = self.curve(self._grid)
        misses = self.is_clearly_missed or (np.abs(heights) > NORMAL_QUANTILE * errors).all()
        return int(np.sign(heights[0])) if misses and heights[0] * heights[-1] > 0 else 0

    @property
    def _grid(self) -> Array:
        return np.linspace(self.positions[0], self.positions[-1], 20_001)

    def _basis(self, at: Array, roughness: float) -> Array:
        """The generalised covariances with each point, and then a line's two regressors."""
        x, y = (
            (each - self.positions[0]) / np.ptp(self.positions) for each in (at, self.positions)
        )
        return np.vstack([roughness * np.abs(x - y[:, None]) ** 3, np.ones(len(x)), x])

    def _system(self, roughness: float) -> Array:
        """Of universal kriging, which is the spline's."""
        left, size = self._basis(self.positions, roughness), len(self.positions)
        system = np.hstack([left, np.pad(left[size:].T, [(0, 2), (0, 0)])])
        return system + np.diag(np.append(1 / self._weights, [0, 0]))

    @cached_property
    def _roughness(self) -> float:
        """The largest that the restricted likelihood leaves plausible."""
        heights, tried = np.append(self.heights, [0, 0]), _ROUGHNESS * (self.heights.var() + 1e-100)
        systems = np.array([self._system(each) for each in tried])
        deviances = np.linalg.slogdet(systems)[1] + np.linalg.solve(systems, heights) @ heights
        return float(tried[deviances <= deviances.min() + 2 * _PLAUSIBLE].max())

    def curve(self, at: Array) -> tuple[Array, Array]:
        """Its heights, and their standard errors."""
        basis = self._basis(at, self._roughness)
        weights = np.linalg.solve(self._system(self._roughness), basis)
        variances = -(weights * basis).sum(axis=0)
        return self.heights @ weights[:-2], np.sqrt(np.maximum(variances, 0))

    @cached_property
    def answer(self) -> tuple[float, float, float]:
        """The position, and the ends of its 95% interval. None of them leaves the range."""
        grid = self._grid
        heights, errors = self.curve(grid)
        # Where it crosses more than once, this is where most of it lies on the right sides.
        rising = np.sign(self._monotone[-1] - self._monotone[0])
        best = int(np.cumsum(rising * heights).argmin()) if rising else len(grid) // 2
        rejected = np.flatnonzero(np.abs(heights) > NORMAL_QUANTILE * errors)
        lower, upper = rejected[rejected < best].max(initial=0), rejected[rejected > best]
        return grid[best], grid[lower], grid[upper.min(initial=len(grid) - 1)]

    @property
    def half_width(self) -> float:
        _, lower, upper = self.answer
        return (upper - lower) / 2
