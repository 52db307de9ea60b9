"""The default fit leaves sound data alone, and what it does change it changes sanely."""

import numpy as np
import pandas as pd
import plain
import pytest
import verdicts
from helpers import S1, S2

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.decoding import prominence
from markov_poisoning.estimation.likelihood.recording_selector import choose_recording
from markov_poisoning.estimation.methods import METHODS

# A direction's turn is in a unit, and starts at an origin.
KINDS = [
    (family, kind)
    for family in (plain, verdicts)
    for kind in family.KINDS
    if "direction" not in kind
]


def codes(fit):
    return [each.code for each in fit.warnings]


def assert_sane(fit, values):
    kept = values[~fit.flagged & ~np.isnan(values)]
    margin = np.ptp(kept) / 20
    assert kept.min() - margin <= fit.repaired.min() <= fit.repaired.max() <= kept.max() + margin
    assert (fit.repaired[~fit.flagged & ~np.isnan(values)] == kept).all()


@pytest.mark.parametrize(("family", "kind"), KINDS, ids=[kind for _, kind in KINDS])
def test_repairs_are_sane_and_the_verdicts_depend_on_no_unit_origin_or_path(rng, family, kind):
    values = family.draw(kind, 1)[0][-1500:]
    start = rng.integers(len(values) - 12)
    values[start : start + rng.integers(12)] = np.nan
    fit = mp.fit(values)
    assert_sane(fit, values)
    assert (fit.flagged == (fit.probabilities > 0.5)).all()
    assert not (fit.flagged & fit.suspect).any()

    converted = mp.fit(10 ** rng.uniform(-6, 6) * (values + rng.uniform(-500, 500)))
    applied = fit.apply(values, follows=False)
    for other in (converted, applied):
        assert (other.flagged == fit.flagged).all() and (other.suspect == fit.suspect).all()
    np.testing.assert_allclose(applied.repaired, fit.repaired, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_repairs_beyond_the_unflagged_values(rng, method):
    series = S2.simulate(rng, 500).values
    series[200:300] = np.nan  # in which the model returns to the level of the clean data
    known = np.where(series > 6, True, False)
    assert_sane(mp.fit(series, 40 + S2.gold.path(rng, 1000), method, known=known), series)


def test_a_flat_series_loses_just_its_spike():
    series = np.where(np.arange(200) == 100, 85, 21.5)
    fit = mp.fit(series)
    assert np.flatnonzero(fit.flagged).tolist() == [100] and (fit.repaired == 21.5).all()
    assert not fit.suspect.any()


def test_the_chance_of_standing_out_rises_smoothly_with_the_size():
    series = np.array([0, 1, 0, 2, 0, 4, 0, 1, 4, 0, np.nan, 1, 4, 0.0])
    probabilities, in_episode = np.where(np.isnan(series), np.nan, series > 0), np.arange(14) > 10
    chances = prominence(series, probabilities, in_episode, least=2)[series > 0]
    # Of the last four, the first two are judged apart, and the others as one episode.
    assert chances == pytest.approx(np.array([1, 128.5, 256, 1, 256, 256, 256]) / 257)


def test_poison_that_does_not_stand_out_is_estimated_but_changed_only_if_vouched_for(rng):
    series = S1.simulate(rng, 4000).values
    alone = mp.fit(series)
    assert alone.rate == pytest.approx(1 / 3, abs=0.1) and alone.flagged.mean() < alone.rate / 4
    assert "do not stand out" in " ".join(alone.summary().split())
    for fit in (mp.fit(series, S1.gold.path(rng, 4000)), mp.fit(series, test=False)):
        assert fit.flagged.mean() > 0.2


def test_holidays_that_are_smaller_than_weekends_stay(rng):
    at_rest = np.where(np.arange(2000) % 7 > 4, 1, 0.5 * (rng.random(2000) < 0.06))
    fit = mp.fit(100 - 60 * at_rest + 2 * plain.ar(rng, 2000, 0.7))
    assert fit.model["chain"] and not fit.flagged.any()


def test_a_long_run_within_the_rounding_of_its_neighbours_is_suspect_and_not_changed(rng):
    ph = (8 + 0.15 * plain.ar(rng, 4000, 0.7)).round(1)
    ph[1999:2301] = [8.0, *np.full(300, 8.1), 8.0]
    fit = mp.fit(ph)
    assert not fit.flagged.any() and fit.suspect[2000:2300].all()


def test_a_common_lone_repeat_is_no_stuck_sensor(rng):
    trading = rng.random(3000) > 0.05
    assert not mp.fit(1000 + (rng.normal(size=3000) * trading).cumsum()).flagged.any()


@pytest.mark.parametrize("levels", [120, 300, 401])
def test_an_uneven_grid_is_found_beneath_its_jitter(rng, levels):
    series = 0.01 * (np.linspace(0, levels, 4000) + rng.normal(0, 0.3, 4000)).round()
    recording = choose_recording(series + 3e-5 * rng.integers(-3, 4, 4000), {})
    assert recording.resolution == pytest.approx(0.01, rel=0.05) and recording.is_plain


def test_rain_that_reaches_two_pi_does_not_wrap(rng):
    rain = (rng.random(1000) < 0.1) * rng.exponential(1, 1000).round(1)
    rain[[100, 300, 500]] = 6.2, 6.0, 5.8
    assert choose_recording(rain, {}).turn is None


def test_a_large_share_is_announced_unless_clean_data_or_the_user_vouch_for_it(rng):
    drawn = S2.simulate(rng, 2000)
    (warning,) = mp.fit(drawn.values).warnings
    assert warning.code == "much_flagged" and "chain" in warning
    assert not mp.fit(drawn.values, model={"chain": False}).flagged.any()
    assert not mp.fit(drawn.values, S2.gold.path(rng, 4000)).warnings
    assert not mp.fit(drawn.values, known=drawn.poisoned).warnings


def test_frequent_wild_spikes_on_a_steady_level_are_flagged_with_a_warning(rng):
    """A household's use of power looks like this, and so does a bad contact."""
    spikes = (rng.random(1500) < 0.08) * rng.uniform(0.1, 1, 1500)
    fit = mp.fit(0.1 + 0.02 * rng.random(1500) + spikes)
    assert plain.is_right(fit.flagged, spikes > 0) and "much_flagged" in codes(fit)


@pytest.mark.parametrize(("smooth", "length", "warns"), [(0, 100, 1), (0, 10, 0), (1, 30, 0)])
def test_a_filled_stretch_is_announced_if_it_is_long_and_guesswork(rng, smooth, length, warns):
    series = plain.ar(rng, 2000, 0.7) + smooth * np.linspace(0, 300, 2000)
    series[700 : 700 + length] = np.nan
    fit = mp.fit(series)
    for each in (fit, fit.apply(series, follows=False)):
        assert codes(each).count("long_gap") == warns
    assert not warns or "100 values, from position 701" in fit.warnings[-1]


def test_labels_that_say_nothing_change_nothing(rng):
    series, clean = S1.simulate(rng, 1000).values, S1.gold.path(rng, 2000)
    labelled = mp.fit(series, clean, known=[None] * 1000)
    assert (labelled.probabilities == mp.fit(series, clean).probabilities).all()


@pytest.mark.parametrize("name", ["glacier/ice_4m", "glacier/ice_tilty", "estuary/apacpwq_ph"])
def test_sound_real_series_are_left_alone(outside_data, name):
    fit = mp.fit(pd.read_csv(outside_data / f"good/{name}.csv")["value"])
    assert fit.flagged.mean() < 0.001 and fit.suspect.mean() < 0.01


def test_real_ectopic_beats_are_found_in_either_direction_of_time(outside_data):
    values = pd.read_csv(outside_data / "faults/surgery/42.csv")["value"].to_numpy()
    forwards, backwards = mp.fit(values).flagged, mp.fit(values[::-1]).flagged[::-1]
    assert (forwards & backwards).sum() > 0.7 * (forwards | backwards).sum() > 20
