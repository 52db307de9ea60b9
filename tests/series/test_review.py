"""The third verdict: what is suspect, what is not, and where it is shown."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import pytest
import verdicts
from helpers import S2

import markov_poisoning as mp
from markov_poisoning.series.review import Review, ReviewState, learn_limits

N = 3000
ROWS = np.arange(N)
TIMES = pd.date_range("2024-03-01", periods=N, freq="h")


def wind(rng, n=N):
    return np.maximum(3 + 0.7 * plain.ar(rng, n, 0.9), 0).round(1)


@pytest.fixture
def doubtful(rng):
    """A dead sensor, a surge, and a shift that lasts to the end."""
    series = wind(rng)
    series[499:801] = [0.3, *np.zeros(300), 0.3]
    series[1500:1560] += 30 * np.hanning(60) ** 4
    series[2800:] += 12
    return series


def reviewed(values, limits=None, state=None):
    limits = limits or learn_limits(values, None)
    return Review(values, np.ones(len(values), dtype=bool), limits, state or ReviewState.fresh())


def suspects(review):
    return review.is_flat | (review.sizes != 0)


@pytest.mark.parametrize("kind", verdicts.KINDS)
def test_each_kind_gets_its_verdict(kind):
    values, faults = verdicts.draw(kind, 0)
    fit = mp.fit(values)
    assert verdicts.is_right(kind, fit.flagged, fit.suspect, faults)


def test_each_stretch_has_its_place_kind_and_size_and_is_left_as_it_is(doubtful):
    fit = mp.fit(doubtful)
    assert list(fit.review) == ["start", "end", "length", "size", "kind"]
    assert fit.review["kind"].tolist() == ["shift", "excursion", "flat"]  # worst first
    shift, surge, flat = fit.review.itertuples()
    assert (flat.start, flat.end, flat.size) == (500, 799, -np.median(doubtful))
    assert (shift.start, shift.end) == (pytest.approx(2800, abs=2), N - 1)
    assert 1500 < surge.start < 1522 < 1538 < surge.end < 1560
    assert surge.size == pytest.approx(30, abs=4)
    assert fit.suspect.dtype == bool and fit.suspect.sum() == fit.review["length"].sum()
    assert not fit.flagged.any() and (fit.repaired == doubtful).all()


def test_the_summary_the_warning_and_the_plot_show_it(doubtful):
    fit = mp.fit(doubtful)
    count = fit.suspect.sum()
    assert f"Suspect, and not changed: {count} values, in 3 stretches." in fit.summary()
    assert [each.code for each in fit.warnings] == ["no_poison"]
    assert fit.warnings[0].startswith("Some values are suspect")
    axes = fit.plot().axes[0]
    assert f"{count} suspect" in axes.get_title() and len(axes.patches) == 3


def test_suspects_follow_the_index_and_a_gap_does_not_end_a_stretch(doubtful):
    series = pd.Series(doubtful, TIMES).drop(TIMES[600:610]).sample(frac=1, random_state=0)
    fit = mp.fit(series)
    assert fit.suspect.index.equals(series.index) and fit.suspect[TIMES[700]]
    flat = fit.review.set_index("kind").loc["flat"]
    assert (flat["start"], flat["end"], flat["length"]) == (TIMES[500], TIMES[799], 290)


def test_labels_and_a_tolerance_overrule_it(doubtful):
    known = np.where((ROWS >= 500) & (ROWS < 800), False, None)
    assert mp.fit(doubtful, known=known).review["kind"].tolist() == ["shift", "excursion"]
    assert mp.fit(doubtful, tolerance=50).review["kind"].tolist() == ["flat"]


@pytest.mark.parametrize("method", ["integral", "pairwise", "h4m"])
def test_every_method_has_it_and_no_value_has_two_verdicts(rng, method):
    series = S2.simulate(rng, N).values
    series[1000:1100] = 3.3
    fit = mp.fit(series, S2.gold.path(rng, N), method)
    assert (fit.flagged | fit.suspect)[1000:1100].all() and not (fit.flagged & fit.suspect).any()


def test_clean_gives_flag_3_and_keeps_the_value(doubtful, command):
    doubtful[2000] += 60
    pd.Series(doubtful.round(1), TIMES, name="wind").to_csv("in.csv", index_label="time")
    printed, fit = command("clean in.csv --cores 1 --out out"), mp.fit(doubtful.round(1))
    table = pd.read_csv("out/in.csv")
    assert (table["wind_flag"] == 1 + 2 * fit.suspect + 3 * fit.flagged).all()
    assert np.flatnonzero(table["wind_repaired"] != table["wind"]).tolist() == [2000]
    assert printed.splitlines()[1].split()[-1] == str(fit.suspect.sum())
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.index("One value, for unusually long") < page.index("All series, worst first")
    command("fit in.csv --out one")
    assert (pd.read_csv("one/values.csv")["suspect"] == fit.suspect).all()


@pytest.mark.parametrize(
    "sound",
    [
        lambda rng: 0.01 * ROWS + plain.ar(rng, N, 0.5),
        lambda rng: np.exp(ROWS / 1000 + 0.01 * plain.ar(rng, N, 0.9)),
        lambda rng: np.maximum(np.sin(ROWS / 15), 0) * rng.uniform(0.5, 1, N),
        lambda rng: np.maximum(ROWS - 1600, 0) ** 2 / 1e6 * (1 + 0.001 * rng.random(N)),
        lambda rng: 25 * (ROWS % 200 < 60) + plain.ar(rng, N, 0.5),
    ],
    ids=["a trend", "growth", "nights", "one night", "a pump"],
)
def test_what_a_series_does_all_along_is_not_suspect(rng, sound):
    assert not suspects(reviewed(sound(rng))).any()


@pytest.mark.parametrize("where", [slice(0, 100), slice(1000, 2200), slice(N - 15, N)])
def test_a_shift_is_found_wherever_it_lies_and_however_long(rng, where):
    series, faults = plain.spoilt(plain.ar(rng, N, 0.5), [where], lambda x: x + 9)
    assert np.sum(suspects(reviewed(series)) != faults) <= 4


def test_three_dead_spells_do_not_vouch_for_each_other(rng):
    series, faults = plain.spoilt(wind(rng), plain.places(rng, N, 3, 200), lambda x: -1)
    assert (reviewed(series).is_flat == faults).all()


def test_a_direction_may_cross_north_but_not_leave_its_circle(rng):
    series = (60 + 8 * plain.ar(rng, N, 0.95)) % 360
    assert (series > 300).any() and not mp.fit(series, model={"wraps_at": 360}).suspect.any()
    series[-50:] = 900 + rng.normal(size=50)
    fit = mp.fit(series, model={"wraps_at": 360})
    assert (fit.suspect | fit.flagged)[-50:].all()


def test_a_dead_sensor_stays_suspect_from_one_file_to_the_next(rng, here):
    mp.fit(wind(rng)).save("fit.json")
    new, found = np.r_[wind(rng, 48), 0.3, np.zeros(479), 0.3, wind(rng, 47)], []
    for day in np.split(new, 24):
        fit = mp.load("fit.json").apply(day)
        fit.save("fit.json")
        found.append(fit.suspect.mean())
    first = found.index(1)
    assert 2 < first < 9 and found == [0] * first + [1] * (22 - first) + [0, 0]


def test_a_shift_stays_suspect_in_pieces_until_the_series_returns(rng):
    fit, new = mp.fit(wind(rng)), wind(rng, 1200)
    new[130:1000] += 12
    shown = []
    for start, stop in pairwise([0, 100, 131, 132, 200, 600, 999, 1100, 1200]):
        fit = fit.apply(new[start:stop])
        shown.extend(fit.suspect | fit.flagged)
    assert np.sum(np.array(shown) != (new > 10)) <= 4


def test_a_real_thermometer_that_sticks_is_shown_from_its_first_day(outside_data):
    table = pd.read_csv(outside_data / "more_faults/estuary/apacpwq_temp_12000.csv")
    values, shown = table["value"].to_numpy(), []
    fit = mp.fit(values[:3072])
    for start in range(3072, 4032, 96):
        fit = fit.apply(values[start : start + 96])
        shown.extend(fit.suspect | fit.flagged)
    assert np.array(shown)[values[3072:4032] == 50].all()
