"""Labels and files: the command's input, the saved fit, and what `fit --out` writes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml

from markov_poisoning.errors import InputError, describe
from markov_poisoning.estimation.problem import Options
from markov_poisoning.files.events import read_events
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reader import opened, source_of
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.files.writer import unused, write_columns
from markov_poisoning.labels.contexts import ContextTree, LabelSource
from markov_poisoning.labels.estimate import ChainUncertainty, LabelEstimate
from markov_poisoning.labels.events import ACTIONS, LabelSequence
from markov_poisoning.labels.filter import LabelModel
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.exports import FIT_FILES, FileFit, one_key_a_line
from markov_poisoning.series.inputs import literal
from markov_poisoning.series.labelled.log import EventLog, plain, text_of
from markov_poisoning.series.labelled.result import LabelFit, fit_logs
from markov_poisoning.series.saved.schema import VERSION, checksum, encode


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
    log, gold = read_log(series, request, sheet), None
    if clean is not None:
        wanted = clean_column or request.column or str(log.values.name)
        borrowed = replace(request, borrowed=True, known=None, column=wanted)
        borrowed = replace(borrowed, column_flag="--clean-column", any_column=not clean_column)
        gold = read_log(clean, borrowed)
    if "transitions" in model:
        model = model | {"transitions": _read_transitions(str(model["transitions"]))}
    return _for_the_command(fit_logs(log, gold, method, options, model))


def apply_to_event_file(earlier: Any, series: str, request: Request) -> FileFit:
    if request.column is None:
        request = replace(request, column=earlier._log.values.name or None, any_column=True)
    return _for_the_command(earlier._applied(read_log(series, request)))


def _for_the_command(fit: LabelFit) -> FileFit:
    title = f"{fit._log.source}, column {fit._log.values.name}"
    return FileFit(title, fit, partial(labels_as_json, fit), partial(write_label_fit, fit))


def read_log(path: str, request: Request, sheet: Sheet | None = None) -> EventLog:
    sheet, source = sheet or opened(path, request), source_of(path)
    with about(source):
        file = read_events(sheet, request)
    times = None if file.times is None else pd.Index(file.times, name=file.time_column)
    labels = pd.Series(file.labels, times, dtype=object, name=file.column)
    missing = np.array([*request.codes.words, *request.codes.numbers], dtype=object)
    log = EventLog.of(labels, source, file.cases, missing)
    return replace(log, known=file.known, notes=["The rows are taken in order, as events."])


def _read_transitions(path: str) -> Any:
    """From YAML or JSON. Labels stay text, though YAML would read `no` as false."""
    with about(path):
        try:
            rows = yaml.load(content_of(path), yaml.BaseLoader)
        except yaml.YAMLError as error:
            raise InputError(f"is not YAML or JSON ({describe(error)}). Correct it.") from None
    with suppress(AttributeError):  # any other shape is refused with the rest of the model
        rows = {label: {to: literal(x) for to, x in row.items()} for label, row in rows.items()}
    return rows


def labels_as_json(fit: LabelFit) -> str:
    """The chief results, under the keys of a numeric fit; and under "saved", all for `load`."""
    estimate, model, name = fit._estimate, fit._estimate.model, fit._log.values.name
    saved = encode(
        {
            "labels": [plain(label) for label in fit._labels],
            "method": fit.method,
            "name": "" if name is None else str(name),
            "n": fit._n_fitted,
            "has_cases": estimate.series.has_cases,
            "alpha": fit.alpha,
            "beta": fit.beta,
            "action": model.action,
            "gold": {"contexts": model.gold.tree.contexts, "laws": model.gold.laws[0]},
            "poison": {"contexts": model.poison.tree.contexts, "laws": model.poison.laws[0]},
            "state": estimate.last_state,
            "intervals": fit.intervals,
            "covariance": fit.covariance,
            "converged": fit.converged,
            "on_boundary": fit.on_boundary,
        }
    )
    saved["model"] = fit.model
    poison = {text_of(label): share for label, share in fit.poison_probabilities.items()}
    record = {
        "format_version": VERSION,
        "method": fit.method,
        "column": saved["name"],
        "n": fit.n,
        "missing": fit.missing,
        "alpha": fit.alpha,
        "beta": fit.beta,
        "rate": fit.rate,
        "mean_burst": 1 / fit.beta if fit.alpha else None,
        "poison_probabilities": poison if fit.alpha else None,
        "intervals": fit.intervals,
        "flagged": int(fit.flagged.sum()),
        "bursts": len(fit.bursts),
        "converged": fit.converged,
        "on_boundary": fit.on_boundary,
        "notes": fit.notes,
        "warnings": fit.warnings,
        "warning_codes": [warning.code for warning in fit.warnings],
        "model": fit.model,
        "saved": saved,
        "checksum": checksum(saved),
    }
    return one_key_a_line(record)


def loaded_labels(saved: Mapping[str, Any]) -> LabelFit:
    """Raises a LookupError, a TypeError or a ValueError if it is damaged."""
    labels = list(saved["labels"])
    gold, poison = (_loaded_source(saved[name], len(labels)) for name in ("gold", "poison"))
    state = np.array(saved["state"], dtype=float)
    # Compiled code does not check the bounds of its arrays.
    state = state.reshape(2, len(gold.tree.contexts), len(poison.tree.contexts))
    action = ACTIONS[ACTIONS.index(saved["action"])]
    model = LabelModel(float(saved["alpha"]), float(saved["beta"]), gold, poison, action)
    covariance = None if saved["covariance"] is None else np.array(saved["covariance"])
    intervals = {name: tuple(ends) for name, ends in saved["intervals"].items()}
    estimate = LabelEstimate(
        model,
        replace(LabelSequence.unbroken([]), has_cases=saved["has_cases"]),
        ChainUncertainty(intervals, covariance),
        converged=saved["converged"],
        on_boundary=saved["on_boundary"],
        earlier=state,
    )
    nothing = EventLog("", pd.Series([], dtype=object, name=saved["name"]))
    fit = LabelFit(saved["method"], estimate, labels, nothing, dict(saved["model"]))
    fit.n = fit._n_fitted = int(saved["n"])
    return fit


def _loaded_source(saved: Mapping[str, Any], kinds: int) -> LabelSource:
    contexts = [tuple(context) for context in saved["contexts"]]
    laws = np.array(saved["laws"], dtype=float).reshape(1, len(contexts), kinds)
    return LabelSource(ContextTree(kinds, contexts, strengths=[]), laws)


def write_label_fit(fit: LabelFit, folder: Path) -> None:
    from markov_poisoning.plotting.style import save

    values, poison, picture, record, bursts = (folder / name for name in FIT_FILES)
    log, probabilities = fit._log, np.asarray(fit.probabilities)
    is_timed = not isinstance(log.values.index, pd.RangeIndex)

    def times(index: Any) -> pa.Array:
        return _as_text(index if is_timed else index + 1)

    results = {
        "probability": probabilities.round(6),
        "flagged": np.where(np.isnan(probabilities), np.nan, probabilities > FLAG_THRESHOLD),
        "repaired": _as_text(fit.repaired),
        **({} if log.cases is None else {"case": _as_text(log.cases)}),
    }
    name = unused(str(log.values.name), results)
    time_name = unused(log.values.index.name or "time", [name, *results])
    write_columns(
        values, {time_name: times(log.values.index), name: _as_text(log.values)} | results
    )

    runs = fit.bursts.round({"probability": 6})
    columns = {name: _as_text(column) for name, column in runs.items()}
    write_columns(bursts, columns | {end: times(runs[end]) for end in ("start", "end")})

    law = fit.poison_probabilities
    write_columns(poison, {"label": _as_text(law.index), "probability": law.to_numpy()})
    if fit.n:
        save(fit.plot(), picture.with_suffix(""), ("png",))
    fit.save(record)


def _as_text(values: Any) -> pa.Array:
    cells = np.asarray(values, dtype=object)
    return pa.array([text_of(cell) for cell in np.where(pd.isna(cells), "", cells)], pa.string())
