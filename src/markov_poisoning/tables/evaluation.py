"""What becomes of each series of a table: its fit, flags, repairs and events, on many cores."""

import warnings
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, Integers, present, runs_of
from markov_poisoning.errors import FitWarning, InputError, describe
from markov_poisoning.estimation.likelihood.progress import HAS_OWN_BAR
from markov_poisoning.estimation.methods import DEFAULT_METHOD
from markov_poisoning.estimation.problem import Options, Problem
from markov_poisoning.files.rewriting.additions import (
    BAD,
    GOOD,
    MEANINGS,
    MISSING,
    NOT_EVALUATED,
    SUSPECT,
)
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.model.training import NoTraining
from markov_poisoning.series.diagnostics import long_gaps
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.series.inputs import checked_series
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.tables.events import Decision, Event, moments_of, within
from markov_poisoning.tables.settings import Gap
from markov_poisoning.tables.tasks import Family, Task

DECIDED, INHERITED = "decided", "inherited"  # the kinds of the events that the user imposed
_NO_RULING = 0
_JITTER = 0.1  # of a step: a logger's clock may make a gap longer by so much


@dataclass(frozen=True, eq=False)
class Outcome:
    task: Task
    repaired: Array  # by the task's rows
    flags: Integers
    failure: str = ""
    kept: Any = None  # what the caller wanted of the fit
    warnings: list[FitWarning] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    span: pd.Index | None = None  # its first and last moments
    matched: list[Decision] = field(default_factory=list)
    open_gap: int = 0  # the steps since its last sound value, at its end
    count: int = 0  # of its values
    flagged: int = 0
    suspect: int = 0

    @classmethod
    def unevaluated(cls, task: Task, failure: str) -> "Outcome":
        flags = np.where(np.isnan(task.values), MISSING, NOT_EVALUATED)
        if failure and np.isnan(task.values).all():  # its cells could not be read
            flags[:] = NOT_EVALUATED
        return cls(replace(task, prepared=None), task.values.copy(), flags, failure)

    @property
    def is_silent(self) -> bool:
        """Whether a sensor that has a saved fit has sent no value."""
        return bool(self.task.loan) and not (self.count or self.failure)

    def in_brief(self) -> "Outcome":
        """Without its arrays, once they are written."""
        task = replace(self.task, rows=np.empty(0, dtype=np.intp), values=np.empty(0))
        return replace(self, task=task, repaired=task.values, flags=task.rows)


def gathered(outcomes: list[Outcome], column: Any, length: int) -> tuple[Array, Array, Integers]:
    """A column's values, repairs and flags, for each row of a table of that `length`."""
    values, repaired = np.full((2, length), np.nan)
    flags = np.full(length, NOT_EVALUATED)
    for each in outcomes:
        if each.task.column == column:
            rows = each.task.rows
            values[rows], repaired[rows], flags[rows] = each.task.values, each.repaired, each.flags
    return values, repaired, flags


class _Rulings:
    """The flags that the user imposes on a series' rows, by decisions and through `depends_on`."""

    def __init__(self, task: Task, prepared: Prepared, causes: list[Outcome]) -> None:
        self.flags = np.full(len(task.rows), _NO_RULING)
        for flag in (SUSPECT, BAD):
            for cause in causes:
                self.flags[cause.flags == flag] = flag
        self.is_decided = np.full(len(task.rows), False)
        self.matched = []
        axis, dates = prepared.axis, prepared.how_read.get("dates")
        for decision in task.decisions:
            inside = within(moments_of(axis), decision.start, decision.end, dates)
            if len(rows := np.flatnonzero(axis.by_row(inside.astype(float)) == 1)):
                self.flags[rows], self.is_decided[rows] = decision.flag, True
                self.matched.append(decision)
        # A last row that holds the values' sum is not on the axis.
        self.flags, self.is_decided = (
            each[: len(axis.places)] for each in (self.flags, self.is_decided)
        )

    def known(self) -> Array | None:
        """As `fit` takes them. An inherited doubt does not save a value from its own fit."""
        known = np.select([self.flags == BAD, self.is_decided], [1.0, 0.0], np.nan)
        return None if np.isnan(known).all() else known

    def kinds(self, axis: Axis) -> np.ndarray:
        """For each value on the axis, the kind of its ruling, or an empty text."""
        rows = axis.rows()
        is_ruled = (self.flags[rows] != _NO_RULING) & (rows >= 0)
        return np.select([is_ruled & self.is_decided[rows], is_ruled], [DECIDED, INHERITED], "")


