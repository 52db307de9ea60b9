"""What follows from θ in the paper: the poison's cdf and density, the decoding, and a test."""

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
from markov_poisoning.model.training import Training


class PlugInCdf:
    def __init__(self, series: Array, training: Training) -> None:
        self._ordered = np.sort(present(series))
        self._training = training
        self._jumps = np.union1d(self._ordered, training.ordered)

    def raw(self, x: Array, rate: float) -> Array:
        """As the paper plots it: it may fall, and may leave [0, 1]."""
        return (empirical_cdf(self._ordered, x) - (1 - rate) * self._training.cdf(x)) / rate

    def proper(self, x: Array, rate: float) -> Array:
        """The monotone function nearest to `raw` in the sup norm, kept within [0, 1].

        It is never further from a true cdf than `raw` is, so a band for one serves both.
        """
        raw = self.raw(self._jumps, rate)
        highest_before = np.maximum.accumulate(raw)
        lowest_after = np.minimum.accumulate(raw[::-1])[::-1]
        monotone = (highest_before + lowest_after) / 2
        steps = np.concatenate([[0], monotone[:-1].clip(0, 1), [1]])
        return steps[np.searchsorted(self._jumps, x, side="right")]


class InvertedDensity(KernelDensity):
    """From kernel estimates of f and f0, cut at zero and scaled to integrate to 1."""

    def __init__(self, series: Array, training: Training, rate: float) -> None:
        values = present(series)
        super().__init__(values, silverman_bandwidth(values, np.ones(len(values)), len(values)))
        gold = self.smoothed(training.representative())
        masses = np.maximum(self.smoothed(values) - (1 - rate) * gold, 0)
        self.masses = masses / masses.sum()


_KNOTS = 255


def decode_pairs(series: Array, training: Training, alpha: float, beta: float) -> Array:
    """P(X_t = 1 | the pair that t belongs to), for the pairs (1, 2), (3, 4), …

    A value whose partner is missing is decoded alone. The densities are smoothed on the normal
    scores of the series' ranks: the rule needs only their ratios, which any scale preserves.
    """
    from scipy.special import ndtr, ndtri

    size = len(present(series))
    reach = -ndtri(1 / (size + 1))
    scores = np.linspace(-reach, reach, _KNOTS)
    grid = Grid.at_quantiles(series, ndtr(scores))
    bins = grid.bins(np.append(series, np.nan) if len(series) % 2 else series)
    gold_cdf, gold_joint = training.cdfs_on(grid)

    width = size**-0.2 / (scores[1] - scores[0])  # the normal reference rule, in bins
    index = np.arange(grid.missing)
    blur = np.exp(-0.5 * ((index[:, None] - index) / width) ** 2)
    blur /= blur.sum(axis=0)
    rate = poisoned_share(alpha, beta)
    gold = blur @ np.diff(gold_cdf, prepend=0, append=1)
    observed = blur @ np.diff(grid.cdf(bins), prepend=0, append=1)
    poison = np.maximum(observed - (1 - rate) * gold, 0)
    poison = poison / poison.sum() + 1e-12
    bordered = np.block([[gold_joint, gold_cdf[:, None]], [gold_cdf, np.ones(1)]])
    pair_mass = np.diff(np.diff(bordered, axis=0, prepend=0), axis=1, prepend=0)
    gold_pair = np.maximum(blur @ pair_mass @ blur.T, 0)

    # A missing value has density one in either state, which sums it out of its pair.
    gold_pair = np.block([[gold_pair, gold[:, None]], [gold, np.ones(1)]])
    gold, poison = np.append(gold, 1), np.append(poison, 1)
    pairs = bins.reshape(-1, 2).T
    probabilities = pair_rule(gold_pair[*pairs], gold[pairs], poison[pairs], alpha, beta)
    return np.where(np.isnan(series), np.nan, probabilities[: len(series)])


def pair_rule(gold_pair: Array, gold: Array, poison: Array, alpha: float, beta: float) -> Array:
    """P(X_t = 1 | its pair) in time order, from g0 at m pairs, and f0 and f1 there as (2, m)."""
    rate = poisoned_share(alpha, beta)
    neither = (1 - rate) * (1 - alpha) * gold_pair
    only_first = rate * beta * poison[0] * gold[1]
    only_second = rate * beta * gold[0] * poison[1]
    both = rate * (1 - beta) * poison[0] * poison[1]
    total = neither + only_first + only_second + both
    probabilities = (np.array([only_first, only_second]) + both) / total
    return probabilities.T.ravel()


# Is there any poison that the contrasts can see?

_LEVELS = np.array([0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995])
_CRITICAL = 3.4  # two-sided 1% for the 15 levels together, by Bonferroni


def marginals_differ(series: Array, clean: Array) -> bool:
    """Whether F differs from F0 beyond chance."""
    grid = Grid.at_quantiles(np.concatenate([series, clean]), _LEVELS)
    cdfs, variances, sizes = [], [], []
    for values in (series, clean):
        bins, blocks = grid.bins(values), Blocks.serial(grid.ranks(values))
        cdfs.append(grid.cdf(bins))
        variances.append((blocks.noise_of_cdf(bins, grid.missing) ** 2).sum(axis=0))
        sizes.append(len(present(values)))
    # Without poison both have one long-run variance, and the longer series knows it better.
    long_run = np.average(np.array(variances) * np.c_[sizes], axis=0, weights=sizes)
    variance = np.maximum(long_run, _LEVELS * (1 - _LEVELS)) * (1 / sizes[0] + 1 / sizes[1])
    return bool((np.abs(cdfs[0] - cdfs[1]) > _CRITICAL * np.sqrt(variance)).any())


_EDGE = 1e-4  # as close to an edge as a simplex search can be trusted to get


class ContrastEstimate(Estimate):
    def __init__(self, problem: Problem, theta: Array, converged: bool = True) -> None:
        self.problem = problem
        self.alpha, self.beta = theta.tolist()
        self.converged = converged
        margin = min(self.alpha, self.beta, 1 - self.alpha, 1 - self.beta)
        self.on_boundary = margin < problem.options.delta + _EDGE

    @cached_property
    def plug_in(self) -> PlugInCdf:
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
