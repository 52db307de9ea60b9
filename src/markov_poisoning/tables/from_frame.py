"""A DataFrame as tasks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.layout.groups import SERIES_NAME
from markov_poisoning.series.adapters import time_column
from markov_poisoning.series.prepared import Prepared, prepare, time_level
from markov_poisoning.tables import measured
from markov_poisoning.tables.plan import Plan
from markov_poisoning.tables.tasks import Task


def tasks_of(
    frame: pd.DataFrame, plan: Plan, missing: Any, units: dict[Any, str]
) -> tuple[list[Task], dict[str, str]]:
    """And why each other column was left out."""
    for twin in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"The table has two columns called {twin!r}. Rename one.")
    for labels, option, known in (
        (plan.columns, "columns", list(frame)),
        (plan.by, "by", [*frame, *filter(None, frame.index.names)]),
    ):
        for label in (each for each in labels if each not in known):
            advice = suggest(str(label), map(str, known))
            raise InputError(f"{option} has {label!r}, which is no column. {advice}")
    left_out = dict.fromkeys((each for each in plan.by if each in frame), measured.GROUP)
    times, keys = _times_and_keys(frame, plan, left_out)
    groups = {None: np.arange(len(frame))}
    if keys:
        groups = (
            pd.DataFrame(dict(enumerate(keys)))
            .groupby(list(range(len(keys))), sort=False, observed=True)
            .indices
        )

    for label, column in frame.items():
        if label in left_out or label in plan.columns:
            continue
        if plan.columns:
            left_out[label] = measured.NOT_ASKED
        elif not _is_numeric(column):
            left_out[label] = {"b": "a flag", "M": measured.TIME}.get(
                column.dtype.kind, measured.TEXT
            )
        elif reason := plan.why_left_out(str(label), partial(_fullest, column, groups)):
            left_out[label] = reason
    _refuse_several_series(frame, [label for label in left_out if label not in plan.by], groups)
    tasks = [
        plan.task(
            "",
            label,
            group,
            rows,
            partial(
                _read, frame[label].iloc[rows].set_axis(times[rows]), missing, units.get(label, "")
            ),
        )
        for group, rows in groups.items()
        for label in frame
        if label not in left_out
    ]
    return tasks, {str(label): left_out[label] for label in frame if label in left_out}


def _times_and_keys(
    frame: pd.DataFrame, plan: Plan, left_out: dict[Any, str]
) -> tuple[pd.Index, list[Any]]:
    """The other levels of a (time, station) index tell groups apart, unasked."""
    index = frame.index
    keys = [
        (frame[each] if each in frame else index.get_level_values(each)).array for each in plan.by
    ]
    if isinstance(index, pd.MultiIndex) and (level := time_level(index)) is not None:
        others = [k for k, name in enumerate(index.names) if k != level and name not in plan.by]
        index = index.get_level_values(level)
        keys += [frame.index.get_level_values(k).array for k in others if index.has_duplicates]
    elif index.dtype.kind not in "mM" and not isinstance(index, pd.PeriodIndex):
        free = frame[[label for label in frame if label not in (*plan.columns, *plan.by)]]
        if (time := time_column(free)) is not None:
            index, left_out[time] = pd.Index(frame[time]), measured.TIME
    return index, keys


def _refuse_several_series(
    frame: pd.DataFrame, labels: list[Any], groups: dict[Any, Integers]
) -> None:
    for label in (each for each in labels if SERIES_NAME.fullmatch(str(each))):
        if any(1 < frame[label].iloc[rows].nunique() <= len(rows) / 5 for rows in groups.values()):
            raise InputError(
                f"The table holds several series, told apart by {label!r}. Pass by={label!r}."
            )


def _is_numeric(column: pd.Series) -> bool:
    """One with a few words among its numbers is too, and fails with the first of them named."""
    if column.dtype.kind in "fiu" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind in "fiu"
    seen = column.dropna()[:1000]
    return (
        column.dtype.kind in "OU"
        and pd.to_numeric(seen.astype(str), errors="coerce").notna().sum() > len(seen) / 2
    )


def _fullest(column: pd.Series, groups: dict[Any, Integers]) -> Array:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    return max(
        (values[rows] for rows in groups.values()),
        key=lambda each: np.isfinite(each).sum(),
        default=values[:0],
    )


def _read(series: pd.Series, missing: Any, unit: str) -> tuple[Array, Callable[[], Prepared]]:
    prepared = prepare(series, "It", missing)
    prepared = replace(prepared, unit=unit or prepared.unit)
    return prepared.axis.by_row(prepared.axis.values), lambda: prepared
