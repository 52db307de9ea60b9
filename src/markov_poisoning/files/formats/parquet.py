"""This module reads a Parquet file as a sheet, and turns Arrow's typed columns into text."""

import json
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import InputError, describe
from markov_poisoning.files.cells.numbers import Cells, in_arrows_memory
from markov_poisoning.files.formats.sheet import TOO_LONG, Sheet, as_text

PARQUET = b"PAR1"
ROWS_AT_ONCE = 2000  # rows become text in batches, since often only the first are wanted
_DAMAGE = (OSError, ValueError, KeyError, OverflowError, pa.ArrowException)


def parquet_sheet(content: bytes) -> Sheet:
    """Return a Parquet file as a sheet, whose header is the names of its columns."""
    import pyarrow.parquet as pq

    def unreadable(error: Exception) -> InputError:
        return InputError(f"is damaged Parquet ({describe(error)}). Save it again.")

    try:
        file = pq.ParquetFile(in_arrows_memory(content))
        names = file.schema_arrow.names
    except _DAMAGE as error:
        raise unreadable(error) from None
    if file.metadata.num_rows > MAX_VALUES:
        raise InputError(TOO_LONG)

    def cells() -> Iterator[list[str]]:
        try:
            for batch in file.iter_batches(ROWS_AT_ONCE):
                yield from rows_of(batch)
        except _DAMAGE as error:
            raise unreadable(error) from None

    def quick_columns(first: int, indices: list[int]) -> list[Cells] | None:
        try:
            table = file.read([names[index] for index in indices])
            return [cells_of(table, names[index]) for index in indices]
        except _DAMAGE:
            return None

    header = [name.replace("__index_level_0__", "index") for name in names]
    return Sheet(
        lambda: enumerate(cells(), 1), header=header, quick_columns=quick_columns, content=content
    )


def rows_of(batch: pa.RecordBatch) -> Iterator[list[str]]:
    """Return the rows of a batch as text."""
    columns = (each.to_pylist() for each in map(_written, batch.columns, batch.schema))
    return map(list, zip(*columns, strict=True))


def cells_of(table: pa.Table, column: int | str) -> Cells:
    """Return one column of a table as text."""
    return _written(table[column].combine_chunks(), table.field(column))


def _written(column: pa.Array, field: pa.Field) -> Cells:
    """Return a column as the text that a CSV file would have. A period is given by its start."""
    if frequency := _frequency_of(field):
        ordinals = getattr(column, "storage", column).fill_null(pd.NaT.value).to_numpy()
        column = pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())
    kind = column.type
    if pa.types.is_duration(kind) or pa.types.is_nested(kind) or "binary" in str(kind):
        return pa.array(map(as_text, column.to_pylist()), pa.string())
    if pa.types.is_floating(kind):
        column = column.cast(pa.float64())  # so that its digits give the same number back
    text = pc.fill_null(column.cast(pa.string()), "")
    if pa.types.is_timestamp(kind):
        return pc.replace_substring_regex(text, r"\.0+($|[-+Z])", r"\1")
    return pc.utf8_trim_whitespace(text)


def _frequency_of(field: pa.Field) -> str | None:
    """Return the frequency of a column of pandas' periods, or None for any other column.

    Arrow knows their type only once pandas has used it. Until then it is in the metadata.
    """
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(about[b"ARROW:extension:metadata"])["freq"]
    return getattr(field.type, "freq", None)
