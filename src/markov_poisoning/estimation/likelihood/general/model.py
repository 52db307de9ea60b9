"""This is the general model, with the map from values to the scores y for which it holds.

The gold standard is

    y_t = c_t + φ·x_t + s_t·e_t,      log s_t² = ω + a·log v_t + b·log w_t + g·y_{t−1}.

- The state x_t holds the last `LAGS` values, and two running means, which take in drift.
- c_t is `intercepts`, which repeat with the season, and φ is `coefficients`.
- v_t and w_t are running means of bounded squared innovations, and (ω, a, b, g) is `scale`.
- e_t is normal or Student's t, and may be skewed: see `moves`.
- At `shift_rate` a level shift takes all of x with it. It may go on in its direction.
- At `outlier_rate` a value is an additive outlier with a heavy tail. That is noise, not poison.

The poison follows a Markov chain, and its law is a mixture. A normal in it is a law for the value
or, if `relative`, for its distance from the hidden gold value. The chain moves in one of three
contexts: after a clean value, after poison that lay low, and after poison that lay high. The last
two differ only if the poison is `alternating`, as a long heartbeat follows a short one.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF, SLIGHT
from markov_poisoning.estimation.problem import MAX_ORDER, Choices

# The map to scores.
FARTHEST = 1e5  # in units: beyond it, sums of squares would swamp the filter's variances
_CENTRAL_THIRD = 0.86  # the width of a normal law's central third, in sds
_LARGEST_EXPONENT = 50  # it keeps the inverse map finite

# The choice of its transformation parameter. These were set by trial.
_LEAST_TRIPLES = 50  # of clean neighbours: fewer cannot show a curve
_LEAST_GAIN = 0.05  # a value, in log-likelihood: a moving scale explains as much as a slight curve
_GAPS = (0.03, 0.15, 0.7, 3.0)  # between the clean values and a logarithm's pole, in units
_END = 0.999  # the quantile of the clean values from which those gaps are measured
_MOST_BEYOND = 0.05  # of all values. If more lie beyond that end, the flags have made it
_TRIAL_DF = 5  # of the noise under which maps are compared: a missed fault must not decide

# The form of the model. The memories and `APART` were set by trial.
LAGS = MAX_ORDER
LEVEL_MEMORIES = (0.8, 0.95)  # of the running means: about 5 and 20 values
SCALE_MEMORIES = (0.8, 0.97)  # of v and w: about 5 and 30 values
SCALE_TERMS = 4  # ω, a, b and g
VOLATILITIES = slice(1, 1 + len(SCALE_MEMORIES))  # where a and b lie among them
NORMAL = 1e6  # the degrees of freedom that stand for a normal law
CONTEXTS = 3
APART = 4.0  # in innovations: nearer than this, relative poison would only fatten the gold's tails

# A step takes x to the vector whose i-th entry is KEEP[i]·x[SOURCE[i]] + GAIN[i]·y.
SIZE = LAGS + len(LEVEL_MEMORIES)
SOURCE = np.array([0, *range(LAGS - 1), *range(LAGS, SIZE)])
KEEP = np.array([0.0, *[1.0] * (LAGS - 1), *LEVEL_MEMORIES])
GAIN = 1 - KEEP
DAMPING = np.r_[1 : LAGS + 1, 1, 1]  # φ·ρ^DAMPING draws the roots inwards, by about ρ


@dataclass(frozen=True)
class Marginal:
    """The map to scores y = log(1 + λ·u) / λ, where u = (value − centre) / unit.

    It is the identity in u if λ = 0. Near the logarithm's pole it goes on along its tangent.
    """

    centre: float
    unit: float
    transformation: float = 0.0  # λ
    straight_below: float = 1.0  # in 1 + λ·u

    @classmethod
    def straight(cls, values: Array) -> "Marginal":
        """Return the linear map that standardises the tightest third of the distinct values.

        Poison may be all the rest.
        """
        distinct = np.unique(values)
        reach = max(len(distinct) // 3, 1)
        spans = distinct[reach:] - distinct[:-reach]
        tightest = spans.argmin()
        centre, unit = distinct[tightest + reach // 2], spans[tightest] / _CENTRAL_THIRD
        return cls(float(centre), float(unit))

    @property
    def is_curved(self) -> bool:
        return self.transformation != 0

    def scores(self, values: Array) -> Array:
        """Return the score y of each value."""
        with np.errstate(over="ignore"):
            u = ((values - self.centre) / self.unit).clip(-FARTHEST, FARTHEST)
        if not self.transformation:
            return u
        argument = 1 + self.transformation * u
        inner = np.maximum(argument, self.straight_below)
        # Where the argument is below `inner`, the last two terms add the tangent.
        return (np.log(inner) + argument / inner - 1) / self.transformation

    def values_of(self, scores: Array) -> Array:
        """Return the values that have these scores."""
        if self.transformation:
            product = self.transformation * scores
            curved = np.clip(product, math.log(self.straight_below), _LARGEST_EXPONENT)
            scores = (np.exp(curved) * (1 + product - curved) - 1) / self.transformation
        return self.centre + self.unit * scores

    def log_slopes(self, values: Array) -> Array:
        """Return log dy/du at each value: the Jacobian of `scores`, but for the unit."""
        u = replace(self, transformation=0.0).scores(values)
        return -np.log(np.maximum(1 + self.transformation * u, self.straight_below))

    def best_transformed(
        self, values: Array, times: Integers, clean: Flags, forced: bool
    ) -> "Marginal":
        """Return the map under which a heavy-tailed AR(2) best fits the `clean` values.

        Unless one is `forced`, a curved map must be clearly better than this straight one.
        """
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
            tails = np.log1p((residuals / scale) ** 2 / _TRIAL_DF)
            log_densities = -(_TRIAL_DF + 1) / 2 * tails - math.log(scale)
            return float((log_densities + marginal.log_slopes(triples[0])).sum())

        u, options = self.scores(values), [self]
        for side in (-1, 1):
            end = max(np.quantile(side * u[clean], _END), 0)
            if np.mean(side * u > end) < _MOST_BEYOND:
                for gap in _GAPS:
                    pole = end + gap
                    options.append(Marginal(self.centre, self.unit, -side / pole, gap / pole))
        best = max(options[1:] or options, key=log_likelihood)
        penalty = max(math.log(whole.sum()), _LEAST_GAIN * whole.sum())
        return best if forced or log_likelihood(best) - log_likelihood(self) > penalty else self


@dataclass(frozen=True, eq=False)
class GoldModel:
    """The gold standard's parameters, on the scale of scores."""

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
        """Return the Gaussian AR(1) of that correlation, and that stationary mean and variance."""
        noise = max(variance * (1 - rho**2), ROUNDOFF)
        intercepts, scale = np.full(period, mean * (1 - rho)), np.array([math.log(noise), 0, 0, 0])
        return cls(np.eye(SIZE)[0] * (rho or SLIGHT), intercepts, scale, noise)

    def transition(self) -> Array:
        """Return the matrix that takes x to its next value, but for the intercept and the noise."""
        return KEEP[:, None] * np.eye(SIZE)[SOURCE] + np.outer(GAIN, self.coefficients)

    def largest_root(self) -> float:
        """Return the spectral radius of the transition, which is below 1 if it is stationary."""
        return float(np.abs(np.linalg.eigvals(self.transition())).max())

    def parameter_count(self) -> int:
        """Return the number of parameters that BIC charges for."""
        slopes = np.count_nonzero(self.coefficients) + np.count_nonzero(self.scale[1:])
        shapes = (self.df < NORMAL) + bool(self.skew) + bool(self.outlier_rate)
        return int(slopes + len(self.intercepts) + 1 + shapes)

    def choices(self) -> Choices:
        """Return the form of the gold standard, under the keys of `fit.model`."""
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
    """The chain's transition probabilities, and the mixture that is the poison's law."""

    entering: Array  # P(poisoned next) in each context
    weights: Array  # (CONTEXTS, parts): of the normals, then of the observations' `points`
    means: Array = field(default_factory=lambda: np.empty(0))
    sds: Array = field(default_factory=lambda: np.empty(0))
    relative: Flags = field(default_factory=lambda: np.empty(0, dtype=bool))
    alternating: bool = False
    low_share: float = 0.5  # of the poisoned values

    @classmethod
    def strays(cls, rate: float, points: int) -> "PoisonModel":
        """Return the model without a chain, whose only poison is lone values that lie anywhere."""
        weights = np.eye(points)[0] + ROUNDOFF
        return cls(np.full(CONTEXTS, rate), np.tile(weights, (CONTEXTS, 1)))

    @property
    def alpha(self) -> float:
        """Return the probability that a burst starts."""
        return float(self.entering[0])

    @property
    def beta(self) -> float:
        """Return the probability that a burst ends, averaged over low poison and high."""
        return float(1 - self.entering[1:] @ [self.low_share, 1 - self.low_share])

    def parameter_count(self) -> int:
        """Return the number of parameters that BIC charges for."""
        normals = len(self.means)
        by_context = 1 + (CONTEXTS - 1) * max(normals - 1, 0)
        return 1 + 3 * normals + self.alternating * by_context


@dataclass(frozen=True, eq=False)
class SwitchingModel:
    """A gold standard, and the poison that a hidden chain switches to."""

    gold: GoldModel
    poison: PoisonModel

    def bic_penalty(self, size: int) -> float:
        """Return the BIC penalty for a series of that `size`, in log-likelihood."""
        return (self.gold.parameter_count() + self.poison.parameter_count()) * math.log(size) / 2
