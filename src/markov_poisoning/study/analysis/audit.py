"""Could each printed figure have come from a given reading of the paper?

The paper's study is repeated many times under the reading. A figure agrees if it lies in the
central 95% of what those studies would have printed.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array
from markov_poisoning.study.analysis.summary import write_csv
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Scenario

_RESAMPLED_STUDIES = 2000
_PRINTED_DECIMALS = 3


def repeated_studies(scenario: Scenario, n: int, study_size: int) -> Any:
    """The positions of the replicates in each study, as (studies, study_size).

    Independent replicates are resampled from their pool. Those that share a training sample
    are one study.
    """
    if scenario.training.replicates_per_sample == 1:
        rng = Cell.of(scenario, n).stream("audit", 0)
        return rng.integers(scenario.replicates, size=(_RESAMPLED_STUDIES, study_size))
    return np.arange(scenario.replicates).reshape(-1, study_size)


def central_range(statistics: Array) -> Array:
    """The range that holds one more such statistic with probability 95%, rounded as printed.

    The usual quantile rule would hold it only 92% of the time with 60 studies.
    """
    return np.nanquantile(statistics, [0.025, 0.975], method="weibull").round(_PRINTED_DECIMALS) + 0


def agreement_rows(results: Results) -> Iterator[dict[str, Any]]:
    audit, published = results.study.audit, results.study.published
    assert audit is not None
    scenarios = {each.name: each for reading in audit.readings for each in reading.scenarios}

    @cache
    def thetas(name: str, n: int, estimator: str) -> Array:
        return results.thetas(scenarios[name], n, estimator)

    for reading in audit.readings:
        standing_for = {scenario.printed_as: scenario for scenario in reading.scenarios}
        for figure in published.figures:
            scenario = standing_for.get(figure.scenario)
            if scenario is None or figure.n not in scenario.sizes:
                continue
            estimator = reading.estimators.get(figure.estimator, figure.estimator)
            alpha, beta = thetas(scenario.name, figure.n, estimator).T
            estimates = beta if figure.parameter == "beta" else alpha
            errors = estimates - getattr(scenario.model, figure.parameter)
            studies = errors[repeated_studies(scenario, figure.n, audit.study_size)]
            statistics = {
                "bias": np.nanmean(studies, axis=1),
                "sd": np.nanstd(studies, axis=1, ddof=1),
            }
            for statistic, values in statistics.items():
                lower, upper = central_range(values)
                yield {
                    "reading": reading.name,
                    "scenario": figure.scenario,
                    "n": figure.n,
                    "estimator": figure.estimator,
                    "parameter": figure.parameter,
                    "statistic": statistic,
                    "published": getattr(figure, statistic),
                    "lower": lower,
                    "upper": upper,
                    "inside": lower <= getattr(figure, statistic) <= upper,
                }


def write_agreement(results: Results, output: str) -> None:
    write_csv(pd.DataFrame(agreement_rows(results)), output)
