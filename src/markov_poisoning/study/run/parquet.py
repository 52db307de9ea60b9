"""This module streams a batch's Parquet files, so that memory does not grow with the replicates.

Columns go to Arrow as raw buffers, because its converters import pandas, which takes longer than
most of these jobs (`arrow_buffers` in the benchmarks). Random numbers do not compress.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.training import from_columns
from markov_poisoning.storage import atomic
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.record import Record

_GROUP_ROWS = 2**16

Columns = Mapping[str, Any]  # of numpy arrays, or of lists of text and None


def to_table(columns: Columns) -> pa.Table:
    """Return the columns as an Arrow table, without importing pandas."""
    arrays = [_to_arrow(values) for values in columns.values()]
    # Columns that cannot be null are quicker to write.
    nullable = [isinstance(values, list) for values in columns.values()]
    schema = pa.schema(map(pa.field, columns, (array.type for array in arrays), nullable))
    return pa.Table.from_arrays(arrays, schema=schema)


def _to_arrow(values: Any) -> pa.Array:
    def bits(flags: Any) -> pa.Buffer:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    if isinstance(values, list):
        texts = [(text or "").encode(errors="replace") for text in values]
        ends = pa.py_buffer(np.cumsum([0, *map(len, texts)], dtype=np.int32))
        known = bits([text is not None for text in values])
        buffers = [known, ends, pa.py_buffer(b"".join(texts))]
        return pa.Array.from_buffers(pa.string(), len(values), buffers)
    data = bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def write_blocks(
    path: Path,
    label: str,
    numbers: range,
    rows: int,
    blocks: Iterable[Columns],
    metadata: Callable[[], dict[str, str]],
) -> None:
    """Write blocks of `rows` rows, numbered in the column `label`. No row group splits one.

    `metadata` is asked for once all the blocks are made.
    """
    per_group, remaining = max(1, _GROUP_ROWS // max(rows, 1)), iter(blocks)

    def tables() -> Iterator[pa.Table]:
        for start in range(0, len(numbers), per_group):
            group = list(islice(remaining, per_group))
            labels = np.repeat(np.array(numbers[start : start + per_group], dtype=np.int32), rows)
            joined = {name: np.concatenate([block[name] for block in group]) for name in group[0]}
            yield to_table({label: labels, **joined})

    groups = tables()
    table = next(groups)
    with (
        atomic(path) as partial,
        pq.ParquetWriter(
            partial,
            table.schema,
            compression="none",
            use_dictionary=False,
            write_statistics=False,
            column_encoding={label: "DELTA_BINARY_PACKED"},
            write_batch_size=_GROUP_ROWS,
        ) as writer,
    ):
        while table is not None:
            writer.write_table(table, row_group_size=max(len(table), 1))
            table = next(groups, None)
        writer.add_key_value_metadata(metadata())


def read_blocks(path: Path, rows: int, skip: int, names: Any = None) -> Iterator[Columns]:
    """Yield the float columns `names` of each block after the first `skip`.

    By default these are all the columns but the one that numbers the blocks.
    """
    with pq.ParquetFile(path) as file:
        names = names or file.schema.names[1:]
        for group in range(file.num_row_groups):
            held = file.metadata.row_group(group).num_rows // rows
            if skip < held:
                table = file.read_row_group(group, columns=names, use_threads=False)
                columns = [
                    np.from_dlpack(table[name].chunk(0)).reshape(held, rows) for name in names
                ]
                for block in islice(zip(*columns, strict=True), skip, None):
                    yield dict(zip(names, block, strict=True))
            skip = max(0, skip - held)


def write_trajectories(batch: Batch, path: Path) -> None:
    """Simulate the batch's series, and write them with their hidden states."""
    drawn = map(batch.cell.trajectory, batch.replicates)
    blocks = ({"value": each.values, "poisoned": each.poisoned} for each in drawn)
    write_blocks(
        path, "replicate", batch.replicates, batch.cell.n, blocks, partial(_metadata, batch)
    )


def write_training(batch: Batch, path: Path) -> None:
    """Write the batch's training samples. The file has no rows if nothing is drawn."""
    size = batch.cell.plan.size(batch.cell.n)
    blocks = (batch.cell.training(sample).columns() if size else {} for sample in batch.samples)
    write_blocks(path, "sample", batch.samples, size, blocks, partial(_metadata, batch))


def _metadata(batch: Batch) -> dict[str, str]:
    return Record(batch.code_that_ran()).metadata()


def read_problems(
    batch: Batch, replicates: range, trajectories: Path, training: Path
) -> Iterator[Problem]:
    """Yield the problem of each of these replicates, which are successive ones of the batch."""
    cell, plan = batch.cell, batch.cell.plan
    series = read_blocks(trajectories, cell.n, replicates[0] - batch.first, ["value"])
    sample, size = plan.sample_of(replicates[0]), plan.size(cell.n)
    stored = map(from_columns, read_blocks(training, size, sample - batch.samples[0]))
    trainings = stored if size else repeat(cell.training(sample))

    current = next(trainings)
    for replicate, columns in zip(replicates, series, strict=False):
        if plan.sample_of(replicate) != sample:
            sample, current = sample + 1, next(trainings)
        yield Problem(columns["value"], current, batch.analysis.options)
