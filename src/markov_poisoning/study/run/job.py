"""The three jobs of a batch: simulate, gold_standard and fit.

There are many of them and most are short, so this module imports as little as it can.
"""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow.parquet as pq

from markov_poisoning.errors import InputError
from markov_poisoning.model import gold_standards, laws
from markov_poisoning.storage import atomic
from markov_poisoning.study.run import batches
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.parquet import to_table
from markov_poisoning.study.run.samples import read_problems, write_training, write_trajectories
from markov_poisoning.study.spec import design, user_supplied
from markov_poisoning.study.spec.codec import decode
from markov_poisoning.study.spec.user_supplied import UserFunction

if TYPE_CHECKING:
    from markov_poisoning.study.run.rows import Row

_MODULES_OF_A_BATCH = (batches, design, user_supplied, gold_standards, laws)
_PROGRESS_SECONDS = 15


def fit_batch(batch: Batch, trajectories: Path, training: Path, output: Path, threads: int) -> None:
    from markov_poisoning.study.run.rows import columns_of

    count = len(batch.replicates)
    share = -(-count // threads)
    runs = [batch.replicates[start : start + share] for start in range(0, count, share)]
    if len(runs) == 1:
        rows = _fit_run(batch, runs[0], trajectories, training)
    else:
        from joblib import Parallel, delayed, parallel_config

        with parallel_config("loky", inner_max_num_threads=1):
            tasks = (delayed(_fit_run)(batch, run, trajectories, training) for run in runs)
            rows = [row for part in Parallel(len(runs))(tasks) for row in part]
    with atomic(output) as partial:
        pq.write_table(to_table(columns_of(rows)), partial)


def _fit_run(batch: Batch, replicates: range, trajectories: Path, training: Path) -> "list[Row]":
    from markov_poisoning.study.run.rows import fit_replicate

    for estimator in batch.analysis.estimators:
        if isinstance(estimator, UserFunction):
            estimator.load()  # code that changed in mid-run fails the job, not each fit
    rows, reported = [], time.monotonic()
    problems = read_problems(batch, replicates, trajectories, training)
    for done, (replicate, problem) in enumerate(zip(replicates, problems, strict=True), 1):
        rows += fit_replicate(batch, replicate, problem)
        if time.monotonic() - reported > _PROGRESS_SECONDS:
            reported = time.monotonic()
            where = f"{batch.cell.scenario}, n = {batch.cell.n}, {batch.family}"
            print(f"{where}: {done} of {len(replicates)} replicates fitted", flush=True)
    return rows


def main(stage: str, encoded: str, *arguments: str) -> None:
    batch = decode(encoded, _MODULES_OF_A_BATCH)
    try:
        if stage == "simulate":
            write_trajectories(batch, Path(arguments[0]))
        elif stage == "gold_standard":
            write_training(batch, Path(arguments[0]))
        else:
            trajectories, training, output = map(Path, arguments[:3])
            fit_batch(batch, trajectories, training, output, threads=int(arguments[3]))
    except InputError as error:
        sys.exit(str(error))
