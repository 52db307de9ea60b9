"""Repeated values: the rounding of the series, and values at which a sensor is stuck."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import pdtrc

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, weighted_quantile
from markov_poisoning.model.training import Training

NARROWEST = 0.02  # a normal's sd, in scores; without a bound, the likelihood has poles
_MAX_ATOMS = 8
_LINGERING = 0.3  # the chance of staying at a value, if the other values stay half as often
_FALSE_ALARM = 1e-3  # over all values. A false atom does little harm: its weight is fitted


@dataclass(frozen=True, eq=False)
class Ties:
    atoms: Array  # values that occur far more often than their neighbours or the training data say
    widths: Array  # in scores: the range of values that would have been rounded to each atom
    resolution: float  # in scores: the usual distance between distinct values


NO_TIES = Ties(np.empty(0), np.empty(0), 0.0)


def find_ties(values: Array, training: Training, to_scores: Callable[[Array], Array]) -> Ties:
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.pad(np.diff(to_scores(distinct)), 1, constant_values=np.inf)
    widths = np.minimum(gaps[1:], gaps[:-1]).clip(SLIGHT, 1)

    beside = maximum_filter(counts, footprint=[1, 1, 0, 1, 1], mode="constant")
    repeated = np.flatnonzero(counts > 2)
    candidates = distinct[repeated]
    in_training = training.cdf(candidates) - training.cdf(np.nextafter(candidates, -np.inf))
    expected = np.maximum(beside[repeated], len(values) * in_training).clip(min=1)
    excess = counts[repeated] - expected
    surprising = pdtrc(counts[repeated] - 1, expected) < _FALSE_ALARM / len(distinct)
    surprising &= excess > 0.25 * expected  # in a long series, rounding alone gives small ones
    largest_first = repeated[surprising][np.argsort(-excess[surprising])]
    stuck = (k for k in largest_first[: 4 * _MAX_ATOMS] if _interrupts(values, distinct[k]))
    atoms = np.sort(np.fromiter(islice(stuck, _MAX_ATOMS), dtype=np.intp))

    counts[atoms] = 1
    resolution = weighted_quantile(widths, 0.5, counts.astype(float))
    # A far atom has no near neighbour, but must still be sharper than any normal could be.
    sharpened = np.minimum(widths[atoms], max(resolution, NARROWEST))
    return Ties(distinct[atoms], sharpened, resolution)


def _interrupts(values: Array, value: float) -> bool:
    """Whether the series lingers at a value or leaps to it. Uneven rounding does neither."""
    at_value, steps = values == value, np.abs(np.diff(values))
    stays, crosses = at_value[1:] & at_value[:-1], at_value[1:] != at_value[:-1]
    others = steps[~stays & ~crosses]
    if not others.any():
        return True
    lingers = stays.sum() > _LINGERING * at_value.sum() and np.mean(others == 0) < _LINGERING / 2
    return bool(
        lingers
        or np.quantile(steps[crosses], 0.5, method="lower") > 2 * np.median(others[others > 0])
    )
