"""Replicates until a precision, and solving for a design."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import estimates, run_in_process, scenario, write_study
from scipy.interpolate import make_smoothing_spline
from scipy.special import ndtr

from markov_poisoning.study import stages
from markov_poisoning.study.analysis.crossing import Crossing
from markov_poisoning.study.analysis.rounds import ladder
from markov_poisoning.study.analysis.solving import Search
from markov_poisoning.study.analysis.summary import shortfall
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.spec.design import Precision
from markov_poisoning.study.spec.load import load_study

# Its errors have the sd `spread`, as the gold standard's clean values are standard normal.
NOISY = """\
def guess(z, y, spread):
    return 0.2 + spread * (y.values[0] - 10 / 3) * 0.51**0.5, 0.4
"""
ENOUGH = {"vary": "n", "between": [500, 50_000], "statistic": "sd", "parameter": "alpha"}


def noisy(spread):
    return [{"name": "g", "function": "noisy:guess", "arguments": {"spread": spread}}]


def test_each_cell_gets_the_replicates_that_it_needs_and_reuses_them(here):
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
    plan = Plan(results.study)
    stages.tables(plan)
    stages.draw(plan, *(each.name for each in plan.study.figures))
    stages.report(plan, "report.html")
    capped = (
        (here / "report.html")
        .read_text()
        .partition('id="table-capped"')[2]
        .partition("</table>")[0]
    )
    assert "<td>C</td>" in capped and "<td>B</td>" not in capped


def test_the_ladder_and_a_share_of_one():
    assert ladder(100, 700) == [100, 150, 200, 300, 400, 600, 700] and ladder(5, 5) == [5]
    row = {"replicates": 100, "coverage": 1.0, "coverage_mcse": 0.0, "f1": np.nan}
    assert shortfall(row, Precision({"coverage": 0.005, "f1": 0.1}, 999)) == pytest.approx(4)


def test_the_curve_is_scipys_smoothing_spline(rng):
    x, errors = np.array([0, 0.1, 0.3, 0.35, 0.6, 0.8, 1]), np.full(7, 0.05)
    crossing = Crossing(x, np.sin(2 * x) - 0.5 + rng.normal(0, errors), errors, np.ones(7))
    penalty = 1 / (12 * crossing._roughness)
    spline = make_smoothing_spline(x, crossing.heights, errors**-2, penalty)
    grid = np.linspace(0, 1, 30)
    np.testing.assert_allclose(crossing.curve(grid)[0], spline(grid), atol=1e-8)


def solved(question, measure):
    """The search, with `measure(value, all the replicates' uniforms)` in place of fits."""
    rng, draws = np.random.default_rng(question.scenario.seed), {}
    wanted = {question.value_probed_by(each.name): each.replicates for each in question.first}
    while wanted:
        for value, count in wanted.items():
            draws[value] = np.append(draws.get(value, []), rng.normal(size=count))
        rows = [[value, len(z), 0, *measure(value, z)] for value, z in sorted(draws.items())]
        columns = ["value", "replicates", "failures", "estimate", "mcse"]
        search = Search(question, pd.DataFrame(rows, columns=columns))
        wanted = search.next_probes()
    return search.solution()


def sd_of(curve):
    return lambda n, z: curve(n) * z.std(ddof=1) * np.array([1, (2 * len(z)) ** -0.5])


def power(n, z):
    return np.mean(z < np.sqrt(n) / 30 - 1.96), np.nan


def question_of(folder, **keys):
    path = write_study(folder, detection=True, solve={"q": ENOUGH | keys})
    return load_study([path]).questions[0]


@pytest.mark.parametrize(
    ("keys", "measure", "truth"),
    [
        ({"target": 0.04}, sd_of(lambda n: np.sqrt(14.3 / n)), 14.3 / 0.04**2),
        ({"target": 0.1}, sd_of(lambda n: min(900 / n, 0.3)), 9000),
        ({"target": ndtr(0.84), "statistic": "detected"}, power, (30 * 2.8) ** 2),
    ],
)
def test_the_interval_covers_over_repeated_seeds(tmp_path, keys, measure, truth):
    question = question_of(tmp_path, **keys | {"target": float(keys["target"])})
    seeded = (replace(question, scenario=replace(question.scenario, seed=k)) for k in range(40))
    found = pd.DataFrame([solved(each, measure) for each in seeded])
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).sum() >= 34  # fails 1 in 300
    assert set(found["status"]) == {"solved"} and (found["upper"] / found["lower"] < 1.23).all()
    assert found["fits"].mean() < 2500


@pytest.mark.parametrize(
    ("keys", "curve", "status"),
    [
        (
            {"target": 0.002},
            lambda n: n**-0.5,
            "outside the range: it stays above the target from 500 to 50000",
        ),
        ({"target": 0.5}, lambda n: n**-0.5, "outside the range: it stays below"),
        ({"target": 0.3}, lambda n: 0.1 + np.log(n / 5000) ** 2, "not monotone"),
        ({"target": 0.3}, lambda n: np.nan, "no answer"),
        ({"target": 0.02, "at_most": 300}, lambda n: n**-0.5, "capped"),
    ],
)
def test_a_search_that_falls_short_says_why(tmp_path, keys, curve, status):
    found = solved(question_of(tmp_path, **keys), sd_of(curve))
    assert found["status"].startswith(status) and found["fits"] <= keys.get("at_most", 10_000)
    assert np.isnan(found["value"]) == (status != "capped")


def test_solve_finds_the_n_that_the_limit_theory_gives(here):
    strong = scenario(alpha=0.7, beta=0.8, poison={"mean_ratio": 2.5, "sd_ratio": 0.8})
    solve = {"q": ENOUGH | {"between": [1000, 20_000], "target": 0.05, "within": 0.2}}
    results, _ = run_in_process(
        here, {"A": strong}, training={"kind": "exact"}, knots=32, solve=solve
    )
    (found,) = results.solutions.itertuples()
    assert list(results.solutions)[:4] == ["name", "value", "lower", "upper"]
    assert found.status == "solved" and found.value == pytest.approx(14.3 / 0.05**2, rel=0.25)
    assert found.fits == results.probes["replicates"].sum() and len(estimates(here)) == 4


def test_solve_varies_an_estimators_argument(here):
    (here / "varied.py").write_text(NOISY)
    entry = {"name": "g", "function": "varied:guess", "arguments": {"spread": 1}}
    solve = {"q": ENOUGH | {"vary": "arguments.spread", "between": [0.01, 1], "target": 0.1}}
    results, _ = run_in_process(here, estimators=[entry], solve=solve, sizes=[20])
    assert results.solutions["value"].item() == pytest.approx(0.1, rel=0.15)
