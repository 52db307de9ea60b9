"""This module computes the paper's deviation Δ, and minimises a quadratic in v over Θ exactly.

The deviation, the paper's equation (8), is linear in v = h(θ):

    Δ = v1·T1 + v2·T2 + T3,    T1 = G0 − F0⊗F0,    T2 = (F − F0)⊗(F − F0),    T3 = G − F⊗F.

F is `cdf`, G is `joint`, F0 is `gold_cdf` and G0 is `gold_joint`, each on the knots of H.

Both contrasts are convex in v. So if their free minimiser is outside h(Θ), the minimum over the
square Θ = [δ, 1−δ]² lies on one of its four edges. At the position t along an edge, v = (P1(t),
P2(t)) / D(t) for polynomials of degree at most three, so each candidate for the minimum is a root
of a polynomial.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder

from markov_poisoning.arrays import Array
from markov_poisoning.model.chain import from_linear, to_linear
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.training import Training

# A 2×2 Gram matrix counts as singular below this relative size, which is near that of rounding.
SINGULAR = 1e-14
# A leading coefficient that vanishes is replaced by this share of the largest one. That adds one
# root, which is far away.
_LEAST_LEADING = 1e-15
_TINY = 1e-300  # the same for a polynomial that vanishes altogether


@dataclass(frozen=True, eq=False)
class Surfaces:
    """The three terms of the deviation, on the K × K knots of a grid."""

    grid: Grid
    cdf: Array  # F, (K,)
    gold_cdf: Array  # F0, (K,)
    terms: Array  # T1, T2 and T3, each flattened: (3, K²)

    @classmethod
    def from_cdfs(
        cls, grid: Grid, cdf: Array, joint: Array, gold_cdf: Array, gold_joint: Array
    ) -> "Surfaces":
        """Return T1, T2 and T3 from the cdfs F, G, F0 and G0."""
        terms = np.empty((3, *joint.shape))
        # For speed, each term is built in place: first the outer products, then the differences.
        for term, margin in zip(terms, (gold_cdf, cdf - gold_cdf, cdf), strict=True):
            np.dot(margin[:, None], margin[None], out=term)
        np.subtract(gold_joint, terms[0], out=terms[0])
        np.subtract(joint, terms[2], out=terms[2])
        return cls(grid, cdf, gold_cdf, terms.reshape(3, -1))

    def deviation(self, v1: float, v2: float) -> Array:
        """Return Δ = v1·T1 + v2·T2 + T3 at each pair of knots, flattened."""
        return np.array((v1, v2, 1.0)) @ self.terms

    def gram(self) -> Array:
        """Return the 3×3 matrix of the integrals ∬ T_i·T_j dH."""
        # These are dot products, because BLAS's matrix product is slow on a shape this flat.
        return np.vecdot(self.terms[:, None], self.terms) / self.terms.shape[1]


def build_surfaces(series: Array, training: Training, grid: Grid) -> Surfaces:
    """Return the terms of Δ_n, from the empirical cdfs of the series and the training data."""
    return Surfaces.from_cdfs(grid, *grid.series_cdfs(series), *training.cdfs_on(grid))


def inside(theta: Array, delta: float) -> Any:
    """Return whether θ, stacked along the first axis, is in Θ."""
    return ((theta >= delta) & (theta <= 1 - delta)).all(axis=0)


@dataclass(frozen=True, eq=False)
class Edges:
    """The four edges α = δ, α = 1−δ, β = δ and β = 1−δ of Θ, as curves in v.

    A polynomial is an array of its coefficients, from the constant upwards.
    """

    delta: float
    curves: Array  # (P1, P2, D) of each edge: (4, 3, 4)
    linear_slopes: Array  # the numerator of the derivative of each P/D: (4, 3, 4)
    quadratic_slopes: Array  # the same for each product P·P'/D²: (4, 3, 3, 7)

    def points(self, positions: Array) -> Array:
        """Return θ as (2, 4·m), from m positions along each edge, (4, m), clipped to the edge."""
        low, high = self.delta, 1 - self.delta
        theta = np.array([positions, positions]).clip(low, high)
        alpha, beta = theta
        alpha[0], alpha[1] = low, high
        beta[2], beta[3] = low, high
        return theta.reshape(2, -1)

    def corners(self) -> Array:
        """Return the four corners of Θ, as (2, 4)."""
        return self.points(np.tile([0.0, 1.0], (4, 1)))[:, :4]

    def roots(self, polynomials: Array) -> Array:
        """Return points of the edges that include every real root of the `polynomials` there.

        The polynomials are (4, …, degree + 1), and their roots are the eigenvalues of their
        companion matrices. The real parts of complex roots are returned too, since a spare
        candidate does no harm.
        """
        degree = polynomials.shape[-1] - 1
        tiny = _LEAST_LEADING * np.abs(polynomials).max(axis=-1) + _TINY
        leading = np.where(np.abs(polynomials[..., -1]) > tiny, polynomials[..., -1], tiny)
        companion = np.zeros((*polynomials.shape[:-1], degree, degree))
        companion[..., 1:, :-1] = np.eye(degree - 1)
        companion[..., 0, :] = -polynomials[..., -2::-1] / leading[..., None]
        return self.points(np.linalg.eigvals(companion).real.reshape(4, -1))


@cache
def edges_of(delta: float) -> Edges:
    """Return the edges of Θ = [δ, 1−δ]², with the derivatives that a search along them needs."""
    ends = (delta, 1 - delta)
    # These are (P1, P2, D), from h(a, t) over D = a + t, and from h(t, b) over D = t·(t + b).
    alpha_fixed = [[[0, a - 1, 0, 0], [0, a - 1, 2 - 1 / a, 1 / a], [a, 1, 0, 0]] for a in ends]
    beta_fixed = [
        [[0, -b, b, 0], [b * b * (b - 1), b * (2 * b - 1), b, 0], [0, b, 1, 0]] for b in ends
    ]
    curves = np.array(alpha_fixed + beta_fixed, dtype=float)
    linear = [[_slope(p, curve[2], 1)[:4] for p in curve] for curve in curves]
    quadratic = [
        [[_slope(np.convolve(p, q), curve[2], 2)[:7] for p in curve] for q in curve]
        for curve in curves
    ]
    return Edges(delta, curves, np.array(linear), np.array(quadratic))


def _slope(numerator: Array, denominator: Array, power: int) -> Array:
    """Return the numerator of the derivative of numerator / denominator**power."""
    rising = np.convolve(polyder(numerator), denominator)
    falling = np.convolve(numerator, polyder(denominator))
    return rising - power * falling


def quadratic_form(form: Array, theta: Array) -> Array:
    """Return (v, 1)ᵀ·form·(v, 1) at v = h(θ), for θ stacked along the first axis."""
    v1, v2 = to_linear(*theta)
    extended = np.array([v1, v2, np.ones_like(v1)])
    return np.einsum("i...,ij,j...->...", extended, form, extended)


def minimise_quadratic(form: Array, delta: float) -> Array:
    """Return the θ in Θ that minimises `quadratic_form`, for a 3×3 form that is convex in v."""
    (m11, m12, b1), (_, m22, b2) = form[:2].tolist()
    determinant = m11 * m22 - m12**2
    if determinant > SINGULAR * m11 * m22:
        free_v = np.array([m12 * b2 - m22 * b1, m12 * b1 - m11 * b2]) / determinant  # −M⁻¹·b
        free = from_linear(free_v)
        if inside(free, delta):
            return free
    edges = edges_of(delta)
    slope_along_edges = np.einsum("ij,eijd->ed", form, edges.quadratic_slopes)
    stationary = edges.roots(slope_along_edges)
    candidates = np.hstack([edges.corners(), stationary])
    return candidates[:, quadratic_form(form, candidates).argmin()]
