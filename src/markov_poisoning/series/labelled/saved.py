"""A fit of labels is written as JSON here, and is rebuilt from it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.labels.contexts import ContextTree, LabelSource
from markov_poisoning.labels.estimate import ChainUncertainty, LabelEstimate
from markov_poisoning.labels.events import ACTIONS, LabelSequence
from markov_poisoning.labels.filter import LabelModel
from markov_poisoning.series.exports import one_key_a_line
from markov_poisoning.series.labelled.fitted import FittedLabels
from markov_poisoning.series.labelled.log import EventLog, text_of
from markov_poisoning.series.saved.files import undamaged
from markov_poisoning.series.saved.schema import VERSION, checksum, encode


def as_json(fit: FittedLabels) -> str:
    """Return the chief results under a numeric fit's keys, and under "saved" all for `load`."""
    estimate = fit.estimate
    saved = {"method": fit.method, "name": fit.name, "n": fit.n_fitted}
    saved = encode(saved | _saved_form(estimate, fit.labels)) | {"model": fit.choices}
    poison = {text_of(label): share for label, share in fit.poison_law().items()}
    record = {
        "format_version": VERSION,
        "method": fit.method,
        "column": fit.name,
        "n": fit.n,
        "missing": fit.missing,
        "alpha": estimate.alpha,
        "beta": estimate.beta,
        "rate": estimate.rate,
        "mean_burst": 1 / estimate.beta if estimate.alpha else None,
        "poison_probabilities": poison if estimate.alpha else None,
        "intervals": estimate.intervals(),
        "flagged": int(fit.flagged().sum()),
        "bursts": len(fit.bursts()),
        "converged": estimate.converged,
        "on_boundary": estimate.on_boundary,
        "notes": fit.log.notes,
        "warnings": fit.warnings,
        "warning_codes": [each.code for each in fit.warnings],
        "model": fit.choices,
        "saved": saved,
        "checksum": checksum(saved),
    }
    return one_key_a_line(record)


def labels_in(record: Mapping[str, Any], source: str) -> FittedLabels:
    """Return the fit that was read from the file `source`. It has no labels until it is applied."""
    with undamaged(record, source):
        saved = record["saved"]
        return FittedLabels(
            method=saved["method"],
            estimate=_estimate_from(saved),
            labels=list(saved["labels"]),
            log=EventLog("", pd.Series([], dtype=object, name=saved["name"])),
            choices=dict(saved["model"]),
            n_fitted=int(saved["n"]),
        )


def _saved_form(estimate: LabelEstimate, labels: list[Any]) -> dict[str, Any]:
    """Return all that is needed to judge new labels."""
    model = estimate.model
    return {
        "labels": [_saved_label(label) for label in labels],
        "has_cases": estimate.series.has_cases,
        "alpha": estimate.alpha,
        "beta": estimate.beta,
        "action": model.action,
        "gold": {"contexts": model.gold.tree.contexts, "laws": model.gold.laws[0]},
        "poison": {"contexts": model.poison.tree.contexts, "laws": model.poison.laws[0]},
        "state": estimate.last_state,
        "intervals": estimate.intervals(),
        "covariance": estimate.covariance(),
        "converged": estimate.converged,
        "on_boundary": estimate.on_boundary,
    }


def _saved_label(label: Any) -> Any:
    """Return the label as a number if JSON can hold it so, and otherwise as text."""
    is_a_number = isinstance(label, int) or (isinstance(label, float) and np.isfinite(label))
    return label if is_a_number else text_of(label)


def _estimate_from(saved: Mapping[str, Any]) -> LabelEstimate:
    """Return the estimate that `_saved_form` describes, on an empty sequence."""
    kinds = len(saved["labels"])
    gold, poison = _source_from(saved["gold"], kinds), _source_from(saved["poison"], kinds)
    if saved["action"] not in ACTIONS:
        raise ValueError("unknown action")
    model = LabelModel(float(saved["alpha"]), float(saved["beta"]), gold, poison, saved["action"])
    # Reshaping refuses a state of the wrong size, which the compiled filter would not notice.
    state = np.array(saved["state"], dtype=float).reshape(model.state_shape)
    covariance = None if saved["covariance"] is None else np.array(saved["covariance"])
    intervals = {name: tuple(ends) for name, ends in saved["intervals"].items()}
    return LabelEstimate(
        model,
        replace(LabelSequence.unbroken([]), has_cases=saved["has_cases"]),
        ChainUncertainty(intervals, covariance),
        converged=saved["converged"],
        on_boundary=saved["on_boundary"],
        earlier=state,
    )


def _source_from(saved: Mapping[str, Any], kinds: int) -> LabelSource:
    contexts = [tuple(context) for context in saved["contexts"]]
    laws = np.array(saved["laws"], dtype=float).reshape(1, len(contexts), kinds)
    return LabelSource(ContextTree(kinds, contexts, strengths=[]), laws)