def _outcomes_of(family: Family, keep: Callable[[FittedSeries], Any]) -> list[Outcome]:
    """Whatever goes wrong is a failure of one series alone."""
    done: list[Outcome] = []
    token = HAS_OWN_BAR.set(True)
    for task in family:
        names = {name.casefold() for name in task.options.depends_on or ()}
        causes = [each for each in done if str(each.task.column).casefold() in names]
        try:
            done.append(_outcome(task, causes, keep))
        except Exception as error:
            done.append(Outcome.unevaluated(task, _in_words(error)))
    HAS_OWN_BAR.reset(token)
    return done


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else describe(error)


def _outcome(task: Task, causes: list[Outcome], keep: Callable[[FittedSeries], Any]) -> Outcome:
    if task.prepared is None:
        return Outcome.unevaluated(task, task.refusal)
    rulings = _Rulings(task, task.prepared, causes)
    if task.refusal:
        return _without_fit(task, task.prepared.axis, rulings, NOT_EVALUATED, task.refusal)
    seen = present(task.values)
    if not task.loan and len(seen) >= MIN_VALUES and seen.min() == seen.max():
        # Other groups vary, or the user asked for it, so this is a sensor that seems dead.
        return _without_fit(task, task.prepared.axis, rulings, SUSPECT, "")
    try:
        fit = _fit(task, task.prepared, rulings)
    except InputError as error:
        return _without_fit(task, task.prepared.axis, rulings, NOT_EVALUATED, str(error))

    prepared, findings = fit.prepared, fit.findings
    axis, chances = prepared.axis, findings.probabilities
    flags = np.select(
        [np.isnan(chances), chances > FLAG_THRESHOLD, findings.suspect],
        [MISSING, BAD, SUSPECT],
        GOOD,
    )
    is_sound = np.isin(flags, (GOOD, SUSPECT))
    too_long, open_gap = _long_gaps(axis, is_sound, task.options.max_gap, _gap_before(task, fit))
    repaired = np.where(too_long, np.nan, np.where(is_sound, axis.values, findings.repair[0]))
    doubts = [each for each in fit.warnings if each.code != "long_gap"]
    doubts += long_gaps(findings, prepared, too_long)
    runs = {BAD: findings.bursts, SUSPECT: findings.stretches}
    outcome = _evaluated(task, axis, rulings, flags, repaired, runs)
    return replace(outcome, kept=keep(fit), warnings=doubts, open_gap=open_gap)


def _fit(task: Task, prepared: Prepared, rulings: _Rulings) -> FittedSeries:
    options, known, doubted = task.options, rulings.known(), rulings.flags == SUSPECT
    if isinstance(options.max_gap, pd.Timedelta) and _seconds(prepared.axis) is None:
        raise InputError("It has no clock times. Give the longest gap to fill as a number of rows.")
    if task.loan:
        return FittedSeries.applied(
            task.loan.saved, prepared, options.tolerance, None, known, doubted
        )
    axis = prepared.axis
    problem = Problem(
        checked_series(axis.values, "It"),
        NoTraining(),
        Options("quantile", test=True),
        options.model,
        None if known is None else axis.from_rows(known),
        axis.steps,
    )
    return FittedSeries.estimated(
        DEFAULT_METHOD, problem, prepared, options.tolerance or 0.0, doubted
    )


def _without_fit(task: Task, axis: Axis, rulings: _Rulings, flag: int, failure: str) -> Outcome:
    """All values get one `flag`, but for the user's rulings. A bad one has no repair."""
    ruled = rulings.flags[axis.rows()]
    flags = np.select([np.isnan(axis.values), ruled != _NO_RULING], [MISSING, ruled], flag)
    seen, runs = np.flatnonzero(flags != MISSING), {}
    for verdict in (BAD, SUSPECT):
        starts, stops = runs_of(flags[seen] == verdict).T
        runs[verdict] = {
            "start": seen[starts],
            "end": seen[stops - 1],
            "length": stops - starts,
            "size": np.zeros(len(starts)),
            "kind": np.full(len(starts), "flat"),
        }
    repaired = np.where(flags == BAD, np.nan, axis.values)
    return replace(_evaluated(task, axis, rulings, flags, repaired, runs), failure=failure)


