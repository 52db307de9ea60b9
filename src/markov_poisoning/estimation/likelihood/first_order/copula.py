"""This gold standard is an AR(1) in normal scores (a Gaussian copula), with any marginal.

    y_t = g(z_t),      y_t | y_{t−k} ~ N(ρ^k·y_{t−k}, 1 − ρ^{2k}).

The map g to scores is a straight line, or a monotone cubic through quantiles of the training
data where BIC prefers that. Beyond the training range it goes on straight.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.uncertainty import correlation
from markov_poisoning.model.training import ExactLaw, Training

MAX_LAGS = 40  # bounds the memory; the value after a longer burst counts as a fresh start
_FORGOTTEN = 0.02  # ignoring a correlation this small costs 0.0002 in log-likelihood a burst
_KNOT_COUNTS = (4, 6, 10, 16, 26)  # that are tried in turn. Set by trial
_MOST_MISSES = 2  # counts in a row that BIC turns down, after which no more are tried
_VALUES_PER_KNOT = 2  # distinct ones: a knot for each rounded value would fit the rounding
_INVERSE_POINTS = 2001  # between which the inverse map is interpolated

# These protect the arithmetic.
FARTHEST_SCORE = 1e50  # keeps squares finite, however wild a value is
_MAX_CORRELATION = 0.9999  # keeps the innovation variance positive
_LEAST_SPACING = 1e-14  # of the knots' range: closer knots are one


def log_step_density(score: Array, previous: Any = 0.0, slope: Any = 0.0) -> Array:
    """Return the log density of a standard normal `score`, given a `previous` one.

    Their correlation is `slope`. By default it is zero, which gives the marginal density.
    """
    variance = 1 - slope**2
    return (score - slope * previous) ** 2 * (-0.5 / variance) - np.log(2 * np.pi * variance) / 2


def ar1_densities(scores: Array, times: Integers, correlation: float) -> Array:
    """Return the density of each score given earlier ones, as (n, lags).

    Column k conditions on the observation k + 1 back, and the last column on nothing.
    """
    memory = math.log(_FORGOTTEN) / math.log(max(abs(correlation), _FORGOTTEN))
    lags = min(max(math.ceil(memory), 2), MAX_LAGS)
    has_gaps = np.ptp(times) >= len(times)
    densities = np.repeat(np.exp(log_step_density(scores))[:, None], lags, axis=1)
    for back in range(1, lags):
        steps = times[back:] - times[:-back] if has_gaps else back
        logarithms = log_step_density(scores[back:], scores[:-back], correlation**steps)
        densities[back:, back - 1] = np.exp(logarithms)
    return densities


@dataclass(frozen=True, eq=False)
class CopulaAR1:
    """The map to normal scores, and the scores' correlation ρ."""

    knots: Array  # increasing values
    levels: Array  # their scores
    correlation: float

    def scores(self, values: Array) -> Array:
        """Return the normal score of each value."""
        position, inner = self._positions(values)
        scores, beyond = self._curve(inner), position != inner
        scores[beyond] += self._curve(inner[beyond], 1) * (position - inner)[beyond]
        return scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)

    def values_of(self, scores: Array) -> Array:
        """Return the values that have these scores."""
        grid = np.linspace(0, 1, _INVERSE_POINTS)
        inner = np.interp(grid, np.linspace(0, 1, len(self.knots)), self.knots)
        levels, end_slopes = self.scores(inner), self.slopes(self.knots[[0, -1]])
        beyond = scores - scores.clip(levels[0], levels[-1])
        return np.interp(scores, levels, inner) + beyond / np.where(beyond < 0, *end_slopes)

    @property
    def is_curved(self) -> bool:
        return len(self.knots) > 2

    def slopes(self, values: Array) -> Array:
        """Return the derivative of `scores`, which turns a density of scores into one of values."""
        return self._curve(self._positions(values)[1], 1) / (self.knots[-1] - self.knots[0])

    def densities(self, scores: Array, times: Integers) -> Array:
        """Return the `ar1_densities` of the scores."""
        return ar1_densities(scores, times, self.correlation)

    def learnt_from(self, training: Training) -> "CopulaAR1":
        """Return a model of the same form, fitted to other data."""
        fitter = CopulaFitter(training)
        return fitter.fit(len(self.knots)) if np.ptp(fitter.values) > 0 else self

    def step_log_likelihood(self, first: Array, second: Array) -> float:
        """Return the log-likelihood of the `second` values, given the `first`."""
        steps = log_step_density(self.scores(second), self.scores(first), self.correlation)
        return float((steps + np.log(self.slopes(second))).sum())

    def log_likelihood(self, sample: Training) -> float:
        """Return the log-likelihood of independent pairs, or of a series that restarts at gaps."""
        values, (first, second) = sample.pooled(), map(self.scores, sample.pairs())
        marginal = log_step_density(self.scores(values)) + np.log(self.slopes(values))
        copula = log_step_density(second, first, self.correlation) - log_step_density(second)
        return float(marginal.sum() + copula.sum())

    def _positions(self, values: Array) -> tuple[Array, Array]:
        """Return the values in units of the knots' range, and the nearest points within it."""
        with np.errstate(over="ignore"):
            position = (values - self.knots[0]) / (self.knots[-1] - self.knots[0])
        return position.clip(-FARTHEST_SCORE, FARTHEST_SCORE), position.clip(0, 1)

    def _curve(self, x: Array, derivative: int = 0) -> Array:
        """Return the map, or its `derivative`, at positions within the knots' range."""
        if self.is_curved:
            return self._spline(x, derivative)
        low, rise = self.levels[0], self.levels[-1] - self.levels[0]
        return np.full_like(x, rise) if derivative else low + rise * x

    @cached_property
    def _spline(self) -> Any:
        """Return the increasing cubic through the knots."""
        from scipy.interpolate import CubicHermiteSpline

        # Harmonic means of the secants keep the cubic increasing and, unlike PCHIP's rule for
        # the ends, never give a slope of zero.
        positions = self._positions(self.knots)[0]
        runs = np.pad(np.diff(positions) / np.diff(self.levels), 1, mode="edge")
        return CubicHermiteSpline(positions, self.levels, 2 / (runs[1:] + runs[:-1]))


