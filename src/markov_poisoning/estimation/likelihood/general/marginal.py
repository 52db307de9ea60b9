"""The map from values to the scale on which the gold standard is an autoregression."""

import math
from dataclasses import dataclass, replace

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers

FARTHEST = 1e5  # in units: beyond it, sums of squares would swamp the filter's variances
_GAPS = (0.02, 0.1, 0.3, 1.0, 3.0)  # between the clean values and a logarithm's pole, in units


@dataclass(frozen=True)
class Marginal:
    """log(1 + bend·u) / bend, for u = (value − centre) / unit. Near its pole it goes on straight."""

    centre: float
    unit: float
    bend: float = 0.0
    straight_below: float = 1.0  # in 1 + bend·u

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
        return self.bend != 0

    def scores(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            u = ((values - self.centre) / self.unit).clip(-FARTHEST, FARTHEST)
        if not self.bend:
            return u
        inner = np.maximum(1 + self.bend * u, self.straight_below)
        return (np.log(inner) + (1 + self.bend * u) / inner - 1) / self.bend

    def values_of(self, scores: Array) -> Array:
        if self.bend:
            curved = np.clip(self.bend * scores, math.log(self.straight_below), 50)
            scores = (np.exp(curved) * (1 + self.bend * scores - curved) - 1) / self.bend
        return self.centre + self.unit * scores

    def best_bend(self, values: Array, times: Integers, clean: Flags) -> "Marginal":
        """The map under which a heavy-tailed AR(2) best fits the `clean` values, if clearly so."""
        whole = clean[2:] & clean[1:-1] & clean[:-2] & (times[2:] - times[:-2] == 2)
        if whole.sum() < 50:
            return self

        def log_likelihood(marginal: Marginal) -> float:
            y = marginal.scores(values)
            design = np.column_stack([y[1:-1], y[:-2], np.ones(len(y) - 2)])[whole]
            residuals = y[2:][whole] - design @ np.linalg.lstsq(design, y[2:][whole])[0]
            scale = np.abs(residuals).mean() + 1e-12
            stretch = np.maximum(1 + marginal.bend * u[2:][whole], marginal.straight_below)
            t5 = -3 * np.log1p((residuals / scale) ** 2 / 5) - math.log(scale)
            return float((t5 - np.log(stretch)).sum())

        u, options = self.scores(values), []
        low, high = np.quantile(u[clean], [0.001, 0.999])
        for gap in _GAPS:
            for end, pole in ((low, min(low, 0) - gap), (high, max(high, 0) + gap)):
                options.append(replace(self, bend=-1 / pole, straight_below=min(1 - end / pole, 1)))
        best = max(options, key=log_likelihood)
        # A moving scale explains as much as a slight bend does, so the gain must also be large.
        price = max(math.log(whole.sum()), 0.05 * whole.sum())
        return best if log_likelihood(best) - log_likelihood(self) > price else self
