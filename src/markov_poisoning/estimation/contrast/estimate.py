"""This module derives from θ̂ what the paper's section 5 does: the poison's law, and the decoding.

It also tests whether the series' cdf F differs from the gold standard's F0, without which the
contrasts can see no poison. As in the paper, r is the poisoned share, `rate`, and p = 1 − r.
"""

from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.smoothing import KernelDensity, silverman_bandwidth
from markov_poisoning.estimation.uncertainty import Blocks
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.laws import empirical_cdf
from markov_poisoning.model.training import Training, pair_masses

_EDGE = 1e-4  # a simplex search cannot be trusted to come closer to an edge of Θ than this
_DECODING_KNOTS = 255  # so many keep a bin well under the kernel's bandwidth
_LEAST_MASS = 1e-12  # the poison has this much in every bin, so that no pair is impossible

# F and F0 are compared at these quantiles, which reach into the tails, where rare poison shows.
_TEST_LEVELS = np.array([0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995])
_CRITICAL = 3.4  # this makes a two-sided test at 1% for the 15 levels together, by Bonferroni


class PlugInCdf:
    """The estimate (F̂ − p·F0)/r of the poison's cdf, which is the paper's equation (17)."""

    def __init__(self, series: Array, training: Training) -> None:
        self._ordered = np.sort(present(series))
        self._training = training
        self._jumps = np.union1d(self._ordered, training.ordered)

    def raw(self, x: Array, rate: float) -> Array:
        """Return the estimate as the paper plots it, which may fall and may leave [0, 1]."""
        return (empirical_cdf(self._ordered, x) - (1 - rate) * self._training.cdf(x)) / rate

    def proper(self, x: Array, rate: float) -> Array:
        """Return the monotone function nearest to `raw` in the sup norm, kept within [0, 1].

        It is never further from a true cdf than `raw` is, so a band for one serves both.
        """
        raw = self.raw(self._jumps, rate)
        highest_before = np.maximum.accumulate(raw)
        lowest_after = np.minimum.accumulate(raw[::-1])[::-1]
        monotone = (highest_before + lowest_after) / 2
        steps = np.concatenate([[0], monotone[:-1].clip(0, 1), [1]])
        return steps[np.searchsorted(self._jumps, x, side="right")]


class InvertedDensity(KernelDensity):
    """The estimate (f̂ − p·f0)/r of the poison's density, which is the paper's equation (19).

    Both f̂ and f0 are kernel estimates. Their difference is cut at zero and scaled to integrate to
    1.
    """

    def __init__(self, series: Array, training: Training, rate: float) -> None:
        values = present(series)
        bandwidth = silverman_bandwidth(values, np.ones(len(values)), len(values))
        super().__init__(values, bandwidth)
        gold = self.smoothed(training.representative())
        masses = np.maximum(self.smoothed(values) - (1 - rate) * gold, 0)
        self.masses = masses / masses.sum()


def decode_pairs(series: Array, training: Training, alpha: float, beta: float) -> Array:
    """Return P(X_t = 1 | the pair that t belongs to), which is the paper's equation (20).

    The pairs are (1, 2), (3, 4), and so on, and a value whose partner is missing is decoded alone.
    The densities are smoothed on the normal scores of the series' ranks. The rule needs only their
    ratios, which are the same on any scale.
    """
    from scipy.special import ndtr, ndtri

    size = len(present(series))
    reach = -ndtri(1 / (size + 1))
    scores = np.linspace(-reach, reach, _DECODING_KNOTS)
    grid = Grid.at_quantiles(series, ndtr(scores))
    bins = grid.bins(np.append(series, np.nan) if len(series) % 2 else series)
    gold_cdf, gold_joint = training.cdfs_on(grid)

    bandwidth = size**-0.2 / (scores[1] - scores[0])  # the normal reference rule, in bins
    index = np.arange(grid.missing)
    kernel = np.exp(-0.5 * ((index[:, None] - index) / bandwidth) ** 2)
    kernel /= kernel.sum(axis=0)

    # These are the smoothed masses of f0, f and f1 in each bin, and of g0 in each pair of bins.
    rate = poisoned_share(alpha, beta)
    gold = kernel @ np.diff(gold_cdf, prepend=0, append=1)
    observed = kernel @ np.diff(grid.cdf(bins), prepend=0, append=1)
    poison = np.maximum(observed - (1 - rate) * gold, 0)
    poison = poison / poison.sum() + _LEAST_MASS
    gold_pair = np.maximum(kernel @ pair_masses(gold_cdf, gold_joint) @ kernel.T, 0)

    # A missing value has density one in either state, which sums it out of its pair.
    gold_pair = np.block([[gold_pair, gold[:, None]], [gold, np.ones(1)]])
    gold, poison = np.append(gold, 1), np.append(poison, 1)
    pairs = bins.reshape(-1, 2).T
    probabilities = pair_rule(gold_pair[*pairs], gold[pairs], poison[pairs], alpha, beta)
    return np.where(np.isnan(series), np.nan, probabilities[: len(series)])


