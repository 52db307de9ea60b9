import csv
import json
import os
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from helpers import BIN, gold_path, logger_table

import markov_poisoning as mp
from markov_poisoning.tables import from_file
from markov_poisoning.tables.earlier import SavedFits
from markov_poisoning.tables.folder import ResultsFolder

ADDED = ["temp_repaired", "temp_flag", "level_repaired", "level_flag"]
CLEAN = "clean --cores 1 --out out "


def test_a_text_file_keeps_every_byte_that_it_had(command):
    table = logger_table().assign(note=['café; "so"', "=1+1"] * 250)
    body = table.to_csv(index=False, sep=";", decimal=",", float_format="%.2f")
    given = f"# Logger 7\n{body}".replace("\n", "\r\n").encode("cp1252")
    Path("in.csv").write_bytes(given)
    printed = command(CLEAN + "in.csv")
    assert "record (a counter); note (text); qc_flag (a flag)" in printed

    old, new = given.split(b"\r\n"), Path("out/in.csv").read_bytes().split(b"\r\n")
    assert len(new) == len(old) and all(map(bytes.startswith, new, old))
    rows = list(csv.DictReader((line.decode("cp1252") for line in new[1:]), delimiter=";"))
    assert list(rows[0]) == [*table, *ADDED]
    changed = [k for k, row in enumerate(rows) if row["temp_repaired"] != row["temp"]]
    assert changed == [100, 200] and [rows[k]["temp_flag"] for k in changed] == ["4", "9"]
    expected = mp.fit(table["temp"]).repaired[changed]
    assert [rows[k]["temp_repaired"] for k in changed] == [
        f"{each:.2f}".replace(".", ",") for each in expected
    ]


def test_between_blanks_the_added_cells_lie_under_their_names(command):
    rows = [f"{k} {a} {b}" for k, (a, b) in enumerate(zip(gold_path(0), gold_path(1), strict=True))]
    rows[2:5] = ["2 20.2 M 20.1", "3 20.2 20.1 M", "4 20.2 20.1 # wiped"]
    Path("in.txt").write_text("\n".join(["time temp", *rows]))
    command(CLEAN + "in.txt --column temp")
    lines = Path("out/in.txt").read_text().splitlines()
    assert lines[0] == "time temp 3 temp_repaired temp_flag"
    assert lines[3:6] == [
        '2 20.2 M 20.1 "20.2 M" 1',
        "3 20.2 20.1 M 20.2 1",
        "4 20.2 20.1 20.2 1 # wiped",
    ]


def test_a_workbook_keeps_its_other_sheets_and_its_text(command):
    with pd.ExcelWriter("in.xlsx") as writer:
        logger_table().to_excel(writer, sheet_name="data", index=False)
        writer.book.create_sheet("about")["A1"] = "Site 7"
        (cell := writer.book["data"]["D2"]).value = "=1+1"
        cell.data_type = "s"
    command(CLEAN + "in.xlsx")
    book = openpyxl.load_workbook("out/in.xlsx")
    assert book["about"]["A1"].value == "Site 7" and book["data"]["D2"].data_type == "s"
    old, new = (pd.read_excel(each, engine="calamine") for each in ("in.xlsx", "out/in.xlsx"))
    pd.testing.assert_frame_equal(new.drop(columns=ADDED), old)
    assert list(new.index[new["level_flag"] == 4]) == list(range(300, 306))
    np.testing.assert_allclose(new["level_repaired"], 300, atol=3)


def test_parquet_keeps_its_types_and_its_index(command):
    table = logger_table().astype({"temp": "float32", "note": "category"}).set_index("time")
    table.tz_localize("Europe/Paris").to_parquet("in.parquet")
    command(CLEAN + "in.parquet")
    new = pd.read_parquet("out/in.parquet")
    pd.testing.assert_frame_equal(new.drop(columns=ADDED), pd.read_parquet("in.parquet"))
    assert list(np.flatnonzero(new["temp_repaired"] != new["temp"])) == [100, 200]


