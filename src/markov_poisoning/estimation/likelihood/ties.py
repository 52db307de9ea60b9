"""Repeated values show the rounding of a series, and the atoms at which its sensor sticks."""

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
_FALSE_ALARM = 1e-3  # over all values. A false atom does little harm: its weight is fitted
_MAX_ATOMS = 8  # it bounds the work
_MAX_TRIED = 4 * _MAX_ATOMS  # candidates, each of which costs a pass over the series

# These were set by trial.
_LEAST_COUNT = 3  # occurrences of a value, for it to be a candidate
_LEAST_EXCESS = 0.25  # of the expected count: in a long series, rounding alone gives small ones
_LINGERING = 0.3  # the chance of staying at a value, if the other values stay half as often
_LEAP = 2  # times the usual step: the series leaps to an atom by more


@dataclass(frozen=True, eq=False)
class Ties:
    """The point masses of the poison's law, and the rounding around them."""

    atoms: Array  # values that occur far more often than their neighbours or the training data say
    widths: Array  # in scores: the range of values that would have been rounded to each atom
    resolution: float  # in scores: the usual distance between distinct values


NO_TIES = Ties(np.empty(0), np.empty(0), 0.0)


def find_ties(values: Array, training: Training, to_scores: Callable[[Array], Array]) -> Ties:
    """Return the atoms: values that are too common by a Poisson test, and interrupt the series."""
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.pad(np.diff(to_scores(distinct)), 1, constant_values=np.inf)
    widths = np.minimum(gaps[1:], gaps[:-1]).clip(SLIGHT, 1)

    beside = maximum_filter(counts, footprint=[1, 1, 0, 1, 1], mode="constant")
    repeated = np.flatnonzero(counts >= _LEAST_COUNT)
    candidates = distinct[repeated]
    in_training = training.cdf(candidates) - training.cdf(np.nextafter(candidates, -np.inf))
    expected = np.maximum(beside[repeated], len(values) * in_training).clip(min=1)
    excess = counts[repeated] - expected
    p_values = pdtrc(counts[repeated] - 1, expected)
    is_significant = p_values < _FALSE_ALARM / len(distinct)  # Bonferroni's correction
    surprising = is_significant & (excess > _LEAST_EXCESS * expected)
    largest_first = repeated[surprising][np.argsort(-excess[surprising])]
    stuck = (k for k in largest_first[:_MAX_TRIED] if _interrupts(values, distinct[k]))
    atoms = np.sort(np.fromiter(islice(stuck, _MAX_ATOMS), dtype=np.intp))

    counts[atoms] = 1
    resolution = weighted_quantile(widths, 0.5, counts.astype(float))
    # A far atom has no near neighbour, but must still be sharper than any normal could be.
    sharpened = np.minimum(widths[atoms], max(resolution, NARROWEST))
    return Ties(distinct[atoms], sharpened, resolution)


def _interrupts(values: Array, value: float) -> bool:
    """Return whether the series lingers at a value or leaps to it. Uneven rounding does neither."""
    at_value, steps = values == value, np.abs(np.diff(values))
    stays, crosses = at_value[1:] & at_value[:-1], at_value[1:] != at_value[:-1]
    others = steps[~stays & ~crosses]
    if not others.any():
        return True
    lingers = stays.sum() > _LINGERING * at_value.sum() and np.mean(others == 0) < _LINGERING / 2
    if lingers:
        return True
    usual_crossing = np.quantile(steps[crosses], 0.5, method="lower")
    return bool(usual_crossing > _LEAP * np.median(others[others > 0]))
