"""The search pairs the series' edges into episodes, and keeps the likeliest disjoint ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.model import (
    ENTRY_RATE,
    Candidates,
    Evidence,
    stuck_runs,
)
from markov_poisoning.estimation.likelihood.episodes.steps import (
    SHIFT_SCALES,
    EpisodeParameters,
    Walk,
    walk_of,
)
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.season import find_period, profile

# Edges and their ramps. These were set by trial.
_SHARP = 4.0  # in usual steps. A smaller step could not pay for an episode's start
_STEEP = 2.8  # in spreads: a ramp goes on while it outruns the series' usual moves by this much
_LEAST_RAMP = 0.1  # of the sharp step: a smaller one is the gold standard's own slope
_RAMP_TO_PLATEAU = 3  # the longest ramp, for each step on the plateau. A storm has no plateau
_PATIENCE, _PAUSE = 1.5, 10  # a rounded ramp may rest for half its length so far, and ten steps

# The rates and the odds. These were set by trial too.
_MOST_ENTRIES = 5e-3  # an episode in 200 values: a higher rate would let small ones feed it
_LEAST_SHIFTS = 0.15  # of each size, for each episode: a series that has shown none may still shift
_RETURN = 12.0  # in log odds: about the most that coming back adds to an episode

_LONGEST = 0.5  # of the series that is fitted, most of which must be its gold standard
_FARTHEST = 1e12  # in usual steps: wilder values are drawn in, so that sums stay exact

# These bound the work.
_LONGEST_RAMP = 200  # steps
_EDGES_AHEAD = 40  # later edges that an edge is paired with
_ROUNDS = 4  # of finding episodes, and counting the level shifts that they leave


class Episodes(NamedTuple):
    """What the search found, row by row."""

    probabilities: Array  # for each row, that of its episode, or 0
    stuck: Flags  # whether it is a stuck repeat
    parameters: EpisodeParameters
    pending: int  # the row from which an episode would stand, if the series yet came back


def find_episodes(
    series: Array,
    recording: RecordingModel,
    steps: Integers,
    clean: Flags,
    known: EpisodeParameters | None,
    period: int | None = None,
) -> Episodes:
    """Return the episodes and stuck runs. None holds a row that is known to be `clean`.

    The parameters are learnt unless they are `known`, and so is the `period` if it is None.
    """
    rows, clock = recording.readings(series, steps)
    unit = known.unit if known else float(np.median(np.diff(np.unique(series[rows]))))
    centre = known.centre if known else float(np.median(series[rows]))
    with np.errstate(over="ignore"):
        values = ((series[rows] - centre) / unit).clip(-_FARTHEST, _FARTHEST)
    resolution, censored = recording.resolution / unit, recording.censoring(series[rows]) != 0
    edges_of, hold = np.r_[0, rows[1:], len(series)], max(recording.hold, 1)
    lengths = np.diff(edges_of).clip(max=hold)  # in rows, but for gaps
    walk = walk_of(
        values, clock[rows], lengths / hold, resolution, censored, known.law if known else None
    )
    season = known.season if known else _season(walk, period)
    stuck, repeats = stuck_runs(
        series, recording, rows, walk, unit, known.repeats if known else None
    )
    stuck[clean] = 0

    found = _candidates(walk, season, longest=math.inf if known else _LONGEST * len(rows))
    starts, stops = edges_of[found.before + 1], edges_of[found.after]
    labelled = np.append(0, np.cumsum(clean))
    allowed = labelled[stops] == labelled[starts]
    evidence = Evidence(walk, found, lengths, resolution, censored, known.levels if known else None)
    best = _alternate(walk, found, evidence, allowed, stuck[rows] > 0, known)

    parameters = known or EpisodeParameters(
        centre, unit, walk.law, season, np.empty(0), repeats, best.shift_rates, best.entry_rate
    )
    probabilities = np.repeat(best.probabilities, np.diff(edges_of))
    for start, stop in runs_of(probabilities > 0):
        if stop - start < parameters.shortest:
            probabilities[start:stop] = 0
    probabilities = np.maximum(probabilities, stuck)
    probabilities[np.isnan(series)] = 0
    awaits_return = (stops == len(series)) & (best.odds > -_RETURN)
    pending = starts[awaits_return].min(initial=len(series))
    return Episodes(probabilities, stuck > 0, parameters, int(pending))


class _Best(NamedTuple):
    """The last round's episodes and rates."""

    probabilities: Array  # of each reading's episode
    odds: Array  # of each candidate
    shift_rates: Array
    entry_rate: float


