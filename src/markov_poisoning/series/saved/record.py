"""What a saved fit holds: the estimates, the model as it was learnt, and where its series ended."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.likelihood.fitted import FittedModel
from markov_poisoning.estimation.likelihood.state import FilterState
from markov_poisoning.series.review import Limits, ReviewState
from markov_poisoning.series.saved.sequel import Ending

_KNOTS = 40  # of the poison's law, evenly spaced; and as many at quantiles


@dataclass(frozen=True, eq=False)
class Estimates:
    method: str
    n: int
    alpha: float
    beta: float
    poison_coefficient: float | None
    intervals: dict[str, Any]
    covariance: Array | None
    converged: bool
    on_boundary: bool
    model: dict[str, Any]
    description: list[str]
    poison: Array  # rows of values, of their cdf and of their density

    @classmethod
    def of(cls, method: str, estimate: Estimate) -> "Estimates":
        values = present(estimate.problem.series)
        flagged = estimate.problem.series[estimate.probabilities() > 0.5]
        levels = (np.arange(_KNOTS) + 0.5) / _KNOTS
        low, high = values.min(), values.max()
        even = np.linspace(low - (high - low) / _KNOTS, high + (high - low) / _KNOTS, _KNOTS)
        x = np.union1d(even, np.quantile(flagged if len(flagged) else even, levels))
        return cls(
            method,
            len(values),
            estimate.alpha,
            estimate.beta,
            estimate.poison_coefficient,
            dict(estimate.intervals()),
            estimate.covariance(),
            bool(estimate.converged),
            bool(estimate.on_boundary),
            dict(estimate.choices()),
            estimate.description(),
            np.array([x, estimate.poison_cdf(x), estimate.poison_pdf(x)]),
        )


@dataclass(frozen=True, eq=False)
class Saved:
    estimates: Estimates
    name: str  # of the series
    unit: str
    tolerance: float
    fitted: FittedModel | None  # None from a method that cannot be applied, as are the next two
    log_density: Array | None  # of one value given the past: its median, its mean and its sd
    state: FilterState | None
    limits: Limits  # of the review
    review_state: ReviewState
    ending: Ending | None  # None if the series had no times
