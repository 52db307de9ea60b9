"""A table is divided here into series, by group and by column, and a task is made of each.

Files, frames and xarray's variables all come through here. Each only says how it is read.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from markov_poisoning.arrays import MIN_VALUES, Array, Integers, present
from markov_poisoning.errors import InputError
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.tables.earlier import Earlier, Loan
from markov_poisoning.tables.events import Decision
from markov_poisoning.tables.settings import ColumnOptions, Settings, causes_first

TEXT, TIME, GROUP = "text", "the time", "the group"
FLAG, CONSTANT, UNTIMED = "a flag", "constant", "without a time"
NOT_ASKED, NOT_SAVED = "not asked for", "in no saved fit"
_IDENTIFIER = re.compile(
    r"(id|uid|serial|code|zip|lat|latitude|lon|long|lng|longitude)|.* (id|uid|nr|code)"
    r"|(station|site|sensor|device|logger|subject|patient|well|stn)( (name|number|num))?"
)
_COUNTER = re.compile(r"index|idx|row|record|rec|recno|sample|scan|seq|no|nr|unnamed \d+|")
_FLAG = re.compile(r"(.* )?(flags?|qc|qa|qf|qualifier|status|fault|ignore|label|valid)( .*)?")
# Tin, nitric oxide, cadmium and the air's quality have these names too, so the values decide.
_PERHAPS_IDENTIFIER = re.compile(r"sn|.* no")
_PERHAPS_FLAG = re.compile(r"(.* )?(quality|qual|cd)( .*)?")
_MOST_FLAGS = 10  # different values, as a flag has one digit
_FEWEST_LEVELS = 4  # of whole numbers. A state or a switch has fewer
_MOSTLY = 0.9  # of a counter's steps are alike, between its restarts
_STEP_TOLERANCE = 1e-3  # relative, so that rounding does not make a counter's steps unlike


def why_not_measured(name: str, values: Array) -> str:
    """Return why a column is no measurement, or "" if it is one.

    The `values` are those of one group, in the table's order.
    """
    seen = present(values)
    if not len(seen):
        return "empty"
    return _reason_in_name(name, seen) or _reason_in_values(seen)


def _reason_in_name(name: str, seen: Array) -> str:
    """Return what the name says that the column is, provided that its values agree."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)  # as in stationId
    words = " ".join(re.findall(r"[^\W_]+", spaced)).casefold()
    counts, steps, is_whole = np.unique_counts(seen).counts, np.diff(seen), not (seen % 1).any()
    if words.endswith(" repaired"):
        return "a repair"
    is_constant = len(counts) == 1 and len(seen) > 1
    if _IDENTIFIER.fullmatch(words) or (is_constant and words.isdecimal()):
        return "an identifier"
    if not is_whole:
        return ""
    seldom_falls = np.count_nonzero(steps < 0) <= (1 - _MOSTLY) * len(steps)
    if seldom_falls and _PERHAPS_IDENTIFIER.fullmatch(words):
        return "an identifier"
    is_mostly_one_code = len(counts) <= _MOST_FLAGS and counts.max() > len(seen) / 2
    if _FLAG.fullmatch(words) or (is_mostly_one_code and _PERHAPS_FLAG.fullmatch(words)):
        return FLAG
    return "a counter" if _COUNTER.fullmatch(words) and (steps >= 0).all() else ""


def _reason_in_values(seen: Array) -> str:
    """Return what the values alone show the column to be, if it is no measurement."""
    if len(seen) < MIN_VALUES:  # too few to judge, and to fit
        return ""
    levels, steps, is_whole = len(np.unique(seen)), np.diff(seen), not (seen % 1).any()
    if levels == 1:
        return CONSTANT
    usual_step = np.median(steps)
    is_usual = np.isclose(steps, usual_step, rtol=_STEP_TOLERANCE, atol=0)
    if usual_step > 0 and is_usual.mean() > _MOSTLY:
        return "a counter"
    if levels >= MIN_VALUES and (steps >= 0).all():
        return "a counter, as it never falls"
    return "a flag, by its few values" if is_whole and levels < _FEWEST_LEVELS else ""


