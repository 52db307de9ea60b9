import csv
import json
import os
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import logger_table

import markov_poisoning as mp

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
    Path("out").mkdir()
    Path("out", name).write_text("earlier")
    monkeypatch.setattr(os, "replace", stop)
    command(CLEAN + name, 130)
    assert [each.read_text() for each in Path("out").iterdir()] == ["earlier"]
