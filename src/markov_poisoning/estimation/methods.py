"""The built-in estimators. Each is a module with a function `estimate(problem)`."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from markov_poisoning.estimation.problem import Estimate, Problem


@dataclass(frozen=True)
class Method:
    module: str  # by name, so that a job loads and depends on only the methods that it runs
    family: str  # a study fits the methods of one family in one job


METHODS = {
    "integral": Method("markov_poisoning.estimation.integral", "contrasts"),
    "sup": Method("markov_poisoning.estimation.sup", "contrasts"),
    "sup_local": Method("markov_poisoning.estimation.sup_local", "contrasts"),
    "likelihood": Method("markov_poisoning.estimation.likelihood.estimator", "likelihood"),
}


def estimator(name: str) -> Callable[[Problem], Estimate]:
    return import_module(METHODS[name].module).estimate
