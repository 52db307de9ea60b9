"""The command reads labels and transitions from files here, and writes their fit to a folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.problem import Options
from markov_poisoning.files.events import read_events
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.reader import opened, source_of
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.files.writer import unused, write_columns
from markov_poisoning.series.exports import FIT_FILES, FileFit
from markov_poisoning.series.labelled.fitted import FittedLabels
from markov_poisoning.series.labelled.log import EventLog, text_of
from markov_poisoning.series.labelled.saved import as_json
from markov_poisoning.storage import write_text
from markov_poisoning.yaml_file import read_yaml, typed


def fit_event_files(
    series: str,
    sheet: Sheet,
    clean: str | None,
    request: Request,
    clean_column: str | None,
    method: str,
    options: Options,
    model: dict[str, Any],
) -> FileFit:
    """Return the command's fit of the file `series`, which is already open as `sheet`."""
    log, gold = read_log(series, request, sheet), None
    if clean is not None:
        wanted = clean_column or request.column or str(log.values.name)
        borrowed = replace(
            request,
            borrowed=True,
            known=None,
            column=wanted,
            column_flag="--clean-column",
            any_column=not clean_column,
        )
        gold = read_log(clean, borrowed)
    if "transitions" in model:
        model = model | {"transitions": _read_transitions(str(model["transitions"]))}
    return _for_the_command(FittedLabels.estimated(log, gold, method, options, model))


def apply_to_event_file(earlier: FittedLabels, series: str, request: Request) -> FileFit:
    """Return the `earlier` fit's verdict on the labels of another file."""
    if request.column is None:
        request = replace(request, column=earlier.name or None, any_column=True)
    return _for_the_command(earlier.applied(read_log(series, request)))


def _for_the_command(fit: FittedLabels) -> FileFit:
    title = f"{fit.log.source}, column {fit.name}"
    return FileFit(title, fit, partial(as_json, fit), partial(write_label_fit, fit))


def read_log(path: str, request: Request, sheet: Sheet | None = None) -> EventLog:
    """Return the labels of a file, with their times, cases and known verdicts."""
    sheet, source = sheet or opened(path, request), source_of(path)
    with about(source):
        file = read_events(sheet, request)
    times = None if file.times is None else pd.Index(file.times, name=file.time_column)
    labels = pd.Series(file.labels, times, dtype=object, name=file.column)
    missing = np.array([*request.codes.words, *request.codes.numbers], dtype=object)
    log = EventLog.of(labels, source, file.cases, missing)
    return replace(log, known=file.known, notes=["The rows are taken in order, as events."])


def _read_transitions(path: str) -> dict[str, Any]:
    """Return the rows of a YAML or JSON file. Its labels stay text, even `no` and `404`."""
    try:
        return typed(read_yaml(at_home(path), "such as hello: {key: 0.9, alert: 0.1}"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_label_fit(fit: FittedLabels, folder: Path) -> None:
    """Write the files of `fit --out`."""
    from markov_poisoning.plotting.style import save

    values, poison, picture, record, bursts = (folder / name for name in FIT_FILES)
    log, probabilities = fit.log, fit.probabilities()
    is_timed = not isinstance(log.values.index, pd.RangeIndex)

    def times(index: Any) -> pa.Array:
        """Return the times, or else the positions counted from 1."""
        return _as_text(index if is_timed else index + 1)

    results = {
        "probability": probabilities.round(6),
        "flagged": np.where(np.isnan(probabilities), np.nan, fit.flagged()),
        "repaired": _as_text(fit.repaired()),
        **({} if log.cases is None else {"case": _as_text(log.cases)}),
    }
    name = unused(str(log.values.name), results)
    time_name = unused(log.values.index.name or "time", [name, *results])
    write_columns(
        values, {time_name: times(log.values.index), name: _as_text(log.values)} | results
    )

    runs = fit.bursts().round({"probability": 6})
    columns = {name: _as_text(column) for name, column in runs.items()}
    write_columns(bursts, columns | {end: times(runs[end]) for end in ("start", "end")})

    law = fit.poison_law()
    write_columns(poison, {"label": _as_text(law.index), "probability": law.to_numpy()})
    if fit.n:
        save(fit.plot(), picture.with_suffix(""), ("png",))
    write_text(record, as_json(fit) + "\n")


def _as_text(values: Any) -> pa.Array:
    cells = np.asarray(values, dtype=object)
    return pa.array([text_of(cell) for cell in np.where(pd.isna(cells), "", cells)], pa.string())
