"""The paper's density of the poison, equation (19): f1 = (f − p·f0) / r."""

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.model.training import Training

_STEPS = 8  # lattice points a bandwidth
_REACH = np.arange(-4 * _STEPS, 4 * _STEPS + 1)


class InvertedDensity:
    """From Gaussian kernel estimates, cut at zero and scaled to integrate to 1.

    Values are binned on a lattice that exists only near the series, so wild ones cost nothing.
    """

    def __init__(self, series: Array, training: Training, rate: float) -> None:
        values = present(series)
        bandwidth = _bandwidth(values)
        self._origin, self._step = float(np.median(values)), bandwidth / _STEPS
        occupied = np.unique(self._position(values).round())
        self._lattice = np.unique(occupied[:, None] + _REACH)

        gold = self._smooth(training.representative())
        mass = np.maximum(self._smooth(values) - (1 - rate) * gold, 0)
        self._density = mass / (mass.sum() * self._step)

    def __call__(self, x: Array) -> Array:
        return np.interp(self._position(x), self._lattice, self._density, left=0, right=0)

    def _position(self, x: Array) -> Array:
        return (x - self._origin) / self._step

    def _smooth(self, values: Array) -> Array:
        """The kernel estimate's mass at each lattice point."""
        kernel = np.exp(-0.5 * (_REACH / _STEPS) ** 2)
        kernel[[0, -1]] = 0  # so that the density is zero across the lattice's holes
        points, counts = np.unique(self._position(values).round(), return_counts=True)
        reached = (points[:, None] + _REACH).ravel()
        mass = np.outer(counts / len(values), kernel / kernel.sum()).ravel()
        index = np.searchsorted(self._lattice, reached).clip(max=len(self._lattice) - 1)
        mass[self._lattice[index] != reached] = 0
        return np.bincount(index, mass, len(self._lattice)).astype(float)


def _bandwidth(values: Array) -> float:
    """Silverman's rule, but never so narrow that it resolves the rounding of the values."""
    low, high = np.quantile(values, [0.25, 0.75])
    spread = min(values.std(), (high - low) / 1.349) or values.std()
    rounding = np.quantile(np.diff(np.unique(values)), 0.25, method="lower")
    return float(max(0.9 * spread * len(values) ** -0.2, 0.6 * rounding))
