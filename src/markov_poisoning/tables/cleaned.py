"""`clean` and its result: a whole table, in Python."""

import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.errors import InputError, as_keywords, suggest
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.cells.numbers import rough_numbers
from markov_poisoning.files.request import Request
from markov_poisoning.series.adapters import as_pandas, library_of, times_of
from markov_poisoning.series.fit import Fit
from markov_poisoning.tables.from_file import TableFile
from markov_poisoning.tables.from_frame import tasks_of
from markov_poisoning.tables.listing import left_out_in_words, listing
from markov_poisoning.tables.measured import NOT_ASKED
from markov_poisoning.tables.plan import Plan
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import (
    MISSING,
    NOT_EVALUATED,
    Outcome,
    Task,
    checked_cores,
    outcomes_of,
)

_WORTH_WORKERS = 20_000  # values. Starting them takes as long as fitting so many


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
) -> "Cleaned":
    """Flag and repair every measured column of a table. One that fails does not stop the others.

    Args:
        table: A DataFrame of pandas or polars, an xarray object, or the path of a file.
        columns: Those to clean. By default all but times, text, counters, identifiers and flags.
        by: The column, or columns, that tell its series apart. An index level or a dimension
            beside the time does so unasked.
        tolerance, model, missing: For every column, as `fit` takes them.
        options: For single columns, as in `{"turb": {"tolerance": 5, "bounds": [0, None]}}`, with
            `model` too; or a YAML file that says the same.
        cores: By default all.
    """
    plan = Plan(_listed(columns), _listed(by), Settings.of(options, tolerance, model))
    if isinstance(table, str | os.PathLike):
        return _of_file(os.fspath(table), plan, missing, checked_cores(cores))
    if library_of(table) == "xarray":
        return _of_xarray(table, plan, missing, checked_cores(cores))
    frame = table.to_frame() if isinstance(table, pd.Series) else as_pandas(table, "The table")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The table is {table!r:.60}. Give a DataFrame, an xarray object or a path."
        )
    plan.settings.require_known(map(str, frame))
    tasks, left_out = tasks_of(frame, plan, missing, {})
    outcomes = _run(tasks, left_out, checked_cores(cores))
    results = _filled(frame, outcomes)
    if library_of(table) == "polars":
        results = tuple(map(sys.modules["polars"].from_pandas, results))
    return Cleaned(*results, outcomes=outcomes, left_out=left_out)


