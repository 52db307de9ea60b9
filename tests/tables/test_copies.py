"""What a copy keeps of each format, and what it says that it lacks. Nothing is fitted here."""

import csv
import io
import json
import re
import zipfile
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import LineChart, Reference

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.numbers import rough_numbers
from markov_poisoning.files.formats.opening import open_sheet
from markov_poisoning.files.layout.finding import find_layout
from markov_poisoning.files.layout.table import read_rows
from markov_poisoning.files.request import Request
from markov_poisoning.files.rewriting.additions import Addition
from markov_poisoning.files.rewriting.table import name_of_copy, write_table

pytestmark = pytest.mark.usefixtures("here")

TIMES = pd.date_range("2024-03-01", periods=30, freq="h", name="time")
TABLE = pd.DataFrame({"time": TIMES.astype(str), "temp": np.arange(30) % 7 + 0.25})
REPAIRED = [0.25, 9.5, np.nan, *TABLE["temp"][3:]]
SHEET = "xl/worksheets/sheet1.xml"
read_workbook = partial(pd.read_excel, engine="openpyxl")
WRITERS = {
    "in.csv": lambda name: TABLE.to_csv(name, index=False),
    "in.xlsx": lambda name: TABLE.to_excel(name, index=False),
    "in.parquet": TABLE.to_parquet,
    "in.json": lambda name: TABLE.to_json(name, orient="records"),
}


def copy(name, column="temp"):
    """Copy a file to out/, with its second value repaired and its third taken out."""
    sheet = open_sheet(name, Request())
    layout = find_layout(sheet, Request())
    table, source = read_rows(sheet, layout, layout.columns), layout.one_called(column, "")
    values = rough_numbers(table.cells[source], "")
    repaired = np.array([values[0], 9.5, np.nan, *values[3:]])
    names, flags = (f"{source.name}_repaired", f"{source.name}_flag"), np.ones(len(table), int)
    added = Addition(source, names, table.cells[source], values, repaired, flags)
    return write_table("out" / name_of_copy(Path(name)), sheet, layout, table, [added])


