"""Gaussian kernel densities, on a lattice that exists only near the values."""

from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array

_STEPS = 8  # lattice points a bandwidth
_LEAST_ATOM, _LEAST_REPEATS = 0.05, 5  # its share and its count, beyond twice those beside it
_REACH = np.arange(-4 * _STEPS, 4 * _STEPS + 1)


class KernelDensity:
    """Set its `masses`, one for each lattice point, from `smoothed`. Wild values cost nothing."""

    masses: Array

    def __init__(self, values: Array, bandwidth: float) -> None:
        self._origin, self._step = float(np.median(values)), bandwidth / _STEPS
        occupied = np.unique(self._position(values).round())
        self._lattice = np.unique(occupied[:, None] + _REACH)

    @classmethod
    def weighted(cls, values: Array, weights: Array, count: float) -> "KernelDensity":
        """Of values that together count as `count`. It integrates to the sum of the weights."""
        notable = weights >= 1e-4 * weights.max()
        values, weights = values[notable], weights[notable] + 1e-300
        density = cls(values, silverman_bandwidth(values, weights, count))
        density.masses = density.smoothed(values, weights)
        return density

    def __call__(self, x: Array) -> Array:
        return np.interp(self._position(x), self._lattice, self.masses / self._step, 0, 0)

    def _position(self, x: Array) -> Array:
        return (x - self._origin) / self._step

    def smoothed(self, values: Array, weights: Array | None = None) -> Array:
        """The kernel estimate's mass at each lattice point."""
        kernel = np.exp(-0.5 * (_REACH / _STEPS) ** 2)
        kernel[[0, -1]] = 0  # so that the density is zero across the lattice's holes
        points, point_of = np.unique(self._position(values).round(), return_inverse=True)
        shares = np.bincount(point_of, weights) / (len(values) if weights is None else 1)
        reached = (points[:, None] + _REACH).ravel()
        mass = np.outer(shares, kernel / kernel.sum()).ravel()
        index = np.searchsorted(self._lattice, reached).clip(max=len(self._lattice) - 1)
        mass[self._lattice[index] != reached] = 0
        return np.bincount(index, mass, len(self._lattice)).astype(float)


class WeightedSample:
    """The law of `values` that count by their `weights`. One that holds much is an atom."""

    def __init__(self, values: Array, weights: Array) -> None:
        self._values, positions = np.unique(values, return_inverse=True)
        self._count = weights.sum()
        self._masses = np.bincount(positions, weights) / self._count

    def cdf(self, x: Array) -> Array:
        totals = np.append(0, self._masses.cumsum())
        return totals[np.searchsorted(self._values, x, side="right")] / totals[-1]

    def pdf(self, x: Array) -> Array:
        """Of all but the atoms."""
        return self._density(x)

    @cached_property
    def _density(self) -> KernelDensity:
        beside = np.pad(self._masses, 1)
        excess = self._masses - 2 * np.maximum(beside[2:], beside[:-2])
        is_atom = excess * self._count > max(_LEAST_ATOM * self._count, _LEAST_REPEATS)
        return KernelDensity.weighted(self._values, self._masses * ~is_atom, self._count)


def silverman_bandwidth(values: Array, weights: Array, count: float) -> float:
    """Never so narrow that it resolves the rounding of the values."""
    low, high = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    sd = np.sqrt(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))
    spread = min(sd, (high - low) / 1.349) or sd or 1e-3 * abs(low) or 1.0
    gaps = np.diff(np.unique(values))
    rounding = np.quantile(gaps, 0.25, method="lower") if len(gaps) else 0
    return float(max(0.9 * spread * max(count, 1) ** -0.2, 0.6 * rounding))
