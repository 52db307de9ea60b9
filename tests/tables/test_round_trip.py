"""Random tables go through `clean`, and other readers find each of their cells in the copies."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

ROWS, SPIKE = 60, 33
AWKWARD = [
    *["01234", "1e5", "NA", "", "", " lead", "trail ", "=1+1", "-x", "a\\", "<b> & </b>"],
    *['say "so"', '"', '5" pipe', "it's", "a,b", "a;b", "a|b", "a\tb", "café", "Ωμέγα", "水位"],
    *["two\nlines", "two\r\nlines", "two\rlines", "ends\n", "\n\nstarts", 'a,"b"\nc;d,e\tf|g'],
]
PACKERS = {"": bytes, ".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}


def random_table(rng, words=AWKWARD):
    """Its header and its rows. The columns come in any order, and one value is a spike."""
    temperatures = (20 + np.sin(np.arange(ROWS) / 9) + rng.normal(0, 0.1, ROWS)).round(2)
    temperatures[SPIKE] = 95.25
    columns = {
        "time": [str(each) for each in pd.date_range("2024-03-01", periods=ROWS, freq="h")],
        "temp": temperatures.tolist(),
        "zip": [f"{each:05}" for each in rng.integers(0, 3000, ROWS)],
        "serial": rng.integers(2**60, 2**62, ROWS).tolist(),
        "note": [words[k] for k in rng.integers(len(words), size=ROWS)],
        "remark": [words[k] for k in rng.integers(len(words), size=ROWS)],
    }
    names = rng.permutation(list(columns)).tolist()
    return [names, *map(list, zip(*(columns[name] for name in names), strict=True))]


def through_text(rng, clean):
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    words = [each for each in AWKWARD if each.encode(encoding, "ignore").decode(encoding) == each]
    style = {"delimiter": rng.choice([*",;\t|"])}
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL][rng.integers(3)]
    line_ends = rng.choice(["\n", "\r\n", "\r"], size=2)  # often two kinds in one file
    text = ""
    for row in random_table(rng, words):
        csv.writer(line := io.StringIO(), quoting=quoting, **style).writerow(row)
        text += line.getvalue().removesuffix("\r\n") + rng.choice(line_ends)
    suffix = rng.choice(list(PACKERS))
    Path(f"in.csv{suffix}").write_bytes(PACKERS[suffix](text.encode(encoding)))
    clean(f"in.csv{suffix}")
    copy = Path("out/in.csv").read_bytes().decode(encoding)
    return ([*csv.reader(io.StringIO(each, newline=""), **style)] for each in (text, copy))


def cells_of(workbook):
    rows = openpyxl.load_workbook(workbook).active.values
    return [["" if cell is None else cell for cell in row] for row in rows]


def through_xlsx(rng, clean):
    book = openpyxl.Workbook()
    for row in random_table(rng):
        book.active.append(row)
    book.save("in.xlsx")
    clean("in.xlsx")
    return cells_of("in.xlsx"), cells_of("out/in.xlsx")


def through_ods(rng, clean):
    def cell(value):
        if not isinstance(value, str):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        lines = "".join(f"<text:p>{escape(line)}</text:p>" for line in value.split("\n"))
        return f'<table:table-cell office:value-type="string">{lines}</table:table-cell>'

    table = random_table(rng, [each for each in AWKWARD if "\r" not in each])
    table = [[float(x) if isinstance(x, int) else x for x in row] for row in table]  # as it stores
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in table)
    sheet = f'<table:table table:name="data">{rows}</table:table>'
    with zipfile.ZipFile("in.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f"<office:spreadsheet>{sheet}</office:spreadsheet>")
    clean("in.ods")
    return table, cells_of("out/in.xlsx")


def through_parquet(rng, clean):
    names, *rows = table = random_table(rng)
    pq.write_table(pa.table(list(zip(*rows, strict=True)), names), "in.parquet", row_group_size=25)
    clean("in.parquet")
    copy = pq.read_table("out/in.parquet")
    return table, [copy.column_names, *([*row.values()] for row in copy.to_pylist())]


def through_json(rng, clean, suffix=".json"):
    names, *rows = table = random_table(rng)
    records = [json.dumps(dict(zip(names, row, strict=True))) for row in rows]
    text = "\n".join(records) if suffix == ".jsonl" else f"[{','.join(records)}]"
    Path(f"in{suffix}").write_text(text)
    clean(f"in{suffix}")
    guarded = {"=1+1": "'=1+1", "-x": "'-x"}  # from being run as formulas, as the command says
    with Path("out/in.csv").open(encoding="utf-8", newline="") as copy:
        return [[guarded.get(x, str(x)) for x in row] for row in table], [*csv.reader(copy)]


def through_json_lines(rng, clean):
    return through_json(rng, clean, ".jsonl")


def through_netcdf(rng, clean):
    def rows_of(path):
        with netCDF4.Dataset(path) as file:
            columns = [[name, *each[:].tolist()] for name, each in file.variables.items()]
        return [list(row) for row in zip(*columns, strict=True)]

    names, *rows = random_table(rng)
    table = pd.DataFrame(rows, columns=names).astype({"time": "datetime64[ns]"})
    table.set_index("time").to_xarray().to_netcdf("in.nc")
    clean("in.nc")
    return rows_of("in.nc"), rows_of("out/in.nc")


OTHERS = [
    through_xlsx,
    through_ods,
    through_parquet,
    through_json,
    through_json_lines,
    through_netcdf,
]


@pytest.mark.parametrize(("seed", "through"), list(enumerate(OTHERS + [through_text] * 7)))
def test_each_cell_comes_back(command, seed, through):
    def clean(name):
        command(f"clean {name} --column temp --cores 1 --out out")

    original, copy = through(np.random.default_rng(seed), clean)
    assert [row[:-2] for row in copy] == original
    (*names, repaired, flag), *rows = copy
    assert (repaired, flag) == ("temp_repaired", "temp_flag")
    assert int(rows[SPIKE][-1]) == 4 and 18 < float(rows[SPIKE][-2]) < 22
    passed = [row for row in rows if int(row[-1]) == 1]
    assert len(passed) > 50 and all(row[-2] == row[names.index("temp")] for row in passed)
