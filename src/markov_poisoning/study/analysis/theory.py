"""The covariance Σ of the integral estimator's central limit theorem, for a scenario.

Σ is the long-run covariance of the influence values at the true θ. It has no closed form, so
it is averaged over long simulated series. No estimate is computed.
"""

import json
from dataclasses import replace

import numpy as np

from markov_poisoning.estimation.contrast.influence import Influence
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.storage import FORMAT_VERSION, write_text
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.design import Scenario

_SERIES, _LENGTH = 16, 250_000


def asymptotic_covariance(scenario: Scenario) -> dict[str, list[list[float]]]:
    """Σ from the series alone and with the training noise, and the standard errors of both."""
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
    record = {"format_version": FORMAT_VERSION, **asymptotic_covariance(scenario)}
    write_text(output, json.dumps(record) + "\n")
