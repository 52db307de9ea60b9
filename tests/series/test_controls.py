"""`model`, `tolerance` and `known`; and the bursts' sizes and kinds."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import BIN, S2, run

import markov_poisoning as mp
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Normal

FAULTS = {
    "spike": (200, 1),
    "dropout": (500, 30),
    "stuck": (900, 40),
    "offset": (1300, 25),
    "noise": (1700, 12),
}


@pytest.fixture
def faulty(rng):
    series = 100 + GaussianAR1(0.9, Normal()).path(rng, 2000)
    series[200] += 15
    series[500:530] = rng.normal(3, 0.2, 30)
    series[900:940] = series[899]
    series[1300:1325] -= 30
    series[1700:1712] += rng.choice([-1, 1], 12) * rng.uniform(20, 45, 12)
    return series


def test_bursts_have_their_kinds_and_sizes_and_the_worst_lead(faulty):
    fit = mp.fit(faulty)
    bursts = fit.bursts.set_index("kind")
    assert {kind: (row.start, row.length) for kind, row in bursts.iterrows()} == FAULTS
    assert bursts["size"][["spike", "dropout", "offset"]].tolist() == pytest.approx(
        [15, -97, -32], abs=4
    )
    assert fit.flagged.dtype == bool and (fit.flagged == (fit.probabilities > 0.5)).all()
    lines = fit.summary().splitlines()
    assert lines[2] == "Flagged: 108 values, in 5 bursts." and lines[4].split()[::3] == [
        "501",
        "dropout",
    ]
    assert fit.plot().axes[3].get_title().startswith("Dropout")


def test_a_tolerance_leaves_smaller_bursts_exactly_as_they_were(faulty):
    fit = mp.fit(faulty, tolerance=20)
    assert fit.bursts["kind"].tolist() == ["dropout", "offset", "noise"]
    assert (fit.repaired == faulty)[~fit.flagged].all() and not fit.flagged[[200, 920]].any()
    assert "left alone (2 of them)" in " ".join(fit.summary().split())
    assert mp.fit(faulty, tolerance=1e3).bursts.empty


@pytest.mark.parametrize("method", ["likelihood", "integral"])
def test_flags_obey_what_is_known(rng, faulty, method):
    known = [None] * 2000
    known[200], known[1300:1325], known[50:53] = False, [False] * 25, [True] * 3
    clean = 100 + GaussianAR1(0.9, Normal()).path(rng, 2000)
    fit = mp.fit(faulty, clean, method, known=known, tolerance=5)
    assert fit.flagged[50:53].all() and (fit.repaired != faulty)[50:53].all()
    assert not fit.probabilities[[200, *range(1300, 1325)]].any()


def test_known_poison_teaches_the_fit_what_the_rest_looks_like(rng):
    series, where = S2.gold.path(rng, 3000), np.sort(rng.choice(1500, 60, replace=False)) * 2
    series[where] = rng.normal(3.3, 0.01, 60)  # in the thick of the gold standard
    known = pd.Series(True, where[:30])
    taught = mp.fit(pd.Series(series), known=known).probabilities[where[30:]]
    assert taught.mean() > 0.5 > 0.1 > mp.fit(series).probabilities[where[30:]].mean()


def test_labels_follow_a_shuffled_index_with_skipped_times(rng, faulty):
    series = pd.Series(faulty, pd.date_range("2024", periods=2000, freq="h"))
    shuffled = series.drop(series.index[10:20]).sample(frac=1, random_state=1)
    fit = mp.fit(shuffled, known=np.where(shuffled.index == series.index[70], True, None))
    assert fit.flagged[series.index[70]] and fit.flagged.sum() == 109
    assert fit.flagged.index.equals(shuffled.index) and fit.flagged.dtype == bool


def test_the_model_goes_through_json_and_gives_the_same_flags(faulty):
    fit = mp.fit(faulty)
    again = mp.fit(faulty, model=json.loads(json.dumps(fit.model, allow_nan=False)))
    assert again.model == fit.model and (again.flagged == fit.flagged).all()


@pytest.mark.parametrize("with_clean", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        {"order": 3, "drift": True, "period": 12, "degrees_of_freedom": 7, "resolution": 0.1},
        {"order": 0, "moving_scale": True, "skew": True, "blips": True},
        {"chain": True, "alternating": True},
        {"transform": True, "chain": False, "episodes": False, "held": True},
        {"bounds": [-9, 90], "wraps_at": 360},
    ],
)
def test_what_is_fixed_is_what_is_used(rng, model, with_clean):
    clean = S2.gold.path(rng, 1000) if with_clean else None
    assert model.items() <= mp.fit(S2.simulate(rng, 600).values, clean, model=model).model.items()


def test_pulses_are_gold_once_their_period_is_given(rng):
    series = S2.gold.path(rng, 2000) + 20 * (np.arange(2000) % 96 < 8)
    assert not mp.fit(series, model={"period": 96}).flagged.any()


def test_a_value_beyond_the_bounds_is_poison_and_repairs_keep_within_them(rng):
    series = S2.gold.path(rng, 1000)
    fit = mp.fit(series, model={"bounds": [1, None]})
    assert (fit.flagged == (series < 1)).all() and fit.repaired.min() >= 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": {"oder": 2}}, "no key 'oder'. Did you mean 'order'"),
        ({"model": {"order": 2.5}}, "order is 2.5. Give a whole number"),
        ({"model": {"bounds": [5, 1]}}, r"bounds is \[5, 1\]"),
        ({"model": {"bounds": [500, 600]}}, "Widen them"),
        ({"model": {"period": 90}}, "period is 90"),
        ({"model": {"drift": "yes"}}, "true or false"),
        ({"model": "ar2"}, "Give a mapping"),
        ({"model": {"free_step": True}}, "clean stretch"),
        ({"model": {"order": 1}, "method": "h4m"}, "h4m has no model"),
        ({"tolerance": -1}, "tolerance is -1"),
        ({"tolerance": "big"}, "tolerance is 'big'"),
        ({"known": [True]}, "known has 1 labels"),
        ({"known": [2] * 100}, "known is 2 at position 0"),
        ({"known": [True] * 100}, "known"),
    ],
)
def test_a_bad_control_is_refused_by_name(rng, options, words):
    with pytest.raises(mp.InputError, match=words):
        mp.fit(rng.normal(size=100), **options)


def test_the_command_takes_the_same_controls(faulty, tmp_path):
    labels = np.select([np.arange(2000) == 70, np.arange(2000) == 200], ["TRUE", "no"], "")
    pd.DataFrame({"level": faulty, "checked": labels}).to_csv(tmp_path / "in.csv", index=False)
    command = [BIN / "markov-poisoning", "fit", tmp_path / "in.csv", "--known", "checked"]
    controls = ["--tolerance", "10", "--model", "order=2", "--model", "bounds=0,none"]
    record = json.loads(run([*command, *controls, "--json", "--out", tmp_path / "out"]).stdout)
    assert record["model"].items() >= {"order": 2, "bounds": [0, None]}.items()
    bursts = pd.read_csv(tmp_path / "out/bursts.csv")
    assert bursts["start"].tolist() == [71, 501, 1301, 1701] and list(bursts)[-2:] == [
        "size",
        "kind",
    ]
    assert "Give KEY=VALUE" in run([*command, "--model", "order"], status=2).stderr
