"""A pandas index is a time axis, as a file's column of times is."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import S2

import markov_poisoning as mp

HOURS = pd.date_range("2024-01-01", periods=600, freq="h")
INDEXES = {
    "dates": HOURS,
    "zoned": HOURS.tz_localize("Asia/Tokyo"),
    "periods": pd.period_range("1950-01", periods=600, freq="M"),
    "durations": HOURS - HOURS[0],
    "text": HOURS.strftime("%d.%m.%Y %H:%M"),
    "numbers": pd.Index(np.arange(600) * 5, name="time"),
    "row numbers": pd.RangeIndex(600),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_a_spoilt_series_gets_the_fit_of_the_whole_one_in_its_own_order(rng, kind):
    values = S2.simulate(rng, 600).values
    values[[50, 51, 300]] = np.nan
    series = pd.Series(values, INDEXES[kind]).dropna().sample(frac=1, random_state=1)
    if kind != "row numbers":
        series = pd.concat([series, series[:4]])
    whole, fit = mp.fit(values), mp.fit(series)
    assert (fit.alpha, fit.beta, fit.n, fit.missing) == (whole.alpha, whole.beta, 597, 3)
    for name in ("probabilities", "repaired"):
        expected = pd.Series(getattr(whole, name), INDEXES[kind], name=getattr(fit, name).name)
        pd.testing.assert_series_equal(getattr(fit, name), expected.loc[series.index])
    assert list(fit.bursts["start"]) == list(INDEXES[kind][whole.bursts["start"]])
    assert "Skipped times taken as gaps: 3." in fit.notes and "Rows moved" in fit.summary()
    assert pickle.loads(pickle.dumps(fit)).plot().axes


def test_row_numbers_left_by_sorting_or_joining_move_nothing(rng):
    values = S2.simulate(rng, 600).values
    for index in (rng.permutation(600), np.arange(600) % 300, np.arange(600)[::-1]):
        assert mp.fit(pd.Series(values, index)).alpha == mp.fit(values).alpha


def test_two_values_for_one_time_are_refused(rng):
    with pytest.raises(mp.InputError, match=r"two values for the time 2024-01-01 00:00.*to_numpy"):
        mp.fit(pd.Series(rng.normal(size=1200), HOURS.repeat(2)))


def test_codes_are_gaps_in_a_series_and_named_in_an_array(rng, tmp_path):
    values = S2.simulate(rng, 600).values
    values[100:104] = -9999
    assert mp.fit(pd.Series(values)).missing == mp.fit(values, missing=[-9999]).missing == 4
    assert mp.fit(pd.Series(values), missing=False).missing == 0
    assert "possible_code" in [each.code for each in mp.fit(values).warnings]
    pd.Series(values, HOURS, name="x").to_csv(tmp_path / "a.csv")
    assert mp.fit(mp.read(tmp_path / "a.csv", missing=False)).missing == 0
    assert "Values of -9999 taken as gaps: 4." in mp.fit(mp.read(tmp_path / "a.csv")).notes
