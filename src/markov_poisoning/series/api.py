"""The public functions for one series are defined here: `read`, `fit` and `load`."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from markov_poisoning.errors import InputError, as_keywords
from markov_poisoning.estimation.methods import DEFAULT_METHOD
from markov_poisoning.estimation.problem import Options, Problem, checked_choices
from markov_poisoning.files.cells.codes import Codes
from markov_poisoning.files.events import has_label_column
from markov_poisoning.files.reader import opened, read_series
from markov_poisoning.files.request import Request, conditions
from markov_poisoning.model.training import Training
from markov_poisoning.series.adapters import holds_labels
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.series.inputs import (
    checked_labels,
    checked_series,
    checked_tolerance,
    checked_training,
    is_training_table,
    refuse_unsuited,
)
from markov_poisoning.series.prepared import prepare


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
    """Read one column of a file. Options are needed only if an error or a warning asks for them.

    Args:
        path: A text table, a workbook, or a Parquet, JSON or NetCDF file. It may be compressed.
        column: The column's name, or its number from 1.
        time: The column of times, which is found by default. Give "none" to ignore the times.
        where: In a table of several series, the one to keep: `{"station": "north"}`.
        missing: Numbers or words that mark a gap: `[99, "ND"]`. Customary codes, such as −9999 or
            65535, are gaps already if they lie well clear of the other values. With False, no
            number is a gap.
        dates: The order of day, month and year within a date: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, which is "." or ",".
        sheet: The workbook's sheet, by its name or by its number from 1.
        header: The line that names the columns, counted from 1, or 0 if none does.
        separator: What separates the cells, such as ";", "tab" or "space".
        time_format: How the times are written, in the codes of strptime: "%Y%j %H%M". They may
            be spread over neighbouring columns.

    Returns:
        The values in time order, with NaN at gaps and skipped times. `attrs["unit"]` has their
            unit, and `attrs["notes"]` says what was done. Reasons for doubt are raised as
            Python warnings, and `fit` repeats them. A column of words becomes a Categorical
            without `attrs`, whose rows are not sorted by time.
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


def fit(
    series: ArrayLike,
    clean: ArrayLike | Training | None = None,
    method: str = DEFAULT_METHOD,
    weight: str = "quantile",
    *,
    knots: int = 128,
    delta: float = 0.01,
    test: bool = True,
    missing: Any = None,
    tolerance: float | None = None,
    known: ArrayLike | None = None,
    model: Mapping[str, Any] | None = None,
    categorical: bool | None = None,
    cases: Any = None,
) -> Fit:
    """Estimate how `series` is poisoned, flag and repair the poison, and show what is suspect.

    Args:
        series: An array or a list in time order, or a series of pandas, xarray or polars, or a
            table of a time and a value. NaN or None is a gap. Times give the order, and a skipped
            time is a gap too. Text and a Categorical are labels, and keep the order of their rows.
        clean: A stretch of the same process without poison; or the table that
            `markov-poisoning simulate --training` writes.
        method: "likelihood" takes the gold standard as an autoregression, and suits most series.
            "h4m" (a hidden Markov mixture of Markov models) lets the poison be dependent too.
            "pairwise", "integral" and "sup" assume no model of the gold standard, but need `clean`.
            So does "sup_local", which serves only to study the paper's printed tables.
        weight, knots: The contrasts compare joint cdfs of neighbouring values on a grid of
            `knots` × `knots` points. "quantile" puts them at the series' quantiles. "uniform"
            spaces them evenly over its range, as the paper does, so one wild value can ruin it.
        delta: The contrasts search alpha and beta in [delta, 1 − delta].
        test: By default, "likelihood" reports poison only if that fits clearly better than none,
            and flags only values that [stand out](likelihood.md#standing-out) from their
            neighbours. False turns both checks off.
        missing: Numbers that mark a gap. In a pandas Series, customary codes are gaps as in `read`,
            unless this is False. In an array or a list they are kept by default, with a warning.
        tolerance: The smallest error that matters, in the series' unit. A smaller burst is neither
            flagged nor repaired, and gets probability 0. Alpha and beta still count it.
        known: What you know of each value: True for poison, False for clean, and None or NaN if
            you cannot say. The flags obey this, and "likelihood" also learns from it.
        model: The parts of the model of "likelihood" to fix. `{"order": 2, "bounds": [0, None]}`
            asks for two lags and no sound value below 0. The rest is chosen from the data. See the
            keys [for numbers](likelihood.md#the-model) and [for labels](labels.md#what-you-give).
        categorical: True if numbers are the codes of labels.
        cases: For labels that interleave several sequences, such as one for each patient: the id
            of each label's sequence. If `clean` is interleaved too, give `(ids, clean_ids)`.
    """
    options = Options(weight, knots, delta, test)
    if categorical is None:
        has_transitions = isinstance(model, Mapping) and "transitions" in model
        categorical = has_transitions or holds_labels(series, cases)
    refuse_unsuited(categorical, cases, tolerance)
    if categorical:
        from markov_poisoning.series.labelled.result import fit_labels

        return fit_labels(series, clean, method, options, cases, missing, known, model)

    prepared = prepare(series, "The series", missing)
    values = checked_series(prepared.axis.values, "The series")
    if not (clean is None or isinstance(clean, Training) or is_training_table(clean)):
        gold = prepare(clean, "The clean series", missing)
        clean = gold.axis.values
        prepared = replace(prepared, warnings=prepared.warnings + gold.warnings)
    training = checked_training(clean, "The clean series")
    labels = checked_labels(known, prepared)
    problem = Problem(
        values, training, options, checked_choices(model), labels, prepared.axis.steps
    )
    return Fit(FittedSeries.estimated(method, problem, prepared, checked_tolerance(tolerance)))


def load(path: str | os.PathLike[str]) -> Fit:
    """Return the fit that `Fit.save` or `fit --out` wrote. It has no values until it is applied."""
    from markov_poisoning.series.saved.files import read_json

    return fit_in(read_json(os.fspath(path)), os.fspath(path))


def fit_in(record: Mapping[str, Any], source: str) -> Fit:
    """Return the fit, of numbers or of labels, that was read from the file `source`."""
    from markov_poisoning.series.saved.files import is_of_labels, saved_in

    if not is_of_labels(record):
        return Fit(FittedSeries.loaded(saved_in(record, source)))
    from markov_poisoning.series.labelled.result import LabelFit
    from markov_poisoning.series.labelled.saved import labels_in

    return LabelFit(labels_in(record, source))
