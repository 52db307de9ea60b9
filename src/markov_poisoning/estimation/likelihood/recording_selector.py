"""These rules choose the recording model: the resolution, the bounds, the turn and the hold.

They are heuristics, and their thresholds were set by trial. A *void* is the distance between two
neighbouring values of the sorted series.
"""

import math
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, present
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF, weighted_quantile
from markov_poisoning.estimation.likelihood.readings import RECURRING
from markov_poisoning.estimation.likelihood.recording import (
    COARSE,
    RecordingModel,
    is_new,
    without_spikes,
)
from markov_poisoning.estimation.problem import Choices

_LEAST_VISITS = 3  # to a bound, or across a seam. Fewer could be one fault

# The resolution.
_FINE = 1e-3  # of a lone step: the resolution that is assumed where no grid shows
_SLICES = 20  # of the sorted readings, in each of which one void is measured
_CLUSTERED = 10  # times the median gap. Without a grid, the void at a random point is 2.4 times it
_COMMON_STEP = 0.05  # of the steps: so many of one size come from a grid, and not from chance
_ONE_SIZE = 1.1  # a drift correction spreads them this far. Without a grid, the ratio is 2

# The hold.
_OFTEN_HELD = 0.1  # of the readings. Rarer repeats are faults, not the logger's habit
_ROUNDED_REPEATS = 2  # repeats that rounding may explain, for each step of one or two units
_WHOLE = 0.9  # the quantile of the readings' lengths, beyond which the sensor may have been stuck

# The bounds.
_DENSE = 4  # distinct values beside a bound, which must span less than the void beyond it
_LEAST_VOID = 2  # times the resolution: a void that is no wider may be part of the grid
_TALL = 2  # times the next value's share: rounding alone makes neighbours about as common
_CLIFF = 0.05  # a pile's share times its void in usual steps: an uneven grid gives less
_GENTLE = 1.5  # in usual steps: from so near, the series reaches a bound by an ordinary step

# The turn.
_TURNS = (360.0, 2 * math.pi)  # other turns are not guessed: two levels would pass for a seam
_SLACK = 0.01  # in turns: a direction may be rounded this far past the seam
_CODE = 0.1  # in turns: an error code lies at least this far past it
_ARC = 0.05  # in turns: the arc on each side of the seam in which values are counted
_LOPSIDED = 10  # the largest ratio of those counts. Rain fills the arc on one side of zero only
_CROSSING = 3  # times the usual step: a vane swings most in a calm, and may then cross
_LONGEST_CROSSING = 0.25  # in turns: a longer step across the seam is no ordinary one


def choose_recording(series: Array, fixed: Choices) -> RecordingModel:
    """Return the recording model that the series shows, with the parts that the user `fixed`."""
    values = present(series)
    readings = values[is_new(values)]
    step = _usual_step(readings)
    # A few lone values beside a constant show no grid.
    shows_grid = len(readings) > 2 * _LEAST_VISITS + 1 or np.ptp(without_spikes(values))
    apparent = _resolution(readings) if shows_grid else _resolution(readings) * _FINE
    resolution = max(fixed.get("resolution", apparent), ROUNDOFF * step)
    turn = fixed["wraps_at"] if "wraps_at" in fixed else _turn(readings)
    seam = _seam(readings, turn) if turn else 0.0
    recording = RecordingModel(float(resolution), turn=turn, seam=seam)

    if "bounds" in fixed or not turn:
        ends = (_bound(values, sign, step, resolution) for sign in (1, -1))
        lower, upper = fixed.get("bounds") or ends
        floor = -math.inf if lower is None else lower
        ceiling = math.inf if upper is None else upper
        recording = replace(recording, floor=floor, ceiling=ceiling)
    return replace(recording, hold=_hold(values, recording, fixed.get("held")))


def _hold(values: Array, recording: RecordingModel, wanted: bool | None) -> int:
    """Return the usual number of rows that a reading fills, or 0 if values are not held."""
    readings = values[is_new(values)]

    lengths = np.diff(np.flatnonzero(is_new(values)), append=len(values))
    distinct, visits = np.unique(readings, return_counts=True)
    # A sensor may sit at a bound, or stick at one value, without being held.
    telling = (recording.censoring(readings) == 0) & (readings != distinct[visits.argmax()])
    lengths = lengths[telling]
    if wanted is None and len(lengths) >= MIN_VALUES:
        small_steps = np.mean(np.abs(np.diff(readings)) < COARSE * recording.resolution)
        wanted = bool(np.mean(lengths > 1) > _OFTEN_HELD + _ROUNDED_REPEATS * small_steps)
    if not (wanted and len(lengths)):
        return 0
    # The median is over rows, since faults that change in every row may be most of the readings.
    rows = np.minimum(lengths, np.quantile(lengths, _WHOLE, method="lower"))
    return int(np.median(np.repeat(rows, rows)))


