"""This module computes the limit covariance Σ, and that of the estimates on the same scale.

Σ is the long-run covariance of the influence values at the true θ. It has no closed form, so
it is averaged over long simulated series. No estimate is computed.
"""

import json
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.contrast.intervals import Influence
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.storage import FORMAT_VERSION, write_text
from markov_poisoning.study.analysis.summary import independent_units
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Scenario

_SERIES, _LENGTH = 16, 250_000  # several series, so that their spread gives Σ a standard error
ENTRIES = ([0, 0, 1], [0, 1, 1])  # the rows and columns of var α, cov and var β


def asymptotic_covariance(scenario: Scenario) -> dict[str, list[list[float]]]:
    """Return Σ from the series alone and with the training noise, with their standard errors."""
    cell = Cell.of(scenario, _LENGTH)
    cell = replace(
        cell, scenario=f"{scenario.name}/theory", plan=replace(cell.plan, size_ratio=1), sweep=""
    )
    parts = []
    for number in range(1, _SERIES + 1):
        series, training = cell.trajectory(number).values, cell.training(number)
        problem = Problem(series, training, scenario.analysis.options)
        noises = Influence(problem, cell.model.alpha, cell.model.beta).theta_noise()
        from_series, from_training = (_LENGTH * noise.T @ noise for noise in noises)
        total = from_series + from_training / (scenario.training.size_ratio or 1)
        parts.append([from_series, total])
    mean, mcse = np.mean(parts, axis=0), np.std(parts, axis=0, ddof=1) / np.sqrt(_SERIES)
    (series, total), (series_mcse, total_mcse) = mean.tolist(), mcse.tolist()
    return {"series": series, "series_mcse": series_mcse, "total": total, "total_mcse": total_mcse}


def write_theory(scenario: Scenario, output: str) -> None:
    """Write the scenario's limit covariances as JSON."""
    record = {"format_version": FORMAT_VERSION, **asymptotic_covariance(scenario)}
    write_text(output, json.dumps(record) + "\n")


def scaled_thetas(
    results: Results, scenario: Scenario, n: int, estimator: str
) -> tuple[Array, Integers]:
    """Return √n·θ̂ of the fits that succeeded, as (fits, 2), and the training sample of each."""
    thetas = results.thetas(scenario, n, estimator)
    kept = np.flatnonzero(~np.isnan(thetas[:, 0]))
    return np.sqrt(n) * thetas[kept], kept // scenario.training.replicates_per_sample


def centred(values: Array, groups: Integers) -> Array:
    """Return each row minus the mean of its group."""
    group, sizes = np.unique(groups, return_inverse=True, return_counts=True)[1:]
    means = np.transpose([np.bincount(group, column) / sizes for column in values.T])
    return values - means[group]


def covariance_with_errors(
    values: Array, samples: Integers, *, within: bool
) -> tuple[Array, Array]:
    """Return the `ENTRIES` of the covariance, and their Monte Carlo standard errors.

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

    units = independent_units(samples)
    residuals = products - np.outer(freedom, estimate)
    by_unit = np.array([np.bincount(units, column) for column in residuals.T])
    count = by_unit.shape[1]
    if count < 3:  # two units lie equally far from their mean, and so show no error
        return estimate, np.full(3, np.nan)
    variance_of_total = count / (count - 1) * (by_unit**2).sum(axis=1)
    return estimate, np.sqrt(variance_of_total) / freedom.sum()
