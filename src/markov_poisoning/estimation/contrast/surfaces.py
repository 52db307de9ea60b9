"""The paper's deviation, equation (8), which is linear in v = h(θ):

    Δ = v1·T1 + v2·T2 + T3,    T1 = G0 − F0⊗F0,    T2 = (F − F0)⊗(F − F0),    T3 = G − F⊗F.

F is `cdf`, G `joint`, F0 `gold_cdf` and G0 `gold_joint`, each on the knots of H.
"""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.training import Training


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
        terms = np.empty((3, *joint.shape))
        for term, margin in zip(terms, (gold_cdf, cdf - gold_cdf, cdf), strict=True):
            np.dot(margin[:, None], margin[None], out=term)  # the quickest outer product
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
    return Surfaces.from_cdfs(grid, *grid.series_cdfs(series), *training.cdfs_on(grid))
