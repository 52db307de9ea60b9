"""The spread of the estimates on the √n scale of the central limit theorem."""

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Scenario

ENTRIES = ([0, 0, 1], [0, 1, 1])  # var α, cov, var β


def scaled_thetas(
    results: Results, scenario: Scenario, n: int, estimator: str
) -> tuple[Array, Integers]:
    """√n·θ̂ of the fits that succeeded, as (fits, 2), and the training sample of each."""
    thetas = results.thetas(scenario, n, estimator)
    kept = np.flatnonzero(~np.isnan(thetas[:, 0]))
    return np.sqrt(n) * thetas[kept], kept // scenario.training.replicates_per_sample


def centred(values: Array, groups: Integers) -> Array:
    """Each row less the mean of its group."""
    group, sizes = np.unique(groups, return_inverse=True, return_counts=True)[1:]
    means = np.transpose([np.bincount(group, column) / sizes for column in values.T])
    return values - means[group]


def covariance(values: Array, samples: Integers, *, within: bool) -> tuple[Array, Array]:
    """The `ENTRIES` of the covariance, and their Monte Carlo standard errors.

    `within` training samples, it estimates the limit for the series alone. About the overall
    mean, it has the training noise too. The errors take the training samples as the independent
    units or, if there is only one, the replicates given that sample.
    """
    centres = samples if within else np.zeros_like(samples)
    group, sizes = np.unique(centres, return_inverse=True, return_counts=True)[1:]
    deviations = centred(values, centres)
    products = deviations[:, ENTRIES[0]] * deviations[:, ENTRIES[1]]
    freedom = 1 - 1 / sizes[group]  # each replicate's share of the degrees of freedom
    if not freedom.any():
        return np.full(3, np.nan), np.full(3, np.nan)
    estimate = products.sum(axis=0) / freedom.sum()

    units = np.unique(samples, return_inverse=True)[1] if np.ptp(samples) else range(len(values))
    residuals = products - np.outer(freedom, estimate)
    by_unit = np.array([np.bincount(units, column) for column in residuals.T])
    count = by_unit.shape[1]
    if count < 3:  # two units lie equally far from their mean, and so show no error
        return estimate, np.full(3, np.nan)
    return estimate, np.sqrt(count / (count - 1) * (by_unit**2).sum(axis=1)) / freedom.sum()
