"""The four ways in which a value can arise, and the density of each given a prediction.

They are an ordinary step, a level shift, an additive outlier, and poison.
"""

import math
from typing import Any, NamedTuple

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import part_of_kernel
from markov_poisoning.estimation.likelihood.general.innovations import normal_deviate, unskew
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT

STEP, SHIFT, OUTLIER, POISON = MOVES = 0, 1, 2, 3
GOES_ON = 0.5  # the chance that a level shift is followed by another its way, as a storm rises
_SHIFT_SCALE = 10.0  # in innovations. Half of the shifts have it, and half the series' own unit
_LARGEST_OUTLIER = 0.5  # in scores. What rivals the series' whole spread is no noise
_FARTHEST_OUTLIER = 18.0  # in innovations. Nor is what stands that far out of a smooth series
_OUTLIER_SCALE = 3.0  # in innovations. Its error is a t with two degrees of freedom


class Gold(NamedTuple):
    """A `GoldModel`, as compiled code takes it."""

    coefficients: Array
    used: Integers  # the entries of x that bear on the prediction, now or later
    intercepts: Array
    scale: Array
    typical_variance: float
    df: float
    skew: float
    shift_rate: float
    outlier_rate: float
    normalising_constant: float  # of the t


class Poison(NamedTuple):
    entering: Array  # (contexts,)
    rate: float
    autocorrelation: float  # of the chain: 1 − α − β
    absolute: Array  # (n, contexts): the density of all parts but the relative normals
    means: Array  # of the relative normals
    sds: Array
    weights: Array  # (contexts, relative normals)


@part_of_kernel
def step_density(gold: Gold, residual: float, variance: float, spread: float, side: int) -> float:
    """Where the value is censored on some `side`, this and the others give a probability."""
    sd = math.sqrt(spread)
    if side:
        return math.erfc(normal_deviate(side * residual / sd, gold.df) / math.sqrt(2)) / 2
    t, factor = residual / sd, 1.0
    if gold.skew:  # the sum of several innovations is less skewed than one
        t, _, factor = unskew(t, gold.skew * variance / spread, gold.df)
    exponent = -(gold.df + 1) / 2 * math.log1p(t**2 / gold.df)
    return gold.normalising_constant * factor / sd * math.exp(max(exponent, LEAST_EXPONENT))


@part_of_kernel
def shift_density(residual: float, spread: float, side: int) -> float:
    small, density = _SHIFT_SCALE * math.sqrt(spread), 0.0
    for scale in (small, max(small, 1.0)):
        if side:
            density += math.atan2(scale, side * residual) / math.pi
        else:
            density += scale / (math.pi * (scale**2 + residual**2))
    return density / 2


@part_of_kernel
def outlier_density(residual: float, spread: float, side: int) -> float:
    scale = _OUTLIER_SCALE * math.sqrt(spread)
    root = math.sqrt(2 + (residual / scale) ** 2)
    density = (1 - side * residual / scale / root) / 2 if side else 1 / (scale * root**3)
    largest = min(_LARGEST_OUTLIER, _FARTHEST_OUTLIER * math.sqrt(spread))
    return density * (1 - smooth_gate(residual / largest))


@part_of_kernel
def relative_density(poison: Poison, context: int, residual: float, uncertainty: float) -> float:
    density = 0.0
    for k in range(len(poison.means)):
        variance = poison.sds[k] ** 2 + uncertainty
        exponent = max(-0.5 * (residual - poison.means[k]) ** 2 / variance, LEAST_EXPONENT)
        density += (
            poison.weights[context, k] * math.exp(exponent) / math.sqrt(2 * math.pi * variance)
        )
    return density


@part_of_kernel
def smooth_gate(ratio: Any) -> Any:
    """It rises steeply from 0 to 1, and is a half where the `ratio` is 1."""
    power = ratio**8
    return power / (1 + power)