def pair_rule(gold_pair: Array, gold: Array, poison: Array, alpha: float, beta: float) -> Array:
    """Return P(X_t = 1 | its pair) in time order, by Bayes's rule (the paper's equation (20)).

    `gold_pair` is g0 at m pairs. `gold` and `poison` are f0 and f1 at their values, as (2, m).
    """
    rate = poisoned_share(alpha, beta)
    neither = (1 - rate) * (1 - alpha) * gold_pair
    only_first = rate * beta * poison[0] * gold[1]
    only_second = rate * beta * gold[0] * poison[1]
    both = rate * (1 - beta) * poison[0] * poison[1]
    total = neither + only_first + only_second + both
    probabilities = (np.array([only_first, only_second]) + both) / total
    return probabilities.T.ravel()


def marginals_differ(series: Array, clean: Array) -> bool:
    """Return whether the cdfs F of the series and F0 of the clean series differ beyond chance."""
    grid = Grid.at_quantiles(np.concatenate([series, clean]), _TEST_LEVELS)
    cdfs, variances, sizes = [], [], []
    for values in (series, clean):
        bins, blocks = grid.bins(values), Blocks.serial(grid.ranks(values))
        cdfs.append(grid.cdf(bins))
        variances.append((blocks.noise_of_cdf(bins, grid.missing) ** 2).sum(axis=0))
        sizes.append(len(present(values)))
    # Without poison both have one long-run variance, and the longer series knows it better.
    long_run = np.average(np.array(variances) * np.c_[sizes], axis=0, weights=sizes)
    if_independent = _TEST_LEVELS * (1 - _TEST_LEVELS)
    variance = np.maximum(long_run, if_independent) * (1 / sizes[0] + 1 / sizes[1])
    differences = np.abs(cdfs[0] - cdfs[1])
    return bool((differences > _CRITICAL * np.sqrt(variance)).any())


class ContrastEstimate(Estimate):
    """An estimate of θ, from which the poison's law and the decoding follow as in the paper."""

    def __init__(self, problem: Problem, theta: Array, converged: bool = True) -> None:
        self.problem = problem
        self.alpha, self.beta = theta.tolist()
        self.converged = converged
        margin = min(self.alpha, self.beta, 1 - self.alpha, 1 - self.beta)
        self.on_boundary = margin < problem.options.delta + _EDGE

    @cached_property
    def plug_in(self) -> PlugInCdf:
        """Return the plug-in estimator of the poison's cdf, which takes any value of r."""
        return PlugInCdf(self.problem.series, self.problem.training)

    @cached_property
    def _density(self) -> InvertedDensity:
        return InvertedDensity(self.problem.series, self.problem.training, self.rate)

    def probabilities(self) -> Array:
        return decode_pairs(self.problem.series, self.problem.training, self.alpha, self.beta)

    def poison_cdf(self, x: Array) -> Array:
        return self.plug_in.proper(x, self.rate)

    def raw_poison_cdf(self, x: Array) -> Array:
        return self.plug_in.raw(x, self.rate)

    def poison_pdf(self, x: Array) -> Array:
        return self._density(x)
