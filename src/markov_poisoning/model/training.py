"""The forms in which the gold standard can be known: `pairs`, `series`, `exact` and `none`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from markov_poisoning.arrays import Array, complete_pairs, following, present
from markov_poisoning.model.grid import Grid
from markov_poisoning.model.laws import Normal, empirical_cdf

PAIRS_COLUMNS, EXACT_COLUMNS = ("value", "first", "second"), ("mean", "sd", "correlation")


class Training(ABC):
    kind: ClassVar[str]
    in_time_order: ClassVar[bool] = False

    @abstractmethod
    def observations(self) -> tuple[Array, Array, Array]:
        """For each observation: its value for F0, and the two values of its pair for G0."""

    @abstractmethod
    def columns(self) -> dict[str, Array]:
        """As files hold it, in the order that the constructor takes."""

    @cached_property
    def ordered(self) -> Array:
        """The values at which F0 jumps."""
        return np.sort(present(self.observations()[0]))

    def representative(self) -> Array:
        """Increasing values whose empirical cdf is F0, or close enough to smooth and to draw."""
        return self.ordered

    def cdf(self, x: Array) -> Array:
        """F0."""
        return empirical_cdf(self.ordered, x)

    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        """F0 on the knots, and G0 on knots × knots: the paper's equation (22)."""
        values, first, second = map(grid.bins, self.observations())
        return grid.cdf(values), grid.joint_cdf(first, second)

    def pairs(self) -> tuple[Array, Array]:
        """The pairs of neighbours that have no gap."""
        return complete_pairs(*self.observations()[1:])

    def sample(self, size: int) -> "Training":
        """As data. A law gives a fixed sample of that `size`."""
        return self

    def without_strays(self) -> "Training":
        """With gaps for values that cannot be clean, which would stretch the gold standard."""
        return self

    def pooled(self) -> Array:
        """Every value that was seen, once."""
        return present(np.concatenate(list(self.columns().values())))

    def leave_outs(self, groups: int) -> Iterator["Training"]:
        """The data with a gap at each of `groups` stretches in turn, for a jackknife."""
        seen = np.flatnonzero(~np.isnan(self.observations()[0]))
        for stretch in np.array_split(seen, groups) if len(seen) else ():
            columns = np.array(list(self.columns().values()))
            columns[:, stretch] = np.nan
            yield type(self)(*columns)


@dataclass(frozen=True, eq=False)
class CleanPairs(Training):
    """The paper's training: i.i.d. `values` for F0 and, independently, i.i.d. pairs for G0."""

    kind: ClassVar[str] = "pairs"
    values: Array
    first: Array
    second: Array

    def observations(self) -> tuple[Array, Array, Array]:
        return self.values, self.first, self.second

    def columns(self) -> dict[str, Array]:
        return dict(zip(PAIRS_COLUMNS, self.observations(), strict=True))


@dataclass(frozen=True, eq=False)
class CleanSeries(Training):
    """One clean trajectory, with NaN at its gaps."""

    kind: ClassVar[str] = "series"
    in_time_order: ClassVar[bool] = True
    values: Array

    def observations(self) -> tuple[Array, Array, Array]:
        return self.values, self.values, following(self.values)

    def columns(self) -> dict[str, Array]:
        return {"value": self.values}

    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        return grid.series_cdfs(self.values)  # it bins each value once

    def without_strays(self) -> "CleanSeries":
        low, high = np.quantile(self.ordered, [0.05, 0.95])
        if high == low:
            return self
        distances = np.abs(self.values - (low + high) / 2) / (high - low)  # 1 is 3.3 normal sds
        beside = np.fmax(following(distances), np.append(np.nan, distances[:-1]))
        lone = distances > 8 * np.nan_to_num(beside)
        reach = np.fmax.reduce(distances[~lone & (distances <= 100)], initial=1)
        strays = (distances > 100) | (lone & (distances > 3 * reach))
        return CleanSeries(np.where(strays, np.nan, self.values)) if strays.any() else self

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

    def columns(self) -> dict[str, Array]:
        return {name: np.array([value]) for name, value in asdict(self).items()}

    def representative(self) -> Array:
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri((np.arange(50_000) + 0.5) / 50_000)

    def sample(self, size: int) -> CleanPairs:
        return self.draw(np.random.default_rng(0), size)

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


@dataclass(frozen=True)
class NoTraining(Training):
    """Nothing is known of the gold standard but what the series itself shows."""

    kind: ClassVar[str] = "none"

    def observations(self) -> tuple[Array, Array, Array]:
        return np.empty(0), np.empty(0), np.empty(0)

    def columns(self) -> dict[str, Array]:
        return {}

    def cdf(self, x: Array) -> Array:
        """No value has been seen."""
        return np.zeros_like(x)


def from_columns(columns: Mapping[str, Array]) -> Training:
    """The inverse of `Training.columns`."""
    if "first" in columns:
        return CleanPairs(*(columns[name] for name in PAIRS_COLUMNS))
    if "correlation" in columns:
        return ExactLaw(*(columns[name].item() for name in EXACT_COLUMNS))
    return CleanSeries(columns["value"])
