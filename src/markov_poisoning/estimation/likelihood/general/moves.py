"""A value arises by one of four moves, and each move has a density given the prediction.

With r the residual, S its variance and t_ν(·; s) Student's density with scale s, they are

    an ordinary step       t_ν(r; √S), perhaps skewed
    a level shift          [t_1(r; 10·√S) + t_1(r; max(10·√S, 1))] / 2
    an additive outlier    t_2(r; 3·√S), which fades out beyond min(18·√S, 0.5)
    poison                 the mixture of `model.PoisonModel`

The skewed t is that of Fernández and Steel (1998), with a different scale on each side. Their γ has
`skew` = γ − 1/γ. It is shifted and scaled so that skew leaves the mean and the variance nearly as
they were.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import part_of_kernel
from markov_poisoning.estimation.likelihood.general.model import FARTHEST, NORMAL, GoldModel
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT, SLIGHT

STEP, SHIFT, OUTLIER, POISON = MOVES = 0, 1, 2, 3

# The laws of level shifts and of additive outliers. These were set by trial.
GOES_ON = 0.5  # the chance that a level shift is followed by another its way, as a storm rises
_SHIFT_SCALE = 10.0  # in innovations. Half of the shifts have it, and half the series' own unit
_OUTLIER_SCALE = 3.0  # in innovations. Its error is a t with two degrees of freedom
_LARGEST_OUTLIER = 0.5  # in scores. What rivals the series' whole spread is no noise
_FARTHEST_OUTLIER = 18.0  # in innovations. Nor is what stands that far out of a smooth series
_GATE_POWER = 8  # a gate then rises from 0.1 to 0.9 between the ratios 0.76 and 1.32

# The innovations' shapes that are tried, and how. These were set by trial too.
_DFS = (3, 4, 5, 6.5, 9, 13, 20, NORMAL)  # below three, the tails would take in poison
LIGHT = 9  # degrees of freedom. Heavier tails may have been learnt from faults that were missed
_SKEWS = np.unique(np.outer([-1, 1], [0, 0.3, 0.6, 1, 1.5, 2.2, 3]))
_SKEW_REACH = 2  # places on that grid by which one step may move the skew
_BINS = 10  # to an sd, and wider in the tails
_SCALE_STEPS = 4  # of EM, for the scale of each shape
_LEAST_RATIO, _MOST_RATIO = 1e-3, 1e3  # by which one such step may change the variance

_MEAN_SIZE = 0.8  # E|t| is about 0.8·ν / (ν − 0.8)


@part_of_kernel
def unskew(z: Any, skew: Any, df: Any) -> tuple[Any, Any, Any]:
    """Return a standardised innovation z's symmetric t, dt/dz, and the factor on t's density."""
    root, stretch = np.sqrt(skew**2 + 4), np.sqrt(1 + (1 - 2 / np.pi) * skew**2)
    from_mode = stretch * z + skew * _MEAN_SIZE * df / (df - _MEAN_SIZE)
    side = (root - np.sign(from_mode) * skew) / 2
    return from_mode * side, stretch * side, 2 * stretch / root


@part_of_kernel
def normal_deviate(t: float, df: float) -> float:
    """Return the normal value with nearly the tail probability of `t` (Wallace, 1959)."""
    size = (8 * df + 1) / (8 * df + 3) * math.sqrt(df * math.log1p(t**2 / df))
    return math.copysign(size, t)


def log_normalising_constant(df: Any) -> Any:
    """Return the log density of Student's t at zero."""
    return gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * math.pi) / 2


def tail_weights(t: Array, df: Any) -> Array:
    """Return the expected precision of each `t`, as a t is a scale mixture of normals."""
    return (df + 1) / (df + t**2)


