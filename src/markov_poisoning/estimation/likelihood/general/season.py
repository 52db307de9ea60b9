"""Seasons that an autoregression misses, such as a sharp peak at the same hour of each day."""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers

_LONGEST = 400
_CANDIDATES = 5


def find_period(innovations: Array, times: Integers) -> int:
    """The period whose phases best explain the standardised `innovations`, by BIC; 1 if none."""
    tame = innovations.clip(-4, 4)
    tame -= tame.mean()
    longest = min(_LONGEST, len(tame) // 8)
    spread = np.zeros(min(times[-1] - times[0] + 1, 200_000) + longest)
    near = times - times[0] < len(spread) - longest
    spread[times[near] - times[0]] = tame[near]
    products = np.fft.irfft(np.abs(np.fft.rfft(spread)) ** 2)[2 : longest + 1]
    peaks = 2 + np.argsort(-products)[:_CANDIDATES]
    periods = {peak // k for peak in peaks.tolist() for k in range(1, peak) if peak % k == 0}

    def criterion(period: int) -> float:
        phases = times % period
        explained = np.bincount(phases, tame) ** 2 @ (1 / np.bincount(phases).clip(1))
        left = max(tame @ tame - explained, 1e-9)
        return len(tame) * math.log(left) + (period + 2 * (period > 1)) * math.log(len(tame))

    return min(sorted({1, *periods}), key=criterion)


def without_season(values: Array, times: Integers, period: int) -> Array:
    """Less the median of each phase."""
    phases, medians = times % period, np.zeros(period)
    for phase in np.unique(phases):
        medians[phase] = np.median(values[phases == phase])
    return values - medians[phases]
