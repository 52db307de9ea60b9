"""The four ways in which a value can arise, and the density of each given a prediction.

They are an ordinary step, a level shift, an additive outlier, and poison.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import part_of_kernel
from markov_poisoning.estimation.likelihood.general.model import FARTHEST, NORMAL, GoldModel
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT, SLIGHT

# The law of the gold standard's innovations: Student's t, with a different scale on each side.
#
# That is the law of Fernández and Steel (1998), whose γ has `skew` = γ − 1/γ. It is shifted and
# scaled so that skew leaves the mean and the variance nearly as they were.

# The shapes that are tried. Below three degrees of freedom, the tails would take in poison.
_DFS = (3, 4, 5, 6.5, 9, 13, 20, NORMAL)
_BINS = 10  # to an sd, and wider in the tails
LIGHT = 9  # degrees of freedom. Heavier tails may have been learnt from faults that were missed
_SKEWS = np.unique(np.outer([-1, 1], [0, 0.3, 0.6, 1, 1.5, 2.2, 3]))


@part_of_kernel
def unskew(z: Any, skew: Any, df: Any) -> tuple[Any, Any, Any]:
    """For a standardised innovation z: its symmetric t, dt/dz, and the factor on t's density."""
    root, stretch = np.sqrt(skew**2 + 4), np.sqrt(1 + (1 - 2 / np.pi) * skew**2)
    from_mode = stretch * z + skew * 0.8 * df / (df - 0.8)  # E|t|, within 1%
    side = (root - np.sign(from_mode) * skew) / 2
    return from_mode * side, stretch * side, 2 * stretch / root


@part_of_kernel
def normal_deviate(t: float, df: float) -> float:
    """The normal value with nearly the tail probability of `t` (Wallace, 1959)."""
    return math.copysign((8 * df + 1) / (8 * df + 3) * math.sqrt(df * math.log1p(t**2 / df)), t)


def log_normalising_constant(df: Any) -> Any:
    return gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * math.pi) / 2


def tail_weights(t: Array, df: Any) -> Array:
    """The expected precision of each, as a t is a mixture of normals."""
    return (df + 1) / (df + t**2)


def best_shape(
    z: Array, weights: Array, gold: GoldModel, penalty: float, may_skew: bool
) -> tuple[float, float, float]:
    """By BIC: the degrees of freedom, a skew near the present one, and the factor on s²."""
    bins = np.floor(_BINS * np.arcsinh(z.clip(-FARTHEST, FARTHEST))).astype(np.intp)
    bins -= bins.min(initial=0)
    counts = np.bincount(bins, weights)
    filled = counts > SLIGHT
    z, counts = np.bincount(bins, weights * z)[filled] / counts[filled], counts[filled]
    if not filled.any():
        return gold.df, gold.skew, 1.0
    fixed, now = gold.fixed, np.abs(_SKEWS - gold.skew).argmin()
    tried = [fixed["degrees_of_freedom"] or NORMAL] if "degrees_of_freedom" in fixed else _DFS
    dfs = np.array(tried, dtype=float)[:, None, None]
    near = _SKEWS[max(now - 2, 0) : now + 3]
    skews = (
        near[near != 0] if fixed.get("skew") else np.union1d(near * fixed.get("skew", may_skew), 0)
    )
    skews = skews[:, None]

    scales = np.ones((len(dfs), len(skews), 1))
    for _ in range(4):  # EM for each shape's scale, with steps lengthened where the tails slow it
        t, slopes, _ = unskew(z / scales, skews, dfs)
        ratio = (tail_weights(t, dfs) * t * slopes * z / scales) @ counts / counts.sum()
        scales *= ratio.clip(1e-3, 1e3)[..., None] ** (0.5 + 0.5 / (dfs - 1))
    t, _, factors = unskew(z / scales, skews, dfs)
    densities = log_normalising_constant(dfs) - (dfs + 1) / 2 * np.log1p(t**2 / dfs)
    log_likelihoods = (densities + np.log(factors / scales)) @ counts
    parameters = (dfs[..., 0] < NORMAL).astype(int) + (skews.T != 0)
    i, j = np.unravel_index((log_likelihoods - penalty * parameters).argmax(), parameters.shape)
    return dfs[i].item(), skews[j].item(), scales[i, j].item() ** 2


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
