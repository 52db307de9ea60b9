"""Decoding needs only what is here: a fitted model's parameters, and the filter state."""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.episodes.steps import EpisodeParameters
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.general.model import (
    CONTEXTS,
    SCALE_TERMS,
    SIZE,
    GoldModel,
    Marginal,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.posterior import FilteredStates
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.ties import Ties

# What a filter state keeps of the end of a series. These were set by trial.
LAG = 16  # readings at the end that later ones may still change the verdict on
_CONTEXT = 26  # readings before those: they hold the 25 steps that set the scale of an edge
_ENDS = 18  # rows that are kept at each end of a long burst, gap or run of repeats


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The parameters of the recording, the gold standard and the poison."""

    recording: RecordingModel
    marginal: Marginal | CopulaAR1 | MarkovGold  # the last two have an exact filter
    model: SwitchingModel  # of the gold standard and the chain, on the marginal's scores
    ties: Ties
    episodes: EpisodeParameters | None  # None if all poison is the chain's
    least_size: float  # of a value that stands out from the steps; 0 if none need
    least_change: float  # in the series' unit, of one that stands out from the rounding
    stationary_gold: GoldModel  # for repairs, which must not drift off in a long gap
    extremes: Array  # of the gold standard: its quantiles 0.001 and 0.999

    def range(self) -> Array:
        """Return the `extremes` as values are written down: for a direction, the whole circle."""
        turn, seam = self.recording.turn, self.recording.seam
        return np.array([seam, seam + turn]) if turn else self.extremes

    def is_whole(self) -> bool:
        """Return whether its arrays have the shapes that the compiled filter takes on trust."""
        poison, normals = self.model.poison, len(self.model.poison.means)
        golds = (self.model.gold, self.stationary_gold)
        return (
            all((g.coefficients.shape, g.scale.shape) == ((SIZE,), (SCALE_TERMS,)) for g in golds)
            and all(g.intercepts.ndim == 1 and len(g.intercepts) for g in golds)
            and poison.entering.shape == (CONTEXTS,)
            and poison.means.shape == poison.sds.shape == poison.relative.shape == (normals,)
            and poison.weights.shape == (CONTEXTS, normals + 1 + len(self.ties.atoms))
        )


@dataclass(frozen=True, eq=False)
class FilterState:
    """The end of a series, from which decoding can go on with later values.

    Rows count from the first that is kept. Between two that are kept, a line stands in.
    """

    rows: Integers
    scores: Array  # unwrapped, and in the unit of `scale`
    scale: Array  # a centre and a unit
    latest: float  # exactly, for a stuck sensor to repeat
    flagged: Flags  # of the `rows`
    settled: int  # the row up to which the filter has read; −1 if it has read none
    last_step: int  # the time of the last row, in steps since the fitted series began
    filtered: FilteredStates | None  # at the settled row

    @classmethod
    def of(
        cls,
        series: Array,
        flagged: Flags,
        settled: int,
        last_step: int,
        filtered: FilteredStates | None,
    ) -> "FilterState":
        """Return the state that keeps these rows, but for the middles of long runs."""
        kept = np.ones(len(series), dtype=bool)
        for alike in (flagged, np.isnan(series), np.append(False, np.diff(series) == 0)):
            for start, stop in runs_of(alike):
                kept[start + _ENDS : max(stop - _ENDS, 0)] = False
        seen = series[~np.isnan(series)]
        scale, latest = np.array([0, 1.0]), 0.0
        if len(seen):
            scale, latest = np.array([seen.mean(), seen.std() or 1]), float(seen[-1])
        scores = (series[kept] - scale[0]) / scale[1]
        rows = np.flatnonzero(kept)
        return cls(rows, scores, scale, latest, flagged[kept], settled, last_step, filtered)

    def series(self) -> tuple[Array, Flags]:
        """Return the kept values and their flags, row by row."""
        every = np.arange(self.rows[-1] + 1)
        values = self.scale[0] + self.scale[1] * np.interp(every, self.rows, self.scores)
        is_repeat = np.abs(values - self.latest) < ROUNDOFF * np.abs(self.scale).sum()
        values[is_repeat] = self.latest
        return values, self.flagged[np.searchsorted(self.rows, every)]


def rows_to_keep(readings: Integers, unsettled: Flags) -> tuple[int, int]:
    """Return the context's first row and the last settled row. Neither cuts an `unsettled` run."""
    starts = np.maximum.accumulate(np.where(unsettled, 0, np.arange(len(unsettled))))

    def back(row: int, count: int) -> int:
        position = np.searchsorted(readings, row, side="right") - 1 - count
        return int(starts[readings[position]]) if position >= 0 else -1

    settled = back(len(unsettled), LAG)
    return max(back(settled, _CONTEXT), 0), settled
