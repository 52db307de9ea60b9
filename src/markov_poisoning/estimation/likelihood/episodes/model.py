"""This module gives the odds of an episode or a stuck run, against the gold standard's doing so.

An episode leaves the gold standard by one edge, stays on a plateau, and comes back by another. An
edge is one step, or a ramp. On the plateau the steps have the gold standard's own law, so a stretch
that is merely unusual earns nothing. The evidence is in the edges:

    odds = π·P(length) · h(level)/q(entry) · r(where it comes back)/q(exit).

q is the density of a step in `steps`, h that of the episode's level, and r that of the first value
after it. docs/likelihood.md writes each of them out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.steps import WIDE_DF, Repeats, Walk, student
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, TINY
from markov_poisoning.estimation.likelihood.readings import PREVAILING, RECURRING
from markov_poisoning.estimation.likelihood.recording import RecordingModel

# The prior of an episode. These were set by trial.
ENTRY_RATE = 5e-4  # π: before seeing a series, we expect an episode in 2000 values
_LENGTH_TAIL = 0.5  # most faults are brief, but no length is out of the question
_LOG_RANGE = 10.0  # sizes are log-uniform, over about four orders of magnitude
_DEAD = 0.15  # of episodes: a sensor that fails often reads one value, such as zero
_OFFSETS = 0.2  # of episodes: the gold standard shows through, shifted
_ASTRAY = 0.02  # of episodes: the gold standard shifts while it is hidden

# The shape of an episode. These were set by trial too.
_FOREIGN = 3.0  # in spreads: a level nearer than this is one that the series visits by itself
_FOREIGN_OFFSET = 1  # the same for an offset, which may lie within the series' range
_GATE_POWER = 4  # how steeply a level turns from the series' own to a foreign one
_DISTINCT = 3  # a smooth cycle spends about twice as long at its ends as in its middle
_BRIEF = 5  # values: a spike, whose level and return say little
_SAMPLED = 12  # values that stand for a plateau
_LEVEL = 0.05  # the range of a level plateau, over its distance from the gold standard
_LEAST_LEVEL = 4  # steps on a plateau: fewer could be level by chance
_STAYING = 3  # rows on each side of an episode, whose median one wild value cannot move

# Stuck runs. These were set by trial too.
_COMMON = 0.01  # of the values: so many lone repeats are a habit, and the series' runs a guide
_LONG_RUNS = 0.1  # the share of the series' own runs, the longest, that sets that guide
_STUCK_SHARE = 0.5  # the prior rate of stuck runs, over that of episodes
_MOST_CATCHING_UP = 4.0  # in log odds: its two laws are too rough for more
_BY_CHANCE = 0.02  # of clean series may hold a run as long as one that is flagged
_CALM = 4.0  # the shape of the gamma law by which the chance of a repeat varies from run to run


@dataclass(frozen=True, eq=False)
class Candidates:
    """The positions of possible episodes. The values between `before` and `after` are poison."""

    before: Integers  # −1 if the series starts in the episode
    first: Integers  # of the plateau
    last: Integers
    after: Integers  # n if the series ends in it
    entry: Integers  # of the sharpest step of each edge
    exit: Integers


def length_prior(length: Integers, open_ended: Flags | bool) -> Array:
    """Return the prior probability of each length, where P(length ≥ L) = 1/√L.

    An `open_ended` episode is cut off by an end of the series, so its length is censored.
    """
    at_least, longer = length**-_LENGTH_TAIL, (length + 1.0) ** -_LENGTH_TAIL
    return at_least - np.where(open_ended, 0, longer)


class Evidence:
    """The terms of each candidate's odds.

    `levels` are those of an earlier series. By default they are the walk's own, each for as many
    `rows` as it is held.
    """

    def __init__(
        self,
        walk: Walk,
        found: Candidates,
        rows: Integers,
        resolution: float,
        censored: Flags,
        levels: Array | None,
    ) -> None:
        self._walk, self._found, self._resolution = walk, found, resolution
        z, n = walk.values, len(walk.values)
        starts_in, ends_in = found.before < 0, found.after == n
        self._starts_in, self._ends_in = starts_in, ends_in

        # At an end of the series, an episode's one clean neighbour stands for both.
        before = z[np.where(starts_in, found.after.clip(max=n - 1), found.before)]
        after = z[np.where(ends_in, found.before, found.after)]
        self._before, self._after = before, after
        self._entry_size, self._exit_size = z[found.first] - before, after - z[found.last]
        self._scale = walk.scale[np.where(starts_in, found.exit, found.entry)]
        lag = walk.times[found.after.clip(max=n - 1)] - walk.times[found.before.clip(0)]
        self._spread = np.maximum(walk.spread(lag), self._scale)
        self._is_long = found.after - found.before > _BRIEF

        # The plateau is sampled at evenly spaced rows.
        shares = np.linspace(0, 1, _SAMPLED)
        self._elapsed = elapsed = np.append(0, rows.cumsum())  # so that a held value counts in full
        span = elapsed[found.last + 1] - 1 - elapsed[found.first]
        sampled = elapsed[found.first, None] + np.outer(span, shares).round().astype(np.intp)
        self._by_row = np.repeat(z, rows)
        plateau = self._by_row[sampled]
        between = before[:, None] + np.outer(after - before, shares)
        # The nearest sample is passed over, as one may cross the gold standard.
        self._distance = np.sort(np.abs(plateau - between))[:, 1]
        low, middle, high = np.sort(plateau)[:, [1, _SAMPLED // 2, -2]].T
        plateau_steps = found.last - found.first
        self._is_level = (high - low < _LEVEL * self._distance) & (plateau_steps >= _LEAST_LEVEL)
        is_dead = (low == high) & self._is_level & self._is_long & ~censored[found.first]

        # Long ramps that lead to no level plateau are the sides of a storm.
        ramp = np.maximum(found.first - found.before, found.after - found.last) - 1
        is_storm = ~self._is_level & (ramp > np.maximum(plateau_steps, _BRIEF))
        prior = ENTRY_RATE * length_prior(found.after - found.before - 1, starts_in | ends_in)
        prior[is_storm] = 0
        self._log_prior = _log(prior * self._level_density(middle, is_dead, levels))

    def log_odds(self, ordinary: Array, shift_rates: Array) -> Array:
        """Return each candidate's log odds, given the steps' `ordinary` densities and the ε_j."""
        walk, found = self._walk, self._found
        density = ordinary + walk.shift_density(walk.steps, walk.scale, shift_rates)

        def by_gold(step: Integers, size: Array, steps: Integers) -> Array:
            """Return log q of an edge: that of its sharpest step, spread over the whole edge.

            A storm explains a ramp only if it goes on to a peak. One that levels off takes a shift.
            """
            step = step.clip(0, len(density) - 1)
            sharpest = np.abs(walk.steps[step])
            share = sharpest / (np.maximum(np.abs(size), sharpest) + TINY)
            as_shift = walk.shift_density(size, walk.scale[step], shift_rates)
            as_shift += student(size, walk.spread(steps))
            return _log(np.where(self._is_level & (steps > 1), as_shift, density[step] * share))

        entering = by_gold(found.entry, self._entry_size, found.first - found.before)
        leaving = by_gold(found.exit, self._exit_size, found.after - found.last)
        two_edges = _log(self._return_density(shift_rates)) - entering - leaving
        one_edge = np.log(self._foreign(_FOREIGN)) - np.where(self._starts_in, leaving, entering)
        return self._log_prior + np.where(self._starts_in | self._ends_in, one_edge, two_edges)

    def _level_density(self, middle: Array, is_dead: Flags, earlier: Array | None) -> Array:
        """Return h, from the middle of the plateau, and from whether that never moves."""
        found, near = self._found, _FOREIGN * self._scale
        density = 1 / (2 * _LOG_RANGE * (np.abs(self._entry_size) + self._scale))
        levels = np.sort(self._by_row) if earlier is None else earlier
        way = np.linspace(middle, self._before, 3)
        below, up_to = np.searchsorted(levels, [way - near, way + near])
        share, *on_the_way = (up_to - below) / len(levels)
        elapsed = self._elapsed / self._elapsed[-1]
        others = share
        if earlier is None:  # the levels then hold the candidate's own rows
            others = share - (elapsed[found.last + 1] - elapsed[found.first])
        # A level of the series' own takes much of its other time, and far more than the way there.
        is_own = (others > RECURRING) & (others > _DISTINCT * np.min(on_the_way, axis=0))
        density[self._is_long & is_own] = 0
        is_dead_sensor = is_dead & (share < PREVAILING)  # and not a machine at rest
        density += is_dead_sensor * _DEAD / self._resolution

        # The calm between two storms is no episode: the series is more at home there than nearby.
        from_median = np.array([self._before, self._after, middle]) - np.median(levels)
        at_home = student(from_median, self._walk.law.spreads[-1], WIDE_DF) + TINY
        return density * at_home.min(axis=0) / at_home[-1]

    def _return_density(self, shift_rates: Array) -> Array:
        """Return r: the gold standard ran on unseen, showed through an offset, or shifted."""
        elapsed, found, change = self._elapsed, self._found, self._after - self._before
        # After a long episode the series must also stay back: one wild value ends no storm.
        rows_before = elapsed[found.before + 1, None] - 1 - np.arange(_STAYING)
        rows_after = elapsed[found.after, None] + np.arange(_STAYING)
        earlier = np.median(self._by_row.take(rows_before, mode="clip"), axis=1)
        later = np.median(self._by_row.take(rows_after, mode="clip"), axis=1)
        lasting_change = self._is_long * np.abs(later - earlier)
        ran_on = student(np.maximum(np.abs(change), lasting_change), self._spread)
        offset = student(self._entry_size + self._exit_size, np.sqrt(2) * self._scale)
        shifted = self._walk.shift_density(change, self._scale, shift_rates / shift_rates.sum())
        replaced = (1 - _OFFSETS - _ASTRAY) * ran_on + _ASTRAY * shifted
        by_offset = _OFFSETS * offset * self._foreign(_FOREIGN_OFFSET)
        return replaced * self._foreign(_FOREIGN) + by_offset

    def _foreign(self, spreads: float) -> Array:
        """Return a smooth gate, near 1 if the plateau lies over so many `spreads` from the gold."""
        nearness = spreads * self._spread / (self._distance + SLIGHT * self._spread)
        return 1 / (1 + nearness**_GATE_POWER)


def _log(density: Array) -> Array:
    return np.log(density + TINY)


def stuck_runs(
    series: Array,
    recording: RecordingModel,
    rows: Integers,
    walk: Walk,
    unit: float,
    usual: Repeats | None,
) -> tuple[Array, Repeats]:
    """Return each row's probability of being a stuck repeat, and what repeats are `usual`.

    A probability of a half or less is given as 0. What is usual is learnt, unless it is given.
    """
    seen = np.flatnonzero(~np.isnan(series))
    values = series[seen]
    repeating = np.append(False, np.diff(values) == 0) & (recording.censoring(values) == 0)
    runs = runs_of(repeating)
    repeats = np.diff(runs).ravel()
    # The readings at which each run's first and last repeats stand.
    first = np.searchsorted(rows, seen[runs[:, 0]], side="right") - 1
    last = np.searchsorted(rows, seen[runs[:, 1] - 1], side="right") - 1
    # Rounding may be uneven, so a repeat is at least as likely as any other visit to that value.
    stuck_at, visited = values[runs[:, 0]], values[~repeating]
    width = recording.resolution / unit
    by_rounding = width / np.hypot(width, math.sqrt(2 * math.pi) * walk.scale[first])
    by_visits = (_occurrences(stuck_at, visited) - 1) / len(visited)
    chance = np.maximum(by_rounding, by_visits)
    if usual is None:
        usual = _usual_repeats(values, recording, repeats, stuck_at)

    evidence = _evidence(repeats, np.maximum(chance, usual.least_chance))
    catching_up = _catching_up(walk, first, last)
    # A run must be likelier a fault than not, and also too long for chance in the whole series.
    log_prior = np.log(ENTRY_RATE * length_prior(repeats, open_ended=True) * _STUCK_SHARE)
    log_level = math.log(_BY_CHANCE / usual.size)
    odds = evidence + np.minimum(catching_up + log_prior, catching_up.clip(0) + log_level)
    is_stuck = (odds > 0) & ~np.isin(stuck_at, usual.resting)
    probabilities = np.zeros(len(series))
    probabilities[seen[repeating]] = np.repeat(expit(odds) * is_stuck, repeats)
    return probabilities, usual


def _usual_repeats(
    values: Array, recording: RecordingModel, repeats: Integers, stuck_at: Array
) -> Repeats:
    """Return the series' own way of repeating, from the length and the value of each run."""
    others = np.sort(repeats)[:-1]  # or the longest would vouch for itself
    has_many_lone = np.sum(repeats == 1) > _COMMON * len(values)
    fill_much_time = others[:-1].sum() > RECURRING * np.sum(recording.censoring(values) == 0)
    least_chance = 0.0
    if recording.hold or has_many_lone or fill_much_time:
        long = np.quantile(np.append(1, others), 1 - _LONG_RUNS)
        least_chance = _LONG_RUNS ** (1 / long)  # a geometric law then has the same quantile
    at_rest = _occurrences(stuck_at, values) > PREVAILING * len(values)
    return Repeats(least_chance, np.unique(stuck_at[at_rest]), len(values))


def _occurrences(each: Array, among: Array) -> Integers:
    """Return how often `each` value occurs `among` the others."""
    ordered = np.sort(among) if len(each) else each
    return np.searchsorted(ordered, each, "right") - np.searchsorted(ordered, each)


def _catching_up(walk: Walk, first: Integers, last: Integers) -> Array:
    """Return the log odds from each run's last step: a stuck sensor has to catch up.

    A calm spell, by contrast, ends with an ordinary step.
    """
    ending = (last + 1).clip(max=len(walk.steps) - 1)
    step, lag = walk.steps[ending], walk.times[ending] - walk.times[first] + 1
    if_stuck = student(step, walk.spread(lag), WIDE_DF)
    if_calm = student(step, walk.scale[ending])
    ratio = np.log(if_stuck + TINY) - np.log(if_calm + TINY)
    return ratio.clip(-_MOST_CATCHING_UP, _MOST_CATCHING_UP)


def _evidence(repeats: Integers, chance: Array) -> Array:
    """Return −log P(so many repeats or more), where the gold standard repeats with that `chance`.

    A calm spell can come at any time, so the run's length is Lomax and not geometric.
    """
    rate = -np.log(chance)
    return rate + _CALM * np.log1p((repeats - 1) * rate / _CALM)
