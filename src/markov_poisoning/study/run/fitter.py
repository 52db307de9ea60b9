"""Fitting replicates, one after another. A fit that raises gives a failed row."""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from markov_poisoning.errors import describe
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.record import MEASURE_FAILED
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
_LONGEST_MESSAGE = 500


class _Witness:
    """What the current fit does besides returning. It stays for the rest of the process."""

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
        """Log the error that is being handled, and give its message.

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
        """A measure that raises costs only its own value."""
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
    """The row of each numbered fit, and whether it failed for a cause that may lie outside it."""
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
