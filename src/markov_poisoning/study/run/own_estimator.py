"""This module gives the result of a user's estimator the methods of a built-in estimate."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.uncertainty import NORMAL_QUANTILE, Intervals
from markov_poisoning.study.spec.measures import column_for

_UNDERSTOOD = {"alpha", "beta", "alpha_se", "beta_se", "on_boundary", "converged"}


class OwnEstimate:
    """A user's estimator returned this: (alpha, beta), or a mapping or object that has them."""

    def __init__(self, result: Any) -> None:
        if not isinstance(result, Mapping) and not hasattr(result, "alpha"):
            if np.shape(result) != (2,):
                raise ValueError(f"expected (alpha, beta), got {result!r:.80}")
            result = {"alpha": result[0], "beta": result[1]}
        self._result = result
        self.alpha, self.beta = float(self._get("alpha", "nan")), float(self._get("beta", "nan"))
        if not (math.isfinite(self.alpha) and math.isfinite(self.beta)):
            raise ValueError(f"expected finite alpha and beta, got {self.alpha} and {self.beta}")
        self.on_boundary = _is_true(self._get("on_boundary", False))
        self.converged = _is_true(self._get("converged", True))
        cdf, pdf = self._get("poison_cdf", None), self._get("poison_pdf", None)
        self.poison_cdf = self.raw_poison_cdf = cdf if callable(cdf) else None
        self.poison_pdf = pdf if callable(pdf) else None
        given = (self._get(name, None) for name in ("alpha_se", "beta_se"))
        self.standard_errors = [math.nan if each is None else float(each) for each in given]

    def further_numbers(self) -> dict[str, float]:
        """Return the other numbers of a mapping, by their columns."""
        items = self._result.items() if isinstance(self._result, Mapping) else ()
        return {
            column_for(str(name)): float(value)
            for name, value in items
            if isinstance(value, Real | np.bool_) and name not in _UNDERSTOOD
        }

    def _get(self, name: str, default: Any) -> Any:
        if isinstance(self._result, Mapping):
            return self._result.get(name, default)
        return getattr(self._result, name, default)

    def intervals(self) -> Intervals:
        """Return the estimator's own intervals, or else Wald's from its standard errors."""
        pairs = zip(("alpha", "beta"), (self.alpha, self.beta), self.standard_errors, strict=True)
        wald = {
            name: (value - NORMAL_QUANTILE * error, value + NORMAL_QUANTILE * error)
            for name, value, error in pairs
        }
        return self._get("intervals", None) or wald

    def probabilities(self) -> Array | None:
        return self._get("probabilities", None)

    def poison_probabilities(self) -> dict[str, float] | None:
        """Return the probability of each label in the poison, if the estimator gave them."""
        given = self._get("poison_probabilities", None)
        return None if given is None else {str(label): float(p) for label, p in given.items()}

    def repair(self) -> tuple[Array | None, None]:
        return self._get("repaired", None), None


def _is_true(flag: Any) -> bool:
    """Return whether the flag is set. NaN means unknown, although Python takes it for true."""
    return bool(flag) and not (isinstance(flag, Real) and math.isnan(flag))
