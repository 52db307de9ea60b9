"""From several starts to the H4M's maximum, with normals added for as long as BIC improves."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import logit

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.h4m.objective import (
    FORGOTTEN,
    ROUGHLY_FORGOTTEN,
    Evaluation,
    Objective,
    Parameters,
)
from markov_poisoning.estimation.h4m.process import Height, Sample
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.maximum import climb, observed_information, steepness
from markov_poisoning.estimation.mixture import MOST_NORMALS

MOST_ARTANH = 3.5  # of a process's coefficient, which is then 0.998
_LEAST_LOGIT, _MOST_LOGIT = -12, 9  # of α and β
_TOLERANCE = 0.01  # on the gradient, in log-likelihood per standard error
_ROUGH_TOLERANCE = 0.1  # the same, where BIC only has to compare two heights
_FEW_STEPS, _SOME_STEPS, _MANY_STEPS = 8, 30, 100  # to judge a start, to judge a form, to finish

Fit = TypeVar("Fit", Height, Evaluation)


def maximise(objective: Objective) -> tuple[Evaluation, bool]:
    """The maximum, and whether the search converged."""
    best = _grown(objective, _best_start(objective))
    for _ in range(4):  # the memory that is needed may grow on the way
        memory = best.parameters.memory(FORGOTTEN)
        best, converged = _climb(objective, best.parameters, FORGOTTEN, _MANY_STEPS, _TOLERANCE)
        if converged and best.parameters.memory(2 * FORGOTTEN) <= memory:
            break
    return best, converged


def bic_penalty(objective: Objective, coordinates: int) -> float:
    return coordinates * math.log(len(objective.values)) / 2


def fit_alone(objective: Objective, sample: Sample) -> Height:
    """One process for the whole `sample`, with as many normals as BIC asks for."""

    def climbed(process: Array) -> Height:
        limits = _limits(process)
        surface = _Whitened(sample.evaluate, process, sample.information(process))
        return surface.climb(
            sample.evaluate(process), -limits, limits, _MANY_STEPS, _ROUGH_TOLERANCE
        )[0]

    best = climbed(sample.gaussian())
    while len(best.position) < 3 * MOST_NORMALS and not objective.gold_is_known:
        larger = climbed(sample.with_another_normal(best.position))
        if not larger.log_likelihood - best.log_likelihood > bic_penalty(objective, 3):
            break
        best = larger
    return best


def covariance(objective: Objective, best: Evaluation, memory: int) -> Array:
    """The inverse of the observed information. A flat direction gets a large variance."""
    surface = _surface(objective, best, memory)
    ones = np.ones(len(best.gradient))
    top = surface.evaluate(0 * ones)
    curvatures, axes = observed_information(surface.evaluate, top, ones, step=0.01)
    axes = surface.axes @ axes
    return (axes / np.maximum(np.abs(curvatures), 1e-6)) @ axes.T


def bounds(parameters: Parameters) -> tuple[Array, Array]:
    limits = np.append(_limits(parameters.gold), _limits(parameters.poison))
    return np.append([_LEAST_LOGIT] * 2, -limits), np.append([_MOST_LOGIT] * 2, limits)


def _limits(process: Array) -> Array:
    return np.append(MOST_ARTANH, np.full(len(process) - 1, np.inf))


def _best_start(objective: Objective) -> Evaluation:
    """The poison starts as a Gaussian process. The gold standard starts from any training data."""
    trained = fit_alone(objective, objective.training) if objective.training.size else None
    climbs = []
    for flagged in _guesses(objective.values):
        changes = np.count_nonzero(np.diff(flagged)) / 2
        chain = np.clip(changes / np.array([(~flagged).sum(), flagged.sum()]), 0.01, 0.9)
        poisoned = flagged.astype(float)
        gold = trained.position if trained else objective.gold_sample(poisoned).gaussian()
        start = Parameters(logit(chain), gold, objective.poison_sample(poisoned).gaussian())
        climbs.append(_climb_roughly(objective, start, _FEW_STEPS))
    best = max(climbs, key=lambda each: each.log_likelihood)
    return _climb_roughly(objective, best.parameters, _SOME_STEPS)


def _guesses(values: Array) -> Iterator[Flags]:
    """The upper part, the lower part, and the values that are far from those nearby."""
    ranks = np.argsort(np.argsort(values)) / len(values)
    yield from (ranks >= 0.6, ranks < 0.4)
    distances = np.abs(values - median_filter(values, 21, mode="mirror"))
    yield np.argsort(np.argsort(-distances)) < max(len(values) // 20, 3)


def _grown(objective: Objective, best: Evaluation) -> Evaluation:
    """Add a normal to one process or the other, for as long as that gains BIC's penalty."""
    while True:
        for start in _with_another_normal(objective, best):
            larger = _climb_roughly(objective, start, _SOME_STEPS)
            if larger.log_likelihood - best.log_likelihood > bic_penalty(objective, 3):
                best = larger
                break
        else:
            return best


