"""How a value y comes to be written down as z.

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
    resolution: float = 0.0
    hold: int = 0  # the usual number of rows that a reading fills; 0 if values are not held
    floor: float = -math.inf
    ceiling: float = math.inf
    turn: float | None = None
    seam: float = 0.0  # where a turn starts

    def choices(self) -> Choices:
        bounds = [float(end) if math.isfinite(end) else None for end in (self.floor, self.ceiling)]
        rounding: Choices = {"resolution": self.resolution, "held": bool(self.hold)}
        return rounding | {"bounds": bounds, "wraps_at": self.turn}

    @property
    def is_plain(self) -> bool:
        """Whether values are rounded at most."""
        return self == RecordingModel(self.resolution)

    def period(self, fixed: Choices) -> int | None:
        """In readings, if the user gave it in rows; 1 if they said that there is none."""
        if "period" not in fixed:
            return None
        return max(round((fixed["period"] or 1) / max(self.hold, 1)), 1)

    def censoring(self, values: Array) -> Integers:
        """−1 at the floor, 1 at the ceiling, and 0 between."""
        return (values >= self.ceiling).astype(np.intp) - (values <= self.floor)

    def impossible(self, values: Array) -> Flags:
        return (values < self.floor) | (values > self.ceiling)

    def certain_poison(self, series: Array, known: Array) -> Flags:
        """What the user has labelled as poison, and what lies beyond a bound unless labelled."""
        return np.where(np.isnan(known), self.impossible(series), known == 1) & ~np.isnan(series)

    def unwrapped(self, series: Array) -> Array:
        """With each direction moved by whole turns, to lie nearest the course of its neighbours."""
        if not self.turn:
            return series
        seen, unwrapped = self.on_the_circle(series), series.copy()
        angles = series[seen] * (2 * math.pi / self.turn)
        east, north = (median_filter(f(angles), _COURSE, mode="mirror") for f in (np.cos, np.sin))
        course = np.unwrap(np.arctan2(north, east))
        unwrapped[seen] += self.turn * np.round((course - angles) / (2 * math.pi))
        return unwrapped

    def on_the_circle(self, series: Array) -> Flags:
        """A code such as 9999 is no direction."""
        return np.abs(series - self.seam - (self.turn or 0) / 2) <= (self.turn or 0)

    def wrapped(self, values: Array) -> Array:
        return self.seam + (values - self.seam) % self.turn if self.turn else values

    def readings(self, series: Array, steps: Integers | None = None) -> tuple[Integers, Integers]:
        """The rows that hold a new observation, and each row's time on the sensor's own clock.

        The rows lie at those `steps`, or else follow each other from 0.
        """
        rows = np.flatnonzero(~np.isnan(series))
        steps = np.arange(len(series)) if steps is None else steps
        if not self.hold or not len(rows):
            return rows, steps // max(self.hold, 1)
        rows = rows[is_new(series[rows]) | (self.censoring(series[rows]) != 0)]
        rows = rows[is_new(series[rows]) | is_new(rows // self.hold)]
        waits = np.diff(steps[rows], prepend=steps[0])
        ticks = np.round(waits / self.hold).clip(1).cumsum().astype(np.intp)
        last = (np.searchsorted(steps[rows], steps, side="right") - 1).clip(0)
        before_next = np.append(ticks[1:] - 1, np.ptp(steps) + ticks[-1])[last]
        clock = np.minimum(ticks[last] + (steps - steps[rows[last]]) // self.hold, before_next)
        return rows, clock - clock[0] + steps[0] // self.hold


def is_new(values: Array | Integers | Flags) -> Flags:
    return np.append(True, values[1:] != values[:-1])


def without_spikes(values: Array) -> Array:
    """The median of each value and its two neighbours."""
    return median_filter(values, 3, mode="mirror")
