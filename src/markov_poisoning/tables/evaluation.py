"""Each series of a table gets its fit, flags, repairs and events here, on many cores."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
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
from markov_poisoning.model.training import NoTraining
from markov_poisoning.series import api
from markov_poisoning.series.diagnostics import long_gaps
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.series.inputs import checked_series
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.tables.events import Decision, Event, moments_of, within
from markov_poisoning.tables.settings import Gap
from markov_poisoning.tables.tasks import Family, Task, as_labels

DECIDED, INHERITED = "decided", "inherited"  # the kinds of the events that the user imposed
_NO_RULING = 0
_JITTER = 0.1  # of a step: a logger's clock may make a gap longer by so much
_WHOLE_WORK = 1.000001  # for the progress bar: the tasks' shares may add up to just over one
_SIZE_FORMAT = ".6g"  # of an event's size, by convention

# It returns what the caller wants to keep of a fit, which is a `Fit` only if it is of labels.
Keep = Callable[[FittedSeries | Fit], Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    """This is what became of one series."""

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
        """Return an outcome that leaves every value as it is, and judges none."""
        flags = np.where(np.isnan(task.values), MISSING, NOT_EVALUATED)
        if failure and np.isnan(task.values).all():  # its cells could not be read
            flags[:] = NOT_EVALUATED
        return cls(replace(task, prepared=None), task.values.copy(), flags, failure)

    @property
    def is_silent(self) -> bool:
        """Return whether a sensor that has a saved fit has sent no value."""
        return bool(self.task.loan) and not (self.count or self.failure)

    def in_brief(self) -> "Outcome":
        """Return the outcome without its arrays, which are not needed once they are written."""
        task = replace(self.task, rows=np.empty(0, dtype=np.intp), values=np.empty(0))
        return replace(self, task=task, repaired=task.values, flags=task.rows)


def gathered(outcomes: list[Outcome], column: Any, length: int) -> tuple[Array, Any, Integers]:
    """Return a column's values, repairs and flags, for each row of a table of that `length`.

    For a column of labels, the values are codes and the repairs are the labels themselves.
    """
    own = [each for each in outcomes if each.task.column == column]
    has_labels = any(each.task.labels for each in own)
    values, flags = np.full(length, np.nan), np.full(length, NOT_EVALUATED)
    repaired: Any = np.full(length, None if has_labels else np.nan)
    for each in own:
        rows = each.task.rows
        values[rows], flags[rows] = each.task.values, each.flags
        repaired[rows] = as_labels(each.repaired, each.task.labels) if has_labels else each.repaired
    return values, repaired, flags


class _Rulings:
    """These are the flags that the user imposes on rows, by decisions and by `depends_on`."""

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
            rows = np.flatnonzero(axis.by_row(inside.astype(float)) == 1)
            if len(rows):
                self.flags[rows], self.is_decided[rows] = decision.flag, True
                self.matched.append(decision)
        # A last row that holds the values' sum is not on the axis.
        self.flags = self.flags[: len(axis.places)]
        self.is_decided = self.is_decided[: len(axis.places)]

    def known(self) -> Array | None:
        """Return them as `fit` takes `known`. An inherited doubt does not make a value clean."""
        known = np.select([self.flags == BAD, self.is_decided], [1.0, 0.0], np.nan)
        return None if np.isnan(known).all() else known

    def kinds(self, axis: Axis) -> np.ndarray:
        """Return the kind of the ruling for each value on the axis, or "" where there is none."""
        rows = axis.rows()
        is_ruled = (self.flags[rows] != _NO_RULING) & (rows >= 0)
        return np.select([is_ruled & self.is_decided[rows], is_ruled], [DECIDED, INHERITED], "")


def _outcomes_of(family: Family, keep: Keep) -> list[Outcome]:
    """Return a family's outcomes. Whatever goes wrong is a failure of one series alone."""
    done: list[Outcome] = []
    token = HAS_OWN_BAR.set(True)
    for task in family:
        names = {name.casefold() for name in task.options.depends_on or ()}
        causes = [each for each in done if str(each.task.column).casefold() in names]
        try:
            done.append(_outcome(task, causes, keep))
        except Exception as error:
            done.append(Outcome.unevaluated(task, failure_in_words(error)))
    HAS_OWN_BAR.reset(token)
    return done


def failure_in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    return str(error) if isinstance(error, InputError) else describe(error)


def _outcome(task: Task, causes: list[Outcome], keep: Keep) -> Outcome:
    """Return the outcome of one series, given those of the `causes` that it depends on."""
    if task.prepared is None:
        return Outcome.unevaluated(task, task.refusal)
    axis, rulings = task.prepared.axis, _Rulings(task, task.prepared, causes)
    if task.refusal:
        return _without_fit(task, axis, rulings, NOT_EVALUATED, task.refusal)
    seen = present(task.values)
    if not task.loan and len(seen) >= MIN_VALUES and seen.min() == seen.max():
        # Other groups vary, or the user asked for it, so this is a sensor that seems dead.
        return _without_fit(task, axis, rulings, SUSPECT, "")
    try:
        if isinstance(task.options.max_gap, pd.Timedelta) and _seconds(axis) is None:
            raise InputError(
                "It has no clock times. Give the longest gap to fill as a number of rows."
            )
        fit = (
            _fit_labels(task, rulings)
            if task.labels
            else _fit_numbers(task, task.prepared, rulings)
        )
    except InputError as error:
        return _without_fit(task, axis, rulings, NOT_EVALUATED, str(error))
    if isinstance(fit, FittedSeries):
        return replace(_outcome_of_numbers(task, fit, rulings), kept=keep(fit))
    return replace(_outcome_of_labels(task, axis, fit, rulings), kept=keep(fit))


