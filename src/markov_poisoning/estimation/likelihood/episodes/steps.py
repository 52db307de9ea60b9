"""Episodes are judged against a coarse gold standard: a random walk with level shifts.

Its step d_t has the density

    q(d_t) = (1 − w)·t_ν(d_t; s_t) + w·t_ν(d_t; r_t) + Σ_j ε_j·t_2(d_t; k_j·s_t),

where t_ν(·; s) is Student's density with scale s. The rates ε_j of the level shifts are small, so
the first two terms are not scaled down for them.

s_t is the usual size of the steps before it, or of all steps. r_t follows the latest large one at
once, so that a storm is surprising only at its onset.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, TINY
from markov_poisoning.estimation.likelihood.recording import COARSE, ROUNDING_SD, without_spikes

# The law of a step. These were set by trial.
_WINDOW = 25  # steps that set s_t: a ramp of up to 12 leaves their median alone
_CALMEST = 0.5  # of the scale of all steps: a calm spell takes s_t no lower
_SURGING = 0.2  # w
_SURGE_MEMORY = 6  # steps that r_t looks back on, each with half the weight of the next
SHIFT_SCALES = np.array([6.0, 40.0, 250.0])  # k_j, in usual steps, from where the t has faded
WIDE_DF = 2  # degrees of freedom of a level shift, and of other laws that must rule nothing out
_USUAL_DF = 5  # degrees of freedom of the laws that are not fitted
_LAWS = ((5, True), (10, True), (10, False), (30, False))  # ν, and whether s_t is local
_FIRST_SHIFT_RATE = 0.003  # of each size, before it is fitted
_EM_STEPS = 10  # for those rates
_LEAST_DURATION = 0.5  # of a hold: briefer readings may be most of them, and all be faults
_LAG_COUNT = 24  # of the variogram, in geometric progression
_LEAST_SPANS = 3  # times that the variogram's longest lag fits into the series

_EDGES_ON_TRIAL = 2  # an episode's own edges must not count as level shifts against it
_MEDIAN_TO_SD = 1.4826  # a centred normal's sd, over its median size
_MOST_PAIRS = 5000  # for the spread at one lag: its median is then good to 2%
_FARTHEST = 1e100  # in scales: it keeps a square finite


@dataclass(frozen=True, eq=False)
class StepLaw:
    """The fitted parameters of the random walk."""

    lags: Array
    spreads: Array  # the sd of the series' moves over each of `lags`
    df: float  # ν
    is_local: bool  # whether s_t comes from the steps before it
    is_coarse: bool  # whether rounding causes its repeats


@dataclass(frozen=True, eq=False)
class Walk:
    """A series as a random walk. Entry t of each array is about the step into value t."""

    values: Array
    times: Integers
    steps: Array
    scale: Array  # s_t
    widening: Array  # of a step across a gap
    law: StepLaw

    def spread(self, lag: Array | Integers) -> Array:
        """Return the sd of the series' moves over that `lag`, from its variogram."""
        return np.interp(lag, self.law.lags, self.law.spreads)

    def shift_density(self, sizes: Array, scale: Array, rates: Array) -> Array:
        """Return the level shifts' part of q at those `sizes`."""
        return rates @ self._shifts(sizes, scale)

    def _shifts(self, sizes: Array, scale: Array) -> Array:
        """Return the density of the `sizes` under each scale of level shift, a row for each."""
        return student(sizes, np.outer(SHIFT_SCALES, scale), WIDE_DF)

    def ordinary_density(self, counted: Flags) -> Array:
        """Return each step's density if it is no level shift. Only `counted` steps widen r_t."""
        sizes = np.abs(self.steps) * counted / self.widening
        faded = [np.pad(sizes, (k, 0))[:-k] / 2**k for k in range(1, _SURGE_MEMORY + 1)]
        surge_scale = np.maximum(self.scale, np.max(faded, axis=0) * self.widening)
        calm = student(self.steps, self.scale, self.law.df)
        surging = student(self.steps, surge_scale, self.law.df)
        return (1 - _SURGING) * calm + _SURGING * surging

    def shift_rates(self, ordinary: Array, counted: Flags) -> Array:
        """Return the rates ε_j, by EM on the `counted` steps, less the two edges on trial."""
        of_shifts = self._shifts(self.steps[counted], self.scale[counted])
        parts = np.vstack([ordinary[counted], of_shifts])
        rates = np.append(1, np.full(len(SHIFT_SCALES), _FIRST_SHIFT_RATE))
        for _ in range(_EM_STEPS):
            mixture = rates @ parts + TINY
            counts = rates * (parts @ (1 / mixture)) + SLIGHT
            rates = counts / counts.sum()
        return np.maximum(rates[1:] - _EDGES_ON_TRIAL / max(counted.sum(), 1), 0)


