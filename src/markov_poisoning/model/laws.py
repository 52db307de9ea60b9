"""This module defines laws on the real line, for the poison and for the gold standard's noise."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from markov_poisoning.arrays import Array

# Rounding may keep a cdf from reaching 0 or 1, so a quantile's level stays this far from both.
_LEAST_LEVEL = 1e-12
_BISECTIONS = 64  # each gains one bit of a quantile, and a float has 53


class Law(Protocol):
    """Every law offers these four methods."""

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return `size` random values."""

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below each x."""

    def pdf(self, x: Array) -> Array | None:
        """Return the density at each x, or None if the law has no density."""

    def moments(self) -> tuple[float, float]:
        """Return the mean and standard deviation, which are not finite if they do not exist."""


@dataclass(frozen=True)
class Normal:
    """A normal law. It avoids scipy.stats, whose import takes longer than most batches of fits."""

    mean: float = 0.0
    sd: float = 1.0

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        values = rng.standard_normal(size)
        values *= self.sd
        values += self.mean
        return values

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((x - self.mean) / self.sd)

    def pdf(self, x: Array) -> Array:
        standardised = (x - self.mean) / self.sd
        return np.exp(-0.5 * standardised**2) / (self.sd * math.sqrt(2 * math.pi))

    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd

    def __str__(self) -> str:
        return f"normal(mean {self.mean:.4g}, sd {self.sd:.4g})"


@dataclass(frozen=True)
class Named:
    """The continuous law that scipy.stats calls `name`, with location 0 and scale 1."""

    name: str
    shape: dict[str, float]

    @property
    def _family(self) -> Any:
        import scipy.stats

        return getattr(scipy.stats, self.name)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self._family.rvs(**self.shape, size=size, random_state=rng)

    def cdf(self, x: Array) -> Array:
        return self._family.cdf(x, **self.shape)

    def pdf(self, x: Array) -> Array:
        return self._family.pdf(x, **self.shape)

    def moments(self) -> tuple[float, float]:
        mean, variance = self._family.stats(**self.shape, moments="mv")
        return float(mean), math.sqrt(variance) if variance >= 0 else math.nan

    def __str__(self) -> str:
        shape = ", ".join(f"{key} {value:g}" for key, value in self.shape.items())
        return f"{self.name}({shape})" if shape else self.name


@dataclass(frozen=True)
class Backwards:
    """The same `law`, with its draws reversed so that the last do not depend on their number."""

    law: Law

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.law.draw(rng, size)[::-1]

    def cdf(self, x: Array) -> Array:
        return self.law.cdf(x)

    def pdf(self, x: Array) -> Array | None:
        return self.law.pdf(x)

    def moments(self) -> tuple[float, float]:
        return self.law.moments()


@dataclass(frozen=True)
class Mixture:
    """A law that draws from each of its `components` with the probability in `weights`."""

    weights: tuple[float, ...]
    components: tuple[Law, ...]

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        labels = rng.choice(len(self.weights), size, p=self.weights)
        values = np.empty(size)
        for label, component in enumerate(self.components):
            chosen = labels == label
            values[chosen] = component.draw(rng, int(chosen.sum()))
        return values

    def cdf(self, x: Array) -> Array:
        return np.average([law.cdf(x) for law in self.components], axis=0, weights=self.weights)

    def pdf(self, x: Array) -> Array | None:
        densities = [law.pdf(x) for law in self.components]
        if any(density is None for density in densities):
            return None
        return np.average(np.array(densities), axis=0, weights=self.weights)

    def moments(self) -> tuple[float, float]:
        means, sds = np.array([law.moments() for law in self.components]).T
        if not np.isfinite(sds).all():
            return math.nan, math.nan
        mean = float(np.dot(self.weights, means))
        variance = np.dot(self.weights, sds**2 + (means - mean) ** 2)
        return mean, math.sqrt(variance)

    def __str__(self) -> str:
        parts = zip(self.weights, self.components, strict=True)
        return f"mixture({', '.join(f'{weight:.0%} {law}' for weight, law in parts)})"


@dataclass(frozen=True)
class Resampled:
    """The empirical law of given values, which draws from them with replacement."""

    source: Any  # its attribute `values` holds them in increasing order

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.source.values, size)

    def cdf(self, x: Array) -> Array:
        return empirical_cdf(self.source.values, x)

    def pdf(self, x: Array) -> None:
        return None

    def moments(self) -> tuple[float, float]:
        return float(self.source.values.mean()), float(self.source.values.std())

    def __str__(self) -> str:
        return f"resample({self.source})"


@dataclass(frozen=True)
class Rescaled:
    """The law of loc + scale·X, where X has the law `base`."""

    base: Law
    loc: float
    scale: float

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.loc + self.scale * self.base.draw(rng, size)

    def cdf(self, x: Array) -> Array:
        return self.base.cdf((x - self.loc) / self.scale)

    def pdf(self, x: Array) -> Array | None:
        density = self.base.pdf((x - self.loc) / self.scale)
        return None if density is None else density / self.scale

    def moments(self) -> tuple[float, float]:
        mean, sd = self.base.moments()
        return self.loc + self.scale * mean, self.scale * sd

    def __str__(self) -> str:
        return f"{self.loc:.4g} + {self.scale:.4g} × {self.base}"


def empirical_cdf(ordered: Array, x: Array) -> Array:
    """Return the share of the increasing values `ordered` that are at most each x."""
    return np.searchsorted(ordered, x, side="right") / len(ordered)


def quantiles(law: Law, levels: Array) -> Array:
    """Return the least x at which the law's cdf reaches each level, found by bisection."""
    levels = levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
    lower, upper = np.full(len(levels), -1.0), np.full(len(levels), 1.0)
    # Widen each bracket until it holds its quantile.
    while (is_too_high := law.cdf(lower) >= levels).any():
        lower[is_too_high] *= 4
    while (is_too_low := law.cdf(upper) < levels).any():
        upper[is_too_low] *= 4
    for _ in range(_BISECTIONS):
        middle = (lower + upper) / 2
        is_reached = law.cdf(middle) >= levels
        lower = np.where(is_reached, lower, middle)
        upper = np.where(is_reached, middle, upper)
    return upper
