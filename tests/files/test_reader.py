import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import markov_poisoning as mp
from markov_poisoning.errors import InputError
from markov_poisoning.files import reading
from markov_poisoning.files.formats import sources

VALUES = np.random.default_rng(1).normal(900, 700, 40).round(2)
FRAME = pd.DataFrame({"time": np.arange(40) / 2, "Débit": VALUES})
DATED = FRAME.assign(time=pd.date_range("2024-01-01", periods=40, freq="h"))
CSV = FRAME.to_csv(index=False)
SEMICOLONS = FRAME.to_csv(index=False, sep=";", decimal=",")
ONE = FRAME[["Débit"]].to_csv(index=False)


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def column_of(cells, header="x"):
    return "\n".join([header, *cells]) + "\n"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**frames):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for title, frame in frames.items():
            frame.to_excel(writer, sheet_name=title, index=False)
    return buffer.getvalue()


def with_cell_in_each_row(content, cell):
    """The workbook, with that XML at the end of each row. {} is the row's number."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = re.sub(
        r'(<row r="(\d+)".*?)</row>',
        lambda row: f"{row[1]}{cell.format(row[2])}</row>",
        parts["xl/worksheets/sheet1.xml"].decode(),
    )
    return zipped(**parts)


NOTES = pd.DataFrame({"About": [f"Remark {letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]})
ISO = {"date_format": "iso"}
NESTED = {"site": 4, "hourly": {"time": list(map(str, DATED["time"])), "Débit": list(VALUES)}}
NAMED = {
    "csv": CSV,
    "tsv": FRAME.to_csv(index=False, sep="\t"),
    "aligned blanks": FRAME.to_string(index=False),
    "blanks with dates": DATED.to_string(index=False),
    "blanks with decimal commas": FRAME.to_csv(index=False, sep=" ", decimal=","),
    "R's row names": '"Débit"\n' + "".join(f'"{i}" {v}\n' for i, v in enumerate(VALUES, 1)),
    "numpy's header": "# " + FRAME.to_csv(index=False, sep=" "),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "one column": ONE,
    "one column of decimal commas": ONE.replace(".", ","),
    "double spacing": ONE.replace("\n", "\n\n"),
    "thousands": column_of([f'"{v:,.2f}"' for v in VALUES], "Débit"),
    "spaced thousands": column_of(
        [f"{v:_.2f}".replace("_", " ").replace(".", ",") for v in VALUES], "Débit"
    ),
    "unicode minus": CSV.replace("-", "−"),
    "title": "Station 4, 2024\nExported by the logger\n\n" + CSV,
    "title in one column": "Flow at station 4\n" + ONE,
    "units row": CSV.replace("\n", "\ns,m³/s\n", 1),
    "comments and empty rows": "# a, b\n" + CSV.replace("\n5.0,", "\n\n,\n# note\n5.0,"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "pandas index": DATED.to_csv(),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "parquet": saved(DATED.set_index("time").to_parquet),
    "xlsx": saved(lambda file: DATED.to_excel(file, index=False, startrow=2, startcol=1)),
    "notes on the first sheet": workbook(About=NOTES, Data=DATED),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(**{"README.txt": "Notes", "__MACOSX/._a.csv": "", "a.csv": CSV}),
    "zipped workbook": zipped(a=workbook(Data=DATED)),
    **{f"json {form}": DATED.to_json(orient=form, **ISO) for form in ("records", "table")},
    **{
        f"json {form}": DATED.set_index("time").to_json(orient=form, **ISO)
        for form in ("split", "columns", "index")
    },
    "json lines": DATED.to_json(orient="records", lines=True, **ISO),
    "nested json": json.dumps(NESTED, indent=1),
    "along a row": DATED.T.to_csv(header=False),
    "joined files": CSV.replace("\n5.0,", "\ntime,Débit\n5.0,"),
    "long comments": "# A remark, at length\n" * 700 + CSV,
    "facts above": "Station,Larkfen\nDate,2024-01-01\n" + CSV,
    "a logger's own row": "TOA5,Larkfen\n" + CSV.replace("\n", "\nTS,m3\n,Avg\n", 1),
    "a total": CSV + "\nTotal,36000\nMean,900\n",
    "a note below": DATED.to_csv(index=False) + "Source: the agency, 2024, all rights reserved\n",
    "labels and statistics": FRAME.set_axis([f"S{i}" for i in range(40)])[["Débit"]].to_csv()
    + "Average,900\nN,40\n",
    "annotations above": "#datatype,dateTime,double\n" + DATED.to_csv(),
    "a bare sum": f"{ONE}\n{VALUES.sum():.2f}\n",
}


@pytest.mark.parametrize("form", NAMED)
@pytest.mark.parametrize("column", [None, "DÉBIT"])
def test_every_form_of_a_file_gives_the_same_values(read, form, column):
    found = read(NAMED[form], column)
    np.testing.assert_array_equal(found, VALUES)
    assert found.name == "Débit"


@pytest.mark.parametrize("form", [CSV, SEMICOLONS, ONE, ONE.replace(".", ",")])
def test_a_header_is_not_needed(read, form):
    np.testing.assert_array_equal(read(form.partition("\n")[2]).values, VALUES)


def test_a_name_in_another_code_page_is_found(read):
    text = FRAME.assign(other=1.5).to_csv(index=False).replace("Débit", "Расход")
    np.testing.assert_array_equal(read(text.encode("cp1251"), "расход").values, VALUES)


@pytest.mark.parametrize(
    "mark", ["", "NA", "nan", "#N/A", "#DIV/0!", "#WERT!", '""', "MM", "Ice", "-9999"]
)
@pytest.mark.parametrize("form", ["{value}", "{time},{value}", "{time};{value}"])
def test_a_missing_value_keeps_its_place(read, mark, form):
    cells = [mark if index in (5, 6, 20) else str(value) for index, value in enumerate(VALUES)]
    rows = [form.format(time=time, value=cell) for time, cell in enumerate(cells)]
    found = read(column_of(rows, form.format(time="t", value="x"))).values
    assert len(found) == 40 and np.flatnonzero(np.isnan(found)).tolist() == [5, 6, 20]


def test_a_series_may_open_with_a_missing_value(read):
    found = read(pd.DataFrame({"x": [np.nan, *VALUES]}).to_csv(index=False)).values
    np.testing.assert_array_equal(found, [np.nan, *VALUES])


GROUPED = column_of(["1,234", "2,500", "987", "1,100"] * 10)
PAIRS = "3,25\n1,5\n4,75\n" * 10


@pytest.mark.parametrize(
    ("content", "decimal", "start"),
    [
        (GROUPED, ",", [1.234, 2.5, 987]),
        (GROUPED, ".", [1234, 2500, 987]),
        (PAIRS, ",", [3.25, 1.5, 4.75]),
    ],
)
def test_the_decimal_mark_settles_an_ambiguity(read, content, decimal, start):
    assert read(content, decimal=decimal).values[:3].tolist() == start


@pytest.mark.parametrize(
    ("content", "column", "words"),
    [
        (
            FRAME.assign(b=VALUES).to_csv(index=False),
            None,
            r"several columns.*2 \(Débit\), 3 \(b\)",
        ),
        (CSV, "debit", "Did you mean 'Débit'"),
        (CSV, "0", r"no column '0'.*1 \(time\)"),
        (GROUPED, None, "line 2: '1,234' is ambiguous.*decimal=','"),
        (PAIRS, None, "ambiguous.*decimal=','"),
        (CSV.replace(str(VALUES[8]), "oops"), None, "line 10: 'oops' is not a number"),
        (CSV.replace(str(VALUES[8]), "-inf"), None, "line 10: '-inf' is infinite"),
        (ONE.replace(str(VALUES[0]), "<0.5"), None, "line 2: '<0.5' is not a number"),
        (CSV.replace(str(VALUES[8]), "1,5"), None, "line 10: has 3 cells"),
        (
            SEMICOLONS.replace(str(VALUES[8]).replace(".", ","), "1.5"),
            None,
            "line 10.*decimal mark",
        ),
        (CSV.replace(".", ","), None, "line 1: has 2 names"),
        (CSV.replace("\n5.0,", "\nnoon,"), None, "line 12: 'noon' is not a time"),
        (ONE.replace("\n", "\nND\n", 1), None, "line 2: 'ND' is not a number.*missing='ND'"),
        (ONE.replace("\n", "\nwet\nwet\n", 1), None, "line 2: 'wet' is not a number"),
        (zipped(a=CSV, b=CSV), None, r"zip of 2 files \(a, b\)"),
        (gzip.compress(CSV.encode())[:-20], None, "damaged"),
        ('[{"a": 1},\n{"a" 2}]', None, "line 2: is not valid JSON"),
        ('{"error": "no such station"}', None, "JSON with no list"),
        ("[" * 100_000, None, "JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), None, "not a readable workbook"),
        (FRAME.assign(Débit=np.nan).to_csv(index=False), None, "no values in column 2"),
        ("", None, "has no values"),
        ("\nsep=;\n", None, "has no values"),
        ("time,x\n", None, "has no values"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), None, "not text"),
        (b"PAR1 broken", None, "damaged Parquet"),
        (b"PK\x03\x04 broken", None, "damaged"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else None,
)
def test_a_bad_file_is_refused_with_its_name_and_line(read, content, column, words):
    with pytest.raises(InputError, match=f"data.*{words}"):
        read(content, column)


def test_size_limits_are_enforced_before_parsing(read, monkeypatch):
    with pytest.raises(InputError, match="limit of 5,000,000 rows"):
        read(b"x\n" * 5_002_000)
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="is over the limit"):
        read(CSV * 3)
    for packed in (gzip.compress(b"1\n" * 600), zipped(a="1\n" * 600)):
        with pytest.raises(InputError, match="unpacks to over the limit"):
            read(packed)


def test_far_cells_of_a_workbook_are_never_allocated(read):
    plain = workbook(Data=pd.DataFrame({"x": np.tile(VALUES, 50)}))
    assert len(read(with_cell_in_each_row(plain, '<c r="XFD{}" s="0"/>'))) == 2000
    with pytest.raises(InputError, match="as far as column XFD and row 2,001"):
        read(with_cell_in_each_row(plain, '<c r="XFD{}"><v>1</v></c>'))


def test_a_sheet_is_found_by_its_column_or_named(read):
    book = workbook(About=NOTES, Flow=DATED, Level=pd.DataFrame({"depth": -VALUES}))
    for found in (read(book, "depth"), read(book, sheet="level"), read(book, sheet=3)):
        np.testing.assert_array_equal(found, -VALUES)
    with pytest.warns(UserWarning, match="several sheets.*'Flow'.*sheet='Level'"):
        np.testing.assert_array_equal(read(book), VALUES)
    with pytest.raises(InputError, match=r"no sheet 'Flwo'\. Did you mean 'Flow'"):
        read(book, sheet="Flwo")


def test_listed_words_and_numbers_are_gaps(read):
    found = read(ONE.replace("\n", "\nND\n-1\n", 1), missing=["ND", -1])
    np.testing.assert_array_equal(found, [np.nan, np.nan, *VALUES])


def test_a_repeated_cell_of_an_ods_file_is_never_unfolded():
    with pytest.raises(InputError, match="over the limit of 20,000,000 cells"):
        mp.read(Path(__file__).with_name("repeated.ods"))


def test_running_out_of_memory_gets_one_message(read, monkeypatch):
    def exhausted(*_):
        raise pa.ArrowMemoryError("malloc failed")

    monkeypatch.setattr(reading, "to_numbers", exhausted)
    with pytest.raises(InputError, match="data does not fit in memory"):
        read(CSV)


def test_the_user_has_the_last_word_on_the_header_and_the_separator(read):
    odd = "a:b\nc:d\n" + CSV.partition("\n")[2].replace(",", ":")
    with pytest.raises(InputError, match="header or the argument separator"):
        read(odd, "b")
    assert read(odd, "2", separator=":", header=2).name == "d"
    found = read(odd, "b", separator=":", header=1)
    assert found.tolist() == VALUES.tolist() and found.attrs["unit"] == "d"
    assert read(CSV, 2, header=0).name == "value"
    for wrong, words in (({"header": 99}, "nothing in line 99"), ({"separator": "ab"}, "one sign")):
        with pytest.raises(InputError, match=words):
            read(CSV, **wrong)


def test_a_second_table_is_found_by_its_column_or_owned_up_to(read):
    both = CSV + "\n" + FRAME.assign(Débit=-VALUES).to_csv(index=False).replace("Débit", "Level")
    np.testing.assert_array_equal(read(both, "Level"), -VALUES)
    np.testing.assert_array_equal(read(both, "Débit"), VALUES)
    with pytest.warns(UserWarning, match="several tables.*header=43"):
        np.testing.assert_array_equal(read(both), VALUES)
    np.testing.assert_array_equal(read(both, header=43), -VALUES)


def test_records_of_another_type_are_counted(read):
    rows = [f"101,2021,{day},{value}" for day, value in enumerate(VALUES, 1)]
    rows[10:10] = rows[30:30] = ["124,2021,10,5.5,6.5,7.5"]
    found = read("\n".join(rows), 4)
    assert found.tolist() == VALUES.tolist() and found.index[1] == pd.Timestamp("2021-01-02")
    assert "Lines skipped: 2 of another record type." in found.attrs["notes"]


def test_a_day_to_a_row_is_unfolded(read, rng):
    hours = pd.date_range("2024-03-01", periods=12 * 24, freq="h")
    series = pd.Series(rng.normal(size=len(hours)).round(3), [hours.date, hours.strftime("%H:%M")])
    found = read(series.unstack().rename_axis("date").to_csv())
    assert found.tolist() == series.tolist() and (found.index == hours).all()


def test_a_quoted_cell_may_span_lines(read):
    noted = DATED.assign(note=["one,\ntwo\n\nthree", *[""] * 39])
    np.testing.assert_array_equal(read(noted.to_csv(index=False)), VALUES)


def test_a_mixed_unit_is_refused(read):
    with pytest.raises(InputError, match=r"line 2: '900 Wh' is not a number"):
        read(column_of(["900 Wh", *(f"{abs(v)} kWh" for v in VALUES)]))


def test_control_characters_are_spelt_out(read):
    with pytest.raises(InputError, match=r"1 \(ti\\x1b\[2Jme\)"):
        read(CSV.replace("time", "ti\x1b[2Jme"), "depth")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(CSV, encoding="utf-8")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert len(mp.read("~/a.csv")) == 40
