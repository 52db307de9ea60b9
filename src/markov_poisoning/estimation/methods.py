"""The built-in estimators. Each is a module with a function `estimate(problem)`."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from markov_poisoning.estimation.estimate import Estimate
    from markov_poisoning.estimation.problem import Problem


@dataclass(frozen=True)
class Method:
    path: str  # of its module: a job loads, and depends on, only the methods that it runs
    family: str  # a study fits the methods of one family in one job
    seconds: float  # roughly, for a fit of 5000 values. It sizes a study's batches
    needs_training: bool = True

    @property
    def module(self) -> str:
        return f"{__package__}.{self.path}"

    def estimate(self, problem: "Problem") -> "Estimate":
        return import_module(self.module).estimate(problem)


METHODS = {
    "integral": Method("contrast.integral", "contrasts", 0.001),
    "sup": Method("contrast.sup", "contrasts", 0.001),
    "sup_local": Method("contrast.sup_local", "contrasts", 0.003),
    "likelihood": Method("likelihood.estimator", "likelihood", 0.04, needs_training=False),
    "pairwise": Method("pairwise.estimator", "pairwise", 0.03),
    "h4m": Method("h4m.estimator", "h4m", 0.2, needs_training=False),
}
DEFAULT_METHOD = "likelihood"
