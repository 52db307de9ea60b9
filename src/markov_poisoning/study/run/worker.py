"""This module fits replicates in a separate process, so that a crash or a hang is one failed row.

The worker appends each row to a journal file, which survives it and, unlike a pipe, does not wake
this process for every fit. After a death, a new worker starts at the next fit.
"""

import faulthandler
import math
import multiprocessing
import pickle
import signal
import sys
import time
import traceback
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from functools import partial
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError, describe
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.parquet import read_problems
from markov_poisoning.study.run.record import MEASURE_FAILED, Record, start_watching
from markov_poisoning.study.run.rows import Row, blank_row, fit_row, name_of_fit
from markov_poisoning.study.run.status import Status
from markov_poisoning.study.spec.design import Estimator

# These may go away with no change to any code.
_OF_THE_ENVIRONMENT = (ImportError, OSError, MemoryError)
# Python's audit events for using a file, a program or a server.
_REACHING_OUT = frozenset(
    ["open", "subprocess.Popen", "os.system", "os.posix_spawn", "socket.connect", "sqlite3.connect"]
)
_MOST_TRACEBACKS = 20  # in a log
_MOST_WARNINGS = 10  # of a fit, whose messages may each hold another number
_LONGEST_MESSAGE = 500  # characters, since every row may store one
# A fork need not import anything again, but only on Linux do the system's libraries survive it.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_POLL_SECONDS = 0.05  # the precision of a time limit
_values_of = attrgetter(*(field.name for field in fields(Row)))  # a tuple pickles far quicker


class _Witness:
    """It notes what the current fit does besides returning, and lasts as long as the process."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.reached_out = False
        self.retry = False  # whether it failed for a cause that may lie outside it
        self._failures = 0  # of all fits so far
        self._logged: set[tuple[str, int]] = set()
        warnings.simplefilter("always", append=True)  # Python would give only a line's first
        warnings.showwarning = self._warn
        sys.addaudithook(self._audit)

    def forget(self) -> None:
        self.warnings, self.reached_out, self.retry = [], False, False

    def note_failure(self, name: str, error: BaseException) -> str:
        """Log the error that is being handled, and return its message.

        Its type cannot tell where its cause lies: a damaged file may raise anything.
        """
        message = describe(error)[:_LONGEST_MESSAGE]
        self.retry |= self.reached_out or _of_the_environment(error)
        self._failures += 1
        details = traceback.format_exc() if self._failures <= _MOST_TRACEBACKS else message
        print(f"Failed: {name}\n{details}", file=sys.stderr)
        return message

    @contextmanager
    def guard(self, fit: str, measure: str) -> Iterator[None]:
        """Catch a measure's error, so that it costs only the measure's own value."""
        try:
            yield
        except (Exception, SystemExit) as error:
            message = self.note_failure(f"the measure {measure} of {fit}", error)
            self.warnings.append(f"{MEASURE_FAILED}{measure}: {' '.join(message.split())}")

    def _warn(
        self, message: Any, category: Any, filename: str, lineno: int, file: Any = 0, line: Any = 0
    ) -> None:
        text = " ".join(f"{category.__name__}: {message}".split())[:_LONGEST_MESSAGE]
        if text not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(text)
        if (filename, lineno) not in self._logged:
            self._logged.add((filename, lineno))
            print(f"{filename}:{lineno}: {text}", file=sys.stderr)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        # Code has its own watch.
        if event in _REACHING_OUT and not str(arguments[0]).endswith((".py", ".pyc")):
            self.reached_out = True


def fit_each(
    batch: Batch, fits: Iterable[tuple[int, tuple[int, Estimator, Problem]]], status: Status
) -> Iterator[tuple[Row, bool]]:
    """Yield each numbered fit's row, and whether it failed for a cause that may lie outside it."""
    witness = _Witness()
    for number, (replicate, estimator, problem) in fits:
        name = name_of_fit(batch, replicate, estimator)
        status.write(number, name)
        witness.forget()
        try:
            row = fit_row(batch, replicate, estimator, problem, partial(witness.guard, name))
        except (Exception, SystemExit) as error:
            row = blank_row(batch, replicate, estimator)
            row.error = witness.note_failure(name, error)
        row.warnings = "\n".join(witness.warnings) or None
        yield row, witness.retry


def _of_the_environment(error: BaseException | None) -> bool:
    while error and not isinstance(error, _OF_THE_ENVIRONMENT):
        error = error.__cause__ or error.__context__
    return error is not None