class Cleaned:
    """What `clean` found.

    Attributes:
        repaired: The table, with repairs in place of its flagged values and gaps.
        flags: Shaped like it, with QARTOD's: 1 good, 2 not evaluated, 3 suspect, 4 bad, 9 missing.
        fits: A `Fit` for each column; or for each (group, column), if there are groups.
        failures: The same keys, with why each other series could not be fitted.
        left_out: Why each other column was left out.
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
        """Each series, worst first, and the columns that were left out or failed."""
        return as_keywords(listing(self._outcomes, {"": self.left_out}))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def _key(task: Task) -> Any:
    return task.column if task.group is None else (task.group, task.column)


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if pd.api.types.is_list_like(given) else [given]


def _itself(fit: Fit) -> Fit:
    return fit


def _run(tasks: list[Task], left_out: dict[str, str], cores: int | None) -> list[Outcome]:
    if not tasks:
        raise InputError(
            f"The table has no measured column. Name one. Left out: {left_out_in_words(left_out)}."
        )
    is_small = len(tasks) == 1 or sum(len(each.rows) for each in tasks) < _WORTH_WORKERS
    shared = (replace(each, share=1 / len(tasks)) for each in tasks)
    outcomes = list(outcomes_of(shared, _itself, cores or (1 if is_small else None)))
    for each in (each for each in outcomes if each.failure):
        warnings.warn(
            as_keywords(f"Not evaluated: {each.task.title}. {each.failure}"), stacklevel=3
        )
    return outcomes


def _filled(frame: pd.DataFrame, outcomes: list[Outcome]) -> tuple[Any, ...]:
    repaired = frame.copy()
    flags = pd.DataFrame(NOT_EVALUATED, frame.index, frame.columns, dtype=np.int8)
    for label in dict.fromkeys(each.task.column for each in outcomes):
        own = [each for each in outcomes if each.task.column == label]
        values = frame[label].to_numpy(object, na_value=np.nan, copy=True)
        codes = flags[label].to_numpy(copy=True)
        for each in own:
            codes[each.task.rows] = each.flags
            if each.kept:
                values[each.task.rows] = each.repaired
        flags[label] = np.where(frame[label].isna(), MISSING, codes).astype(np.int8)
        if any(each.kept for each in own):
            repaired[label] = pd.Series(values).infer_objects().to_numpy()
    return repaired, flags


def _of_file(path: str, plan: Plan, missing: Any, cores: int | None) -> Cleaned:
    try:
        file = TableFile(path, "", Request(codes=Codes.given(missing)), plan)
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None
    plan.settings.require_known(file.names.values())
    outcomes = _run(file.tasks(), file.reasons(), cores)
    columns = {
        name: rough_numbers(file.table.cells[each], each.suffix)
        if each.kind == "number"
        else file.table.cells[each].to_pandas()
        for each, name in file.names.items()
    }
    return Cleaned(
        *_filled(pd.DataFrame(columns), outcomes), outcomes=outcomes, left_out=file.reasons()
    )


def _of_xarray(given: Any, plan: Plan, missing: Any, cores: int | None) -> Cleaned:
    """Each variable is a table of its own, with a row for each of its cells."""
    name = getattr(given, "name", None) or "value"
    whole = given if hasattr(given, "data_vars") else given.to_dataset(name=name)
    for label in (each for each in plan.columns if each not in whole):
        raise InputError(
            f"columns has {label!r}, which is no variable. {suggest(str(label), map(str, whole))}"
        )
    plan.settings.require_known(map(str, whole))
    frames, tasks, left_out = {}, list[Task](), dict[str, str]()
    for label, array in whole.items():
        frame = _frame_of(array, whole, plan.by)
        if frame is None or (plan.columns and label not in plan.columns):
            left_out[str(label)] = "without a time" if frame is None else NOT_ASKED
            continue
        own = replace(plan, columns=[label] * bool(plan.columns), by=[])
        more, reasons = tasks_of(frame, own, missing, {label: str(array.attrs.get("units", ""))})
        frames[label], tasks, left_out = frame, tasks + more, left_out | reasons
    outcomes = _run(tasks, left_out, cores)

    repaired, flags = whole.copy(), whole.map(_unevaluated)
    for label, frame in frames.items():
        results = _filled(frame, [each for each in outcomes if each.task.column == label])
        for dataset, result in zip((repaired, flags), results, strict=True):
            dataset[label] = dataset[label].copy(
                data=result[label].to_numpy().reshape(whole[label].shape)
            )
    if whole is not given:
        repaired, flags = repaired[name].rename(given.name), flags[name].rename(given.name)
    return Cleaned(repaired, flags, outcomes=outcomes, left_out=left_out)


def _unevaluated(array: Any) -> Any:
    return array.copy(data=np.full(array.shape, NOT_EVALUATED, np.int8)).drop_attrs()


def _frame_of(array: Any, whole: Any, by: list[Any]) -> pd.DataFrame | None:
    """With its time as the level "time". That is the dimension of dates, or the only one left."""
    indexes = {each: times_of(whole, each) for each in whole.dims if each not in by}
    dated = [each for each, index in indexes.items() if index.dtype.kind in "mM" or each == "time"]
    if not dated and len(indexes) != 1:
        raise InputError(
            f"The table has the dimensions {', '.join(map(str, whole.dims))}, and none of dates. "
            "Name all but the time in by."
        )
    if (time := (dated or list(indexes))[0]) not in array.dims:
        return None
    levels = [
        indexes[time].rename("time") if each == time else whole.get_index(each)
        for each in array.dims
    ]
    index = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]
    return pd.DataFrame({array.name: array.to_numpy().ravel()}, index)
