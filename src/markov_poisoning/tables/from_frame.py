"""DataFrames and xarray's variables are read here as sources of series, and are given back."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.cells.codes import Codes, without_codes
from markov_poisoning.files.layout.groups import SERIES_NAME
from markov_poisoning.files.request import Request
from markov_poisoning.files.rewriting.additions import BAD, MEANINGS, MISSING, NOT_EVALUATED
from markov_poisoning.files.rewriting.table import write_netcdf
from markov_poisoning.files.writer import unused
from markov_poisoning.series.adapters import (
    as_pandas,
    flag_attributes,
    holds_labels,
    library_of,
    on_the_grid_of,
    time_column,
    times_of,
)
from markov_poisoning.series.prepared import prepare, readings_of, time_level
from markov_poisoning.series.saved.files import how_read
from markov_poisoning.tables import tasks
from markov_poisoning.tables.evaluation import Outcome, gathered
from markov_poisoning.tables.settings import Settings
from markov_poisoning.tables.tasks import ColumnValues, Reader, Source

_CELLS_JUDGED = 1000  # at the top of a column of text, to see whether it holds numbers
_LEAST_ROWS_A_GROUP = 5  # on average, by convention. With fewer, a column names rows and not series
_OPTIONS_OF_TEXT = ("time", "time_format", "dates", "decimal", "sheet", "header", "separator")


class Frame:
    """This is a DataFrame of pandas, polars or Arrow, as a source of series."""

    def __init__(
        self, given: Any, settings: Settings, codes: Codes, units: dict[Any, str] | None = None
    ) -> None:
        if library_of(given) == "polars" and hasattr(given, "collect"):
            given = given.collect()
        self._given = given
        frame = given.to_frame() if isinstance(given, pd.Series) else as_pandas(given, "The table")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"The table is {given!r:.60}. Give a DataFrame, an xarray object or a path."
            )
        for twin in frame.columns[frame.columns.duplicated()]:
            raise InputError(f"The table has two columns called {twin!r}. Rename one.")
        _require_among(settings.columns, list(frame), "columns")
        _require_among(settings.by, [*frame, *filter(None, frame.index.names)], "by")

        self._frame, self._codes, self._units = frame, codes, units or {}
        self.asked, self.length = settings.columns, len(frame)
        self.columns = {label: _why_no_numbers(column) for label, column in frame.items()}
        self.columns |= {label: tasks.GROUP for label in settings.by if label in frame}
        self._labelled = [each for each in self.asked if _holds_words(frame[each], codes)]
        self.keys = [
            (frame[each] if each in frame else frame.index.get_level_values(each)).array
            for each in settings.by
        ]
        self._times = self._find_times(settings)

    def _find_times(self, settings: Settings) -> pd.Index:
        """Return each row's time. The other levels of a (time, station) index become groups."""
        frame, index = self._frame, self._frame.index
        if isinstance(index, pd.MultiIndex) and (level := time_level(index)) is not None:
            times = index.get_level_values(level)
            others = [
                k for k, name in enumerate(index.names) if k != level and name not in settings.by
            ]
            self.keys += [index.get_level_values(k).array for k in others if times.has_duplicates]
            return times
        if index.dtype.kind not in "mM" and not isinstance(index, pd.PeriodIndex):
            free = [label for label in frame if label not in (*settings.columns, *settings.by)]
            if (time := time_column(frame[free])) is not None:
                self.columns[time] = tasks.TIME
                return pd.Index(frame[time])
        return index

    @property
    def sources(self) -> list[Source]:
        return [self]

    def rough(self, column: Any) -> Array:
        numbers = pd.to_numeric(self._frame[column], errors="coerce")
        values = numbers.to_numpy(float, na_value=np.nan)
        return without_codes(np.where(np.isfinite(values), values, np.nan), self._codes, "It")[0]

    def reader(self, rows: Integers) -> tuple[Integers, Reader]:
        for label in filter(self._names_series, self._frame):
            groups = self._frame[label].iloc[rows].nunique()
            if 1 < groups <= len(rows) / _LEAST_ROWS_A_GROUP:
                raise InputError(
                    f"holds several series, told apart by {label!r}. Pass by={label!r}."
                )
        return rows, partial(self._read, rows)

    def _names_series(self, label: Any) -> bool:
        """Return whether the column is named as a station or the like, and is no measurement."""
        if label in self.asked or not SERIES_NAME.fullmatch(str(label)):
            return False
        return bool(self.columns[label] or tasks.why_not_measured(str(label), self.rough(label)))

    def _read(self, rows: Integers, column: Any, more_codes: tuple[float, ...]) -> ColumnValues:
        cells, codes = self._frame[column].iloc[rows], self._codes
        if column in self._labelled:
            readings = list(readings_of(self._times[rows], np.zeros(len(rows))).values())
            times = readings[0] if len(readings) == 1 else None
            return ColumnValues.of_labels(cells.mask(cells.isin(["", *codes.words])), times, {})
        if codes.usual:  # or else the user has had the last word on them
            codes = replace(codes, numbers=codes.numbers + more_codes)
        prepared = prepare(cells.set_axis(self._times[rows]), "It", codes)
        options = how_read(Request(codes=codes), None, ())
        prepared = replace(prepared, unit=self._units.get(column, prepared.unit), how_read=options)
        return ColumnValues(prepared.axis.by_row(prepared.axis.values), lambda: prepared)

    def results(self, outcomes: list[Outcome]) -> tuple[Any, Any]:
        """Return the repaired table and its flags. Columns that were left out stay as given."""
        if library_of(self._given) == "pyarrow":  # whole numbers with gaps would become floats
            return with_repairs(self._given.to_pandas(integer_object_nulls=True), outcomes)
        repaired, flags = with_repairs(self._frame, outcomes)
        if library_of(self._given) != "polars":
            return repaired, flags
        import polars

        changed = polars.from_pandas(repaired[_changed_columns(outcomes)])
        return self._given.with_columns(changed.get_columns()), polars.from_pandas(flags)


