"""This module computes the pairwise estimator, which assumes no more than the contrasts do.

Cut the line into cells. Two values h steps apart fall into a pair of cells with probability

    P_h = (p − c_h)·G0_h + c_h·(f0⊗f1 + f1⊗f0) + (r − c_h)·f1⊗f1,    c_h = p·r·(1 − λ^h).

At h = 1 this is the paper's equation (7). The estimator maximises Σ_h w_h·Σ count·log P_h, plus the
same for the training data, whose pairs follow G0_h, plus 2·log(α + β). Without that penalty, a flat
ridge leads to a chain that never switches. The gold standard's f0 and G0_h are fitted too, so their
noise counts, and the poison's f1 is free.

In the code, r is `rate`, p = 1 − r, λ = 1 − α − β is `eigenvalue`, f0 is `gold`, f1 is `poison` and
w is `weights`.
"""

from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import ContrastEstimate, decode_pairs
from markov_poisoning.estimation.pairwise.em import EDGE, Binned, Solution, Tables
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import PARAMETERS, Intervals

_NEAR_EDGE = 10 * EDGE  # EM nears an edge slowly, so an estimate this close counts as on it

# The rest were set by trial on simulations.
_MOST_LAGS = 4
_LEAST_WEIGHT = 0.1  # a lag of less weight is left out
_DRAWS = 40  # the bootstrap refits so many times in each world
_QUANTILE = 2.05  # a t quantile, since 40 draws over 50 blocks have about 25 degrees of freedom
# In the world with less poison, r is lower by two root mean square errors, but keeps at least a
# third of its value.
_CLEANER_BY, _MOST_CLEANER = 2, 3


class Bootstrap:
    """A wild bootstrap over blocks of the series and of the training data.

    A sandwich covariance would not do. Where the poison has no mass, the bound f1 ≥ 0 binds, and
    noise can then only raise r̂. So the blocks' noise is added to fitted tables, in which the
    bounds hold as they do in truth. That is done in two worlds: the estimate's, and one with less
    poison, where more bounds bind.
    """

    def __init__(self, best: Solution, blocks: tuple[Array, Array, Array], weights: Array) -> None:
        self._best, self._weights = best, weights
        self._observed = Tables(*(each.sum(axis=0) for each in blocks))
        self._noises = [each - each.mean(axis=0) for each in blocks]

    @cached_property
    def _own_draws(self) -> Array:
        return self._draws(self._best)

    def covariance(self) -> Array:
        """Return the covariance of (α̂, β̂) over the draws in the estimate's own world."""
        return np.cov(self._own_draws[:, :2].T)

    def intervals(self) -> Intervals:
        """Return the intervals that span three normal intervals, on the arcsine scale.

        One is centred on the estimate. The other two are moved by the bias that each world shows.
        """
        best, own = self._best, self._own_draws
        rate_error = np.sqrt(np.mean((own[:, 2] - best.rate) ** 2))
        lower_rate = max(best.rate - _CLEANER_BY * rate_error, best.rate / _MOST_CLEANER)
        cleaner = best.improved(self._observed, self._weights, at_rate=lower_rate)

        centre = _stabilised(best.parameters())
        ends = []
        for world, draws in ((best, own), (cleaner, self._draws(cleaner))):
            errors = _stabilised(draws) - _stabilised(world.parameters())
            half_width = _QUANTILE * errors.std(axis=0, ddof=1)
            unbiased = centre - errors.mean(axis=0)
            ends += [unbiased - half_width, unbiased + half_width]
            if world is best:
                ends += [centre - half_width, centre + half_width]
        shares = np.sin(np.clip(ends, 0, np.pi / 2)) ** 2
        ranges = zip(shares.min(axis=0).tolist(), shares.max(axis=0).tolist(), strict=True)
        return dict(zip(PARAMETERS, ranges, strict=True))

    def _draws(self, world: Solution) -> Array:
        """Return a row of (α, β, r) for each refit to that world's tables with noise added."""
        rng = np.random.default_rng(0)  # the same data give the same interval
        expected = vars(world.expected(self._observed)).values()
        noisy = []
        for table, noise in zip(expected, self._noises, strict=True):
            signs = rng.choice([-1.0, 1.0], (_DRAWS, len(noise)))
            noisy.append(np.maximum(table + np.tensordot(signs, noise, 1), 0))
        refits = (world.improved(Tables(*each), self._weights) for each in zip(*noisy, strict=True))
        return np.array([each.parameters() for each in refits])


def _stabilised(shares: Array) -> Array:
    """Return arcsin √share, the scale on which a proportion's variance is constant."""
    return np.arcsin(np.sqrt(shares))


class PairwiseEstimate(ContrastEstimate):
    """The poison's law and the decoding follow from α and β as they do in the paper."""

    def __init__(self, problem: Problem) -> None:
        self._binned = Binned(problem, _MOST_LAGS)
        tables = self._binned.tables()
        neighbours = tables.up_to(1)
        self._weights = np.ones(1)
        best = Solution.first_guess(neighbours).improved(neighbours, self._weights)

        # Further lags tell of the chain only as far as it remembers, so lag h gets λ^((h − 1)/2).
        weights = max(best.eigenvalue, 0) ** (np.arange(self._binned.lags) / 2)
        weights = weights[weights > _LEAST_WEIGHT]
        if len(weights) > 1:
            tables, self._weights = tables.up_to(len(weights)), weights
            best = Solution.first_guess(tables).improved(tables, weights)

        super().__init__(problem, best.parameters()[:2], best.converged)
        self._best = best
        nearest_to_one = max(best.eigenvalue, self.alpha, self.beta, 1 - best.rate)
        self.on_boundary = nearest_to_one > 1 - _NEAR_EDGE

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self._best, self._binned.in_blocks(len(self._weights)), self._weights)

    def intervals(self) -> Intervals:
        return self._bootstrap.intervals()

    def covariance(self) -> Array:
        return self._bootstrap.covariance()

    def probabilities(self) -> Array:
        """Return each value's P(poisoned), averaged over the two pairs that it belongs to."""
        series, fitted = self.problem.series, (self.problem.training, self.alpha, self.beta)
        shifted = decode_pairs(np.append(np.nan, series), *fitted)[1:]
        return (decode_pairs(series, *fitted) + shifted) / 2

    def description(self) -> list[str]:
        lags = len(self._weights)
        apart = "neighbours" if lags == 1 else f"values up to {lags} steps apart"
        return [f"It counted pairs of {apart}, in {len(self._best.gold)} cells."]


def estimate(problem: Problem) -> PairwiseEstimate:
    """Return the estimate that maximises the pairwise composite likelihood."""
    return PairwiseEstimate(problem)
