"""A local minimum of max |Δ_n|, the paper's equation (12), by Nelder–Mead from θ = (0.5, 0.5).

The search often stalls short of the minimum, and the paper's printed columns resemble that. To
study them takes 160,000 searches, so it is written out for two unknowns: it takes the same
steps as scipy's bounded Nelder–Mead with default settings, in a fraction of the time.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.surfaces import Surfaces
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import to_linear

_TOLERANCE = 1e-4
_MAX_EVALUATIONS = 400
_REACH = 0.02  # in each coordinate of v
_HEIGHT = attrgetter("height")


class _Vertex(NamedTuple):
    height: float
    alpha: float
    beta: float


def estimate(problem: Problem) -> ContrastEstimate:
    theta, converged = nelder_mead(SupContrast(problem.surfaces), problem.options.delta)
    return ContrastEstimate(problem, np.array(theta), converged)


class SupContrast:
    """max |Δ_n| at (α, β), quick for a search that lingers in one place.

    Within _REACH of a point, only the knots that are near the top there can be the highest.
    """

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces = surfaces
        self._slack = _REACH * np.abs(surfaces.terms[:2]).sum(axis=0)
        self._anchor = self._previous = (np.inf, np.inf)
        self._contenders = surfaces.terms

    def __call__(self, alpha: float, beta: float) -> float:
        v1, v2 = to_linear(alpha, beta).tolist()
        if max(abs(v1 - self._anchor[0]), abs(v2 - self._anchor[1])) <= _REACH:
            heights = np.abs(np.dot((v1, v2, 1.0), self._contenders))
        else:
            heights = np.abs(self._surfaces.deviation(v1, v2))
            if max(abs(v1 - self._previous[0]), abs(v2 - self._previous[1])) < _REACH / 3:
                near_top = heights + self._slack >= (heights - self._slack).max()
                self._contenders = self._surfaces.terms.compress(near_top, axis=1)
                self._anchor = (v1, v2)
        self._previous = (v1, v2)
        return heights.item(heights.argmax())


def nelder_mead(
    contrast: Callable[[float, float], float], delta: float
) -> tuple[tuple[float, float], bool]:
    """The best point found in Θ, and whether the simplex had shrunk to the tolerance."""
    evaluations = 0

    def visit(alpha: float, beta: float) -> _Vertex:
        nonlocal evaluations
        evaluations += 1
        alpha, beta = min(max(alpha, delta), 1 - delta), min(max(beta, delta), 1 - delta)
        return _Vertex(contrast(alpha, beta), alpha, beta)

    def past_worst(step: float) -> _Vertex:
        """The point `step` times as far beyond the two better vertices as the worst is before."""
        alpha, beta = (best.alpha + middle.alpha) / 2, (best.beta + middle.beta) / 2
        return visit((1 + step) * alpha - step * worst.alpha, (1 + step) * beta - step * worst.beta)

    def halfway_to_best(vertex: _Vertex) -> _Vertex:
        to_alpha, to_beta = vertex.alpha - best.alpha, vertex.beta - best.beta
        return visit(best.alpha + to_alpha / 2, best.beta + to_beta / 2)

    best, middle, worst = visit(0.5, 0.5), visit(0.525, 0.5), visit(0.5, 0.525)
    while True:
        best, middle, worst = sorted((best, middle, worst), key=_HEIGHT)
        if evaluations >= _MAX_EVALUATIONS:
            return (best.alpha, best.beta), False
        if all(
            abs(other[i] - best[i]) <= _TOLERANCE for other in (worst, middle) for i in (1, 2, 0)
        ):
            return (best.alpha, best.beta), True

        reflected = past_worst(1)
        if reflected.height < best.height:
            worst = min(reflected, past_worst(2), key=_HEIGHT)
        elif reflected.height < middle.height:
            worst = reflected
        else:
            if reflected.height < worst.height:
                contracted = past_worst(0.5)
                accepted = contracted.height <= reflected.height
            else:
                contracted = past_worst(-0.5)
                accepted = contracted.height < worst.height
            if accepted:
                worst = contracted
            else:
                middle, worst = halfway_to_best(middle), halfway_to_best(worst)