def test_a_folder_is_cleaned_alike_on_any_cores_and_failures_show_in_the_status(command):
    Path("in/north").mkdir(parents=True)
    logger_table(1).to_csv("in/north/a.csv.gz", index=False)
    logger_table(2).assign(level=[1.5, 2.5] + [None] * 498).to_csv("in/b.csv", index=False)
    Path("in/notes.txt").write_text("Nothing to see.")
    printed = command(CLEAN + "in", 1)
    assert "Not evaluated: b.csv, level." in printed and "Not read: in/notes.txt" in printed
    second = pd.read_csv("out/b.csv")
    assert set(second["level_flag"]) == {2, 9} and second["temp_flag"][100] == 4

    command("clean in --cores 2 --out two", 1)
    assert Path("two/b.csv").read_bytes() == Path("out/b.csv").read_bytes()
    (first,), (other,) = Path("out/north").iterdir(), Path("two/north").iterdir()
    pd.testing.assert_frame_equal(pd.read_csv(first), pd.read_csv(other))


def test_tomorrows_rows_are_cleaned_by_each_stations_saved_fit(command):
    def stations(rows):
        tables = [
            logger_table(k, 520).assign(station=k).eval("temp = temp + 50 * station")
            for k in (1, 2)
        ]
        return pd.concat([each[rows] for each in tables])[["time", "station", "temp"]]

    stations(slice(500)).to_csv("today.csv", index=False)
    assert "--by station" in command(CLEAN + "today.csv", 2)
    command(CLEAN + "today.csv --by station")
    new = stations(slice(500, 501)).assign(temp=stations(slice(500, 501))["temp"].iloc[0])
    new.to_csv("tomorrow.csv", index=False)
    command("clean tomorrow.csv --by station --using out --out next --cores 1")
    cleaned = pd.read_csv("next/tomorrow.csv")
    assert list(cleaned["temp_flag"]) == [1, 4]
    np.testing.assert_allclose(cleaned["temp_repaired"], [70, 120], atol=3)
    assert len(json.loads(Path("next/fits.json").read_text())["fits"]) == 2


def test_the_report_ranks_the_series_needs_no_network_and_keeps_names_as_text(command):
    name = "<script>$x^$"
    logger_table().rename(columns={"temp": name}).to_csv("in.csv", index=False)
    command(CLEAN + "in.csv")
    page = Path("out/report.html").read_text()
    assert "<script>" not in page and page.index("level") < page.index("&lt;script&gt;$x^$")
    assert {each[:5] for each in re.findall('(?:src|href)="([^#"][^"]*)', page)} == {"data:"}
    assert "2024-03-04 03:00:00" in page and "dropout" in page


def test_no_input_is_overwritten(command):
    logger_table().to_csv("in.csv", index=False)
    before = Path("in.csv").read_bytes()
    Path("link").symlink_to(".")
    for out in (".", "link"):
        assert "in.csv" in command(f"clean in.csv --out {out}", 2)
    assert Path("in.csv").read_bytes() == before and len(list(Path().iterdir())) == 2


@pytest.mark.parametrize("name", ["in.csv", "in.xlsx", "in.parquet"])
def test_a_stop_before_a_file_is_whole_leaves_the_earlier_one(command, monkeypatch, name):
    def stop(*paths):
        raise KeyboardInterrupt

    table = logger_table()[["time", "temp"]]
    {"in.csv": table.to_csv, "in.xlsx": table.to_excel, "in.parquet": table.to_parquet}[name](name)
    command(CLEAN + name)
    earlier = contents("out")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", stop)
        command(CLEAN + name + " --tolerance 99", 130)
    assert contents("out") == earlier
    command(CLEAN + name)  # which still owns the copy


def contents(folder):
    """Those of its files, but for the ledger and the lock."""
    files = (each for each in Path(folder).rglob("*") if each.is_file())
    return {each: each.read_bytes() for each in files if "written-by" not in each.name}


def small_table(seed=0):
    return logger_table(seed)[["time", "temp"]]


