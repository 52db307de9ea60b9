"""The values that the chain's filters see: each new reading that no episode holds."""

from dataclasses import dataclass, replace

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.roles import CLEAN, FREE, GOLD, POISONED
from markov_poisoning.model.training import Training

APART_IN_TIME = 10**6  # a gap across which nothing is remembered
BRIEF = 40  # values: a longer episode is too dependent to teach the chain its law


@dataclass(frozen=True, eq=False)
class Readings:
    recording: RecordingModel
    values: Array
    times: Integers
    known: Integers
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
        """`labels` has 1 for poison, 0 for a clean value, and NaN where that is not known."""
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
        """A brief episode may be one of the chain's bursts, and shows its law. Others are gaps."""
        series = series.copy()
        for start, stop in runs_of(in_episode):
            if stop - start > BRIEF or recording.hold or series[start] == series[start - 1]:
                series[start:stop] = np.nan
        return cls.of(series, recording, steps, np.where(in_episode, 1, known))

    @classmethod
    def of_clean(cls, training: Training, recording: RecordingModel, most: int) -> "Readings":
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
        values, times = self.values[chosen], self.times[chosen]
        return replace(
            self, values=values, times=times, known=self.known[chosen], rows=self.rows[chosen]
        )

    @property
    def can_be_fitted(self) -> bool:
        return len(self.values) >= MIN_VALUES // 2 and bool(np.ptp(self.values))

    def by_row(self, per_reading: Array) -> Array:
        """A held value shares in what was found of its reading."""
        latest = np.searchsorted(self.rows, np.arange(len(self.clock)), side="right") - 1
        return per_reading[latest.clip(0)]