@pytest.mark.parametrize("name", WRITERS)
def test_a_value_without_a_repair_leaves_an_empty_cell(name):
    WRITERS[name](name)
    assert copy(name) == []
    (path,) = Path("out").iterdir()
    read = {".csv": pd.read_csv, ".xlsx": read_workbook, ".parquet": pd.read_parquet}[path.suffix]
    np.testing.assert_array_equal(read(path)["temp_repaired"], REPAIRED)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        *((name, "sheet") for name in ["in.csv", "in.parquet", "in.json"]),
        *((name, "separator") for name in ["in.xlsx", "in.parquet", "in.json"]),
        *((name, "header") for name in ["in.parquet", "in.json"]),
    ],
)
def test_an_option_without_meaning_is_refused_unless_it_was_meant_for_another_file(name, option):
    WRITERS[name](name)
    given = {option: {"sheet": "1", "separator": ";", "header": 0}[option]}
    with pytest.raises(InputError, match=f"has no use for --{option}"):
        open_sheet(name, Request(**given))
    request = Request(**given, borrowed=True)
    layout = find_layout(open_sheet(name, request), request)
    assert [column.name for column in layout.columns] == ["time", "temp"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("opening", ['<?xml version="1.0"?>\n', ""])
def test_xml_is_refused_by_its_name(encoding, opening):
    logs = "".join(f"<Log>\n<ch1>{value}</ch1>\n</Log>\n" for value in TABLE["temp"])
    Path("in.xle").write_text(f"{opening}<Data>\n{logs}</Data>\n", encoding)
    with pytest.raises(InputError, match=r"is XML .* as CSV"):
        open_sheet("in.xle", Request())


def test_names_in_angle_brackets_are_not_xml():
    TABLE.to_csv("in.csv", header=["<DATE>", "<CLOSE>"], index=False)
    assert copy("in.csv", "<CLOSE>") == []


def test_text_keeps_each_line_end_and_bytes_that_are_not_of_its_encoding():
    ends = [b"\r\n", b"\n", b"\r", b"\r\r\n", b"\n"] * 6
    lines = [f'{time},{value},"a\r\nb\n'.encode() + b'\x81\xe9"' for time, value in TABLE.values]
    given = b"time,temp,note\r\n" + b"".join(map(bytes.__add__, lines, ends))
    Path("in.csv").write_bytes(given)
    assert copy("in.csv") == []
    added = rb',temp_repaired,temp_flag|(?<=\xe9"),[\d.]*,1'
    assert re.subn(added, b"", Path("out/in.csv").read_bytes()) == (given, 31)

    Path("in.csv").write_bytes(given + b"\0" * 50)
    assert "NULs" in copy("in.csv")[0]


def test_a_semicolon_in_every_quoted_cell_is_no_separator():
    TABLE.assign(note="wet; cold").to_csv("in.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    copy("in.csv")
    np.testing.assert_array_equal(pd.read_csv("out/in.csv")["temp_repaired"], REPAIRED)


def test_ditto_marks_do_not_join_rows():
    Path("in.csv").write_text("site,temp,note\n" + "".join(f'A,{x},"\n' for x in TABLE["temp"]))
    copy("in.csv")
    np.testing.assert_array_equal(pd.read_csv("out/in.csv")["temp_repaired"], REPAIRED)


def test_parquet_keeps_every_type_and_an_index_of_several_levels():
    table = TABLE.assign(
        time=TIMES.tz_localize("Asia/Tokyo"),
        site="north",
        temp=TABLE["temp"].map(Decimal),
        grade=pd.Categorical([*"ab"] * 15, [*"cba"], ordered=True),
        count=pd.array([2**62 + 1, None] * 15, "Int64"),
        is_wet=pd.array([True, None] * 15, "boolean"),
        month=pd.period_range("2020-01", periods=30, freq="M"),
    )
    table.set_index(["site", "time"]).rename_axis(columns="what").to_parquet("in.parquet")
    assert copy("in.parquet") == []
    new = pd.read_parquet("out/in.parquet")
    pd.testing.assert_frame_equal(new.iloc[:, :-2], pd.read_parquet("in.parquet"))
    np.testing.assert_array_equal(new["temp_repaired"], REPAIRED)


@pytest.mark.parametrize(
    ("labels", "expected", "becomes_text"),
    [
        (pd.RangeIndex(1), ["0", "0_repaired", "0_flag"], True),
        (pd.Index([2.5]), ["2.5", "2.5_repaired", "2.5_flag"], True),
        (pd.Index([(7, "t")]), [(7, "t"), (7, "t_repaired"), (7, "t_flag")], False),
        (pd.Index([("t", 7)]), [("t", "7"), ("t", "7_repaired"), ("t", "7_flag")], True),
    ],
)
def test_pandas_opens_parquet_whatever_the_labels_of_its_columns(labels, expected, becomes_text):
    pd.DataFrame(TABLE[["temp"]].values, TIMES, labels).to_parquet("in.parquet")
    assert bool(copy("in.parquet", "1")) == becomes_text
    new = pd.read_parquet("out/in.parquet")
    assert list(new) == expected and new.index.equals(TIMES)
    np.testing.assert_array_equal(new[expected[1]], REPAIRED)


def test_parquet_from_spark_keeps_a_far_date():
    table = TABLE.assign(until=np.datetime64("9999-12-31", "us"))
    table.to_parquet("in.parquet", use_deprecated_int96_timestamps=True)
    copy("in.parquet")
    assert pd.read_parquet("out/in.parquet")["until"].equals(table["until"])


def workbook():
    book = openpyxl.Workbook()
    for row in [list(TABLE), *TABLE.values.tolist()]:
        book.active.append(row)
    return book, book.active


def parts_of(name):
    with zipfile.ZipFile(name) as file:
        return {part: file.read(part) for part in file.namelist()}


def write_zip(name, parts):
    with zipfile.ZipFile(name, "w") as file:
        for part, content in parts.items():
            file.writestr(part, content)


def test_a_workbook_keeps_its_formulas_and_drawings_and_names_its_macros():
    book, page = workbook()
    page["C2"], page["B6"] = "=B2*2", "=B5+1"  # the first has no stored value
    (chart := LineChart()).add_data(Reference(page, 2, 1, 2, 31))
    page.add_chart(chart)
    book.save(saved := io.BytesIO())
    old = parts_of(saved)
    old[SHEET] = re.sub(rb"B5\+1</f><v ?(/>|></v>)", b"B5+1</f><v>4.25</v>", old[SHEET])
    types = old["[Content_Types].xml"].replace(
        b"openxmlformats-officedocument.spreadsheetml.sheet.main",
        b"ms-excel.sheet.macroEnabled.main",
    )
    macros = b'<Default Extension="bin" ContentType="application/vnd.ms-office.vbaProject"/>'
    types = types.replace(b"</Types>", macros + b"</Types>")
    write_zip("in.xlsm", old | {"[Content_Types].xml": types, "xl/vbaProject.bin": b"macros"})

    assert copy("in.xlsm") == ["The copy is xlsx, and lacks the workbook's macros."]
    assert parts_of("out/in.xlsx") | {SHEET: b""} == old | {SHEET: b""}
    page = openpyxl.load_workbook("out/in.xlsx").active
    assert (page["C2"].value, page["B6"].value, len(page._charts)) == ("=B2*2", "=B5+1", 1)
    new = read_workbook("out/in.xlsx")
    np.testing.assert_array_equal(new["temp"], TABLE["temp"])
    np.testing.assert_array_equal(new["temp_repaired"], REPAIRED)


def test_added_columns_pass_merged_and_hidden_cells_but_not_a_stray_format():
    book, page = workbook()
    page.merge_cells("C3:F4")
    page["G2"].number_format = page["Z1048576"].number_format = "0.0"
    book.save("in.xlsx")
    copy("in.xlsx")
    page = openpyxl.load_workbook("out/in.xlsx").active
    assert [page[place].value for place in ("G1", "G2", "H2")] == ["temp_repaired", 0.25, 1]
    assert str(page.merged_cells) == "C3:F4" and page["Z1048576"].number_format == "0.0"

    page.column_dimensions["I"].hidden = True
    page.parent.save("in.xlsx")
    copy("in.xlsx")
    assert openpyxl.load_workbook("out/in.xlsx").active["J1"].value == "temp_repaired"

    page["Z1048576"] = "stray"
    page.parent.save("in.xlsx")
    with pytest.raises(InputError, match="column Z and row 1,048,576"):
        copy("in.xlsx")


def test_a_sheet_may_prefix_its_tags_and_leave_out_its_places():
    workbook()[0].save(saved := io.BytesIO())
    parts = parts_of(saved)
    prefixed = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", parts[SHEET]).replace(b"xmlns=", b"xmlns:x=")
    write_zip("in.xlsx", parts | {SHEET: re.sub(rb' r="\w+"', b"", prefixed)})
    copy("in.xlsx")
    new = read_workbook("out/in.xlsx")
    pd.testing.assert_frame_equal(new.iloc[:, :3], TABLE.assign(temp_repaired=REPAIRED))


def test_json_keeps_odd_records_and_names_what_surrounds_them():
    records = TABLE.to_dict("records")
    records[4] |= {"tags": ["é", None], "note": "=1+1"}
    Path("in.json").write_text(json.dumps({"site": "A", "data": {"unit": "K", "rows": records}}))
    around, guarded = copy("in.json")
    assert around.endswith("the records: site, unit.") and guarded.endswith("in: note.")
    row = list(csv.DictReader(Path("out/in.csv").read_text("utf-8").splitlines()))[4]
    assert json.loads(row["tags"]) == ["é", None] and row["note"] == "'=1+1"


def test_a_zip_names_its_other_files_and_a_misleading_name_is_told():
    write_zip("in.zip", {"README.txt": "Site 7", "in.parquet": TABLE.to_parquet()})
    others, name = copy("in.zip")
    assert others.endswith("README.txt.") and name.endswith("end in .parquet.")
