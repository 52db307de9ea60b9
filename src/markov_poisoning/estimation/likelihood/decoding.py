"""Decoding turns a fitted model and values into probabilities, a repair and the next filter state.

Nothing is estimated here. A fit ends by decoding its own series, and `apply` is decoding alone.

No model of a real series is right, and what it fits badly it takes for poison. So a probability
above the flag's threshold is multiplied by the chance that a value of that size *stands out*,

    G(size / least size),    where G(u) = u⁸ / (1 + u⁸),

once with a least size that comes from the series' steps, and once with one from its rounding.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.episodes.search import Episodes, find_episodes
from markov_poisoning.estimation.likelihood.first_order.filter import Timeline
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.fitted import FilterState, FittedModel, rows_to_keep
from markov_poisoning.estimation.likelihood.general.model import GoldModel, Marginal
from markov_poisoning.estimation.likelihood.general.moves import LIGHT, smooth_gate
from markov_poisoning.estimation.likelihood.general.observations import Observations, observe
from markov_poisoning.estimation.likelihood.general.posterior import (
    Past,
    filtered_at_end,
    poison_density,
    smooth_pieces,
)
from markov_poisoning.estimation.likelihood.general.repair import repair
from markov_poisoning.estimation.likelihood.readings import POISONED, Readings
from markov_poisoning.estimation.likelihood.recording import is_new
from markov_poisoning.model.chain import FLAG_THRESHOLD

# Standing out. These were set by trial.
_LARGE_STEP = 0.98  # the quantile of the steps: any higher one may be a fault that was missed
_FEW_STEPS = 25  # so few show little of their tail, and the large step is then doubled
_BEYOND_STEPS = 1.75  # times that step: normal steps go further once in 20,000
BEYOND_ROUNDING = 3.51  # units: coarse values may move by three. A size could tie with 3.5

_SURELY = 100  # times the least size: the chance is then 1, and a higher power could overflow
_LEAST_READINGS = 3  # for an edge to have a value on each side
_PATIENCE = 200  # rows for which a doubtful edge waits for its return. Set by trial
_FORGOTTEN = 600  # readings, after which the filter is taken to have forgotten how it started


def on_the_steps_scale(values: Array, marginal: Any, gold: GoldModel) -> Array:
    """Return the values as scores if the noise has light tails there, or else as they are.

    With heavy tails, the transformation could hide a wild value.
    """
    return marginal.scores(values) if gold.df >= LIGHT else values


def least_size(clean: Array, times: Integers) -> float:
    """Return the size from which a value stands out from the `clean` steps; 0 if all are zero."""
    steps = np.abs(np.diff(clean))[np.diff(times) == 1]
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    small_sample_factor = 1 + _FEW_STEPS / len(steps)
    return float(_BEYOND_STEPS * np.quantile(steps, _LARGE_STEP) * small_sample_factor)


def prominence(series: Array, probabilities: Array, in_episode: Flags, least: float) -> Array:
    """Return the chance that each flagged value stands out, and 1 for the others.

    Its size is its distance from the line between the clean values around it. An episode is judged
    as a whole: by its farthest value or, if that is less, by its sharpest step.
    """
    chances = np.ones(len(series))
    flagged = np.flatnonzero(probabilities > FLAG_THRESHOLD)
    clean = np.flatnonzero(probabilities <= FLAG_THRESHOLD)
    if not (least and len(flagged) and len(clean)):
        return chances
    departures = np.abs(series[flagged] - np.interp(flagged, clean, series[clean]))
    seen = np.flatnonzero(~np.isnan(series))
    steps = np.abs(np.diff(series[seen], prepend=series[seen[0]]))
    larger_steps = np.maximum(steps, np.roll(steps, -1))  # into each value, or out of it
    edges = larger_steps[np.searchsorted(seen, flagged)]

    # Each episode is one group, and each other flagged value is a group of its own.
    run, is_in = np.searchsorted(clean, flagged), in_episode[flagged]
    group_starts = np.flatnonzero(is_new(run) | is_new(is_in) | ~is_in)
    group_lengths = np.diff(group_starts, append=len(run))
    farthest = np.maximum.reduceat(departures, group_starts)
    sharpest = np.maximum.reduceat(edges, group_starts)
    of_episodes = np.repeat(np.minimum(farthest, sharpest), group_lengths)
    sizes = np.where(is_in, of_episodes, departures)
    chances[flagged] = smooth_gate(np.minimum(sizes, _SURELY * least) / least)
    return chances


class Decoding:
    """The decoding of `values` that lie at those `steps` since the fitted series began.

    `known` has 1 for poison, 0 for a clean value, and NaN where that is not known. The last rows
    of the `state` are read again, before the values.
    """

    def __init__(
        self,
        fitted: FittedModel,
        values: Array,
        steps: Integers,
        known: Array | None = None,
        state: FilterState | None = None,
    ) -> None:
        self.fitted, self._state, self._values = fitted, state, values
        earlier, self._earlier_flags = np.empty(0), np.empty(0, dtype=bool)
        if state:
            earlier, self._earlier_flags = state.series()
            skipped = min(steps[0] - state.last_step - 1, _FORGOTTEN)
            earlier_steps = state.last_step + np.arange(1 - len(earlier), 1 + skipped)
            earlier = np.append(earlier, np.full(skipped, np.nan))
            steps = np.append(earlier_steps, steps)
        self._steps, self._new = steps, slice(len(earlier), None)
        self._series = self._unwrapped(earlier)
        self._known = np.full(len(steps), np.nan)
        if known is not None:
            self._known[self._new] = known
        self._certain = fitted.recording.certain_poison(self._series, self._known)
        self._found = found = self._search()
        self._episodes = np.maximum(found.probabilities if found else 0.0, self._certain)
        self._readings = Readings.around_episodes(
            self._series, fitted.recording, steps, self._episodes > 0, self._known
        )

    def _unwrapped(self, earlier: Array) -> Array:
        """Return the `earlier` values and the new ones, with directions moved by whole turns.

        They then go on from the earlier values, or lie where the fitted ones did.
        """
        recording = self.fitted.recording
        given = np.append(recording.wrapped(earlier), self._values)
        if not (recording.turn and recording.on_the_circle(given).any()):
            return given
        series = recording.unwrapped(given)
        if np.isfinite(earlier).any():
            apart = earlier - series[: len(earlier)]
        else:
            apart = self.fitted.extremes.mean() - series
        return series + recording.turn * np.round(np.nanmedian(apart) / recording.turn)

    def _search(self, first: int = 0) -> Episodes | None:
        """Return the episodes from the row `first` on, or None if none can be sought."""
        recording, parameters = self.fitted.recording, self.fitted.episodes
        series, steps = np.where(self._certain, np.nan, self._series)[first:], self._steps[first:]
        if not parameters or len(recording.readings(series)[0]) < _LEAST_READINGS:
            return None
        return find_episodes(series, recording, steps, self._known[first:] == 0, parameters)

    def _observed(self, part: slice) -> Observations:
        return observe(self._readings.part(part), self.fitted.marginal, self.fitted.ties)

    @cached_property
    def _past(self) -> tuple[Past | None, int]:
        """Return the filtered states at the settled row, and the number of readings up to it."""
        state, readings = self._state, self._readings
        if not (state and state.filtered):
            return None, 0
        read = int(np.searchsorted(readings.rows, state.settled, side="right"))
        return Past(state.filtered, int(readings.clock[state.settled])), read

    @cached_property
    def _by_kims_filter(self) -> tuple[Array, Array]:
        """Return P(poisoned) and the log density of each reading, or zeros where it was settled."""
        past, read = self._past
        pieces = smooth_pieces(self._observed(slice(read, None)), self.fitted.model, past=past)
        columns = [(each.poisoned, each.log_densities) for each in pieces]
        poisoned, log_densities = np.hstack([np.zeros((2, read)), *columns])
        return poisoned, log_densities

    def _by_the_chain(self) -> Array:
        """Return P(poisoned) for each reading, by Kim's filter or by the exact one."""
        marginal, model = self.fitted.marginal, self.fitted.model
        if isinstance(marginal, Marginal):
            return self._by_kims_filter[0]
        data = self._observed(slice(None))
        may_be_clean = data.known != POISONED
        gold = marginal.densities(data.values, data.times) * may_be_clean[:, None]
        poison, chain = poison_density(model, data)[:, 0], model.poison
        return Timeline(data.times).smooth(gold, poison, chain.alpha, chain.beta).poisoned

    @cached_property
    def _by_the_model(self) -> Array:
        """Return P(poisoned) for each row: that of its episode, or else the chain's."""
        found = self._episodes.copy()
        if len(self._readings.rows):
            found = np.where(found > 0, found, self._readings.by_row(self._by_the_chain()))
        if self._state:
            settled = slice(self._state.settled + 1)
            found[settled] = self._earlier_flags[settled]
        return np.where(np.isnan(self._series), np.nan, found)

    @cached_property
    def _probabilities(self) -> Array:
        """Return each row's probability, multiplied by the two chances that it stands out."""
        fitted, found, in_episode = self.fitted, self._by_the_model, self._episodes > 0
        scores = on_the_steps_scale(self._series, fitted.marginal, fitted.model.gold)
        beyond_steps = prominence(scores, found, in_episode, fitted.least_size)
        if self._found:
            beyond_steps[self._found.stuck] = 1  # a stuck sensor shows by its repeats
        beyond_rounding = prominence(self._series, found, in_episode, fitted.least_change)
        return np.where(self._certain, found, found * beyond_steps * beyond_rounding)

    @property
    def model_probabilities(self) -> Array:
        """Return P(poisoned) under the model alone, whether or not a value stands out."""
        return self._by_the_model[self._new]

    @property
    def probabilities(self) -> Array:
        """Return P(poisoned) for each new value, lowered where it does not stand out."""
        return self._probabilities[self._new]

    @property
    def in_episodes(self) -> Flags:
        """Return whether each new value lies in an episode, or is certain poison."""
        return self._episodes[self._new] > 0

    @property
    def log_densities(self) -> Array:
        """Return each new reading's log predictive density.

        Long episodes and labelled poison are left out.
        """
        rows = self._readings.rows
        return self._by_kims_filter[1][(rows >= self._new.start) & (self._known[rows] != 1)]

    def repair(self, probabilities: Array) -> tuple[Array, Array]:
        """Return the expected gold value wherever these `probabilities` hide it, and its sd."""
        fitted, given = self.fitted, self._probabilities.copy()
        given[self._new] = probabilities
        if isinstance(fitted.marginal, MarkovGold):
            repaired, sds = fitted.marginal.repair(self._series, given)
        else:
            sound = np.where(given <= FLAG_THRESHOLD, self._series, np.nan)
            readings = Readings.of(sound, fitted.recording, self._steps)
            repaired, sds = repair(
                sound, readings, fitted.marginal, fitted.stationary_gold, fitted.extremes
            )
        return fitted.recording.wrapped(repaired[self._new]), sds[self._new]

    def next_state(self, flagged: Flags) -> FilterState:
        """Return the filter state after the values, of which these were finally `flagged`."""
        series, readings, (past, read) = self._series, self._readings, self._past
        flagged = np.append(self._probabilities[: self._new.start] > FLAG_THRESHOLD, flagged)
        seen = Readings.of(series, self.fitted.recording, self._steps)
        first, settled = rows_to_keep(seen.rows, self._unsettled())

        filtered = past.filtered if past else None
        stop = int(np.searchsorted(readings.rows, settled, side="right"))
        if stop > read:
            start = max(read, stop - _FORGOTTEN)
            data = self._observed(slice(start, stop))
            filtered = filtered_at_end(data, self.fitted.model, past if start == read else None)
            settled = int(readings.rows[stop - 1])
        elif self._state and past:
            settled = self._state.settled
        first = min(first, max(settled, 0))
        last_step = int(self._steps[-1])
        return FilterState.of(series[first:], flagged[first:], settled - first, last_step, filtered)

    def _unsettled(self) -> Flags:
        """Return whether each row lies in a run that is judged as a whole, and must not be cut."""
        series, recent = self._series, max(len(self._series) - _PATIENCE, 0)
        unsettled = (self._episodes > 0) | np.isnan(series)
        if not self.fitted.recording.hold:
            unsettled |= ~is_new(series)
        if found := self._search(recent):
            unsettled[recent + found.pending :] = True
        return unsettled


def likeliest_phase(fitted: FittedModel, values: Array) -> int:
    """Return the step of the season at which values that have no times are likeliest to begin."""
    period, hold = len(fitted.model.gold.intercepts), max(fitted.recording.hold, 1)
    readings = Readings.of(fitted.recording.unwrapped(values), fitted.recording)
    data = observe(readings.part(slice(max(_FORGOTTEN, period))), fitted.marginal, fitted.ties)

    def log_likelihood(phase: int) -> float:
        pieces = smooth_pieces(replace(data, times=data.times + phase), fitted.model)
        return sum(each.log_likelihood for each in pieces)

    return hold * max(range(period), key=log_likelihood)
