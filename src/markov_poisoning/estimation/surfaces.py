"""The surfaces of Δ = v1·T1 + v2·T2 + T3 on a grid, in O(n + N + K²): bin, count, cumulate."""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Integers, present
from markov_poisoning.model.training import CleanSeries, ExactLaw, Training

WEIGHTS = ("uniform", "quantile")
_TIE = 1e-9  # in steps: a value this little above a knot is on it, whatever rounding did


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
        if self.step is None:
            return np.searchsorted(np.append(self.knots, np.inf), values)
        position = values - self.knots[0]
        position *= 1 / self.step
        position += 1 - _TIE
        position.clip(0, len(self.knots), out=position)
        return np.fmin(position, self.missing, out=position).astype(np.intp)

    def cdf(self, cells: Integers) -> Array:
        counts = np.bincount(cells, minlength=self.missing)[: self.missing].cumsum()
        return counts[:-1] / counts[-1]

    def joint_cdf(self, first: Integers, second: Integers) -> Array:
        width = self.missing + 1
        flat = first * width
        flat += second
        counts = np.bincount(flat, minlength=width**2).reshape(width, width)[:-1]
        counts.cumsum(axis=0, out=counts).cumsum(axis=1, out=counts)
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
        # Row by row: BLAS's matrix product is slow on a shape this flat.
        return np.array([self.terms @ term for term in self.terms]) / self.terms.shape[1]


def build_surfaces(series: Array, training: Training, grid: Grid) -> Surfaces:
    return Surfaces.from_cdfs(grid, *grid.series_cdfs(series), *grid.gold_cdfs(training))
