"""This module runs Kim's filter and smoother over a series, and names what they give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.general.filter import (
    FAR,
    STATES,
    Series,
    backward,
    forward,
)
from markov_poisoning.estimation.likelihood.general.kalman import FILTERED_STATE
from markov_poisoning.estimation.likelihood.general.model import LAGS, SwitchingModel
from markov_poisoning.estimation.likelihood.general.moves import (
    MOVES,
    POISON,
    Gold,
    Poison,
    log_normalising_constant,
    tail_weights,
    unskew,
)
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT, TINY, normal_density
from markov_poisoning.estimation.likelihood.readings import APART_IN_TIME
from markov_poisoning.model.chain import poisoned_share

# These trade accuracy for time and memory, and were set by trial.
NEGLIGIBLE = 1e-5  # the filter drops a move that is less probable, given the past
_UNLIKELY = 1e-3  # the table drops a row that is less probable, given the whole series
_PIECE = 20_000  # values: a long series is filtered in pieces, to bound memory
_MARGIN = 500  # values on each side of a piece, in which the filter forgets how it started

_LEAST_TAIL_SHARE = 0.002  # of the tail beyond a bound: it keeps a drawn residual from being wild
_LEAST_PERSISTENCE = 0.01  # of Σφ, in the rate of level shifts: it keeps that rate positive


@dataclass(frozen=True, eq=False)
class FilteredStates:
    """The fields of `FILTERED_STATE`, with a row for each of the `states` that are possible."""

    states: Integers
    probability: Array
    expected: Array
    covariance: Array
    fast: Array
    slow: Array
    low: Array
    high: Array
    surge: Array

    @classmethod
    def of(cls, table: Any) -> "FilteredStates":
        """Return the possible states of the compiled filter's `table`."""
        states = np.flatnonzero(table["probability"])
        return cls(states, *(table[each.name][states] for each in fields(cls)[1:]))

    def table(self) -> Any:
        """Return them as the compiled filter takes them. Wrong shapes raise an error here."""
        table = np.zeros(STATES, dtype=FILTERED_STATE)
        for each in fields(self)[1:]:
            table[each.name][self.states] = getattr(self, each.name)
        return table


class Past(NamedTuple):
    """Where the filter stood at an earlier time."""

    filtered: FilteredStates
    time: int


class Posterior:
    """The smoother's results for some data under a model.

    `poisoned` and `log_densities` have an entry for each value. The other arrays have a last axis
    over the *rows* of `filter.ROW`: one for each value and likely state. `by_step`, `by_shift`,
    `by_outlier` and `by_poison` are the posterior probabilities of a row's four moves.
    """

    def __init__(
        self,
        data: Observations,
        model: SwitchingModel,
        log_densities: Array,
        poisoned: Array,
        table: Any,
    ) -> None:
        self.data, self.model, self.table = data, model, table
        self.log_densities = log_densities  # of each value, given the past
        self.poisoned = poisoned  # P(poisoned | series), for each value
        self.log_likelihood = float(log_densities.sum())
        self.positions: Integers = table["position"].copy()
        self.by_step, self.by_shift, self.by_outlier, self.by_poison = self._column("moves")
        self.by_gold = self.by_step + self.by_shift + self.by_outlier
        self.uncertainty, self.variance = self._column("uncertainty"), self._column("variance")
        self.spread = self.uncertainty + self.variance  # the residual's variance

    def _column(self, name: str) -> Array:
        return np.ascontiguousarray(self.table[name].T)

    def criterion(self) -> float:
        """Return the log-likelihood less the BIC penalty."""
        return self.log_likelihood - self.model.bic_penalty(len(self.data))

    @cached_property
    def residuals(self) -> Array:
        """Return each row's value less its prediction.

        A censored value is drawn from beyond its bound, as in stochastic EM, with a fixed seed.
        """
        residuals = self.data.values[self.positions] - self.table["prediction"]
        sides = self.data.censoring[self.positions]
        if len(rows := np.flatnonzero(sides)):
            df, scales = self.model.gold.df, -sides[rows] * np.sqrt(self.spread[rows])
            at_bound = residuals[rows] / scales
            tails = stdtr(df, at_bound).clip(math.exp(LEAST_EXPONENT))
            uniforms = np.random.default_rng(0).uniform(_LEAST_TAIL_SHARE, 1, len(self.data))
            drawn = stdtrit(df, uniforms[self.positions[rows]] * tails)
            residuals[rows] = scales * np.minimum(drawn, at_bound)
        return residuals

    def by_value(self, rows: Array) -> Array:
        """Return for each value the posterior mean of a quantity that is given for its `rows`."""
        shares = self.by_gold + self.by_poison
        return np.bincount(self.positions, shares * rows) / np.bincount(self.positions, shares)

    def unskewed(self, residuals: Array) -> tuple[Array, Array, Array]:
        """Return each residual's symmetric t, dt/d residual, and its weight in the tails."""
        gold, sd = self.model.gold, np.sqrt(self.spread)
        t, slopes = residuals / sd, 1.0
        if gold.skew:
            t, slopes, _ = unskew(t, gold.skew * self.variance / self.spread, gold.df)
        return t, slopes / sd, tail_weights(t, gold.df)

    @cached_property
    def contexts(self) -> Array:
        """Return the filtered probability of each of the chain's contexts."""
        return self._column("contexts")

    @cached_property
    def scale_regressors(self) -> Array:
        """Return the regressors of log s²: log v, log w and the last value."""
        last = self.table["regressors"][:, 0].clip(-FAR, FAR)
        return np.vstack([np.log(self._column("volatilities")), last])

    @cached_property
    def regressors(self) -> Array:
        """Return the filtered mean of the state x."""
        return self._column("regressors")


