"""The coarse gold standard against which episodes are judged: a random walk that can shift.

Its step d_t has the density

    q(d_t) = (1 − ε)·[(1 − w)·t_ν(d_t; s_t) + w·t_ν(d_t; r_t)] + ε·J(d_t).

s_t is the usual size of the steps before it, or of all steps. r_t follows the latest large one at
once, so that a storm is surprising only at its onset. ε is the rate of shifts, and J a wide law for
their size.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, TINY
from markov_poisoning.estimation.likelihood.recording import COARSE, ROUNDING_SD, without_spikes

_WINDOW = 25  # steps that set s_t: a ramp of up to 12 leaves their median alone
_SURGING = 0.2  # w
SHIFT_SCALES = np.array([6.0, 40.0, 250.0])  # in usual steps, from where the t has faded
_SHIFT_DF = 2
_FIRST_SHIFT_RATE = 0.003  # of each size, before it is fitted
_MEDIAN_TO_SD = 1.4826
_MOST_PAIRS = 5000  # for the spread at one lag: its median is then good to 2%


@dataclass(frozen=True, eq=False)
class StepLaw:
    lags: Array
    spreads: Array  # the sd of the series' moves over each of `lags`
    df: float  # ν
    is_local: bool  # whether s_t comes from the steps before it
    is_coarse: bool  # whether rounding causes its repeats


@dataclass(frozen=True, eq=False)
class Walk:
    """Entry t of each array is about the step from value t − 1 to value t."""

    values: Array
    times: Integers
    steps: Array
    scale: Array  # s_t
    widening: Array  # of a step across a gap
    law: StepLaw

    def spread(self, lag: Array | Integers) -> Array:
        return np.interp(lag, self.law.lags, self.law.spreads)

    def shift_density(self, sizes: Array, scale: Array, rates: Array) -> Array:
        """ε·J."""
        return rates @ self._shifts(sizes, scale)

    def _shifts(self, sizes: Array, scale: Array) -> Array:
        return student(sizes, np.outer(SHIFT_SCALES, scale), _SHIFT_DF)

    def ordinary_density(self, counted: Flags) -> Array:
        """Of each step, if it is no shift. Only `counted` steps are the gold standard's."""
        sizes = np.abs(self.steps) * counted / self.widening
        recent = np.max([np.pad(sizes, (k, 0))[:-k] / 2**k for k in range(1, 7)], axis=0)
        scales = self.scale, np.maximum(self.scale, recent * self.widening)
        calm, surging = (student(self.steps, scale, self.law.df) for scale in scales)
        return (1 - _SURGING) * calm + _SURGING * surging

    def shift_rates(self, ordinary: Array, counted: Flags) -> Array:
        """ε for each size, by EM on the `counted` steps, but for the two edges on trial."""
        parts = np.vstack(
            [ordinary[counted], self._shifts(self.steps[counted], self.scale[counted])]
        )
        rates = np.append(1, np.full(len(SHIFT_SCALES), _FIRST_SHIFT_RATE))
        for _ in range(10):
            rates = rates * (parts @ (1 / (rates @ parts + TINY))) + SLIGHT
            rates /= rates.sum()
        return np.maximum(rates[1:] - 2 / max(counted.sum(), 1), 0)


def student(x: Array, scale: Array | float, df: float = 5) -> Array:
    constant = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
    return (
        constant / scale * (1 + np.minimum(np.abs(x / scale), 1e100) ** 2 / df) ** (-(df + 1) / 2)
    )


def walk_of(
    values: Array,
    times: Integers,
    durations: Array,
    resolution: float,
    censored: Flags,
    law: StepLaw | None,
) -> Walk:
    """Under the given `law`, or the likeliest. `durations` are below 1 where a hold ended early."""
    steps, elapsed = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0] - 1)
    # Repeats tell the scale only where rounding causes them, and then the resolution does as well.
    coarse = law.is_coarse if law else _is_coarse(values, resolution)
    moving = (steps != 0) | (coarse & ~censored)
    neighbours = np.sort([durations, np.roll(durations, 1)], axis=0)
    moving &= neighbours[0] > 0.5  # brief readings may be most of them, and all be faults
    lags, spreads = (law.lags, law.spreads) if law else _spreads(values[moving], resolution)
    widening = np.interp(elapsed, lags, spreads) / spreads[0]
    widening *= np.sqrt(neighbours[0] / neighbours[1])  # a hold that is cut short is itself odd

    sizes, steady = np.abs(steps / widening), np.full(len(steps), spreads[0])
    local = steady
    if moving.sum() >= (_WINDOW // 2 if law else 0):  # a few new steps show no scale of their own
        trailing = median_filter(sizes[moving], _WINDOW, mode="mirror", origin=_WINDOW // 2)
        usual = _MEDIAN_TO_SD * trailing[(np.cumsum(moving) - moving - 1).clip(0)]
        local = np.maximum(usual, max(ROUNDING_SD * resolution, spreads[0] / 2))
    law = law or StepLaw(
        lags, spreads, *_best_law(sizes[moving], local[moving], spreads[0]), coarse
    )
    return Walk(values, times, steps, (local if law.is_local else steady) * widening, widening, law)


def _is_coarse(values: Array, resolution: float) -> bool:
    steps = np.diff(without_spikes(values))
    return not steps.any() or bool(np.median(np.abs(steps[steps != 0])) < COARSE * resolution)


def _best_law(sizes: Array, local: Array, steady: float) -> tuple[float, bool]:
    """ν, and whether s is local, by likelihood. In a tame series, a smaller step is an edge."""
    sample = slice(None, None, 1 + len(sizes) // _MOST_PAIRS)

    def log_likelihood(law: tuple[float, bool]) -> float:
        scale = local[sample] if law[1] else steady
        shifts = _FIRST_SHIFT_RATE * student(sizes[sample], SHIFT_SCALES[0] * scale, _SHIFT_DF)
        return float(np.log(student(sizes[sample], scale, law[0]) + shifts + TINY).sum())

    return max([(5, True), (10, True), (10, False), (30, False)], key=log_likelihood)


def _spreads(values: Array, resolution: float) -> tuple[Array, Array]:
    """A robust variogram. It never falls, so a season's return to its start earns no trust."""
    lags = np.unique(np.geomspace(1, max(len(values) // 3, 1), 24).astype(np.intp))
    stride = 1 + len(values) // _MOST_PAIRS
    moves = (np.abs(values[lag::stride] - values[:-lag:stride]) for lag in lags)
    spreads = _MEDIAN_TO_SD * np.array([np.median(each) if len(each) else 0 for each in moves])
    return lags.astype(float), np.maximum.accumulate(np.maximum(spreads, ROUNDING_SD * resolution))


@dataclass(frozen=True, eq=False)
class Repeats:
    least_chance: float  # of a repeat, as the series' own long runs show it
    resting: Array  # values at which it spends so much time that it is not stuck there
    size: int  # of the series: the longer it is, the longer its runs by chance


@dataclass(frozen=True, eq=False)
class EpisodeParameters:
    centre: float
    unit: float  # the rest is in this unit, about that centre
    law: StepLaw
    season: Array  # the usual step at each phase
    levels: Array  # increasing, with as many in a range as the series spends of its time there
    repeats: Repeats
    shift_rates: Array
    entry_rate: float
    shortest: int = 0  # in rows: briefer bursts are the chain's, if it has many of them
