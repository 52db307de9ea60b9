"""Repeated values: the rounding of the series, and values at which a sensor is stuck."""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.gold import GoldModel
from markov_poisoning.model.training import ExactLaw, Training

NARROWEST = 0.02  # a normal's sd, in scores; without a bound, the likelihood has poles
_MAX_ATOMS = 8
_FALSE_ALARM = 1e-3  # over all values. A false atom does little harm: its weight is fitted


@dataclass(frozen=True, eq=False)
class Ties:
    atoms: Array  # values that occur far more often than their neighbours or the training data say
    widths: Array  # in scores: the cell of values that would have been rounded to each atom
    resolution: float  # in scores: the usual distance between distinct values


def find_ties(values: Array, training: Training, gold: GoldModel) -> Ties:
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.pad(np.diff(gold.scores(distinct)), 1, constant_values=np.inf)
    widths = np.minimum(gaps[1:], gaps[:-1]).clip(1e-9, 1)

    padded = np.pad(counts, 2)
    beside = np.max([padded[:-4], padded[1:-3], padded[3:-1], padded[4:]], axis=0)
    repeated = np.flatnonzero(counts > 2)
    expected = np.maximum(beside[repeated], 1.0)
    if not isinstance(training, ExactLaw) and len(repeated):
        below = np.nextafter(distinct[repeated], -np.inf)
        in_training = training.cdf(distinct[repeated]) - training.cdf(below)
        expected = np.maximum(expected, len(values) * in_training)
    excess = counts[repeated] - expected
    surprising = pdtrc(counts[repeated] - 1, expected) < _FALSE_ALARM / len(distinct)
    surprising &= excess > 0.25 * expected  # in a long series, rounding alone gives small ones
    atoms = np.sort(repeated[surprising][np.argsort(-excess[surprising])[:_MAX_ATOMS]])

    counts[atoms] = 1
    resolution = np.quantile(widths, 0.5, weights=counts, method="inverted_cdf")
    # A far atom has no near neighbour, but must still be sharper than any normal could be.
    cells = np.minimum(widths[atoms], max(resolution, NARROWEST))
    return Ties(distinct[atoms], cells, float(resolution))
