"""This first-order gold standard has a `FreeStep`. Its j-step laws are matrix powers on a grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, rel_entr

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.first_order.copula import (
    FARTHEST_SCORE,
    MAX_LAGS,
    CopulaAR1,
)
from markov_poisoning.estimation.likelihood.free_step import FreeStep
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT, TINY
from markov_poisoning.estimation.uncertainty import correlation
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.model.training import Training

# Whether it is preferred to the copula. These were set by trial.
_LEAST_PAIRS = 200  # fewer cannot tell a free step from the copula
_LEAST_GAIN = 0.02  # a pair, in log-likelihood over the copula's: less hardly moves the estimate
_SCREEN = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1])  # the levels of a coarse grid
_LEAST_DIVERGENCE = _LEAST_GAIN / 4  # on that grid, which shows only a part of the gain
_AIC_PENALTY = 1  # too smooth a law would bias the chain, where too rough a one only adds noise

# The grid of its transition matrix. These were set by trial too.
_CELLS, _POINTS = 160, 3  # of the grid, and in each cell for its mean density
_MARGIN = 0.15  # of the clean range, on each side of it
_LEAST_SD = 1.5  # of the noise, in cells: a smoother process slips through the grid
_FORGOTTEN = 0.01  # in total variation, between a j-step law and the stationary one
_MIXING_STEPS = 256  # after which the law is taken as stationary

_BATCH = 10_000  # values that are repaired at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class MarkovGold:
    """A free step on the standardised values, which are its scores."""

    centre: float
    unit: float
    step: FreeStep
    edges: Array  # of the cells. Each of the step's cuts is one, so that no cell straddles it
    correlation: float
    is_curved = False

    def scores(self, values: Array) -> Array:
        """Return the standardised values."""
        with np.errstate(over="ignore"):
            return ((values - self.centre) / self.unit).clip(-FARTHEST_SCORE, FARTHEST_SCORE)

    def values_of(self, scores: Array) -> Array:
        """Return the values that have these scores."""
        return self.centre + self.unit * scores

    def slopes(self, values: Array) -> Array:
        """Return the derivative of `scores`, which is constant."""
        return np.full(np.shape(values), 1 / self.unit)

    def learnt_from(self, training: Training) -> "MarkovGold":
        """Return a model of the same form, fitted to other data."""
        step = self.step.refitted(*map(self.scores, training.pairs()))
        return replace(self, step=step, edges=_edges(self.edges[0], self.edges[-1], step))

    @cached_property
    def _middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def _powers(self) -> Array:
        """Return the transition matrices over 1, 2, … steps. The last is the stationary law."""
        widths, within = np.diff(self.edges), (np.arange(_POINTS) + 0.5) / _POINTS
        ends = self.edges[:-1, None] + np.outer(widths, within)
        masses = self.step.density(self._middles[:, None, None], ends).sum(axis=2) * widths + TINY
        powers = [masses / masses.sum(axis=1, keepdims=True)]
        stationary = np.linalg.matrix_power(powers[0], _MIXING_STEPS).mean(axis=0)
        while len(powers) < MAX_LAGS - 1:
            total_variation = stationary @ np.abs(powers[-1] - stationary).sum(axis=1) / 2
            if not total_variation > _FORGOTTEN:
                break
            powers.append(powers[-1] @ powers[0])
        return np.array([*powers, np.tile(stationary, (len(widths), 1))])

    def _cells(self, scores: Array) -> Integers:
        return np.searchsorted(self.edges[1:-1], scores)

    def densities(self, scores: Array, times: Integers) -> Array:
        """Return the density of each score given earlier ones, as (n, lags).

        Column k conditions on the observation k + 1 back, and the last column on nothing.
        """
        tables, lags = self._powers / np.diff(self.edges), len(self._powers)
        cells = self._cells(scores)
        densities = np.repeat(tables[-1, 0, cells][:, None], lags, axis=1)
        for back in range(1, lags):
            steps = np.minimum(times[back:] - times[:-back], lags)
            densities[back:, back - 1] = tables[steps - 1, cells[:-back], cells[back:]]
        next_to = np.flatnonzero(np.diff(times) == 1)
        densities[next_to + 1, 0] = self.step.density(scores[next_to], scores[next_to + 1])
        is_on_the_grid = (scores > self.edges[0]) & (scores < self.edges[-1])
        return densities * is_on_the_grid[:, None] + math.exp(LEAST_EXPONENT)

    def repair(self, series: Array, probabilities: Array) -> tuple[Array, Array]:
        """Return the repaired series and its sds, given the clean values on each side of a gap."""
        repaired, sds = series.copy(), np.zeros(len(series))
        clean, lags = np.flatnonzero(probabilities <= FLAG_THRESHOLD), len(self._powers)
        cells = np.pad(self._cells(self.scores(series[clean])), 1, constant_values=_CELLS // 2)
        anchors = np.r_[-lags, clean, len(series) + lags]
        hidden = np.flatnonzero(~(probabilities <= FLAG_THRESHOLD))
        for times in np.array_split(hidden, 1 + len(hidden) // _BATCH):
            after = np.searchsorted(anchors, times)
            since = np.minimum(times - anchors[after - 1], lags) - 1
            until = np.minimum(anchors[after] - times, lags) - 1
            from_last = self._powers[since, cells[after - 1]]
            to_next = self._powers[until, :, cells[after]]
            weights = from_last * to_next + TINY
            weights /= weights.sum(axis=1, keepdims=True)
            means = weights @ self._middles
            repaired[times] = self.values_of(means)
            sds[times] = self.unit * np.sqrt(np.maximum(weights @ self._middles**2 - means**2, 0))
        return repaired, sds


def learn_markov_gold(
    training: Training, copula: CopulaAR1, wanted: bool | None
) -> MarkovGold | None:
    """Return a gold standard with a free step if it is `wanted`, or else None.

    If that is left open, it must fit the clean pairs clearly better than the `copula` does.
    """
    first, second = training.pairs()
    if wanted is False or len(first) < (2 if wanted else _LEAST_PAIRS) or not first.std():
        return None
    if not wanted and _divergence(copula, first, second) < _LEAST_DIVERGENCE:
        return None
    centre, unit, distinct = float(first.mean()), float(first.std()), np.unique(first)
    last, following = (first - centre) / unit, (second - centre) / unit
    resolution = float(np.median(np.diff(distinct))) / unit
    by_copula = copula.step_log_likelihood(first, second) + len(first) * math.log(unit)

    step = FreeStep.chosen(last, following, resolution, _AIC_PENALTY)
    gain = np.log(step.density(last, following)).sum() - by_copula
    bic_penalty = step.parameter_count() * math.log(len(first)) / 2
    is_better = gain > _LEAST_GAIN * len(first) + bic_penalty
    low, high = min(last.min(), following.min()), max(last.max(), following.max())
    edges = _edges(low - _MARGIN * (high - low), high + _MARGIN * (high - low), step)
    fits_grid = step.lines[:, 2].min() > _LEAST_SD * np.ptp(edges) / _CELLS
    if not (wanted or (is_better and fits_grid)):
        return None
    return MarkovGold(centre, unit, step, edges, correlation(last, following))


def _divergence(copula: CopulaAR1, first: Array, second: Array) -> float:
    """Return the Kullback–Leibler divergence of the pairs from the copula, on a coarse grid."""
    last, rho = copula.scores(first), copula.correlation
    innovations = (copula.scores(second) - rho * last) / math.sqrt(1 - rho**2)
    rows, columns = np.searchsorted(ndtri(_SCREEN[1:-1]), [last, innovations])
    masses = np.diff(_SCREEN)
    counts = np.bincount(rows * len(masses) + columns, minlength=len(masses) ** 2)
    return float(rel_entr(counts / len(last), np.outer(masses, masses).ravel()).sum())


def _edges(low: float, high: float, step: FreeStep) -> Array:
    """Return the edges of even cells, with the nearest one moved to each of the step's cuts."""
    edges = np.linspace(low, high, _CELLS + 1)
    edges[np.abs(edges[:, None] - step.cuts).argmin(axis=0)] = step.cuts
    return edges
