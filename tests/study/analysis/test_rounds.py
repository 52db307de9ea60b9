"""Replicates until a precision, and the rounds of a search."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import estimates, run_in_process, scenario, write_study

from markov_poisoning.storage import FORMAT_VERSION
from markov_poisoning.study import stages
from markov_poisoning.study.analysis import rounds
from markov_poisoning.study.analysis.rounds import ladder
from markov_poisoning.study.run import plan as planning
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.rows import Row
from markov_poisoning.study.spec.load import load_study

# Its errors have the sd `spread`, as the gold standard's clean values are standard normal.
NOISY = """\
def guess(z, y, spread):
    return 0.2 + spread * (y.values[0] - 10 / 3) * 0.51**0.5, 0.4
"""
ENOUGH = {"vary": "n", "between": [500, 50_000], "statistic": "sd", "parameter": "alpha"}


def noisy(spread):
    return [{"name": "g", "function": "noisy:guess", "arguments": {"spread": spread}}]


def test_with_real_fits_each_cell_gets_the_replicates_that_it_needs_and_reuses_them(here):
    (here / "noisy.py").write_text(NOISY)
    scenarios = {
        name: scenario(estimators=noisy(s)) for name, s in zip("ABC", (0.01, 0.1, 1), strict=True)
    }

    def run(wanted):
        replicates = {"until": {"bias_mcse": wanted}, "at_least": 20, "at_most": 150}
        return run_in_process(here, scenarios, replicates=replicates, sizes=[20])

    results, _ = run(0.015)
    rows, before = results.summary.query("parameter == 'alpha'"), estimates(here)
    assert rows["replicates"].iloc[[0, 2]].tolist() == [20, 150]
    assert 30 <= rows["replicates"].iloc[1] <= 80  # (0.1 / 0.015)² is 44
    assert rows["capped"].tolist() == [False, False, True] == (rows["bias_mcse"] > 0.015).tolist()

    results, fitted = run(0.01)
    assert {batch.cell.scenario for batch in fitted} == {"B"}
    assert sum(batch.fits for batch in fitted) == len(estimates(here)) - len(before)
    stages.report(Plan(replace(results.study, figures=())), "report.html")
    capped = (
        (here / "report.html")
        .read_text()
        .partition('id="table-capped"')[2]
        .partition("</table>")[0]
    )
    assert "<td>C</td>" in capped and "<td>B</td>" not in capped


def test_with_real_fits_solve_finds_the_n_that_the_limit_theory_gives(here):
    strong = scenario(alpha=0.7, beta=0.8, poison={"mean_ratio": 2.5, "sd_ratio": 0.8})
    solve = {"q": ENOUGH | {"between": [1000, 20_000], "target": 0.05, "within": 0.2}}
    results, _ = run_in_process(
        here, {"A": strong}, training={"kind": "exact"}, knots=32, solve=solve
    )
    (found,) = results.solutions.itertuples()
    assert list(results.solutions)[:4] == ["name", "value", "lower", "upper"]
    assert found.status == "solved" and found.value == pytest.approx(14.3 / 0.05**2, rel=0.25)
    assert found.fits == results.probes["replicates"].sum() and len(estimates(here)) == 4


def test_with_real_fits_solve_varies_an_estimators_argument(here):
    (here / "varied.py").write_text(NOISY)
    entry = {"name": "g", "function": "varied:guess", "arguments": {"spread": 1}}
    solve = {"q": ENOUGH | {"vary": "arguments.spread", "between": [0.01, 1], "target": 0.1}}
    results, _ = run_in_process(here, estimators=[entry], solve=solve, sizes=[20])
    assert results.solutions["value"].item() == pytest.approx(0.1, rel=0.15)


def test_the_ladder():
    assert ladder(100, 700) == [100, 150, 200, 300, 400, 600, 700] and ladder(5, 5) == [5]
    assert ladder(1, 4) == [1, 2, 3, 4]


@pytest.fixture
def plan_of(here, monkeypatch):
    """A study's plan, in which `columns(n, estimator, ±1 by turns)` stand in for the fits."""
    blank = asdict(Row("", 0, 0, "", 0, alpha=0.2, beta=0.4, converged=True))
    del blank["further"]
    monkeypatch.setattr(planning, "code_digest", lambda *modules, **options: "")  # it is slow
    monkeypatch.setattr(planning, "_code", planning._code.__wrapped__)

    def plan_of(columns, scenarios=None, **settings):
        plan = Plan(load_study([write_study(here, scenarios, **settings)]))

        def read_fits(paths):
            batches = {plan.batch_file(name): batch for name, batch in plan.batches.items()}
            frames = []
            for batch in (batches[path] for path in paths):
                n, numbers = batch.cell.n, np.array(batch.replicates)
                for name in batch.analysis.estimators:
                    keys = {"n": n, "estimator": name, "training_sample": numbers}
                    frames.append(pd.DataFrame(blank | keys | columns(n, name, (-1) ** numbers)))
            return pa.Table.from_pandas(pd.concat(frames), preserve_index=False)

        monkeypatch.setattr(rounds, "read_fits", read_fits)
        return plan

    return plan_of


