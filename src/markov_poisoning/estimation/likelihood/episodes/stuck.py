"""A stuck sensor: a run of equal values that is too long for the rounding or the holding."""

import math

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.habits import Repeats
from markov_poisoning.estimation.likelihood.episodes.model import (
    ENTRY_RATE,
    PREVAILING,
    RECURRING,
    length_prior,
)
from markov_poisoning.estimation.likelihood.episodes.steps import Walk, student
from markov_poisoning.estimation.likelihood.recording import Recording

_ROUNDING_SHOWS = 0.01  # a chance of a repeat, from which the series' other runs are a guide too
_MOST_CATCHING_UP = 4.0  # in log odds: its two laws are too rough for more
_NEARBY = (np.arange(-5, 0), np.arange(5))  # the moves on each side of a run that set its scale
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
) -> tuple[Array, Array, Repeats]:
    """For each row: its probability of being a stuck repeat, if above a half; and the evidence.

    Last comes what is `usual`, which is learnt from the series unless it is given.
    """
    seen = np.flatnonzero(~np.isnan(series))
    values = series[seen]
    repeating = np.append(False, np.diff(values) == 0) & (recording.censoring(values) == 0)
    runs = runs_of(repeating)
    repeats = np.diff(runs).ravel()
    first, last = (
        np.searchsorted(rows, seen[each], side="right") - 1 for each in (runs - [0, 1]).T
    )
    moves = np.flatnonzero(walk.steps) if walk.steps.any() else np.zeros(1, dtype=np.intp)
    following = np.searchsorted(moves, first, side="right")[:, None]
    sides = (
        np.abs(walk.steps[moves[(following + near).clip(0, len(moves) - 1)]]) for near in _NEARBY
    )
    usual_step = unit * np.min([np.median(steps, axis=1) for steps in sides], axis=0)
    usual_step[usual_step == 0] = unit * walk.law.spreads[0]  # new values may never have moved
    resolution = recording.resolution
    chance = resolution / np.hypot(resolution, math.sqrt(2 * math.pi) * usual_step)
    # Rounding may be uneven, so a repeat is at least as likely as any other visit to that value.
    visited = np.sort(values[~repeating])
    visits = np.searchsorted(visited, values[runs[:, 0]], "right") - np.searchsorted(
        visited, values[runs[:, 0]]
    )
    chance = np.maximum(chance, (visits - 1) / len(visited))
    if usual is None:
        is_guide = len(runs) and (recording.hold or np.median(chance) > _ROUNDING_SHOWS)
        # The longest is left out, or it would vouch for itself.
        long = np.quantile(np.append(1, np.sort(repeats)[:-1]), 1 - _LONG_RUNS)
        least = _LONG_RUNS ** (1 / long) if is_guide else 0.0
        resting = _is_at_rest(values, values[runs[:, 0]], repeats)
        usual = Repeats(least, np.unique(values[runs[resting, 0]]), len(seen))
    else:
        resting = np.isin(values[runs[:, 0]], usual.resting)
    evidence = _evidence(repeats, np.maximum(chance, usual.least_chance))
    # A stuck sensor has to catch up, where a calm spell ends with an ordinary step.
    ending = (last + 1).clip(max=len(rows) - 1)
    catching_up = student(
        walk.steps[ending], walk.spread(walk.times[ending] - walk.times[first] + 1), 2
    )
    ratio = np.log(catching_up + 1e-300) - np.log(
        student(walk.steps[ending], walk.scale[ending]) + 1e-300
    )
    ratio = ratio.clip(-_MOST_CATCHING_UP, _MOST_CATCHING_UP)
    odds = evidence + ratio + np.log(ENTRY_RATE * length_prior(repeats, open_ended=True) / 2)
    odds = np.minimum(odds, evidence + ratio.clip(0) - math.log(usual.size / _BY_CHANCE))
    odds[resting] = -np.inf
    by_row = np.zeros((2, len(series)))
    by_row[:, seen[repeating]] = np.repeat([expit(odds) * (odds > 0), evidence], repeats, axis=1)
    return by_row[0], by_row[1], usual


def _is_at_rest(values: Array, stuck_at: Array, repeats: Integers) -> Flags:
    ordered = np.sort(values) if len(stuck_at) else stuck_at
    there = np.searchsorted(ordered, stuck_at, "right") - np.searchsorted(ordered, stuck_at)
    return (there > PREVAILING * len(values)) & (there - repeats > RECURRING * len(values))


def _evidence(repeats: Integers, chance: Array) -> Array:
    """−log P(so many repeats or more), where rounding or holding gives each one that `chance`.

    A calm spell can come at any time, so the run's length is Lomax and not geometric.
    """
    rate = -np.log(chance)
    return rate + _CALM * np.log1p((repeats - 1) * rate / _CALM)
