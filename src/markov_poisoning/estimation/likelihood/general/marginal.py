"""The map from values to the scale on which the gold standard is an autoregression."""

import math
from dataclasses import dataclass, replace

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF

FARTHEST = 1e5  # in units: beyond it, sums of squares would swamp the filter's variances
_LEAST_TRIPLES = 50  # of clean neighbours: fewer cannot show a curve
_LEAST_GAIN = 0.05  # a value, in log-likelihood: a moving scale explains as much as a slight curve
_GAPS = (0.03, 0.15, 0.7, 3.0)  # between the clean values and a logarithm's pole, in units


@dataclass(frozen=True)
class Marginal:
    """log(1 + λ·u) / λ, for u = (value − centre) / unit; straight near its pole."""

    centre: float
    unit: float
    transformation: float = 0.0  # λ
    straight_below: float = 1.0  # in 1 + λ·u

    @classmethod
    def straight(cls, values: Array) -> "Marginal":
        """The unit comes from the tightest third of the values, as poison may be all the rest."""
        distinct = np.unique(values)
        reach = max(len(distinct) // 3, 1)
        spans = distinct[reach:] - distinct[:-reach]
        tightest = spans.argmin()
        return cls(float(distinct[tightest + reach // 2]), float(spans[tightest] / 0.86))

    @property
    def is_curved(self) -> bool:
        return self.transformation != 0

    def scores(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            u = ((values - self.centre) / self.unit).clip(-FARTHEST, FARTHEST)
        if not self.transformation:
            return u
        inner = np.maximum(1 + self.transformation * u, self.straight_below)
        return (np.log(inner) + (1 + self.transformation * u) / inner - 1) / self.transformation

    def values_of(self, scores: Array) -> Array:
        if self.transformation:
            product = self.transformation * scores
            curved = np.clip(product, math.log(self.straight_below), 50)
            scores = (np.exp(curved) * (1 + product - curved) - 1) / self.transformation
        return self.centre + self.unit * scores

    def log_slopes(self, values: Array) -> Array:
        """Of `scores`, but for the unit."""
        u = replace(self, transformation=0.0).scores(values)
        return -np.log(np.maximum(1 + self.transformation * u, self.straight_below))

    def best_transformed(
        self, values: Array, times: Integers, clean: Flags, forced: bool
    ) -> "Marginal":
        """The map under which a heavy-tailed AR(2) best fits the `clean` values, if clearly so."""
        whole = clean[2:] & clean[1:-1] & clean[:-2] & (times[2:] - times[:-2] == 2)
        if whole.sum() < _LEAST_TRIPLES:
            return self
        triples = np.array([values[2:], values[1:-1], values[:-2]])[:, whole]

        def log_likelihood(marginal: Marginal) -> float:
            scores = marginal.scores(triples)
            scores -= scores.mean(axis=1, keepdims=True)
            now, past = scores[0], scores[1:]
            residuals = now - np.linalg.lstsq(past @ past.T, past @ now)[0] @ past
            scale = np.abs(residuals).mean() + ROUNDOFF
            t5 = -3 * np.log1p((residuals / scale) ** 2 / 5) - math.log(scale)
            return float((t5 + marginal.log_slopes(triples[0])).sum())

        u, options = self.scores(values), [self]
        for side in (-1, 1):
            end = max(np.quantile(side * u[clean], 0.999), 0)
            if np.mean(side * u > end) < 0.05:  # or else the flags have made that end
                for gap in _GAPS:
                    pole = end + gap
                    options.append(Marginal(self.centre, self.unit, -side / pole, gap / pole))
        best = max(options[1:] or options, key=log_likelihood)
        penalty = max(math.log(whole.sum()), _LEAST_GAIN * whole.sum())
        return best if forced or log_likelihood(best) - log_likelihood(self) > penalty else self
