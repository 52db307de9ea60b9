"""The fit that the command makes, of one file with the help of another."""

from dataclasses import replace

import pyarrow as pa

from markov_poisoning.errors import FitWarning, InputError
from markov_poisoning.estimation.choices import checked_choices
from markov_poisoning.estimation.problem import Options, Problem
from markov_poisoning.files.reader import SeriesFile, read_series, read_table
from markov_poisoning.files.request import Request
from markov_poisoning.model.training import EXACT_COLUMNS, PAIRS_COLUMNS, NoTraining, Training
from markov_poisoning.series.controls import checked_tolerance, model_from
from markov_poisoning.series.fit import Fit, applied, load
from markov_poisoning.series.inputs import checked_series, checked_training
from markov_poisoning.series.prepared import Prepared


def fit_files(
    series: str,
    clean: str | None,
    request: Request,
    clean_column: str | None,
    method: str,
    options: Options,
    model: list[str],
    tolerance: float | None,
) -> tuple[SeriesFile, Fit]:
    if series == clean == "-":
        raise InputError("Only one series can come from standard input. Name a file for the other.")
    if clean_column and clean is None:
        raise InputError("--clean-column has no file to apply to. Add --clean, or remove it.")
    choices, tolerance = checked_choices(model_from(model)), checked_tolerance(tolerance)
    observed = read_series(series, request)
    pa.default_memory_pool().release_unused()  # or Arrow keeps the cells' memory during the fit
    values = checked_series(observed.axis.values, observed.source)
    training, notes, warnings = _training(clean, request, clean_column)
    prepared = Prepared(
        observed.axis,
        None,
        observed.notes + notes,
        observed.warnings + warnings,
        observed.column,
        observed.unit,
    )
    problem = Problem(values, training, options, choices, observed.known, observed.axis.steps)
    return observed, Fit(method, problem, prepared, tolerance)


def apply_to_file(
    saved: str, series: str, request: Request, tolerance: float | None
) -> tuple[SeriesFile, Fit]:
    earlier = load(saved)
    if tolerance is not None:
        earlier.tolerance = checked_tolerance(tolerance)
    if request.column is None:
        request = replace(request, column=earlier._prepared.name or None, any_column=True)
    new = read_series(series, request)
    prepared = Prepared(new.axis, None, new.notes, new.warnings, new.column, new.unit)
    return new, applied(earlier, prepared)


def _training(
    path: str | None, request: Request, column: str | None
) -> tuple[Training, list[str], list[FitWarning]]:
    if path is None:
        return NoTraining(), [], []
    if not column and (table := read_table(path, PAIRS_COLUMNS, EXACT_COLUMNS)):
        return checked_training(table, path), [], []
    request = replace(request, borrowed=True, known=None, column=column or request.column)
    gold = read_series(path, replace(request, column_flag="--clean-column", any_column=not column))
    notes = [f"In the clean file: {' '.join(gold.notes)}"]
    return checked_training(gold.axis.values, gold.source), notes, gold.warnings