def _fit_numbers(task: Task, prepared: Prepared, rulings: _Rulings) -> FittedSeries:
    """Return the saved fit on the task's values, if there is one, and otherwise a new fit."""
    options, known, doubted = task.options, rulings.known(), rulings.flags == SUSPECT
    if task.loan:
        if isinstance(saved := task.loan.saved, Fit):
            raise InputError("It holds numbers, but its saved fit is of labels. Check the file.")
        return FittedSeries.applied(saved, prepared, options.tolerance, None, known, doubted)
    axis = prepared.axis
    problem = Problem(
        checked_series(axis.values, "It"),
        NoTraining(),
        Options("quantile", test=True),
        options.model,
        None if known is None else axis.from_rows(known),
        axis.steps,
    )
    tolerance = options.tolerance or 0.0
    return FittedSeries.estimated(DEFAULT_METHOD, problem, prepared, tolerance, doubted)


def _outcome_of_numbers(task: Task, fit: FittedSeries, rulings: _Rulings) -> Outcome:
    axis, findings = fit.prepared.axis, fit.findings
    is_missing = np.isnan(findings.probabilities)
    flags = np.select(
        [is_missing, findings.flagged, findings.suspect], [MISSING, BAD, SUSPECT], GOOD
    )
    gap_before = _gap_before(task, fit)
    too_long, open_gap = _long_gaps(axis, findings.kept, task.options.max_gap, gap_before)
    repaired = np.where(findings.kept, axis.values, findings.repair[0])
    repaired[too_long] = np.nan

    # A gap that is left empty needs no warning that its repair is a guess.
    doubts = [each for each in fit.warnings if each.code != "long_gap"]
    doubts += long_gaps(findings, fit.prepared, too_long)
    runs = {BAD: findings.bursts, SUSPECT: findings.stretches}
    outcome = _evaluated(task, axis, rulings, flags, repaired, runs)
    return replace(outcome, warnings=doubts, open_gap=open_gap)


def _fit_labels(task: Task, rulings: _Rulings) -> Fit:
    """Return the saved fit on the task's labels, if there is one, and otherwise a new fit."""
    labels = pd.Series(as_labels(task.values, task.labels), dtype=object, name=task.column)
    if not task.loan:
        return api.fit(labels, categorical=True, known=rulings.known())
    if not isinstance(saved := task.loan.saved, Fit):
        raise InputError("It holds labels, but its saved fit is of numbers. Check the file.")
    # Labels that are ruled bad are hidden, so that they get a repair. The fit has no times to
    # show whether these labels follow on from its own, so they start afresh.
    return saved.apply(labels.mask(rulings.flags == BAD), follows=False)


def _outcome_of_labels(task: Task, axis: Axis, fit: Fit, rulings: _Rulings) -> Outcome:
    found = np.where(fit.flagged, BAD, GOOD)
    # As for numbers, an inherited doubt does not save a label from its own fit.
    is_ruled = rulings.is_decided | (rulings.flags == BAD)
    is_doubted = (rulings.flags == SUSPECT) & (found == GOOD)
    flags = np.select(
        [np.isnan(axis.values), is_ruled | is_doubted], [MISSING, rulings.flags], found
    )
    # A saved fit may repair with a label that today's file lacks.
    labels = pd.Index([*task.labels, *fit.repaired.dropna()], dtype=object).unique()
    repaired = np.where(fit.repaired.isna(), np.nan, labels.get_indexer(fit.repaired))
    too_long, _ = _long_gaps(axis, np.isin(flags, (GOOD, SUSPECT)), task.options.max_gap, (0, 0.0))
    repaired[too_long] = np.nan

    kind = "inserted" if fit.model["action"] == "insert" else "replaced"
    task = replace(task, labels=tuple(labels))
    outcome = _evaluated(task, axis, rulings, flags, repaired, _runs_of_flags(flags, kind))
    return replace(outcome, warnings=fit.warnings)


def _without_fit(task: Task, axis: Axis, rulings: _Rulings, flag: int, failure: str) -> Outcome:
    """Return an outcome with one `flag` wherever the user has not ruled, and with no repairs."""
    ruled = rulings.flags[axis.rows()]
    flags = np.select([np.isnan(axis.values), ruled != _NO_RULING], [MISSING, ruled], flag)
    repaired = np.where(flags == BAD, np.nan, axis.values)
    outcome = _evaluated(task, axis, rulings, flags, repaired, _runs_of_flags(flags, "flat"))
    return replace(outcome, failure=failure)


