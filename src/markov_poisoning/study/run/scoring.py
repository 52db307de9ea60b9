"""This module has the measures, which are functions of one fit and of the truth behind its series.

Ours and a user's have the same form, `measure(fit, truth)`. A measure gives NaN where the
estimator or the model lacks what it needs.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.model.poisoning import Model, Trajectory
from markov_poisoning.study.run.own_estimator import OwnEstimate
from markov_poisoning.study.spec.design import Analysis, OwnMeasure
from markov_poisoning.study.spec.measures import column_for

Curve = Callable[[Array], Array]

_LATTICE = 1000  # points that follow a smooth curve where there are no observations
_CELLS = 20_000  # of an integral: so many that both densities are nearly straight within each


class Fitted:
    """A measure sees this of a fit. What the estimator does not give is None."""

    poison_probabilities: dict[str, float] | None = None  # by label, in a scenario of labels

    def __init__(self, estimate: Estimate | OwnEstimate, problem: Problem) -> None:
        self._estimate, self._training = estimate, problem.training
        self.alpha, self.beta = estimate.alpha, estimate.beta
        self.poison_cdf: Curve | None = estimate.poison_cdf
        self.raw_poison_cdf: Curve | None = estimate.raw_poison_cdf
        self.poison_pdf: Curve | None = estimate.poison_pdf

    @property
    def clean_values(self) -> Array:
        """Return the training values, at which the estimate of F0 steps."""
        return self._training.ordered.copy()

    @cached_property
    def probabilities(self) -> Array | None:
        return _flat_copy(self._estimate.probabilities())

    @cached_property
    def repaired(self) -> Array | None:
        return _flat_copy(self._estimate.repair()[0])


class Truth:
    """This is what a replicate was drawn from, with the states and gold values that it hides."""

    poison_probabilities: dict[str, float] | None = None  # by label, in a scenario of labels

    def __init__(self, model: Model, drawn: Trajectory) -> None:
        self.model, self.alpha, self.beta = model, model.alpha, model.beta
        self.series, self.gold = drawn.values.copy(), drawn.gold.copy()
        self.states = drawn.poisoned.copy()
        self.poison_cdf: Curve | None = model.poison.cdf if model.replaces_some else None

    @cached_property
    def bayes_probabilities(self) -> Array | None:
        """Return P(poisoned | the whole series) under the true model, where it can be computed."""
        from markov_poisoning.study.run.bayes import bayes_probabilities

        return bayes_probabilities(self.model, self.series)

    @property
    def pair_rule_probabilities(self) -> Array | None:
        """Return the same for the paper's rule, which sees the values two at a time."""
        from markov_poisoning.study.run.bayes import pair_rule_probabilities

        return pair_rule_probabilities(self.model, self.series)


def _flat_copy(values: Any) -> Array | None:
    return None if values is None else np.array(values, dtype=float).ravel()


def mislabelled(fit: Fitted, truth: Truth) -> float:
    """Return the share of values that the fit wrongly takes for poison or for clean."""
    return _share_wrong(fit.probabilities, truth.states)


def bayes_mislabelled(fit: Fitted, truth: Truth) -> float:
    """Return the share of values that the Bayes rule mislabels."""
    return _share_wrong(truth.bayes_probabilities, truth.states)


def pair_rule_mislabelled(fit: Fitted, truth: Truth) -> float:
    """Return the share of values that the paper's rule mislabels, given the true model."""
    return _share_wrong(truth.pair_rule_probabilities, truth.states)


def _share_wrong(probabilities: Array | None, states: Flags) -> float:
    if probabilities is None:
        return math.nan
    probabilities = probabilities.reshape(states.shape)
    flagged, passed = probabilities > FLAG_THRESHOLD, probabilities <= FLAG_THRESHOLD
    right = np.where(states, flagged, passed)  # a NaN is neither, and so is never right
    return float(np.mean(~right))


def detected(fit: Fitted, truth: Truth) -> float:
    """Return 1 if the fit reports any poison, and otherwise 0."""
    return float(fit.alpha > 0)


