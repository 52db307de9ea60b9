"""Where a series left off: the filter's beliefs, and the few values that it may yet judge anew."""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, runs_of

LAG = 16  # readings at the end that later ones may still change the verdict on
_CONTEXT = 26  # readings before those, which set the scale of an edge
_ENDS = 18  # rows that are kept at each end of a long burst


@dataclass(frozen=True, eq=False)
class Carried:
    """Rows count from the first that is kept. Between two that are kept, a line stands in."""

    rows: Integers
    scores: Array  # unwrapped, and in the unit of `scale`
    scale: Array  # a centre and a unit
    latest: float  # exactly, for a stuck sensor to repeat
    flagged: Flags  # of the `rows`
    settled: int  # the row up to which the `beliefs` have read; −1 if they have read none
    time: int  # of the first row, on the sensor's clock
    beliefs: Array  # each row is a state's `BELIEF`

    @classmethod
    def of(
        cls,
        series: Array,
        flagged: Flags,
        clock: Integers,
        first: int,
        settled: int,
        beliefs: Array,
    ) -> "Carried":
        """The rows from the `first` on. All else counts the rows as the `series` does."""
        series, flagged = series[first:], flagged[first:]
        kept = np.ones(len(series), dtype=bool)
        for alike in (flagged, np.isnan(series), np.append(False, np.diff(series) == 0)):
            for start, stop in runs_of(alike):
                kept[start + _ENDS : max(stop - _ENDS, 0)] = False
        seen = series[~np.isnan(series)]
        scale = np.array([seen.mean(), seen.std() or 1] if len(seen) else [0, 1.0])
        scores, latest = (series[kept] - scale[0]) / scale[1], float(seen[-1]) if len(seen) else 0
        times = max(settled - first, -1), int(clock[first])
        return cls(np.flatnonzero(kept), scores, scale, latest, flagged[kept], *times, beliefs)

    def series(self) -> tuple[Array, Flags]:
        """Its values and their flags, row by row."""
        every = np.arange(self.rows[-1] + 1)
        values = self.scale[0] + self.scale[1] * np.interp(every, self.rows, self.scores)
        values[np.abs(values - self.latest) < 1e-12 * np.abs(self.scale).sum()] = self.latest
        return values, self.flagged[np.searchsorted(self.rows, every)]


def rows_to_keep(readings: Integers, unsettled: Flags) -> tuple[int, int]:
    """The first row of the context, and the last settled one. Neither cuts an `unsettled` run."""
    starts = np.maximum.accumulate(np.where(unsettled, 0, np.arange(len(unsettled))))

    def back(row: int, count: int) -> int:
        position = np.searchsorted(readings, row, side="right") - 1 - count
        return int(starts[readings[position]]) if position >= 0 else -1

    settled = back(len(unsettled), LAG)
    return max(back(settled, _CONTEXT), 0), settled