def _runs_of_flags(flags: Integers, kind: str) -> dict[int, dict[str, Any]]:
    """Return the bad runs and the suspect runs, all of size 0. A gap does not end a run."""
    seen, runs = np.flatnonzero(flags != MISSING), {}
    for verdict in (BAD, SUSPECT):
        starts, stops = runs_of(flags[seen] == verdict).T
        runs[verdict] = {
            "start": seen[starts],
            "end": seen[stops - 1],
            "length": stops - starts,
            "size": np.zeros(len(starts)),
            "kind": np.full(len(starts), kind),
        }
    return runs


def _evaluated(
    task: Task,
    axis: Axis,
    rulings: _Rulings,
    flags: Integers,
    repaired: Array,
    runs: dict[int, dict[str, Any]],
) -> Outcome:
    """Return the outcome on the task's rows, from flags, repairs and runs on the time axis."""
    outcome, placed = Outcome.unevaluated(task, ""), np.flatnonzero(axis.places >= 0)
    outcome.flags[placed] = flags[axis.places[placed]]
    is_replaced = np.isin(outcome.flags[placed], (BAD, MISSING))
    outcome.repaired[placed[is_replaced]] = repaired[axis.places[placed[is_replaced]]]

    return replace(
        outcome,
        events=list(_events(task, axis, rulings, runs)),
        span=moments_of(axis)[[0, -1]],
        matched=rulings.matched,
        count=int(np.count_nonzero(outcome.flags[placed] != MISSING)),
        flagged=int(np.count_nonzero(outcome.flags == BAD)),
        suspect=int(np.count_nonzero(outcome.flags == SUSPECT)),
    )


def _events(
    task: Task, axis: Axis, rulings: _Rulings, runs: dict[int, dict[str, Any]]
) -> Iterator[Event]:
    """Yield an event for each run. One that was mostly imposed takes the kind of its ruling."""
    moments = moments_of(axis)
    imposed = rulings.kinds(axis) if rulings.flags.any() else np.empty(0, dtype=str)
    for verdict, columns in runs.items():
        starts, ends = columns["start"], columns["end"]
        first_moments, last_moments = list(moments[starts]), list(moments[ends])
        for run in np.argsort(starts):
            length = int(columns["length"][run])
            ruled = imposed[starts[run] : ends[run] + 1]
            ruled = ruled[ruled != ""]
            yield Event(
                *task.name,
                start=str(first_moments[run]),
                end=str(last_moments[run]),
                length=length,
                size=float(format(columns["size"][run], _SIZE_FORMAT)),
                kind=str(ruled[0] if len(ruled) > length / 2 else columns["kind"][run]),
                verdict=MEANINGS[verdict],
            )


def _seconds(axis: Axis) -> Array | None:
    """Return each value's time since the first, or None if the series has no clock."""
    if axis.times is None or axis.times.dtype.kind not in "mM":
        return None
    return (axis.times - axis.times[0]).total_seconds().to_numpy()


def _gap_before(task: Task, fit: FittedSeries) -> tuple[int, float]:
    """Return the steps without a sound value just before new values, and a step's seconds."""
    sequel = fit.sequel
    if not (task.loan and sequel and sequel.follows):
        return 0, 0.0
    ending, step = task.loan.ending, 0.0
    if ending and ending.kind != "number" and len(ending.times) > 1:
        step = ending.index().diff().median().total_seconds()
    return task.loan.open_gap + (sequel.steps or 1) - 1, step


def _long_gaps(
    axis: Axis, is_sound: Flags, longest: Gap | None, before: tuple[int, float]
) -> tuple[Flags, int]:
    """Return which values lie in gaps beyond the `longest`, and the last open gap's steps.

    A gap is a run of missing and bad values. It lasts from one sound value to the next, less the
    one step that would lie between them anyway.
    """
    earlier_steps, earlier_step = before
    clock = axis.clock()
    last_sound = clock[is_sound].max(initial=-1 - earlier_steps)
    too_long, open_gap = np.full(len(clock), False), int(clock[-1] - last_sound)
    if longest is None:
        return too_long, open_gap
    times: Any = clock
    step, limit = 1.0, longest
    if isinstance(longest, pd.Timedelta):
        times, limit = _seconds(axis), longest.total_seconds()
        step = float(np.median(np.diff(times))) if len(times) > 1 else earlier_step
    last_sound_before, first_after = -(1 + earlier_steps) * step, times[-1] + step
    with_ends = np.concatenate([[last_sound_before], times, [first_after]])
    for start, stop in runs_of(~is_sound):
        length = with_ends[stop + 1] - with_ends[start] - step
        too_long[start:stop] = length > limit + _JITTER * step
    return too_long, open_gap


def outcomes_of(
    families: Iterable[Family], keep: Keep, cores: int | None
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order. Tasks are taken, and files read, only as workers need them."""
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    jobs = Parallel(cores or -1, return_as="generator", batch_size=1, max_nbytes=None)
    form = "cleaning {bar} {percentage:3.0f}% {elapsed}, {remaining} left"
    with tqdm(total=_WHOLE_WORK, bar_format=form, leave=False, disable=None) as bar:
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