def _require_among(labels: list[Any], known: list[Any], option: str, noun: str = "column") -> None:
    for label in labels:
        if label not in known:
            advice = suggest(str(label), map(str, known))
            raise InputError(f"{option} has {label!r}, which is no {noun}. {advice}")


def _holds_words(column: pd.Series, codes: Codes) -> bool:
    """Return whether it is mostly words, beside those that mark a gap."""
    if column.dtype.kind not in "OU":
        return False
    return holds_labels(column[~column.isin(codes.words)].astype(object))


def _why_no_numbers(column: pd.Series) -> str:
    """Return why the column holds no numbers, or "" if it mostly does.

    One with a few words among its numbers fails later, when the first word's place can be named.
    """
    kind = column.dtype.kind
    if kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype):
        seen = column.dropna().iloc[:_CELLS_JUDGED]
        is_number = pd.to_numeric(seen.astype(str), errors="coerce").notna()
        if is_number.sum() > len(seen) / 2:
            return ""
    return "" if kind in "fiu" else {"b": tasks.FLAG, "M": tasks.TIME}.get(kind, tasks.TEXT)


def _is_changed(outcome: Outcome) -> bool:
    """Return whether the series was fitted, or else has values to take out."""
    return bool(outcome.kept or outcome.flagged or (outcome.flags == MISSING).any())


def _changed_columns(outcomes: list[Outcome]) -> list[Any]:
    return list(dict.fromkeys(each.task.column for each in outcomes if _is_changed(each)))


def with_repairs(frame: pd.DataFrame, outcomes: list[Outcome]) -> tuple[Any, Any]:
    """Return a copy of the frame with the repairs in place, and a frame of its flags."""
    repaired = frame.copy()
    flags = pd.DataFrame(NOT_EVALUATED, frame.index, frame.columns, dtype=np.int8)
    changed = _changed_columns(outcomes)
    for label in dict.fromkeys(each.task.column for each in outcomes):
        values, repairs, codes = gathered(outcomes, label, len(frame))
        flags[label] = np.where(frame[label].isna(), MISSING, codes).astype(np.int8)
        if label in changed:
            given = frame[label].to_numpy(object, na_value=np.nan)
            is_read = ~np.isnan(values) | np.isin(codes, (BAD, MISSING))
            cells = pd.Series(np.where(is_read, repairs, given))
            are_labels = repairs.dtype == object  # which keep their type, such as Categorical
            cells = cells.astype(frame[label].dtype) if are_labels else cells.infer_objects()
            repaired[label] = cells.array
    return repaired, flags