def student(x: Array, scale: Array | float, df: float = _USUAL_DF) -> Array:
    """Return the density at `x` of Student's t with that `scale`."""
    constant = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
    t = np.minimum(np.abs(x / scale), _FARTHEST)
    return constant / scale * (1 + t**2 / df) ** (-(df + 1) / 2)


def walk_of(
    values: Array,
    times: Integers,
    durations: Array,
    resolution: float,
    censored: Flags,
    law: StepLaw | None,
) -> Walk:
    """Return the values as a walk, under the given `law` or else the likeliest one.

    `durations` are in holds, and so are below 1 where a hold ended early.
    """
    steps, elapsed = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0] - 1)
    # Repeats tell the scale only where rounding causes them, and then the resolution does as well.
    coarse = law.is_coarse if law else _is_coarse(values, resolution)
    moving = (steps != 0) | (coarse & ~censored)
    briefer, longer = np.sort([durations, np.roll(durations, 1)], axis=0)
    moving &= briefer > _LEAST_DURATION
    lags, spreads = (law.lags, law.spreads) if law else _spreads(values[moving], resolution)
    widening = np.interp(elapsed, lags, spreads) / spreads[0]
    widening *= np.sqrt(briefer / longer)  # a hold that is cut short is itself odd

    sizes, steady = np.abs(steps / widening), np.full(len(steps), spreads[0])
    local = steady
    if moving.sum() >= (_WINDOW // 2 if law else 0):  # a few new steps show no scale of their own
        trailing = median_filter(sizes[moving], _WINDOW, mode="mirror", origin=_WINDOW // 2)
        previous_move = (np.cumsum(moving) - moving - 1).clip(0)
        least = max(ROUNDING_SD * resolution, _CALMEST * spreads[0])
        local = np.maximum(_MEDIAN_TO_SD * trailing[previous_move], least)
    if law is None:
        df, is_local = _best_law(sizes[moving], local[moving], spreads[0])
        law = StepLaw(lags, spreads, df, is_local, coarse)
    scale = local if law.is_local else steady
    return Walk(values, times, steps, scale * widening, widening, law)


def _is_coarse(values: Array, resolution: float) -> bool:
    """Return whether the usual step is of only one or two units of the rounding."""
    steps = np.diff(without_spikes(values))
    return not steps.any() or bool(np.median(np.abs(steps[steps != 0])) < COARSE * resolution)


def _best_law(sizes: Array, local: Array, steady: float) -> tuple[float, bool]:
    """Return the likeliest ν, and whether s_t is local.

    With lighter tails, a smaller step can start an episode.
    """
    sample = slice(None, None, 1 + len(sizes) // _MOST_PAIRS)

    def log_likelihood(law: tuple[float, bool]) -> float:
        df, is_local = law
        scale = local[sample] if is_local else steady
        shifts = _FIRST_SHIFT_RATE * student(sizes[sample], SHIFT_SCALES[0] * scale, WIDE_DF)
        return float(np.log(student(sizes[sample], scale, df) + shifts + TINY).sum())

    return max(_LAWS, key=log_likelihood)


def _spreads(values: Array, resolution: float) -> tuple[Array, Array]:
    """Return a robust variogram: some lags, and the sd of the moves over each.

    It never falls, so a season's return to its start earns no trust.
    """
    longest = max(len(values) // _LEAST_SPANS, 1)
    lags = np.unique(np.geomspace(1, longest, _LAG_COUNT).astype(np.intp))
    stride = 1 + len(values) // _MOST_PAIRS
    moves = (np.abs(values[lag::stride] - values[:-lag:stride]) for lag in lags)
    spreads = _MEDIAN_TO_SD * np.array([np.median(each) if len(each) else 0 for each in moves])
    return lags.astype(float), np.maximum.accumulate(np.maximum(spreads, ROUNDING_SD * resolution))


@dataclass(frozen=True, eq=False)
class Repeats:
    """How the gold standard repeats a value when the sensor is not stuck."""

    least_chance: float  # of a repeat, as the series' own long runs show it
    resting: Array  # values at which it spends so much time that it is not stuck there
    size: int  # of the series: the longer it is, the longer its runs by chance


@dataclass(frozen=True, eq=False)
class EpisodeParameters:
    """All that the search for episodes learns from a series."""

    centre: float
    unit: float  # the rest is in this unit, about that centre
    law: StepLaw
    season: Array  # the usual step at each phase
    levels: Array  # increasing, with as many in a range as the series spends of its time there
    repeats: Repeats
    shift_rates: Array
    entry_rate: float
    shortest: int = 0  # in rows: briefer bursts are the chain's, if it has many of them
