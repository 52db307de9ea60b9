"""`clean` flags and repairs a whole table from Python, and `Cleaned` holds its result."""

import os
import warnings
from collections.abc import Mapping
from html import escape
from typing import Any

from markov_poisoning.errors import InputError, as_keywords
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.series.adapters import library_of
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.tables.evaluation import Outcome, checked_cores, outcomes_of
from markov_poisoning.tables.events import decisions_in
from markov_poisoning.tables.from_file import TableFile, open_table
from markov_poisoning.tables.from_frame import Frame, Variables
from markov_poisoning.tables.listing import left_out_in_words, listing, unused_options
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import Job, Task

_WORTH_WORKERS = 20_000  # values: starting the workers takes as long as fitting so many


def clean(
    table: Any,
    columns: Any = None,
    by: Any = None,
    *,
    tolerance: float | None = None,
    model: Mapping[str, Any] | None = None,
    options: Any = None,
    missing: Any = None,
    cores: int | None = None,
    decisions: Any = None,
    max_gap: Any = None,
) -> "Cleaned":
    """Flag and repair every measured column of a table. One that fails does not stop the others.

    Args:
        table: A DataFrame of pandas or polars, an xarray object, or the path of a file.
        columns: The columns to clean. By default these are all but times, text, counters,
            identifiers, flags and constants. A column of text that you name is cleaned as a
            sequence of labels.
        by: The column, or columns, that split the rows into groups, such as "station". Each group
            is fitted alone. Index levels and xarray dimensions other than time need no `by`.
        tolerance, model, missing: These mean what they mean to `fit`, and hold for every column.
        options: [Settings for single columns](tables.md#options-for-single-columns), such as
            `{"turb": {"tolerance": 5}}`, or a YAML file of them. The keys are "tolerance",
            "bounds", "model" and "depends_on" (the columns whose faults this one inherits).
        cores: The number of processors to use. By default all, unless the table is small.
        decisions: A file or a DataFrame whose rows overrule the fits. Each has a `start`, an `end`
            and a `verdict` ("good", "bad" or "suspect"), and may name a `group` and a `column`.
        max_gap: The longest run of missing or bad values to fill: a time such as "6h", or a number
            of rows. Longer ones stay empty. By default all are filled.
    """
    settings = Settings.of(columns, by, options, tolerance, model, max_gap)
    job = Job(settings, [] if decisions is None else decisions_in(decisions))
    cores, codes = checked_cores(cores), Codes.given(missing)
    try:
        opened: TableFile | Variables | Frame
        if is_file := isinstance(table, str | os.PathLike):
            with about(os.fspath(table)):
                opened = open_table(os.fspath(table), "", Request(codes=codes), settings)
        else:
            kind = Variables if library_of(table) == "xarray" else Frame
            opened = kind(table, settings, codes)
        settings.require_known(str(each) for source in opened.sources for each in source.columns)
        with about(os.fspath(table) if is_file else "The table"):
            division = job.divide("", opened.sources)
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None
    if not (tasks := division.tasks):
        reasons = left_out_in_words(division.left_out)
        raise InputError(f"The table has no measured column. Name one. Left out: {reasons}.")

    count = sum(len(task.rows) for task in tasks)
    if cores is None and (len(division.families) == 1 or count < _WORTH_WORKERS):
        cores = 1
    outcomes = list(outcomes_of(division.as_share(1), _as_fit, cores))
    failures = [f"Not evaluated: {x.task.title}. {x.failure}" for x in outcomes if x.failure]
    for words in failures + unused_options(job, outcomes):
        warnings.warn(as_keywords(words), stacklevel=2)
    return Cleaned(*opened.results(outcomes), outcomes=outcomes, left_out=division.left_out)


class Cleaned:
    """This is the result of `clean`.

    Attributes:
        repaired: The table, with repairs in place of its flagged values and gaps.
        flags: A table of the same shape, with the codes of the QARTOD quality standard: 1 good,
            2 not evaluated, 3 suspect, 4 bad (flagged), 9 missing.
        fits: A `Fit` for each column; or for each (group, column), if there are groups.
        failures: The reason for each series that could not be fitted, keyed as `fits` is.
        left_out: The reason for each column that was not chosen for cleaning.
    """

    def __init__(
        self, repaired: Any, flags: Any, *, outcomes: list[Outcome], left_out: dict[str, str]
    ) -> None:
        self.repaired, self.flags = repaired, flags
        self.left_out, self._outcomes = left_out, outcomes
        self.fits: dict[Any, Fit] = {_key(each.task): each.kept for each in outcomes if each.kept}
        self.failures = {
            _key(each.task): as_keywords(each.failure) for each in outcomes if each.failure
        }

    def summary(self) -> str:
        """Return a list of the series, worst first, and of those that were left out or failed."""
        return as_keywords(listing(self._outcomes, {"": self.left_out}))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def _key(task: Task) -> Any:
    return task.column if task.group is None else (task.group, task.column)


def _as_fit(fit: FittedSeries | Fit) -> Fit:
    return Fit(fit) if isinstance(fit, FittedSeries) else fit
