"""What a fit is scored by: the poison's law, the pair rule, LinInd, and a user's own measures."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import S1, S2, STRONG, draw_problem, estimates, run_in_process, scenario, write_study
from scipy import stats

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.gold_standards import Arma, CustomProcess, GaussianAR1
from markov_poisoning.model.laws import Named, Normal, Resampled
from markov_poisoning.model.poisoning import Model
from markov_poisoning.study.run.bayes import pair_rule_probabilities
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.console import Console, Terminal
from markov_poisoning.study.run.linind import linind, linind_warning
from markov_poisoning.study.run.own_estimator import OwnEstimate
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.scoring import Fitted, Truth, cdf_error, density_error
from markov_poisoning.study.spec.load import load_study

MEASURES = """
def late(fit, truth, after=100):
    share = truth.states[after:].mean()
    truth.states[:] = False
    return share

def both(fit, truth):
    return {"share": truth.states.mean(), "miss": fit.alpha - truth.alpha}

def fussy(fit, truth):
    return 1 / int(truth.states[0])

def lonely(fit):
    return 0
"""


@pytest.fixture
def mine(here):
    """The name of a module of measures, which no other test has imported."""
    (here / f"{here.name}.py").write_text(MEASURES)
    return here.name


@pytest.mark.parametrize("kind", ["exact", "pairs"])
def test_the_cdf_error_is_the_raw_plug_ins_largest_on_a_fine_lattice(rng, kind):
    for _ in range(5):  # so that it lies now before a step, and now after one
        drawn, training = S2.simulate(rng, 60), draw_problem(rng, S2, 60, kind).training
        problem = Problem(drawn.values, training)
        fit, x = integral.estimate(problem), np.linspace(-5, 15, 100_001)
        observed = (drawn.values <= x[:, None]).mean(axis=1)
        plug_in = (observed - (1 - fit.rate) * training.cdf(x)) / fit.rate
        largest = np.abs(plug_in - S2.poison.cdf(x)).max()
        missed = (x[1] - x[0]) * 0.3 / fit.rate  # by the lattice, as both densities are below 0.3
        assert 0 <= cdf_error(Fitted(fit, problem), Truth(S2, drawn)) - largest < missed


@pytest.mark.parametrize(("name", "law"), [("norm", stats.norm), ("cauchy", stats.cauchy)])
def test_the_errors_of_a_shifted_law_have_their_closed_form(rng, name, law):
    model, shifted = replace(S2, poison=Named(name, {})), law(loc=0.5)
    drawn = model.simulate(rng, 500)
    given = {"alpha": 0.2, "beta": 0.4, "poison_cdf": shifted.cdf, "poison_pdf": shifted.pdf}
    problem = Problem(drawn.values, model.gold.exact_law())
    fit, truth = Fitted(OwnEstimate(given), problem), Truth(model, drawn)
    gap = law.cdf(0.25) - law.cdf(-0.25)  # the densities cross once, half-way
    assert cdf_error(fit, truth) == pytest.approx(gap, abs=1e-3)
    assert density_error(fit, truth) == pytest.approx(2 * gap, abs=5e-3)
    without_law = Fitted(OwnEstimate((0.2, 0.4)), problem)
    assert np.isnan([cdf_error(without_law, truth), density_error(without_law, truth)]).all()


def test_the_true_pair_rule_is_bayes_rule_over_the_four_states_of_a_pair(rng):
    series, (mean, sd) = S1.simulate(rng, 7).values, S1.gold.moments()
    gold, poison = stats.norm(mean, sd).pdf(series), S1.poison.pdf(series)
    gold_pair = stats.multivariate_normal([mean, mean], sd**2 * np.array([[1, 0.7], [0.7, 1]]))
    chance = np.array([[2 / 3], [1 / 3]]) * [[0.8, 0.2], [0.4, 0.6]]
    expected = []
    for t in (0, 2, 4):
        joint = chance * np.outer([gold[t], poison[t]], [gold[t + 1], poison[t + 1]])
        joint[0, 0] = chance[0, 0] * gold_pair.pdf(series[t : t + 2])
        expected += [joint[1].sum() / joint.sum(), joint[:, 1].sum() / joint.sum()]
    expected.append(poison[6] / (poison[6] + 2 * gold[6]))
    np.testing.assert_allclose(pair_rule_probabilities(S1, series), expected)


def test_linind_is_the_angle_in_mehlers_expansion():
    x = np.linspace(-8, 12, 400)  # in the gold standard's sds
    terms = [stats.norm.pdf(x) * np.polynomial.HermiteE.basis(k)(x) for k in range(40)]
    weights = np.cumprod(0.7 / np.arange(1, 41))
    t1 = sum(weight * np.outer(term, term) for weight, term in zip(weights, terms, strict=True))
    for model in (STRONG, S1, S2):
        mean, sd = model.gold.moments()
        gap = model.poison.cdf(mean + sd * x) - stats.norm.cdf(x)
        angle = np.arccos(gap @ t1 @ gap / np.linalg.norm(t1) / (gap @ gap))
        assert linind(model, "uniform") == pytest.approx(np.sin(angle), abs=0.002)
    without_closed_form = replace(S2, gold=Arma((0.7,), (), Named("norm", {})), poison=Normal(3))
    with_it = replace(without_closed_form, gold=GaussianAR1(0.7, Normal()))
    assert linind(without_closed_form, "quantile") == pytest.approx(
        linind(with_it, "quantile"), abs=0.02
    )


def test_linind_is_zero_wherever_the_condition_fails():
    def two_states(rng, size):
        return np.cumsum(rng.random(size) > 0.85) % 2

    mostly_ones = Resampled(SimpleNamespace(values=np.array([0.0, *[1.0] * 9])))
    failing = [
        Model(0.1, 0.3, CustomProcess(two_states, {}, 100, 50), mostly_ones),
        replace(S2, gold=GaussianAR1(0, Normal())),
        replace(S2, gold=Arma((0,), (), Named("expon", {}))),
        replace(S2, poison=Normal(*S2.gold.moments())),
        replace(S2, alpha=0),
    ]
    for model, weight in product(failing, ("uniform", "quantile")):
        assert linind(model, weight) == pytest.approx(0, abs=1e-4)  # a path has n − 1 pairs


def test_a_control_runs_and_only_an_unmeant_failure_of_linind_is_warned_of(here):
    controls = {
        "white": scenario(gold={"phi": 0}, unidentified=True),
        "same": scenario(poison={"mean_ratio": 1, "sd_ratio": 1}, unidentified=True),
        "near": scenario(gold={"phi": 0.1}, poison={"distance": 0.1, "sd_ratio": 1}),
    }
    results, _ = run_in_process(here, controls, training={"kind": "exact"}, poison_law=True)
    rows = results.summary.query("parameter == 'alpha'").set_index("scenario")
    assert (rows["failures"] == 0).all() and (rows["cdf_error"] > 0).all()
    assert rows["linind"].tolist()[:2] == [0, 0] and 0 < rows["linind"]["near"] < 0.1
    warning = linind_warning(results.study.scenarios, Plan(results.study).linind)
    assert "nearly, in near (linind 0.0" in warning and "white" not in warning


def test_own_measures_become_columns_and_a_failure_costs_only_its_value(here, mine, capsys):
    swept = {"function": f"{mine}:late", "arguments": {"after": [50, 150]}}
    measures = [swept, f"{mine}:both", f"{mine}:fussy"]
    results, _ = run_in_process(here, measures=measures, replicates=12)
    fits, row = estimates(here), results.summary.iloc[0]
    cell = Cell.of(results.study.scenarios[0], 200)
    states = np.array([cell.trajectory(replicate).poisoned for replicate in range(1, 13)])
    np.testing.assert_allclose(fits["late_after150"], states[:, 150:].mean(axis=1))
    assert row["both_share"] == pytest.approx(states.mean(), rel=1e-5)
    assert row["both_miss_mcse"] == pytest.approx(row["bias_mcse"])

    failed = ~states[:, 0]
    assert 0 < failed.sum() < 12 and fits["alpha"].notna().all()
    assert fits["fussy"].isna().tolist() == failed.tolist()
    assert fits["warnings"][failed].str.contains("fussy: ZeroDivisionError").all()
    assert (row["failures"], row["fussy_replicates"]) == (0, 12 - failed.sum())
    Console(Plan(results.study), Terminal(quiet=True)).finish()
    assert f"the measure fussy failed on {failed.sum()} fits" in capsys.readouterr().err


def test_a_change_to_a_measure_refits_only_its_scenario(here, mine):
    def batches(**keys):
        measured = scenario(measures=[{"function": f"{mine}:late"} | keys])
        return [*Plan(load_study([write_study(here, {"A": measured, "B": scenario()})])).batches]

    before, after = batches(), batches(arguments={"after": 5})
    assert before[0] != after[0] and before[1] == after[1]
    assert batches(returns=["share"]) == before


def test_a_precision_may_be_asked_of_a_measure(here, mine):
    replicates = {"until": {"late_mcse": 1e-6}, "at_least": 2, "at_most": 3}
    results, _ = run_in_process(here, measures=f"{mine}:late", replicates=replicates)
    assert (results.summary["late_replicates"] == 3).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measures": ["MINE:lat"]}, "measures.*names no function.*late"),
        ({"measures": ["MINE:lonely"]}, r"measures.*function\(fit, truth"),
        ({"measures": ["MINE:late"] * 2}, "late.*repeated"),
        ({"measures": [{"function": "MINE:late", "arguments": {"aftr": 1}}]}, "aftr"),
        ({"measures": [{"function": "MINE:late", "return": "a"}]}, "returns"),
        ({"poison_law": "perhaps"}, "poison_law"),
        ({"replicates": {"until": {"cdf_error_mcse": 1}, "at_most": 9}}, "poison_law: true"),
        ({"replicates": {"until": {"linind_mcse": 1}, "at_most": 9}}, "no Monte Carlo error"),
    ],
)
def test_a_mistake_is_refused_by_name(here, mine, keys, message):
    path = write_study(here, **keys)
    path.write_text(path.read_text().replace("MINE", mine))
    with pytest.raises(InputError, match=message):
        load_study([path])


def test_nan_is_not_true():
    fit = OwnEstimate({"alpha": 0.2, "beta": 0.4, "converged": np.nan, "on_boundary": np.nan})
    assert not fit.converged and not fit.on_boundary
