"""This module maximises a log-likelihood, and measures its curvature at the maximum.

`climb` follows the exact gradient, and `leap` accelerates EM. `scales` are rough standard errors of
the coordinates. Gradients are measured in log-likelihood per standard error, so that one tolerance
suits any n and any units.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.optimize import Bounds, minimize

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.compiled import part_of_kernel

_REMEMBERED_STEPS = 20  # L-BFGS-B builds its curvature from so many steps, twice scipy's default
_TINY = 1e-300  # it is added to a divisor that may be zero


class Point(Protocol):
    """A position in the parameter space, with the log-likelihood and its gradient there."""

    @property
    def position(self) -> Array: ...
    @property
    def log_likelihood(self) -> float: ...
    @property
    def gradient(self) -> Array: ...


P = TypeVar("P", bound=Point)


def climb(
    evaluate: Callable[[Array], P],
    start: P,
    scales: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
    steps: int,
) -> P:
    """Return the best point that L-BFGS-B reaches. Only `steepness` tells if it is a maximum."""
    origin, best = start.position, start

    def loss(step: Array) -> tuple[float, Array]:
        nonlocal best
        here = evaluate(origin + scales * step) if step.any() else start
        if here.log_likelihood >= best.log_likelihood:
            best = here
        return start.log_likelihood - here.log_likelihood, -here.gradient * scales

    lower, upper = bounds
    scaled = Bounds((lower - origin) / scales, (upper - origin) / scales)
    options = {"gtol": tolerance, "ftol": 0, "maxiter": steps, "maxcor": _REMEMBERED_STEPS}
    minimize(
        loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", bounds=scaled, options=options
    )
    return best


def steepness(point: Point, scales: Array, bounds: tuple[Array, Array]) -> float:
    """Return the largest entry of the scaled gradient, once it is projected onto the bounds."""
    reached = (point.position + point.gradient * scales**2).clip(*bounds)
    return float(np.abs((reached - point.position) / scales).max())


def observed_information(
    evaluate: Callable[[Array], Point], best: Point, scales: Array, step: float
) -> tuple[Array, Array]:
    """Return the eigenvalues c of the scaled observed information, and its axes A.

    The inverse of the information is (A / c) @ A.T. The information comes from differences of the
    gradient, over `step` standard errors along each coordinate.
    """
    nearby = best.position + step * np.diag(scales)
    gradients = np.array([evaluate(position).gradient for position in nearby])
    information = (best.gradient - gradients) * scales / step
    curvatures, axes = np.linalg.eigh((information + information.T) / 2)
    return curvatures, axes * scales[:, None]


@part_of_kernel
def leap(state: Array, once: Array, twice: Array, leading: int, longest: float) -> float:
    """Extrapolate `state` in place along two steps of EM, and return the step length.

    This is SQUAREM (Varadhan and Roland, 2008). `once` and `twice` are the state after one step
    and after two. With d1 and d2 their first and second differences, the new state is
    state + 2·s·d1 + s²·d2. The step length s is ‖d1‖/‖d2‖ over the `leading` entries, and is kept
    between 1 and `longest`.
    """
    first_squares = second_squares = 0.0
    for i in range(leading):
        first_squares += (once[i] - state[i]) ** 2
        second_squares += (twice[i] - 2 * once[i] + state[i]) ** 2
    ratio_of_norms = (first_squares / (second_squares + _TINY)) ** 0.5
    length = min(max(ratio_of_norms, 1.0), longest)
    for i in range(len(state)):
        first_difference = once[i] - state[i]
        second_difference = twice[i] - 2 * once[i] + state[i]
        state[i] = state[i] + 2 * length * first_difference + length**2 * second_difference
    return length
