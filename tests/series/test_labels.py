"""`fit` and the command on sequences of labels."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import markov_poisoning as mp
from markov_poisoning.cli import app
from markov_poisoning.labels.chain import LabelChain, LabelPoisoning

RULES = {
    "hello": {"key": 1},
    "key": {"some data": 0.9, "no": 0.1},
    "some data": {"=ack": 1},
    "=ack": {"some data": 0.5, "bye": 0.5},
    "no": {"bye": 1},
    "bye": {"hello": 1},
}
GOLD = LabelChain.from_transitions(RULES)
POISON = LabelChain.from_probabilities({"hello": 0.3, "no": 0.3, "key": 0.2, "ping": 0.2})


def simulated(n=1500, action="replace", alpha=0.03):
    rng, truth = np.random.default_rng(1), LabelPoisoning(alpha, 0.25, GOLD, POISON, action)
    sample, names = truth.simulate(rng, n), np.array(truth.labels)
    return names[sample.series], names[GOLD.path(rng, n)], sample.states


SERIES, CLEAN, STATES = simulated()


@pytest.fixture(scope="module")
def fit():
    return mp.fit(SERIES, CLEAN)


def command(*words):
    return CliRunner().invoke(app, ["fit", *map(str, words)], catch_exceptions=False).stdout


def test_poison_is_flagged_described_and_repaired_by_valid_labels(fit):
    assert np.mean(fit.flagged != STATES) < 0.02
    assert fit.flagged[SERIES == "ping"].all()  # which the clean labels lack
    assert fit.intervals["alpha"][0] < 0.03 < fit.intervals["alpha"][1]
    assert fit.poison_probabilities["no"] == pytest.approx(0.3, abs=0.1)
    assert fit.bursts["length"].sum() == fit.flagged.sum()
    assert (fit.repaired == SERIES)[~fit.flagged].all()
    assert all(b in RULES[a] for a, b in zip(fit.repaired, fit.repaired[1:], strict=False))
    assert fit.warnings == []


def test_an_inserted_label_has_no_repair():
    series, _, states = simulated(action="insert")
    found = mp.fit(list(series), model={"transitions": RULES})
    assert np.mean(found.flagged != states) < 0.02
    assert (pd.isna(found.repaired) == found.flagged).all()


def test_names_order_and_times_change_nothing(fit):
    code = dict(zip(sorted(set(SERIES)), [5, -3, 40, 2, 9, 1, 7], strict=True))
    codes, clean_codes = ([code[label] for label in each] for each in (SERIES, CLEAN))
    assert (mp.fit(codes, clean_codes, categorical=True).probabilities == fit.probabilities).all()
    times = pd.to_datetime(np.arange(len(SERIES)) ** 2 // 50, unit="s")  # equal, then uneven
    timed = mp.fit(pd.Series(SERIES, times, dtype="category"), CLEAN)
    assert timed.probabilities.equals(pd.Series(fit.probabilities, times))


def test_interleaved_cases_are_fitted_as_if_one_followed_another():
    ids, rng = np.arange(len(SERIES)) // 30, np.random.default_rng(2)
    mixed_ids = rng.permutation(ids)
    mixed = np.empty_like(SERIES)
    mixed[np.argsort(mixed_ids, kind="stable")] = SERIES
    found = mp.fit(mixed, CLEAN, cases=mixed_ids)
    assert np.mean(found.flagged[np.argsort(mixed_ids, kind="stable")] != STATES) < 0.03
    assert (mixed_ids[found.bursts["end"]] == found.bursts["case"]).all()
    assert "weak_dependence" in [each.code for each in mp.fit(mixed).warnings]


def test_gaps_and_known_labels(fit):
    series, known = SERIES.astype(object), np.full(len(SERIES), np.nan)
    gap, burst = np.flatnonzero(SERIES == "bye")[5], fit.bursts["start"][0]
    series[gap], known[burst] = None, 0
    found = mp.fit(series, model={"transitions": RULES}, known=known)
    assert np.isnan(found.probabilities[gap])
    assert (found.repaired[gap], found.missing, found.flagged[burst]) == ("bye", 1, False)


def test_a_saved_fit_carries_on_and_notices_a_new_label(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = mp.load(tmp_path / "fit.json")
    assert (loaded.intervals, loaded.model) == (fit.intervals, fit.model)
    whole = loaded.apply(SERIES, follows=False)
    assert whole.probabilities == pytest.approx(fit.probabilities)
    cut = fit.bursts["end"][3]
    later = loaded.apply(SERIES[:cut], follows=False).apply(SERIES[cut:])
    assert later.probabilities == pytest.approx(fit.probabilities[cut:])
    unpoisoned = mp.fit(CLEAN, model={"transitions": RULES})
    assert [each.code for each in unpoisoned.warnings] == ["no_poison"]
    new = unpoisoned.apply(["bye", "hello", "other", "some data", "=ack"], follows=False)
    assert new.flagged.tolist() == [False, False, True, False, False]

    record = json.loads((tmp_path / "fit.json").read_text())
    record["saved"]["alpha"] = 0.5
    (tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(mp.InputError, match="damaged"):
        mp.load(tmp_path / "fit.json")


def test_the_command_agrees_and_keeps_labels_as_text(fit, tmp_path):
    log, clean, out = tmp_path / "log.csv", tmp_path / "clean.txt", tmp_path / "out"
    pd.DataFrame({"time": "2024-05-01 10:00", "type": SERIES}).to_csv(log, index=False)
    clean.write_text("\n".join(CLEAN))
    printed = json.loads(command(log, "--clean", clean, "--json", "--out", out))
    assert (printed["alpha"], printed["column"]) == (fit.alpha, "type")
    values = pd.read_csv(out / "values.csv")
    assert (values["flagged"] == fit.flagged).all()
    assert "'=ack" in set(values["repaired"])
    assert (mp.read(log, "type") == SERIES).all()
    assert "Flagged" in command(log, "--using", out / "fit.json")

    rules = tmp_path / "rules.yaml"
    rules.write_text(json.dumps(RULES).replace('"no"', "no"))
    assert "is given" in command(log, "--model", f"transitions={rules}")


def test_a_repeated_row_of_transitions_is_refused(tmp_path):
    log, rules = tmp_path / "log.csv", tmp_path / "rules.yaml"
    pd.DataFrame({"type": SERIES}).to_csv(log, index=False)
    rules.write_text("a: {b: 1}\nb: {a: 1}\na: {a: 1}\n")
    result = CliRunner().invoke(app, ["fit", str(log), "--model", f"transitions={rules}"])
    assert "rules.yaml: a: is repeated, on lines 1 and 3" in f"{result.output}{result.exception}"


def test_clean_leaves_text_alone_unless_it_is_asked_for():
    table = pd.DataFrame({"type": SERIES[:100], "size": np.random.default_rng(0).normal(size=100)})
    with pytest.raises(mp.InputError, match="type"):
        mp.clean(table[["type"]])
    assert mp.clean(table).repaired["type"].equals(table["type"])


def test_a_numeric_fit_says_when_numbers_behave_as_codes():
    def codes_of(values):
        found = mp.fit(values, values[:500], method="integral")
        return [each.code for each in found.warnings]

    assert "looks_like_labels" in codes_of(pd.factorize(SERIES, sort=True)[0])
    sizes = np.convolve(np.random.default_rng(0).poisson(3, 1500), np.ones(4))
    assert "looks_like_labels" not in codes_of(sizes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"series": [f"user {k}" for k in range(300)]}, "300 different labels; the limit is 200"),
        ({"series": [1.5, "oops", *range(50)]}, "'oops' at position 1, which is not a number"),
        ({"series": SERIES[:5]}, "too short"),
        ({"method": "pairwise"}, "needs clean labels"),
        ({"clean": np.char.upper(CLEAN)}, "no label in common"),
        ({"clean": CLEAN, "model": {"transitions": RULES}}, "Leave one out"),
        ({"cases": [1, 2, 3]}, "its cases have 3 ids"),
        ({"cases": np.arange(1500)}, "hardly any two labels"),
        ({"series": np.arange(50.0), "cases": np.zeros(50)}, "Cases are for labels"),
        ({"tolerance": 1}, "labels have none"),
        ({"model": {"drift": True}}, "no key 'drift'"),
    ],
)
def test_bad_input_is_refused_by_cause(arguments, words):
    with pytest.raises(mp.InputError, match=words):
        mp.fit(**{"series": SERIES} | arguments)
