"""The three forms in which the gold standard can be known: `pairs`, `series` and `exact`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from markov_poisoning.arrays import Array, Flags, following, neighbours, present
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.laws import Normal, empirical_cdf


class Training(ABC):
    kind: ClassVar[str]
    trajectory: Array | None = None  # the values in time order, where they have one

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """F0."""

    @abstractmethod
    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        """F0 on the knots, and G0 on knots × knots."""

    @abstractmethod
    def observations(self) -> tuple[Array, Array, Array]:
        """For each observation: its value for F0, and the two values of its pair for G0."""

    @cached_property
    def ordered(self) -> Array:
        """The values at which F0 jumps."""
        return np.sort(present(self.observations()[0]))

    def representative(self) -> Array:
        """Increasing values whose empirical cdf is F0, or close enough to smooth and to draw."""
        return self.ordered

    def columns(self) -> dict[str, Array]:
        """As files hold it, in the order that the constructor takes."""
        return {}

    def leave_outs(self, groups: int) -> Iterator["Sample"]:
        """The data without each of `groups` stretches in turn, for a jackknife."""
        return iter(())


class Sample(Training):
    """Clean data, from which F0 and G0 are estimated: the paper's equation (22)."""

    values: Array

    @abstractmethod
    def pairs(self) -> tuple[Array, Array]: ...

    @abstractmethod
    def pooled(self) -> Array:
        """Every value that was seen, once."""

    @abstractmethod
    def _only(self, kept: Flags) -> "Sample": ...

    def cdf(self, x: Array) -> Array:
        return empirical_cdf(self.ordered, x)

    def leave_outs(self, groups: int) -> Iterator["Sample"]:
        for stretch in np.array_split(np.flatnonzero(~np.isnan(self.values)), groups):
            kept = np.ones(len(self.values), dtype=bool)
            kept[stretch] = False
            yield self._only(kept)


@dataclass(frozen=True, eq=False)
class CleanPairs(Sample):
    """The paper's training: i.i.d. `values` for F0 and, independently, i.i.d. pairs for G0."""

    kind: ClassVar[str] = "pairs"
    values: Array
    first: Array
    second: Array

    def pairs(self) -> tuple[Array, Array]:
        return self.first, self.second

    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        values, first, second = map(grid.bins, self.observations())
        return grid.cdf(values), grid.joint_cdf(first, second)

    def observations(self) -> tuple[Array, Array, Array]:
        return self.values, self.first, self.second

    def pooled(self) -> Array:
        return np.concatenate(self.observations())

    def columns(self) -> dict[str, Array]:
        return {"value": self.values, "first": self.first, "second": self.second}

    def _only(self, kept: Flags) -> "CleanPairs":
        return CleanPairs(self.values[kept], self.first[kept], self.second[kept])


@dataclass(frozen=True, eq=False)
class CleanSeries(Sample):
    """One clean trajectory, with NaN at its gaps."""

    kind: ClassVar[str] = "series"
    values: Array

    @property
    def trajectory(self) -> Array:  # type: ignore[override]
        return self.values

    def pairs(self) -> tuple[Array, Array]:
        return neighbours(self.values)

    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        return grid.series_cdfs(self.values)

    def observations(self) -> tuple[Array, Array, Array]:
        return self.values, self.values, following(self.values)

    def pooled(self) -> Array:
        return present(self.values)

    def columns(self) -> dict[str, Array]:
        return {"value": self.values}

    def _only(self, kept: Flags) -> "CleanSeries":
        return CleanSeries(np.where(kept, self.values, np.nan))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclass(frozen=True)
class ExactLaw(Training):
    """The bivariate normal law of two successive values of a Gaussian gold standard."""

    kind: ClassVar[str] = "exact"
    mean: float
    sd: float
    correlation: float

    def cdf(self, x: Array) -> Array:
        return Normal(self.mean, self.sd).cdf(x)

    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        return self.cdf(grid.knots), self.joint_cdf(grid.knots)

    def observations(self) -> tuple[Array, Array, Array]:
        return np.empty(0), np.empty(0), np.empty(0)

    def representative(self) -> Array:
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri((np.arange(50_000) + 0.5) / 50_000)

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
