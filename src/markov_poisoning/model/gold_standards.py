"""This module simulates gold standard processes. A stationary one starts in its stationary law."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.model.laws import Backwards, Law, Normal
from markov_poisoning.model.training import CleanPairs, ExactLaw

_LONGEST_PATH = 2**21  # this bounds the memory that thinning takes, at 16 MB an array
_PILOT_LENGTH = 100_000  # the moments of a user's process come from one path of this length

# The past counts as forgotten once its weight has decayed to these levels. They are round figures.
_BELOW_PRECISION = 1e-17  # in the sum that gives an AR(1), where double precision would lose it
_NEGLIGIBLE_RESPONSE = 1e-12  # in the impulse response of an ARMA process
_FORGOTTEN = 1e-4  # between values that count as independent, and in the burn-in of a GARCH
_VARIANCE_FORGOTTEN = 1e-2  # between GARCH variances that count as independent


class GoldStandard(ABC):
    """Every gold standard offers these methods."""

    stationary = True

    @abstractmethod
    def path(self, rng: np.random.Generator, n: int) -> Array:
        """Return n successive values."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Return the stationary mean and standard deviation."""

    @abstractmethod
    def spacing(self) -> int:
        """Return the number of steps after which two values count as independent."""

    def exact_law(self) -> ExactLaw | None:
        """Return the law of two successive values, or None if it has no closed form."""
        return None

    def aligned(self) -> "GoldStandard":
        """Return the same process, with each value's noise the same whatever the parameters."""
        return self

    def pairs(self, rng: np.random.Generator, size: int) -> CleanPairs:
        """Return independent values and pairs, from the exact law or else by thinning paths."""
        if law := self.exact_law():
            return law.draw(rng, size)
        # Each stretch of `stride` steps gives one value and, `spacing` steps later, one pair.
        spacing = self.spacing()
        stride = 2 * spacing + 1
        picked = [0, spacing, spacing + 1]
        per_path = max(1, _LONGEST_PATH // stride)
        blocks = []
        for done in range(0, size, per_path):
            count = min(per_path, size - done)
            stretches = self.path(rng, count * stride).reshape(count, stride)
            blocks.append(stretches[:, picked])
        values, first, second = np.concatenate(blocks).T.copy()
        return CleanPairs(values, first, second)


@dataclass(frozen=True)
class GaussianAR1(GoldStandard):
    """The paper's gold standard: Y_t = phi·Y_{t−1} + normal noise."""

    phi: float
    noise: Normal

    def path(self, rng: np.random.Generator, n: int) -> Array:
        mean, sd = self.moments()
        values = rng.standard_normal(n)
        values[0] *= sd
        values[1:] *= self.noise.sd
        # Each pass doubles the number of lags summed; a handful reach machine precision.
        lag, weight = 1, self.phi
        while lag < n and abs(weight) > _BELOW_PRECISION:
            values[lag:] += weight * values[:-lag]
            lag, weight = 2 * lag, weight**2
        values += mean
        return values

    def moments(self) -> tuple[float, float]:
        return self.noise.mean / (1 - self.phi), self.noise.sd / math.sqrt(1 - self.phi**2)

    def spacing(self) -> int:
        return _steps_to_decay(abs(self.phi), _FORGOTTEN)

    def exact_law(self) -> ExactLaw:
        return ExactLaw(*self.moments(), self.phi)

    def __str__(self) -> str:
        return f"AR(1), φ = {self.phi:g}, noise {self.noise}"


@dataclass(frozen=True)
class Arma(GoldStandard):
    """Y_t = Σ ar_i·Y_{t−i} + e_t + Σ ma_j·e_{t−j}, with i.i.d. noise e of any law."""

    ar: tuple[float, ...]
    ma: tuple[float, ...]
    noise: Law

    @cached_property
    def radius(self) -> float:
        """Return the spectral radius, at which the past fades. Stationarity needs it below 1."""
        return float(np.abs(np.roots(self._ar_polynomial)).max(initial=0))

    @cached_property
    def impulse_response(self) -> Array:
        """Return the weight of the noise at each lag, as far back as it matters."""
        decay = _steps_to_decay(self.radius, _NEGLIGIBLE_RESPONSE)
        impulse = np.zeros(2 * decay + len(self.ar) + len(self.ma) + 1)
        impulse[0] = 1
        return self._filter(impulse)

    @property
    def _ar_polynomial(self) -> list[float]:
        return [1.0, *(-coefficient for coefficient in self.ar)]

    def _filter(self, noise: Array) -> Array:
        from scipy.signal import lfilter

        return lfilter([1.0, *self.ma], self._ar_polynomial, noise)

    def path(self, rng: np.random.Generator, n: int) -> Array:
        burn_in = len(self.impulse_response)
        return self._filter(self._draw_noise(rng, burn_in + n))[burn_in:]

    def _draw_noise(self, rng: np.random.Generator, size: int) -> Array:
        return self.noise.draw(rng, size)

    def aligned(self) -> "Arma":
        return replace(self, noise=Backwards(self.noise))  # the burn-in's length varies

    def moments(self) -> tuple[float, float]:
        mean, sd = self.noise.moments()
        gain = (1 + sum(self.ma)) / (1 - sum(self.ar))
        return mean * gain, sd * math.sqrt(math.fsum(self.impulse_response**2))

    def spacing(self) -> int:
        weights = np.abs(self.impulse_response)
        remembered_lags = np.flatnonzero(weights > _FORGOTTEN * weights.max())
        return int(remembered_lags[-1]) + 1

    def exact_law(self) -> ExactLaw | None:
        if not isinstance(self.noise, Normal):
            return None
        weights = self.impulse_response
        correlation = math.fsum(weights[1:] * weights[:-1]) / math.fsum(weights**2)
        return ExactLaw(*self.moments(), correlation)

    def __str__(self) -> str:
        return f"ARMA, ar {list(self.ar)}, ma {list(self.ma)}, noise {self.noise}"


@dataclass(frozen=True)
class ArmaGarch(Arma):
    """An ARMA process with GARCH(1, 1) noise, of the same mean and variance as `noise`.

    With z_t the standardised draws of `noise`, the standardised GARCH noise is e_t = √h_t·z_t,
    where

        h_t = 1 − shock − carry + shock·e²_{t−1} + carry·h_{t−1}.
    """

    shock: float
    carry: float

    def _draw_noise(self, rng: np.random.Generator, size: int) -> Array:
        mean, sd = self.noise.moments()
        burn_in = _steps_to_decay(self.shock + self.carry, _FORGOTTEN)
        z = (self.noise.draw(rng, burn_in + size) - mean) / sd
        constant = 1 - self.shock - self.carry
        growth = self.shock * z[:-1] ** 2 + self.carry  # so that h_t = constant + growth·h_{t−1}
        h = accumulate(growth.tolist(), lambda last, factor: constant + factor * last, initial=1.0)
        noise = mean + sd * np.sqrt(list(h)) * z
        return noise[burn_in:]

    def spacing(self) -> int:
        return max(super().spacing(), _steps_to_decay(self.shock + self.carry, _VARIANCE_FORGOTTEN))

    def exact_law(self) -> None:
        return None

    def __str__(self) -> str:
        return f"{super().__str__()}, GARCH({self.shock:g}, {self.carry:g})"


@dataclass(frozen=True)
class Moving(GoldStandard):
    """The sum of `base`, a random walk with steps of sd `drift`, and a sine of random phase."""

    stationary = False
    base: GoldStandard
    drift: float
    period: float
    amplitude: float

    def path(self, rng: np.random.Generator, n: int) -> Array:
        values = self.base.path(rng, n)
        walk = rng.normal(0, self.drift, n).cumsum()
        turns = np.arange(n) / self.period + rng.random()
        return values + walk + self.amplitude * np.sin(2 * np.pi * turns)

    def moments(self) -> tuple[float, float]:
        """Return the moments of `base`, since the whole process has no stationary law."""
        return self.base.moments()

    def spacing(self) -> int:
        raise ValueError("it never forgets")

    def __str__(self) -> str:
        drift = f", drift {self.drift:g}" if self.drift else ""
        season = f", season of {self.period:g} steps and amplitude {self.amplitude:g}"
        return f"{self.base}{drift}{season if self.amplitude else ''}"


@dataclass(frozen=True)
class CustomProcess(GoldStandard):
    """A user's `function(rng, size, **arguments)`, which returns one path."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    burn_in: int
    memory: int

    @cached_property
    def pilot(self) -> Array:
        """Return one fixed, long path, from which to judge a process that has no formulas."""
        return self.path(np.random.default_rng(0), _PILOT_LENGTH)

    def path(self, rng: np.random.Generator, n: int) -> Array:
        size = self.burn_in + n
        values = np.array(self.function(rng, size, **self.arguments), dtype=float)
        if values.shape != (size,):
            raise ValueError(f"asked for {size} values, it returned the shape {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("it returned values that are not finite")
        return values[self.burn_in :]

    def moments(self) -> tuple[float, float]:
        return float(self.pilot.mean()), float(self.pilot.std())

    def spacing(self) -> int:
        return self.memory

    def __str__(self) -> str:
        return f"{self.function}({', '.join(f'{k}={v}' for k, v in self.arguments.items())})"


def _steps_to_decay(rate: float, tolerance: float) -> int:
    """Return the least number of steps k at which rate**k is at most the tolerance."""
    return math.ceil(math.log(tolerance) / math.log(rate)) if rate > 0 else 1
