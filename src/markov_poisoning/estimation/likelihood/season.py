"""These functions find a season that an autoregression misses, such as a sharp daily peak."""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.numerics import SLIGHT

_LONGEST = 400  # steps: a day of five-minute values, or a year of days
_SEARCHED = 200_000  # steps: 500 of the longest seasons
_WINSORISED = 4  # sds, at which a fault is cut off. Set by trial
_CANDIDATES = 5  # peaks of the autocovariance that are tried, with their divisors. Set by trial
_LEAST_CYCLES = 8  # with fewer, a few faults that are evenly spaced would pass for a season
_SEARCH_COST = 2  # parameters that BIC charges for the choice of the period. Set by trial


def find_period(innovations: Array, times: Integers) -> int:
    """Return the period whose phases best explain the standardised `innovations`, or 1."""
    near = times - times[0] < _SEARCHED
    times, tame = times[near], innovations[near].clip(-_WINSORISED, _WINSORISED)
    tame -= tame.mean()
    longest = min(_LONGEST, len(tame) // _LEAST_CYCLES)
    padded = np.zeros(times[-1] - times[0] + 1 + longest)
    padded[times - times[0]] = tame
    periodogram = np.abs(np.fft.rfft(padded)) ** 2
    autocovariances = np.fft.irfft(periodogram)[2 : longest + 1]
    peaks = 2 + np.argsort(-autocovariances)[:_CANDIDATES]
    periods = {peak // k for peak in peaks.tolist() for k in range(1, peak) if peak % k == 0}

    def bic(period: int) -> float:
        phases = times % period
        explained = np.bincount(phases, tame) ** 2 @ (1 / np.bincount(phases).clip(1))
        residual_squares = max(tame @ tame - explained, SLIGHT)
        parameters = period + _SEARCH_COST * (period > 1)
        return len(tame) * math.log(residual_squares) + parameters * math.log(len(tame))

    return min(sorted({1, *periods}), key=bic)


def best_phase(values: Array, times: Integers, profile: Array) -> int:
    """Return the shift of the `times` under which the `values` best follow a season's `profile`."""
    period = len(profile)
    sums = np.bincount(times % period, values - values.mean(), period)
    cross_spectrum = np.fft.rfft(profile) * np.fft.rfft(sums).conj()
    return int(np.fft.irfft(cross_spectrum, period).argmax())


def profile(values: Array, times: Integers, period: int) -> Array:
    """Return the median of each phase, less the median of all values."""
    phases, medians, centre = times % period, np.zeros(period), np.median(values)
    for phase in np.unique(phases):
        medians[phase] = np.median(values[phases == phase]) - centre
    return medians
