"""One fit of one replicate, as a row of estimates.parquet."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.errors import describe
from markov_poisoning.estimation.estimate import PARAMETERS, Estimate, Intervals
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.spec.user_supplied import UserFunction


@dataclass(slots=True)
class Row:
    scenario: str
    n: int
    replicate: int
    estimator: str
    training_sample: int
    alpha: float = math.nan
    beta: float = math.nan
    on_boundary: bool = False
    converged: bool = False
    error: str | None = None
    alpha_se: float = math.nan
    beta_se: float = math.nan
    alpha_lower: float = math.nan
    alpha_upper: float = math.nan
    beta_lower: float = math.nan
    beta_upper: float = math.nan
    rate_lower: float = math.nan
    rate_upper: float = math.nan
    band_covers: float = math.nan
    mislabelled: float = math.nan
    bayes_mislabelled: float = math.nan


def columns_of(rows: list[Row]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for field in fields(Row):
        values = [getattr(row, field.name) for row in rows]
        columns[field.name] = np.array(values) if field.type in (int, float, bool) else values
    return columns


def fit_replicate(batch: Batch, replicate: int, problem: Problem) -> list[Row]:
    """A row for each estimator. A fit that raises gives a row with its error."""
    cell, rows = batch.cell, []
    truth = cell.trajectory(replicate).poisoned if batch.analysis.decoding else None
    bayes = math.nan
    if truth is not None:
        from markov_poisoning.study.run.bayes import bayes_probabilities

        bayes = _mislabelled(bayes_probabilities(cell.model, problem.series), truth)

    for method in batch.analysis.estimators:
        identity = (cell.scenario, cell.n, replicate, str(method), cell.plan.sample_of(replicate))
        row = Row(*identity, bayes_mislabelled=bayes)
        try:
            fit = _estimate(method, problem)
            row.alpha, row.beta = fit.alpha, fit.beta
            row.on_boundary, row.converged = bool(fit.on_boundary), bool(fit.converged)
            if batch.analysis.intervals:
                _add_intervals(row, fit, batch)
            if truth is not None:
                row.mislabelled = _mislabelled(fit.probabilities(), truth)
        except (Exception, SystemExit) as error:
            row = Row(*identity, error=describe(error)[:500])
        rows.append(row)
    return rows


def _estimate(method: str | UserFunction, problem: Problem) -> "Estimate | _Own":
    return METHODS[method].estimate(problem) if isinstance(method, str) else _Own(method, problem)


def _add_intervals(row: Row, fit: "Estimate | _Own", batch: Batch) -> None:
    intervals = fit.intervals()
    for name in PARAMETERS:
        lower, upper = intervals.get(name, (math.nan, math.nan))
        setattr(row, f"{name}_lower", float(lower))
        setattr(row, f"{name}_upper", float(upper))
    if intervals and isinstance(fit, Estimate):
        if (covariance := fit.covariance()) is not None:
            row.alpha_se, row.beta_se = np.sqrt(np.diag(covariance)).tolist()
        if fit.has_band:
            # The band is a step function, so it is tried on both sides of each step.
            steps = np.sort(fit.problem.series)
            x = np.concatenate([np.nextafter(steps, -np.inf), steps])
            (lower_curve, upper_curve), cdf = fit.poison_band(x), batch.cell.model.poison.cdf(x)
            row.band_covers = float(((lower_curve <= cdf) & (cdf <= upper_curve)).all())


def _mislabelled(probabilities: Array | None, truth: Flags) -> float:
    if probabilities is None:
        return math.nan
    return float(np.mean((np.reshape(probabilities, truth.shape) > 0.5) != truth))


class _Own:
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
        return self._get("intervals", {})

    def probabilities(self) -> Array | None:
        return self._get("probabilities", None)
