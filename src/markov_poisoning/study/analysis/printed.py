"""Which printed figures differ from ours by more than Monte Carlo error explains."""

import math

from markov_poisoning.estimation.estimate import NORMAL_QUANTILE
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import PrintedFigure, Scenario

FEWEST_REPLICATES = 30  # with fewer, the Monte Carlo errors are too rough to judge by
_ROUNDING = 0.0005  # of a figure printed to three decimals


def disagreements(results: Results, scenario: Scenario, figure: PrintedFigure) -> dict[str, bool]:
    """For "bias" and "sd", by a two-sided test at 5%. Empty if the study cannot tell.

    The printed figure has a Monte Carlo error too. Were both from one design, it would be ours,
    scaled to the printed study's replicates.
    """
    if figure.estimator not in scenario.estimators or figure.n not in scenario.sizes:
        return {}
    row = results.row(scenario, figure.n, figure.estimator, figure.parameter)
    if row.bias_replicates < FEWEST_REPLICATES:
        return {}
    of_both = math.sqrt(1 + row.bias_replicates / results.study.published.replicates)
    return {
        name: bool(
            abs(getattr(figure, name) - getattr(row, name))
            > NORMAL_QUANTILE * of_both * getattr(row, f"{name}_mcse") + _ROUNDING
        )
        for name in ("bias", "sd")
    }
