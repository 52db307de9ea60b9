"""The general model, on a standardised scale.

The gold standard is y_t = intercept_t + φ·x_t + s_t·e_t, where e is normal or a skewed t.

- x_t holds the last `LAGS` values and two running means of the past, which take in drift.
- The intercept may repeat with a season.
- log s_t² is linear in the logarithms of two running means of bounded squared innovations,
  and in the last value.
- With a small probability the level jumps, and takes all of x with it.

The poison is a mixture. A normal in it is a law for the value or, if `relative`, for its distance
from the hidden gold value. The chain's next move has one of three contexts: after a clean value,
after poison that lay low, and after poison that lay high.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers

LAGS = 6
LEVEL_MEMORIES = (0.8, 0.95)
SCALE_MEMORIES = (0.8, 0.97)
NORMAL = 1e6  # degrees of freedom
CONTEXTS = 3
_STRETCH = 500
_PER_VALUE = ("values", "times", "known", "points")
APART = 4.0  # in innovations: the distance from which relative poison counts

# A step takes x to the vector whose i-th entry is KEEP[i]·x[SOURCE[i]] + GAIN[i]·y.
SIZE = LAGS + len(LEVEL_MEMORIES)
SOURCE = np.array([0, *range(LAGS - 1), *range(LAGS, SIZE)])
KEEP = np.array([0.0, *[1.0] * (LAGS - 1), *LEVEL_MEMORIES])
GAIN = 1 - KEEP

FREE, CLEAN, HIDDEN = 0, 1, 2  # what is known of a value's state. A hidden one is not read


@dataclass(frozen=True, eq=False)
class Observations:
    values: Array
    times: Integers
    known: Integers
    points: Array  # the density of each value under each part of the poison that has no shape
    resolution: float  # of the values' rounding

    def __len__(self) -> int:
        return len(self.values)

    def part(self, chosen: Integers | slice) -> "Observations":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _PER_VALUE})

    def followed_by(self, other: "Observations") -> "Observations":
        pairs = {name: [getattr(self, name), getattr(other, name)] for name in _PER_VALUE}
        joined: dict[str, Any] = {name: np.concatenate(pair) for name, pair in pairs.items()}
        return replace(self, **joined)

    def stretches(self, size: int) -> Integers:
        """About `size` positions in runs: evenly spread, and around the sharpest steps."""
        if len(self) <= size:
            return np.arange(len(self))
        starts = np.linspace(0, len(self) - _STRETCH, size // _STRETCH - 1).astype(np.intp)
        sharpest = np.argpartition(np.abs(np.diff(self.values)), -20)[-20:]
        around = (sharpest[:, None] + np.arange(-25, 25)).clip(0, len(self) - 1)
        return np.union1d(starts[:, None] + np.arange(_STRETCH), around)

    def given(self, flagged: Flags) -> "Observations":
        return replace(self, known=np.where(flagged, HIDDEN, CLEAN))


@dataclass(frozen=True, eq=False)
class GoldModel:
    coefficients: Array  # φ, (SIZE,), with zeros for what is not used
    intercepts: Array  # one for each phase of the season
    scale: Array  # the constant and the three slopes of log s²
    typical_variance: float  # of s²
    freedom: float = NORMAL
    jump_rate: float = 0.0
    skew: float = 0.0

    def transition(self) -> Array:
        """The matrix that takes x to its next value, but for the intercept and the noise."""
        return KEEP[:, None] * np.eye(SIZE)[SOURCE] + np.outer(GAIN, self.coefficients)

    def parameter_count(self) -> int:
        shapes = np.count_nonzero(self.coefficients) + np.count_nonzero(self.scale[1:])
        return int(shapes + len(self.intercepts) + 1 + (self.freedom < NORMAL) + bool(self.skew))


@dataclass(frozen=True, eq=False)
class PoisonModel:
    entering: Array  # P(poisoned next) in each context
    weights: Array  # (CONTEXTS, parts): of the normals, then of the `points`
    means: Array = field(default_factory=lambda: np.empty(0))
    sds: Array = field(default_factory=lambda: np.empty(0))
    relative: Flags = field(default_factory=lambda: np.empty(0, dtype=bool))
    swings: bool = False  # whether the contexts have their own weights, and low and high differ
    low_share: float = 0.5  # of the poisoned values

    @property
    def alpha(self) -> float:
        return float(self.entering[0])

    @property
    def beta(self) -> float:
        return float(1 - self.entering[1:] @ [self.low_share, 1 - self.low_share])

    def parameter_count(self) -> int:
        free_weights = len(self.means) + (CONTEXTS - 1) * self.swings * max(len(self.means) - 1, 0)
        return 1 + self.swings + 2 * len(self.means) + free_weights


@dataclass(frozen=True, eq=False)
class Model:
    gold: GoldModel
    poison: PoisonModel

    def penalty(self, size: int) -> float:
        """BIC's, in log-likelihood."""
        return (self.gold.parameter_count() + self.poison.parameter_count()) * math.log(size) / 2
