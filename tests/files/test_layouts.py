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
