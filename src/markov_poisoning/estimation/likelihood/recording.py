"""How a value y comes to be written down as z.

wrapped     z = y modulo a full turn
censored    z = y, but no lower than a floor and no higher than a ceiling
rounded     z stands for an interval as wide as the resolution
held        z repeats the last reading until the next is taken, and so is no new observation
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, Integers, present
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.likelihood.episodes.cut_off import RECURRING

_TURNS = (360.0, 2 * math.pi)  # other turns are not guessed: two levels would pass for a seam
_LEAST_VISITS = 3  # to a bound, or across a seam. Fewer could be one fault
_OFTEN_HELD = 0.1  # of the readings. Rarer repeats are faults, not the logger's habit
_COMMON_STEP = 0.05  # of the steps: so many of one size come from a grid, and not from chance
_ONE_SIZE = 1.1  # a drift correction spreads them this far. Without a grid, the ratio is 2
_DENSE = 4  # distinct values beside a bound, which must span less than the void beyond it
_CLIFF = 0.05  # a pile's share times its void in usual steps: an uneven grid gives less
_SLACK, _CODE = 0.01, 0.1  # in turns: a direction may be rounded past the seam, and a code lies far
_COURSE = 9  # values, whose median direction one spike cannot turn


@dataclass(frozen=True)
class Recording:
    resolution: float = 0.0
    hold: int = 0  # the usual number of rows that a reading fills; 0 if values are not held
    floor: float = -math.inf
    ceiling: float = math.inf
    turn: float | None = None
    seam: float = 0.0  # where a turn starts

    def choices(self) -> Choices:
        bounds = [float(end) if math.isfinite(end) else None for end in (self.floor, self.ceiling)]
        held = bool(self.hold)
        return {
            "resolution": self.resolution,
            "held": held,
            "bounds": bounds,
            "wraps_at": self.turn,
        }

    @property
    def is_plain(self) -> bool:
        """Whether values are rounded at most."""
        return self == Recording(self.resolution)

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

    def readings(self, series: Array) -> tuple[Integers, Integers]:
        """The rows that hold a new observation, and each row's time on the sensor's own clock."""
        rows, clock = np.flatnonzero(~np.isnan(series)), np.arange(len(series))
        if not self.hold or not len(rows):
            return rows, clock
        rows = rows[_is_new(series[rows]) | (self.censoring(series[rows]) != 0)]
        rows = rows[_is_new(series[rows]) | _is_new(rows // self.hold)]
        ticks = np.round(np.diff(rows, prepend=0) / self.hold).clip(1).cumsum().astype(np.intp)
        last = (np.searchsorted(rows, clock, side="right") - 1).clip(0)
        before_next = np.append(ticks[1:] - 1, len(series) + ticks[-1])[last]
        clock = np.minimum(ticks[last] + (clock - rows[last]) // self.hold, before_next)
        return rows, clock - clock[0]


def choose_recording(series: Array, fixed: Choices) -> Recording:
    values = present(series)
    readings = values[_is_new(values)]
    resolution = max(fixed.get("resolution", _resolution(readings)), 1e-12 * _usual_step(values))
    turn = fixed["wraps_at"] if "wraps_at" in fixed else _turn(readings)
    recording = Recording(float(resolution), turn=turn, seam=_seam(readings, turn) if turn else 0.0)

    if "bounds" in fixed or not turn:
        lower, upper = fixed.get("bounds") or (_floor(values, 1), _floor(values, -1))
        floor, ceiling = -math.inf if lower is None else lower, math.inf if upper is None else upper
        recording = replace(recording, floor=floor, ceiling=ceiling)

    lengths = np.diff(np.flatnonzero(_is_new(values)), append=len(values))
    distinct, visits = np.unique(readings, return_counts=True)
    # A sensor may sit at a bound, or stick at one value, without being held.
    telling = (recording.censoring(readings) == 0) & (readings != distinct[visits.argmax()])
    by_rounding = np.mean(np.abs(np.diff(readings)) < 2.5 * resolution)
    seems_held = telling.sum() >= MIN_VALUES and (
        np.mean(lengths[telling] > 1) > _OFTEN_HELD + 2 * by_rounding
    )
    if fixed.get("held", seems_held) and telling.any():
        recording = replace(recording, hold=int(np.median(lengths[telling])))
    return recording


def _is_new(values: Array | Integers) -> Flags:
    return np.append(True, values[1:] != values[:-1])


def _usual_step(values: Array) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0]))


def _resolution(readings: Array) -> float:
    """The least gap between distinct values; or a common one, the more that values recur.

    Corrected data leave their grid, but a small step of one size is still common in them.
    """
    distinct, visits = np.unique(readings, return_counts=True)
    recurring, steps = 1 - len(distinct) / len(readings), np.abs(np.diff(readings))
    if recurring > 0.5 and np.sum(visits > 1) > _DENSE:  # what comes once may be off the grid
        distinct = distinct[visits > 1]
    gap = np.quantile(np.diff(distinct), recurring / 4, method="lower")
    low, high = np.quantile(steps, [_COMMON_STEP, 2 * _COMMON_STEP], method="lower")
    return float(max(gap, low) if high < _ONE_SIZE * low else gap)


def _floor(values: Array, sign: int) -> float | None:
    """The lowest of sign·values, if they pile up there and reach it by ordinary steps.

    Faults may lie beyond it. The pile is then a tall one, and has a void on that side.
    """
    distinct, counts = np.unique(sign * values, return_counts=True)
    readings, shares = sign * values[_is_new(values)], counts / len(values)
    k = 1 + np.flatnonzero(shares.cumsum()[: -_DENSE - 1] < RECURRING)
    voids, step = distinct[k] - distinct[k - 1], _usual_step(readings)
    is_tall = (shares[k] > 2 * shares[k + 1]) | (distinct[k] == 0)
    is_sharp = is_tall & (voids > distinct[k + _DENSE] - distinct[k])
    lowest = distinct[k[is_sharp & (shares[k] * voids > _CLIFF * step)].max(initial=0)]

    visits = np.unique(readings[readings >= lowest], return_counts=True)[1]
    piles_up = visits[0] >= _LEAST_VISITS and (visits[0] > visits[1] or lowest == 0)
    near = (readings > lowest) & (readings <= lowest + 1.5 * step)
    gentle = np.sum((readings == lowest) * np.convolve(near, [1, 0, 1], "same"))  # in or out
    return float(sign * lowest) if piles_up and gentle >= _LEAST_VISITS - 1 else None


def _seam(readings: Array, turn: float) -> float:
    """Directions run from 0, or from minus half a turn: whichever holds more of them."""
    return max(
        0.0, -turn / 2, key=lambda seam: np.sum((seam <= readings) & (readings <= seam + turn))
    )


def _turn(readings: Array) -> float | None:
    """A full turn, if the series keeps crossing its seam by steps that are then ordinary."""
    for turn in _TURNS:
        beyond = np.abs((readings - _seam(readings, turn)) / turn - 0.5) - 0.5  # in turns
        angles, is_near = readings[beyond <= _SLACK], beyond < _CODE
        if np.mean(beyond > _SLACK) > RECURRING or is_near.sum() > len(angles):
            continue
        steps = np.abs(np.diff(angles))
        around = np.abs(np.minimum(steps, turn - steps))
        across = around[steps > turn / 2]
        # A large step is likelier to cross the seam, so the usual one is weighted by its size.
        usual = np.quantile(around, 0.5, weights=around + 1e-300, method="inverted_cdf")
        fills_it = turn - np.ptp(angles) < _usual_step(angles) + _SLACK * turn
        if (
            fills_it
            and len(across) >= _LEAST_VISITS
            and np.median(across) < min(3 * usual, turn / 4)
        ):
            return turn
    return None
