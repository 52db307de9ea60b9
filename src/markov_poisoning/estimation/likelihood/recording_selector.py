"""Choosing how the values were recorded: their resolution, bounds, turn and hold."""

import math
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, present
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF, weighted_quantile
from markov_poisoning.estimation.likelihood.recording import (
    COARSE,
    RecordingModel,
    is_new,
    without_spikes,
)
from markov_poisoning.estimation.likelihood.roles import RECURRING
from markov_poisoning.estimation.problem import Choices

_TURNS = (360.0, 2 * math.pi)  # other turns are not guessed: two levels would pass for a seam
_LEAST_VISITS = 3  # to a bound, or across a seam. Fewer could be one fault
_OFTEN_HELD = 0.1  # of the readings. Rarer repeats are faults, not the logger's habit
_WHOLE = 0.9  # the quantile of the readings' lengths, beyond which the sensor may have been stuck
_FINE = 1e-3  # of a lone step: the resolution that is assumed where no grid shows
_SLICES = 20  # of the sorted readings, in each of which one void is measured
_CLUSTERED = 10  # times the median gap. Without a grid, the void at a random point is 2.4 times it
_COMMON_STEP = 0.05  # of the steps: so many of one size come from a grid, and not from chance
_ONE_SIZE = 1.1  # a drift correction spreads them this far. Without a grid, the ratio is 2
_DENSE = 4  # distinct values beside a bound, which must span less than the void beyond it
_TALL = 2  # times the next value's share: rounding alone makes neighbours about as common
_CLIFF = 0.05  # a pile's share times its void in usual steps: an uneven grid gives less
_SLACK, _CODE = 0.01, 0.1  # in turns: a direction may be rounded past the seam, and a code lies far
_ARC, _LOPSIDED = 0.05, 10  # in turns; and a ratio. Rain fills the arc on one side of zero only
_CROSSING = 3  # times the usual step: a vane swings most in a calm, and may then cross


def choose_recording(series: Array, fixed: Choices) -> RecordingModel:
    values = present(series)
    readings = values[is_new(values)]
    step = _usual_step(readings)
    # A few lone values beside a constant show no grid.
    shows_grid = len(readings) > 2 * _LEAST_VISITS + 1 or np.ptp(without_spikes(values))
    resolution = fixed.get("resolution", _resolution(readings) * (1 if shows_grid else _FINE))
    resolution = max(resolution, ROUNDOFF * step)
    turn = fixed["wraps_at"] if "wraps_at" in fixed else _turn(readings)
    recording = RecordingModel(
        float(resolution), turn=turn, seam=_seam(readings, turn) if turn else 0.0
    )

    if "bounds" in fixed or not turn:
        ends = (_floor(values, sign, step, resolution) for sign in (1, -1))
        lower, upper = fixed.get("bounds") or ends
        floor, ceiling = -math.inf if lower is None else lower, math.inf if upper is None else upper
        recording = replace(recording, floor=floor, ceiling=ceiling)

    lengths = np.diff(np.flatnonzero(is_new(values)), append=len(values))
    distinct, visits = np.unique(readings, return_counts=True)
    # A sensor may sit at a bound, or stick at one value, without being held.
    telling = (recording.censoring(readings) == 0) & (readings != distinct[visits.argmax()])
    by_rounding = np.mean(np.abs(np.diff(readings)) < COARSE * resolution)
    seems_held = telling.sum() >= MIN_VALUES and (
        np.mean(lengths[telling] > 1) > _OFTEN_HELD + 2 * by_rounding
    )
    if fixed.get("held", seems_held) and telling.any():
        # The median over rows, since faults that change in every row may be most of the readings.
        rows = np.minimum(lengths[telling], np.quantile(lengths[telling], _WHOLE, method="lower"))
        recording = replace(recording, hold=int(np.median(np.repeat(rows, rows))))
    return recording


def _usual_step(values: Array) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0]))


def _resolution(readings: Array) -> float:
    """The usual void between values that cluster, as on a grid; or else their least gap.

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


def _floor(values: Array, sign: int, step: float, resolution: float) -> float | None:
    """The lowest of sign·values, if they pile up there and reach it by ordinary steps.

    Faults may lie beyond it. The pile is then a tall one, and has a void on that side.
    """
    distinct, counts = np.unique(sign * values, return_counts=True)
    readings, shares = sign * values[is_new(values)], counts / len(values)
    k = 1 + np.flatnonzero(shares.cumsum()[: -_DENSE - 1] < RECURRING)
    voids, is_tall = distinct[k] - distinct[k - 1], shares[k] > _TALL * shares[k + 1]
    is_sharp = is_tall & (voids > np.maximum(distinct[k + _DENSE] - distinct[k], 2 * resolution))
    lowest = distinct[k[is_sharp & (shares[k] * voids > _CLIFF * step)].max(initial=0)]

    visits = np.unique(readings[readings >= lowest], return_counts=True)[1]
    there, beside = counts[distinct >= lowest][:2]
    piles_up = visits[0] >= _LEAST_VISITS and there > _TALL * (beside + 1)
    near = (readings > lowest) & (readings <= lowest + 1.5 * step)
    gentle = np.sum((readings == lowest) * np.convolve(near, [1, 0, 1])[1:-1])  # in or out
    return float(sign * lowest) if piles_up and gentle >= _LEAST_VISITS - 1 else None


def _seam(readings: Array, turn: float) -> float:
    """Directions run from 0, or from minus half a turn: whichever holds more of them."""
    signed, unsigned = np.abs(readings) <= turn / 2, np.abs(readings - turn / 2) <= turn / 2
    return -turn / 2 if signed.sum() > unsigned.sum() else 0.0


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
        if len(across) < _LEAST_VISITS:
            continue
        # A large step is likelier to cross the seam, so the usual one is weighted by its size.
        usual = weighted_quantile(around, 0.5, around)
        from_seam = (angles - _seam(readings, turn)) / turn
        fewer, more = sorted([np.sum(from_seam < _ARC), np.sum(from_seam > 1 - _ARC)])
        if more < _LOPSIDED * fewer and np.median(across) < min(_CROSSING * usual, turn / 4):
            return turn
    return None
