"""This module finds a local minimum of max |Δ_n|, the paper's equation (12), by Nelder–Mead.

The search starts from θ = (0.5, 0.5). It often stalls short of the minimum, and the paper's printed
columns resemble that. To study them takes 160,000 searches, so the method is written out for two
unknowns. It takes the same steps as scipy's bounded Nelder–Mead with default settings, in a
fraction of the time.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.surfaces import Surfaces
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import to_linear

# These follow scipy's defaults for two unknowns.
_TOLERANCE = 1e-4
_MAX_EVALUATIONS = 400
_FIRST_SIMPLEX = ((0.5, 0.5), (0.525, 0.5), (0.5, 0.525))  # the start, and 5% along each axis
_REFLECTION, _EXPANSION, _CONTRACTION = 1, 2, 0.5

# A short list of knots serves within this distance in each coordinate of v. A list is drawn up once
# the search takes a step shorter than _SHORT_STEP. Both affect only the speed.
_REACH = 0.02
_SHORT_STEP = _REACH / 3

_HEIGHT = attrgetter("height")


class _Vertex(NamedTuple):
    height: float
    alpha: float
    beta: float


def estimate(problem: Problem) -> ContrastEstimate:
    """Return the estimate at which the local search of the sup contrast ends."""
    theta, converged = nelder_mead(SupContrast(problem.surfaces), problem.options.delta)
    return ContrastEstimate(problem, np.array(theta), converged)


class SupContrast:
    """The function max |Δ_n| of (α, β), made quick for a search that lingers in one place.

    Within _REACH of an anchor, only the knots that are near the top at the anchor can be the
    highest. Those contenders are kept, and the other knots are skipped.
    """

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces = surfaces
        self._slack = _REACH * np.abs(surfaces.terms[:2]).sum(axis=0)
        self._anchor = self._previous = (np.inf, np.inf)
        self._contenders = surfaces.terms

    def __call__(self, alpha: float, beta: float) -> float:
        v1, v2 = to_linear(alpha, beta).tolist()
        from_anchor = max(abs(v1 - self._anchor[0]), abs(v2 - self._anchor[1]))
        if from_anchor <= _REACH:
            heights = np.abs(np.dot((v1, v2, 1.0), self._contenders))
        else:
            heights = np.abs(self._surfaces.deviation(v1, v2))
            step = max(abs(v1 - self._previous[0]), abs(v2 - self._previous[1]))
            if step < _SHORT_STEP:
                near_top = heights + self._slack >= (heights - self._slack).max()
                self._contenders = self._surfaces.terms.compress(near_top, axis=1)
                self._anchor = (v1, v2)
        self._previous = (v1, v2)
        return heights.item(heights.argmax())


def nelder_mead(
    contrast: Callable[[float, float], float], delta: float
) -> tuple[tuple[float, float], bool]:
    """Return the best point found in Θ, and whether the simplex had shrunk to the tolerance."""
    evaluations = 0

    def visit(alpha: float, beta: float) -> _Vertex:
        nonlocal evaluations
        evaluations += 1
        alpha = min(max(alpha, delta), 1 - delta)
        beta = min(max(beta, delta), 1 - delta)
        return _Vertex(contrast(alpha, beta), alpha, beta)

    def past_worst(step: float) -> _Vertex:
        """Return c + step·(c − worst), where c is midway between the two better vertices."""
        alpha, beta = (best.alpha + middle.alpha) / 2, (best.beta + middle.beta) / 2
        return visit((1 + step) * alpha - step * worst.alpha, (1 + step) * beta - step * worst.beta)

    def halfway_to_best(vertex: _Vertex) -> _Vertex:
        to_alpha, to_beta = vertex.alpha - best.alpha, vertex.beta - best.beta
        return visit(best.alpha + to_alpha / 2, best.beta + to_beta / 2)

    best, middle, worst = (visit(alpha, beta) for alpha, beta in _FIRST_SIMPLEX)
    while True:
        best, middle, worst = sorted((best, middle, worst), key=_HEIGHT)
        if evaluations >= _MAX_EVALUATIONS:
            return (best.alpha, best.beta), False
        if _are_close(worst, best) and _are_close(middle, best):
            return (best.alpha, best.beta), True

        reflected = past_worst(_REFLECTION)
        if reflected.height < best.height:
            worst = min(reflected, past_worst(_EXPANSION), key=_HEIGHT)
        elif reflected.height < middle.height:
            worst = reflected
        else:
            if reflected.height < worst.height:
                contracted = past_worst(_CONTRACTION)
                accepted = contracted.height <= reflected.height
            else:
                contracted = past_worst(-_CONTRACTION)
                accepted = contracted.height < worst.height
            if accepted:
                worst = contracted
            else:
                middle, worst = halfway_to_best(middle), halfway_to_best(worst)


def _are_close(first: _Vertex, second: _Vertex) -> bool:
    return (
        abs(first.alpha - second.alpha) <= _TOLERANCE
        and abs(first.beta - second.beta) <= _TOLERANCE
        and abs(first.height - second.height) <= _TOLERANCE
    )
