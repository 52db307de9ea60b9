"""Runs of values that a void cuts off from the rest of the series, whatever their edges are like.

The coarse walk may wander anywhere. A real gold standard fills a range: even a storm passes through
the values below its peak. So a wide, empty stretch of the sorted values marks the range's end.
"""

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of

RECURRING = 0.15  # of the time: a level that the series keeps for longer is one of its own
_VOID = 0.5  # of the range. A narrower one is common in the tail of a skewed law
_UNCROSSED = 2.0  # in usual steps: the gold standard steps over a narrower void by itself
_LONE = 4  # voids away for a lone value, and 4/k for a run of k: heavy tails give lone ones
_LEAST_LEVELS = 10  # distinct values: fewer show no range, as in a dry season's rain
_LASTING = 15  # values at an end of the series: more may be a change of level that lasts


def cut_off(values: Array, step: float, zero: float | None, levels: Array | None) -> Flags:
    """`step` is the usual one. The range holds the `levels` of an earlier series, if given.

    A series that keeps well away from `zero` is judged in logarithms too, as ratios matter there.
    """
    scales = [lambda x: x]
    if zero is not None:
        scales.append(lambda x: np.arcsinh((x - zero) / step))
    found, distinct = np.zeros(len(values), dtype=bool), np.unique(values)
    if levels is None:
        core = np.quantile(values, [RECURRING, 1 - RECURRING], method="nearest")
    else:
        distinct, core = np.union1d(distinct, levels), levels[[0, -1]]
    is_wide = np.diff(distinct) > _UNCROSSED * step
    for scale in scales:
        ordered, scores = scale(distinct), scale(values)
        low, high = _range(ordered, is_wide, *np.searchsorted(distinct, core))
        distances = np.maximum(low - scores, scores - high)
        for start, stop in runs_of(distances > 0):
            length, is_open = stop - start, start == 0 or stop == len(values)
            is_far = distances[start:stop].min() * length > _LONE * _VOID * (high - low)
            found[start:stop] |= is_far and not (is_open and length > _LASTING)
    return found


def _range(ordered: Array, is_wide: Flags, low: int, high: int) -> tuple[float, float]:
    """From the positions `low` and `high`, outwards to the first void on each side."""
    wide = np.flatnonzero(is_wide)  # each lies between that position and the next
    gaps = ordered[wide + 1] - ordered[wide]
    while True:
        above = (wide >= max(high, low + _LEAST_LEVELS)) & (
            gaps > _VOID * (ordered[wide] - ordered[low])
        )
        top = wide[above].min(initial=len(ordered) - 1)
        below = (wide < min(low, top - _LEAST_LEVELS)) & (
            gaps > _VOID * (ordered[top] - ordered[wide + 1])
        )
        bottom = wide[below].max(initial=-1) + 1
        if (bottom, top) == (low, high):
            return ordered[low], ordered[high]
        low, high = bottom, top