@dataclass(frozen=True)
class ReplicateRange:
    """These are some successive replicates of a batch, which one worker fits."""

    batch: Batch
    replicates: range
    inputs: list[Path]
    log: Path

    @property
    def _journal(self) -> Path:
        return self.log.with_name(f"{self.log.name}.{self.replicates[0]}.journal")

    def fit(self) -> tuple[list[Row], Record]:
        """Return a row for every fit, and their record. A worker that dies is replaced."""
        batch, record = self.batch, Record()
        fits = [(each, e) for each in self.replicates for e in batch.analysis.estimators]
        rows: list[Row] = []
        try:
            while len(rows) < len(fits):
                ending, notes = self._supervise(len(rows)), self._take_journal()
                if notes["stopped"] or not notes["started"]:
                    raise InputError("".join(notes["stopped"]) or f"No fit could start. {ending}.")
                rows += [Row(*values) for values, _ in notes["row"]]
                record.retry |= not notes["ended"] or any(retry for _, retry in notes["row"])
                for code in notes["ended"]:
                    record.add_code(code)
                if len(rows) < len(fits):
                    fit = fits[len(rows)]
                    print(f"Failed: {name_of_fit(batch, *fit)}\n{ending}", file=sys.stderr)
                    rows.append(blank_row(batch, *fit))
                    rows[-1].error = ending
        finally:
            Status(self.log, self.replicates[0]).remove()  # a worker that dies cannot do it
        return rows, record

    def _supervise(self, done: int) -> str:
        """Run one worker to its end, and return the error of any fit that it left undone."""
        self._journal.write_bytes(b"")
        worker = _CONTEXT.Process(target=self._work, args=(done,))
        worker.start()
        limit = self.batch.analysis.time_limit
        size, deadline = 0, math.inf  # imports are not timed
        while limit and worker.is_alive():
            if (grown := self._journal.stat().st_size) > size:
                size, deadline = grown, time.monotonic() + limit
            elif time.monotonic() > deadline:
                from joblib.externals.loky.backend.utils import kill_process_tree

                kill_process_tree(worker)
                with self._journal.open("r+b") as journal:
                    journal.truncate(size)  # the fit may have ended while it was being killed
                return f"TimeoutError: the fit passed its time_limit of {limit:g} s"
            worker.join(_POLL_SECONDS)
        worker.join()
        if (status := worker.exitcode) < 0:
            name = next((each.name for each in signal.Signals if each == -status), -status)
            return f"Crash: the fit's process crashed or was killed, by signal {name}"
        return f"Crash: the fit's process crashed, with exit status {status}"

    def _work(self, done: int) -> None:
        """Make the fits after the first `done`, and append each row to the journal."""
        faulthandler.enable(2)  # a crash writes its Python stack to the log
        batch = self.batch
        with self._journal.open("ab", buffering=0) as journal:

            def note(kind: str, content: Any = None) -> None:
                journal.write(pickle.dumps((kind, content)))

            try:
                # Ahead of the fits, so that a change in mid-run fails the job, and not each fit.
                for function in batch.own_functions:
                    start_watching()
                    function.load()
                whole, part = divmod(done, len(batch.analysis.estimators))
                rest = self.replicates[whole:]
                problems = zip(rest, read_problems(batch, rest, *self.inputs), strict=True)
                fits = (
                    (replicate, estimator, problem)
                    for replicate, problem in problems
                    for estimator in batch.analysis.estimators
                )
                note("started")
                with Status(self.log, self.replicates[0]) as status:
                    numbered = enumerate(islice(fits, part, None), done)
                    for row, retry in fit_each(batch, numbered, status):
                        note("row", (_values_of(row), retry))
                note("ended", batch.code_that_ran())
            except Exception as error:
                note("stopped", str(error) if type(error) is InputError else traceback.format_exc())
        for idle in multiprocessing.active_children():  # an estimator's pool would be waited for
            idle.terminate()

    def _take_journal(self) -> dict[str, list[Any]]:
        """Return the journal's notes by their kind, and delete it."""
        notes = defaultdict(list)
        with self._journal.open("rb") as journal, suppress(EOFError, pickle.UnpicklingError):
            while True:
                kind, content = pickle.load(journal)
                notes[kind].append(content)
        self._journal.unlink()
        return notes


def fit_side_by_side(runs: list[ReplicateRange]) -> list[tuple[list[Row], Record]]:
    """Supervise each run from a process of its own, and return their results in order."""
    if len(runs) == 1:
        return [runs[0].fit()]
    from concurrent.futures import ProcessPoolExecutor

    # Not joblib's pool, whose processes cannot spawn a worker in their turn.
    with ProcessPoolExecutor(len(runs), _CONTEXT) as pool:
        return list(pool.map(ReplicateRange.fit, runs))
