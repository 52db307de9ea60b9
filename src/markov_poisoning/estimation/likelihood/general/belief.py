"""Kalman's filter for one history of the hidden chain, and the merging of several (Kim, 1994).

The loops are spelt out because numba compiles them far quicker than matrix products.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.general.model import GAIN, KEEP, SIZE, SOURCE

BELIEF = np.dtype(
    [
        ("probability", float),  # of the histories that it stands for
        ("expected", float, SIZE),  # the mean of x
        ("covariance", float, (SIZE, SIZE)),
        ("link", float, SIZE),  # the covariance of x with φ·x, set by `predict`
        ("fast", float),  # v, the running mean of squared innovations
        ("slow", float),  # w
        ("low", float),  # P(the last value was poison, and lay low)
        ("high", float),
        ("surge", float),  # P(the last move was a jump), with the jump's sign
    ]
)


@register_jitable
def predict(belief: Any, phi: Array) -> tuple[float, float]:
    """The mean and the variance of φ·x."""
    mean = variance = 0.0
    for i in range(SIZE):
        link = 0.0
        for j in range(SIZE):
            link += belief.covariance[i, j] * phi[j]
        belief.link[i] = link
        mean += phi[i] * belief.expected[i]
        variance += phi[i] * link
    return mean, max(variance, 0.0)


@register_jitable
def advance(
    after: Any, belief: Any, mean: float, variance: float, shift: float, learnt: float
) -> None:
    """The belief about the next x, where y was predicted with that `mean` and `variance`.

    Seeing y moves its mean by `shift`, and removes the share `learnt` of its variance.
    """
    with_y = after.link
    for i in range(SIZE):
        with_y[i] = KEEP[i] * belief.link[SOURCE[i]] + GAIN[i] * variance
        after.expected[i] = KEEP[i] * belief.expected[SOURCE[i]] + GAIN[i] * mean
        after.expected[i] += with_y[i] * (shift / variance)
    precision = learnt / variance
    for i in range(SIZE):
        for j in range(i + 1):
            covariance = KEEP[i] * KEEP[j] * belief.covariance[SOURCE[i], SOURCE[j]]
            covariance += GAIN[i] * with_y[j] + GAIN[j] * (with_y[i] - GAIN[i] * variance)
            covariance -= precision * with_y[i] * with_y[j]
            after.covariance[i, j] = after.covariance[j, i] = covariance
    after.fast, after.slow = belief.fast, belief.slow
    after.low = after.high = after.surge = 0.0


@register_jitable
def merge(pool: Any, belief: Any) -> None:
    """Make `pool` the normal with the first two moments of the mixture of both."""
    pool.probability += belief.probability
    share = belief.probability / pool.probability
    apart = pool.link
    for i in range(SIZE):
        apart[i] = belief.expected[i] - pool.expected[i]
        pool.expected[i] += share * apart[i]
    for i in range(SIZE):
        for j in range(SIZE):
            within = belief.covariance[i, j] - pool.covariance[i, j]
            pool.covariance[i, j] += share * (within + (1 - share) * apart[i] * apart[j])
    pool.fast += share * (belief.fast - pool.fast)
    pool.slow += share * (belief.slow - pool.slow)
    pool.low += share * (belief.low - pool.low)
    pool.high += share * (belief.high - pool.high)
    pool.surge += share * (belief.surge - pool.surge)


@register_jitable
def beyond(z: float) -> tuple[float, float]:
    """Of a standard normal that is known to exceed z: its mean, and the share of variance lost."""
    z = min(z, 30.0)  # beyond it the tail underflows
    mills = math.sqrt(2 / math.pi) * math.exp(-(z**2) / 2) / math.erfc(z / math.sqrt(2))
    return mills, mills * (mills - z)
