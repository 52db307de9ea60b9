"""Intervals for the pairwise estimator, by a wild bootstrap over blocks.

A sandwich will not do. Where the poison has no mass, f1 ≥ 0 binds, and noise can then only raise
r̂. So the blocks' noise is added to fitted tables, in which the bounds hold as they do in truth.
That is done in two worlds: the estimate's, and one with less poison, where more bounds bind.
An interval spans the normal intervals of both, with and without the bias that each shows.
"""

from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import PARAMETERS, Intervals
from markov_poisoning.estimation.pairwise.solution import Solution
from markov_poisoning.estimation.pairwise.tables import Tables

_DRAWS = 40  # in each world
_QUANTILE = 2.05  # of a t, as a variance from 40 draws over 50 blocks has about 25 df


class Bootstrap:
    def __init__(self, best: Solution, blocks: tuple[Array, Array, Array], weights: Array) -> None:
        self._best, self._weights = best, weights
        self._observed = Tables(*(each.sum(axis=0) for each in blocks))
        self._noises = [each - each.mean(axis=0) for each in blocks]

    @cached_property
    def _own_draws(self) -> Array:
        return self._draws(self._best)

    def covariance(self) -> Array:
        return np.cov(self._own_draws[:, :2].T)

    def intervals(self) -> Intervals:
        best, own = self._best, self._own_draws
        error = np.sqrt(np.mean((own[:, 2] - best.rate) ** 2))
        lower_rate = max(best.rate - 2 * error, best.rate / 3)
        cleaner = best.improved(self._observed, self._weights, at_rate=lower_rate)

        centre, ends = _stabilised(best.parameters()), []
        for world, draws in ((best, own), (cleaner, self._draws(cleaner))):
            errors = _stabilised(draws) - _stabilised(world.parameters())
            half_width = _QUANTILE * errors.std(axis=0, ddof=1)
            middles = [centre - errors.mean(axis=0), *([centre] if world is best else [])]
            ends += [middle + side * half_width for middle in middles for side in (-1, 1)]
        shares = np.sin(np.clip(ends, 0, np.pi / 2)) ** 2
        ranges = zip(shares.min(axis=0).tolist(), shares.max(axis=0).tolist(), strict=True)
        return dict(zip(PARAMETERS, ranges, strict=True))

    def _draws(self, world: Solution) -> Array:
        """(α, β, r) as refitted to the tables of that world, with noise."""
        rng = np.random.default_rng(0)  # the same data give the same interval
        expected = vars(world.expected(self._observed)).values()
        noisy = []
        for table, noise in zip(expected, self._noises, strict=True):
            signs = rng.choice([-1.0, 1.0], (_DRAWS, len(noise)))
            noisy.append(np.maximum(table + np.tensordot(signs, noise, 1), 0))
        refits = (world.improved(Tables(*each), self._weights) for each in zip(*noisy, strict=True))
        return np.array([each.parameters() for each in refits])


def _stabilised(shares: Array) -> Array:
    """The scale on which a proportion's variance is constant."""
    return np.arcsin(np.sqrt(shares))
