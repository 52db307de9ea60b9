"""Which format a table is written back in, under which name, and what the copy lacks."""

import ast
import json
from pathlib import Path

import numpy as np
import pyarrow as pa

from markov_poisoning.arrays import Integers
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.numbers import in_arrows_memory
from markov_poisoning.files.formats.parquet import PARQUET
from markov_poisoning.files.formats.sheet import Sheet, some_of
from markov_poisoning.files.layout.columns import Layout
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.rewriting.additions import Addition
from markov_poisoning.files.rewriting.text import write_text
from markov_poisoning.files.rewriting.workbook import write_workbook
from markov_poisoning.files.writer import inert, unused, write_columns
from markov_poisoning.storage import atomic

_ARCHIVES = (".gz", ".bz2", ".xz", ".zip")
_BECOMES = dict.fromkeys([".xls", ".ods", ".xlsm", ".xlsb"], ".xlsx") | dict.fromkeys(
    [".json", ".jsonl", ".ndjson"], ".csv"
)


def name_of_copy(name: Path) -> Path:
    """It is unpacked. Other kinds of workbook become xlsx, and JSON becomes CSV."""
    if name.suffix.lower() in _ARCHIVES:
        name = name.with_suffix("" if Path(name.stem).suffix else ".csv")
    return name.with_suffix(_BECOMES.get(name.suffix.lower(), name.suffix))


def write_table(
    path: Path, sheet: Sheet, layout: Layout, table: Table, additions: list[Addition]
) -> list[str]:
    """Write the copy, and return sentences that name what it lacks of the original."""
    with atomic(path) as partial:
        if sheet.text:
            suffix, lacks = ".csv", write_text(partial, sheet, layout, table.lines, additions)
        elif sheet.records:
            suffix, lacks = ".csv", _write_records(partial, sheet, table.lines, additions)
        elif sheet.content.startswith(PARQUET):
            suffix, lacks = ".parquet", _write_parquet(partial, sheet, table.lines, additions)
        elif sheet.content:
            suffix, lacks = ".xlsx", write_workbook(partial, sheet, layout, table.lines, additions)
        else:
            raise InputError("is NetCDF, which is copied only from a file of its own. Save it so.")
    # Some loggers call their text .xls, and a zip's name does not tell what it holds.
    if path.suffix.lower() in {".csv", ".parquet", ".xlsx"} - {suffix}:
        lacks.append(f"The copy's name belies its format. Rename it to end in {suffix}.")
    return [*sheet.lacks, *lacks]


def _positions(lines: Integers, row_count: int) -> pa.Array:
    """Where each of a file's rows lies among the `lines` that were cleaned; null for the others."""
    positions = np.full(row_count, -1)
    positions[lines - 1] = np.arange(len(lines))
    return pa.array(positions, mask=positions < 0)


def _write_records(
    path: Path, sheet: Sheet, lines: Integers, additions: list[Addition]
) -> list[str]:
    """JSON's records become CSV, with a column for each key that any of them has."""
    names = dict.fromkeys(name for record in sheet.records for name in record)
    columns = {
        name: pa.array([_as_cell(record.get(name)) for record in sheet.records], pa.string())
        for name in names
    }
    guarded = [name for name, cells in columns.items() if not inert(cells).equals(cells)]

    by_row = _positions(lines, len(sheet.records))
    for each in additions:
        columns[unused(each.names[0], columns)] = each.written().take(by_row).fill_null("")
        columns[unused(each.names[1], columns)] = pa.array(each.flags).take(by_row)
    write_columns(path, columns)
    if not guarded:
        return []
    return [
        "The copy is CSV, and has an apostrophe before text that a spreadsheet would run as a "
        f"formula, in: {some_of(guarded)}."
    ]


def _as_cell(value: object) -> str:
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    # JSON may hold half of a character, which UTF-8 can only spell out.
    return "" if value is None else str(value).encode(errors="backslashreplace").decode()


def _write_parquet(
    path: Path, sheet: Sheet, lines: Integers, additions: list[Addition]
) -> list[str]:
    import pyarrow.parquet as pq

    table = _whole_parquet(sheet.content)
    by_row = _positions(lines, len(table))
    # How pandas is to read the columns' labels: a description for each of their levels.
    for_pandas = table.schema.pandas_metadata or {}
    levels = for_pandas.get("column_indexes", [])

    for each in additions:
        source = table.field(each.source.index)
        repaired = pa.array(each.rounded(), from_pandas=True)
        if pa.types.is_floating(source.type):
            repaired = repaired.cast(source.type)
        flags = pa.array(each.flags, pa.int8())
        for name, values in zip(each.names, (repaired, flags), strict=True):
            if len(levels) > 1:
                name = _in_levels(name, source.name, len(levels), table.column_names)
            table = table.append_column(name, values.take(by_row))

    lacks = []
    if levels and levels[-1]["numpy_type"] not in ("object", "str", "string"):
        levels[-1] |= {"pandas_type": "unicode", "numpy_type": "object", "metadata": None}
        metadata = table.schema.metadata | {b"pandas": json.dumps(for_pandas)}
        table = table.replace_schema_metadata(metadata)
        lacks = ["The copy's columns are labelled with text, as the added ones have to be."]
    pq.write_table(table, path)
    return lacks


def _whole_parquet(content: bytes) -> pa.Table:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(in_arrows_memory(content))
    table = file.read()
    # Spark's old type of time can hold the year 9999, which overflows if read in nanoseconds.
    if any(column.physical_type == "INT96" for column in file.schema):
        coarse = pq.ParquetFile(in_arrows_memory(content), coerce_int96_timestamp_unit="us").read()
        if not table.cast(coarse.schema, safe=False).equals(coarse):
            return coarse
    return table


def _in_levels(name: str, source: str, depth: int, taken: list[str]) -> str:
    """A name as pandas stores one of several levels, such as "('north', 'temp_flag')"."""
    if source.startswith("("):
        *upper, last = ast.literal_eval(source)
    else:  # the source is the index
        upper, last = [""] * (depth - 1), source
    last = f"{last}{name.removeprefix(source)}"
    while (label := str((*upper, last))) in taken:
        last += "_"
    return label
