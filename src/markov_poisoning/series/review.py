"""The review finds suspect stretches, which a person should see and which are left as they are.

One channel cannot show whether a surge is a storm, or ten calm days a dead anemometer. Three
tests look for such stretches among the values that were not flagged:

    flat line    one value, for far longer than the series otherwise keeps to any
    excursion    values far beyond both the recent level and the series' median
    shift        the same of a running median, which shows a smaller change if it lasts

Their limits are learnt from the fitted series, and stay fixed for new values.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from markov_poisoning.arrays import Array, Flags, Integers, runs_of

_SHORTEST_FLAT = 24  # values: a day of hourly ones
_FLAT_RATIO = 3.5  # times the longest ordinary run. Calm spells seldom differ by so much
_MOST_FLATS = 3  # more long runs than this are a habit of the series
_TAKE_OFF = 8  # steps: by chance, so many are seldom all under half the usual one
_LEAST_RUNS = 50  # fewer do not show how long the series may rest

_WINDOW = 25  # values in the running median, so that a shift must last for 13
_BLOCKS = 30  # parts of the series. The recent level remembers about one
_ORDINARY_PEAK = 0.8  # the quantile of the blocks' largest departures: faults may set the others
_BEYOND_PEAKS = 2.0  # times that peak, so that showers and tides are no excursions
_BEYOND_WANDER = 2.5  # the same for a shift, as a wandering level makes small ones by chance
_FAR = 4.0  # in median distances from the median: 2.7 sds, where a trend reaches 2
_SHIFTED = 1.0  # in the same. A smaller shift does not show in a plot of the series
_BEYOND_STEPS = 3.5  # in median steps, which in coarse values are the rounding
_NO_TIE = 1.0001  # rounded values could tie with a limit, and the unit would then decide
_OUTSET = 0.2  # of the values, whose median is the first level: a fault at the start then shows
_EDGE = 0.5  # of the limit: a stretch lasts while it is this far out
_FADED = 0.1  # of its peak: a stretch that comes back ends there, however slow its tail
_PLATEAU = 0.6  # of its peak: a shift stays that far out for half of its time, and a surge less


@dataclass(frozen=True)
class Limits:
    """These are the limits of the three tests, as they were learnt from a series."""

    centre: float  # the median
    memory: float  # of the recent level, in values
    flat: float  # a length
    excursion: float  # a departure, in the series' unit
    shift: float


@dataclass(frozen=True)
class Watch:
    """This is where the test for an excursion, or for a shift, stands after some values."""

    level: float
    base: float  # from which an open stretch departed
    side: float  # −1 or 1 if a stretch is open, and otherwise 0


@dataclass(frozen=True, eq=False)
class ReviewState:
    """This is what the review must remember in order to go on with new values."""

    recent: Array  # the values that the running median still needs, less the centre
    run: int  # of equal values, at their end
    excursion: Watch
    shift: Watch

    @classmethod
    def fresh(cls) -> "ReviewState":
        return cls(np.empty(0), 0, Watch(0, 0, 0), Watch(math.nan, 0, 0))


def learn_limits(values: Array, turn: float | None) -> Limits:
    """Return the limits for values that were not flagged. A direction may swing by a `turn`."""
    centre, memory = float(np.median(values)), max(len(values) / _BLOCKS, _WINDOW)
    offsets, steps = values - centre, np.abs(np.diff(values))
    usual_step = np.median(steps[steps > 0]) if steps.any() else 0
    spread = np.median(np.abs(offsets))

    def limit(tested: Array, memory: float, spreads: float, times: float) -> float:
        least = max(spreads * spread, _BEYOND_STEPS * usual_step, turn or 0)
        departures = np.abs(tested - _bases(tested, _levels(tested, math.nan, memory)))
        peaks = [block.max(initial=0) for block in np.array_split(departures, _BLOCKS)]
        ordinary = np.quantile(peaks, _ORDINARY_PEAK)
        return _NO_TIE * max(times * ordinary, least)

    ordinary = max(_longest_ordinary_run(values), _longest_rest(values, usual_step))
    flat = max(_FLAT_RATIO * ordinary, _SHORTEST_FLAT)
    return Limits(
        centre,
        memory,
        flat,
        limit(offsets, memory, _FAR, _BEYOND_PEAKS),
        limit(_running_median(offsets), _WINDOW, _SHIFTED, _BEYOND_WANDER),
    )


def _longest_ordinary_run(values: Array) -> int:
    """Return the longest run of one value, leaving out a few that far exceed all the others."""
    lengths = np.sort(_run_lengths(values))[::-1]
    if len(lengths) < _LEAST_RUNS:
        return lengths[0]
    stands_apart = lengths[:_MOST_FLATS] >= _FLAT_RATIO * lengths[1 : _MOST_FLATS + 1]
    left_out = (1 + np.flatnonzero(stands_apart)).max(initial=0)
    return lengths[left_out]


def _longest_rest(values: Array, usual_step: float) -> int:
    """Return the longest run that ends gently, as a night does and a sensor's outage does not."""
    lengths, steps = _run_lengths(values)[:-1], np.abs(np.diff(values))
    last_rows = lengths.cumsum() - 1
    following = last_rows[:, None] + np.arange(_TAKE_OFF)
    is_gentle = (steps.take(following, mode="clip") < usual_step / 2).all(axis=1)
    return lengths[is_gentle].max(initial=0)


