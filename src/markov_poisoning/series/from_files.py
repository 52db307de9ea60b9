"""The command `fit` reads its files here, and fits a series or applies a saved fit to it."""

from dataclasses import replace
from functools import partial

import pyarrow as pa

from markov_poisoning.errors import FitWarning, InputError
from markov_poisoning.estimation.problem import Options, Problem, checked_choices
from markov_poisoning.files.events import has_label_column
from markov_poisoning.files.reader import SeriesFile, opened, read_series, read_table, source_of
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.model.training import EXACT_COLUMNS, PAIRS_COLUMNS, NoTraining, Training
from markov_poisoning.series.exports import FileFit, as_json, write_fit
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.series.inputs import (
    checked_series,
    checked_tolerance,
    checked_training,
    model_from,
    refuse_unsuited,
)
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.saved.files import (
    how_read,
    is_of_labels,
    read_as_before,
    read_json,
    saved_in,
)


def fit_files(
    series: str,
    clean: str | None,
    request: Request,
    clean_column: str | None,
    method: str,
    options: Options,
    model: list[str],
    tolerance: float | None,
    categorical: bool | None,
) -> FileFit:
    """Fit a column of the file `series`, as numbers or as labels, helped by the file `clean`."""
    if series == clean == "-":
        raise InputError("Only one series can come from standard input. Name a file for the other.")
    if clean_column and clean is None:
        raise InputError("--clean-column has no file to apply to. Add --clean, or remove it.")
    given, sheet = model_from(model), opened(series, request)
    if categorical is None:
        with about(source_of(series)):
            categorical = "transitions" in given or has_label_column(sheet, request)
    refuse_unsuited(categorical, request.cases, tolerance)
    if categorical:
        from markov_poisoning.series.labelled.files import fit_event_files

        return fit_event_files(series, sheet, clean, request, clean_column, method, options, given)
    choices, tolerance = checked_choices(given), checked_tolerance(tolerance)
    observed = read_series(series, request, sheet)
    del sheet  # it holds the whole file
    pa.default_memory_pool().release_unused()  # or Arrow keeps the cells' memory during the fit
    values = checked_series(observed.axis.values, observed.source)
    training, notes, warnings = _training(clean, request, clean_column)
    prepared = replace(
        _prepared(observed, request),
        notes=observed.notes + notes,
        warnings=observed.warnings + warnings,
    )
    problem = Problem(values, training, options, choices, observed.known, observed.axis.steps)
    return _of_numbers(observed, FittedSeries.estimated(method, problem, prepared, tolerance))


def apply_to_file(saved: str, series: str, request: Request, tolerance: float | None) -> FileFit:
    """Apply the fit in the file `saved` to a column of the file `series`."""
    record = read_json(saved)
    refuse_unsuited(is_of_labels(record), request.cases, tolerance)
    if is_of_labels(record):
        from markov_poisoning.series.labelled.files import apply_to_event_file
        from markov_poisoning.series.labelled.saved import labels_in

        return apply_to_event_file(labels_in(record, saved), series, request)
    earlier = saved_in(record, saved)
    if tolerance is not None:
        tolerance = checked_tolerance(tolerance)
    if request.column is None:
        request = replace(request, column=earlier.name or None, any_column=True)

    def read(request: Request) -> tuple[SeriesFile, Prepared]:
        new = read_series(series, request)
        return new, _prepared(new, request)

    new, prepared = read_as_before(read, request, record.get("reading"))
    return _of_numbers(new, FittedSeries.applied(earlier, prepared, tolerance))


def _of_numbers(file: SeriesFile, fit: FittedSeries) -> FileFit:
    title = f"{file.source}, column {file.column}"
    return FileFit(title, fit, partial(as_json, fit), partial(write_fit, fit, file))


def _prepared(file: SeriesFile, request: Request) -> Prepared:
    options = how_read(request, file.dates, file.codes)
    return Prepared(
        file.axis, None, file.notes, file.warnings, file.column, file.unit, how_read=options
    )


def _training(
    path: str | None, request: Request, column: str | None
) -> tuple[Training, list[str], list[FitWarning]]:
    """Return the clean file's training data, with the notes and warnings from reading it."""
    if path is None:
        return NoTraining(), [], []
    if not column and (table := read_table(path, PAIRS_COLUMNS, EXACT_COLUMNS)):
        return checked_training(table, path), [], []
    request = replace(request, borrowed=True, known=None, column=column or request.column)
    gold = read_series(path, replace(request, column_flag="--clean-column", any_column=not column))
    notes = [f"In the clean file: {' '.join(gold.notes)}"]
    return checked_training(gold.axis.values, gold.source), notes, gold.warnings
