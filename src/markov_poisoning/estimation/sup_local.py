"""The sup contrast by Nelder–Mead from (0.5, 0.5), which the paper's printed columns resemble.

The search often stalls short of the minimum. It is here to study the printed tables, which
takes 160,000 searches. So it is written out for two unknowns: it takes the same steps as
scipy's bounded Nelder–Mead with default settings, in a fraction of the time.
"""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from markov_poisoning.estimation.contrast import ContrastEstimate
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.surfaces import Surfaces
from markov_poisoning.model.chain import to_linear

_TOLERANCE = 1e-4
_MAX_EVALUATIONS = 400
_REACH = 0.02  # in each coordinate of v

_Vertex = tuple[float, float, float]  # the contrast, α, β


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
        return contrast(alpha, beta), alpha, beta

    def past_worst(step: float) -> _Vertex:
        """The point `step` times as far beyond the two better vertices as the worst is before."""
        best, middle, worst = simplex
        return visit(
            (1 + step) * ((best[1] + middle[1]) / 2) - step * worst[1],
            (1 + step) * ((best[2] + middle[2]) / 2) - step * worst[2],
        )

    simplex = [visit(0.5, 0.5), visit(0.525, 0.5), visit(0.5, 0.525)]
    while True:
        simplex.sort(key=itemgetter(0))
        best, middle, worst = simplex
        if evaluations >= _MAX_EVALUATIONS:
            return best[1:], False
        if all(
            abs(other[i] - best[i]) <= _TOLERANCE for other in (worst, middle) for i in (1, 2, 0)
        ):
            return best[1:], True

        reflected = past_worst(1)
        if reflected[0] < best[0]:
            simplex[2] = min(reflected, past_worst(2), key=itemgetter(0))
        elif reflected[0] < middle[0]:
            simplex[2] = reflected
        else:
            outwards = reflected[0] < worst[0]
            contracted = past_worst(0.5 if outwards else -0.5)
            if contracted[0] <= reflected[0] if outwards else contracted[0] < worst[0]:
                simplex[2] = contracted
            else:
                simplex[1:] = [
                    visit(best[1] + (alpha - best[1]) / 2, best[2] + (beta - best[2]) / 2)
                    for _, alpha, beta in (middle, worst)
                ]
