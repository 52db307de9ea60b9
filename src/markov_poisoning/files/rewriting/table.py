"""This module writes a copy of a user's table with columns added, and says what it lacks.

It writes text, JSON, Parquet and NetCDF itself, and leaves workbooks to `workbook.py`.
"""

import ast
import json
from collections.abc import Container
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Integers
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.cells.kinds import is_comment
from markov_poisoning.files.cells.numbers import Cells, in_arrows_memory
from markov_poisoning.files.formats.delimited import BLANKS, NO_DELIMITER, WORD, ends_in_quote
from markov_poisoning.files.formats.parquet import PARQUET
from markov_poisoning.files.formats.sheet import Sheet, some_of
from markov_poisoning.files.formats.sources import LINE_END, MARK, content_of
from markov_poisoning.files.layout.columns import Layout
from markov_poisoning.files.layout.table import MARKS, Table
from markov_poisoning.files.rewriting.additions import Addition, headings
from markov_poisoning.files.rewriting.workbook import write_workbook
from markov_poisoning.files.writer import inert, quoted, unused, write_columns
from markov_poisoning.storage import atomic

if TYPE_CHECKING:
    import xarray as xr


_ARCHIVES = (".gz", ".bz2", ".xz", ".zip")
# The copy of a file in one of these formats is written in another.
_BECOMES = dict.fromkeys([".xls", ".ods", ".xlsm", ".xlsb"], ".xlsx")
_BECOMES |= dict.fromkeys([".json", ".jsonl", ".ndjson"], ".csv")


def name_of_copy(name: Path) -> Path:
    """Return the name of a file's copy, which is unpacked and may be in another format."""
    if name.suffix.lower() in _ARCHIVES:
        name = name.with_suffix("" if Path(name.stem).suffix else ".csv")
    return name.with_suffix(_BECOMES.get(name.suffix.lower(), name.suffix))


def write_table(
    path: Path, sheet: Sheet, layout: Layout, table: Table, additions: list[Addition]
) -> list[str]:
    """Write the copy, and return sentences that name what it lacks of the original."""
    with atomic(path) as partial:
        if sheet.text:
            suffix, lacks = ".csv", _write_text(partial, sheet, layout, table.lines, additions)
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


def _write_text(
    path: Path, sheet: Sheet, layout: Layout, lines: Integers, additions: list[Addition]
) -> list[str]:
    """Write the original text with cells appended to its lines, and return what the copy lacks."""
    assert sheet.text
    exact, is_whole = sheet.text.exact()
    mark = MARK if exact.startswith(MARK) else ""
    pieces = LINE_END.split(exact.removeprefix(mark))  # lines, and between them their own ends
    text, delimiter, encoding = pieces[::2], sheet.delimiter, sheet.text.encoding
    growing = [*lines.tolist(), *layout.header_lines[:1]]
    if delimiter == NO_DELIMITER:  # the only column may have decimal commas
        delimiter = ";" if any("," in text[line - 1] for line in growing) else ","
    quotes_all = _is_all_quoted(text[lines[0] - 1].strip(), delimiter)

    def joined(columns: list[Cells]) -> list[str]:
        """Return the text to append to each row, which starts with a delimiter."""
        if delimiter == BLANKS:  # an empty cell would shift the others
            columns = [pc.if_else(pc.equal(each, ""), "NA", each) for each in columns]
        cells = (quoted(inert(column), delimiter, quotes_all) for column in columns)
        endings = pc.binary_join_element_wise("", *cells, delimiter)
        if pc.all(pc.string_is_ascii(endings)).as_py():
            return endings.to_pylist()
        # A character that could not be read cannot be written either.
        return [each.encode(encoding, "replace").decode(encoding) for each in endings.to_pylist()]

    columns = []
    for each in additions:
        columns += [each.written(), pa.array(each.flags).cast("string")]
    endings = dict(zip(lines.tolist(), joined(columns), strict=True))
    for line, cells in headings(layout, additions).items():
        endings[line] = joined([pa.array([cell]) for cell in cells])[0]
    blank = joined([pa.array([""])] * len(columns))[0]

    shapes = _shapes(sheet, layout, endings)
    width = max(shapes[line][0] for line in growing)
    for line, (length, is_single) in shapes.items():
        own, ending = text[line - 1], endings.get(line, blank)
        if delimiter == BLANKS and line in layout.header_lines:
            text[line - 1] = own + _numbers_of_unnamed(layout) + ending
        elif delimiter == BLANKS and line in endings:
            end = _end_of_cells(own, len(layout.columns))
            text[line - 1] = own[:end] + ending + own[end:]
        elif length == width or (line in endings and length < width):
            # A row that is no data, such as a total, gets empty cells and so stays as wide.
            closing = '"' if is_single and ends_in_quote(own, delimiter) else ""
            text[line - 1] = own + closing + delimiter * (width - length) + ending

    pieces[::2] = text
    path.write_bytes(sheet.text.encoded(mark + "".join(pieces)))
    return [] if is_whole else ["The copy lacks bytes that are no text, such as NULs for padding."]


