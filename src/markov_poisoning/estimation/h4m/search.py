"""From several starts to the H4M's maximum, with each mixture's size chosen by BIC."""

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
    H4MEvaluation,
    H4MObjective,
    H4MParameters,
)
from markov_poisoning.estimation.h4m.process import Height, Sample
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.maximum import climb, observed_information, steepness
from markov_poisoning.estimation.mixture import MOST_NORMALS, NormalMixture

MOST_ARTANH = 3.5  # of a process's coefficient, which is then 0.998
_LEAST_LOGIT, _MOST_LOGIT = -12, 9  # of α and β
_TOLERANCE = 0.01  # on the gradient, in log-likelihood per standard error
_ROUGH_TOLERANCE = 0.1  # the same, where BIC only has to compare two heights
_FEW_STEPS, _SOME_STEPS, _MANY_STEPS = 8, 30, 100  # to judge a start, to judge a form, to finish
_HIDDEN_SHARE = 0.4  # of the poison, at first, for a normal that lies among the gold values

Fit = TypeVar("Fit", Height, H4MEvaluation)


def maximise(objective: H4MObjective) -> tuple[H4MEvaluation, bool]:
    """The maximum, and whether the search converged."""
    best = _stepwise(objective, _best_start(objective))
    for _ in range(4):  # the memory that is needed may grow on the way
        memory = best.parameters.memory(FORGOTTEN)
        best, converged = _climb(objective, best.parameters, FORGOTTEN, _MANY_STEPS, _TOLERANCE)
        if converged and best.parameters.memory(2 * FORGOTTEN) <= memory:
            break
    return best, converged


def bic_penalty(objective: H4MObjective, coordinates: int) -> float:
    return coordinates * math.log(len(objective.values)) / 2


def fit_alone(objective: H4MObjective, sample: Sample) -> Height:
    """One process for the whole `sample`, with as many normals as BIC asks for."""

    def climbed(process: Array) -> Height:
        limits = _limits(process)
        surface = _Whitened(sample.evaluate, process, sample.information(process))
        return surface.climb(
            sample.evaluate(process), -limits, limits, _MANY_STEPS, _ROUGH_TOLERANCE
        )[0]

    best = climbed(sample.gaussian())
    while len(best.position) < 3 * MOST_NORMALS and not objective.gold_is_known:
        larger = climbed(sample.resized(best.position, NormalMixture.split))
        if not larger.log_likelihood - best.log_likelihood > bic_penalty(objective, 3):
            break
        best = larger
    return best


def covariance(objective: H4MObjective, best: H4MEvaluation, memory: int) -> Array:
    """The inverse of the observed information. A flat direction gets a large variance."""
    surface = _surface(objective, best, memory)
    ones = np.ones(len(best.gradient))
    top = surface.evaluate(0 * ones)
    curvatures, axes = observed_information(surface.evaluate, top, ones, step=0.01)
    axes = surface.axes @ axes
    return (axes / np.maximum(np.abs(curvatures), 1e-6)) @ axes.T


def bounds(parameters: H4MParameters) -> tuple[Array, Array]:
    limits = np.append(_limits(parameters.gold), _limits(parameters.poison))
    return np.append([_LEAST_LOGIT] * 2, -limits), np.append([_MOST_LOGIT] * 2, limits)


def _limits(process: Array) -> Array:
    return np.append(MOST_ARTANH, np.full(len(process) - 1, np.inf))


def _best_start(objective: H4MObjective) -> H4MEvaluation:
    """The gold standard starts from its training data, or else from the whole series."""
    clean = objective.training if objective.training.size else objective.unpoisoned_sample()
    gold = fit_alone(objective, clean).position
    climbs = []
    for flagged in _guesses(objective.values):
        changes = np.count_nonzero(np.diff(flagged)) / 2
        chain = np.clip(changes / np.array([(~flagged).sum(), flagged.sum()]), 0.01, 0.9)
        poison = objective.poison_sample(flagged.astype(float)).gaussian()
        start = H4MParameters(logit(chain), gold, poison)
        climbs.append(_climb_roughly(objective, start, _FEW_STEPS))
    best = max(climbs, key=lambda each: each.log_likelihood)
    return _climb_roughly(objective, best.parameters, _SOME_STEPS)


def _guesses(values: Array) -> Iterator[Flags]:
    """The upper part, the lower part, and the values that are far from those nearby."""
    ranks = np.argsort(np.argsort(values)) / len(values)
    yield from (ranks >= 0.6, ranks < 0.4)
    distances = np.abs(values - median_filter(values, 21, mode="mirror"))
    yield np.argsort(np.argsort(-distances)) < max(len(values) // 20, 3)


def _stepwise(objective: H4MObjective, best: H4MEvaluation) -> H4MEvaluation:
    """Give a process a normal more or a normal less, for as long as that improves BIC."""

    def criterion(point: H4MEvaluation) -> float:
        return point.log_likelihood - bic_penalty(objective, len(point.gradient))

    while True:
        for start in _neighbours(objective, best):
            other = _climb_roughly(objective, start, _SOME_STEPS)
            if criterion(other) > criterion(best):
                best = other
                break
        else:
            return best


def _neighbours(objective: H4MObjective, point: H4MEvaluation) -> Iterator[H4MParameters]:
    """Starts with one normal more or less. A process has three coordinates for each."""
    now, mesh = point.parameters, objective.mesh
    gold, poison = objective.gold_sample(point.poisoned), objective.poison_sample(point.poisoned)
    if len(now.gold) > 3:
        yield replace(now, gold=gold.resized(now.gold, NormalMixture.without))
    if len(now.poison) < 3 * MOST_NORMALS:
        yield replace(now, poison=poison.resized(now.poison, NormalMixture.split))
        # No split finds a part of the poison that has so far been taken for the gold standard.
        joined = mesh.mixture(now.poison).joined_by(mesh.mixture(gold.gaussian()), _HIDDEN_SHARE)
        yield replace(now, poison=mesh.process(now.poison[0], joined))
    if len(now.gold) < 3 * MOST_NORMALS and not objective.gold_is_known:
        yield replace(now, gold=gold.resized(now.gold, NormalMixture.split))
    if len(now.poison) > 3:
        yield replace(now, poison=poison.resized(now.poison, NormalMixture.without))


def _climb_roughly(objective: H4MObjective, origin: H4MParameters, steps: int) -> H4MEvaluation:
    return _climb(objective, origin, ROUGHLY_FORGOTTEN, steps, _ROUGH_TOLERANCE)[0]


def _climb(
    objective: H4MObjective, origin: H4MParameters, forgotten: float, steps: int, tolerance: float
) -> tuple[H4MEvaluation, bool]:
    memory = origin.memory(forgotten)
    start = objective.evaluate(origin, memory)
    return _surface(objective, start, memory).climb(start, *bounds(origin), steps, tolerance)


def _surface(
    objective: H4MObjective, start: H4MEvaluation, memory: int
) -> "_Whitened[H4MEvaluation]":
    def evaluate(vector: Array) -> H4MEvaluation:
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