def f1(fit: Fitted, truth: Truth) -> float:
    """Return the harmonic mean of the flags' precision and recall."""
    if fit.probabilities is None or not truth.states.any():
        return math.nan
    flagged = fit.probabilities > FLAG_THRESHOLD
    return float(2 * (flagged & truth.states).sum() / (flagged.sum() + truth.states.sum()))


def clean_flagged(fit: Fitted, truth: Truth) -> float:
    """Return the share of the clean values that are flagged."""
    if fit.probabilities is None or truth.states.all():
        return math.nan
    return float(np.mean(fit.probabilities[~truth.states] > FLAG_THRESHOLD))


def repair_error(fit: Fitted, truth: Truth) -> float:
    """Return the RMSE of the repaired series. Labels have no distances, and so no such error."""
    if truth.gold.dtype == object or fit.repaired is None:
        return math.nan
    return float(np.sqrt(np.mean((fit.repaired - truth.gold) ** 2)))


def cdf_error(fit: Fitted, truth: Truth) -> float:
    """Return sup |F̂1 − F1|. A fit that reports no poison has no law for it."""
    if fit.raw_poison_cdf is None or truth.poison_cdf is None or fit.alpha == 0:
        return math.nan
    # The plug-in steps at the values of both samples, and its error is largest beside a step.
    steps = np.union1d(_landmarks(truth.series), fit.clean_values)
    x = np.concatenate([np.nextafter(steps, -np.inf), steps])
    return float(np.abs(fit.raw_poison_cdf(x) - truth.poison_cdf(x)).max())


def density_error(fit: Fitted, truth: Truth) -> float:
    """Return ∫ |f̂1 − f1|, which for labels is a sum over the labels.

    For numbers it uses the midpoint rule, on cells that are narrow where the data are dense.
    """
    if fit.poison_probabilities and truth.poison_probabilities and fit.alpha > 0:
        estimated, true = fit.poison_probabilities, truth.poison_probabilities
        return math.fsum(abs(estimated.get(k, 0) - true.get(k, 0)) for k in {*estimated, *true})
    if fit.poison_pdf is None or truth.poison_cdf is None or fit.alpha == 0:
        return math.nan
    if truth.model.poison.pdf(truth.series[:1]) is None:
        return math.nan
    landmarks = _landmarks(truth.series)
    ranks = np.arange(len(landmarks))
    edges = np.interp(np.linspace(0, ranks[-1], _CELLS + 1), ranks, landmarks)
    midpoints = (edges[1:] + edges[:-1]) / 2
    estimated_masses = fit.poison_pdf(midpoints) * np.diff(edges)
    true_masses = np.diff(truth.poison_cdf(edges))
    mass_outside = 1 - true_masses.sum()
    return float(np.abs(estimated_masses - true_masses).sum() + mass_outside)


def _landmarks(series: Array) -> Array:
    """Return the values in order, amid a lattice that reaches half their range beyond them."""
    margin = np.ptp(series) / 2
    return np.union1d(series, np.linspace(series.min() - margin, series.max() + margin, _LATTICE))


def built_in_measures(analysis: Analysis) -> Iterator[Callable[[Fitted, Truth], float]]:
    """Yield the measures that the study has switched on. Each is named as its column."""
    if analysis.decoding:
        yield from (mislabelled, bayes_mislabelled, pair_rule_mislabelled)
    if analysis.detection:
        yield from (detected, f1, clean_flagged, repair_error)
    if analysis.poison_law:
        yield from (cdf_error, density_error)


def own_values(measure: OwnMeasure, fit: Fitted, truth: Truth) -> dict[str, float]:
    """Call a user's measure, and return its numbers by their columns."""
    result = measure.function(fit, truth, **deepcopy(measure.arguments))
    if not isinstance(result, Mapping):
        return {column_for(measure.name): _number(result)}
    return {column_for(f"{measure.name}_{key}"): _number(value) for key, value in result.items()}


def _number(value: Any) -> float:
    """Return the value as a float. None and NaN both say that this fit has no value."""
    if value is None:
        return math.nan
    if not isinstance(value, Real | np.bool_) or math.isinf(value):
        raise ValueError(f"expected a finite number or a mapping of them, got {value!r:.80}")
    return float(value)
