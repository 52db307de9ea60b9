"""Held, rounded and censored series, and offsets, from the study file to the scores."""

import numpy as np
import pytest
from helpers import S2, fit_all, scenario, write_study
from scipy import stats

from markov_poisoning.arrays import runs_of
from markov_poisoning.codec import Codec
from markov_poisoning.model import gold_standards, laws, poisoning
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.load import load_study

GOLD = stats.norm(1 / 0.3, 0.51**-0.5)


def cell_of(folder, n=60_000, **keys):
    (found,) = load_study([write_study(folder, {"A": scenario(**keys)})]).scenarios
    return Cell.of(found, n)


@pytest.mark.parametrize("kind", ["pairs", "series"])
def test_the_series_and_its_training_data_have_the_recorded_law(tmp_path, kind):
    recording = {"hold": 3, "resolution": 0.5, "floor": 2.2}
    cell = cell_of(tmp_path, 400_000, recording=recording, training={"kind": kind})
    drawn, training = cell.trajectory(1), cell.training(1)
    levels = np.array([2.2, 2.5, 3, 4.5, 7])
    edges = np.array([2.25, 2.75, 3.25, 4.75, 7.25])  # below which a value is recorded as no more
    mixture = 2 / 3 * GOLD.cdf(edges) + stats.norm(2 / 0.3).cdf(edges) / 3
    np.testing.assert_allclose(cell.model.cdf(levels), mixture, atol=0.015)
    for values in (drawn.gold, *training.columns().values()):
        np.testing.assert_allclose((values[:, None] <= levels).mean(0), GOLD.cdf(edges), atol=0.015)
    assert drawn.values.min() == 2.2 and (drawn.values[drawn.values > 2.2] % 0.5 == 0).all()


@pytest.mark.parametrize("kind", ["pairs", "series"])
def test_a_held_gold_standard_steps_once_in_each_hold(tmp_path, kind):
    cell = cell_of(tmp_path, recording={"hold": 4}, training={"kind": kind})
    gold = cell.trajectory(1).gold
    assert set(np.diff(np.flatnonzero(np.diff(gold)))) == {4}
    for first, second in (cell.training(1).pairs(), (gold[:-1], gold[1:])):
        moved = first != second
        assert moved.mean() == pytest.approx(1 / 4, abs=0.005)
        assert np.corrcoef(first[moved], second[moved])[0, 1] == pytest.approx(0.7, abs=0.02)
    short = cell_of(tmp_path, 20, recording={"hold": 4})
    assert {np.diff(short.trajectory(k).gold).nonzero()[0][0] for k in range(30)} == {0, 1, 2, 3}


def test_an_offset_is_drawn_once_for_each_burst(tmp_path):
    drawn = cell_of(tmp_path, 5000, action="offset", poison={"mean": 8, "sd": 2}).trajectory(1)
    shifts = drawn.values - drawn.gold
    bursts = [shifts[start:stop] for start, stop in runs_of(drawn.poisoned)]
    assert max(map(np.ptp, bursts)) < 1e-12 and not shifts[~drawn.poisoned].any()
    assert stats.kstest([each[0] for each in bursts], stats.norm(8, 2).cdf).pvalue > 0.001


def test_undoing_the_poison_of_a_recorded_series_scores_perfectly(tmp_path):
    (tmp_path / "undo.py").write_text(
        "def f(z, y): return dict(alpha=.1, beta=.1, probabilities=z > 50, repaired=z % 100)"
    )
    spikes = scenario(action="add", poison={"mean": 100, "sd": 1e-9}, gold={"phi": 0.9})
    scenarios = {"A": spikes | {"recording": {"hold": 5, "resolution": 2, "floor": 0}}}
    rows = fit_all(tmp_path, scenarios=scenarios, estimators=["undo:f"], detection=True)
    assert rows[["f1", "clean_flagged", "repair_error"]].to_numpy().tolist() == [[1, 0, 0]] * 4


def test_the_bayes_rule_and_the_band_are_not_scored_where_their_truth_fails(tmp_path):
    scenarios = {"A": scenario(recording={"resolution": 0.5})}
    rows = fit_all(tmp_path, scenarios=scenarios, decoding=True, intervals=True)
    assert rows["mislabelled"].notna().all()
    assert rows[["bayes_mislabelled", "band_covers"]].isna().all(axis=None)


def test_a_series_without_poison_may_be_white_noise(tmp_path):
    gold = {"phi": 0, "noise": {"distribution": "uniform", "loc": 0}}
    values = cell_of(tmp_path, 2000, alpha=0, gold=gold).trajectory(1).values
    assert stats.kstest(values, "uniform").pvalue > 0.001


def test_a_stored_design_without_a_recording_decodes():
    stored = {key: value for key, value in Codec().encode(S2).items() if key != "recording"}
    assert Codec(modules=[poisoning, gold_standards, laws]).decode(stored) == S2
