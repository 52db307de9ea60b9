"""A caller's values, from any library's container, are put on their time axis here."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from markov_poisoning.arrays import Array
from markov_poisoning.errors import FitWarning, InputError, as_keywords, warning
from markov_poisoning.files.cells.codes import Codes, without_codes
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.layout.names import TIME_NAME
from markov_poisoning.files.times.axis import Axis, DisagreementError
from markov_poisoning.files.times.clock import best_axis, read_clock
from markov_poisoning.series.adapters import as_column, as_pandas, library_of, time_column

_AS_THEY_STAND = "To take the values as they stand, pass series.to_numpy()."
_STANDARD_ERRORS = 3  # by which one order must be smoother than another, to be beyond chance


@dataclass(frozen=True, eq=False)
class Prepared:
    """This is a series on its time axis, with what is needed to give results back in its form."""

    axis: Axis
    index: pd.Index | None = None  # the caller's
    notes: list[str] = field(default_factory=list)
    warnings: list[FitWarning] = field(default_factory=list)
    name: str = ""
    unit: str = ""
    like: Any = None  # the caller's xarray object, whose form the results take
    how_read: dict[str, Any] = field(default_factory=dict)  # the file's options, for its sequels


def prepare(given: Any, name: str, missing: Any) -> Prepared:
    """Return the caller's series on its time axis. Messages call it `name`."""
    like = given if library_of(given) == "xarray" else None
    given = as_pandas(given, name)
    labels = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
    if isinstance(given, pd.DataFrame):
        given = _only_series(given, name)
    prepared, attrs = _prepare(given, name, missing), getattr(given, "attrs", {})
    title, unit = getattr(given, "name", None), attrs.get("unit", attrs.get("units", ""))
    title = "" if title is None else str(title)
    return replace(prepared, index=labels, name=title, unit=str(unit), like=like)


def _only_series(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the frame's one column of values, indexed by its column of times if it has one."""
    time = time_column(frame) if frame.shape[1] > 1 and frame.columns.is_unique else None
    frame = frame if time is None else frame.set_index(time)
    if frame.shape[1] != 1:
        listed = ", ".join(map(str, frame.columns[:9]))
        raise InputError(
            f"{name} has {frame.shape[1]} columns of values: {listed}. "
            "Give one column, beside one of times if you like; or use `clean`, which fits each."
        )
    return frame.iloc[:, 0]


def _prepare(given: Any, name: str, missing: Any) -> Prepared:
    values, is_pandas = as_column(given, name), isinstance(given, pd.Series)
    was_read = given.attrs.get("markov_poisoning", {}) if is_pandas else {}
    codes = missing if isinstance(missing, Codes) else Codes.given(missing)
    if was_read and codes == Codes() and missing is not True:  # `read` has dealt with them
        codes = Codes(usual=False)
    # In a bare array, a wild value has always been poison. It stays so, with a warning.
    values, notes, warnings = without_codes(values, codes, name, act=is_pandas or bool(missing))
    warnings = [warning(each.code, as_keywords(each)) for each in warnings]
    if not is_pandas:
        return Prepared(Axis.as_given(values), None, notes, warnings)

    is_timed = was_read.get("timed", True)
    axis = _axis(given.index, values, name) if is_timed else Axis.as_given(values)
    notes = [*was_read.get("notes", []), *notes, *(axis.notes() if axis.times is not None else [])]
    warnings += [warning(*each) for each in was_read.get("warnings", [])]
    return Prepared(axis, given.index, list(dict.fromkeys(notes)), warnings)


def _axis(index: pd.Index, values: Array, name: str) -> Axis:
    """Return the values in time order if the index holds times, and otherwise as they are given."""
    index = _time_level(index, name) if isinstance(index, pd.MultiIndex) else index
    readings = readings_of(index, values)
    if not readings or np.isnan(values).all():
        return Axis.as_given(values)
    untimed = np.flatnonzero(next(iter(readings.values())).isna())
    if len(untimed):
        raise InputError(
            f"{name} has no time at position {untimed[0]}: its label is {index[untimed[0]]!r}. "
            f"Correct it, or drop that row. {_AS_THEY_STAND}"
        )
    try:
        found = best_axis(readings, values)
    except DisagreementError as clash:
        first, second = clash.rows
        raise InputError(
            f"{name} has two values for the time {index[first]}: {values[first]:g} and "
            f"{values[second]:g}. Keep one, or pick one of its series. {_AS_THEY_STAND}"
        ) from None
    if found is None:
        raise InputError(
            f"{name} has dates such as {index[0]!r}, whose day and month could be swapped. Convert "
            "its index with pandas.to_datetime, and say which comes first."
        )
    return found[0]


def time_level(index: pd.MultiIndex) -> int | None:
    """Return the position of the last level of dates, or else of one that is called the time."""
    dated = [
        k
        for k, level in enumerate(index.levels)
        if level.dtype.kind in "mM"
        or isinstance(level, pd.PeriodIndex)
        or level.inferred_type == "date"
    ]
    named = [k for k, name in enumerate(index.names) if str(name).lower() in ("time", "t", "date")]
    return max(dated or named, default=None)


def _time_level(index: pd.MultiIndex, name: str) -> pd.Index:
    """Return the index's times, or refuse it if its other levels tell several series apart."""
    if (level := time_level(index)) is None:
        return index
    times, others = index.get_level_values(level), index.droplevel(level)
    if times.has_duplicates and len(others.unique()) > 1:
        labels = [repr(each or k) for k, each in enumerate(index.names) if k != level]
        raise InputError(
            f"{name} holds several series, told apart by its index level "
            f"{', '.join(labels)}. Pick one, as with .xs, or use `clean`."
        )
    return times


def readings_of(index: pd.Index, values: Array) -> dict[str, pd.Index]:
    """Return the times that an index may stand for, or none if it merely labels the rows."""
    if isinstance(index, pd.PeriodIndex):
        return {"": index.to_timestamp()}
    if index.dtype.kind in "mM":
        return {"": index if isinstance(index, pd.TimedeltaIndex) else pd.DatetimeIndex(index)}
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or not len(index):
        return {}
    if index.dtype.kind in "fiu":
        numbers = pd.Index(index.to_numpy(float, na_value=np.nan), name=index.name)
        named = TIME_NAME.fullmatch(str(index.name))
        rising = index.dtype.kind == "f" and index.is_unique and index.is_monotonic_increasing
        return {"": numbers} if named or rising or _was_shuffled(index, values) else {}
    if kind_of(middle := str(index[len(index) // 2])) != "date":
        return {}
    cells = pa.array([str(label).strip() for label in index])
    part = "time of day" if ":" in middle[:3] else "date"
    readings = read_clock({part: cells}, None)
    return {order: times for order, times in readings.items() if times.isna().mean() < 0.5}


def _was_shuffled(labels: pd.Index, values: Array) -> bool:
    """Return whether the rows were shuffled, so that their numbers give their true order.

    Sorting puts row numbers out of order too. But only after shuffling are the values smoother in
    the order of those numbers.
    """
    if not labels.is_unique or labels.is_monotonic_increasing or labels.hasnans:
        return False
    ranks = pd.Series(values, labels).rank()
    step_as_given = ranks.diff().abs().mean()
    step_by_label = ranks.sort_index().diff().abs().mean()
    chance = _STANDARD_ERRORS / np.sqrt(len(values))
    return bool(step_by_label < (1 - chance) * step_as_given)
