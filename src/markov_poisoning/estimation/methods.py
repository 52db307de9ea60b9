"""This module lists the built-in estimators. Each is a module with `estimate(problem)`."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from markov_poisoning.estimation.estimate import Estimate
    from markov_poisoning.estimation.problem import Problem


@dataclass(frozen=True)
class Method:
    """Where an estimator's code is, and what a study must know to schedule it."""

    path: str  # the module is named, not imported, so a job loads only the methods that it runs
    family: str  # a study fits the methods of one family in one job
    seconds: float  # the rough time to fit 5000 values, by which a study sizes its batches
    needs_training: bool = True

    @property
    def module(self) -> str:
        """Return the full name of the estimator's module."""
        return f"{__package__}.{self.path}"

    def estimate(self, problem: "Problem") -> "Estimate":
        """Return the method's fit to the problem."""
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
