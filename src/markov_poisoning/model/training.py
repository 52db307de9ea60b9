"""The three forms in which the gold standard can be known: `pairs`, `series` and `exact`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from markov_poisoning.arrays import Array, neighbours, present
from markov_poisoning.model.laws import Normal, empirical_cdf


class _Sample:
    values: Array

    @cached_property
    def ordered(self) -> Array:
        return np.sort(present(self.values))

    def cdf(self, x: Array) -> Array:
        return empirical_cdf(self.ordered, x)


@dataclass(frozen=True, eq=False)
class CleanPairs(_Sample):
    """The paper's training: i.i.d. `values` for F0 and, independently, i.i.d. pairs for G0."""

    kind: ClassVar[str] = "pairs"
    values: Array
    first: Array
    second: Array

    def pairs(self) -> tuple[Array, Array]:
        return self.first, self.second


@dataclass(frozen=True, eq=False)
class CleanSeries(_Sample):
    """One clean trajectory, with NaN at its gaps."""

    kind: ClassVar[str] = "series"
    values: Array

    def pairs(self) -> tuple[Array, Array]:
        return neighbours(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclass(frozen=True)
class ExactLaw:
    """The bivariate normal law of two successive values of a Gaussian gold standard."""

    kind: ClassVar[str] = "exact"
    mean: float
    sd: float
    correlation: float

    def cdf(self, x: Array) -> Array:
        return Normal(self.mean, self.sd).cdf(x)

    def joint_cdf(self, knots: Array) -> Array:
        """G0 on knots × knots, by Owen's T function (Owen, 1956)."""
        from scipy.special import ndtr, owens_t

        rho = self.correlation
        score = (knots - self.mean) / self.sd
        score = np.where(score == 0, 1e-100, score)  # the formula divides by it; G0 is continuous
        x, y = score[:, None], score[None, :]
        half = ndtr(x) / 2 - owens_t(x, (y / x - rho) / math.sqrt(1 - rho**2))
        return half + half.T - 0.5 * ((x > 0) != (y > 0))

    def draw(self, rng: np.random.Generator, size: int) -> CleanPairs:
        marginal = Normal(self.mean, self.sd)
        rho = self.correlation
        values, first = marginal.draw(rng, size), marginal.draw(rng, size)
        second = Normal(self.mean * (1 - rho), self.sd * math.sqrt(1 - rho**2)).draw(rng, size)
        second += rho * first
        return CleanPairs(values, first, second)


Training = CleanPairs | CleanSeries | ExactLaw