@pytest.mark.parametrize(
    ("theirs", "line"),
    [
        ("b.csv", "b.json --out ."),
        ("raw/site2/b.csv", "raw --out raw/site2"),
        ("out/report.html", "b.json --out out"),
        ("out/fits.json", "b.json --out out"),
        ("out/events.csv", "b.json --out out"),
    ],
)
def test_a_file_of_the_users_is_refused_before_any_work(command, theirs, line):
    Path("raw").mkdir()
    small_table().to_csv("raw/b.csv", index=False)
    small_table().to_json("b.json", orient="records", date_format="iso")
    Path(theirs).parent.mkdir(exist_ok=True)
    small_table(1).to_csv(theirs, index=False)
    before = contents(".")
    assert f"{theirs} was not written by `clean`" in command(f"clean {line}", 2)
    assert contents(".") == before


def test_only_a_file_from_before_the_ledger_is_judged_by_its_looks(command):
    for name in "abc":
        small_table().to_csv(f"{name}.csv", index=False)
    command(CLEAN + "a.csv b.csv")
    Path("out/.written-by-clean").unlink()  # as in a folder of the first release
    command(CLEAN + "a.csv")
    command(CLEAN + "b.csv")  # its old copy is still known as one

    Path("out/c.csv").write_bytes(saved_as := Path("out/a.csv").read_bytes())
    assert "out/c.csv was not written by" in command(CLEAN + "c.csv", 2)
    assert Path("out/c.csv").read_bytes() == saved_as


def test_a_copy_is_replaced_unless_the_user_has_changed_it(command):
    small_table().to_csv("a.csv", index=False)
    command(CLEAN + "a.csv")
    Path("out/.written-by-clean").unlink()  # as in a folder of the first release
    small_table().to_csv("out/b.csv", index=False)
    command(CLEAN + "a.csv --tolerance 99")
    assert 4 not in set(pd.read_csv("out/a.csv")["temp_flag"])

    Path("a.csv").rename("b.csv")
    assert "out/b.csv was not written by" in command(CLEAN + "b.csv", 2)
    Path("b.csv").rename("a.csv")
    with Path("out/a.csv").open("a") as copy:
        copy.write("checked by me\n")
    assert "out/a.csv has changed since" in command(CLEAN + "a.csv", 2)


def test_runs_into_one_folder_keep_each_others_fits_and_events_even_if_they_overlap(
    command, monkeypatch
):
    for seed, name in enumerate("abc"):
        small_table(seed).to_csv(f"{name}.csv", index=False)
    command(CLEAN + "a.csv")
    add_fits = ResultsFolder.add_fits

    def after_another_run(*arguments):
        monkeypatch.setattr(ResultsFolder, "add_fits", add_fits)
        command(CLEAN + "c.csv")
        add_fits(*arguments)

    monkeypatch.setattr(ResultsFolder, "add_fits", after_another_run)
    command(CLEAN + "b.csv")
    command(CLEAN + "a.csv")
    fits = json.loads(Path("out/fits.json").read_text())["fits"]
    assert sorted(each["file"] for each in fits) == ["a.csv", "b.csv", "c.csv"]
    assert sorted(pd.read_csv("out/events.csv")["file"]) == ["a.csv", "b.csv", "c.csv"]


def test_writers_to_one_folder_take_turns(here):
    def add(name):
        entry = {"file": name, "group": [], "column": "temp"}
        ResultsFolder(here).add_fits([], SavedFits([entry], [], []), False)

    with ThreadPoolExecutor(1) as thread:
        with ResultsFolder(here).writing("a.csv"):
            second = thread.submit(add, "b.csv")
            assert not wait([second], timeout=0.3).done
        second.result()
    assert [each["file"] for each in ResultsFolder(here).fits().entries] == ["b.csv"]


