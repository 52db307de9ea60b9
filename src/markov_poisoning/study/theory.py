"""The covariance Σ of the integral estimator's central limit theorem, for a scenario.

Σ is the long-run covariance of the influence values at the true θ. It has no closed form, so
it is averaged over long simulated series. No estimate is computed.
"""

import json
from dataclasses import replace

import numpy as np

from markov_poisoning.estimation.influence import Influence
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.files import write_text
from markov_poisoning.study.cells import Cell
from markov_poisoning.study.design import FORMAT_VERSION, Scenario

_SERIES, _LENGTH = 16, 250_000


def asymptotic_covariance(scenario: Scenario) -> dict[str, list[list[float]]]:
    """Σ from the series alone and with the training noise, and the standard errors of both."""
    cell = Cell.of(scenario, _LENGTH)
    cell = replace(cell, scenario=f"{scenario.name}/theory", plan=replace(cell.plan, size_ratio=1))
    parts = []
    for number in range(1, _SERIES + 1):
        series, training = cell.trajectory(number).values, cell.training(number)
        problem = Problem(series, training, scenario.analysis.options)
        errors = Influence(problem, cell.model.alpha, cell.model.beta).theta_errors()
        from_series, from_training = (_LENGTH * error.T @ error for error in errors)
        parts.append(
            [from_series, from_series + from_training / (scenario.training.size_ratio or 1)]
        )
    mean, mcse = np.mean(parts, axis=0), np.std(parts, axis=0, ddof=1) / np.sqrt(_SERIES)
    return {
        "series": mean[0].tolist(),
        "series_mcse": mcse[0].tolist(),
        "total": mean[1].tolist(),
        "total_mcse": mcse[1].tolist(),
    }


def write_theory(scenario: Scenario, output: str) -> None:
    record = {"format_version": FORMAT_VERSION, **asymptotic_covariance(scenario)}
    write_text(output, json.dumps(record) + "\n")