def smooth_pieces(
    data: Observations,
    model: SwitchingModel,
    about: int | None = None,
    negligible: float = NEGLIGIBLE,
    past: Past | None = None,
) -> Iterator[Posterior]:
    """Yield the posterior of each piece of the data, or of `about` so many, evenly spread."""
    starts = range(0, len(data), _PIECE)
    stride = max(len(starts) // about, 1) if about else 1
    for start in starts[::stride]:
        lead = min(start, _MARGIN)
        wider = data.part(slice(start - lead, start + _PIECE + _MARGIN))
        inner = slice(lead, lead + _PIECE)
        densities, table, _ = _forward(wider, model, negligible, None if start else past)
        backward(table)
        positions, moves = table["position"], table["moves"]
        poisoned = np.bincount(positions, moves[:, POISON], len(wider))[inner].clip(0, 1)
        within = (positions >= inner.start) & (positions < inner.stop)
        is_likely = within & (moves @ np.ones(len(MOVES)) > _UNLIKELY)
        # As raw bytes, the records are copied whole and not field by field.
        kept = table.view(f"V{table.itemsize}")[is_likely].view(table.dtype)
        kept["position"] -= lead
        # A trial model may explode, and is then merely a very poor one.
        log_densities = np.log(np.fmax(densities[inner], TINY))
        yield Posterior(wider.part(inner), model, log_densities, poisoned, kept)


def filtered_at_end(data: Observations, model: SwitchingModel, past: Past | None) -> FilteredStates:
    """Return the filtered states after the last of the data."""
    return FilteredStates.of(_forward(data, model, NEGLIGIBLE, past)[2])


def _forward(
    data: Observations, model: SwitchingModel, negligible: float, past: Past | None
) -> Any:
    """Return what `filter.forward` does, from the `past` or else from a fresh start."""
    if past:
        filtered_states = past.filtered.table()
    else:
        filtered_states = np.zeros(STATES, dtype=FILTERED_STATE)
        filtered_states["probability"][0] = 1
    since = past.time if past else int(data.times[0]) - APART_IN_TIME
    series = Series(data.values, data.times, data.known, data.censoring, data.widths)
    return forward(series, _gold(model), _poison(model, data), negligible, filtered_states, since)


def poison_density(model: SwitchingModel, data: Observations) -> Array:
    """Return the poison's density at each value in each context, but for its relative normals."""
    return _poison(model, data).absolute


def smooth(data: Observations, model: SwitchingModel, negligible: float = NEGLIGIBLE) -> Posterior:
    """Return the posterior of all the data."""
    pieces = list(smooth_pieces(data, model, negligible=negligible))
    if len(pieces) == 1:
        return pieces[0]
    for number, piece in enumerate(pieces):
        piece.table["position"] += number * _PIECE
    log_densities = np.concatenate([piece.log_densities for piece in pieces])
    poisoned = np.concatenate([piece.poisoned for piece in pieces])
    table = np.concatenate([piece.table for piece in pieces])
    return Posterior(data, model, log_densities, poisoned, table)


def _gold(model: SwitchingModel) -> Gold:
    """Return the gold standard as the compiled filter takes it."""
    gold = model.gold
    constant = np.exp(log_normalising_constant(gold.df))
    # Where the gold standard forgets its level at once, a shift would be a spike by another name.
    persistence = np.clip(gold.coefficients.sum(), _LEAST_PERSISTENCE, 1)
    shift_rate = gold.shift_rate * persistence**2
    numbers = (gold.typical_variance, gold.df, gold.skew, shift_rate, gold.outlier_rate, constant)
    # The prediction needs each lag with a coefficient, and the more recent ones that feed it.
    read = gold.coefficients != 0
    read[:LAGS] = np.logical_or.accumulate(read[:LAGS][::-1])[::-1]
    return Gold(
        gold.coefficients, np.flatnonzero(read), gold.intercepts, gold.scale, *map(float, numbers)
    )


def _poison(model: SwitchingModel, data: Observations) -> Poison:
    """Return the poison as the compiled filter takes it, with its density at the data."""
    poison = model.poison
    count, relative = len(poison.means), poison.relative
    of_normals, of_points = poison.weights[:, :count], poison.weights[:, count:]
    offsets = data.values[:, None] - poison.means[~relative]
    is_inside = data.censoring == 0  # only strays reach a bound
    normals = normal_density(offsets, poison.sds[~relative] ** 2) * is_inside[:, None]
    return Poison(
        poison.entering,
        poisoned_share(poison.alpha, poison.beta),
        1 - poison.alpha - poison.beta,
        normals @ of_normals[:, ~relative].T + data.points @ of_points.T,
        poison.means[relative],
        poison.sds[relative],
        np.ascontiguousarray(of_normals[:, relative]),
    )
