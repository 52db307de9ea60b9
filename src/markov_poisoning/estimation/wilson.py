"""Intervals and a region for the chain, from the `covariance` of (logit α̂, logit β̂)."""

import math
from collections.abc import Callable

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import NORMAL_QUANTILE, PARAMETERS, Intervals
from markov_poisoning.model.chain import poisoned_share


def wilson_intervals(alpha: float, beta: float, covariance: Array) -> Intervals:
    """Wilson's interval for each parameter, as a proportion of the count that has its variance.

    Inside (0, 1) this is close to a Wald interval on the logit scale. Unlike that, it stays
    informative at an edge, as when every burst lasts one step.
    """
    of_rate = np.array([1 - alpha, beta - 1])  # logit r = log α − log β
    estimates = (alpha, beta, poisoned_share(alpha, beta))
    variances = (covariance[0, 0], covariance[1, 1], of_rate @ covariance @ of_rate)
    intervals = {}
    for name, share, variance in zip(PARAMETERS, estimates, variances, strict=True):
        ratio = NORMAL_QUANTILE**2 * float(variance) * share * (1 - share)  # z² over the count
        half = math.sqrt(ratio * share * (1 - share) + ratio**2 / 4)
        lower, upper = ((share + ratio / 2 + side * half) / (1 + ratio) for side in (-1, 1))
        intervals[name] = (max(0.0, lower), min(1.0, upper))
    return intervals


def wilson_distance(
    alpha: float, beta: float, covariance: Array
) -> Callable[[Array, Array], Array]:
    """In the score form, as Wilson's interval is: finite even if the estimate is at an edge."""
    centre, precision = np.array([alpha, beta]), np.linalg.pinv(covariance)

    def distance(alphas: Array, betas: Array) -> Array:
        theta = np.stack([alphas, betas], axis=-1)
        offset = (theta - centre) / np.sqrt(theta * (1 - theta) * centre * (1 - centre))
        return np.vecdot(offset @ precision, offset)

    return distance
