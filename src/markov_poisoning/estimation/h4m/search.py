"""This module searches for the H4M's maximum, and chooses the size of each mixture by BIC.

It climbs a little from three starts and goes on from the best. Then it adds or removes one normal
at a time, and last it climbs to the top with the full memory.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import logit

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.h4m.objective import (
    FORGOTTEN,
    ROUGHLY_FORGOTTEN,
    H4MEvaluation,
    H4MObjective,
    H4MParameters,
)
from markov_poisoning.estimation.h4m.process import PER_NORMAL, ProcessEvaluation, Sample
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.maximum import climb, observed_information, steepness
from markov_poisoning.estimation.mixture import MOST_NORMALS, NormalMixture

# These bounds keep the search finite where the maximum is on an edge.
MOST_ARTANH = 3.5  # a process's coefficient is then at most 0.998
_LEAST_LOGIT, _MOST_LOGIT = -12, 9  # α and β are then between 0.000006 and 0.9999
_MOST_COORDINATES = PER_NORMAL * MOST_NORMALS

# The gradient is measured in log-likelihood per standard error, so near the top it is also the
# distance that remains, in standard errors.
_TOLERANCE = 0.01
_ROUGH_TOLERANCE = 0.1  # this is enough where BIC only has to compare two heights
_CONVERGED_WITHIN = 3  # a climb that ends within so many tolerances counts as converged
_DIFFERENCE_STEP = 0.01  # in standard errors, for the observed information
_LEAST_CURVATURE = 1e-6  # a flat direction then has a large but finite variance

# The rest are matters of judgement, which trade the time of a search against its reach.
_FEW_STEPS, _SOME_STEPS, _MANY_STEPS = 8, 30, 100  # to judge a start, to judge a form, to finish
_MOST_FINAL_CLIMBS = 4  # the last climb is repeated if the memory that it needs grew on the way
_GUESSED_SHARE = 0.4  # two starts take this share of the highest or the lowest values for poison
_MEDIAN_WINDOW = 21  # a third start takes the values furthest from a running median this wide
_ONE_SPIKE_IN, _FEWEST_SPIKES = 20, 3  # and it takes this many of them
_FIRST_CHAIN = (0.01, 0.9)  # α and β start within this range
_HIDDEN_SHARE = 0.4  # a new normal that lies among the gold values starts with this weight


Fit = TypeVar("Fit", ProcessEvaluation, H4MEvaluation)


def maximise(objective: H4MObjective) -> tuple[H4MEvaluation, bool]:
    """Return the maximum of the log-likelihood, and whether the search converged."""
    best = _stepwise(objective, _best_start(objective))
    for _ in range(_MOST_FINAL_CLIMBS):
        memory = best.parameters.memory(FORGOTTEN)
        best, converged = _climb(objective, best.parameters, FORGOTTEN, _MANY_STEPS, _TOLERANCE)
        if converged and best.parameters.memory(2 * FORGOTTEN) <= memory:
            break
    return best, converged


def bic_penalty(objective: H4MObjective, coordinates: int) -> float:
    """Return BIC's penalty for that many parameters, on the scale of the log-likelihood."""
    return coordinates * math.log(len(objective.values)) / 2


def fit_alone(objective: H4MObjective, sample: Sample) -> ProcessEvaluation:
    """Return the fit of one process to the whole `sample`, with as many normals as BIC asks."""

    def climbed(process: Array) -> ProcessEvaluation:
        limits = _limits(process)
        surface = _Whitened(sample.evaluate, process, sample.information(process))
        start = sample.evaluate(process)
        top, _ = surface.climb(start, -limits, limits, _MANY_STEPS, _ROUGH_TOLERANCE)
        return top

    best = climbed(sample.gaussian())
    while len(best.position) < _MOST_COORDINATES and not objective.gold_is_known:
        larger = climbed(sample.resized(best.position, NormalMixture.split))
        gain = larger.log_likelihood - best.log_likelihood
        if not gain > bic_penalty(objective, PER_NORMAL):
            break
        best = larger
    return best


def covariance(objective: H4MObjective, best: H4MEvaluation, memory: int) -> Array:
    """Return the inverse of the observed information. A flat direction gets a large variance."""
    surface = _surface(objective, best, memory)
    ones = np.ones(len(best.gradient))
    top = surface.evaluate(0 * ones)
    curvatures, axes = observed_information(surface.evaluate, top, ones, _DIFFERENCE_STEP)
    axes = surface.axes @ axes
    return (axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)) @ axes.T


def bounds(parameters: H4MParameters) -> tuple[Array, Array]:
    """Return the lower and the upper bound of each coordinate."""
    limits = np.append(_limits(parameters.gold), _limits(parameters.poison))
    return np.append([_LEAST_LOGIT] * 2, -limits), np.append([_MOST_LOGIT] * 2, limits)


def _limits(process: Array) -> Array:
    """Return the largest absolute value of each coordinate of a process. Only φ has one."""
    return np.append(MOST_ARTANH, np.full(len(process) - 1, np.inf))