def _usual_step(values: Array) -> float:
    """Return the median size of the steps that are not zero."""
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0]))


def _resolution(readings: Array) -> float:
    """Return the usual void between values that cluster, as on a grid; or else their least gap.

    Corrected data leave their grid, but a small step of one size is still common in them.
    """
    ordered, steps = np.sort(readings), np.abs(np.diff(readings))
    gaps, ends = np.diff(ordered), np.quantile(ordered, np.linspace(0, 1, _SLICES + 1))
    # At a different place in each slice, or an even trend could put them all on the grid.
    points = ends[:-1] + np.diff(ends) * (np.arange(_SLICES) + 0.5) / _SLICES
    above = np.searchsorted(ordered, points[points < ordered[-1]], side="right")
    void = np.quantile(gaps[above - 1], 0.5, method="lower")
    gap = void if void > _CLUSTERED * np.median(gaps) else gaps[gaps > 0].min()
    low, high = np.quantile(steps, [_COMMON_STEP, 2 * _COMMON_STEP], method="lower")
    return float(max(gap, low) if high < _ONE_SIZE * low else gap)


def _bound(values: Array, sign: int, step: float, resolution: float) -> float | None:
    """Return the floor (`sign` 1) or the ceiling (−1), or None if there is none.

    Values pile up at a bound, and reach it by ordinary steps. Faults may lie beyond it. The pile
    is then a tall one, and has a void on that side.
    """
    distinct, counts = np.unique(sign * values, return_counts=True)
    readings, shares = sign * values[is_new(values)], counts / len(values)

    # The candidates k have so few values below them that those could all be faults.
    k = 1 + np.flatnonzero(shares.cumsum()[: -_DENSE - 1] < RECURRING)
    voids = distinct[k] - distinct[k - 1]
    is_tall = shares[k] > _TALL * shares[k + 1]
    is_cut_off = voids > np.maximum(distinct[k + _DENSE] - distinct[k], _LEAST_VOID * resolution)
    is_cliff = shares[k] * voids > _CLIFF * step
    lowest = distinct[k[is_tall & is_cut_off & is_cliff].max(initial=0)]

    visits = np.unique(readings[readings >= lowest], return_counts=True)[1]
    there, beside = counts[distinct >= lowest][:2]
    piles_up = visits[0] >= _LEAST_VISITS and there > _TALL * (beside + 1)
    is_near = (readings > lowest) & (readings <= lowest + _GENTLE * step)
    near_neighbours = np.convolve(is_near, [1, 0, 1])[1:-1]
    gentle_steps = np.sum((readings == lowest) * near_neighbours)
    return float(sign * lowest) if piles_up and gentle_steps >= _LEAST_VISITS - 1 else None


def _seam(readings: Array, turn: float) -> float:
    """Return where a turn starts: at 0 or at minus half a turn, whichever holds more readings."""
    signed, unsigned = np.abs(readings) <= turn / 2, np.abs(readings - turn / 2) <= turn / 2
    return -turn / 2 if signed.sum() > unsigned.sum() else 0.0


def _turn(readings: Array) -> float | None:
    """Return a full turn if the series keeps crossing its seam by ordinary steps, or else None."""
    for turn in _TURNS:
        seam = _seam(readings, turn)
        beyond = np.abs((readings - seam) / turn - 0.5) - 0.5  # outside the circle, in turns
        angles, is_near = readings[beyond <= _SLACK], beyond < _CODE
        # Only a few values may lie outside, and all of those as far out as an error code.
        if np.mean(beyond > _SLACK) > RECURRING or is_near.sum() > len(angles):
            continue
        steps = np.abs(np.diff(angles))
        around = np.abs(np.minimum(steps, turn - steps))
        across = around[steps > turn / 2]
        if len(across) < _LEAST_VISITS:
            continue
        # A large step is likelier to cross the seam, so the usual one is weighted by its size.
        usual = weighted_quantile(around, 0.5, around)
        from_seam = (angles - seam) / turn
        fewer, more = sorted([np.sum(from_seam < _ARC), np.sum(from_seam > 1 - _ARC)])
        is_ordinary = np.median(across) < min(_CROSSING * usual, _LONGEST_CROSSING * turn)
        if more < _LOPSIDED * fewer and is_ordinary:
            return turn
    return None
