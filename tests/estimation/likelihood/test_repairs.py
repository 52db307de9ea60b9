"""Repairs through `fit`: their values, and the coverage of their sds."""

import numpy as np
import pytest
from helpers import S2
from scipy.signal import lfilter

import markov_poisoning as mp
from markov_poisoning.model.gold_standards import Arma, GaussianAR1
from markov_poisoning.model.laws import Named, Normal

SEASON = np.array([0, 0, 9, 14, 2, 0, -3, -8, 0, 0, 5, 0, 0, 1, 0, -4, 0.0])


def with_gaps(rng, gold, share=0.1):
    hidden = rng.random(len(gold)) < share
    return np.where(hidden, np.nan, gold), hidden


def test_a_season_is_found_across_gaps_and_repairs_follow_it(rng):
    noise, season = S2.gold.path(rng, 3000), np.resize(SEASON, 3000)
    series, hidden = with_gaps(rng, noise + season)
    fit = mp.fit(series)
    assert fit.model["period"] == 17 and not fit.flagged.any()
    lone = np.flatnonzero(hidden[1:-1] & ~hidden[2:] & ~hidden[:-2]) + 1
    bridge = 10 / 3 + 0.7 / 1.49 * (noise[lone - 1] + noise[lone + 1] - 20 / 3)
    np.testing.assert_allclose(fit.repaired[lone], season[lone] + bridge, atol=0.45)
    np.testing.assert_allclose(fit.repaired_sd[lone], 1.49**-0.5, rtol=0.1)


def test_a_seasonal_fit_learns_from_clean_data_that_start_at_any_phase(rng):
    gold = S2.gold.path(rng, 5000) + np.resize(SEASON, 5000)
    series, clean = with_gaps(rng, gold[:170], 0.2)[0], gold[1005:]
    alone, helped = (mp.fit(series, each, model={"period": 17}) for each in (None, clean))
    assert "clean_unlike_series" not in [each.code for each in helped.warnings]
    truth = mp.fit(np.append(series, gold[170:]), model={"period": 17}).repaired[:170]
    assert np.abs(helped.repaired - truth).max() < np.abs(alone.repaired - truth).max() / 2


def test_under_heavy_tails_the_sd_is_that_of_the_errors(rng):
    gold = Arma((0.3,), (), Named("t", {"df": 5})).path(rng, 20_000)
    series, hidden = with_gaps(rng, gold, 0.2)
    fit = mp.fit(series)
    errors = (fit.repaired - gold)[hidden] / fit.repaired_sd[hidden]
    assert errors.std() == pytest.approx(1, abs=0.07)
    assert np.mean(np.abs(errors) < 2) == pytest.approx(0.95, abs=0.015)


def test_far_from_any_data_a_random_walk_stays_in_its_range_with_a_wide_sd(rng):
    for drift in (0, 0.05):
        walk = rng.normal(drift, 1, 1500).cumsum()
        fit = mp.fit(np.append(walk, np.full(11_000, np.nan)))
        assert walk.min() - 5 < fit.repaired.min() and fit.repaired.max() < walk.max() + 5
        assert fit.repaired_sd[1500] == pytest.approx(1, rel=0.15)
        assert fit.repaired_sd[-1] > walk.std() / 2


def test_rain_is_repaired_without_bias_and_never_below_zero(rng):
    rain = np.maximum(lfilter([1], [1, -0.8], rng.normal(size=8000)) - 1.5, 0).round(1)
    series, hidden = with_gaps(rng, rain, 0.2)
    repaired = mp.fit(series).repaired[hidden]
    assert repaired.min() >= 0 and repaired.mean() == pytest.approx(rain[hidden].mean(), rel=0.15)


def test_a_direction_is_repaired_across_north(rng):
    direction = (6 * GaussianAR1(0.97, Normal()).path(rng, 2000)) % 360
    series, hidden = with_gaps(rng, direction)
    repaired = mp.fit(series).repaired
    assert (repaired >= 0).all() and (repaired < 360).all()
    errors = (repaired - direction + 180) % 360 - 180
    assert errors[hidden].std() == pytest.approx(6 / np.sqrt(1 + 0.97**2), rel=0.2)


def test_h4m_repairs_by_the_gold_standard_and_not_by_the_poison(rng):
    drawn = S2.simulate(rng, 3000)
    poison = 15 + GaussianAR1(-0.5, Normal()).path(rng, 3000)
    fit = mp.fit(np.where(drawn.poisoned, poison, drawn.gold), S2.gold.path(rng, 6000), "h4m")
    hidden = drawn.poisoned
    lone = np.flatnonzero(hidden[1:-1] & ~hidden[2:] & ~hidden[:-2]) + 1
    bridge = 10 / 3 + 0.7 / 1.49 * (drawn.gold[lone - 1] + drawn.gold[lone + 1] - 20 / 3)
    np.testing.assert_allclose(fit.repaired[lone], bridge, atol=0.1)
    np.testing.assert_allclose(fit.repaired_sd[lone], 1.49**-0.5, rtol=0.05)
