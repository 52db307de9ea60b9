"""What a steward does from day to day: apply saved fits, overrule them, and watch the status."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import gold_path, logger_table

import markov_poisoning as mp

HISTORY, DAY = 480, 24  # hourly values, from 1 March; so the new days start on 21 March
HEAD = "file,group,column,start,end,verdict\n"


def hourly(rows, seed=0, level=20):
    times = pd.date_range("2024-03-01", periods=1200, freq="h")
    temp = (gold_path(seed, 1200) + level - 20).round(2)
    return pd.DataFrame({"time": times, "temp": temp})[rows].reset_index(drop=True)


def history(**options):
    return hourly(slice(HISTORY), **options)


def day(number, **options):
    return hourly(slice(HISTORY + DAY * (number - 1), HISTORY + DAY * number), **options)


def rows_with(flag, flags):
    return list(np.flatnonzero(np.asarray(flags) == flag))


@pytest.fixture
def clean(command):
    """Save tables under their names, clean them, and give what was printed."""

    def clean(tables, options="", status=0, **how):
        for name, table in tables.items():
            table.to_csv(name, index=False, **how)
        return command(f"clean {' '.join(tables)} --cores 1 {options}", status)

    return clean


@pytest.fixture(scope="module")
def fit_of_north(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.json"
    mp.fit(history().set_index("time")["temp"]).save(path)
    return json.loads(path.read_text()) | {"group": []}


@pytest.fixture
def saved(here, fit_of_north):
    """Put that fit into the folder `fits`, under each of some names."""

    def saved(*names):
        fits = [fit_of_north | {"file": name} for name in names]
        Path("fits").mkdir()
        Path("fits/fits.json").write_text(json.dumps({"format_version": 2, "fits": fits}))

    return saved


USING = "--using fits --out out "


@pytest.mark.parametrize(
    ("old", "new", "whose"),
    [
        (["today.csv"], "tomorrow.csv", "today.csv"),
        (["day1.csv"], "day2.csv", "day1.csv"),
        (["north.csv", "south.csv"], "south_2024-03-21.csv", "south.csv"),
        (["st1_0320.csv", "st2_0320.csv"], "st1_0321.csv", "st1_0320.csv"),
        (["log_20240319.csv", "log_20240320.csv"], "log_20240321.csv", "log_20240320.csv"),
    ],
)
def test_a_fit_is_borrowed_where_no_other_could_be_meant(clean, saved, old, new, whose):
    saved(*old)
    table = day(1)
    table.loc[5, "temp"] = 35
    assert f"{new} was cleaned with the fits of {whose}." in clean({new: table}, USING)
    assert rows_with(4, pd.read_csv(f"out/{new}")["temp_flag"]) == [5]
    fits = json.loads(Path("out/fits.json").read_text())["fits"]
    replaced = set() if new == "tomorrow.csv" else {whose}  # an unrelated name replaces nothing
    assert {each["file"] for each in fits} == {*old, new} - replaced


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (["north.csv"], {"north.csv": day(1), "south.csv": day(1)}, "may belong to north.csv"),
        (["north.csv"], {"east.csv": day(1), "south.csv": day(1)}, "may belong to east.csv"),
        (["south1.csv"], {"south1.csv": day(1), "south.csv": day(1)}, "may belong to south1.csv"),
        (["north.csv", "east.csv"], {"south.csv": day(1)}, "saved fits from several files"),
        (["north.csv"], {"south.csv": history(seed=1)}, "times do not come after"),
        (["north.csv"], {"south.csv": day(1, level=30)}, "most values of temp are unlike"),
    ],
)
def test_another_stations_fit_repairs_nothing(clean, saved, old, new, reason):
    saved(*old)
    printed = clean(new, USING, 1)
    assert reason in printed.partition("Not evaluated: south.csv, temp.")[2]
    copy = pd.read_csv("out/south.csv")
    assert set(copy["temp_flag"]) == {2} and copy["temp_repaired"].equals(copy["temp"])
    assert "south.csv" not in Path("out/fits.json").read_text()


def test_how_the_fitted_file_was_read_is_remembered(clean, command):
    old, new = hourly(slice(1, 768)), hourly(slice(768, 792))  # the new day is 02/04
    old.loc[7, "temp"], new.loc[3:4, "temp"] = -5, -5
    how = {"date_format": "%d/%m/%Y %H:%M"}
    clean({"a.csv": old}, "--out fits --missing -5", **how)
    command("fit a.csv --missing -5 --out single")
    new.loc[10, "temp"] = 35
    clean({"a.csv": new}, USING, **how)
    flags = pd.read_csv("out/a.csv")["temp_flag"]
    assert (rows_with(9, flags), rows_with(4, flags)) == ([3, 4], [10])
    assert list(pd.read_csv("out/events.csv")["start"]) == ["2024-04-02 10:00:00"]

    record = json.loads(command("fit a.csv --using single/fit.json --json"))
    assert (record["missing"], record["flagged"], record["reading"]["dates"]) == (2, 1, "dmy")


def test_a_day_of_codes_is_missing_and_raises_the_alarm_only_if_asked(clean, saved):
    saved("a.csv")
    silent = {"a.csv": day(1).assign(temp=-9999)}
    assert "No values: a.csv, temp." in clean(silent, USING + "--fail-on bad")
    copy = pd.read_csv("out/a.csv")
    assert set(copy["temp_flag"]) == {9} and copy["temp_repaired"].isna().all()
    assert "a.csv, temp" in clean(silent, USING + "--fail-on suspect", 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("temp: {bounds: [0, 25]}", "set bounds for temp, and its saved fit has another"),
        ("temp: {model: {order: 6}}", "set order for temp"),
        ("temp: {depends_on: [tmp]}", "'tmp', which is no column"),
        ("temp: {depends_on: [temp]}", "goes in a circle"),
    ],
)
def test_options_that_a_saved_fit_cannot_obey_are_refused(clean, saved, options, message):
    saved("a.csv")
    Path("options.yaml").write_text(options)
    assert message in clean({"a.csv": day(1)}, USING + "--options options.yaml", 2)
    assert not Path("out").exists()


def test_the_options_of_the_fit_serve_every_day(clean):
    Path("options.yaml").write_text("temp: {bounds: [0, 21.5]}\ntime: {tolerance: 1}")
    printed = clean({"a.csv": history()}, "--out fits --options options.yaml")
    assert "The options for time had no effect" in printed
    Path("options.yaml").write_text("temp: {bounds: [0, 21.5], tolerance: 5}")
    new = day(1)
    new.loc[[5, 15], "temp"] = 16.5, 5
    clean({"a.csv": new}, USING + "--options options.yaml")
    assert rows_with(4, pd.read_csv("out/a.csv")["temp_flag"]) == [15]


@pytest.mark.parametrize("option", ["--knots 9", "--no-test", "--clean-column x", "--delta 0.2"])
def test_fit_refuses_options_that_a_saved_fit_would_ignore(command, option):
    assert "has no effect with --using" in command(f"fit a.csv --using fit.json {option}", 2)


def test_events_become_decisions_by_a_change_of_verdict(clean):
    table = {"=a.csv": logger_table()}
    clean(table, "--out out")
    events = pd.read_csv("out/events.csv", keep_default_na=False)
    assert list(events.drop(columns="size").itertuples(index=False)) == [
        ("'=a.csv", "", "temp", "2024-03-02 01:00:00", "2024-03-02 01:00:00", 1, "spike", "bad"),
        ("'=a.csv", "", "level", "2024-03-04 03:00:00", "2024-03-04 04:15:00", 6, "dropout", "bad"),
    ]
    np.testing.assert_allclose(events["size"], [15, -283], atol=2)

    events.assign(verdict=["good", "bad"]).to_csv("decisions.csv", index=False, sep=";")
    assert "matches no" not in clean(table, "--out out --decisions decisions.csv --fail-on bad")
    copy = pd.read_csv("out/=a.csv")
    assert (copy["temp_flag"][100], copy["temp_repaired"][100]) == (1, 35)
    assert list(pd.read_csv("out/events.csv")["kind"]) == ["decided"]


def test_decisions_last_from_day_to_day_and_one_that_never_matched_is_reported(clean, saved):
    saved("a.csv")
    Path("decisions.csv").write_text(
        HEAD + ",,,2024-03-21 20:00,2024-03-22,bad\n"
        "a.csv,,TEMP,22/03/2024 05:00,22/03/2024 06:00,good\n"
        ",,,2024-03-21 01:00,2024-03-21 01:00,bad\n"
        "a.csv,,tmp,2024-03-21,2024-03-23,bad\n"
    )
    printed = clean({"a.csv": day(1)}, USING + "--decisions decisions.csv")
    assert rows_with(4, pd.read_csv("out/a.csv")["temp_flag"]) == [1, 20, 21, 22, 23]
    assert [k for k in range(2, 6) if f"decisions.csv, line {k} matches no" in printed] == [3, 5]

    printed = clean({"a.csv": day(2)}, "--using out --out out")
    copy = pd.read_csv("out/a.csv")
    assert rows_with(1, copy["temp_flag"]) == [5, 6] and set(copy["temp_flag"]) == {1, 4}
    np.testing.assert_allclose(copy["temp_repaired"], 20, atol=2)
    assert [k for k in range(2, 6) if f"line {k} matches no" in printed] == [5]
    assert list(pd.read_csv("out/events.csv")["length"]) == [1, 4, 5, 17]

    Path("decisions.csv").write_text(HEAD)
    clean({"a.csv": day(2)}, "--using out --out out --decisions decisions.csv")
    assert set(pd.read_csv("out/a.csv")["temp_flag"]) == {1}
    assert json.loads(Path("out/fits.json").read_text())["decisions"] == []


def test_a_name_without_a_date_stands_for_each_days_file(clean):
    clean({"north.csv": history()}, "--out out")
    Path("decisions.csv").write_text(HEAD + "north.csv,,,2024-03-21 22:00,,bad")
    today = {"north_2024-03-21.csv": day(1)}
    assert "takes over" not in clean(today, "--using out --out out --decisions decisions.csv")
    assert rows_with(4, pd.read_csv("out/north_2024-03-21.csv")["temp_flag"]) == [22, 23]
    assert "rests on 24 values, and takes over from one of 480" in clean(today, "--out out")


def test_a_whole_day_of_maintenance_is_bad(clean, saved):
    saved("a.csv")
    Path("decisions.csv").write_text("My decisions,,\nstart,end,verdict\n2024-03-21,2024-03-21,bad")
    clean({"a.csv": day(1).assign(temp=3.0)}, USING + "--decisions decisions.csv")
    copy = pd.read_csv("out/a.csv")
    assert set(copy["temp_flag"]) == {4}
    np.testing.assert_allclose(copy["temp_repaired"], 20, atol=2)
    clean({"a.csv": day(2)}, "--using out --out out --fail-on suspect")


def test_decisions_follow_groups_time_zones_and_positions():
    table = pd.concat([history(seed=k).assign(site=name) for k, name in enumerate("ab")])
    table["time"] = table["time"].dt.tz_localize("Asia/Tokyo")
    periods = [("b", "2024-03-01 03:00", "2024-03-01 04:00"), ("a", "", "2024-02-29T16:00Z")]
    decisions = pd.DataFrame(periods, columns=["group", "start", "end"]).assign(verdict="bad")
    flags = mp.clean(table, by="site", decisions=decisions).flags["temp"]
    assert rows_with(4, flags) == [0, 1, HISTORY + 3, HISTORY + 4]

    decisions = pd.DataFrame({"start": [3, "2024-03-01"], "end": [4, None], "verdict": "bad"})
    with pytest.warns(UserWarning, match="row 2 matches no value"):
        flags = mp.clean(history()[["temp"]], decisions=decisions).flags["temp"]
    assert rows_with(4, flags) == [2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,verdict\n1,bad", "has no column end"),
        (HEAD + ",,,1,2,baad", "line 2: the verdict is 'baad'. Did you mean 'bad'"),
        (HEAD + ",,,noon,2,bad", "line 2: 'noon' is not a time"),
        (HEAD + ",,,2024-13-01,,bad", "line 2: '2024-13-01' is not a time"),
        (HEAD + ",,,2024-03-02,2024-03-01,bad", "line 2: the end, 2024-03-01, is not after"),
    ],
)
def test_a_mistake_in_the_decisions_is_refused_by_its_line(here, text, message):
    Path("decisions.csv").write_text(text)
    with pytest.raises(mp.InputError, match=message):
        mp.clean(history(), decisions="decisions.csv")


def test_a_column_is_bad_or_suspect_where_one_that_it_depends_on_is():
    noise = 20 + np.random.default_rng(0).normal(size=(3, 1200)).round(2)
    table = hourly(slice(1200)).assign(temp=noise[0], oxygen=noise[1], saturation=noise[2])
    table.loc[100, "temp"] = 35
    table.loc[700:760, "temp"] = 20.0
    table = table[["saturation", "time", "oxygen", "temp"]]
    options = {"oxygen": {"depends_on": ["temp"]}, "saturation": {"depends_on": "oxygen"}}
    decisions = pd.DataFrame(
        [("temp", "2024-03-30 04:00", "2024-04-01 16:00", "suspect")],
        columns=["column", "start", "end", "verdict"],
    )
    cleaned = mp.clean(table, "saturation", options=options, decisions=decisions)
    for name in ("temp", "oxygen", "saturation"):
        assert rows_with(4, cleaned.flags[name]) == [100]
        assert rows_with(3, cleaned.flags[name]) == list(range(700, 761))
        assert rows_with(True, cleaned.repaired[name] != table[name]) == [100]
        assert rows_with(True, cleaned.fits[name].flagged) == [100]
    assert set(mp.clean(table, "oxygen").flags["oxygen"]) == {1}


@pytest.mark.parametrize("gap", ["6h", 6, "6", "0.25d", pd.Timedelta(hours=6.5)])
def test_gaps_beyond_the_longest_stay_empty(gap):
    table = history()
    table.loc[50:55, "temp"] = np.nan  # six hours
    table.loc[100:105, "temp"], table.loc[106, "temp"] = np.nan, 35  # and a spike make seven
    table.loc[200, "temp"] = np.nan  # and six rows that are skipped
    table = table.drop(range(201, 207))
    repaired = mp.clean(table, max_gap=gap).repaired["temp"]
    assert list(repaired.index[repaired.isna()]) == [*range(100, 107), 200]


@pytest.mark.parametrize("gap", [-1, "-2h", "soon", 2.5, True])
def test_a_longest_gap_that_is_none_is_refused(gap):
    with pytest.raises(mp.InputError, match="longest gap to fill"):
        mp.clean(history(), max_gap=gap)


def test_a_gap_is_measured_across_midnight_and_only_a_filled_one_is_warned_of(clean):
    old, new = history(), day(1)
    old.loc[100:300, "temp"], old.loc[HISTORY - 4 :, "temp"] = np.nan, np.nan
    new.loc[[0, 1, 2, 10], "temp"] = np.nan
    assert "long_gap" in clean({"a.csv": old}, "--out filled")
    assert "long_gap" not in clean({"a.csv": old}, "--out fits --max-gap 6h")
    clean({"a.csv": new}, USING)
    assert rows_with(True, pd.read_csv("out/a.csv")["temp_repaired"].isna()) == [0, 1, 2]


def test_a_folder_of_the_first_release_is_taken_over(command):
    shutil.copytree(Path(__file__).parents[1] / "releases/52a75f7/fits", "old")
    command("clean old/new.csv --using old --out out --cores 1")
    Path("out/.written-by-clean").unlink()
    shutil.copy("old/fits.json", "out/fits.json")
    assert "with the fits of old.csv" in command(
        "clean old/new.csv --using out --out out --cores 1"
    )


def test_a_station_keeps_the_fit_that_a_stranger_borrowed(clean):
    def entries():
        return {
            each["file"]: each for each in json.loads(Path("out/fits.json").read_text())["fits"]
        }

    clean({"north.csv": history()}, "--out out")
    fit_of_north = entries()["north.csv"]
    daily = "--using out --out out"
    for name, number in (("east.csv", 1), ("east.csv", 2), ("south.csv", 3)):
        clean({name: day(number, seed=1)}, daily)
        assert entries().keys() == {"north.csv", name}
        assert entries()["north.csv"] == fit_of_north

    clean({"south.csv": history(seed=1)}, "--out out")
    assert entries()["north.csv"] == fit_of_north
    assert "cleaned with the fits of" not in clean({"north.csv": day(1)}, daily)


def test_a_station_that_returns_continues_its_own_values(clean):
    clean({"north.csv": history()}, "--out lent")
    shutil.copytree("lent", "kept")
    clean({"south.csv": day(1, seed=1)}, "--using lent --out lent")
    for folder in ("lent", "kept"):
        printed = clean({"north.csv": day(1)}, f"--using {folder} --out {folder}")
        assert "south.csv" not in printed
    lent, kept = (json.loads(Path(name, "fits.json").read_text()) for name in ("lent", "kept"))
    assert lent == kept
