"""Seasons that an autoregression misses, such as a sharp peak at the same hour of each day."""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.numerics import SLIGHT

_LONGEST = 400  # steps: a day of five-minute values, or a year of days
_SEARCHED = 200_000  # steps: 500 of the longest seasons
_TAME = 4  # sds, at which a fault is cut off
_CANDIDATES = 5  # peaks of the autocorrelation
_LEAST_CYCLES = 8  # with fewer, a few faults that are evenly spaced would pass for a season


def find_period(innovations: Array, times: Integers) -> int:
    """The period whose phases best explain the standardised `innovations`, by BIC; 1 if none."""
    near = times - times[0] < _SEARCHED
    times, tame = times[near], innovations[near].clip(-_TAME, _TAME)
    tame -= tame.mean()
    longest = min(_LONGEST, len(tame) // _LEAST_CYCLES)
    spread = np.zeros(times[-1] - times[0] + 1 + longest)
    spread[times - times[0]] = tame
    products = np.fft.irfft(np.abs(np.fft.rfft(spread)) ** 2)[2 : longest + 1]
    peaks = 2 + np.argsort(-products)[:_CANDIDATES]
    periods = {peak // k for peak in peaks.tolist() for k in range(1, peak) if peak % k == 0}

    def criterion(period: int) -> float:
        phases = times % period
        explained = np.bincount(phases, tame) ** 2 @ (1 / np.bincount(phases).clip(1))
        left = max(tame @ tame - explained, SLIGHT)
        return len(tame) * math.log(left) + (period + 2 * (period > 1)) * math.log(len(tame))

    return min(sorted({1, *periods}), key=criterion)


def best_phase(values: Array, times: Integers, profile: Array) -> int:
    """The shift of the `times` under which the `values` best follow a season's `profile`."""
    period = len(profile)
    sums = np.bincount(times % period, values - values.mean(), period)
    return int(np.fft.irfft(np.fft.rfft(profile) * np.fft.rfft(sums).conj(), period).argmax())


def profile(values: Array, times: Integers, period: int) -> Array:
    """The median of each phase, about that of all."""
    phases, medians, centre = times % period, np.zeros(period), np.median(values)
    for phase in np.unique(phases):
        medians[phase] = np.median(values[phases == phase]) - centre
    return medians
