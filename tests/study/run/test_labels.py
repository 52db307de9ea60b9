"""Studies of sequences of labels: what is drawn, what is fitted, and what is refused."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import estimates, fit_all, run_in_process, scenario, write_study

import markov_poisoning as mp
from markov_poisoning.errors import InputError
from markov_poisoning.fingerprint import code_digest
from markov_poisoning.study.run import plan
from markov_poisoning.study.run.batches import Batch, batches_of
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.labelled import LabelTruth
from markov_poisoning.study.spec import label_model
from markov_poisoning.study.spec.load import load_study

TRANSITIONS = {"a": {"b": 0.9, "c": 0.1}, "b": {"c": 1}, "c": {"a": 0.7, "c": 0.3}}
GOLD = {"process": "markov", "transitions": TRANSITIONS}
POISON = {"distribution": "categorical", "probabilities": {"x": 0.6, "a": 0.4}}
P = np.array([[0, 0.9, 0.1], [0, 0, 1], [0.7, 0, 0.3]])
STATIONARY = np.linalg.matrix_power(P, 500)[0]

OWN = """
import numpy as np

def strangers(series, training):
    known = training.transitions or set(training.values)
    flagged = np.array([label not in known for label in series])
    repaired = np.where(flagged, None, series)
    return {"alpha": flagged.mean(), "beta": 0.5, "probabilities": flagged, "repaired": repaired,
            "poison_probabilities": {"x": 1}}

def restored(fit, truth):
    return np.mean(fit.repaired == truth.gold)
