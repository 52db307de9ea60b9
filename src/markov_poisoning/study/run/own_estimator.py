"""A user's estimator, as a study sees it."""

import math
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Intervals
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.spec.user_supplied import UserFunction


class OwnEstimate:
    """What a user's estimator returned: (alpha, beta), or a mapping or object that has them."""

    def __init__(self, function: UserFunction, problem: Problem) -> None:
        # Copies, so that a function which changes its arguments spoils no other fit.
        result = function(problem.series.copy(), deepcopy(problem.training))
        if not isinstance(result, Mapping) and not hasattr(result, "alpha"):
            if np.shape(result) != (2,):
                raise ValueError(f"expected (alpha, beta), got {result!r:.80}")
            result = {"alpha": result[0], "beta": result[1]}
        self._result = result
        self.alpha, self.beta = float(self._get("alpha", "nan")), float(self._get("beta", "nan"))
        if not (math.isfinite(self.alpha) and math.isfinite(self.beta)):
            raise ValueError(f"expected finite alpha and beta, got {self.alpha} and {self.beta}")
        self.on_boundary = self._get("on_boundary", False)
        self.converged = self._get("converged", True)

    def _get(self, name: str, default: Any) -> Any:
        if isinstance(self._result, Mapping):
            return self._result.get(name, default)
        return getattr(self._result, name, default)

    def intervals(self) -> Intervals:
        return self._get("intervals", None) or {}

    def probabilities(self) -> Array | None:
        return self._get("probabilities", None)

    def repair(self) -> tuple[Array | None, None]:
        return self._get("repaired", None), None