class ColumnValues(NamedTuple):
    """This is one group's part of a column. Labels are held as their positions in `labels`."""

    values: Array  # NaN is missing
    prepare: Callable[[], Prepared]  # which puts them on their times, or refuses
    labels: tuple[Any, ...] = ()

    @classmethod
    def of_labels(cls, cells: pd.Series, times: pd.Index | None, how_read: dict[str, Any]) -> Self:
        """Return labels in the order of their rows. Their times only name them, if they rise."""
        codes, labels = pd.factorize(cells)
        values = np.where(codes < 0, np.nan, codes)
        are_in_order = times is not None and times.is_monotonic_increasing
        axis = Axis.as_given(values, times if are_in_order else None)
        prepared = Prepared(axis, name=str(cells.name), how_read=how_read)
        return cls(values, lambda: prepared, tuple(labels))


def as_labels(codes: Array, labels: tuple[Any, ...]) -> np.ndarray:
    """Return the label that each code stands for, and None for NaN."""
    choices = pd.Series([*labels, None], dtype=object).to_numpy()
    return choices[np.nan_to_num(codes, nan=len(labels)).astype(np.intp)]


# It reads a column, given further numbers that mark its gaps.
Reader = Callable[[Any, tuple[float, ...]], ColumnValues]


class Source(Protocol):
    """This is a table as it was given, which says how its cells are read."""

    columns: dict[Any, str]  # why each cannot be a measurement, or nothing if it holds numbers
    asked: list[Any]  # the columns that the user named
    keys: list[Any]  # arrays that tell its series apart, with no value for a row that is of none
    length: int

    def rough(self, column: Any) -> Array:
        """Return the column's numbers, with NaN for anything else."""

    def reader(self, rows: Integers) -> tuple[Integers, Reader]:
        """Return those of one group's rows that hold data, and a way to read their columns."""


@dataclass(frozen=True, eq=False)
class Task:
    """This is one series, with all that a worker needs to clean it."""

    file: str
    group: Any  # None if the table has no groups
    column: Any
    rows: Integers  # of the table
    values: Array  # of those rows. NaN is missing
    prepared: Prepared | None  # None if it has no values, or they cannot be read
    refusal: str  # why it cannot be fitted, if that is known already
    options: ColumnOptions
    decisions: list[Decision]
    loan: Loan | None = None  # a fit to apply
    labels: tuple[Any, ...] = ()  # what the values stand for, if the column holds labels
    how_read: dict[str, Any] = field(default_factory=dict)
    share: float = 1.0  # of the whole work

    @property
    def name(self) -> tuple[str, str, str]:
        """Return its file, group and column, as events.csv has them."""
        return self.file, ", ".join(labels_of(self.group)), str(self.column)

    @property
    def title(self) -> str:
        return ", ".join(filter(None, self.name))


Family = list[Task]  # tasks of one group, each after those that it depends on


def labels_of(group: Any) -> list[str]:
    """Return the parts of a group's key as text, and none for a table without groups."""
    return [] if group is None else list(map(str, group if isinstance(group, tuple) else [group]))


@dataclass(frozen=True)
class Division:
    """These are the tasks of one table, and the columns that it leaves out."""

    families: list[Family]
    left_out: dict[str, str]  # why each other column was, in the table's order

    @property
    def tasks(self) -> list[Task]:
        return [task for family in self.families for task in family]

    def as_share(self, share: float) -> list[Family]:
        """Return its families, marked for the progress bar as that `share` of the whole work."""
        each = share / len(self.tasks)
        return [[replace(task, share=each) for task in family] for family in self.families]


