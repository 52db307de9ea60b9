"""A batch's intermediate files: its trajectories and its training samples."""

from collections.abc import Iterator
from functools import partial
from itertools import repeat
from pathlib import Path

from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.training import from_columns
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.parquet import read_blocks, write_blocks
from markov_poisoning.study.run.record import Record


def write_trajectories(batch: Batch, path: Path) -> None:
    drawn = map(batch.cell.trajectory, batch.replicates)
    blocks = ({"value": each.values, "poisoned": each.poisoned} for each in drawn)
    write_blocks(
        path, "replicate", batch.replicates, batch.cell.n, blocks, partial(_metadata, batch)
    )


def write_training(batch: Batch, path: Path) -> None:
    """The file has no rows if the training is `exact`."""
    size = batch.cell.plan.size(batch.cell.n)
    blocks = (batch.cell.training(sample).columns() if size else {} for sample in batch.samples)
    write_blocks(
        path,
        "sample",
        batch.samples,
        size,
        blocks,
        partial(_metadata, batch),
    )


def _metadata(batch: Batch) -> dict[str, str]:
    return Record(batch.code_that_ran()).metadata()


def read_problems(
    batch: Batch, replicates: range, trajectories: Path, training: Path
) -> Iterator[Problem]:
    """The problems of a run of the batch's replicates."""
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
