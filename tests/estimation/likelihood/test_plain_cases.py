"""What anyone can see, the default fit must see; and it must leave the rest alone."""

import numpy as np
import plain
import pytest
from helpers import S2, paper_model

import markov_poisoning as mp
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Normal


@pytest.mark.parametrize("kind", plain.KINDS)
def test_each_plain_kind_is_right(kind):
    values, faults = plain.draw(kind, 0)
    assert plain.is_right(mp.fit(values).flagged, faults)


def test_a_frozen_run_is_found_wherever_it_lies_in_a_long_series(rng):
    series = S2.gold.path(rng, 100_000)
    series[61_300:61_500] = series[61_299]
    bursts = mp.fit(series).bursts.query("length > 1")
    assert bursts[["start", "length", "kind"]].to_numpy().tolist() == [[61_300, 200, "stuck"]]


def test_the_long_bursts_of_the_papers_model_are_found(rng):
    drawn = paper_model(0.002, 0.02, k=2.5).simulate(rng, 6000)
    assert plain.is_right(mp.fit(drawn.values).flagged, drawn.poisoned)


@pytest.mark.parametrize(("alpha", "beta"), [(0.01, 0.05), (0.2, 0.4)])
@pytest.mark.parametrize("spread", [0, 1e4])
def test_the_calm_between_frequent_faults_is_no_episode(rng, alpha, beta, spread):
    drawn = paper_model(alpha, beta).simulate(rng, 2000)
    series = np.where(drawn.poisoned, rng.uniform(-spread, spread, 2000), drawn.gold)
    assert plain.is_right(mp.fit(series).flagged, drawn.poisoned)


@pytest.mark.parametrize("at_rest", [0, 1])
def test_a_pump_at_rest_is_no_dropout(rng, at_rest):
    noise = GaussianAR1(0.7, Normal()).path(rng, 2000)
    series = np.where(np.arange(2000) % 350 < 175, 25 + noise, at_rest * noise)
    assert plain.is_right(mp.fit(series).flagged, np.zeros(2000, dtype=bool))


def test_long_offsets_of_a_few_times_the_noise_are_found(rng):
    faults = np.isin(np.arange(3000) // 60, [5, 20, 21, 40])
    assert plain.is_right(mp.fit(S2.gold.path(rng, 3000) + 11 * faults).flagged, faults)


def test_one_long_burst_with_no_sharp_edge_is_found(rng):
    series, faults = S2.gold.path(rng, 2000), np.arange(2000) // 60 == 9
    series[faults] = rng.normal(8.3, 1.1, 60)
    assert plain.is_right(mp.fit(series, model={"episodes": False}).flagged, faults)


def test_isolated_spikes_give_no_warning(rng):
    series = S2.gold.path(rng, 2000)
    series[rng.choice(1000, 30, replace=False) * 2] += 15
    fit = mp.fit(series)
    assert fit.flagged.sum() == 30 and fit.beta > 0.95 and fit.warnings == []


def test_each_way_of_recording_is_recognised(rng):
    smooth = GaussianAR1(0.95, Normal()).path(rng, 2000)
    recorded = [
        (np.round(smooth * 2) / 2, {"resolution": 0.5, "held": False}),
        (np.repeat(smooth[:500], 4), {"held": True}),
        (smooth.clip(0), {"bounds": [0, None], "held": False}),
        (smooth.clip(max=2), {"bounds": [None, 2]}),
        ((8 * smooth) % 360, {"wraps_at": 360}),
        (smooth, {"bounds": [None, None], "held": False, "wraps_at": None}),
    ]
    for series, expected in recorded:
        fit = mp.fit(series)
        assert expected.items() <= fit.model.items() and not fit.flagged.any()


def test_both_beats_of_a_long_bigeminy_are_flagged(rng):
    rows = np.arange(1900)
    faults = np.isin(rows // 100, [2, 3, 4, 5, 8, 9, 11, 12])
    beats = 650 + plain.ar(rng, 1900, 0.99) + rng.normal(0, 2, 1900)
    beats += faults * (np.where(rows % 2, 70, -200) + rng.normal(0, 3, 1900))
    assert plain.is_right(mp.fit(beats).flagged, faults)


def test_an_offset_within_the_range_of_a_cycle_is_found(rng):
    series = 5 * np.sin(2 * np.pi * np.arange(1000) / 48) + rng.normal(0, 0.05, 1000)
    series, faults = plain.spoilt(300 + series, [slice(391, 402)], lambda x: x - 9)
    assert plain.is_right(mp.fit(series).flagged, faults)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("storms_and_spikes", 1), ("sun_and_cloud", 7), ("floor_and_dropouts", 48)],
    ids=["a storm that ends in a spike", "clouds after clear days", "one stay on the floor"],
)
def test_draws_that_look_like_faults_are_right(kind, seed):
    values, faults = plain.draw(kind, seed)
    assert plain.is_right(mp.fit(values).flagged, faults)


def test_a_freeze_in_rounded_data_is_found_by_its_catching_up(rng):
    series = (20 + 5 * np.sin(np.arange(3000) / 46) + 0.03 * plain.ar(rng, 3000, 0.9)).round(1)
    series, faults = plain.spoilt(series, [slice(940, 1010)], lambda x: x[0])
    assert plain.is_right(mp.fit(series).flagged, faults)


def test_repeats_of_a_common_value_are_no_freeze(rng):
    returns = rng.normal(size=3000) * (rng.random(3000) > 0.15)  # no trade, on some days
    assert not mp.fit(returns, model={"chain": False}).flagged.any()


def test_a_short_series_survives_a_start_that_flags_every_value():
    series = np.r_[:8, -50, -50, 10:18, 7999, 7999]
    assert np.flatnonzero(mp.fit(series).flagged).tolist() == [8, 9, 18, 19]