def second_round(plan):
    """The scenario, the size, and the first and last replicate of each batch that it adds."""
    plan.follow_rounds()
    (name,) = plan.evidence
    rounds.write_round(plan, name)
    batches = map(Batch.decoded, json.loads(Path(plan.round_file(name)).read_text()))
    return [(each.cell.scenario, each.cell.n, each.first, each.last) for each in batches]


def test_the_least_precise_estimator_and_parameter_decide_each_cells_next_round(plan_of):
    spreads = {100: 0.01, 200: 0.055, 300: 9}  # which need 5, 122 and very many replicates

    def columns(n, estimator, signs):
        return {"beta": 0.4 + spreads[n] * signs * (estimator == "sup")}

    precise = scenario(replicates={"until": {"bias_mcse": 0.005}, "at_least": 50, "at_most": 999})
    scenarios = {"fixed": scenario(), "A": precise}
    plan = plan_of(columns, scenarios, sizes=list(spreads), estimators=["integral", "sup"])
    steps = [(51, 75), (76, 100), (101, 150), (151, 200), (201, 300), (301, 400)]
    expected = [("A", 200, *step) for step in steps[:3]] + [("A", 300, *step) for step in steps]
    assert second_round(plan) == expected


def test_an_event_that_was_never_seen_does_not_end_the_rounds(plan_of):
    replicates = {"until": {"detected_mcse": 0.012}, "at_most": 999}
    plan = plan_of(lambda *_: {"detected": 0.0}, replicates=replicates, detection=True)
    assert second_round(plan) == [("A", 200, 101, 150)]


def test_each_question_is_answered_for_its_own_parameter(plan_of):
    def columns(n, estimator, signs):
        return {"alpha": 0.2 + signs * (1 / n) ** 0.5, "beta": 0.4 + signs * (5 / n) ** 0.5}

    asked = ENOUGH | {"between": [50, 5000], "statistic": "rmse", "target": 0.1, "at_most": 300}
    plan = plan_of(columns, solve={"a": asked, "b": asked | {"parameter": "beta"}})
    added = second_round(plan)
    assert ("a@100", 100, 1, 33) in added and ("b@500", 500, 41, 73) in added

    plan.follow_rounds()
    rounds.write_solutions(plan)
    solutions, probes = map(pd.read_csv, plan.solutions)
    assert solutions["value"].tolist() == [100, 500]
    assert set(solutions["format_version"]) == set(probes["format_version"]) == {FORMAT_VERSION}
    assert len(probes.columns) == 7
    middle = probes.set_index(["name", "value"]).loc["b", 500]
    assert middle[["replicates", "failures", "estimate", "mcse"]].tolist() == [73, 0, 0.1, 0]


def test_a_question_about_a_number_that_no_fit_gave_has_no_answer(plan_of):
    asked = ENOUGH | {"parameter": "poison_coefficient", "target": 0.1}
    plan = plan_of(lambda *_: {}, estimators=["h4m"], solve={"q": asked})
    assert second_round(plan) == []