def best_shape(
    z: Array, weights: Array, gold: GoldModel, penalty: float, may_skew: bool
) -> tuple[float, float, float]:
    """Return BIC's degrees of freedom, its skew near the present one, and the factor on s²."""
    bins = np.floor(_BINS * np.arcsinh(z.clip(-FARTHEST, FARTHEST))).astype(np.intp)
    bins -= bins.min(initial=0)
    counts = np.bincount(bins, weights)
    filled = counts > SLIGHT
    z, counts = np.bincount(bins, weights * z)[filled] / counts[filled], counts[filled]
    if not filled.any():
        return gold.df, gold.skew, 1.0

    # The axes are the degrees of freedom, the skew and the bin.
    dfs, skews = _shapes_to_try(gold, may_skew)
    dfs, skews = dfs[:, None, None], skews[:, None]

    scales = np.ones((len(dfs), len(skews), 1))
    for _ in range(_SCALE_STEPS):
        t, slopes, _ = unskew(z / scales, skews, dfs)
        ratio = (tail_weights(t, dfs) * t * slopes * z / scales) @ counts / counts.sum()
        power = 0.5 + 0.5 / (dfs - 1)  # EM's is a half; it is lengthened where the tails slow it
        scales *= ratio.clip(_LEAST_RATIO, _MOST_RATIO)[..., None] ** power
    t, _, factors = unskew(z / scales, skews, dfs)
    densities = log_normalising_constant(dfs) - (dfs + 1) / 2 * np.log1p(t**2 / dfs)
    log_likelihoods = (densities + np.log(factors / scales)) @ counts
    parameters = (dfs[..., 0] < NORMAL).astype(int) + (skews.T != 0)
    criteria = log_likelihoods - penalty * parameters
    i, j = np.unravel_index(criteria.argmax(), criteria.shape)
    return dfs[i].item(), skews[j].item(), scales[i, j].item() ** 2


def _shapes_to_try(gold: GoldModel, may_skew: bool) -> tuple[Array, Array]:
    """Return the degrees of freedom and the skews that the fixed form allows."""
    fixed, now = gold.fixed, np.abs(_SKEWS - gold.skew).argmin()
    dfs = [fixed["degrees_of_freedom"] or NORMAL] if "degrees_of_freedom" in fixed else _DFS
    near = _SKEWS[max(now - _SKEW_REACH, 0) : now + _SKEW_REACH + 1]
    if fixed.get("skew"):
        skews = near[near != 0]
    else:
        skews = np.union1d(near * fixed.get("skew", may_skew), 0)
    return np.array(dfs, dtype=float), skews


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
    """A `PoisonModel` and its density at each value, as compiled code takes them."""

    entering: Array  # (contexts,)
    rate: float
    autocorrelation: float  # of the chain: 1 − α − β
    absolute: Array  # (n, contexts): the density of all parts but the relative normals
    means: Array  # of the relative normals
    sds: Array
    weights: Array  # (contexts, relative normals)


@part_of_kernel
def step_density(gold: Gold, residual: float, variance: float, spread: float, side: int) -> float:
    """Return the density of the `residual` as an ordinary step.

    `variance` is s², and `spread` adds the prediction's own variance to it. For a value that is
    censored on some `side`, this function and the next two return a tail probability.
    """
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
    """Return the density of the `residual` as a level shift: a mixture of two Cauchy laws."""
    small, density = _SHIFT_SCALE * math.sqrt(spread), 0.0
    for scale in (small, max(small, 1.0)):
        if side:
            density += math.atan2(scale, side * residual) / math.pi
        else:
            density += scale / (math.pi * (scale**2 + residual**2))
    return density / 2


@part_of_kernel
def outlier_density(residual: float, spread: float, side: int) -> float:
    """Return the density of the `residual` as an additive outlier."""
    scale = _OUTLIER_SCALE * math.sqrt(spread)
    root = math.sqrt(2 + (residual / scale) ** 2)
    density = (1 - side * residual / scale / root) / 2 if side else 1 / (scale * root**3)
    largest = min(_LARGEST_OUTLIER, _FARTHEST_OUTLIER * math.sqrt(spread))
    return density * (1 - smooth_gate(residual / largest))


@part_of_kernel
def relative_density(poison: Poison, context: int, residual: float, uncertainty: float) -> float:
    """Return the density of the `residual` under the poison's relative normals."""
    density = 0.0
    for k in range(len(poison.means)):
        variance = poison.sds[k] ** 2 + uncertainty
        exponent = max(-0.5 * (residual - poison.means[k]) ** 2 / variance, LEAST_EXPONENT)
        weight = poison.weights[context, k]
        density += weight * math.exp(exponent) / math.sqrt(2 * math.pi * variance)
    return density


@part_of_kernel
def smooth_gate(ratio: Any) -> Any:
    """Return a number that rises steeply from 0 to 1, and is a half where the `ratio` is ±1."""
    power = ratio**_GATE_POWER
    return power / (1 + power)
