"""One series of a table, what becomes of it, and many of them over several cores."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError, describe
from markov_poisoning.estimation.likelihood.progress import HAS_OWN_BAR
from markov_poisoning.estimation.methods import DEFAULT_METHOD
from markov_poisoning.estimation.problem import Options, Problem
from markov_poisoning.model.training import NoTraining
from markov_poisoning.series.fit import Fit, applied, loaded
from markov_poisoning.series.inputs import checked_series
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.saved.record import Saved
from markov_poisoning.tables.settings import Setting

GOOD, NOT_EVALUATED, SUSPECT, BAD, MISSING = 1, 2, 3, 4, 9  # QARTOD's flags


@dataclass(frozen=True, eq=False)
class Task:
    source: str
    column: Any
    group: Any  # None if the table has no groups
    rows: Integers  # of the table
    values: Array  # of those rows. NaN is missing
    prepared: Prepared | str  # or else why it cannot be fitted
    setting: Setting
    earlier: Saved | None = None  # a fit to apply
    share: float = 1.0  # of the whole work

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.source, *labels_of(self.group), str(self.column))))


def labels_of(group: Any) -> list[str]:
    return [] if group is None else list(map(str, group if isinstance(group, tuple) else [group]))


@dataclass(frozen=True, eq=False)
class Outcome:
    task: Task
    repaired: Array  # by the task's rows
    flags: Integers
    failure: str = ""
    kept: Any = None  # what the caller wanted of the fit
    warnings: tuple[str, ...] = ()  # their codes
    flagged: int = 0
    count: int = 0  # of its values
    suspect: int = 0

    def in_brief(self) -> "Outcome":
        """Without its arrays, once they are written."""
        task = replace(self.task, rows=np.empty(0, dtype=np.intp), values=np.empty(0))
        return replace(self, task=task, repaired=task.values, flags=task.rows)


def outcome_of(task: Task, keep: Callable[[Fit], Any]) -> Outcome:
    """Whatever goes wrong is a failure of this series alone."""
    flags, repaired = np.where(np.isnan(task.values), MISSING, NOT_EVALUATED), task.values.copy()
    slim, token = replace(task, prepared="", earlier=None), HAS_OWN_BAR.set(True)
    try:
        if isinstance(task.prepared, str):  # which is empty if a group merely lacks this column
            if task.prepared and np.isnan(task.values).all():  # its cells could not be read
                flags[:] = NOT_EVALUATED
            return Outcome(slim, repaired, flags, task.prepared)
        fit = _fit(task, task.prepared)
        axis, findings = fit._prepared.axis, fit._findings
        chances, placed = axis.by_row(findings.probabilities), slice(len(axis.places))
        is_suspect = axis.by_row(findings.suspect.astype(float)) == 1
        verdicts = np.select(
            [np.isnan(chances), chances > 0.5, is_suspect], [MISSING, BAD, SUSPECT], GOOD
        )
        kept, codes = keep(fit), tuple(each.code for each in fit.warnings)
        repaired[placed] = np.where(
            chances <= 0.5, repaired[placed], axis.by_row(findings.repair[0])
        )
        flags[placed] = verdicts
        flagged, count = int((chances > 0.5).sum()), int((chances >= 0).sum())
        return Outcome(
            slim, repaired, flags, "", kept, codes, flagged, count, int(is_suspect.sum())
        )
    except Exception as error:
        failure = str(error) if isinstance(error, InputError) else describe(error)
        return Outcome(slim, repaired, flags, failure)
    finally:
        HAS_OWN_BAR.reset(token)


def _fit(task: Task, prepared: Prepared) -> Fit:
    tolerance = task.setting.tolerance
    if task.earlier:
        saved = task.earlier if tolerance is None else replace(task.earlier, tolerance=tolerance)
        return applied(loaded(saved), prepared)
    values = checked_series(prepared.axis.values, "It")
    problem = Problem(
        values,
        NoTraining(),
        Options("quantile", test=True),
        task.setting.model,
        steps=prepared.axis.steps,
    )
    return Fit(DEFAULT_METHOD, problem, prepared, tolerance or 0.0)


def outcomes_of(tasks: Iterable[Task], keep: Callable[[Fit], Any], cores: Any) -> Iterator[Outcome]:
    """In order. Tasks are taken only as workers need them, so files are read one by one."""
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    jobs = Parallel(cores or -1, return_as="generator", batch_size=1, max_nbytes=None)
    form = "cleaning {bar} {percentage:3.0f}% {elapsed}, {remaining} left"
    with tqdm(total=1.000001, bar_format=form, leave=False, disable=None) as bar:
        try:
            for outcome in jobs(delayed(outcome_of)(task, keep) for task in tasks):
                bar.update(outcome.task.share)
                yield outcome
        except TerminatedWorkerError:
            raise InputError(
                "A worker was killed, perhaps for lack of memory. Use fewer cores."
            ) from None


def checked_cores(given: Any) -> int | None:
    if given is not None and (type(given) is not int or given < 1):
        raise InputError(f"cores is {given!r:.60}. Give a whole number, 1 or more.")
    return given
