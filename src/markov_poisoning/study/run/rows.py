"""This module makes one fit of one replicate, and turns it into a row of estimates.parquet."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import PARAMETERS
from markov_poisoning.model.poisoning import Model, Trajectory
from markov_poisoning.model.training import Training
from markov_poisoning.study.run.batches import Batch
from markov_poisoning.study.run.own_estimator import OwnEstimate
from markov_poisoning.study.spec.design import Analysis, Estimator, Renamed, method_of
from markov_poisoning.study.spec.label_model import LabelledModel
from markov_poisoning.study.spec.measures import column_for
from markov_poisoning.study.spec.user_supplied import UserFunction

if TYPE_CHECKING:  # most jobs need neither module, and should not wait for them
    from markov_poisoning.study.run.labelled import LabelReplicate
    from markov_poisoning.study.run.scoring import Fitted, Truth

Guard = Callable[[str], AbstractContextManager[Any]]  # around a user's measure, given its name
_SURFACE_SECONDS: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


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
    band_width: float = math.nan  # where it is widest
    detected: float = math.nan
    f1: float = math.nan
    clean_flagged: float = math.nan
    repair_error: float = math.nan
    poison_coefficient: float = math.nan
    poison_coefficient_lower: float = math.nan
    poison_coefficient_upper: float = math.nan
    warnings: str | None = None  # a line for each message
    pair_rule_mislabelled: float = math.nan
    cdf_error: float = math.nan
    density_error: float = math.nan
    seconds: float = math.nan  # it never repeats, so it goes to timings.parquet
    further: dict[str, float] = field(default_factory=dict)  # a column each


def columns_of(rows: list[Row]) -> dict[str, Any]:
    """Return the rows as columns, followed by one for each further number that any row has."""
    columns: dict[str, Any] = {}
    for each in fields(Row)[:-1]:
        values = [getattr(row, each.name) for row in rows]
        columns[each.name] = np.array(values) if each.type in (int, float, bool) else values
    for name in sorted({name for row in rows for name in row.further}):
        columns[name] = np.array([row.further.get(name, math.nan) for row in rows])
    return columns


def name_of_fit(batch: Batch, replicate: int, estimator: Estimator) -> str:
    return f"{estimator} on {batch.cell.scenario}, n = {batch.cell.n:,}, replicate {replicate}"


def blank_row(batch: Batch, replicate: int, estimator: Estimator) -> Row:
    """Return a row that names the fit, and has no results yet."""
    cell = batch.cell
    return Row(cell.scenario, cell.n, replicate, str(estimator), cell.plan.sample_of(replicate))


@dataclass(frozen=True, eq=False)
class NumericReplicate:
    """This presents a replicate of numbers to estimators and measures. See `LabelReplicate`."""

    model: Model
    problem: Problem

    def for_user(self) -> tuple[Array, Training]:
        """Return the series and the training data that a user's estimator gets."""
        return self.problem.series, self.problem.training

    def prepare(
        self, method: str, arguments: Mapping[str, Any]
    ) -> tuple[Callable[[], Estimate], float]:
        """Return the call that fits a built-in method, and the seconds already spent on it."""
        problem, spent = self.problem, 0.0
        if "model" in arguments:
            problem = replace(problem, model=arguments["model"])
        elif arguments:
            problem = replace(problem, options=replace(problem.options, **arguments))
        if METHODS[method].family == "contrasts":  # they share the surfaces, and each pays for them
            if problem not in _SURFACE_SECONDS:
                _SURFACE_SECONDS[problem] = _timed(lambda: problem.surfaces)[1]
            spent = _SURFACE_SECONDS[problem]
        return partial(METHODS[method].estimate, problem), spent

    def fit_and_truth(self, estimate: Any, drawn: Trajectory) -> tuple["Fitted", "Truth"]:
        from markov_poisoning.study.run.scoring import Fitted, Truth

        return Fitted(estimate, self.problem), Truth(self.model, drawn)


