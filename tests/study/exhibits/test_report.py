"""The report and the figures, from made-up estimates."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import scenario, summarised

from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.study.exhibits.ademp import design_of
from markov_poisoning.study.exhibits.figures.estimates import error_vs_n
from markov_poisoning.study.exhibits.report import write_report


def report_of(results):
    (results.folder / "provenance.json").write_text('{"format_version": 1, "versions": {}}')
    results.study = replace(results.study, figures=())
    write_report(results, results.folder / "report.html")
    body = (results.folder / "report.html").read_text().partition("<body>")[2]
    return " ".join(re.sub("<.*?>", " ", body).split())


def steady(n, count):
    return {"alpha": 0.2, "beta": 0.4}


def test_the_report_says_what_the_data_and_every_estimator_are(tmp_path):
    (tmp_path / "told.py").write_text('def f(z, y):\n    """A <wild>\n    guess.\n\n    More."""')
    mine = {"name": "mine", "function": "told:f", "depends_on": "told.py"}
    seasonal = {"phi": 0.7, "season": {"period": 24, "amplitude": 3}}
    scenarios = {"A": scenario(), "B": scenario(gold=seasonal, action="add", estimators=[mine])}
    settings = {"scenarios": scenarios, "estimators": list(METHODS), "training": {"kind": "series"}}
    text = report_of(summarised(tmp_path, steady, **settings))
    headings = ["Aims This", "Data-generating", "Estimands The", "Methods The", "Performance meas"]
    assert sorted(headings, key=text.index) == headings
    assert "[season.period 24, season.amplitude 3]" in text and " add " in text
    assert "gold.season.period Its length, in steps." in text and "One clean series" in text
    assert "mine The study&#39;s own function told:f, which reads" in text
    assert "A &lt;wild&gt; guess. B" in text and "likelihood Maximum likelihood" in text


def test_a_key_that_only_some_scenarios_give_has_a_column_and_a_meaning(tmp_path):
    scenarios = {"A": scenario(), "B": scenario(recording={"resolution": 0.5})}
    results = summarised(tmp_path, steady, scenarios=scenarios)
    design = design_of(results)
    column = design["scenarios"].header.index("recording")
    assert [row[column] for row in design["scenarios"].rows] == ["", "resolution 0.5"]
    text = report_of(results)
    assert "recording.resolution Values are rounded" in text and "recorded alike" in text


def test_printed_figures_are_marked_and_counted_beyond_both_studies_errors(tmp_path):
    def columns(n, count):
        noise = np.resize([-0.1, 0.1], count)
        return {"alpha": 0.2 + noise, "beta": 0.4 + noise}

    # A bias has an error of 0.1/√400 here and 0.1/√100 in print, so the limit is 0.0224.
    (tmp_path / "printed.csv").write_text(
        "scenario,n,estimator,parameter,bias,sd\n"
        "A,200,integral,alpha,0.021,0.2\nA,200,integral,beta,-0.024,0.05\n"
    )
    settings = {"published": {"figures": "printed.csv"}, "tables": {"t": {"kind": "comparison"}}}
    settings["scenarios"] = {"A": scenario(), "B": scenario(alpha=0.5, printed_as="A")}
    text = report_of(summarised(tmp_path, columns, replicates=400, **settings))
    assert "(0.021, 0.200†)" in text and "(−0.024†, 0.050†)" in text and "(0.021†, 0.200†)" in text
    assert "Most of the printed figures do not reproduce. Of 4 printed biases and sds, 3" in text

    text = report_of(summarised(tmp_path, columns, replicates=10, **settings))
    assert "reproduce" not in text and "†," not in text and "nothing is marked" in text


def test_the_report_counts_warnings_and_gives_a_note_once(tmp_path):
    def columns(n, count):
        return steady(n, count) | {"warnings": ["W: <a>", None, "W: <a>\nW: b", None]}

    tables = {name: {"kind": "bias_sd"} for name in "tu"}
    results = summarised(tmp_path, columns, tables=tables)
    text = report_of(results)
    assert "2 gave a warning" in text and "W: &lt;a&gt; 2 of 4" in text and "W: b 1 of 4" in text
    assert json.loads(results.summary["warnings"][0]) == {"W: <a>": 2, "W: b": 1}
    assert text.count("The line under each row") == 1


def test_error_against_n_has_the_bars_of_the_delta_method(tmp_path, rng):
    errors = rng.normal(0, 0.05, 2000)

    def columns(n, count):
        return {"alpha": 0.2 + 0.6 * errors, "beta": 0.4 + 0.8 * errors}  # at a distance |errors|

    results = summarised(tmp_path, columns, sizes=[100, 200], replicates=2000)
    (container,) = error_vs_n(results.study.figures[-1], results).axes[0].containers
    ends = container.lines[2][0].get_segments()[0][:, 1]
    rmse = np.sqrt(np.mean(errors**2))
    assert ends.mean() == pytest.approx(rmse, rel=1e-4)
    assert np.ptp(ends) / 2 == pytest.approx(np.std(errors**2) / (2 * rmse * 2000**0.5), rel=0.01)


def test_the_report_names_only_the_cells_whose_errors_rest_on_wild_fits(rng, tmp_path):
    def columns(n, count):
        alpha, beta = rng.normal(0.3, 0.01, (2, count))
        if n == 300:
            beta[0] = 0.99
        return {"alpha": alpha, "beta": beta}

    text = report_of(summarised(tmp_path, columns, replicates=100, sizes=[200, 300]))
    listed = text.partition("a few wild fits make")[2].partition("Fits that end on an edge")[0]
    assert "rest on a few wild fits" in text
    assert re.findall(r"(\d+) integral (\w+)", listed) == [("300", "beta")]
    assert "wild fits" not in report_of(summarised(tmp_path, columns, replicates=100))


def test_no_share_is_shown_with_an_error_of_zero(tmp_path):
    def columns(n, count):
        return steady(n, count) | {"detected": 0.0, "f1": 1.0, "clean_flagged": 0.0}

    text = report_of(summarised(tmp_path, columns, replicates=100, detection=True))
    assert "0.0 ± 1.3 1.000 ± 0.001 0.00 ± 0.01" in text
