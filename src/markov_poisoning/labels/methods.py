"""`estimate_labels` runs any of the built-in methods on labels."""

from importlib import import_module

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS
from markov_poisoning.labels.estimate import LabelEstimate
from markov_poisoning.labels.events import LabelProblem


def estimate_labels(method: str, problem: LabelProblem) -> LabelEstimate:
    """Return the estimate by any of the built-in methods."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"The method {method!r} is not known. {suggest(str(method), METHODS)}")
    uses_pairs = METHODS[method].needs_training
    if uses_pairs and problem.clean is None and problem.transitions is None:
        raise InputError(
            f"The method {method} needs clean labels, or the transitions. Give either, or use the "
            f"method {DEFAULT_METHOD}, which does not."
        )
    if uses_pairs and problem.series.has_cases:
        raise InputError(
            f"The method {method} needs one stationary sequence, and so takes no cases. Use the "
            f"method {DEFAULT_METHOD}."
        )
    # It is loaded by name, so that editing one module does not make the other's results stale.
    module = import_module(f"{__package__}.{'pairs' if uses_pairs else 'likelihood'}")
    return module.estimate(method, problem)
