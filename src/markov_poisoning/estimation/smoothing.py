"""This module estimates densities with a Gaussian kernel, on a lattice near the values.

The lattice has points only within reach of some value, so a wild value adds little work.
"""

from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array

_STEPS = 8  # lattice points in a bandwidth, so that no value is moved by more than 1/16 of one
_REACH = np.arange(-4 * _STEPS, 4 * _STEPS + 1)  # four bandwidths hold 99.99% of the kernel
_NEGLIGIBLE_WEIGHT = 1e-4  # a value with less than this share of the largest weight is left out
_TINY = 1e-300  # it is added to the weights, which may all be zero

# A value is an atom if its mass exceeds twice that of either neighbour by both this share of the
# whole and this many observations. Both are matters of judgement.
_LEAST_ATOM, _LEAST_REPEATS = 0.05, 5

_NORMAL_IQR = 1.349  # the interquartile range of the standard normal law
_SILVERMAN_FACTOR = 0.9  # from Silverman's rule of thumb
_LEAST_BANDWIDTH = 0.6  # in units of rounding; below about 0.5, each rounded value makes a bump
_SPREAD_OF_A_CONSTANT = 1e-3  # equal values are given this share of their size as a spread


class KernelDensity:
    """A density that is interpolated between its `masses` at the points of a lattice.

    The constructor only lays the lattice. Its caller then sets `masses`, with the help of
    `smoothed`.
    """

    masses: Array

    def __init__(self, values: Array, bandwidth: float) -> None:
        self._origin, self._step = float(np.median(values)), bandwidth / _STEPS
        occupied = np.unique(self._position(values).round())
        self._lattice = np.unique(occupied[:, None] + _REACH)

    @classmethod
    def weighted(cls, values: Array, weights: Array, count: float) -> "KernelDensity":
        """Return the density of weighted values, which integrates to the sum of the weights.

        The bandwidth is that of a sample of `count` values.
        """
        notable = weights >= _NEGLIGIBLE_WEIGHT * weights.max()
        values, weights = values[notable], weights[notable] + _TINY
        density = cls(values, silverman_bandwidth(values, weights, count))
        density.masses = density.smoothed(values, weights)
        return density

    def __call__(self, x: Array) -> Array:
        """Return the density at each x, which is zero beyond the lattice."""
        return np.interp(self._position(x), self._lattice, self.masses / self._step, 0, 0)

    def _position(self, x: Array) -> Array:
        return (x - self._origin) / self._step

    def smoothed(self, values: Array, weights: Array | None = None) -> Array:
        """Return the kernel estimate's mass at each lattice point."""
        kernel = np.exp(-0.5 * (_REACH / _STEPS) ** 2)
        kernel[[0, -1]] = 0  # so that the density is zero across the lattice's holes
        points, point_of = np.unique(self._position(values).round(), return_inverse=True)
        shares = np.bincount(point_of, weights) / (len(values) if weights is None else 1)
        reached = (points[:, None] + _REACH).ravel()
        mass = np.outer(shares, kernel / kernel.sum()).ravel()
        index = np.searchsorted(self._lattice, reached).clip(max=len(self._lattice) - 1)
        is_off_lattice = self._lattice[index] != reached
        mass[is_off_lattice] = 0
        return np.bincount(index, mass, len(self._lattice)).astype(float)


class WeightedSample:
    """The law of `values` that count by their `weights`. A value with much weight is an atom."""

    def __init__(self, values: Array, weights: Array) -> None:
        self._values, positions = np.unique(values, return_inverse=True)
        self._count = weights.sum()
        self._masses = np.bincount(positions, weights) / self._count

    def cdf(self, x: Array) -> Array:
        """Return the weighted share of the values that are at most each x."""
        totals = np.append(0, self._masses.cumsum())
        return totals[np.searchsorted(self._values, x, side="right")] / totals[-1]

    def pdf(self, x: Array) -> Array:
        """Return the kernel density of all but the atoms, at each x."""
        return self._density(x)

    @cached_property
    def _density(self) -> KernelDensity:
        beside = np.pad(self._masses, 1)
        excess = self._masses - 2 * np.maximum(beside[2:], beside[:-2])
        is_atom = excess * self._count > max(_LEAST_ATOM * self._count, _LEAST_REPEATS)
        return KernelDensity.weighted(self._values, self._masses * ~is_atom, self._count)


def silverman_bandwidth(values: Array, weights: Array, count: float) -> float:
    """Return Silverman's bandwidth 0.9·min(sd, IQR/1.349)·count^(−1/5).

    It is widened if it would be so narrow as to resolve the rounding of the values.
    """
    low, high = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    spread = min(sd, (high - low) / _NORMAL_IQR)
    if spread == 0:  # half of the values or more are equal
        spread = sd or _SPREAD_OF_A_CONSTANT * abs(low) or 1.0
    bandwidth = _SILVERMAN_FACTOR * spread * max(count, 1) ** -0.2

    gaps = np.diff(np.unique(values))
    rounding = np.quantile(gaps, 0.25, method="lower") if len(gaps) else 0
    return float(max(bandwidth, _LEAST_BANDWIDTH * rounding))