def _best_start(objective: H4MObjective) -> H4MEvaluation:
    """Return the best of the short climbs from several guesses at which values are poison.

    The gold standard starts from its training data, or else from the whole series.
    """
    clean = objective.training if objective.training.size else objective.unpoisoned_sample()
    gold = fit_alone(objective, clean).position
    climbs = []
    for flagged in _guesses(objective.values):
        switches_each_way = np.count_nonzero(np.diff(flagged)) / 2
        visits = np.array([(~flagged).sum(), flagged.sum()])
        chain = np.clip(switches_each_way / visits, *_FIRST_CHAIN)
        poison = objective.poison_sample(flagged.astype(float)).gaussian()
        start = H4MParameters(logit(chain), gold, poison)
        climbs.append(_climb_roughly(objective, start, _FEW_STEPS))
    best = max(climbs, key=lambda each: each.log_likelihood)
    return _climb_roughly(objective, best.parameters, _SOME_STEPS)


def _guesses(values: Array) -> Iterator[Flags]:
    """Yield guesses at the poison: the high values, the low ones, and those far from the nearby."""
    levels = _ranks(values) / len(values)
    yield levels >= 1 - _GUESSED_SHARE
    yield levels < _GUESSED_SHARE
    distances = np.abs(values - median_filter(values, _MEDIAN_WINDOW, mode="mirror"))
    spikes = max(len(values) // _ONE_SPIKE_IN, _FEWEST_SPIKES)
    yield _ranks(-distances) < spikes


def _ranks(values: Array) -> Integers:
    return np.argsort(np.argsort(values))


def _stepwise(objective: H4MObjective, best: H4MEvaluation) -> H4MEvaluation:
    """Return the fit after adding or removing one normal at a time, while that improves BIC."""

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
    """Yield starts in which one process has one normal more, or one fewer."""
    now, mesh = point.parameters, objective.mesh
    gold, poison = objective.gold_sample(point.poisoned), objective.poison_sample(point.poisoned)
    if len(now.gold) > PER_NORMAL:
        yield replace(now, gold=gold.resized(now.gold, NormalMixture.without))
    if len(now.poison) < _MOST_COORDINATES:
        yield replace(now, poison=poison.resized(now.poison, NormalMixture.split))
        # No split finds a part of the poison that has so far been taken for the gold standard.
        joined = mesh.mixture(now.poison).joined_by(mesh.mixture(gold.gaussian()), _HIDDEN_SHARE)
        yield replace(now, poison=mesh.process(now.poison[0], joined))
    if len(now.gold) < _MOST_COORDINATES and not objective.gold_is_known:
        yield replace(now, gold=gold.resized(now.gold, NormalMixture.split))
    if len(now.poison) > PER_NORMAL:
        yield replace(now, poison=poison.resized(now.poison, NormalMixture.without))


def _climb_roughly(objective: H4MObjective, origin: H4MParameters, steps: int) -> H4MEvaluation:
    return _climb(objective, origin, ROUGHLY_FORGOTTEN, steps, _ROUGH_TOLERANCE)[0]


def _climb(
    objective: H4MObjective, origin: H4MParameters, forgotten: float, steps: int, tolerance: float
) -> tuple[H4MEvaluation, bool]:
    """Return the best point of a climb from `origin`, and whether the climb converged."""
    memory = origin.memory(forgotten)
    start = objective.evaluate(origin, memory)
    return _surface(objective, start, memory).climb(start, *bounds(origin), steps, tolerance)


def _surface(
    objective: H4MObjective, start: H4MEvaluation, memory: int
) -> "_Whitened[H4MEvaluation]":
    """Return the log-likelihood in coordinates that are whitened about `start`."""

    def evaluate(vector: Array) -> H4MEvaluation:
        return objective.evaluate(start.parameters.at(vector), memory)

    return _Whitened(evaluate, start.parameters.vector(), objective.information(start))


@dataclass(frozen=True, eq=False)
class _Point(Generic[Fit]):
    """A fit, with its position and gradient in the whitened coordinates."""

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
        """Return the point at `step` from the origin, in the whitened coordinates."""
        return self._point(step, self._evaluate(self._origin + self.axes @ step))

    def climb(
        self, start: Fit, lower: Array, upper: Array, steps: int, tolerance: float
    ) -> tuple[Fit, bool]:
        """Return the best fit of a climb from the origin's fit, and whether it converged.

        The information must tie no bounded coordinate to another, so that the bounds stay a box.
        """
        ones, scales = np.ones(len(self._origin)), np.diag(self.axes)
        box = ((lower - self._origin) / scales, (upper - self._origin) / scales)
        best = climb(self.evaluate, self._point(0 * ones, start), ones, box, tolerance, steps)
        return best.fit, steepness(best, ones, box) < _CONVERGED_WITHIN * tolerance

    def _point(self, step: Array, fit: Fit) -> _Point[Fit]:
        return _Point(step, fit.log_likelihood, fit.gradient @ self.axes, fit)
