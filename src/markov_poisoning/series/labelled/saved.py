"""An estimate on labels is turned into plain data for JSON, and is rebuilt from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from markov_poisoning.labels.contexts import ContextTree, LabelSource
from markov_poisoning.labels.estimate import ChainUncertainty, LabelEstimate
from markov_poisoning.labels.events import ACTIONS, LabelSequence
from markov_poisoning.labels.filter import LabelModel
from markov_poisoning.series.labelled.log import text_of


def saved_form(estimate: LabelEstimate, labels: list[Any]) -> dict[str, Any]:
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


def estimate_from(saved: Mapping[str, Any]) -> LabelEstimate:
    """Return the estimate that `saved_form` describes, on an empty sequence."""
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
