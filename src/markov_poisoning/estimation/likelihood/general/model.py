"""The general model. It holds for scores, which `marginal` makes of the values.

The gold standard is

    y_t = c_t + φ·x_t + s_t·e_t,      log s_t² = ω + a·log v_t + b·log w_t + g·y_{t−1}.

- x_t holds the last `LAGS` values, and two running means of the past, which take in drift.
- c_t is `intercepts`, which repeat with the season, and φ is `coefficients`.
- v_t and w_t are running means of bounded squared innovations, and (ω, a, b, g) is `scale`.
- e_t is normal or Student's t, and may be skewed: see `innovations`.
- At `shift_rate` a level shift takes all of x with it. It may go on in its direction.
- At `outlier_rate` a value is an additive outlier with a heavy tail. That is noise, not poison.

The poison follows a Markov chain, and its law is a mixture. A normal in it is a law for the value
or, if `relative`, for its distance from the hidden gold value. The chain moves in one of three
contexts: after a clean value, after poison that lay low, and after poison that lay high. The last
two differ only if the poison is `alternating`, as a long heartbeat follows a short one.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.choices import MAX_ORDER, Choices
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF

LAGS = MAX_ORDER
LEVEL_MEMORIES = (0.8, 0.95)  # of the running means: about 5 and 20 values
SCALE_MEMORIES = (0.8, 0.97)  # about 5 and 30
SCALE_TERMS = 4  # ω, a, b and g
VOLATILITIES = slice(1, 1 + len(SCALE_MEMORIES))  # where a and b lie among them
NORMAL = 1e6  # degrees of freedom
CONTEXTS = 3
APART = 4.0  # in innovations: nearer than this, relative poison would only fatten the gold's tails

# A step takes x to the vector whose i-th entry is KEEP[i]·x[SOURCE[i]] + GAIN[i]·y.
SIZE = LAGS + len(LEVEL_MEMORIES)
SOURCE = np.array([0, *range(LAGS - 1), *range(LAGS, SIZE)])
KEEP = np.array([0.0, *[1.0] * (LAGS - 1), *LEVEL_MEMORIES])
GAIN = 1 - KEEP
DAMPING = np.r_[1 : LAGS + 1, 1, 1]  # φ·ρ^DAMPING draws the roots inwards, by about ρ


@dataclass(frozen=True, eq=False)
class GoldModel:
    coefficients: Array  # (SIZE,), with zeros for what is not used
    intercepts: Array
    scale: Array
    typical_variance: float  # the geometric mean of s²
    df: float = NORMAL
    skew: float = 0.0
    shift_rate: float = 0.0
    outlier_rate: float = 0.0
    fixed: Choices = field(default_factory=Choices)  # the parts of its form that fitting must keep

    @classmethod
    def ar1(cls, rho: float, mean: float, variance: float, period: int = 1) -> "GoldModel":
        """The Gaussian AR(1) of that correlation, and that stationary mean and variance."""
        noise = max(variance * (1 - rho**2), ROUNDOFF)
        intercepts, scale = np.full(period, mean * (1 - rho)), np.array([math.log(noise), 0, 0, 0])
        return cls(np.eye(SIZE)[0] * (rho or 1e-9), intercepts, scale, noise)

    def transition(self) -> Array:
        """The matrix that takes x to its next value, but for the intercept and the noise."""
        return KEEP[:, None] * np.eye(SIZE)[SOURCE] + np.outer(GAIN, self.coefficients)

    def largest_root(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.transition())).max())

    def parameter_count(self) -> int:
        slopes = np.count_nonzero(self.coefficients) + np.count_nonzero(self.scale[1:])
        shapes = (self.df < NORMAL) + bool(self.skew) + bool(self.outlier_rate)
        return int(slopes + len(self.intercepts) + 1 + shapes)

    def choices(self) -> Choices:
        return {
            "order": int(np.count_nonzero(self.coefficients[:LAGS])),
            "drift": bool(self.coefficients[LAGS:].any()),
            "period": len(self.intercepts) if len(self.intercepts) > 1 else None,
            "moving_scale": bool(self.scale[1:].any()),
            "degrees_of_freedom": float(self.df) if self.df < NORMAL else None,
            "skew": bool(self.skew),
            "blips": bool(self.outlier_rate),
        }


@dataclass(frozen=True, eq=False)
class PoisonModel:
    entering: Array  # P(poisoned next) in each context
    weights: Array  # (CONTEXTS, parts): of the normals, then of the observations' `points`
    means: Array = field(default_factory=lambda: np.empty(0))
    sds: Array = field(default_factory=lambda: np.empty(0))
    relative: Flags = field(default_factory=lambda: np.empty(0, dtype=bool))
    alternating: bool = False
    low_share: float = 0.5  # of the poisoned values

    @classmethod
    def strays(cls, rate: float, points: int) -> "PoisonModel":
        """No chain: only lone values, which may lie anywhere."""
        return cls(np.full(CONTEXTS, rate), np.tile(np.eye(points)[0] + ROUNDOFF, (CONTEXTS, 1)))

    @property
    def alpha(self) -> float:
        return float(self.entering[0])

    @property
    def beta(self) -> float:
        return float(1 - self.entering[1:] @ [self.low_share, 1 - self.low_share])

    def parameter_count(self) -> int:
        normals = len(self.means)
        by_context = 1 + (CONTEXTS - 1) * max(normals - 1, 0)
        return 1 + 3 * normals + self.alternating * by_context


@dataclass(frozen=True, eq=False)
class Model:
    gold: GoldModel
    poison: PoisonModel

    def bic_penalty(self, size: int) -> float:
        """In log-likelihood."""
        return (self.gold.parameter_count() + self.poison.parameter_count()) * math.log(size) / 2
