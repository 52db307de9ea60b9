"""These floors keep the arithmetic finite, and two small functions rely on them."""

import numpy as np

from markov_poisoning.arrays import Array

TINY = 1e-300  # added to a density or a weight, so that its logarithm and its inverse are finite
SLIGHT = 1e-9  # added to an expected count, so that a ratio of empty counts is still defined
ROUNDOFF = 1e-12  # relative to a sum: a smaller difference is an error of rounding
LEAST_EXPONENT = -200  # of a density. Below it, exp would be slow and could underflow


def normal_density(offsets: Array, variances: Array) -> Array:
    """Return the density of a centred normal law at the `offsets`, kept above underflow."""
    exponents = np.maximum(-0.5 * offsets**2 / variances, LEAST_EXPONENT)
    return np.exp(exponents) / np.sqrt(2 * np.pi * variances)


def weighted_quantile(values: Array, level: float, weights: Array) -> float:
    """Return the weighted quantile at that `level`. If all weights are zero, they count alike."""
    return float(np.quantile(values, level, weights=weights + TINY, method="inverted_cdf"))