class Variables:
    """This is an xarray object. Its variables that share dimensions make one table of cells."""

    def __init__(self, given: Any, settings: Settings, codes: Codes) -> None:
        self._given = self.whole = given
        if not hasattr(given, "data_vars"):
            self.whole = given.to_dataset(name=given.name or "value")
        _require_among(settings.columns, list(self.whole), "columns", "variable")
        _require_among(settings.by, list(self.whole.dims), "by", "dimension")
        time, times = _time_dimension(self.whole, settings.by)

        by_dimensions: dict[tuple[Any, ...], list[Any]] = {}
        for label, array in self.whole.items():
            if time in array.dims:
                by_dimensions.setdefault(array.dims, []).append(label)
        if not by_dimensions:
            raise InputError(f"The table has no variable along its dimension {time}. Give one.")
        self.sources: list[Source] = []
        for dimensions, labels in by_dimensions.items():
            levels = [times if each == time else self._labels(each) for each in dimensions]
            own = replace(settings, columns=[x for x in settings.columns if x in labels], by=[])
            self.sources.append(self._frame(labels, levels, own, codes))
        untimed = [label for label, array in self.whole.items() if time not in array.dims]
        self.sources[-1].columns |= dict.fromkeys(untimed, tasks.UNTIMED)

    def _frame(
        self, labels: list[Any], levels: list[pd.Index], settings: Settings, codes: Codes
    ) -> Frame:
        index = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]
        arrays = {label: self.whole[label] for label in labels}
        cells = {label: array.to_numpy().ravel() for label, array in arrays.items()}
        units = {label: str(array.attrs.get("units", "")) for label, array in arrays.items()}
        frame = Frame(pd.DataFrame(cells, index), settings, codes, units)
        for label, array in arrays.items():
            if {"flag_values", "flag_masks"} & array.attrs.keys():
                frame.columns[label] = tasks.FLAG
        return frame

    def _labels(self, dimension: Any) -> pd.Index:
        """Return a dimension's labels. NetCDF may keep them in a variable beside it, as bytes."""
        index = self.whole.get_index(dimension)
        if dimension not in self.whole.coords:
            for each in self.whole.variables.values():
                if each.dims == (dimension,) and each.dtype.kind in "SUO":
                    names = pd.Index(each.to_numpy(), name=dimension)
                    index = names if names.is_unique else index
                    break
        return index.map(lambda x: x.decode(errors="replace") if isinstance(x, bytes) else x)

    def repairs_and_flags(self, outcomes: list[Outcome], label: Any) -> tuple[Any, Any]:
        """Return one variable's repairs and flags, without its packing or its attributes."""
        array = self.whole[label]
        own = [each for each in outcomes if each.task.column == label]
        repaired, flags = with_repairs(pd.DataFrame({label: array.to_numpy().ravel()}), own)
        return (
            on_the_grid_of(array, repaired[label].to_numpy()),
            on_the_grid_of(array, flags[label].to_numpy()).assign_attrs(flag_attributes(MEANINGS)),
        )

    def results(self, outcomes: list[Outcome]) -> tuple[Any, Any]:
        """Return the repaired object and its flags, as a Dataset or a DataArray like the given."""
        repaired, flags = self.whole.copy(), self.whole.coords.to_dataset()
        changed = _changed_columns(outcomes)
        for label, array in self.whole.items():
            repairs, flags[label] = self.repairs_and_flags(outcomes, label)
            if label in changed:
                repaired[label] = array.copy(data=repairs.to_numpy())
        if self.whole is self._given:
            return repaired, flags
        (label,), name = self.whole, self._given.name
        return repaired[label].rename(name), flags[label].rename(name)


def _time_dimension(whole: Any, by: list[Any]) -> tuple[Any, pd.Index]:
    """Return the dimension of dates, or else the only one left, with its times."""
    indexes = {each: times_of(whole, each) for each in whole.dims if each not in by}
    dated = [
        x for x, index in indexes.items() if index.dtype.kind in "mM" or str(x).lower() == "time"
    ]
    if not dated and len(indexes) != 1:
        raise InputError(
            f"The table has the dimensions {', '.join(map(str, whole.dims))}, and none of dates. "
            "Name all but the time with --by."
        )
    time = (dated or list(indexes))[0]
    return time, indexes[time].rename("time")


class NetcdfFile(Variables):
    """This is a NetCDF file, whose copy gets two more variables for each that is cleaned."""

    def __init__(self, path: str, dataset: Any, request: Request, settings: Settings) -> None:
        for name in _OPTIONS_OF_TEXT:
            if getattr(request, name) is not None and not request.borrowed:
                option = f"--{name.replace('_', '-')}"
                raise InputError(f"is NetCDF, which has no use for {option}. Leave that out.")
        super().__init__(dataset, settings, request.codes)
        for label in settings.columns:
            if dataset[label].dtype.kind in "OSU":
                raise InputError(
                    f"has text in {label}, and labels cannot be written back to NetCDF. Save that "
                    "variable as CSV."
                )
        self._path = path

    def write(self, path: Path, outcomes: list[Outcome]) -> list[str]:
        """Write the copy, which lacks nothing of the original."""
        added, taken = self.whole.coords.to_dataset(), set(map(str, self.whole.variables))
        for label in dict.fromkeys(each.task.column for each in outcomes):
            repaired, flags = self.repairs_and_flags(outcomes, label)
            attributes = self.whole[label].attrs
            title = attributes.get("long_name", label)
            unit = {"units": attributes["units"]} if "units" in attributes else {}
            repaired = repaired.astype(float).assign_attrs(unit, long_name=f"{title}, repaired")
            added[unused(f"{label}_repaired", taken)] = repaired
            added[unused(f"{label}_flag", taken)] = flags.assign_attrs(long_name=f"{title}, flag")
        write_netcdf(path, self._path, added)
        return []
