"""This module runs the three jobs of a batch: simulate, gold_standard and fit.

There are many of them and most are short, so this module imports as little as it can.
"""

import math
import os
from pathlib import Path

import pyarrow.parquet as pq

from markov_poisoning.storage import atomic
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.parquet import to_table, write_training, write_trajectories
from markov_poisoning.study.run.record import SCRATCH_VARIABLE, Record, start_watching


def fit_batch(batch: Batch, inputs: list[Path], output: Path, log: Path, threads: int) -> None:
    """Fit the batch in up to `threads` processes, and write its rows with their record."""
    from markov_poisoning.study.run.rows import columns_of
    from markov_poisoning.study.run.worker import ReplicateRange, fit_side_by_side

    count = len(batch.replicates)
    share = math.ceil(count / threads)
    runs = [
        ReplicateRange(batch, batch.replicates[i : i + share], inputs, log)
        for i in range(0, count, share)
    ]
    parts = fit_side_by_side(runs)

    rows, record = [row for part, _ in parts for row in part], Record()
    for each in [*map(Record.of, inputs), *(part for _, part in parts)]:
        record.add_code(each.code)
        record.retry |= each.retry
    for row in rows:
        if row.error:
            failed, first_error = record.failures.get(row.estimator, (0, row.error))
            record.failures[row.estimator] = (failed + 1, first_error)
    # What fails whatever the data is seldom the data's fault.
    record.retry |= any(failed == count for failed, _ in record.failures.values())
    record.warned = sum(row.warnings is not None for row in rows)
    with atomic(output) as partial:
        pq.write_table(
            to_table(columns_of(rows)).replace_schema_metadata(record.metadata()), partial
        )


def main(stage: str, encoded: str, *arguments: str) -> None:
    """Run one of the three jobs for the encoded batch."""
    batch = Batch.decoded(encoded)
    if batch.own_functions:
        start_watching()
    if stage == "simulate":
        write_trajectories(batch, Path(arguments[0]))
    elif stage == "gold_standard":
        write_training(batch, Path(arguments[0]))
    else:
        *inputs, output, log = map(Path, arguments[:4])
        fit_batch(batch, inputs, output, log, threads=int(arguments[4]))
        if os.environ.get(SCRATCH_VARIABLE) == "delete":
            for path in inputs:
                path.unlink()