def test_all_that_a_folder_holds_is_cleaned_or_named(command):
    small_table().to_csv("events.csv", index=False)
    assert "events.csv, events_.csv, fits.json" in command(CLEAN + "events.csv")
    assert "temp_flag" in pd.read_csv("out/events.csv") and len(pd.read_csv("out/events_.csv")) == 1
    Path("out/photo.jpg").write_bytes(b"")
    printed = command("clean out --out again --cores 1")
    assert "out/events_.csv, out/fits.json, out/report.html (the account of an" in printed
    assert "Skipped: out/photo.jpg" in printed and "Wrote events.csv," in printed


@pytest.mark.parametrize("stage", ["open_sheet", "write_table"])
def test_an_unforeseen_failure_of_one_file_does_not_stop_the_others(command, monkeypatch, stage):
    real = getattr(from_file, stage)

    def fail_once(path, *arguments):
        if Path(path).name == "a.csv":
            raise AttributeError("out of the blue")
        return real(path, *arguments)

    monkeypatch.setattr(from_file, stage, fail_once)
    for name in ("a.csv", "b.csv"):
        small_table().to_csv(name, index=False)
    assert "a.csv. AttributeError: out of the blue" in command(CLEAN + "a.csv b.csv", 1)
    assert pd.read_csv("out/b.csv")["temp_flag"][100] == 4


def test_a_netcdf_file_comes_back_with_flags_for_each_station(command):
    temp = np.array([logger_table(seed)["temp"] for seed in (1, 2)])
    variables = {
        "temp": (("station", "time"), temp, {"units": "degC"}),
        "level": ("time", logger_table()["level"]),
        "name": ("station", np.array([b"up", b"down"])),
    }
    xr.Dataset(variables, {"time": logger_table()["time"]}).to_netcdf("in.nc")
    assert "name (without a time)" in command(CLEAN + "in.nc")
    copy = xr.load_dataset("out/in.nc")
    xr.testing.assert_identical(copy[list(variables)], xr.load_dataset("in.nc"))
    assert np.argwhere(copy["temp_flag"].values == 4).tolist() == [[0, 100], [1, 100]]
    assert copy["temp_repaired"].units == "degC" and copy["level_flag"].dims == ("time",)
    np.testing.assert_allclose(copy["temp_repaired"][1], mp.fit(temp[1]).repaired)
    assert list(pd.read_csv("out/events.csv")["group"].fillna("")) == ["up", "down", ""]


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="It finds the workers in /proc.")
def test_a_schedulers_stop_ends_the_workers(here):
    def in_group(group):
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                state, _, own = stat.read_text().rpartition(")")[2].split()[:3]
                if int(own) == group and state != "Z":
                    found.append(stat.with_name("cmdline").read_text())
        return found

    def wait_until(is_reached):
        deadline = time.monotonic() + 60  # only so that a failure ends
        while not is_reached():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    pd.DataFrame({f"x{k}": gold_path(k) for k in range(60)}).to_csv("in.csv", index=False)
    line = [BIN / "markov-poisoning", "clean", "in.csv", "--out", "out", "--cores", "2"]
    with subprocess.Popen(line, start_new_session=True, stderr=subprocess.DEVNULL) as run:
        wait_until(lambda: sum("LokyProcess" in each for each in in_group(run.pid)) == 2)
        time.sleep(0.5)  # for the pool to finish starting
        run.terminate()
    assert run.returncode == 143
    wait_until(lambda: not in_group(run.pid))


def test_a_picture_has_a_scale_of_time_and_no_boxes_for_letters():
    for days in np.geomspace(0.02, 4000, 12):
        times = pd.date_range("2024-03-03 07:00", periods=200, freq=pd.Timedelta(days=days / 200))
        series = logger_table()["temp"][:200].set_axis(times.rename("時刻")).rename("水温")
        whole, close_up = mp.fit(series, model={"order": 1}).plot().axes[::3]
        assert (whole.get_xlabel(), whole.get_ylabel()) == ("time", "value")
        for axes in (whole, close_up):
            first, last = axes.get_xlim()
            assert sum(first <= tick <= last for tick in axes.get_xticks()) >= 2
