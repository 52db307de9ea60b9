"""The pairwise estimator, which is not in the paper but assumes no more than its contrasts do.

Cut the line into cells. Two values h steps apart fall into a pair of cells with probability

    P_h = (p − c_h)·G0_h + c_h·(f0⊗f1 + f1⊗f0) + (r − c_h)·f1⊗f1,    c_h = p·r·(1 − λ^h).

It maximises Σ_h w_h·Σ count·log P_h, plus the same for the training data, whose pairs follow G0_h,
plus 2·log(α + β). Without that penalty, a flat ridge leads to a chain that never switches.
The gold standard's f0 and G0_h are fitted too, so their noise counts, and the poison's f1 is free.
r is `rate`, p = 1 − r, λ = 1 − α − β is `fading`, f0 is `gold`, f1 is `poison` and w is `weights`.
"""

from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.pair_decoding import decode_pairs
from markov_poisoning.estimation.estimate import Intervals
from markov_poisoning.estimation.pairwise.bootstrap import Bootstrap
from markov_poisoning.estimation.pairwise.em import EDGE
from markov_poisoning.estimation.pairwise.solution import Solution
from markov_poisoning.estimation.pairwise.tables import Binned
from markov_poisoning.estimation.problem import Problem

_MOST_LAGS, _LEAST_WEIGHT = 4, 0.1


class PairwiseEstimate(ContrastEstimate):
    """The poison's law and the decoding follow from α and β as they do in the paper."""

    def __init__(self, problem: Problem) -> None:
        self._binned = Binned(problem, _MOST_LAGS)
        tables, self._weights = self._binned.tables(), np.ones(1)
        best = Solution.first_guess(tables.up_to(1)).improved(tables.up_to(1), self._weights)
        # Further lags tell of the chain only as far as it remembers.
        weights = max(best.fading, 0) ** (np.arange(self._binned.lags) / 2)
        if len(weights := weights[weights > _LEAST_WEIGHT]) > 1:
            tables, self._weights = tables.up_to(len(weights)), weights
            best = Solution.first_guess(tables).improved(tables, weights)
        super().__init__(problem, best.parameters()[:2], best.converged)
        self._best = best
        self.on_boundary = max(best.fading, self.alpha, self.beta, 1 - best.rate) > 1 - 10 * EDGE

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self._best, self._binned.in_blocks(len(self._weights)), self._weights)

    def intervals(self) -> Intervals:
        return self._bootstrap.intervals()

    def covariance(self) -> Array:
        return self._bootstrap.covariance()

    def probabilities(self) -> Array:
        """The mean over the two pairs that a value belongs to."""
        series, fitted = self.problem.series, (self.problem.training, self.alpha, self.beta)
        shifted = decode_pairs(np.append(np.nan, series), *fitted)[1:]
        return (decode_pairs(series, *fitted) + shifted) / 2

    def description(self) -> list[str]:
        lags = len(self._weights)
        apart = "neighbours" if lags == 1 else f"values up to {lags} steps apart"
        return [f"It counted pairs of {apart}, in {len(self._best.gold)} cells."]


def estimate(problem: Problem) -> PairwiseEstimate:
    return PairwiseEstimate(problem)
