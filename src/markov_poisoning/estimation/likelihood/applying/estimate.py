"""New values under a learnt model, after whatever is carried from the old ones."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.likelihood.applying.carried import Carried, rows_to_keep
from markov_poisoning.estimation.likelihood.applying.learnt import Learnt
from markov_poisoning.estimation.likelihood.episodes.confirm import unconfirmed
from markov_poisoning.estimation.likelihood.episodes.search import Episodes, find_episodes
from markov_poisoning.estimation.likelihood.estimator import left_to_the_chain
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.first_order.timeline import Timeline
from markov_poisoning.estimation.likelihood.general.posterior import (
    Past,
    believe,
    poison_density,
    smooth_pieces,
)
from markov_poisoning.estimation.likelihood.general.repair import repair
from markov_poisoning.estimation.likelihood.readings import Readings

_LEAST_READINGS = 3  # for an edge to have a value on each side
_PATIENCE = 200  # rows for which a doubtful edge waits for its return
_FORGOTTEN = 600  # readings, after which the filter has forgotten how it started


class Applied:
    """The `new` rows follow those `carried`. With none, they start at the `time` of the season.

    A fit that has just been made has its `episodes` already.
    """

    def __init__(
        self,
        learnt: Learnt,
        new: Array,
        carried: Carried | None,
        time: int = 0,
        episodes: Array | None = None,
    ) -> None:
        self.learnt, self._carried, recording = learnt, carried, learnt.recording
        old, self._old_flags = carried.series() if carried else (np.empty(0), np.zeros(0) > 0)
        self._given, self._new = np.append(recording.wrapped(old), new), slice(len(old), None)
        self._time = carried.time if carried else time
        self._series = self._unwrapped(old) if episodes is None else recording.unwrapped(new)
        self._episodes = self._find_episodes() if episodes is None else episodes
        self._readings = self._timed(
            left_to_the_chain(self._series, recording, self._episodes > 0, None)
        )

    def _unwrapped(self, old: Array) -> Array:
        """By whole turns, to go on from the old values, or to lie where they did."""
        recording = self.learnt.recording
        if not (recording.turn and recording.on_the_circle(self._given).any()):
            return self._given
        series = recording.unwrapped(self._given)
        apart = (
            old - series[: len(old)]
            if np.isfinite(old).any()
            else self.learnt.extremes.mean() - series
        )
        return series + recording.turn * np.round(np.nanmedian(apart) / recording.turn)

    def _timed(self, readings: Readings) -> Readings:
        return replace(
            readings, times=readings.times + self._time, clock=readings.clock + self._time
        )

    def _search(self, first: int = 0) -> tuple[Readings, Episodes | None]:
        """From the row `first` on."""
        recording, habits, series = self.learnt.recording, self.learnt.habits, self._series[first:]
        series = np.where(recording.impossible(series), np.nan, series)
        readings, nothing = Readings.of(series, recording), np.zeros(len(series), dtype=bool)
        if not habits or len(readings.values) < _LEAST_READINGS:
            return readings, None
        time = self._time + first // max(recording.hold, 1)
        return readings, find_episodes(series, recording, nothing, None, habits, time)

    def _find_episodes(self) -> Array:
        (readings, search), learnt, found = self._search(), self.learnt, np.zeros(len(self._series))
        if search:
            found, fit = search.probabilities, lambda: (learnt.marginal, learnt.model)
            found[unconfirmed(self._timed(readings), found > 0, search.stuck, fit)] = 0
        return np.where(learnt.recording.impossible(self._series), 1.0, found) * ~np.isnan(
            self._series
        )

    @cached_property
    def _past(self) -> tuple[Past | None, int]:
        """What the filter believed, and how many of the readings it had read."""
        carried, readings = self._carried, self._readings
        if not carried or carried.settled < 0 or not len(carried.beliefs):
            return None, 0
        read = int(np.searchsorted(readings.rows, carried.settled, side="right"))
        return Past(carried.beliefs, int(readings.clock[carried.settled])), read

    @cached_property
    def _filtered(self) -> tuple[Array, Array]:
        """P(poisoned) and the log density, for each reading that was not settled."""
        (past, read), learnt = self._past, self.learnt
        whole = learnt.observe(self._readings)
        pieces = [
            (each.poisoned, each.log_densities)
            for each in smooth_pieces(whole.part(slice(read, None)), learnt.model, past=past)
        ]
        poisoned, log_densities = np.hstack([np.zeros((2, read)), *pieces])
        if isinstance(learnt.marginal, MarkovGold) and len(whole):  # its own filter is exact
            gold, chain = learnt.marginal.densities(whole.values, whole.times), learnt.model.poison
            poison = poison_density(learnt.model, whole)[:, 0]
            poisoned = Timeline(whole.times).smooth(gold, poison, chain.alpha, chain.beta).poisoned
        return poisoned, log_densities

    @cached_property
    def _probabilities(self) -> Array:
        found = np.zeros(len(self._series))
        if len(self._readings.rows):
            found = self._readings.by_row(self._filtered[0])
        found = np.where(self._episodes > 0, self._episodes, found)
        if self._carried:
            settled = slice(self._carried.settled + 1)
            found[settled] = self._old_flags[settled]
        return np.where(np.isnan(self._series), np.nan, found)

    @property
    def probabilities(self) -> Array:
        return self._probabilities[self._new]

    @property
    def in_episodes(self) -> Flags:
        return self._episodes[self._new] > 0

    @property
    def log_densities(self) -> Array:
        """Of the new readings outside long episodes."""
        return self._filtered[1][self._readings.rows >= self._new.start]

    def repair(self, probabilities: Array) -> tuple[Array, Array]:
        learnt, given = self.learnt, self._probabilities.copy()
        given[self._new] = probabilities
        if isinstance(learnt.marginal, MarkovGold):
            repaired, sds = learnt.marginal.repair(self._series, given)
        else:
            repaired, sds = self._smoothed(given)
        is_kept = probabilities <= 0.5
        repaired = np.where(
            is_kept, self._given[self._new], learnt.recording.wrapped(repaired[self._new])
        )
        return repaired, sds[self._new]

    def _smoothed(self, probabilities: Array) -> tuple[Array, Array]:
        learnt, series, gold = self.learnt, self._series, self.learnt.for_repair
        gold = replace(gold, intercepts=np.roll(gold.intercepts, -self._time))
        if not (probabilities <= 0.5).any():  # a usual value, whole seasons earlier, must do
            period = len(gold.intercepts) * max(learnt.recording.hold, 1)
            between = np.full(period * math.ceil(_FORGOTTEN / period) - 1, np.nan)
            series = np.r_[learnt.extremes.mean(), between, series]
            probabilities = np.r_[0, between, probabilities]
        unwrapped = replace(learnt.recording, turn=None)
        repaired, sds = repair(
            series, probabilities, learnt.marginal, gold, unwrapped, learnt.extremes
        )
        return repaired[-len(self._series) :], sds[-len(self._series) :]

    def carried_on(self, flagged: Flags) -> Carried:
        """For the next new values. `flagged` is the final verdict on these."""
        series, readings, (past, read) = self._series, self._readings, self._past
        if self._carried:
            flagged = np.append(self._probabilities[: self._new.start] > 0.5, flagged)
        seen = Readings.of(series, self.learnt.recording)
        repeats = np.append(False, np.diff(series) == 0) & (not self.learnt.recording.hold)
        unsettled, recent = (
            (self._episodes > 0) | repeats | np.isnan(series),
            max(len(series) - _PATIENCE, 0),
        )
        if search := self._search(recent)[1]:
            unsettled[recent + search.pending :] = True
        first, settled = rows_to_keep(seen.rows, unsettled)
        if self._carried and past and settled < self._carried.settled:
            first, settled = 0, self._carried.settled
        stop = int(np.searchsorted(readings.rows, settled, side="right"))
        beliefs = np.empty((0, 0)) if past is None else past.beliefs
        if stop > read:
            data = self.learnt.observe(readings.part(slice(max(read, stop - _FORGOTTEN), stop)))
            beliefs = believe(data, self.learnt.model, past if stop - read <= _FORGOTTEN else None)
            settled = int(readings.rows[stop - 1])
        elif past and self._carried:
            settled = self._carried.settled
        first = min(first, max(settled, 0))
        return Carried.of(series, flagged, readings.clock, first, settled, beliefs)