def _with_another_normal(objective: Objective, point: Evaluation) -> Iterator[Parameters]:
    now = point.parameters
    if len(now.poison) < 3 * MOST_NORMALS:
        sample = objective.poison_sample(point.poisoned)
        yield replace(now, poison=sample.with_another_normal(now.poison))
    if len(now.gold) < 3 * MOST_NORMALS and not objective.gold_is_known:
        sample = objective.gold_sample(point.poisoned)
        yield replace(now, gold=sample.with_another_normal(now.gold))


def _climb_roughly(objective: Objective, origin: Parameters, steps: int) -> Evaluation:
    return _climb(objective, origin, ROUGHLY_FORGOTTEN, steps, _ROUGH_TOLERANCE)[0]


def _climb(
    objective: Objective, origin: Parameters, forgotten: float, steps: int, tolerance: float
) -> tuple[Evaluation, bool]:
    memory = origin.memory(forgotten)
    start = objective.evaluate(origin, memory)
    return _surface(objective, start, memory).climb(start, *bounds(origin), steps, tolerance)


def _surface(objective: Objective, start: Evaluation, memory: int) -> "_Whitened[Evaluation]":
    def evaluate(vector: Array) -> Evaluation:
        return objective.evaluate(start.parameters.at(vector), memory)

    return _Whitened(evaluate, start.parameters.vector(), objective.information(start))


@dataclass(frozen=True, eq=False)
class _Point(Generic[Fit]):
    position: Array
    log_likelihood: float
    gradient: Array
    fit: Fit


class _Whitened(Generic[Fit]):
    """A log-likelihood in coordinates about `origin` in which the `information` is the identity.

    Overlapping normals can trade their parameters, so that a search on their own axes would crawl.
    """

    def __init__(self, evaluate: Callable[[Array], Fit], origin: Array, information: Array) -> None:
        self._evaluate: Callable[[Array], Fit] = evaluate
        self._origin = origin
        scales = np.diag(information) ** -0.5
        correlations = information * np.outer(scales, scales) + SLIGHT * np.eye(len(origin))
        self.axes = scales[:, None] * np.linalg.inv(np.linalg.cholesky(correlations)).T

    def evaluate(self, step: Array) -> _Point[Fit]:
        return self._point(step, self._evaluate(self._origin + self.axes @ step))

    def climb(
        self, start: Fit, lower: Array, upper: Array, steps: int, tolerance: float
    ) -> tuple[Fit, bool]:
        """From the fit at the origin. The information must tie no bounded coordinate to another."""
        ones, scales = np.ones(len(self._origin)), np.diag(self.axes)
        box = ((lower - self._origin) / scales, (upper - self._origin) / scales)
        best = climb(self.evaluate, self._point(0 * ones, start), ones, box, tolerance, steps)
        return best.fit, steepness(best, ones, box) < 3 * tolerance

    def _point(self, step: Array, fit: Fit) -> _Point[Fit]:
        return _Point(step, fit.log_likelihood, fit.gradient @ self.axes, fit)