def _evaluated(
    task: Task,
    axis: Axis,
    rulings: _Rulings,
    flags: Integers,
    repaired: Array,
    runs: dict[int, dict[str, Any]],
) -> Outcome:
    """From the flags, repairs and runs on the time axis to an outcome on the task's rows."""
    outcome, placed = Outcome.unevaluated(task, ""), np.flatnonzero(axis.places >= 0)
    outcome.flags[placed] = flags[axis.places[placed]]
    is_replaced = np.isin(outcome.flags[placed], (BAD, MISSING))
    outcome.repaired[placed[is_replaced]] = repaired[axis.places[placed[is_replaced]]]

    moments, events = moments_of(axis), []
    imposed = rulings.kinds(axis) if rulings.flags.any() else np.empty(0, dtype=str)
    for verdict, columns in runs.items():
        in_order = np.argsort(columns["start"])
        start, end, length, size, kind = (
            columns[name][in_order] for name in ("start", "end", "length", "size", "kind")
        )
        for k, (first, last) in enumerate(zip(moments[start], moments[end], strict=True)):
            ruled = imposed[start[k] : end[k] + 1]
            ruled = ruled[ruled != ""]
            cause = ruled[0] if len(ruled) > length[k] / 2 else kind[k]
            period, extent = (str(first), str(last)), (int(length[k]), float(f"{size[k]:.6g}"))
            events.append(
                Event._make((*task.name, *period, *extent, str(cause), MEANINGS[verdict]))
            )
    return replace(
        outcome,
        events=events,
        span=moments[[0, -1]],
        matched=rulings.matched,
        count=int(np.count_nonzero(outcome.flags[placed] != MISSING)),
        flagged=int(np.count_nonzero(outcome.flags == BAD)),
        suspect=int(np.count_nonzero(outcome.flags == SUSPECT)),
    )


def _seconds(axis: Axis) -> Array | None:
    """The time of each value since the first, if the series has a clock."""
    if axis.times is None or axis.times.dtype.kind not in "mM":
        return None
    return (axis.times - axis.times[0]).total_seconds().to_numpy()


def _gap_before(task: Task, fit: FittedSeries) -> tuple[int, float]:
    """The steps without a sound value just before new values, and the seconds in one step."""
    sequel = fit.sequel
    if not (task.loan and sequel and sequel.follows):
        return 0, 0.0
    ending, step = task.loan.saved.ending, 0.0
    if ending and ending.kind != "number" and len(ending.times) > 1:
        step = ending.index().diff().median().total_seconds()
    return task.loan.open_gap + (sequel.steps or 1) - 1, step


def _long_gaps(
    axis: Axis, is_sound: Flags, longest: Gap | None, before: tuple[int, float]
) -> tuple[Flags, int]:
    """Whether each value lies in a gap beyond the `longest`; and the steps of the last open gap.

    A gap is a run of missing and bad values. It lasts from one sound value to the next, less the
    one step that would lie between them anyway.
    """
    (earlier_steps, earlier_step), clock = before, axis.clock()
    last_sound = clock[is_sound].max(initial=-1 - earlier_steps)
    too_long, open_gap = np.full(len(clock), False), int(clock[-1] - last_sound)
    if longest is None:
        return too_long, open_gap
    times: Any = clock
    step, limit = 1.0, longest
    if isinstance(longest, pd.Timedelta):
        times, limit = _seconds(axis), longest.total_seconds()
        step = float(np.median(np.diff(times))) if len(times) > 1 else earlier_step
    with_ends = np.concatenate([[-(1 + earlier_steps) * step], times, [times[-1] + step]])
    for start, stop in runs_of(~is_sound):
        length = with_ends[stop + 1] - with_ends[start] - step
        too_long[start:stop] = length > limit + _JITTER * step
    return too_long, open_gap


def outcomes_of(
    families: Iterable[Family], keep: Callable[[FittedSeries], Any], cores: int | None
) -> Generator[Outcome, None, None]:
    """In order. Tasks are taken only as workers need them, so files are read one by one."""
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    jobs = Parallel(cores or -1, return_as="generator", batch_size=1, max_nbytes=None)
    form = "cleaning {bar} {percentage:3.0f}% {elapsed}, {remaining} left"
    with tqdm(total=1.000001, bar_format=form, leave=False, disable=None) as bar:
        results = jobs(delayed(_outcomes_of)(family, keep) for family in families)
        try:
            for outcomes in results:
                bar.update(sum(each.task.share for each in outcomes))
                yield from outcomes
        except TerminatedWorkerError:
            raise InputError(
                "A worker was killed, perhaps for lack of memory. Use fewer cores."
            ) from None
        finally:
            with warnings.catch_warnings(action="ignore"):  # of the tasks that a stop cancels
                results.close()


def checked_cores(given: Any) -> int | None:
    if given is not None and (type(given) is not int or given < 1):
        raise InputError(f"cores is {given!r:.60}. Give a whole number, 1 or more.")
    return given
