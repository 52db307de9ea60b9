"""These are Kalman's steps for one history of the chain, and the merging of several (Kim, 1994).

Of the covariance of x, only the rows in `used` are kept: those that φ reads, and their sources.
That is exact, and makes a low order cheap. The loops are spelt out because numba compiles them far
quicker than matrix products.
"""

import math
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import part_of_kernel
from markov_poisoning.estimation.likelihood.general.model import GAIN, KEEP, SIZE, SOURCE

_FARTHEST_TAIL = 30.0  # in sds: a little further out, the normal tail underflows


FILTERED_STATE = np.dtype(
    [
        ("probability", float),  # of the histories that it stands for
        ("expected", float, SIZE),  # the mean of x
        ("covariance", float, (SIZE, SIZE)),
        ("link", float, SIZE),  # the covariance of x with φ·x, set by `predict`
        ("fast", float),  # v, the running mean of squared innovations
        ("slow", float),  # w
        ("low", float),  # P(the last value was poison, and lay low)
        ("high", float),
        ("surge", float),  # P(the last move was a shift), with the shift's sign
    ]
)


@part_of_kernel
def predict(filtered: Any, phi: Array, used: Integers) -> tuple[float, float]:
    """Return the mean and the variance of φ·x."""
    for i in range(SIZE):
        filtered.link[i] = 0.0
    for j in used:
        for i in range(SIZE):
            filtered.link[i] += filtered.covariance[j, i] * phi[j]
    mean = variance = 0.0
    for j in used:
        mean += phi[j] * filtered.expected[j]
        variance += phi[j] * filtered.link[j]
    return mean, max(variance, 0.0)


@part_of_kernel
def advance(
    after: Any,
    filtered: Any,
    used: Integers,
    mean: float,
    variance: float,
    correction: float,
    learnt: float,
) -> None:
    """Set `after` to the law of the next x, where y was predicted with that `mean` and `variance`.

    Seeing y moves its mean by `correction`, and removes the share `learnt` of its variance. If m
    and P are the moments of the next x before y is seen, and k is its covariance with y, they
    become m + k·correction/variance and P − k·kᵀ·learnt/variance.
    """
    with_y = after.link
    for i in range(SIZE):
        with_y[i] = KEEP[i] * filtered.link[SOURCE[i]] + GAIN[i] * variance
        after.expected[i] = KEEP[i] * filtered.expected[SOURCE[i]] + GAIN[i] * mean
        after.expected[i] += with_y[i] * (correction / variance)
    precision = learnt / variance
    for j in used:
        keep, source, gain, link = KEEP[j], SOURCE[j], GAIN[j], with_y[j]
        by_link, by_gain = gain - precision * link, link - gain * variance
        for i in range(SIZE):
            carried = keep * KEEP[i] * filtered.covariance[source, SOURCE[i]]
            after.covariance[j, i] = carried + by_link * with_y[i] + by_gain * GAIN[i]
    after.fast, after.slow = filtered.fast, filtered.slow
    after.low = after.high = after.surge = 0.0


@part_of_kernel
def merge(pool: Any, filtered: Any, used: Integers) -> None:
    """Make `pool` the normal with the first two moments of the mixture of both."""
    pool.probability += filtered.probability
    share = filtered.probability / pool.probability
    apart = pool.link
    for i in range(SIZE):
        apart[i] = filtered.expected[i] - pool.expected[i]
        pool.expected[i] += share * apart[i]
    for j in used:
        for i in range(SIZE):
            within = filtered.covariance[j, i] - pool.covariance[j, i]
            pool.covariance[j, i] += share * (within + (1 - share) * apart[j] * apart[i])
    pool.fast += share * (filtered.fast - pool.fast)
    pool.slow += share * (filtered.slow - pool.slow)
    pool.low += share * (filtered.low - pool.low)
    pool.high += share * (filtered.high - pool.high)
    pool.surge += share * (filtered.surge - pool.surge)


@part_of_kernel
def truncated_normal(z: float) -> tuple[float, float]:
    """Return the mean of a standard normal that exceeds z, and the share of its variance lost."""
    z = min(z, _FARTHEST_TAIL)
    inverse_mills = math.sqrt(2 / math.pi) * math.exp(-(z**2) / 2) / math.erfc(z / math.sqrt(2))
    return inverse_mills, inverse_mills * (inverse_mills - z)