"""


def labelled(**changes):
    return {"A": scenario(alpha=0.1, gold=GOLD, poison=POISON) | changes}


def load(folder, scenarios, **changes):
    return load_study([write_study(folder, scenarios, **changes)]).scenarios


def frequencies(first, second):
    counts = pd.crosstab(first, second).to_numpy()
    return counts / counts.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("common_data", [False, True])
def test_the_gold_standard_waits_only_if_the_poison_is_inserted(here, common_data):
    scenarios = load(here, labelled(action=["replace", "insert"]), common_data=common_data)
    replaced, inserted = (Cell.of(each, 20_000).trajectory(1) for each in scenarios)
    for drawn, path in ((replaced, replaced.gold), (inserted, inserted.values[~inserted.poisoned])):
        assert frequencies(path[:-1], path[1:]) == pytest.approx(P, abs=0.025)
        poison = scenarios[0].model.named(drawn.values[drawn.poisoned])
        assert set(poison) == {"x", "a"}
        assert np.mean(poison == "x") == pytest.approx(0.6, abs=0.03)
        assert drawn.poisoned.mean() == pytest.approx(0.2, abs=0.02)
    assert np.array_equal(np.isnan(inserted.gold), inserted.poisoned)
    assert np.array_equal(replaced.poisoned, inserted.poisoned) == common_data


def test_training_pairs_are_stationary_and_independent(here):
    (found,) = load(here, labelled())
    values, first, second = Cell.of(found, 10_000).training(1).observations()
    assert frequencies(first, second) == pytest.approx(P, abs=0.025)
    for earlier, later in ((second[:-1], first[1:]), (first, values)):
        assert frequencies(earlier, later) == pytest.approx(np.tile(STATIONARY, (3, 1)), abs=0.025)


def test_the_bayes_rule_is_the_sum_over_all_paths(here):
    (found,) = load(here, labelled(action="insert"))
    drawn = Cell.of(found, 9).trajectory(2)
    truth, chain = LabelTruth(found.model, drawn), np.array([[0.9, 0.1], [0.4, 0.6]])
    paths, weights = np.array(list(product((0, 1), repeat=9))), []
    for states in paths:
        weight, law = [0.8, 0.2][states[0]] * chain[states[:-1], states[1:]].prod(), STATIONARY
        for state, label in zip(states, truth.series, strict=True):
            if state:
                weight *= POISON["probabilities"].get(label, 0)
            else:
                weight *= dict(zip("abc", law, strict=True)).get(label, 0)
                law = P["abc".find(label)]
        weights.append(weight)
    expected = np.average(paths, axis=0, weights=weights)
    assert ((expected > 0.01) & (expected < 0.99)).any()
    assert truth.bayes_probabilities == pytest.approx(expected, abs=1e-9)


def test_every_kind_of_training_recovers_the_chain(here):
    results, _ = run_in_process(
        here,
        labelled(training={"kind": ["pairs", "series", "exact"]}, action="insert"),
        **{"replicates": 1, "sizes": [4000], "estimators": ["likelihood", "integral"]},
        **{"decoding": True, "poison_law": True},
    )
    fits = estimates(here)
    assert fits["error"].isna().all()
    # These are four sds of the integral estimator, the less precise, as 100 replicates gave them.
    assert fits["alpha"].to_numpy() == pytest.approx(0.1, abs=0.044)
    assert fits["beta"].to_numpy() == pytest.approx(0.4, abs=0.3)
    assert (fits["mislabelled"] < fits["bayes_mislabelled"] + 0.01).all()
    assert (fits["density_error"] < 0.2).all()

    f0, f1 = np.append(STATIONARY, 0), np.array([0.4, 0, 0, 0.6])
    t1, t2 = f0[:, None] * np.pad(P, (0, 1)) - np.outer(f0, f0), np.outer(f1 - f0, f1 - f0)
    angle = np.arccos((t1 * t2).sum() / np.linalg.norm(t1) / np.linalg.norm(t2))
    assert results.summary["linind"].to_numpy() == pytest.approx(np.sin(angle), abs=1e-5)


def test_simulate_writes_the_labels_that_the_study_fitted(here, command):
    settings = {"replicates": 1, "sizes": [1000], "training": {"kind": "series"}}
    (row,) = fit_all(here, scenarios=labelled(), **settings).itertuples()
    command("simulate A --study study.yaml --out series.csv --training clean.csv")
    series, clean = pd.read_csv("series.csv"), pd.read_csv("clean.csv")
    assert set(series["value"][series["poisoned"]]) == {"x", "a"}
    fit = mp.fit(series["value"], clean["value"], "integral", test=False)
    assert (fit.alpha, fit.beta) == pytest.approx((row.alpha, row.beta))


def test_a_users_estimator_and_measure_get_labels(here):
    (here / "of_labels.py").write_text(OWN)
    poison = POISON | {"probabilities": {"x": 0.75, "y": 0.25}}
    run_in_process(
        here,
        labelled(poison=poison, action="insert", training={"kind": ["pairs", "series", "exact"]}),
        **{"estimators": ["of_labels:strangers"], "measures": ["of_labels:restored"]},
        **{"replicates": 1, "detection": True, "poison_law": True},
    )
    measured = estimates(here)[["f1", "restored", "density_error"]]
    assert measured.to_numpy().tolist() == [[1, 1, 0.5]] * 3


def test_a_chain_is_learnt_from_a_file_and_follows_its_edits(here):
    def batch_from(labels):
        label_model._chain_in_file.cache_clear()  # as a new run would start
        rows = "".join(f"{time},{label}\n" for time, label in enumerate(labels))
        (here / "sub/events.csv").write_text(f"time,activity\n{rows}")
        gold = {"process": "markov", "file": "events.csv", "column": "activity"}
        return next(batches_of(*load(here / "sub", labelled(gold=gold))))

    (here / "sub").mkdir()
    before = batch_from("aab" * 10)
    assert before.cell.model.gold.chain.transitions.tolist() == [[0.5, 0.5], [1, 0]]
    assert batch_from("abb" * 10).encoded != before.encoded
    with pytest.raises(InputError, match=r"events\.csv has changed"):
        Batch.decoded(before.encoded).cell.trajectory(1)


def test_labels_stay_as_they_were_typed(here):
    (here / "typed.yaml").write_text(
        "{name: t, seed: 1, sizes: [50], scenarios: {A: {alpha: 0, beta: 0.5, gold: {process: "
        "markov, transitions: {no: {on: 1}, on: {1: 1}, 1: {01: 1}, 01: {null: 1}, null: {no: 1}}"
        "}}}}"
    )
    (batch,) = batches_of(*load_study([here / "typed.yaml"]).scenarios)
    assert Batch.decoded(batch.encoded) == batch
    assert batch.cell.model.labels == ("no", "on", "1", "01", "null")


def test_only_a_batch_of_labels_depends_on_their_code(here, monkeypatch):
    package = here / "markov_poisoning"
    edited = [package / "labels/pairs.py", package / "labels/chain.py"]
    importers = {
        "study/run/job.py": "import markov_poisoning.study.run.labelled",
        "study/run/labelled.py": "import markov_poisoning.labels.chain",
    }
    for path, text in [*((each, "") for each in edited), *importers.items()]:
        (package / path).parent.mkdir(parents=True, exist_ok=True)
        (package / path).write_text(text)
    monkeypatch.setattr(plan, "code_digest", lambda names, skip: code_digest(names, here, skip))
    monkeypatch.setattr(plan, "_code", plan._code.__wrapped__)
    study = load_study([write_study(here, labelled() | {"B": scenario()})])
    for path in edited:
        before = set(plan.Plan(study).batches)
        path.write_text("x = 1")
        assert [name[0] for name in before - set(plan.Plan(study).batches)] == ["A"]


def gold_with(transitions):
    return {"gold": GOLD | {"transitions": transitions}}


@pytest.mark.parametrize(
    ("own", "top", "message"),
    [
        (gold_with(TRANSITIONS | {"b": {"c": 0.9}}), {}, r"gold.transitions: .* 'b' sum to 0.9"),
        (gold_with({"a": {"a": 1}, "b": {"b": 1}}), {}, "no single stationary law: 'a' and 'b'"),
        (gold_with({"a": {"z": 1}}), {}, "'z', which has no row"),
        (gold_with({"a": {"a": "x"}}), {}, "transitions.a.a: 'x' is not a number"),
        (gold_with({"a": {"a": 1}}), {}, "not identifiable"),
        ({"gold": {"process": "markov"}}, {}, "either its transitions, or a file"),
        ({"gold": {"transitions": TRANSITIONS}}, {}, "set process: markov"),
        ({"gold": {"phi": 0.5}}, {}, "poison: gives labels, but the gold standard gives numbers"),
        (scenario(action="insert"), {}, "action: 'insert' is only for labels"),
        ({"poison": {"mean_ratio": 2}}, {}, "poison: .* must give labels"),
        ({"poison": POISON | {"mean_ratio": 2}}, {}, "poison.mean_ratio: has no meaning"),
        ({"poison": POISON | {"probabilities": {"x": 0.5}}}, {}, "probabilities sum to 0.5"),
        ({"action": "add"}, {}, "action: 'add' has no meaning for labels"),
        ({"recording": {"hold": 2}}, {}, "recording: has no meaning for labels"),
        ({"estimators": [{"method": "sup", "arguments": {"knots": 8}}]}, {}, "knots: is not an"),
        ({"estimators": [{"method": "h4m", "arguments": {"model": {"drift": 1}}}]}, {}, "drift"),
        ({}, {"figures": {"f": {"kind": "observed_cdf"}}}, "'observed_cdf' needs numbers"),
        (
            {"poison_law": True},
            {"tables": {"t": {"kind": "summary", "statistics": ["cdf_error"]}}},
            "'cdf_error' has no meaning for labels",
        ),
    ],
)
def test_mistakes_are_refused_by_name(here, own, top, message):
    with pytest.raises(InputError, match=message):
        load(here, labelled(**own), **top)
