"""Fitting a run of replicates. A fit that raises, or outlasts its limit, gives a failed row."""

import sys
import traceback
from collections.abc import Iterable
from typing import Any

from markov_poisoning.errors import describe
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.code_watch import Code, start_watching
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.run.rows import Row, blank_row, fit_row
from markov_poisoning.study.run.status import Status
from markov_poisoning.study.spec.user_supplied import UserFunction

# These may go away with no change to any code. A TimeoutError is an OSError.
_OF_THE_ENVIRONMENT = (ImportError, OSError, MemoryError)
_MOST_TRACEBACKS = 20


def fit_replicates(
    batch: Batch, problems: Iterable[tuple[int, Problem]], status: Status
) -> tuple[list[Row], Record]:
    _load_own_functions(batch)
    rows: list[Row] = []
    record, failed = Record(), 0
    worker = _Worker(batch, record) if batch.analysis.time_limit else None
    for replicate, problem in problems:
        for estimator in batch.analysis.estimators:
            cell = batch.cell
            name = f"{estimator} on {cell.scenario}, n = {cell.n:,}, replicate {replicate}"
            status.write(len(rows), name)
            try:
                row = (worker.fit_row if worker else fit_row)(batch, replicate, estimator, problem)
            except (Exception, SystemExit) as error:
                row = blank_row(batch, replicate, estimator)
                row.error = describe(error)[:500]
                record.retry |= _of_the_environment(error)
                failed += 1
                details = traceback.format_exc() if failed <= _MOST_TRACEBACKS else row.error
                print(f"Failed: {name}\n{details}", file=sys.stderr)
            rows.append(row)
    if worker:
        worker.stop()
    record.add_code(batch.code_that_ran())
    return rows, record


def _load_own_functions(batch: Batch) -> None:
    """Ahead of the fits, so that code which has changed in mid-run fails the job, and not each."""
    for function in batch.own_functions:
        start_watching()
        function.load()


def _of_the_environment(error: BaseException | None) -> bool:
    while error and not isinstance(error, _OF_THE_ENVIRONMENT):
        error = error.__cause__ or error.__context__
    return error is not None


class _Worker:
    """Fits in another process, since only a process can be stopped whatever it is doing."""

    def __init__(self, batch: Batch, record: Record) -> None:
        self._batch, self._limit, self._record = batch, batch.analysis.time_limit, record
        self._pool: Any = None

    def fit_row(
        self, batch: Batch, replicate: int, estimator: str | UserFunction, problem: Problem
    ) -> Row:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        if self._pool is None:
            self._pool = ProcessPoolExecutor(1)
            self._pool.submit(_load_own_functions, batch).result()  # imports are not timed
        future = self._pool.submit(fit_row, batch, replicate, estimator, problem)
        try:
            error = future.exception(self._limit)
        except TimeoutError:
            self._kill()
            raise TimeoutError(f"the fit passed its time_limit of {self._limit:g} s") from None
        if isinstance(error, BrokenProcessPool):
            self._kill()
            raise OSError("the fit's process crashed, or was killed") from None
        return future.result()

    def stop(self) -> None:
        if self._pool:
            code: Code = self._pool.submit(self._batch.code_that_ran).result()
            self._record.add_code(code)
            self._kill()

    def _kill(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._pool = None