class CopulaFitter:
    """A fitter of `CopulaAR1` to one sample of clean data."""

    def __init__(self, sample: Training) -> None:
        self.sample, self.values = sample, sample.pooled()

    @cached_property
    def mid_cdf(self) -> tuple[Array, Array]:
        """Return the distinct values, and the cdf halfway up each one's step, which suits ties."""
        distinct, counts = np.unique(self.values, return_counts=True)
        return distinct, (counts.cumsum() - counts / 2) / len(self.values)

    def fit(self, knot_count: int) -> CopulaAR1:
        """Return the model with that many knots, whose scores have mean 0 and variance 1."""
        if knot_count == 2:
            knots, levels = np.array([self.values.min(), self.values.max()]), np.array([0.0, 1.0])
        else:
            distinct, cdf = self.mid_cdf
            levels = np.linspace(ndtri(cdf[0]), ndtri(cdf[-1]), knot_count)
            knots = np.interp(ndtr(levels), cdf, distinct)
            apart = np.diff(knots, prepend=-np.inf) > _LEAST_SPACING * (knots[-1] - knots[0])
            knots, levels = knots[apart], levels[apart]
        rough = CopulaAR1(knots, levels, 0.0)
        scores = rough.scores(self.values)
        rho = correlation(*map(rough.scores, self.sample.pairs()))
        rho = min(max(rho, -_MAX_CORRELATION), _MAX_CORRELATION)
        return CopulaAR1(knots, (levels - scores.mean()) / scores.std(), rho)

    def best_fit(self) -> CopulaAR1:
        """Return the model whose number of knots BIC prefers."""
        best, best_criterion, misses = self.fit(2), -np.inf, 0
        distinct = len(self.mid_cdf[0])
        curved = [count for count in _KNOT_COUNTS if _VALUES_PER_KNOT * count <= distinct]
        for count in (2, *curved):
            model = self.fit(count) if count > 2 else best
            criterion = model.log_likelihood(self.sample) - count * math.log(len(self.values)) / 2
            if criterion > best_criterion:
                best, best_criterion, misses = model, criterion, 0
            elif (misses := misses + 1) == _MOST_MISSES:
                break
        return best


def learn_copula(training: Training) -> CopulaAR1:
    """Return the copula that fits the clean data best, or that an exact law states."""
    if not isinstance(training, ExactLaw):
        return CopulaFitter(training).best_fit()
    levels = np.array([0.0, 1.0])  # an exact law is such a model already
    return CopulaAR1(training.mean + training.sd * levels, levels, training.correlation)
