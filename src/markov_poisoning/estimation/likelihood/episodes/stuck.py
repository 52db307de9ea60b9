"""A stuck sensor: a run of equal values that is too long for the rounding or the holding."""

import math

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.model import ENTRY_RATE, length_prior
from markov_poisoning.estimation.likelihood.episodes.parameters import Repeats
from markov_poisoning.estimation.likelihood.episodes.steps import Walk, student
from markov_poisoning.estimation.likelihood.numerics import TINY
from markov_poisoning.estimation.likelihood.recording import Recording
from markov_poisoning.estimation.likelihood.roles import PREVAILING, RECURRING

_COMMON = 0.01  # of the values: so many lone repeats are a habit, and the series' runs a guide
_MOST_CATCHING_UP = 4.0  # in log odds: its two laws are too rough for more
_BY_CHANCE = 0.02  # of clean series may hold a run as long as one that is flagged
_LONG_RUNS = 0.1  # the share of the series' own runs, the longest, that sets that guide
_CALM = 4.0  # the shape of the gamma law by which the chance of a repeat varies from run to run


def stuck_runs(
    series: Array,
    recording: Recording,
    rows: Integers,
    walk: Walk,
    unit: float,
    usual: Repeats | None,
) -> tuple[Array, Repeats]:
    """Each row's probability of being a stuck repeat, if above a half; and what is `usual`.

    That is learnt from the series, unless it is given.
    """
    seen = np.flatnonzero(~np.isnan(series))
    values = series[seen]
    repeating = np.append(False, np.diff(values) == 0) & (recording.censoring(values) == 0)
    runs = runs_of(repeating)
    repeats = np.diff(runs).ravel()
    first, last = (
        np.searchsorted(rows, seen[each], side="right") - 1 for each in (runs - [0, 1]).T
    )
    # Rounding may be uneven, so a repeat is at least as likely as any other visit to that value.
    stuck_at, visited = values[runs[:, 0]], values[~repeating]
    width = recording.resolution / unit
    by_rounding = width / np.hypot(width, math.sqrt(2 * math.pi) * walk.scale[first])
    chance = np.maximum(by_rounding, (_occurrences(stuck_at, visited) - 1) / len(visited))
    if usual is None:
        others = np.sort(repeats)[:-1]  # or the longest would vouch for itself
        is_habit = (
            recording.hold
            or np.sum(repeats == 1) > _COMMON * len(values)
            or others[:-1].sum() > RECURRING * np.sum(recording.censoring(values) == 0)
        )
        long = np.quantile(np.append(1, others), 1 - _LONG_RUNS)
        least = _LONG_RUNS ** (1 / long) if is_habit else 0.0
        at_rest = _occurrences(stuck_at, values) > PREVAILING * len(values)
        usual = Repeats(least, np.unique(stuck_at[at_rest]), len(seen))

    evidence = _evidence(repeats, np.maximum(chance, usual.least_chance))
    catching_up = _catching_up(walk, first, last)
    odds = evidence + np.minimum(
        catching_up + np.log(ENTRY_RATE * length_prior(repeats, open_ended=True) / 2),
        catching_up.clip(0) + math.log(_BY_CHANCE / usual.size),
    )
    is_stuck = (odds > 0) & ~np.isin(stuck_at, usual.resting)
    probabilities = np.zeros(len(series))
    probabilities[seen[repeating]] = np.repeat(expit(odds) * is_stuck, repeats)
    return probabilities, usual


def _occurrences(each: Array, among: Array) -> Integers:
    ordered = np.sort(among) if len(each) else each
    return np.searchsorted(ordered, each, "right") - np.searchsorted(ordered, each)


def _catching_up(walk: Walk, first: Integers, last: Integers) -> Array:
    """In log odds: a stuck sensor has to catch up, where a calm ends with an ordinary step."""
    ending = (last + 1).clip(max=len(walk.steps) - 1)
    step, lag = walk.steps[ending], walk.times[ending] - walk.times[first] + 1
    if_stuck, if_calm = student(step, walk.spread(lag), 2), student(step, walk.scale[ending])
    ratio = np.log(if_stuck + TINY) - np.log(if_calm + TINY)
    return ratio.clip(-_MOST_CATCHING_UP, _MOST_CATCHING_UP)


def _evidence(repeats: Integers, chance: Array) -> Array:
    """−log P(so many repeats or more), where rounding or holding gives each one that `chance`.

    A calm spell can come at any time, so the run's length is Lomax and not geometric.
    """
    rate = -np.log(chance)
    return rate + _CALM * np.log1p((repeats - 1) * rate / _CALM)
