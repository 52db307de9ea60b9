"""The recording model says how a true value y comes to be written down as z.

wrapped     z = y modulo a full turn
censored    z = y, but no lower than a floor and no higher than a ceiling
rounded     z stands for an interval as wide as the resolution
held        z repeats the last reading until the next is taken, and so is no new observation
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.problem import Choices

ROUNDING_SD = 0.7  # of the resolution: a narrower normal would gain by sitting on one rounded value
COARSE = 2.5  # times the resolution: steps below it are one or two units, and make repeats common
_COURSE = 9  # values, whose median direction one spike cannot turn


@dataclass(frozen=True)
class RecordingModel:
    """The rounding, the holding, the bounds and the wrapping of a series."""

    resolution: float = 0.0
    hold: int = 0  # the usual number of rows that a reading fills; 0 if values are not held
    floor: float = -math.inf
    ceiling: float = math.inf
    turn: float | None = None
    seam: float = 0.0  # where a turn starts

    def choices(self) -> Choices:
        """Return the recording under the keys of `fit.model`."""
        bounds = [float(end) if math.isfinite(end) else None for end in (self.floor, self.ceiling)]
        rounding: Choices = {"resolution": self.resolution, "held": bool(self.hold)}
        return rounding | {"bounds": bounds, "wraps_at": self.turn}

    @property
    def is_plain(self) -> bool:
        """Return whether the values are at most rounded: not held, bounded or wrapped."""
        return self == RecordingModel(self.resolution)

    def period(self, fixed: Choices) -> int | None:
        """Return the user's period in readings: 1 if they ruled a season out, None if left open."""
        if "period" not in fixed:
            return None
        in_rows = fixed["period"] or 1
        return max(round(in_rows / max(self.hold, 1)), 1)

    def censoring(self, values: Array) -> Integers:
        """Return −1 for each value at the floor, 1 at the ceiling, and 0 between."""
        return (values >= self.ceiling).astype(np.intp) - (values <= self.floor)

    def impossible(self, values: Array) -> Flags:
        """Return whether each value lies beyond a bound."""
        return (values < self.floor) | (values > self.ceiling)

    def certain_poison(self, series: Array, known: Array) -> Flags:
        """Return whether each value is labelled as poison, or is unlabelled and beyond a bound."""
        is_poison = np.where(np.isnan(known), self.impossible(series), known == 1)
        return is_poison & ~np.isnan(series)

    def unwrapped(self, series: Array) -> Array:
        """Return the directions, each moved by whole turns to lie nearest its neighbours."""
        if not self.turn:
            return series
        seen, unwrapped = self.on_the_circle(series), series.copy()
        angles = series[seen] * (2 * math.pi / self.turn)
        east = median_filter(np.cos(angles), _COURSE, mode="mirror")
        north = median_filter(np.sin(angles), _COURSE, mode="mirror")
        course = np.unwrap(np.arctan2(north, east))
        unwrapped[seen] += self.turn * np.round((course - angles) / (2 * math.pi))
        return unwrapped

    def on_the_circle(self, series: Array) -> Flags:
        """Return whether each value is within a turn of the circle's middle, as 9999 is not."""
        turn = self.turn or 0
        return np.abs(series - self.seam - turn / 2) <= turn

    def wrapped(self, values: Array) -> Array:
        """Return the values modulo a full turn, if the series wraps."""
        return self.seam + (values - self.seam) % self.turn if self.turn else values

    def readings(self, series: Array, steps: Integers | None = None) -> tuple[Integers, Integers]:
        """Return the rows that hold a new observation, and each row's time on the sensor's clock.

        The rows lie at those `steps`, or else follow each other from 0.
        """
        rows = np.flatnonzero(~np.isnan(series))
        steps = np.arange(len(series)) if steps is None else steps
        if not self.hold or not len(rows):
            return rows, steps // max(self.hold, 1)
        # A repeat is no new observation, except at a bound, where one counts for each hold.
        is_censored = self.censoring(series[rows]) != 0
        rows = rows[is_new(series[rows]) | is_censored]
        rows = rows[is_new(series[rows]) | is_new(rows // self.hold)]

        # The clock ticks once for each hold, and at least once between two readings.
        waits = np.diff(steps[rows], prepend=steps[0])
        ticks = np.round(waits / self.hold).clip(1).cumsum().astype(np.intp)
        latest = (np.searchsorted(steps[rows], steps, side="right") - 1).clip(0)
        holds_since = (steps - steps[rows[latest]]) // self.hold
        before_next = np.append(ticks[1:] - 1, np.ptp(steps) + ticks[-1])[latest]
        clock = np.minimum(ticks[latest] + holds_since, before_next)
        return rows, clock - clock[0] + steps[0] // self.hold


def is_new(values: Array | Integers | Flags) -> Flags:
    """Return whether each value differs from the one before it. The first one does."""
    return np.append(True, values[1:] != values[:-1])


def without_spikes(values: Array) -> Array:
    """Return the median of each value and its two neighbours."""
    return median_filter(values, 3, mode="mirror")
