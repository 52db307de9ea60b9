"""Runs of values that a void cuts off from the rest of the series, whatever their edges are like.

The coarse walk may wander anywhere. A real gold standard fills a range: even a storm passes through
the values below its peak. So a wide, empty stretch of the sorted values marks the range's end.
"""

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.steps import Walk
from markov_poisoning.estimation.likelihood.roles import RECURRING

_VOID = 0.5  # of the range. A narrower one is common in the tail of a skewed law
_UNCROSSED = 2.0  # in usual steps: the gold standard steps over a narrower void by itself
_LONE = 4  # voids away for a lone value, and 4/k for a run of k: heavy tails give lone ones
_LEAST_LEVELS = 10  # distinct values: fewer show no range, as in a dry season's rain
_LASTING = 15  # values at an end of the series: more may be a change of level that lasts


def cut_off(
    walk: Walk, season: Array, rows: Integers, zero: float | None, levels: Array | None
) -> Flags:
    """The range is that of any earlier `levels`, and of the values in the gold standard's `rows`.

    Those are counted for each reading: several if it is held, and none in another episode.
    """
    values, step, left = walk.values, walk.law.spreads[0], rows > 0
    found, distinct = np.zeros(len(values), dtype=bool), np.unique(values[left])
    if levels is not None:
        distinct, core = np.union1d(distinct, levels), levels[[0, -1]]
    elif left.any():
        core = np.quantile(np.repeat(values, rows), [RECURRING, 1 - RECURRING], method="nearest")
    else:
        return found
    is_wide = np.diff(distinct) > _UNCROSSED * step
    expected = season[walk.times % len(season)]
    is_seasonal = np.append(np.abs(walk.steps - expected) < np.abs(expected), False)

    scales = [(distinct, values)]
    if zero is not None:  # ratios matter too: from 50 down to 1 is far, even beside a peak of 500
        scales.append((np.arcsinh((distinct - zero) / step), np.arcsinh((values - zero) / step)))
    for ordered, scores in scales:
        low, high = _range(ordered, is_wide, *np.searchsorted(distinct, core))
        distances = np.maximum(low - scores, scores - high)
        for start, stop in runs_of(distances > 0):
            length, is_open = stop - start, start == 0 or stop == len(values)
            is_gold = (is_open and length > _LASTING) or is_seasonal[[start, stop]].any()
            is_far = np.median(distances[start:stop]) * length > _LONE * _VOID * (high - low)
            found[start:stop] |= is_far and not is_gold
    return found


def _range(ordered: Array, is_wide: Flags, low: int, high: int) -> tuple[float, float]:
    """From the positions `low` and `high`, outwards to the first void on each side."""
    wide = np.flatnonzero(is_wide)  # each lies between that position and the next
    lower, upper = ordered[wide], ordered[wide + 1]
    widest = (upper - lower) / _VOID  # of the ranges beside which each gap is a void
    while True:
        ends = (wide >= max(high, low + _LEAST_LEVELS)) & (lower - ordered[low] < widest)
        top = wide[ends].min(initial=len(ordered) - 1)
        ends = (wide < min(low, top - _LEAST_LEVELS)) & (ordered[top] - upper < widest)
        bottom = wide[ends].max(initial=-1) + 1
        if (bottom, top) == (low, high):
            return ordered[low], ordered[high]
        low, high = bottom, top
