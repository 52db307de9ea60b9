"""A week of a steward's routine, with the command of an installed wheel."""

import os

import numpy as np
import pandas as pd
import pytest
from helpers import gold_path, installed_wheel, run

HISTORY, DAY = 960, 48  # half-hourly values, from 1 March. The week starts on 21 March


def station(seed, level):
    length = HISTORY + 7 * DAY
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-03-01", periods=length, freq="30min"),
            "QN": 10,
            "temp": (gold_path(seed, length) + level - 20).round(2),
            "oxygen": (gold_path(seed + 50, length) - 12).round(2),
        }
    )


def start_of(day):
    return HISTORY + DAY * (day - 1)


@pytest.mark.slow
def test_a_week_of_the_routine(tmp_path):
    site = installed_wheel(tmp_path)
    stations = {"north": station(1, 18), "south": station(2, 30)}
    north, south = stations.values()
    north.loc[start_of(2) + 20, "temp"] = 23  # a true reading, which looks like a spike
    north.loc[start_of(4) + 10 : start_of(6) - 1, "temp"] = -40  # the sensor is dead for two days

    def clean(tables, *options, status=0):
        for name, table in tables.items():
            table.to_csv(tmp_path / name, index=False, date_format="%d.%m.%Y %H:%M")
        line = [site / "bin/markov-poisoning", "clean", *tables, "--out", "results", "--cores", "1"]
        environment = os.environ | {"PYTHONPATH": str(site)}
        return run([*line, *options], status, cwd=tmp_path, env=environment)

    def apply(days, names, *options, status=0):
        tables = {
            f"{name}_2024-03-{20 + day}.csv": stations[name][start_of(day) : start_of(day + 1)]
            for day in days
            for name in names
        }
        return clean(tables, "--using", "results", "--fail-on", "bad", *options, status=status)

    def copy(name, day):
        return pd.read_csv(tmp_path / f"results/{name}_2024-03-{20 + day}.csv")

    (tmp_path / "options.yaml").write_text("oxygen: {depends_on: [temp]}")
    fitted = clean({"north.csv": north[:HISTORY]}, "--options", "options.yaml", "--max-gap", "6h")
    assert "QN (constant)" in fitted.stdout
    assert "with the fits of north.csv" in apply([1], ["north"]).stdout

    assert "north_2024-03-22.csv, temp" in apply([2], ["north"], status=3).stderr
    assert copy("north", 2)["temp_flag"][20] == copy("north", 2)["oxygen_flag"][20] == 4
    events = pd.read_csv(tmp_path / "results/events.csv")
    events[:1].assign(verdict="good").to_csv(tmp_path / "decisions.csv", index=False)
    apply([2, 3], ["north"], "--decisions", "decisions.csv")
    assert copy("north", 2)["temp_repaired"][20] == 23
    assert set(copy("north", 2)["oxygen_flag"]) == {1}

    assert apply([4], ["north"], status=3).stdout.count("unlike_before") == 1  # not of the oxygen
    assert list(copy("north", 4)["oxygen_flag"]) == [1] * 10 + [4] * 38
    assert copy("north", 4)["temp_repaired"][10:].isna().all()

    arrival = apply([5], ["north", "south"], status=3).stdout
    assert "Not evaluated: south_2024-03-25.csv, temp. It has no saved fit of its own" in arrival
    assert set(copy("north", 5)["temp_flag"]) == {4} and set(copy("south", 5)["temp_flag"]) == {2}
    clean({"south.csv": south[: start_of(6)]})

    apply([6], ["north", "south"])
    assert "depends_on: temp" in (tmp_path / "results/report.html").read_text()
    stations["south"] = south.assign(temp=south["temp"].mask(south.index == start_of(7), 99))
    apply([7], ["north", "south"], status=3)
    assert list(copy("south", 7)[["temp_flag", "oxygen_flag"]].iloc[0]) == [4, 1]
    np.testing.assert_array_equal(copy("north", 7)["temp_repaired"], north["temp"][start_of(7) :])
    events = pd.read_csv(tmp_path / "results/events.csv")
    assert list(events["length"]) == [38, 38, 48, 48, 1]
    assert list(events["kind"]) == ["stuck", "inherited"] * 2 + ["spike"]
