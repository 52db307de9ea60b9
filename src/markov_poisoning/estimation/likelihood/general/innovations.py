"""The law of the gold standard's innovations: Student's t, with a different scale on each side.

That is the law of Fernández and Steel (1998), whose γ has `skew` = γ − 1/γ. It is shifted and
scaled so that skew leaves the mean and the variance nearly as they were.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.special import gammaln

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.general.model import NORMAL, GoldModel

_FREEDOMS = np.array([3, 4, 5, 6.5, 9, 13, 20, NORMAL])[:, None, None]
_HEIGHTS = gammaln((_FREEDOMS + 1) / 2) - gammaln(_FREEDOMS / 2) - np.log(_FREEDOMS) / 2
_SKEWS = np.array([-3, -2.2, -1.5, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.5, 2.2, 3])


@register_jitable
def unskew(z: Any, skew: Any, freedom: Any) -> tuple[Any, Any, Any]:
    """For a standardised innovation z: its symmetric t, dt/dz, and the factor on t's density."""
    root, stretch = np.sqrt(skew**2 + 4), np.sqrt(1 + (1 - 2 / np.pi) * skew**2)
    from_mode = stretch * z + skew * 0.8 * freedom / (freedom - 0.8)  # E|t|, within 1%
    side = (root - np.sign(from_mode) * skew) / 2
    return from_mode * side, stretch * side, 2 * stretch / root


def tail_weights(t: Array, freedom: Any) -> Array:
    """The expected precision of each, as a t is a mixture of normals."""
    return (freedom + 1) / (freedom + t**2)


def best_shape(
    z: Array, chances: Array, gold: GoldModel, price: float, may_skew: bool
) -> tuple[float, float, float]:
    """By BIC: the degrees of freedom, a skew near the present one, and the factor on s²."""
    bins = np.floor(10 * np.arcsinh(z.clip(-1e5, 1e5))).astype(np.intp) + 125
    counts = np.bincount(bins, chances)
    filled = counts > 1e-9
    z, counts = np.bincount(bins, chances * z)[filled] / counts[filled], counts[filled]
    if not filled.any():
        return gold.freedom, gold.skew, 1.0
    now = np.abs(_SKEWS - gold.skew).argmin()
    skews = np.union1d(_SKEWS[max(now - 2, 0) : now + 3] * may_skew, 0)[:, None]

    scales = np.ones((len(_FREEDOMS), len(skews), 1))
    for _ in range(4):
        t, slopes, _ = unskew(z / scales, skews, _FREEDOMS)
        pull = (tail_weights(t, _FREEDOMS) * t * slopes * z / scales) @ counts / counts.sum()
        scales *= pull.clip(1e-3, 1e3)[..., None] ** (0.5 + 0.5 / (_FREEDOMS - 1))
    t, _, factors = unskew(z / scales, skews, _FREEDOMS)
    densities = (
        _HEIGHTS + np.log(factors / scales) - (_FREEDOMS + 1) / 2 * np.log1p(t**2 / _FREEDOMS)
    )
    extras = (_FREEDOMS[..., 0] < NORMAL).astype(int) + (skews.T != 0)
    i, j = np.unravel_index((densities @ counts - price * extras).argmax(), extras.shape)
    return _FREEDOMS[i].item(), skews[j].item(), scales[i, j].item() ** 2
