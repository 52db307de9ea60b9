"""Climbing a log-likelihood, by its exact gradient or by accelerated EM, and its curvature.

`scales` are rough standard errors of the coordinates. Gradients are measured in log-likelihood for
each standard error, so that one tolerance suits any n and any units.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.optimize import Bounds, minimize

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.compiled import part_of_kernel


class Point(Protocol):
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
    """The best point that L-BFGS-B reaches. Only `steepness` tells whether it is a maximum."""
    origin, best = start.position, start

    def loss(step: Array) -> tuple[float, Array]:
        nonlocal best
        here = evaluate(origin + scales * step) if step.any() else start
        if here.log_likelihood >= best.log_likelihood:
            best = here
        return start.log_likelihood - here.log_likelihood, -here.gradient * scales

    scaled = Bounds(*((bound - origin) / scales for bound in bounds))
    options = {"gtol": tolerance, "ftol": 0, "maxiter": steps, "maxcor": 20}
    minimize(
        loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", bounds=scaled, options=options
    )
    return best


def steepness(point: Point, scales: Array, bounds: tuple[Array, Array]) -> float:
    """The largest scaled gradient in a direction that the bounds leave open."""
    reached = (point.position + point.gradient * scales**2).clip(*bounds)
    return float(np.abs((reached - point.position) / scales).max())


def observed_information(
    evaluate: Callable[[Array], Point], best: Point, scales: Array, step: float
) -> tuple[Array, Array]:
    """Its scaled eigenvalues c, and axes A such that its inverse is (A / c) @ A.T.

    It comes from differences of the gradient, over `step` standard errors.
    """
    gradients = np.array([evaluate(best.position + step * e).gradient for e in np.diag(scales)])
    information = (best.gradient - gradients) * scales / step
    curvatures, axes = np.linalg.eigh((information + information.T) / 2)
    return curvatures, axes * scales[:, None]


@part_of_kernel
def leap(state: Array, once: Array, twice: Array, leading: int, longest: float) -> float:
    """Move `state` in place, and give the leap's length, which its `leading` entries decide."""
    move = bend = 0.0
    for i in range(leading):
        move += (once[i] - state[i]) ** 2
        bend += (twice[i] - 2 * once[i] + state[i]) ** 2
    length = min(max((move / (bend + 1e-300)) ** 0.5, 1.0), longest)
    for i in range(len(state)):
        change, curve = once[i] - state[i], twice[i] - 2 * once[i] + state[i]
        state[i] = state[i] + 2 * length * change + length**2 * curve
    return length