def _is_all_quoted(line: str, delimiter: str) -> bool:
    """Return whether a line has several cells, and quotes around each of them."""
    quoted_cells, joints = line.count('"') // 2, line.count(f'"{delimiter}"')
    has_quoted_ends = line.startswith('"') and line.endswith('"')
    return has_quoted_ends and quoted_cells > 1 and joints == quoted_cells - 1


def _numbers_of_unnamed(layout: Layout) -> str:
    """Return numbers to head the last, unnamed columns of text that is split at blanks.

    Without them, the added names would stand above the wrong columns.
    """
    unnamed = list(takewhile(lambda column: not column.name, reversed(layout.columns)))
    return "".join(f" {column.index + 1}" for column in reversed(unnamed))


def _end_of_cells(line: str, count: int) -> int:
    """Return where a line's `count` cells end, and any remark after them starts."""
    words = list(WORD.finditer(line))
    has_remark = sum(word[0] not in MARKS for word in words) > count
    return words[count - 1].end() if has_remark else len(line)


def _shapes(sheet: Sheet, layout: Layout, filled: Container[int]) -> dict[int, tuple[int, bool]]:
    """Return, for each row that can grow, its number of cells and whether it is one line."""
    # If the quick reader takes the data, each line of them is a whole row like the first.
    uniform = sheet.quick_columns(layout.first_line, [0])
    shapes, last = dict[int, tuple[int, bool]](), 0
    for line, cells in sheet.rows():
        if uniform and line == layout.first_line:
            data = range(line, line + len(uniform[0]))
            return shapes | dict.fromkeys(data, (len(cells), True))
        is_another_row = line > layout.first_line and len(cells) > 1
        if line in filled or (is_another_row and not is_comment(cells[0])):
            shapes[line] = max(len(cells), 1), line == last + 1
        last = line
    return shapes


def write_netcdf(path: Path, source: str, added: "xr.Dataset") -> None:
    """Copy the file `source`, and append the data variables of `added` on its dimensions."""
    import netCDF4

    with atomic(path) as partial:
        partial.write_bytes(content_of(source))
        try:
            with netCDF4.Dataset(partial, "a") as file:
                for variable in added.data_vars.values():
                    _append(file, variable)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"cannot be extended as NetCDF ({describe(error)}). Save it again as "
                "NetCDF-4, or check the room on the disk."
            ) from None


def _append(file: Any, variable: "xr.DataArray") -> None:
    """Add one variable, with its attributes, to an open NetCDF file."""
    if file.data_model.startswith("NETCDF3"):  # there, the dimension that can grow comes first
        growing = [name for name in variable.dims if file.dimensions[name].isunlimited()]
        variable = variable.transpose(*growing, ...)
    attributes = dict(variable.attrs)
    gap = attributes.pop("_FillValue", np.nan if variable.dtype.kind == "f" else None)
    if "flag_values" in attributes:  # the CF conventions want them in the flags' own type
        attributes["flag_values"] = np.asarray(attributes["flag_values"], variable.dtype)
    if labels := [str(name) for name in variable.coords if name not in variable.dims]:
        attributes.setdefault("coordinates", " ".join(labels))

    new = file.createVariable(
        variable.name, variable.dtype, variable.dims, compression="zlib", fill_value=gap
    )
    new.setncatts(attributes)
    new.set_auto_maskandscale(False)
    new[...] = variable.values


def _positions(lines: Integers, row_count: int) -> pa.Array:
    """Return where each of a file's rows lies among the cleaned `lines`, or null if it does not."""
    positions = np.full(row_count, -1)
    positions[lines - 1] = np.arange(len(lines))
    return pa.array(positions, mask=positions < 0)


def _write_records(
    path: Path, sheet: Sheet, lines: Integers, additions: list[Addition]
) -> list[str]:
    """Write JSON's records as CSV, with a column for each key, and return what it lacks."""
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
    """Write the Parquet file with the added columns, and return what the copy lacks."""
    import pyarrow.parquet as pq

    table = _whole_parquet(sheet.content)
    by_row = _positions(lines, len(table))
    # pandas stores a description of each level of the columns' labels.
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
    """Return all of a Parquet file, with its times in a unit that can hold them."""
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
    """Return a name as pandas stores one of several levels, such as "('north', 'temp_flag')"."""
    if source.startswith("("):
        *upper, last = ast.literal_eval(source)
    else:  # the source is the index
        upper, last = [""] * (depth - 1), source
    last = f"{last}{name.removeprefix(source)}"
    while (label := str((*upper, last))) in taken:
        last += "_"
    return label
