"""Made-up files, laid out as loggers and data portals write them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import markov_poisoning as mp

FOLDER = Path(__file__).parent / "layouts"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_gives_its_values_or_names_the_cause(name):
    column, values, cause = map(EXPECTED[name].get, ("column", "values", "or_names"))
    if values is None:
        with pytest.raises(mp.InputError, match=f"{name}.*{cause}"):
            mp.read(FOLDER / name, column)
        return
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        try:
            found = mp.read(FOLDER / name, column)
            said = " ".join(str(each.message) for each in doubts)
        except mp.InputError as refusal:
            found, said = None, str(refusal)
        if f"missing='{cause}'" in said:
            found = mp.read(FOLDER / name, column, missing=[cause, "High"])
    assert not said or (cause or "but its times") in said
    np.testing.assert_array_equal(found, np.array(values, dtype=float))


@pytest.mark.parametrize(
    ("name", "real_name", "unit", "second_time"),
    [
        ("toa5.dat", "AirT_Avg", "Deg C", "2023-01-01 00:30"),
        ("usgs_ice_eqp.rdb", "101_00060", "", "2023-01-01 00:15"),
        ("ndbc_newest_first.txt", "WSPD", "m/s", "2023-01-01 01:00"),
        ("ameriflux_9999.csv", "TA", "", "2023-01-01 00:30"),
        ("newest_first_dmy.csv", "value", "", "2023-01-20 00:30"),
        ("epoch_s_newest_first.csv", "value", "", "2023-01-01 00:01Z"),
    ],
)
def test_the_name_the_unit_and_the_whole_time_are_kept(name, real_name, unit, second_time):
    found = mp.read(FOLDER / name, EXPECTED[name]["column"])
    assert (found.name, found.attrs["unit"]) == (real_name, unit)
    assert found.index[1] == pd.Timestamp(second_time)


@pytest.mark.parametrize("label", ["station", "Ort"])
@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("times", [pd.date_range("2024-01-01", periods=30), np.arange(30)])
def test_a_long_table_is_refused_until_one_series_is_picked(read, rng, label, stacked, times):
    wide = pd.DataFrame(rng.normal(size=(30, 2)).round(3), times, ["Mill Lane", "Ottery"])
    long = wide.rename_axis(index="time", columns=label).stack().rename("value").reset_index()
    text = long.sort_values([label, "time"] if stacked else "time", kind="stable").to_csv(
        index=False
    )
    with pytest.raises(mp.InputError, match=f"several series.*where='{label}=Mill Lane'"):
        read(text)
    np.testing.assert_array_equal(read(text, where={label: "Ottery"}), wide["Ottery"])
    with pytest.raises(mp.InputError, match="Did you mean 'Ottery'"):
        read(text, where=f"{label}=Otery")


def test_stations_are_noticed_without_times_but_a_quality_flag_is_no_station(read, rng):
    table = pd.DataFrame({"site_id": np.repeat(["A", "B"], 20), "value": rng.normal(size=40)})
    with pytest.raises(mp.InputError, match="several series"):
        read(table.to_csv(index=False))
    assert len(read(table.rename(columns={"site_id": "quality"}).to_csv(index=False))) == 40


LEVELS = np.random.default_rng(3).normal(50, 2, 60).round(2)
HOURS = pd.date_range("2023-04-17", periods=60, freq="h")


def rows_like(form):
    """In the form, {0} is the time, {1} the level, {2} another measurement and {3} a count."""
    columns = zip(HOURS, LEVELS, (LEVELS[::-1] * 9).round(1), range(60), strict=True)
    return [form.format(*row) for row in columns]


@pytest.mark.parametrize(
    ("above", "form"),
    [
        ("% level: at the weir\nDay Hour level flow\n--- ---- ----- ----", "{0} {1} {2}"),
        ("Date: start of trial\nn level flow q", "{3} {1} {2} 0"),
        ("Time is in hours\nn level flow q", "{3} {1} {2} 0"),
        ("; Site: Mill\n; n level flow", "{3} {1} {2}"),
        ("id DATE TIME level flow", "A {0} {1} {2}"),
        ("Time of the visit, by boat, in calm weather.\nwhen,level,flow", "{0},{1},{2}"),
        ("Well,Date,Top,Bottom\nW1,2020-02-03,4,3\n\nwhen,level,flow,", "{0},{1},{2},"),
        ("Date;Gain;Offset\n2020-02-03;0,9;0,1\nwhen;level;flow", "{0};{1};{2}"),
        ("Time,Name,Owner\nnoon,weir,agency\n\nwhen,level,flow", "{0},{1},{2}"),
        ("Date,level", "{0},{1},{2},0"),
        ("Date\tlevel", "{0}\t{1}\t{2}"),
        ("Date;Time;level", "M2;{0:%d.%m.%Y;%H:%M};{1};{2};{3}"),
        ("Timestamp,level,flow", "{0:%F,%T},{1},{2}"),
        ("# time level", "{0:%FT%T} {1} {2} 0"),
        ("n,level,flow\ns,m,l/s", "{3},{1},{2},0"),
        ("time\tlevel\tflow", "{3}\t{1}\t{2}\t0"),
        ("time\tlevel", "r{3}\t{3}\t{1}"),
        ("Well,Date,Top,Bottom\nW1,2020-02-03,4,3\n\nDate,level", "{0},{1},{2},0"),
        ("Well,Date,Top,Bottom\nW1,2020-02-03,4,3\n\nWell,Date,level,", "W1,{0},{1},{2}"),
        ("Date of issue: today, by Smith, Marine Lab\nT,level,et", "{0},{1},{2}"),
    ],
)
def test_the_names_are_those_of_the_data(read, above, form):
    found = read("\n".join([above, *rows_like(form)]), "level")
    assert found.name == "level" and found.tolist() == LEVELS.tolist()


@pytest.mark.parametrize(
    ("above", "form"),
    [
        ("Readings of level", "{3} {1} {2}"),
        ("Units: m l/s", "{3} {1} {2}"),
        ("Point,Gain,Offset\n1,0.99,0\n2,1.01,0\n", "{0},{1},{2}"),
        ("Site,Larkfen", "{0},{1},{2}"),
    ],
)
def test_prose_and_other_tables_name_no_column(read, above, form):
    found = read("\n".join([above, *rows_like(form)]), 2)
    assert found.name == "value" and found.tolist() == LEVELS.tolist()


@pytest.mark.parametrize(
    ("form", "record", "places"),
    [
        ("{3} {1} {2}", "9041 2023 17", [0]),
        ("{3} {1} {2}", "9041 2023 17", [0, 0, 33]),
        ("{3},{1},{2}", "-999,3000,27000", [60]),
        ("101,{1},{2},{3}", "124,50.1,450.5,7", [12, 25, 38, 51]),
        ("D,{1},{2},{3}", "S,600.5,5400.5,60", [60]),
        ("{2} {1}", "60 1", [0]),
        ("{2} {1}", "1681722000.000 1681722000.000", [0, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*may stand for a missing one")
def test_a_header_or_summary_in_numbers_is_skipped_with_a_warning(read, form, record, places):
    rows = rows_like(form)
    for place in places:
        rows.insert(place, record)
    with pytest.warns(UserWarning, match=f"line {places[0] + 1} "):
        assert read("\n".join(rows), 2).tolist() == LEVELS.tolist()
    assert len(read("\n".join(rows), 2, time="none", header=0)) == len(rows)


def test_a_record_whose_type_is_a_summary_is_skipped(read):
    rows = rows_like("{0},reading,{1}")
    rows.insert(24, "2023-04-17 23:59:00,daily total,1200")
    found = read("\n".join(["time,type,level", *rows]))
    assert found.tolist() == LEVELS.tolist()
    assert "1 of another record type" in " ".join(found.attrs["notes"])


def test_joined_files_and_a_total_raise_no_doubt(read):
    rows = rows_like("{0:%Y,%j,%H},{1}")
    for place in (45, 30, 15, 0):
        rows.insert(place, "year,doy,hour,level")
    assert read("\n".join([*rows, "Total,,,3000"])).tolist() == LEVELS.tolist()


def test_a_shower_at_the_start_is_no_header(read):
    assert read("2.5\n" + "0\n" * 40).iloc[0] == 2.5


@pytest.mark.parametrize(
    ("header", "form", "fault"),
    [
        ("", "{3},{1},{2}", "30,0,0"),
        ("battery,level,flow", "12,{1},{2}", "0,0,0"),
        ("type,level,flow", "N,{1},{2}", "V,0,0"),
        ("", "0,{1},{2}", "7,0,0"),
    ],
)
def test_a_fault_in_all_sensors_is_no_other_record(read, header, form, fault):
    rows = rows_like(form)
    rows[30] = fault
    assert read("\n".join([header, *rows]), 2).iloc[30] == 0


@pytest.mark.parametrize("mark", [" M", "M", " e", " QC"])
@pytest.mark.parametrize("form", ["{1}", "{0},{1},{2}"])
@pytest.mark.parametrize("above", ["level", "wrist\n17-Apr-2023\n09:30\n4\nQ1002\nM"])
def test_a_mark_after_a_number_is_passed_over(read, mark, form, above):
    rows = rows_like(form)
    for k in (0, 20, 21):
        rows[k] = rows_like(form.replace("{1}", "{1}" + mark))[k]
    found = read("\n".join([above, *rows]), None if form == "{1}" else 2)
    assert found.tolist() == LEVELS.tolist()
    assert "Quality marks passed over: 3." in found.attrs["notes"]


def test_a_mark_between_blanks_shifts_no_column_and_a_thousand_is_no_mark(read):
    rows = rows_like("{3} {1} {2}")
    rows[9] = f"9 {LEVELS[9]} M 450"
    rows[12] += " M"
    assert read("\n".join(rows), 2).tolist() == LEVELS.tolist()
    with pytest.raises(mp.InputError, match=r"'1\.2 K' is not a number"):
        read("\n".join([*rows_like("{1}"), "1.2 K"]))
