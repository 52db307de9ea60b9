import pytest
from helpers import ROOT, scenario, write_study

from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.trial import as_trial
from markov_poisoning.study.spec.load import load_study


def estimators(study):
    return {name for each in study.scenarios for name in each.estimators}


@pytest.mark.parametrize("name", ["config", "audit", "beyond", "dependent"])
def test_a_trial_is_small_tries_every_estimator_and_shows_only_what_it_ran(name):
    study = load_study([ROOT / f"config/{name}.yaml"])
    trial = as_trial(study)
    plan = Plan(trial)
    assert len(plan.batches) <= 25 and sum(each.fits for each in plan.batches.values()) <= 300
    assert plan.results == f"results/{study.name}-quick" and estimators(trial) == estimators(study)
    assert bool(trial.audit) == bool(study.audit) and trial.tables and trial.figures
    parts = (*trial.tables, *trial.figures, *(trial.audit.readings if trial.audit else ()))
    assert all(each in trial.scenarios for part in parts for each in part.scenarios)


def test_a_huge_sweep_leaves_room_for_the_scenarios_after_it(tmp_path):
    scenarios = {"swept": scenario(alpha=[k / 100 for k in range(1, 90)]), "last": scenario()}
    path = write_study(tmp_path, scenarios, sizes=[10**6], training={"size_ratio": 0.001})
    trial = as_trial(load_study([path]))
    assert len(trial.scenarios) < 30 and trial.scenarios[-1].name == "last"
    assert {(each.sizes, each.training.size(*each.sizes)) for each in trial.scenarios} == {
        ((20_000,), 20)
    }
