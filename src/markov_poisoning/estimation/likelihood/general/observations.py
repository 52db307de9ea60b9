"""Observations are readings as Kim's filter takes them: as scores, with their rounding."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, even_stretches
from markov_poisoning.estimation.likelihood.general.model import FARTHEST
from markov_poisoning.estimation.likelihood.readings import GOLD, HIDDEN, Readings
from markov_poisoning.estimation.likelihood.ties import NO_TIES, Ties, find_ties
from markov_poisoning.model.training import Training

# These were set by trial.
_STRAY_SCALE = 3.0  # of the Cauchy law of strays, in scores
_STRAYS_AT_BOUND = 0.1  # the share of strays that a bound cuts off
_STRETCH = 500  # values in a row: long enough for a drift and a moving scale to show
_SHARPEST, _AROUND = 20, 25  # steps that a sample always holds, and the values on each side
_WIDTHS = 100  # of the rounding, that are enough to show its mean


@dataclass(frozen=True, eq=False)
class Observations:
    """The columns that the filter reads, each with an entry for each reading."""

    values: Array  # as scores
    times: Integers
    known: Integers
    censoring: Integers
    widths: Array  # of the rounding, in scores
    points: Array  # the density of each value as a stray, and as each of the stuck values

    def __len__(self) -> int:
        return len(self.values)

    def _columns(self) -> list[Any]:
        return [getattr(self, each.name) for each in fields(self)]

    def part(self, chosen: Integers | slice) -> "Observations":
        """Return the observations at the `chosen` positions."""
        return Observations(*(column[chosen] for column in self._columns()))

    def followed_by(self, other: "Observations") -> "Observations":
        """Return these observations, and then the `other` ones."""
        return Observations(
            *map(np.concatenate, zip(self._columns(), other._columns(), strict=True))
        )

    def stretches(self, size: int) -> Integers:
        """Return about `size` positions in runs: evenly spread, and around the sharpest steps."""
        if len(self) <= size:
            return np.arange(len(self))
        even = even_stretches(len(self), size // _STRETCH - 1, _STRETCH)
        sharpest = np.argpartition(np.abs(np.diff(self.values)), -_SHARPEST)[-_SHARPEST:]
        around = (sharpest[:, None] + np.arange(-_AROUND, _AROUND)).clip(0, len(self) - 1)
        return np.union1d(even, around)

    def given(self, flagged: Flags) -> "Observations":
        """Return the data with the `flagged` values hidden, and the others taken as clean."""
        values, times, _, *rest = self._columns()
        return Observations(values, times, np.where(flagged, HIDDEN, GOLD), *rest)

    @property
    def resolution(self) -> float:
        """Return the mean width of the rounding, in scores."""
        stride = 1 + len(self) // _WIDTHS
        return float(self.widths[::stride].mean())


def ties_in(readings: Readings, marginal: Any, training: Training) -> Ties:
    """Return the atoms among the readings that are not censored. A held series has none."""
    inside = readings.values[readings.recording.censoring(readings.values) == 0]
    if readings.recording.hold or not len(inside):
        return NO_TIES
    return find_ties(inside, training, lambda x: marginal.scores(x).clip(-FARTHEST, FARTHEST))


def observe(readings: Readings, marginal: Any, ties: Ties = NO_TIES) -> Observations:
    """Return the readings on the `marginal`'s scores."""
    values, recording = readings.values, readings.recording

    def scores_of(values: Array) -> Array:
        return marginal.scores(values).clip(-FARTHEST, FARTHEST)

    scores, censoring = scores_of(values), recording.censoring(values)
    half = recording.resolution / 2
    widths = scores_of(values + half) - scores_of(values - half)
    strays = _STRAY_SCALE / (np.pi * (_STRAY_SCALE**2 + scores**2))
    points = [np.where(censoring, _STRAYS_AT_BOUND, strays)]
    points += [
        (values == atom) / width for atom, width in zip(ties.atoms, ties.widths, strict=True)
    ]
    return Observations(
        scores, readings.times, readings.known, censoring, widths, np.transpose(points)
    )


def observe_clean(
    clean: Readings, marginal: Any, like: Observations, shift: int = 0
) -> Observations:
    """Return clean readings with as many `points` as `like` has, later by `shift` steps."""
    values, times, known, censoring, widths, _ = observe(clean, marginal)._columns()
    points = np.ones((len(values), like.points.shape[1]))
    return Observations(values, times + shift, known, censoring, widths, points)