@dataclass(frozen=True)
class Job:
    """This holds all that the user gave beside the tables."""

    settings: Settings
    decisions: list[Decision]
    earlier: Earlier | None = None

    def divide(self, file: str, sources: list[Source]) -> Division:
        """Return a file's tasks. It has several `sources` if its variables differ in dimensions."""
        families, left_out = list[Family](), dict[str, str]()
        for source in sources:
            groups = {label: source.reader(rows) for label, rows in _groups(source).items()}
            members = [rows for rows, _ in groups.values()]
            if not any(map(len, members)):
                raise InputError("has no rows of data. Check that it is the right file, and --by.")
            reasons = self._reasons(file, source, members)
            left_out |= {str(column): reason for column, reason in reasons.items() if reason}
            chosen = [column for column, reason in reasons.items() if not reason]
            for group, (rows, read) in groups.items():
                tasks = [self._task(file, group, column, rows, read) for column in chosen]
                families += _families(tasks)
        return Division(families, left_out)

    def _reasons(self, file: str, source: Source, groups: list[Integers]) -> dict[Any, str]:
        """Return why each column is left out, or "" to clean it. Those asked for come first."""
        reasons = dict.fromkeys(source.asked, "")
        for column, reason in source.columns.items():
            if column in reasons:
                continue
            if self.settings.columns and reason not in (TIME, GROUP):
                reasons[column] = NOT_ASKED
            elif reason:
                reasons[column] = reason
            elif self.earlier:  # a few new values cannot show what a column is
                reasons[column] = "" if str(column) in self.earlier.columns else NOT_SAVED
            else:
                values = source.rough(column)
                telling = max((present(values[rows]) for rows in groups), key=_how_telling)
                reasons[column] = why_not_measured(str(column), telling)

        # A column that another depends on is cleaned too, since its flags are needed.
        numeric = {str(each).casefold(): each for each, why in source.columns.items() if not why}
        needed = [column for column, reason in reasons.items() if not reason]
        for column in needed:
            for name in self._causes_of(file, column):
                cause = numeric.get(name.casefold())
                if cause is not None and cause not in needed:
                    needed.append(cause)
        return reasons | dict.fromkeys(needed, "")

    def _causes_of(self, file: str, column: Any) -> tuple[str, ...]:
        """Return the columns that this one depends on, by today's options or else by its fit's."""
        given = self.settings.for_column(str(column)).depends_on
        if given is None and self.earlier:
            return self.earlier.causes_of(file, str(column))
        return given or ()

    def _task(self, file: str, group: Any, column: Any, rows: Integers, read: Reader) -> Task:
        """Return the task of one series. It says why, if it cannot be read or lacks a saved fit."""
        options, loan, refusal = self.settings.for_column(str(column)), None, ""
        options = replace(options, depends_on=self._causes_of(file, column))
        try:
            if self.earlier:
                loan = self.earlier.loan_for(file, labels_of(group), str(column))
        except InputError as error:
            refusal = str(error)
        if loan and options.max_gap is None:
            options = replace(options, max_gap=loan.max_gap)

        values, prepared = np.full(len(rows), np.nan), None
        labels: tuple[Any, ...] = ()
        try:
            values, prepare, labels = read(column, loan.codes if loan else ())
            if np.isnan(values).all():  # as where a station lacks this sensor
                refusal = ""
            else:
                prepared = prepare()
                if loan:
                    loan.require_later(prepared.axis)
        except InputError as error:
            refusal = str(error)
        task = Task(file, group, column, rows, values, prepared, refusal, options, [], loan, labels)
        decisions = [each for each in self.decisions if each.concerns(*task.name)]
        return replace(task, decisions=decisions, how_read=prepared.how_read if prepared else {})


def _groups(source: Source) -> dict[Any, Integers]:
    """Return the rows of each group, in the order in which the groups first appear."""
    if not source.keys:
        return {None: np.arange(source.length)}
    keys = pd.DataFrame(dict(enumerate(source.keys)))
    return dict(keys.groupby(list(keys), sort=False, observed=True).indices)


def _how_telling(values: Array) -> tuple[bool, int]:
    """Return a key that ranks first the longest of the groups in which a column varies."""
    return bool(len(values) and values.min() < values.max()), len(values)


def _families(tasks: list[Task]) -> list[Family]:
    """Return one group's tasks as families. Those that `depends_on` links share a worker."""
    causes = {str(task.column): task.options.depends_on or () for task in tasks}
    known = {name.casefold() for name in causes}
    order = causes_first({name: own for name, own in causes.items() if own})
    linked, apart = [], []
    for task in tasks:
        if absent := [name for name in causes[str(task.column)] if name.casefold() not in known]:
            refusal = (
                f"It depends on {absent[0]}, which is no column of numbers in the same table. "
                "Correct its depends_on."
            )
            apart.append([replace(task, refusal=refusal)])
        elif str(task.column).casefold() in order:
            linked.append(task)
        else:
            apart.append([task])
    linked.sort(key=lambda task: order.index(str(task.column).casefold()))
    return [linked, *apart] if linked else apart
