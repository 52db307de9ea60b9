"""However the times are written, a series comes out in order, with its gaps."""

import numpy as np
import pandas as pd
import pytest

import markov_poisoning as mp
from markov_poisoning.files.reader import read_series
from markov_poisoning.files.request import Request

SKIPPED = [7, 30, 31, 32]


def spoilt(rng, times, **columns):
    """The text of a table with skipped, repeated and shuffled rows, and the right values."""
    values = rng.normal(size=len(times)).round(4)
    columns = {
        name: times.strftime(form) if isinstance(form, str) else form
        for name, form in columns.items()
    }
    table = pd.DataFrame(columns | {"value": values}).drop(index=SKIPPED)
    values[SKIPPED] = np.nan
    return pd.concat([table, table[:3]]).sample(frac=1, random_state=1).to_csv(index=False), values


HALF_HOURS = pd.date_range("2023-01-19 10:00", periods=120, freq="30min")
FORMS = [
    *("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%m/%d/%y %I:%M:%S %p", "%d/%m/%Y %H:%M"),
    *("%d.%m.%y %H:%M:%S", "%d.%m.%Y %H.%M", "%d-%b-%y %H:%M", "%b %d, %Y %I:%M %p"),
    *("%A, %B %d, %Y %H:%M", "%a %b %d %H:%M:%S %Y", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"),
    *("%Y-%m-%d %H:%M:%S,%f", "%Y-%m-%d %H:%M EST", "%Y年%m月%d日 %H:%M"),
    *("%Y-%m-%d_%H-%M-%S", "%Y:%m:%d %H:%M", "%d/%m/%Y %Hh%M", "%Y_%m_%d_%H_%M", "%Y%m%d-%H%M%S"),
    *("%Y-%m-%d-%H.%M.%S.%f", "%d-%b-%Y %H%M", "%H:%M %d/%m/%Y", "%Y-%m-%d %H:%M:%S:000"),
    *("%Y%m%d_%H-%M", "%Y.%m.%d %Hh%Mm%Ss"),
]
SPLITS = [
    {"Date": "%d/%m/%Y", "Time": "%I:%M %p"},
    {"date": "%Y%m%d", "time": "%H%M"},
    {"Date": "%Y-%m-%d 00:00:00", "Time": "%H:%M:%S"},
    {"Year": "%Y", "Month": "%b", "Day": "%d", "Hour": "%H", "Minute": "%M"},
    {"Date": (HALF_HOURS.to_julian_date() - 2415018.5).round(7)},
    {"Date": (HALF_HOURS.normalize() - pd.Timestamp("1899-12-30")).days, "Time": "%H:%M"},
    {"STN": np.full(120, "De Bilt"), "YYYYMMDD": "%Y%m%d", "HH": "%H", "MM": "%M"},
    {"year": "%Y", "doy": "%j", "hhmm": "%H%M"},
    *({"Date": "%d.%m.%y", "Time": form} for form in ("%H.%M.%S", "%H-%M-%S", "%Hh%M", "%H.%M")),
    {"Time": "%H.%M.%S", "Date": "%d.%m.%y"},
    {"Date": "%d:%m:%Y", "Time": "%H:%M:%S"},
]


@pytest.mark.parametrize("columns", [{"when": form} for form in FORMS] + SPLITS)
def test_every_spelling_of_the_times_gives_one_series(read, rng, columns):
    text, values = spoilt(rng, HALF_HOURS, **columns)
    found = read(text)
    np.testing.assert_array_equal(found, values)
    assert (found.index == HALF_HOURS).all()
    said = " ".join(found.attrs["notes"])
    assert "step is 30 minutes" in said and "dropped: 3." in said and "as gaps: 4." in said


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%d/%b/%Y:%H:%M:%S %z"])
def test_offsets_are_honoured(read, rng, form):
    times = pd.date_range("2023-11-04", periods=120, freq="h", tz="America/Chicago")
    text, values = spoilt(rng, times, time=form)
    found = read(text)
    np.testing.assert_array_equal(found, values)
    assert (found.index == times).all()


@pytest.mark.parametrize(
    ("frequency", "form", "step"),
    [
        ("MS", "%d/%m/%Y", "1 month"),
        ("MS", "%b-%y", "1 month"),
        ("MS", "%Y-%m", "1 month"),
        ("MS", "%Y%m", "1 month"),
        ("ME", "%Y-%m-%d", "1 month"),
        ("QE", "%Y-%m-%d", "3 months"),
        ("YS", "%Y-%m-%d", "1 year"),
        ("35D", "%Y-%m-%d", "5 weeks"),
        ("W-MON", "%G-W%V", "1 week"),
        ("B", "%m/%d/%Y", "1 day, on working days"),
        ("D", "%d/%m/%y", "1 day"),
        ("250ms", "%Y-%m-%d %H:%M:%S.%f", "0.25 seconds"),
    ],
)
def test_a_calendars_steps_are_regular(read, rng, frequency, form, step):
    times = pd.date_range("1996-01-01", periods=100, freq=frequency)
    text, values = spoilt(rng, times, date=form)
    found = read(text)
    np.testing.assert_array_equal(found, values)
    assert (found.index == times).all() and f"The step is {step}." in found.attrs["notes"]


@pytest.mark.parametrize("zone", ["America/Denver", "Europe/Paris", "Australia/Adelaide"])
@pytest.mark.parametrize("direction", [1, -1])
def test_local_times_run_on_through_daylight_saving(read, rng, zone, direction):
    times = pd.date_range("2023-03-01", "2023-11-10", freq="30min", tz=zone).tz_localize(None)
    series = pd.Series(rng.normal(size=len(times)).round(4), times.rename("time"), name="x")
    found = read(series[np.arange(len(times)) != 5000][::direction].to_csv())
    series.iloc[5000] = np.nan
    np.testing.assert_array_equal(found, series)
    assert (found.index == times).all()


@pytest.mark.parametrize("jitter", [0.001, 0.03, 0.15])
@pytest.mark.parametrize("seed", range(5))
def test_jitter_hides_no_gap_and_makes_none(read, jitter, seed):
    rng = np.random.default_rng(seed)
    seconds = 1.7e9 + 60 * (np.arange(200) + rng.uniform(-jitter, jitter, 200))
    text, values = spoilt(rng, seconds, timestamp=seconds.round(3))
    np.testing.assert_array_equal(read(text), values)


@pytest.mark.parametrize("seed", range(10))
def test_irregular_times_stay_consecutive(read, seed):
    rng = np.random.default_rng(seed)
    beats = 0.8 + 0.03 * np.sin(np.arange(300) / 9) + rng.normal(0, 0.02, 300)
    beats[rng.choice(300, 5)] *= 2
    for steps in (beats, rng.exponential(1, 300), rng.geometric(0.1, 300)):
        series = pd.Series(rng.normal(size=300), pd.Index(steps.cumsum(), name="time"))
        np.testing.assert_array_equal(read(series[::-1].rename("x").to_csv()), series)


def test_real_heartbeats_stay_consecutive(read, outside_data):
    for path in outside_data.glob("hearts/*.csv"):
        intervals = pd.read_csv(path)["interval_ms"]
        for part in (intervals, intervals[:300], intervals[-100:]):
            assert len(read(part.set_axis(part.cumsum().rename("time")).to_csv())) == len(part)


def test_times_of_day_run_past_midnight(read, rng):
    series = pd.Series(rng.normal(size=120), HALF_HOURS.strftime("%H:%M").rename("clock"), name="x")
    np.testing.assert_array_equal(read(series.to_csv()), series)


def test_a_gap_of_years_is_cut_short(read, rng):
    times = pd.date_range("2001-01-01", periods=50, freq="s").union(
        pd.date_range("2024-01-01", periods=50, freq="s")
    )
    with pytest.warns(UserWarning, match="has 100 rows, but its times.*skip 725,759,950"):
        found = read(pd.Series(rng.normal(size=100), times.rename("time"), name="x").to_csv())
    assert len(found) == 201 and found[50:151].isna().all()
    assert "Long gaps shortened: 1." in found.attrs["notes"]


def test_day_and_month_are_asked_for_only_where_it_matters(read, rng):
    times = pd.DatetimeIndex([f"2023-{m}-{d}" for m in (1, 2, 3, 4) for d in range(1, 11)])
    series = pd.Series(rng.normal(size=40), times.strftime("%d/%m/%Y").rename("date"), name="x")
    with pytest.raises(mp.InputError, match=r"line 3: in '02/01/2023'.*swapped.*dates='dmy'"):
        read(series.to_csv())
    with pytest.warns(UserWarning, match="skip 60"):
        assert (read(series.to_csv(), dates="dmy").dropna().index == times).all()
    one_day = series.set_axis([f"03/04/2023 10:{minute}" for minute in range(10, 50)])
    assert "read as month, day, year" in " ".join(read(one_day.to_csv()).attrs["notes"])


def test_repeats_that_disagree_are_refused_with_a_way_out(read, rng):
    series = pd.Series(rng.normal(size=40), HALF_HOURS[:20].repeat(2).rename("time"), name="x")
    with pytest.raises(
        mp.InputError, match="lines 2 and 3: the time '2023-01-19 10:00:00' has two"
    ):
        read(series.to_csv())
    as_it_stands = read(series.to_csv(), time="none")
    np.testing.assert_array_equal(as_it_stands, series)
    assert mp.fit(as_it_stands).n == 40


def test_times_that_are_not_understood_are_owned_up_to(read, rng):
    series = pd.Series(rng.normal(size=120), HALF_HOURS.strftime("%b %d %H:%M:%S"), name="x")
    with pytest.warns(UserWarning, match="times that are not understood"):
        np.testing.assert_array_equal(read(series.to_csv()), series)


def test_a_column_that_only_looks_like_a_time_moves_nothing(read, rng):
    values = rng.normal(size=4000)
    for other in ({"T": rng.normal(size=4000)}, {"depth": np.abs(np.arange(4000) - 3000)}):
        np.testing.assert_array_equal(
            read(pd.DataFrame(other | {"x": values}).to_csv(index=False), "x"), values
        )


@pytest.mark.parametrize(("frequency", "part"), [("W-MON", "week"), ("QS", "quarter")])
def test_years_with_weeks_or_quarters_are_regular(read, rng, frequency, part):
    times = pd.date_range("2019-01-01", periods=200, freq=frequency)
    parts = (
        {"year": times.year, "quarter": times.quarter}
        if part == "quarter"
        else {"year": "%G", "week": "%V"}
    )
    text, values = spoilt(rng, times, **parts)
    np.testing.assert_array_equal(found := read(text), values)
    assert (found.index == times).all()


def test_times_that_scramble_a_smooth_series_raise_doubt(read, rng):
    times = HALF_HOURS[rng.permutation(120)].rename("time")
    with pytest.warns(UserWarning, match="most of its rows in another order"):
        read(pd.Series(np.sin(np.arange(120) / 9), times, name="x").to_csv())


def test_each_step_of_a_logger_has_its_own_gaps(read, rng):
    times = HALF_HOURS[:60].append(pd.date_range(HALF_HOURS[60], periods=60, freq="10min"))
    series = pd.Series(rng.normal(size=120), times.rename("time"), name="x")
    with pytest.warns(UserWarning, match="30 minutes, then 10 minutes"):
        found = read(series.drop(times[[20, 100]]).to_csv())
    assert (found.index == times).all() and np.flatnonzero(found.isna()).tolist() == [20, 100]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("year", [123, 9999])
def test_a_mistyped_year_loses_no_value(read, rng, year):
    values = rng.normal(size=40).round(3)
    rows = [
        f"{2023 if k else year},{7 + k / 3 // 1},{k % 3}:20:00.5,{values[k]}" for k in range(40)
    ]
    try:
        found = read("\n".join(["year,doy,time,value", *rows]), "value")
    except mp.InputError as refusal:  # pandas 2 cannot hold such a year
        assert f"line 2: '{year}" in str(refusal)
    else:
        assert sorted(found.dropna()) == sorted(values)


def without_zeros(form):
    return HALF_HOURS.strftime(form).astype(int)


@pytest.mark.parametrize(
    ("columns", "form", "time"),
    [
        ({"a": "%Y%j", "b": without_zeros("%H%M")}, "%Y%j %H%M", None),
        ({"a": "%Y%j", "b": without_zeros("%H%M") * 1.0}, "%Y%j,%H%M", "b"),
        ({"id": np.full(120, 101), "a": "%y", "b": "%j", "c": "%H%M"}, "%y %j %H%M", "a"),
        ({"a": without_zeros("%H%M%S"), "b": without_zeros("%m%d%y")}, "%H%M%S %m%d%y", None),
        ({"a": "day %j of %Y at %I.%M%p"}, "day %j of %Y at %I.%M%p", "a"),
        ({"a": "%Y/%d/%m %H:%M:%S.000"}, "%Y/%d/%m %T.%f", None),
        ({"a": "%a %d %B", "b": "%Y", "c": "%H%MZ"}, "%A %-d %B %Y %H%MZ", None),
        ({"a": "%Y-%m-%d", "b": "%M past %H"}, "%M past %H", None),
        ({"a": "%y%d%m", "b": "%H:%M"}, "%y%d%m", None),
    ],
)
def test_a_format_has_the_last_word_on_the_times(read, rng, columns, form, time):
    text, values = spoilt(rng, HALF_HOURS, **columns)
    found = read(text, None if "id" not in columns else "value", time=time, time_format=form)
    np.testing.assert_array_equal(found, values)
    assert (found.index == HALF_HOURS).all()


@pytest.mark.parametrize("start", ["2023-12-20", "2024-02-10", "2023-02-10"])
@pytest.mark.parametrize("form", ["%b %d %H:%M", "%j %H"])
def test_a_format_without_a_year_runs_through_new_year_and_february(read, rng, start, form):
    times = pd.date_range(start, periods=60, freq="12h").strftime(form)
    series = pd.Series(rng.normal(size=60), times.rename("when"), name="x")
    found = read(series.drop(times[9]).to_csv(), time_format=form)
    np.testing.assert_array_equal(found, series.mask(times == times[9]))


def test_a_format_honours_an_offset_and_the_hour_24(read):
    rows = [f"31.12.2022 {hour}00 -05:30,{hour % 7}" for hour in range(1, 25)]
    found = read("\n".join(rows), time_format="%d.%m.%Y %H%M %z")
    assert found.index[-1] == pd.Timestamp("2023-01-01 05:30Z") and len(found) == 24


@pytest.mark.parametrize(
    ("last", "keywords", "words"),
    [
        ("2023107,2460", {}, "line 25: '2023107 2460' is no time.*argument time_format '%Y%j"),
        ("2023366,0", {}, "line 25: '2023366 0' is no time"),
        ("", {"time_format": "%d.%m.%Y"}, r"no times that match.*column 1 \(a\) has '2023107'"),
        ("", {"time_format": "%Y%q"}, "unknown code %q"),
        ("", {"time_format": "%Y-%M-%d"}, "has %d without %m"),
        ("", {"time_format": "%m %H:%m"}, "gives the month twice"),
        ("", {"time_format": "yyyy-mm-dd"}, "has no code"),
        ("", {"time": "none"}, "time='none' says to ignore them"),
        ("", {"dates": "dmy"}, "dates='dmy' does not agree"),
        ("", {"dates": "dmy", "time_format": "%m/%d/%y"}, "dates='dmy' does not agree"),
    ],
)
def test_a_format_that_cannot_be_followed_is_refused(read, last, keywords, words):
    rows = ["a,b,x", *(f"2023107,{hour}30,{hour % 7}.5" for hour in range(23)), f"{last},1.5"]
    with pytest.raises(mp.InputError, match=words):
        read("\n".join(rows), **{"time_format": "%Y%j %H%M"} | keywords)


@pytest.mark.parametrize(
    ("form", "given", "order"),
    [
        ("%d/%m/%Y %H:%M", None, "dmy"),
        ("%m/%d/%y %H:%M", None, "mdy"),
        ("%y/%m/%d %H:%M", "ymd", "ymd"),
        ("%d %b %Y %H:%M", None, None),
        ("%Y-%m-%d %H:%M", "dmy", None),
        ("%Y/%m/%d %H:%M", "dmy", None),
    ],
)
def test_the_order_of_the_dates_and_the_codes_are_reported(tmp_path, rng, form, given, order):
    series = pd.Series(rng.normal(size=120), HALF_HOURS.strftime(form), name="x")
    series.iloc[5] = -9999
    series.to_csv(tmp_path / "data")
    found = read_series(str(tmp_path / "data"), Request(dates=given))
    assert (found.dates, found.codes) == (order, (-9999,))
    assert (found.axis.times == HALF_HOURS).all()


@pytest.mark.parametrize(
    "form", ["%b %y", "%m/%y", "%y-%b", "%y %B", "%y/%m", "%m-%y", "%b%y", "%b '%y"]
)
@pytest.mark.parametrize("start", ["1996", "2001"])
def test_a_month_may_have_a_year_of_two_digits(read, rng, form, start):
    times = pd.date_range(start, periods=60, freq="MS")
    series = pd.Series(rng.normal(size=60), times.strftime(form).rename("period"), name="x")
    found = read(series.drop(series.index[9]).to_csv())
    np.testing.assert_array_equal(found, series.mask(times == times[9]))
    assert (found.index == times).all()


@pytest.mark.parametrize("form", ["%b-%d", "%d %b", "%m/%d", "%d/%m"])
@pytest.mark.parametrize("days", [24, 100])
def test_the_days_of_a_year_are_not_taken_for_months(read, rng, form, days):
    times = pd.date_range("2023", periods=days).strftime(form)
    series = pd.Series(rng.normal(size=days), times.rename("date"), name="x")
    with pytest.warns(UserWarning, match="not understood.*time_format"):
        np.testing.assert_array_equal(read(series.to_csv()), series)


@pytest.mark.parametrize("form", ["%H.%M.%S", "%H-%M-%S", "%Hh%M", "%Hh%Mm%Ss", "%H-%M"])
def test_a_time_of_day_alone_may_have_other_signs(read, rng, form):
    times = pd.date_range("2023-04-17 10:00", periods=100, freq="min")
    series = pd.Series(rng.normal(size=100), times.strftime(form).rename("time"), name="x")
    found = read(series.drop(series.index[9]).to_csv())
    assert (found.index == times - times.normalize()).all()


@pytest.mark.parametrize("form", ["%d.%m.%y", "%y-%m-%d", "%m-%d-%y"])
@pytest.mark.parametrize("frequency", ["D", "MS"])
def test_dates_that_look_like_times_of_day_stay_dates(read, rng, form, frequency):
    times = pd.date_range("2019-03-01", periods=50, freq=frequency)
    series = pd.Series(rng.normal(size=50), times.strftime(form).rename("time"), name="x")
    order = "".join(filter(str.isalpha, form))
    assert (read(series.to_csv(), dates=order).index == times).all()


@pytest.mark.parametrize("start", ["2023-01-09 22:50", "2023-01-01 20:00", "2023-07-04 23:00"])
@pytest.mark.parametrize(
    "form", ["%Y %j %m %d %H %M", "%Y %m %d %j %H %M", "%Y %j %H %M", "%Y %m %d %H %M"]
)
def test_a_day_of_the_year_is_told_from_a_month(read, rng, start, form):
    times, values = pd.date_range(start, periods=400, freq="min"), rng.normal(size=400)
    rows = [f"{time} {value}" for time, value in zip(times.strftime(form), values, strict=True)]
    found = read("\n".join(rows))
    assert found.tolist() == values.tolist() and (found.index == times).all()