def _replicate_of(batch: Batch, problem: Problem) -> "NumericReplicate | LabelReplicate":
    model = batch.cell.model
    if not isinstance(model, LabelledModel):
        return NumericReplicate(model, problem)
    from markov_poisoning.study.run.labelled import LabelReplicate

    return LabelReplicate(model, problem, batch.analysis)


def fit_row(
    batch: Batch, replicate: int, estimator: Estimator, problem: Problem, guard: Guard = nullcontext
) -> Row:
    """Fit one estimator to one replicate, and return all that the study asks of that fit."""
    row, data = blank_row(batch, replicate, estimator), _replicate_of(batch, problem)
    fit, row.seconds = _timed_estimate(batch, replicate, estimator, data)
    row.alpha, row.beta = fit.alpha, fit.beta
    row.on_boundary, row.converged = bool(fit.on_boundary), bool(fit.converged)
    if isinstance(fit, Estimate) and fit.poison_coefficient is not None:
        row.poison_coefficient = fit.poison_coefficient
    if isinstance(fit, OwnEstimate):
        row.alpha_se, row.beta_se = fit.standard_errors
        row.further = fit.further_numbers()
    if batch.analysis.intervals:
        _add_intervals(row, fit, batch)
    if batch.analysis.needs_truth:
        drawn = batch.cell.trajectory(replicate)
        _add_measures(row, batch.analysis, partial(data.fit_and_truth, fit, drawn), guard)
    return row


def _add_measures(
    row: Row,
    analysis: Analysis,
    fit_and_truth: Callable[[], tuple["Fitted", "Truth"]],
    guard: Guard,
) -> None:
    from markov_poisoning.study.run.scoring import built_in_measures, own_values

    fit, truth = fit_and_truth()
    for measure in built_in_measures(analysis):
        setattr(row, measure.__name__, measure(fit, truth))
    for own in analysis.measures:
        values = {column_for(own.name): math.nan}
        with guard(own.name):
            # Each has its own copies, so that one which changes them spoils no other.
            values = own_values(own, *fit_and_truth())
        for column in values.keys() & row.further.keys():  # the estimator's number gives way
            row.further[f"own_{column}"] = row.further[column]
        row.further |= values


def _timed_estimate(
    batch: Batch, replicate: int, estimator: Estimator, data: "NumericReplicate | LabelReplicate"
) -> tuple[Estimate | OwnEstimate, float]:
    """Return the estimate, and the seconds that it took."""
    method = method_of(estimator)
    arguments = estimator.arguments if isinstance(estimator, Renamed) else {}
    if isinstance(method, UserFunction):
        seed = int(batch.cell.stream("estimator", replicate).integers(2**31))
        series, training = data.for_user()
        return _timed(lambda: OwnEstimate(method.estimate(series, training, arguments, seed)))
    call, already_spent = data.prepare(method, arguments)
    fit, seconds = _timed(call)
    return fit, already_spent + seconds


def _timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def _add_intervals(row: Row, fit: Estimate | OwnEstimate, batch: Batch) -> None:
    """Put the fit's intervals and standard errors into the row, and test any band."""
    intervals = fit.intervals()
    for name in (*PARAMETERS, "poison_coefficient"):
        lower, upper = intervals.get(name, (math.nan, math.nan))
        setattr(row, f"{name}_lower", float(lower))
        setattr(row, f"{name}_upper", float(upper))
    if intervals and isinstance(fit, Estimate):
        if (covariance := fit.covariance()) is not None:
            row.alpha_se, row.beta_se = np.sqrt(np.diag(covariance)).tolist()
        if fit.has_band and batch.cell.model.replaces_some:
            # The band is a step function, so it is tried on both sides of each step.
            steps = np.sort(fit.problem.series)
            x = np.concatenate([np.nextafter(steps, -np.inf), steps])
            (lower_curve, upper_curve), cdf = fit.poison_band(x), batch.cell.model.poison.cdf(x)
            row.band_covers = float(((lower_curve <= cdf) & (cdf <= upper_curve)).all())
            row.band_width = float((upper_curve - lower_curve).max())
