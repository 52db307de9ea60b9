"""The surfaces of Δ = v1·T1 + v2·T2 + T3 on a grid, in O(n + N + K²): bin, count, cumulate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers, present
from markov_poisoning.model.training import CleanSeries, ExactLaw, Training

WEIGHTS = ("uniform", "quantile")
_FINE_BINS = 4096
_TIE = 1e-9  # in steps: a value this little above a knot is on it, whatever rounding did


def _equal_bins(values: Array, start: float, step: float, count: int) -> Integers:
    """`Grid.cells` for `count` equally spaced knots, by arithmetic."""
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
        """The cell of a missing value, which is also the number of other cells."""
        return len(self.knots) + 1

    def cells(self, values: Array) -> Integers:
        """The index of the first knot at or above each value: K above all, K + 1 if missing."""
        if self.step is not None:
            return _equal_bins(values, self.knots[0], self.step, len(self.knots))
        # Most values share a fine bin with no knot, and a look-up is far quicker than a search.
        cells = self._cell_of_fine_bin[self._fine_bins(values)]
        unsure = np.flatnonzero(cells < 0)
        cells[unsure] = np.searchsorted(self.knots, values[unsure])
        return cells

    def _fine_bins(self, values: Array) -> Integers:
        step = float(self.knots[-1] - self.knots[0]) / (_FINE_BINS - 1)
        return _equal_bins(values, self.knots[0], step or 1.0, _FINE_BINS)

    @cached_property
    def _cell_of_fine_bin(self) -> Integers:
        """−1 for a fine bin that holds a knot."""
        knots_within = np.bincount(self._fine_bins(self.knots), minlength=_FINE_BINS + 1)
        return np.append(np.where(knots_within, -1, knots_within.cumsum()), self.missing)

    def cdf(self, cells: Integers) -> Array:
        counts = np.bincount(cells, minlength=self.missing)[: self.missing].cumsum()
        return counts[:-1] / counts[-1]

    def joint_cdf(self, first: Integers, second: Integers) -> Array:
        width = self.missing + 1
        flat = first * width
        flat += second
        counts = np.bincount(flat, minlength=width**2).reshape(width, width)
        counts = counts[:-1].cumsum(axis=1).cumsum(axis=0)
        return counts[:-1, :-2] * (1 / counts[-1, -2])

    def series_cdfs(self, series: Array) -> tuple[Array, Array]:
        """The cdfs of one value and of two neighbours. Nothing is joined across a gap."""
        cells = self.cells(series)
        return self.cdf(cells), self.joint_cdf(cells[:-1], cells[1:])

    def gold_cdfs(self, training: Training) -> tuple[Array, Array]:
        """F0 and G0."""
        if isinstance(training, ExactLaw):
            return training.cdf(self.knots), training.joint_cdf(self.knots)
        if isinstance(training, CleanSeries):
            return self.series_cdfs(training.values)
        joint = self.joint_cdf(self.cells(training.first), self.cells(training.second))
        return self.cdf(self.cells(training.values)), joint


@dataclass(frozen=True, eq=False)
class Surfaces:
    grid: Grid
    cdf: Array  # F, (K,)
    gold_cdf: Array  # F0, (K,)
    terms: Array  # T1, T2 and T3, each flattened: (3, K²)

    @classmethod
    def from_cdfs(
        cls, grid: Grid, cdf: Array, joint: Array, gold_cdf: Array, gold_joint: Array
    ) -> "Surfaces":
        """T1 = G0 − F0⊗F0, T2 = (F−F0)⊗(F−F0) and T3 = G − F⊗F."""
        margins = np.array([gold_cdf, cdf - gold_cdf, cdf])
        terms = np.einsum("ki,kj->kij", margins, margins)
        np.subtract(gold_joint, terms[0], out=terms[0])
        np.subtract(joint, terms[2], out=terms[2])
        return cls(grid, cdf, gold_cdf, terms.reshape(3, -1))

    def deviation(self, v1: float, v2: float) -> Array:
        """Δ at each pair of knots, flattened."""
        return np.array((v1, v2, 1.0)) @ self.terms

    def gram(self) -> Array:
        """The 3×3 matrix of the integrals of T_i·T_j under H."""
        # As dot products: BLAS's matrix product is slow on a shape this flat.
        return np.vecdot(self.terms[:, None], self.terms) / self.terms.shape[1]


def build_surfaces(series: Array, training: Training, grid: Grid) -> Surfaces:
    return Surfaces.from_cdfs(grid, *grid.series_cdfs(series), *grid.gold_cdfs(training))
