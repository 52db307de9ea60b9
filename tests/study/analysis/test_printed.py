from dataclasses import replace
from types import SimpleNamespace

import pytest
from helpers import summarised

from markov_poisoning.study.analysis.audit import disagreements
from markov_poisoning.study.spec.design import PrintedFigure


def results_of(folder, replicates):
    columns = {"alpha": [0.1, 0.2, 0.3] * 10, "beta": 0.4}
    results = summarised(folder, lambda n, count: columns, replicates=30)
    row = results.row(*results.study.scenarios, 200, "integral", "alpha")._asdict()
    row |= {"bias_replicates": replicates, "bias": 0.5, "bias_mcse": 0.01, "sd_mcse": 0.02, "sd": 1}
    results._rows["A", 200, "integral", "alpha"] = SimpleNamespace(**row)
    return results, *results.study.scenarios


@pytest.mark.parametrize("beyond", [-1e-4, 1e-4])
def test_a_figure_differs_beyond_both_studies_errors_and_its_rounding(tmp_path, beyond):
    # The printed study has a third of the replicates, so a difference has twice our error.
    bias, sd = (1.96 * 2 * error + 0.0005 + beyond for error in (0.01, 0.02))
    figure = PrintedFigure("A", 200, "integral", "alpha", 0.5 + bias, 1 - sd)
    found = disagreements(*results_of(tmp_path, 300), figure)
    assert found == {"bias": beyond > 0, "sd": beyond > 0}


def test_nothing_is_judged_without_thirty_replicates_of_the_same_cell(tmp_path):
    figure, enough = PrintedFigure("A", 200, "integral", "alpha", 0, 1), results_of(tmp_path, 30)
    assert disagreements(*enough, figure) and not disagreements(*results_of(tmp_path, 29), figure)
    assert not disagreements(*enough, replace(figure, n=300))
    assert not disagreements(*enough, replace(figure, estimator="sup"))
