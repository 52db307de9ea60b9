"""These functions find what a caller's object holds, be it of pandas, polars, Arrow or xarray."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import MAX_VALUES, Array
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.layout.names import TIME_NAME

_JUDGED = 2000  # values, spread evenly, which show whether a column holds words


def library_of(given: Any) -> str:
    """Return the name of the object's library, without importing that library."""
    return type(given).__module__.partition(".")[0]


def as_pandas(given: Any, name: str) -> Any:
    """Return a polars or Arrow table as a DataFrame, an xarray series as a Series, or `given`."""
    library = library_of(given)
    if library == "polars" and hasattr(given, "collect"):
        given = given.collect()
    if library in ("polars", "pyarrow") and hasattr(given, "columns"):
        return given.to_pandas()
    if library != "xarray":
        return given
    if hasattr(given, "data_vars"):
        raise InputError(f"{name} is a Dataset. Give one of its variables, or use `clean`.")
    if sum(size > 1 for size in given.shape) > 1:
        raise InputError(
            f"{name} has the dimensions {', '.join(map(str, given.dims))}. Select one series, as "
            "with .sel, or use `clean`, which fits each."
        )
    line = given.squeeze() if given.size > 1 else given.isel(dict.fromkeys(given.dims[1:], 0))
    series = pd.Series(line.to_numpy(), times_of(line, line.dims[0]), name=given.name)
    series.attrs = {"unit": str(given.attrs.get("units", ""))}
    return series


def on_the_grid_of(array: Any, values: np.ndarray) -> Any:
    """Return the values with an xarray's coordinates, but not its units, range or packing."""
    return type(array)(values.reshape(array.shape), array.coords, array.dims, array.name)


def flag_attributes(meanings: dict[int, str]) -> dict[str, Any]:
    """Return the attributes by which the CF conventions say what each flag means."""
    return {
        "flag_values": np.array(list(meanings), dtype=np.int8),
        "flag_meanings": " ".join(meanings.values()),
    }


def times_of(array: Any, dimension: Any) -> pd.Index:
    """Return the coordinate of an xarray dimension, preferring one of dates."""
    along = [each for each in array.coords.values() if each.dims == (dimension,)]
    dated = [each.to_index() for each in along if each.dtype.kind in "mM"]
    index = dated[0] if dated else array.get_index(dimension)
    if type(index).__name__ == "CFTimeIndex":  # another calendar, which keeps its steps
        return pd.to_timedelta(index.asi8, "us")
    return index


def time_column(frame: pd.DataFrame) -> Any:
    """Return the label of the first column of dates, or else of one named as a time, or None."""

    def is_dated(column: pd.Series) -> bool:
        return column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in ("date", "period")

    dated = [label for label, column in frame.items() if is_dated(column)]
    named = [label for label, column in frame.items() if is_time_name(label, column)]
    return next(iter(dated + named), None)


def is_time_name(label: Any, column: pd.Series | pd.Index) -> bool:
    """Return whether the column is named as a time.

    T may be a temperature, and time_to_failure a measurement, so such a column must rise too.
    """
    is_plainly = str(label).lower() in ("time", "date", "datetime", "timestamp")
    return is_plainly or (bool(TIME_NAME.fullmatch(str(label))) and column.is_monotonic_increasing)


def holds_labels(given: Any, cases: Any = None) -> bool:
    """Return whether it is a Categorical or mostly words. A few among numbers are mistakes."""
    given = as_pandas(given, "The series")
    if isinstance(given, pd.DataFrame):
        others = (time_column(given), cases if isinstance(cases, str) else None)
        columns = [column for name, column in given.items() if name not in others]
        return bool(columns) and all(map(holds_labels, columns))
    dtype = getattr(given, "dtype", None)
    if str(dtype).lower().startswith(("categor", "enum")):
        return True
    if not is_a_column(given) or getattr(dtype, "kind", "O") not in "OUT":
        return False
    stride = 1 + len(given) // _JUDGED
    sample = pd.Series(list(given)[::stride], dtype=object).dropna()
    kinds = [kind_of(each) if isinstance(each, str) else "number" for each in sample]
    return kinds.count("text") > (len(kinds) - kinds.count("missing")) / 2


def is_a_column(given: Any) -> bool:
    """Return whether it is an ordered collection with one dimension."""
    is_ordered = isinstance(given, Sized) and not isinstance(given, str | bytes | Mapping | set)
    return is_ordered and getattr(given, "ndim", 1) == 1


def as_column(given: Any, name: str) -> Array:
    """Return a copy of `given` as floats, with NaN at its gaps. Messages call it `name`."""
    if hasattr(given, "__len__") and getattr(given, "ndim", None) != 0 and len(given) > MAX_VALUES:
        raise InputError(
            f"{name} has {len(given):,} values; the limit is {MAX_VALUES:,}. Fit it in parts."
        )
    values = as_floats(given, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"{name} has the shape {values.shape}. Give one column of numbers.")
    if np.isinf(values).any():
        position = np.isinf(values).argmax()
        raise InputError(f"{name} is infinite at position {position}. Use NaN to make it a gap.")
    return values


def as_floats(given: Any, name: str) -> Array:
    """Return a copy of `given` as floats of the same shape, or say which entry is no number."""
    if isinstance(given, str | bytes) or not (
        hasattr(given, "__len__") or hasattr(given, "__array__")
    ):
        raise InputError(
            f"{name} is {given!r:.60}. Give an array, a list or a pandas Series of numbers."
        )
    if isinstance(given, np.ma.MaskedArray):
        given = given.tolist()  # which has None where it is masked
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(
            f"{name} has rows of unequal length. Give one column of numbers."
        ) from None
    if values.dtype.kind in "fiub":
        return values.astype(float)
    if values.dtype.kind not in "OUS":
        raise InputError(f"{name} holds {values.dtype} values. Give real numbers.")

    numbers = np.empty(values.size)
    for position, value in enumerate(values.ravel().tolist()):
        try:
            numbers[position] = np.nan if value is None or value is pd.NA else float(value)
        except (TypeError, ValueError, OverflowError):
            if holds_labels(given):
                raise InputError(
                    f"{name} holds labels, such as {value!r:.60}, where numbers are needed. "
                    "Give labels to `fit`, as both its series and its clean one."
                ) from None
            raise InputError(
                f"{name} has {value!r:.60} at position {position}, which is not a number. Correct "
                "it, or use NaN to make it a gap."
            ) from None
    return numbers.reshape(values.shape)