def _run_lengths(values: Array) -> Integers:
    is_boundary = np.diff(values, prepend=np.nan, append=np.nan) != 0
    return np.diff(np.flatnonzero(is_boundary))


def _running_median(values: Array) -> Array:
    return median_filter(values, _WINDOW, mode="mirror")


def _levels(offsets: Array, first: float, memory: float) -> Array:
    """Return the running mean before each value and after the last. A NaN `first` is estimated."""
    if math.isnan(first):
        first = np.median(offsets[: 1 + int(_OUTSET * len(offsets))])
    values = pd.Series(np.append(first, offsets))
    return values.ewm(com=memory, adjust=False).mean().to_numpy()


def _bases(offsets: Array, levels: Array) -> Array:
    """Return for each value the nearest point between the recent level and the centre.

    Departures are measured from there, so that coming back to the centre is none.
    """
    return offsets.clip(np.minimum(levels[:-1], 0), np.maximum(levels[:-1], 0))


def _flat_lines(offsets: Array, limit: float, state: ReviewState) -> tuple[Flags, int]:
    """Return whether each value lies in a flat line, and the length of the last run."""
    lengths = _run_lengths(offsets)
    in_all = lengths.copy()
    if len(state.recent) and state.recent[-1] == offsets[0]:
        in_all[0] += state.run
    return np.repeat(in_all >= limit, lengths), int(in_all[-1])


def _departures(offsets: Array, limit: float, memory: float, watch: Watch) -> tuple[Array, Watch]:
    """Return each value's departure from its stretch's base (0 outside), and the last state."""
    levels = _levels(offsets, watch.level, memory)
    bases, found = _bases(offsets, levels), np.zeros(len(offsets))
    openings: list[tuple[int, float, float]] = [(0, watch.base, watch.side)] if watch.side else []
    for first in np.flatnonzero(np.abs(offsets - bases) > limit).tolist():
        openings.append((first, bases[first], np.sign(offsets[first])))

    stop = 0
    last = Watch(levels[-1], 0, 0)
    for first, base, side in openings:
        if first >= stop:
            edge = base + side * _EDGE * limit
            start = first - _time_beyond(offsets[stop:first][::-1], edge, side)
            stop = first + _time_beyond(offsets[first:], edge, side)
            if first < stop < len(offsets):
                departures = side * (offsets[first:stop] - base)
                stop = first + 1 + np.flatnonzero(departures > _FADED * departures.max())[-1]
            found[start:stop] = offsets[start:stop] - base
            is_open = stop == len(offsets)
            last = Watch(levels[-1], base, side * is_open)
    return found, last


def _time_beyond(values: Array, edge: float, side: float) -> int:
    """Return how many of the values lie beyond the edge before the first that does not."""
    reach = _WINDOW  # it doubles, so that a brief stretch costs little in a long series
    while (is_beyond := side * (values[:reach] - edge) > 0).all() and reach < len(values):
        reach *= 2
    return int(np.argmin(np.append(is_beyond, False)))


class Review:
    """This reviews the values of a `series` that are `kept`, going on from the `state`."""

    def __init__(self, series: Array, kept: Flags, limits: Limits, state: ReviewState) -> None:
        self.limits, self.next_state = limits, state
        self.is_flat, self.sizes = np.zeros(len(series), dtype=bool), np.zeros(len(series))
        if not kept.any():
            return
        offsets = series[kept] - limits.centre
        with_recent = np.append(state.recent, offsets)
        medians = _running_median(with_recent)[len(state.recent) :]

        is_flat, run = _flat_lines(offsets, limits.flat, state)
        excursions, excursion = _departures(
            offsets, limits.excursion, limits.memory, state.excursion
        )
        shifts, shift = _departures(medians, limits.shift, _WINDOW, state.shift)

        self.is_flat[kept] = is_flat
        self.sizes[kept] = np.select(
            [excursions != 0, shifts != 0], [excursions, shifts], is_flat * offsets
        )
        self.next_state = ReviewState(with_recent[-(_WINDOW // 2) :], run, excursion, shift)

    def stretches(self, suspect: Flags, present: Flags) -> dict[str, Any]:
        """Return a row for each run of `suspect` values, worst first. A gap does not end a run."""
        seen, rows = np.flatnonzero(present), []
        for start, stop in runs_of(suspect[seen]):
            within = seen[start:stop]
            sizes = self.sizes[within]
            size = sizes[np.abs(sizes).argmax()]
            rows.append((within[0], within[-1], len(within), size, self._kind(within, size)))
        rows.sort(key=lambda row: -abs(row[3]) * math.sqrt(row[2]))
        types = {"start": np.intp, "end": np.intp, "length": np.intp, "size": float, "kind": str}
        return {
            name: np.array([row[k] for row in rows], dtype=kind)
            for k, (name, kind) in enumerate(types.items())
        }

    def _kind(self, rows: Integers, size: float) -> str:
        if self.is_flat[rows].sum() > len(rows) / 2:
            return "flat"
        if not size:  # nothing stands out, but the user doubts it
            return "excursion"
        stays_out = np.median(self.sizes[rows] / size) > _PLATEAU
        return "shift" if stays_out and len(rows) > _WINDOW // 2 else "excursion"
