"""The sup estimator, the paper's equations (12) and (15): θ̃ = argmin over Θ of max |Δ_n|.

θ is `theta`, Θ = [`delta`, 1 − `delta`]², and `t1`, `t2`, `t3` are the surfaces at one point.
max |Δ_n| is the upper envelope of 2K² planes in v. Both searches below keep a few of them,
minimise their envelope exactly, and bring in the plane that this minimiser violates most.
The few give a lower bound, so when none is violated the minimum is global.
"""

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.edges import edges_of, inside
from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.surfaces import Surfaces
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import from_linear, to_linear

_TOLERANCE = 1e-12  # on Δ, which is a difference of probabilities
_MAX_EXCHANGES = 500  # a dozen is usual


def estimate(problem: Problem) -> ContrastEstimate:
    return ContrastEstimate(problem, minimise(problem.surfaces, problem.options.delta))


def minimise(surfaces: Surfaces, delta: float) -> Array:
    theta = from_linear(minimise_in_box(surfaces, delta))
    return theta if inside(theta, delta) else _minimise_on_edges(surfaces, delta)


def _highest_plane(surfaces: Surfaces, v1: float, v2: float) -> tuple[float, list[float]]:
    """max |Δ| at v, and the coefficients of (v1, v2, 1) of the plane that attains it."""
    deviation = surfaces.deviation(v1, v2)
    top, bottom = deviation.argmax(), deviation.argmin()
    if deviation[top] >= -deviation[bottom]:
        return float(deviation[top]), surfaces.terms[:, top].tolist()
    return -float(deviation[bottom]), (-surfaces.terms[:, bottom]).tolist()


def minimise_in_box(surfaces: Surfaces, delta: float) -> Array:
    """The v that minimises max |Δ| in a box around h(Θ), by the dual simplex method.

    The unknown is x = (v1, v2, height), and a constraint (a, c) reads a·x + c ≤ 0.
    """
    walls = [
        ((1.0, 0.0, 0.0), 0.0),
        ((-1.0, 0.0, 0.0), -1.0),
        ((0.0, 1.0, 0.0), -1.0),
        ((0.0, -1.0, 0.0), -0.25 / delta),
    ]
    # One plane, and the two walls towards which it falls, are a feasible start for the dual.
    _, (t1, t2, t3) = _highest_plane(surfaces, -0.25, 0.0)
    start = [walls[t1 > 0], walls[2 + (t2 > 0)], ((t1, t2, -1.0), t3)]
    inverse = np.linalg.inv([row for row, _ in start])
    offsets = np.array([offset for _, offset in start])

    for _ in range(_MAX_EXCHANGES):
        v1, v2, height = (-(inverse @ offsets)).tolist()
        crossed = [(a, c) for a, c in walls if a[0] * v1 + a[1] * v2 + c > 1e-9]
        if crossed:
            row, offset = crossed[0]
        else:
            highest, (t1, t2, offset) = _highest_plane(surfaces, v1, v2)
            if highest <= height + _TOLERANCE:
                return np.array([v1, v2])
            row = (t1, t2, -1.0)
        shares = np.dot(row, inverse)
        ratios = [
            -multiplier / share if share > 1e-12 else np.inf
            for multiplier, share in zip(inverse[2].tolist(), shares.tolist(), strict=True)
        ]
        leaving = ratios.index(min(ratios))
        pivot = inverse[:, leaving] / shares[leaving]
        inverse -= pivot[:, None] * shares
        inverse[:, leaving], offsets[leaving] = pivot, offset
    raise ArithmeticError(f"the sup contrast was not minimised in {_MAX_EXCHANGES} exchanges")


def _minimise_on_edges(surfaces: Surfaces, delta: float) -> Array:
    """Along an edge, an envelope is lowest at a corner, a crossing or a stationary point."""
    edges = edges_of(delta)
    planes = np.empty((0, 3))
    candidates = edges.corners()
    for _ in range(_MAX_EXCHANGES):
        v = to_linear(*candidates)
        envelope = (planes[:, :2] @ v + planes[:, 2:]).max(axis=0, initial=-1)
        best = envelope.argmin()
        highest, plane = _highest_plane(surfaces, *v[:, best])
        if highest <= envelope[best] + _TOLERANCE:
            return candidates[:, best]
        crossings = (planes - plane) @ edges.curves
        stationary = np.array([plane]) @ edges.linear_slopes
        found = edges.roots(np.concatenate([crossings, stationary], axis=1))
        candidates = np.hstack([candidates[:, envelope <= highest], found])
        planes = np.vstack([planes, plane])
    raise ArithmeticError(f"the sup contrast was not minimised in {_MAX_EXCHANGES} exchanges")
