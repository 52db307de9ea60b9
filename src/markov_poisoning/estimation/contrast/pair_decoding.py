"""The paper's decoding, equation (20): Bayes's rule on the values two at a time."""

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.training import Training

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
