"""The odds of an episode or a stuck sensor, against the gold standard's doing the same.

An episode leaves the gold standard by one edge, stays on a plateau, and comes back by another.
An edge is one step, or a ramp. On the plateau the steps have the gold standard's own law, so a
stretch that is merely unusual earns nothing. The evidence is in the edges:

    odds = π·P(length) · h(level)/q(entry) · r(where it comes back)/q(exit).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.steps import Repeats, Walk, student
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, TINY
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.roles import PREVAILING, RECURRING

ENTRY_RATE = 5e-4  # π: before seeing a series, we expect an episode in 2000 values
_LOG_RANGE = 10.0  # sizes are log-uniform, over about four orders of magnitude
_FOREIGN = 3.0  # in spreads: a level nearer than this is one that the series visits by itself
_DEAD = 0.15  # of episodes: a sensor that fails often reads one value, such as zero
_OFFSETS = 0.2  # of episodes: the gold standard shows through, shifted
_ASTRAY = 0.02  # of episodes: the gold standard shifts while it is hidden
_DISTINCT = 3  # a smooth cycle spends about twice as long at its ends as in its middle
_BRIEF = 5  # values: a spike, whose level and return say little
_SAMPLED = 12  # values that stand for a plateau
_LEVEL = 0.05  # the range of a level plateau, over its distance from the gold standard


@dataclass(frozen=True, eq=False)
class Candidates:
    """Positions. The values at `before` and `after` are clean, and those between are not."""

    before: Integers  # −1 if the series starts in the episode
    first: Integers  # of the plateau
    last: Integers
    after: Integers  # n if the series ends in it
    entry: Integers  # of the sharpest step of each edge
    exit: Integers


def length_prior(length: Integers, open_ended: Flags | bool) -> Array:
    """P(length ≥ L) = 1/√L: most faults are brief, but no length is out of the question."""
    return length**-0.5 - np.where(open_ended, 0, (length + 1.0) ** -0.5)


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
        self._starts_in, self._ends_in = starts_in, ends_in = found.before < 0, found.after == n
        self._before = before = z[np.where(starts_in, found.after.clip(max=n - 1), found.before)]
        self._after = after = z[np.where(ends_in, found.before, found.after)]
        self._entry_size, self._exit_size = z[found.first] - before, after - z[found.last]
        self._scale = walk.scale[np.where(starts_in, found.exit, found.entry)]
        lag = walk.times[found.after.clip(max=n - 1)] - walk.times[found.before.clip(0)]
        self._spread = np.maximum(walk.spread(lag), self._scale)
        self._is_long = found.after - found.before > _BRIEF

        shares = np.linspace(0, 1, _SAMPLED)
        self._elapsed = elapsed = np.append(0, rows.cumsum())  # so that a held value counts in full
        span = elapsed[found.last + 1] - 1 - elapsed[found.first]
        sampled = elapsed[found.first, None] + np.outer(span, shares).round().astype(np.intp)
        self._by_row = np.repeat(z, rows)
        plateau = self._by_row[sampled]
        between = before[:, None] + np.outer(after - before, shares)
        self._distance = np.sort(np.abs(plateau - between))[:, 1]  # one may pass through the gold
        low, middle, high = np.sort(plateau)[:, [1, _SAMPLED // 2, -2]].T
        self._is_level = (high - low < _LEVEL * self._distance) & (found.last - found.first > 3)
        is_dead = (low == high) & self._is_level & self._is_long & ~censored[found.first]
        prior = ENTRY_RATE * length_prior(found.after - found.before - 1, starts_in | ends_in)
        # Long ramps that lead to no level plateau are the sides of a storm.
        ramp = np.maximum(found.first - found.before, found.after - found.last) - 1
        prior *= self._is_level | (ramp <= np.maximum(found.last - found.first, _BRIEF))
        self._log_prior = _log(prior * self._level_density(middle, is_dead, levels))

    def log_odds(self, ordinary: Array, shift_rates: Array) -> Array:
        """Given each step's `ordinary` density, and the gold standard's rates of shifts."""
        walk, found = self._walk, self._found
        density = ordinary + walk.shift_density(walk.steps, walk.scale, shift_rates)

        def by_gold(step: Integers, size: Array, steps: Integers) -> Array:
            """log q of an edge: that of its sharpest step, spread over the whole edge.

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
        """h, from the middle of the plateau, and whether that never moves."""
        found, near = self._found, _FOREIGN * self._scale
        density = 1 / (2 * _LOG_RANGE * (np.abs(self._entry_size) + self._scale))
        levels = np.sort(self._by_row) if earlier is None else earlier
        way = np.linspace(middle, self._before, 3)
        below, up_to = np.searchsorted(levels, [way - near, way + near])
        share, *on_the_way = (up_to - below) / len(levels)
        elapsed = self._elapsed / self._elapsed[-1]
        others = share - (earlier is None) * (elapsed[found.last + 1] - elapsed[found.first])
        # A level of the series' own takes much of its other time, and far more than the way there.
        is_own = (others > RECURRING) & (others > _DISTINCT * np.min(on_the_way, axis=0))
        density *= ~(self._is_long & is_own)
        density += is_dead * (share < PREVAILING) * _DEAD / self._resolution
        # The calm between two storms is no episode: the series is more at home there than nearby.
        at_home = (
            student(
                np.array([self._before, self._after, middle]) - np.median(levels),
                self._walk.law.spreads[-1],
                df=2,
            )
            + TINY
        )
        return density * at_home.min(axis=0) / at_home[-1]

    def _return_density(self, shift_rates: Array) -> Array:
        """r: the gold standard ran on unseen, showed through shifted, or shifted meanwhile."""
        elapsed, found, change = self._elapsed, self._found, self._after - self._before
        # After a long episode the series must also stay back: one wild value ends no storm.
        earlier, later = (
            np.median(self._by_row.take(row[:, None] + side * np.arange(3), mode="clip"), axis=1)
            for row, side in ((elapsed[found.before + 1] - 1, -1), (elapsed[found.after], 1))
        )
        ran_on = student(
            np.maximum(np.abs(change), self._is_long * np.abs(later - earlier)), self._spread
        )
        offset = student(self._entry_size + self._exit_size, np.sqrt(2) * self._scale)
        shifted = self._walk.shift_density(change, self._scale, shift_rates / shift_rates.sum())
        replaced = (1 - _OFFSETS - _ASTRAY) * ran_on + _ASTRAY * shifted
        return replaced * self._foreign(_FOREIGN) + _OFFSETS * offset * self._foreign(1)

    def _foreign(self, spreads: float) -> Array:
        """A smooth gate: near 1 if the plateau lies over so many `spreads` from the gold."""
        return 1 / (1 + (spreads * self._spread / (self._distance + SLIGHT * self._spread)) ** 4)


def _log(density: Array) -> Array:
    return np.log(density + TINY)


_COMMON = 0.01  # of the values: so many lone repeats are a habit, and the series' runs a guide
_MOST_CATCHING_UP = 4.0  # in log odds: its two laws are too rough for more
_BY_CHANCE = 0.02  # of clean series may hold a run as long as one that is flagged
_LONG_RUNS = 0.1  # the share of the series' own runs, the longest, that sets that guide
_CALM = 4.0  # the shape of the gamma law by which the chance of a repeat varies from run to run


def stuck_runs(
    series: Array,
    recording: RecordingModel,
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
