"""The law of the gold standard's innovations: Student's t, with a different scale on each side.

That is the law of Fernández and Steel (1998), whose γ has `skew` = γ − 1/γ. It is shifted and
scaled so that skew leaves the mean and the variance nearly as they were.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.compiled import part_of_kernel
from markov_poisoning.estimation.likelihood.general.marginal import FARTHEST
from markov_poisoning.estimation.likelihood.general.model import NORMAL, GoldModel
from markov_poisoning.estimation.likelihood.numerics import SLIGHT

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
