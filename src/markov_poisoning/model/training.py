"""This module holds the forms in which the gold standard can be known, and gives their cdfs.

The forms are `pairs`, `series`, `exact` and `none`. F0 is the cdf of one gold value, and G0 is that
of two neighbours.
"""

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

PAIRS_COLUMNS = ("value", "first", "second")
EXACT_COLUMNS = ("mean", "sd", "correlation")
_EXACT_QUANTILES = 50_000  # so many quantiles stand for an exact law, to within 0.00001 of its cdf
_NEARLY_ZERO = 1e-100  # it replaces a score of 0, by which Owen's formula would divide

# A stray is a value of a clean series that cannot be clean. Its distance from the centre is
# measured in widths of the central 90% of the values, and one width is 3.3 sds of a normal law. The
# three limits are matters of judgement, and are wide so that real extremes stay.
_WILD_DISTANCE = 100  # a value beyond it is always a stray
_LONE_RATIO = 8  # a value is lone if it is this many times as far out as both its neighbours
_STRAY_RATIO = 3  # a lone value is a stray if it is this many times as far out as any sound one


class Training(ABC):
    """Every form of training data offers these methods."""

    kind: ClassVar[str]
    in_time_order: ClassVar[bool] = False

    @abstractmethod
    def observations(self) -> tuple[Array, Array, Array]:
        """Return the values that estimate F0, and the first and second values of G0's pairs."""

    @abstractmethod
    def columns(self) -> dict[str, Array]:
        """Return the columns that a file holds, in the order that the constructor takes them."""

    @cached_property
    def ordered(self) -> Array:
        """Return the values at which F0 jumps, in increasing order."""
        return np.sort(present(self.observations()[0]))

    def representative(self) -> Array:
        """Return increasing values whose empirical cdf is F0, or is close to it."""
        return self.ordered

    def cdf(self, x: Array) -> Array:
        """Return F0 at each x."""
        return empirical_cdf(self.ordered, x)

    def cdfs_on(self, grid: Grid) -> tuple[Array, Array]:
        """Return F0 on the knots, and G0 on knots × knots (the paper's equation (22))."""
        values, first, second = map(grid.bins, self.observations())
        return grid.cdf(values), grid.joint_cdf(first, second)

    def pairs(self) -> tuple[Array, Array]:
        """Return the pairs of neighbours that have no gap."""
        return complete_pairs(*self.observations()[1:])

    def sample(self, size: int) -> "Training":
        """Return the training as data. An exact law gives a fixed sample of that `size`."""
        return self

    def without_strays(self) -> "Training":
        """Return the data with gaps in place of values too far out to be clean."""
        return self

    def pooled(self) -> Array:
        """Return every value that was seen, once."""
        return present(np.concatenate(list(self.columns().values())))

    def leave_outs(self, groups: int) -> Iterator["Training"]:
        """Yield the data with a gap at each of `groups` stretches in turn, for a jackknife."""
        seen = np.flatnonzero(~np.isnan(self.observations()[0]))
        if not len(seen):
            return
        for stretch in np.array_split(seen, groups):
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
        centre, width = (low + high) / 2, high - low
        distances = np.abs(self.values - centre) / width
        preceding = np.append(np.nan, distances[:-1])
        further_neighbour = np.nan_to_num(np.fmax(following(distances), preceding))
        is_lone = distances > _LONE_RATIO * further_neighbour
        is_sound = ~is_lone & (distances <= _WILD_DISTANCE)
        furthest_sound = np.fmax.reduce(distances[is_sound], initial=1)

        is_stray = is_lone & (distances > _STRAY_RATIO * furthest_sound)
        is_stray |= distances > _WILD_DISTANCE
        return CleanSeries(np.where(is_stray, np.nan, self.values)) if is_stray.any() else self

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

        levels = (np.arange(_EXACT_QUANTILES) + 0.5) / _EXACT_QUANTILES
        return self.mean + self.sd * ndtri(levels)

    def sample(self, size: int) -> CleanPairs:
        return self.draw(np.random.default_rng(0), size)

    def joint_cdf(self, knots: Array) -> Array:
        """Return G0 on knots × knots, by Owen's T function (Owen, 1956)."""
        from scipy.special import ndtr, owens_t

        rho = self.correlation
        score = (knots - self.mean) / self.sd
        score = np.where(score == 0, _NEARLY_ZERO, score)
        x, y = score[:, None], score[None, :]
        slope = (y / x - rho) / math.sqrt(1 - rho**2)
        half = ndtr(x) / 2 - owens_t(x, slope)
        signs_differ = (x > 0) != (y > 0)
        return half + half.T - 0.5 * signs_differ

    def draw(self, rng: np.random.Generator, size: int) -> CleanPairs:
        """Return `size` independent values and as many independent pairs."""
        marginal = Normal(self.mean, self.sd)
        rho = self.correlation
        values, first = marginal.draw(rng, size), marginal.draw(rng, size)
        innovation = Normal(self.mean * (1 - rho), self.sd * math.sqrt(1 - rho**2))
        second = innovation.draw(rng, size)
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
        """Return zeros, since no value has been seen."""
        return np.zeros_like(x)


def pair_masses(cdf: Array, joint: Array) -> Array:
    """Return the probability of each pair of bins, from the cdfs of one value and of a pair.

    K knots make K + 1 bins, since the last bin holds all that lies above them.
    """
    up_to_infinity = np.block([[joint, cdf[:, None]], [cdf, np.ones(1)]])
    return np.diff(np.diff(up_to_infinity, axis=0, prepend=0), axis=1, prepend=0)


def from_columns(columns: Mapping[str, Array]) -> Training:
    """Return the training data whose `Training.columns` these are."""
    if "first" in columns:
        return CleanPairs(*(columns[name] for name in PAIRS_COLUMNS))
    if "correlation" in columns:
        return ExactLaw(*(columns[name].item() for name in EXACT_COLUMNS))
    return CleanSeries(columns["value"])