def _alternate(
    walk: Walk,
    found: Candidates,
    evidence: Evidence,
    allowed: Flags,
    stuck: Flags,
    known: EpisodeParameters | None,
) -> _Best:
    """Return the episodes and the rates of level shifts and of entries, each fitted in turn."""
    outside, entry_rate = ~stuck, ENTRY_RATE
    for number in range(_ROUNDS):
        counted = outside & np.roll(outside, 1)
        ordinary = walk.ordinary_density(counted)
        if known:
            shift_rates, entry_rate = known.shift_rates, known.entry_rate
        else:
            # At first none is counted, or the edges of several episodes would vouch for each other.
            seen = walk.shift_rates(ordinary, counted) if number else np.zeros(len(SHIFT_SCALES))
            shift_rates = np.maximum(seen, entry_rate * _LEAST_SHIFTS)
        odds = evidence.log_odds(ordinary, shift_rates) + math.log(entry_rate / ENTRY_RATE)
        probabilities, count = _choose(found, odds * allowed, len(stuck))
        earlier, outside = outside, ~stuck & (probabilities == 0)
        if number and np.array_equal(outside, earlier):
            break
        posterior_rate = (count + 1) / (len(stuck) + 1 / ENTRY_RATE)  # the prior is one episode
        entry_rate = min(posterior_rate, _MOST_ENTRIES)
    return _Best(probabilities, odds, shift_rates, entry_rate)


def _choose(found: Candidates, odds: Array, n: int) -> tuple[Array, int]:
    """Return the probability of each reading's episode, and the number of episodes."""
    anchors = np.column_stack([found.before, found.after])  # two episodes may share one
    probabilities, count = np.zeros(n), 0
    while chosen := best_disjoint(anchors, odds):  # again, for any that enclose these
        for each in chosen:
            probabilities[found.before[each] + 1 : found.after[each]] = expit(odds[each])
        inside = np.append(probabilities > 0, False)
        used = inside | np.roll(inside, 1)
        is_spent = used[found.entry] | used[found.exit] | inside[anchors].any(axis=1)
        odds = odds * ~is_spent
        count += len(chosen)
    return probabilities, count


def best_disjoint(spans: Integers, gains: Array) -> list[int]:
    """Return the disjoint spans that gain most together, by Viterbi's recursion over segments."""
    order = np.flatnonzero(gains > 0)
    order = order[np.argsort(spans[order, 1], kind="stable")]
    earlier = np.searchsorted(spans[order, 1], spans[order, 0], side="right").tolist()
    best = [0.0]
    for gain, fitting in zip(gains[order].tolist(), earlier, strict=True):
        best.append(max(best[-1], best[fitting] + gain))
    chosen, count = [], len(order)
    while count:
        if best[count] > best[count - 1]:
            chosen.append(int(order[count - 1]))
            count = earlier[count - 1]
        else:
            count -= 1
    return chosen


def _season(walk: Walk, period: int | None) -> Array:
    """Return the usual step at each phase. One that comes with every season is no edge."""
    period = period or find_period(walk.steps / walk.scale, walk.times)
    return profile(walk.steps, walk.times, period)


def _candidates(walk: Walk, season: Array, longest: float) -> Candidates:
    """Return each pair of edges that could enclose an episode shorter than `longest`."""
    n, unseasonal = len(walk.values), walk.steps - season[walk.times % len(season)]
    sizes = np.minimum(np.abs(walk.steps), np.abs(unseasonal))
    sharp = np.flatnonzero(sizes > _SHARP * walk.scale)
    feet = sharp - 1 - _ramp(walk, sharp, -1)  # the last value before each edge
    heads = sharp + _ramp(walk, sharp, 1)  # the first value after it
    # The ends of the series are edges too.
    sharp, feet, heads = np.r_[0, sharp, n], np.r_[-1, feet, n - 1], np.r_[0, heads, n]
    entries = np.repeat(np.arange(len(sharp)), _EDGES_AHEAD)
    exits = entries + np.tile(np.arange(1, _EDGES_AHEAD + 1), len(sharp))
    entries, exits = entries[exits < len(sharp)], exits[exits < len(sharp)]

    last = np.maximum(feet[exits], sharp[entries])
    first = np.minimum(heads[entries], last)
    reach = _RAMP_TO_PLATEAU * (last - first + 1)
    before = np.maximum(feet[entries], sharp[entries] - 1 - reach)
    after = np.minimum(heads[exits], sharp[exits] + reach)
    possible = after - before - 1 < min(longest, n)
    columns = (before, first, last, after, sharp[entries], sharp[exits])
    return Candidates(*(each[possible] for each in columns))


def _ramp(walk: Walk, sharp: Integers, direction: int) -> Integers:
    """Return for how many more steps each `sharp` one goes on, later (1) or earlier (−1)."""
    z, origin = walk.values, sharp - (direction < 0)
    sign = direction * np.sign(walk.steps[sharp])
    lengths, going = np.zeros(len(sharp), dtype=np.intp), np.arange(len(sharp))
    pause = _PAUSE if walk.law.is_coarse else 1  # in noise, a long wait would always find a step
    for k in range(1, _LONGEST_RAMP):
        reached = (origin[going] + direction * lengths[going]).clip(0, len(z) - 1)
        there = (origin[going] + direction * k).clip(0, len(z) - 1)
        usual = walk.spread(np.abs(walk.times[there] - walk.times[reached]))
        move = sign[going] * (z[there] - z[reached]) / usual
        lengths[going[move > _STEEP]] = k
        has_turned_back = move <= -_STEEP
        has_stalled = k > _PATIENCE * lengths[going] + pause
        going = going[~(has_turned_back | has_stalled)]
        if not len(going):
            break
    covered = np.abs(z[origin + direction * lengths] - z[origin])
    return lengths * (covered > _LEAST_RAMP * np.abs(walk.steps[sharp]))
