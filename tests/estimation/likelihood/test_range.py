"""Faults beyond a series' range are found on any background, and do not hide its recording."""

import numpy as np
import plain
import pytest

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.recording_selector import choose_recording
from markov_poisoning.model.chain import simulate_chain

N = 1500
ROWS = np.arange(N)


def rain(rng):
    return (4 * np.maximum(plain.ar(rng, N, 0.7) - 0.5, 0)).round(1)


@pytest.mark.parametrize("background", [rain, lambda rng: plain.background(rng, N)])
@pytest.mark.parametrize("where", [slice(0, 7), slice(700, 730), slice(N - 7, N)])
def test_a_jagged_run_beyond_the_range_is_flagged_or_at_an_end_suspect(rng, background, where):
    series = background(rng)
    high, width = series.max(), np.ptp(series)
    series, faults = plain.spoilt(
        series, [where], lambda x: high + width * rng.uniform(1, 3, len(x))
    )
    fit, is_at_an_end = mp.fit(series), faults[[0, -1]].any()
    assert plain.is_right(fit.flagged | (fit.suspect & faults & is_at_an_end), faults)


def test_a_dropout_in_a_storm_that_an_outage_follows_is_shown(rng):
    # Conductivity: it falls in the storm, and is back at another level when the logger is.
    series = np.interp(ROWS, [0, 250, 300, 400, 800, N], [200, 220, 60, 70, 250, 340])
    series += plain.ar(rng, N, 0.9) * 0.3
    series, faults = plain.spoilt(series, [slice(400, 500)], lambda x: rng.normal(0.4, 0.1, 100))
    series[500:800] = np.nan
    fit = mp.fit(series)
    assert (fit.flagged | fit.suspect)[faults].all() and not fit.flagged[~faults].any()


@pytest.mark.parametrize("shifted", [ROWS >= N - 100, ROWS < 100, ROWS % 300 < 60])
def test_a_far_level_that_lasts_or_recurs_is_gold(rng, shifted):
    assert not mp.fit(300 + plain.ar(rng, N, 0.7) + 40 * shifted).flagged.any()


def test_a_far_pulse_is_gold_if_it_keeps_to_the_period(rng):
    series = 300 + plain.ar(rng, N, 0.7) + 40 * (ROWS % 100 < 5)
    assert not mp.fit(series, model={"period": 100}).flagged.any()


def test_new_values_are_judged_by_the_earlier_range(rng):
    fit, new = mp.fit(rain(rng)), rain(rng)[:60]
    new[20:30] = rng.uniform(60, 90, 10)
    assert np.flatnonzero(fit.apply(new).flagged).tolist() == list(range(20, 30))


@pytest.mark.parametrize("code", [-1, -99])
def test_a_code_beyond_a_floor_is_poison_and_the_floor_is_not(rng, code):
    series, faults = plain.spoilt(rain(rng), plain.places(rng, N, 3, 8), lambda x: code)
    fit = mp.fit(series)
    assert fit.model["bounds"] == [0, None] and plain.is_right(fit.flagged, faults)


def test_a_clear_sky_is_no_ceiling():
    for seed in range(10):  # its values pile up, with gaps between the piles
        assert choose_recording(plain.draw("sun_and_cloud", seed)[0], {}).ceiling >= 899


@pytest.mark.parametrize("seam", [0, -180])
def test_a_direction_wraps_despite_codes_and_wide_swings(rng, seam):
    steps = rng.normal(size=N) * np.where(ROWS % 300 < 40, 50, 3)
    series = (steps.cumsum() - seam) % 360 + seam
    series[100:130] = -999
    recording = choose_recording(series, {})
    assert (recording.turn, recording.seam) == (360, seam)


def test_a_stretch_off_the_grid_does_not_pass_for_the_resolution(rng):
    series = plain.ar(rng, N, 0.98).round()
    series[500:650] = rng.normal(0, 0.1, 150)
    recording = choose_recording(series, {})
    assert (recording.resolution, recording.hold) == (1, 0)


@pytest.mark.parametrize(("level", "sd"), [(0, 0.3), (330, 3)])
def test_faults_that_outnumber_the_held_readings_are_still_the_faults(rng, level, sd):
    faults = simulate_chain(rng, N, 0.01, 0.1).astype(bool)
    held = np.repeat(plain.background(rng, N)[::20], 20)
    fit = mp.fit(np.where(faults, rng.normal(level, sd, N), held))
    assert plain.is_right(fit.flagged, faults)


@pytest.mark.parametrize("seed", [1, 6])
def test_held_readings_are_never_taken_for_the_poison_of_the_faults(seed):
    rng = np.random.default_rng(seed)
    faults = simulate_chain(rng, N, 0.01, 0.1).astype(bool)
    held = np.repeat(plain.background(rng, N)[::20], 20)
    assert not mp.fit(np.where(faults, rng.normal(330, 3, N), held)).flagged[~faults].any()
