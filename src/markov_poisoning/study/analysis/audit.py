"""This module asks whether each figure that a paper printed could have come from our study.

The comparison tests the figure against our own estimate of it. The audit repeats the paper's study
many times under a given reading of the paper, and a figure agrees if it lies in the central 95% of
what those studies would have printed.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.uncertainty import NORMAL_QUANTILE
from markov_poisoning.study.analysis.summary import write_csv
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import PrintedFigure, Scenario

FEWEST_REPLICATES = 30  # with fewer, the Monte Carlo errors are too rough to judge by
_ROUNDING = 0.0005  # of a figure printed to three decimals
_PRINTED_DECIMALS = 3
_RESAMPLED_STUDIES = 2000  # which leaves 50 beyond each end of the central 95%


def disagreements(results: Results, scenario: Scenario, figure: PrintedFigure) -> dict[str, bool]:
    """Return whether the printed "bias" and "sd" differ from ours, by a two-sided test at 5%.

    The result is empty if the study cannot tell.

    The printed figure has a Monte Carlo error too. Were both from one design, it would be ours,
    scaled to the printed study's replicates.
    """
    if figure.estimator not in scenario.estimators or figure.n not in scenario.sizes:
        return {}
    row = results.row(scenario, figure.n, figure.estimator, figure.parameter)
    if row.bias_replicates < FEWEST_REPLICATES:
        return {}
    of_both = math.sqrt(1 + row.bias_replicates / results.study.published.replicates)
    differs = {}
    for name in ("bias", "sd"):
        difference = abs(getattr(figure, name) - getattr(row, name))
        allowed = NORMAL_QUANTILE * of_both * getattr(row, f"{name}_mcse") + _ROUNDING
        differs[name] = bool(difference > allowed)
    return differs


def repeated_studies(scenario: Scenario, n: int, study_size: int) -> Any:
    """Return the positions of the replicates in each study, as (studies, study_size).

    Independent replicates are resampled from their pool. Those that share a training sample
    are one study.
    """
    if scenario.training.replicates_per_sample == 1:
        rng = Cell.of(scenario, n).stream("audit", 0)
        return rng.integers(scenario.replicates, size=(_RESAMPLED_STUDIES, study_size))
    return np.arange(scenario.replicates).reshape(-1, study_size)


def central_range(statistics: Array) -> Array:
    """Return the range that holds one more such statistic with probability 95%.

    The usual quantile rule would hold it only 92% of the time with 60 studies.
    """
    ends = np.nanquantile(statistics, [0.025, 0.975], method="weibull")
    return ends.round(_PRINTED_DECIMALS) + 0  # as printed; adding zero turns −0.0 into 0.0


def agreement_rows(results: Results) -> Iterator[dict[str, Any]]:
    """Yield a row of agreement.csv for each reading and each printed figure."""
    audit, published = results.study.audit, results.study.published
    assert audit is not None
    scenarios = {each.name: each for each in results.study.scenarios}

    @cache
    def thetas(name: str, n: int, estimator: str) -> Array:
        return results.thetas(scenarios[name], n, estimator)

    @cache
    def ranges(name: str, n: int, estimator: str, parameter: str) -> dict[str, Array]:
        scenario = scenarios[name]
        alpha, beta = thetas(name, n, estimator).T
        errors = (beta if parameter == "beta" else alpha) - getattr(scenario.model, parameter)
        studies = errors[repeated_studies(scenario, n, audit.study_size)]
        bias, sd = np.nanmean(studies, axis=1), np.nanstd(studies, axis=1, ddof=1)
        return {"bias": central_range(bias), "sd": central_range(sd)}

    for reading, figure, statistic in product(audit.readings, published.figures, ("bias", "sd")):
        scenario = next((s for s in reading.scenarios if s.printed_as == figure.scenario), None)
        if scenario is None or figure.n not in scenario.sizes:
            continue
        estimator = reading.estimators.get(figure.estimator, figure.estimator)
        printed, sizes = getattr(figure, statistic), scenario.sizes
        # The control: the same figure against the ranges of the next and previous sizes, in a ring.
        ring = [sizes[(sizes.index(figure.n) + step) % len(sizes)] for step in (0, 1, -1)]
        ends = [ranges(scenario.name, n, estimator, figure.parameter)[statistic] for n in ring]
        inside, at_next, at_previous = (lower <= printed <= upper for lower, upper in ends)
        yield {
            "reading": reading.name,
            "scenario": figure.scenario,
            "n": figure.n,
            "estimator": figure.estimator,
            "parameter": figure.parameter,
            "statistic": statistic,
            "published": printed,
            "lower": ends[0][0],
            "upper": ends[0][1],
            "inside": inside,
            "width": ends[0][1] - ends[0][0],
            "inside_at_next_n": at_next if len(sizes) > 1 else None,
            "inside_at_previous_n": at_previous if len(sizes) > 1 else None,
            "replicates": len(present(thetas(scenario.name, figure.n, estimator)[:, 0])),
        }


def write_agreement(results: Results, output: str) -> None:
    """Write the audit's agreement.csv."""
    write_csv(pd.DataFrame(agreement_rows(results)), output)
