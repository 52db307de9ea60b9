"""Mistakes in the keys that ask a study's questions."""

import re

import pytest
from helpers import scenario, write_study

from markov_poisoning.errors import InputError
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.trial import as_trial
from markov_poisoning.study.spec import scenarios
from markov_poisoning.study.spec.load import load_study

SOLVE = {"vary": "n", "between": [500, 5000], "statistic": "sd", "parameter": "alpha", "target": 1}
SWEPT = {"A": scenario(gold={"phi": [0.5, 0.7]})}


def solve(**changes):
    return {"solve": {"q": {key: value for key, value in (SOLVE | changes).items() if value}}}


def until(at_most=500, **errors):
    return {"replicates": {"until": errors, "at_most": at_most}}


def figure(**keys):
    return {"figures": {"f": {"kind": "curve"} | keys}}


def arguments(method, **given):
    return {"estimators": [{"name": "e", "method": method, "arguments": given}]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            until(bais_mcse=0.1),
            "until: 'bais_mcse' is not a statistic of the summary. Did you mean 'bias_mcse'?",
        ),
        (until(coverage_mcse=0.1), "computed only with intervals: true"),
        (until(bias_mcse=0), "replicates.until.bias_mcse: 0.0 is out of range"),
        ({"replicates": {"until": {"bias_mcse": 1}}}, "replicates.at_most: is missing"),
        (
            {"replicates": {"untill": {}, "at_most": 9}},
            "untill: is not a known key. Did you mean 'until'?",
        ),
        ({"common_data": "often"}, "common_data: 'often' must be true or false"),
        (
            {"training": {"size_ratio": [1, "exakt"]}},
            "training.size_ratio: 'exakt' is not a number",
        ),
        (
            arguments("integral", knot=8),
            "estimators[1].arguments.knot: is not an argument of integral. Did you mean 'knots'?",
        ),
        (arguments("integral", knots=[8, 2]), "estimators[1].arguments: knots is 2"),
        (arguments("likelihood", model={"ordre": 2}), "no key 'ordre'. Did you mean 'order'?"),
        (
            {"estimators": [{"function": "json:dump", "arguments": {"obj": 1}}]},
            "cannot be called as",
        ),
        (
            figure(x="gold.ph"),
            "figures.f.x: 'gold.ph' is swept in none of its scenarios. Did you mean 'gold.phi'?",
        ),
        (figure(statistic="rsme"), "figures.f.statistic: 'rsme' is not a statistic"),
        (figure(y="n"), "figures.f.y"),
        (figure(kind="heatmap", x="n", y="n"), "needs two different keys"),
        ({"tables": {"t": {"kind": "paired", "along": "gold.phi"}}}, "needs common_data: true"),
        (solve(scenario="B"), "solve.q.scenario: 'B' is not a scenario"),
        (solve(estimator="sup"), "solve.q.estimator: 'sup' is in none of its scenarios"),
        (solve(vary="size"), "solve.q.vary: 'size' cannot be swept"),
        (solve(vary="gold.fi", between=[0.1, 0.9]), "gold.fi: is not a known key"),
        (solve(vary="gold.phi", between=[0.5, 1.5]), "makes a scenario that cannot be run"),
        (solve(between=[900, 500]), "solve.q.between: [900, 500] is an empty range"),
        (solve(vary="beta", sizes=list(range(20, 121))), "solve.q: passes the limit of 200"),
        (solve(parameter=None), "solve.q.parameter: is missing"),
        (solve(statistic="boundary_rate", target=80), "Write 80% as 0.8"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_study([write_study(tmp_path, SWEPT, **changes)])


FORTY = [k / 100 for k in range(1, 41)]
KNOTS = list(range(8, 48))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (arguments("sup", delta=FORTY, knots=KNOTS), "1,600 × 1 × 1,600 scenarios, sizes and est"),
        ({"estimators": [{"name": f"e{k}", "method": "sup"} for k in KNOTS]}, "192,000 jobs"),
        ({"sizes": list(range(100, 140))}, "1,600 × 40 × 1 "),
        ({"knots": [8, 16]}, "scenarios.A: has 3,200 combinations"),
        (arguments("sup", a=KNOTS, b=KNOTS, c=KNOTS), "estimators[1]: has 64,000 combinations"),
    ],
)
def test_a_sweep_over_a_limit_is_refused_before_it_is_built(tmp_path, monkeypatch, changes, words):
    monkeypatch.delattr(scenarios, "expand")
    with pytest.raises(InputError, match=re.escape(words)):
        load_study([write_study(tmp_path, {"A": scenario(alpha=FORTY, beta=FORTY)}, **changes)])


@pytest.mark.parametrize("limit", ["MAX_SCENARIOS", "MAX_BATCHES"])
def test_sweeps_count_together_towards_a_limit(tmp_path, monkeypatch, limit):
    path = write_study(tmp_path, SWEPT | {"B": SWEPT["A"]}, estimators=["integral", "sup"])
    monkeypatch.setattr(scenarios, limit, 4)
    load_study([path])
    monkeypatch.setattr(scenarios, limit, 3)
    with pytest.raises(InputError, match=r"scenarios\.B: .* limit"):
        load_study([path])


def test_there_is_an_answer_for_each_level_but_of_the_key_that_varies(tmp_path):
    def names(**changes):
        study = load_study([write_study(tmp_path, SWEPT, **solve(**changes))])
        return [each.name for each in study.questions]

    assert names() == ["q_A_phi0.5", "q_A_phi0.7"]
    assert names(vary="gold.phi", between=[0.2, 0.9]) == ["q"]


def test_a_trial_has_no_further_rounds(tmp_path):
    trial = as_trial(load_study([write_study(tmp_path, SWEPT, **solve(), **until(bias_mcse=1e-9))]))
    assert sum(batch.fits for batch in Plan(trial).batches.values()) == 16
    assert [each.most_replicates for each in trial.scenarios] == [4, 4]
    assert [each.at_most for each in trial.questions] == [8]
