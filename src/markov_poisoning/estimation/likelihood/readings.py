"""The chain's filters see a series as readings: each new observation, with what is known of it.

The module also names the shares of time by which a level counts as the gold standard's own.
"""

from dataclasses import dataclass, replace

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.model.training import Training

# What is known of a reading.
FREE, CLEAN, POISONED = range(3)  # the chain's state, as a user or an episode may tell it
GOLD, HIDDEN = 3, 4  # outside the chain: a value of the clean data, and one that is not read

# Poison is taken to be the exception. Both shares were set by trial.
RECURRING = 0.15  # of the time: a level that the series keeps for longer is one of its own
PREVAILING = 0.3  # of the time: so is then a level that never moves, as a pump at rest

APART_IN_TIME = 10**6  # steps: a gap across which nothing is remembered
BRIEF = 40  # values: a longer episode is too dependent to teach the chain its law. Set by trial


@dataclass(frozen=True, eq=False)
class Readings:
    """The observations of a series, without its gaps and its held repeats."""

    recording: RecordingModel
    values: Array
    times: Integers  # on the sensor's clock
    known: Integers  # FREE, CLEAN, POISONED or GOLD
    rows: Integers  # of the series, for each reading
    clock: Integers  # the time of each row of the series

    @classmethod
    def of(
        cls,
        series: Array,
        recording: RecordingModel,
        steps: Integers | None = None,
        labels: Array | None = None,
    ) -> "Readings":
        """Return the readings of a series whose rows lie at those `steps`.

        `labels` has 1 for poison, 0 for a clean value, and NaN where that is not known.
        """
        rows, clock = recording.readings(series, steps)
        known = np.full(len(rows), FREE)
        if labels is not None:
            known = np.select([labels[rows] == 1, labels[rows] == 0], [POISONED, CLEAN], FREE)
        return cls(recording, series[rows], clock[rows], known, rows, clock)

    @classmethod
    def around_episodes(
        cls,
        series: Array,
        recording: RecordingModel,
        steps: Integers,
        in_episode: Flags,
        known: Array,
    ) -> "Readings":
        """Return the readings, with brief episodes as known poison and the others as gaps.

        A brief episode may be one of the chain's bursts, and then shows the poison's law.
        """
        series = series.copy()
        for start, stop in runs_of(in_episode):
            is_stuck = series[start] == series[start - 1]
            if stop - start > BRIEF or recording.hold or is_stuck:
                series[start:stop] = np.nan
        return cls.of(series, recording, steps, np.where(in_episode, 1, known))

    @classmethod
    def of_clean(cls, training: Training, recording: RecordingModel, most: int) -> "Readings":
        """Return up to `most` readings of the clean data. Separate pairs lie far apart in time."""
        values, first, second = training.sample(most // 2).observations()
        if training.in_time_order:
            values = recording.unwrapped(np.where(recording.impossible(values), np.nan, values))
            rows, clock = recording.readings(values)
        else:
            values = np.column_stack([first, second]).ravel()
            clock = np.add.outer(APART_IN_TIME * np.arange(len(first)), [0, 1]).ravel()
            rows = np.flatnonzero(~np.isnan(values))
        rows = rows[:most]
        return cls(recording, values[rows], clock[rows], np.full(len(rows), GOLD), rows, clock)

    def part(self, chosen: slice | Flags) -> "Readings":
        """Return the `chosen` readings, on the clock of the whole series."""
        values, times = self.values[chosen], self.times[chosen]
        return replace(
            self, values=values, times=times, known=self.known[chosen], rows=self.rows[chosen]
        )

    @property
    def can_be_fitted(self) -> bool:
        """Return whether there are enough readings for a fit, and they are not all equal."""
        return len(self.values) >= MIN_VALUES // 2 and bool(np.ptp(self.values))

    def by_row(self, per_reading: Array) -> Array:
        """Return a result for each row of the series: that of the latest reading."""
        latest = np.searchsorted(self.rows, np.arange(len(self.clock)), side="right") - 1
        return per_reading[latest.clip(0)]
