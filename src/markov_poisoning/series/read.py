"""`read`: the command's reader, for Python."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from markov_poisoning.errors import InputError, as_keywords
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.events import has_label_column
from markov_poisoning.files.reader import opened, read_series
from markov_poisoning.files.request import Request, conditions


def read(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    time: str | int | None = None,
    where: Mapping[str, Any] | str | None = None,
    missing: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    time_format: str | None = None,
) -> pd.Series:
    """Read one column of a file. Options are needed only where a refusal or a warning names them.

    Args:
        path: A text table, a workbook, Parquet or JSON. It may be compressed.
        column: Its name, or its number from 1.
        time: The column of times. With "none", the rows stay as they stand.
        where: In a table of several series, the one to keep: `{"station": "north"}`.
        missing: Numbers or words that mark a gap, besides −9999 and its kin: `[99, "ND"]`.
            With False, no number does.
        dates: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        sheet: Of a workbook: its name, or its number from 1.
        header: The line of the names, from 1, or 0 if there are none.
        separator: Between the cells, such as ";", "tab" or "space".
        time_format: How the times are written, in the codes of strptime: "%Y%j %H%M". They may
            be spread over neighbouring columns.

    Returns:
        The values in time order, with NaN at gaps and skipped times. `attrs["unit"]` has their
            unit, and `attrs["notes"]` says what was done. Reasons for doubt are raised as
            Python warnings, and `fit` repeats them. A column of words becomes a Categorical, in
            the file's order.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path is {path!r:.60}. Give the name of a file.")
    try:
        if not isinstance(where, Mapping):
            where = conditions([] if where is None else [str(where)])
        request = Request(
            column=_text(column),
            time=_text(time),
            where={str(name): str(value) for name, value in where.items()},
            codes=Codes.given(missing),
            dates=dates,
            decimal=decimal,
            sheet=_text(sheet),
            header=header,
            separator=separator,
            time_format=_text(time_format),
        )
        opened_sheet = opened(os.fspath(path), request)
        if has_label_column(opened_sheet, request):
            from markov_poisoning.series.labelled.files import read_log

            return read_log(os.fspath(path), request, opened_sheet).values.astype("category")
        found = read_series(os.fspath(path), request, opened_sheet)
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None

    index = found.axis.times
    if index is None and found.labels is not None:
        index = pd.Index(found.labels.to_pylist())
    series = pd.Series(found.axis.values, index, name=found.column)
    doubts = [(each.code, as_keywords(each)) for each in found.warnings]
    for _, words in doubts:
        warnings.warn(words, stacklevel=2)
    # What `fit` needs is kept apart, so that another library's attrs are never taken for it.
    for_fit = {"notes": found.notes, "warnings": doubts, "timed": found.axis.times is not None}
    series.attrs = {"unit": found.unit, "notes": found.notes, "markov_poisoning": for_fit}
    return series


def _text(given: Any) -> str | None:
    return None if given is None else str(given)
