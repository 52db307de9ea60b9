"""This module computes the sup estimator, the paper's equations (12) and (15).

    θ̃ = argmin over Θ of max |Δ_n|.

θ is `theta`, Θ = [`delta`, 1 − `delta`]², and `t1`, `t2`, `t3` are the surfaces at one point. max
|Δ_n| is the upper envelope of 2K² planes in v. Both searches below are exchange algorithms: they
keep a few of the planes, minimise their envelope exactly, and bring in the plane that this
minimiser violates most. The few give a lower bound, so when none is violated the minimum is global.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.surfaces import Surfaces, edges_of, inside
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import from_linear, to_linear

# These three tolerances only absorb errors of rounding.
_TOLERANCE = 1e-12  # on Δ, which is a difference of probabilities
_WALL_TOLERANCE = 1e-9  # on v, at a wall of the box
_LEAST_PIVOT = 1e-12  # the simplex method divides by no smaller number

_MAX_EXCHANGES = 500  # a dozen is usual
_COARSE = 4  # every fourth knot gives a close start, for a sixteenth of the work
_FIRST_V = (-0.25, 0.0)  # this is h(0.5, 0.5); any start leads to the same minimum


Plane = list[float]  # the coefficients of (v1, v2, 1)
Constraint = tuple[float, float, float, float]  # (a1, a2, a3, c), for a·(v1, v2, height) + c ≤ 0


def estimate(problem: Problem) -> ContrastEstimate:
    """Return the estimate that minimises the sup contrast over Θ."""
    return ContrastEstimate(problem, minimise(problem.surfaces, problem.options.delta))


def minimise(surfaces: Surfaces, delta: float) -> Array:
    """Return the θ in Θ that minimises max |Δ|."""
    v, planes = minimise_in_box(surfaces, delta)
    theta = from_linear(v)
    return theta if inside(theta, delta) else _minimise_on_edges(surfaces.terms, planes, delta)


def _highest_plane(terms: Array, v1: float, v2: float) -> tuple[float, Plane]:
    """Return max |Δ| at v, and the plane that attains it."""
    deviation = np.dot((v1, v2, 1.0), terms)
    top, bottom = deviation.argmax(), deviation.argmin()
    highest, lowest = deviation.item(top), deviation.item(bottom)
    if highest >= -lowest:
        return highest, terms[:, top].tolist()
    return -lowest, [-term for term in terms[:, bottom].tolist()]


def minimise_in_box(surfaces: Surfaces, delta: float) -> tuple[Array, list[Plane]]:
    """Return the v that minimises max |Δ| in a box around h(Θ), and the planes that meet there.

    This is a linear programme: minimise the height, subject to its being above every plane.
    """
    size = len(surfaces.cdf)
    coarse = surfaces.terms.reshape(3, size, size)[:, ::_COARSE, ::_COARSE].reshape(3, -1)
    v1_walls = [(1.0, 0, 0, 0), (-1.0, 0, 0, -1.0)]  # v1 ≤ 0 and v1 ≥ −1
    v2_walls = [(0, 1.0, 0, -1.0), (0, -1.0, 0, -0.25 / delta)]  # v2 ≤ 1 and v2 ≥ −1/(4δ)
    walls = v1_walls + v2_walls
    # One plane, and the two walls towards which it falls, are a feasible start for the dual.
    _, (t1, t2, t3) = _highest_plane(coarse, *_FIRST_V)
    v1_wall = v1_walls[1] if t1 > 0 else v1_walls[0]
    v2_wall = v2_walls[1] if t2 > 0 else v2_walls[0]
    simplex = _DualSimplex([v1_wall, v2_wall, (t1, t2, -1.0, t3)])

    for terms in (coarse, surfaces.terms):
        for _ in range(_MAX_EXCHANGES):
            v1, v2, height = simplex.vertex()
            crossed = [w for w in walls if w[0] * v1 + w[1] * v2 + w[3] > _WALL_TOLERANCE]
            if crossed:
                simplex.bring_in(crossed[0])
                continue
            highest, (t1, t2, t3) = _highest_plane(terms, v1, v2)
            if highest <= height + _TOLERANCE:
                break
            simplex.bring_in((t1, t2, -1.0, t3))
        else:
            raise ArithmeticError(f"the sup contrast was not minimised in {_MAX_EXCHANGES} steps")
    planes = [[t1, t2, t3] for t1, t2, of_height, t3 in simplex.basis if of_height]  # not the walls
    return np.array([v1, v2]), planes


class _DualSimplex:
    """The dual simplex method in three unknowns, whose `basis` is three active constraints.

    It works on plain floats, which are several times quicker than arrays of three.
    """

    def __init__(self, basis: list[Constraint]) -> None:
        self.basis = basis
        self._columns = np.linalg.inv([row[:3] for row in basis]).T.tolist()  # of the inverse

    def vertex(self) -> list[float]:
        """Return the point (v1, v2, height) at which the three constraints meet."""
        c1, c2, c3 = (row[3] for row in self.basis)
        return [-(x * c1 + y * c2 + z * c3) for x, y, z in zip(*self._columns, strict=True)]

    def bring_in(self, violated: Constraint) -> None:
        """Put `violated` in place of the constraint whose multiplier would first turn negative."""
        a1, a2, a3, _ = violated
        shares = [a1 * x + a2 * y + a3 * z for x, y, z in self._columns]
        ratios = [
            -column[2] / share if share > _LEAST_PIVOT else math.inf
            for column, share in zip(self._columns, shares, strict=True)
        ]
        leaving = ratios.index(min(ratios))
        pivot = [each / shares[leaving] for each in self._columns[leaving]]
        p1, p2, p3 = pivot
        self._columns = [
            [x - p1 * share, y - p2 * share, z - p3 * share]
            for (x, y, z), share in zip(self._columns, shares, strict=True)
        ]
        self._columns[leaving], self.basis[leaving] = pivot, violated


def _minimise_on_edges(terms: Array, first_planes: list[Plane], delta: float) -> Array:
    """Return the θ on the edges of Θ that minimises max |Δ|.

    Along an edge, the envelope of some planes is lowest at a corner, where two of them cross, or
    where one of them is stationary. Those points are the candidates.
    """
    edges, planes = edges_of(delta), np.array(first_planes)

    def critical_points(differences: Array, new_planes: Array) -> Array:
        crossings = differences @ edges.curves
        stationary = new_planes @ edges.linear_slopes
        return edges.roots(np.concatenate([crossings, stationary], axis=1))

    # The first planes are three at most, so that neighbours in a ring make all the pairs.
    differences = planes - np.roll(planes, 1, axis=0)
    candidates = np.hstack([edges.corners(), critical_points(differences, planes)])
    for _ in range(_MAX_EXCHANGES):
        v = to_linear(*candidates)
        envelope = (planes[:, :2] @ v + planes[:, 2:]).max(axis=0)
        best = envelope.argmin()
        highest, plane = _highest_plane(terms, *v[:, best])
        if highest <= envelope[best] + _TOLERANCE:
            return candidates[:, best]
        found = critical_points(planes - plane, np.array([plane]))
        candidates = np.hstack([candidates[:, envelope <= highest], found])
        planes = np.vstack([planes, plane])
    raise ArithmeticError(f"the sup contrast was not minimised in {_MAX_EXCHANGES} steps")
