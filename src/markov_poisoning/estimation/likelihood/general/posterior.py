"""One pass of the filter over a series, with names for what it gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.general import filter as columns
from markov_poisoning.estimation.likelihood.general.filter import forward_backward
from markov_poisoning.estimation.likelihood.general.innovations import tail_weights, unskew
from markov_poisoning.estimation.likelihood.general.model import (
    GoldModel,
    Model,
    Observations,
    PoisonModel,
)
from markov_poisoning.model.chain import poisoned_share

NEGLIGIBLE = 1e-5  # a move's probability, given the past
_UNLIKELY = 1e-3  # a row's, given the whole series
_PIECE, _MARGIN = 20_000, 500  # a long series is filtered in overlapping pieces


@dataclass(frozen=True, eq=False)
class Posterior:
    """Its arrays have a row for each time and likely state before it, unless they say otherwise."""

    data: Observations
    model: Model
    log_densities: Array  # of each value, given the past
    poisoned: Array  # P(poisoned | series), for each value
    table: Array  # (columns, rows)

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.log_densities.sum())

    def criterion(self) -> float:
        return self.log_likelihood - self.model.penalty(len(self.data))

    @cached_property
    def positions(self) -> Integers:
        return self.table[columns.TIME].astype(np.intp)

    @cached_property
    def residuals(self) -> Array:
        return self.data.values[self.positions] - self.table[columns.PREDICTION]

    @property
    def by_clean(self) -> Array:
        return self.table[columns.BY_CLEAN]

    @property
    def by_jump(self) -> Array:
        return self.table[columns.BY_JUMP]

    @property
    def by_poison(self) -> Array:
        return self.table[columns.BY_POISON]

    @property
    def uncertainty(self) -> Array:
        """The prediction's variance, from the values that were hidden."""
        return self.table[columns.UNCERTAINTY]

    @property
    def variance(self) -> Array:
        """s²."""
        return self.table[columns.VARIANCE]

    @cached_property
    def spread(self) -> Array:
        """The residual's variance."""
        return self.uncertainty + self.variance

    def unskewed(self, residuals: Array) -> tuple[Array, Array, Array]:
        """For each residual: its symmetric t, dt/d residual, and its weight in the tails."""
        gold, sd = self.model.gold, np.sqrt(self.spread)
        t, slopes = residuals / sd, 1.0
        if gold.skew:
            t, slopes, _ = unskew(t, gold.skew * self.variance / self.spread, gold.freedom)
        return t, slopes / sd, tail_weights(t, gold.freedom)

    @cached_property
    def contexts(self) -> Array:
        low, high = self.table[[columns.AFTER_LOW, columns.AFTER_HIGH]]
        return np.array([1 - low - high, low, high]).clip(0, 1)

    @property
    def scale_regressors(self) -> Array:
        return self.table[columns.OF_SCALE : columns.REGRESSORS]

    @property
    def regressors(self) -> Array:
        return self.table[columns.REGRESSORS :]


def smooth_pieces(
    data: Observations, model: Model, negligible: float = NEGLIGIBLE
) -> Iterator[Posterior]:
    for start in range(0, len(data), _PIECE):
        lead = min(start, _MARGIN)
        wider = data.part(slice(start - lead, start + _PIECE + _MARGIN))
        densities, table = _filter(wider, model.gold, model.poison, negligible)
        positions, inner = table[:, columns.TIME].astype(np.intp), slice(lead, lead + _PIECE)
        poisoned = np.bincount(positions, table[:, columns.BY_POISON])[inner].clip(0, 1)
        chance = table[:, columns.BY_CLEAN : columns.BY_POISON + 1] @ np.ones(3)
        kept = table[(chance > _UNLIKELY) & (positions >= inner.start) & (positions < inner.stop)]
        kept[:, columns.TIME] -= lead
        yield Posterior(wider.part(inner), model, densities[inner], poisoned, kept.T.copy())


def smooth(data: Observations, model: Model, negligible: float = NEGLIGIBLE) -> Posterior:
    pieces = list(smooth_pieces(data, model, negligible))
    if len(pieces) == 1:
        return pieces[0]
    for number, piece in enumerate(pieces):
        piece.table[columns.TIME] += number * _PIECE
    names = ("log_densities", "poisoned", "table")
    return Posterior(
        data, model, *(np.hstack([getattr(each, name) for each in pieces]) for name in names)
    )


def normal_density(offsets: Array, variances: Array) -> Array:
    return np.exp(np.maximum(-0.5 * offsets**2 / variances, -200)) / np.sqrt(2 * np.pi * variances)


def least_variance(data: Observations, gold: GoldModel) -> float:
    """Of an innovation. Less would gain by sitting on rounded or repeated values."""
    return max((0.4 * data.resolution) ** 2, 0.02 * gold.typical_variance, 1e-14)


def _filter(
    data: Observations, gold: GoldModel, poison: PoisonModel, negligible: float
) -> tuple[Array, Array]:
    count, relative = len(poison.means), poison.relative
    of_normals, of_points = poison.weights[:, :count], poison.weights[:, count:]
    normals = normal_density(
        data.values[:, None] - poison.means[~relative], poison.sds[~relative] ** 2
    )
    absolute = normals @ of_normals[:, ~relative].T + data.points @ of_points.T
    jump_scale = max(1.0, 5 * math.sqrt(gold.typical_variance))
    sizes = (
        gold.typical_variance,
        least_variance(data, gold),
        gold.freedom,
        gold.skew,
        gold.jump_rate,
        jump_scale,
    )
    alpha, beta = poison.alpha, poison.beta
    return forward_backward(
        data.values,
        data.times,
        data.known,
        (gold.coefficients, gold.intercepts, gold.scale, *map(float, sizes)),
        (poison.entering, poisoned_share(alpha, beta), 1 - alpha - beta),
        absolute,
        (
            poison.means[relative],
            poison.sds[relative],
            np.ascontiguousarray(of_normals[:, relative]),
        ),
        negligible,
    )
