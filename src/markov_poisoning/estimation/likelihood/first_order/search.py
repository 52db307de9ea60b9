"""Finding the poison's mixture: start with one normal, and add more while BIC improves.

Each start takes a few steps of EM, and the best goes on by L-BFGS-B.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array, even_stretches
from markov_poisoning.estimation import maximum
from markov_poisoning.estimation.likelihood.first_order.objective import (
    OUTLYING,
    Evaluation,
    Objective,
    Parameters,
)
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF

MAX_COMPONENTS = 8
_SEARCH_SIZE = 50_000  # a longer series is searched on stretches of it, and polished on all
_STRETCH = 1000
_ENOUGH_POISON = 500  # values in those stretches, to show its law
_AIC_PENALTY = 3.0  # for a normal's three parameters
_COMMON = 0.4  # α and β, in the start that takes half of the values for poison
_BINS = 192  # of the values, over which a new normal's gain is summed
_ONE_SD = 0.16  # the share of a normal law that lies over one sd below its mean
ROUGH, FINE = 0.05, 0.002  # on the gradient, in log-likelihood for each standard error
MAX_STEPS = 50  # between two rescalings of the coordinates


def maximise(objective: Objective) -> Evaluation:
    found = None
    if len(objective.values) > _SEARCH_SIZE:
        on_part = _search(_part_of(objective))
        if on_part.posterior.poisoned.sum() >= _ENOUGH_POISON:
            found = objective.evaluate(on_part.parameters)
    return towards_maximum(objective, found or _search(objective), FINE, rounds=4)


def _part_of(objective: Objective) -> Objective:
    count = _SEARCH_SIZE // _STRETCH
    return objective.part(even_stretches(len(objective.values), count, _STRETCH))


def _search(objective: Objective) -> Evaluation:
    penalty = _AIC_PENALTY * math.log(len(objective.values)) / 2  # BIC's

    def best_of(starts: Iterator[Parameters], steps: int) -> Evaluation:
        def criterion(evaluation: Evaluation) -> float:
            return evaluation.log_likelihood - penalty * len(evaluation.parameters.means)

        warmed = max((warm_up(objective, start, steps) for start in starts), key=criterion)
        return towards_maximum(objective, warmed, ROUGH, rounds=1)

    best = best_of(_first_starts(objective), steps=4)
    while len(best.parameters.means) < MAX_COMPONENTS:
        larger = best_of(_larger_starts(objective, best), steps=2)
        if not larger.log_likelihood - best.log_likelihood > penalty:
            break
        # Once the poison is known not to be normal, too smooth a law would bias the chain.
        best, penalty = larger, _AIC_PENALTY
    return best


def _first_starts(objective: Objective) -> Iterator[Parameters]:
    """Poison that is common and anywhere; rare and surprising; or only at the atoms."""
    scores, n = objective.scores, len(objective.scores)
    stuck = np.array([len(where) for where in objective.at_atoms]) / n

    def start(alpha: float, beta: float, poison: Array) -> Parameters:
        low, middle, high = np.quantile(poison, [_ONE_SD, 0.5, 1 - _ONE_SD])
        sd = max((high - low) / 2, 0.5, objective.narrowest)
        weights = np.append(alpha, stuck)
        return Parameters(alpha, beta, np.array([middle]), np.array([sd]), weights / weights.sum())

    if len(stuck):
        share = min(stuck.sum(), 0.6)
        alpha, no_normals = share / (1 - share) / 2, np.empty(0)
        yield Parameters(alpha, 0.5, no_normals, no_normals, stuck / stuck.sum())
    if not objective.off_atoms.any():
        return
    yield start(_COMMON, _COMMON, scores[objective.off_atoms])
    # A value is surprising if neither its predecessor nor a fresh start explains it.
    explained = objective.gold_densities[:, [0, -1]].sum(axis=1)
    explained[~objective.off_atoms] = np.inf
    outlying = int((np.abs(scores) > OUTLYING).sum())
    count = min(max(3, n // 100, outlying), objective.off_atoms.sum())
    surprising = np.argpartition(explained, count - 1)[:count]
    yield start(min(count / n, 0.5), 0.5, scores[surprising])


def _larger_starts(objective: Objective, current: Evaluation) -> Iterator[Parameters]:
    """One more normal: where it promises most, or by splitting the one with most values."""
    now = current.parameters
    size = len(now.means)
    mean, sd, weight = _most_promising_normal(objective, current)
    weights = np.insert(now.weights, size, weight) / (1 + weight)
    means, sds = np.append(now.means, mean), np.append(now.sds, sd)
    yield replace(now, means=means, sds=sds, weights=weights)
    if size:
        split = int(now.weights[:size].argmax())
        means, sds = np.append(now.means, now.means[split]), np.append(now.sds, now.sds[split])
        weights = np.insert(now.weights, size, now.weights[split])
        halves = [split, size]
        means[halves] += [-0.7 * sds[split], 0.7 * sds[split]]
        sds[halves] = max(0.7 * sds[split], objective.narrowest)
        weights[halves] /= 2
        yield replace(now, means=means, sds=sds, weights=weights)


def _most_promising_normal(objective: Objective, current: Evaluation) -> tuple[float, ...]:
    """The mean, sd and weight that promise the largest gain, among a few hundred.

    Adding a density w·φ gains about Σ log(1 + w·φ·s) − w·ΣP, where s = P(poisoned) / f1 is the
    derivative of the log-likelihood in f1 at each value. The sum is taken over bins.
    """
    order = np.argsort(objective.scores)
    scores, density = objective.scores[order], current.density[order]
    poisoned = current.posterior.poisoned[order] + ROUNDOFF
    total = poisoned.sum()
    strays = poisoned * objective.floor / density
    # Bins and candidates are spread over the poison, the strays and the whole series alike.
    attention = np.cumsum(poisoned / total + strays / (strays.sum() + 1) + 1 / len(scores))
    starts = np.unique(np.searchsorted(attention, np.linspace(0, attention[-1], _BINS + 1)[:-1]))
    centres = scores[(starts + np.append(starts[1:], len(scores))) // 2]
    sensitivity = poisoned / density
    first, second = np.add.reduceat([sensitivity, sensitivity**2], starts, axis=1)
    typical, effective_count = second / first, first**2 / second  # of s in each bin

    spans = [
        (i, i + width) for width in (8, 24, 64, 128) for i in range(0, _BINS - width, width // 2)
    ]
    spans += [(0, _BINS - 1), (4, _BINS - 5)]
    low, high = centres[np.transpose(spans) * len(centres) // _BINS]  # equal bins were merged
    means, sds = (low + high) / 2, np.maximum((high - low) / 2, objective.narrowest)
    normals = np.exp(-0.5 * ((centres - means[:, None]) / sds[:, None]) ** 2)
    normals /= sds[:, None] * math.sqrt(2 * math.pi)
    weights = np.array([0.003, 0.02, 0.1, 0.4])
    added = weights[:, None, None] * normals  # w·φ, by weight, candidate and bin
    gains = np.log1p(added * typical) @ effective_count - weights[:, None] * total
    weight, best = np.unravel_index(gains.argmax(), gains.shape)
    return float(means[best]), float(sds[best]), float(weights[weight])


def warm_up(objective: Objective, start: Parameters, steps: int) -> Evaluation:
    evaluation = objective.evaluate(start)
    for _ in range(steps):
        evaluation = objective.evaluate(objective.em_step(evaluation))
    return evaluation


def steepness(objective: Objective, evaluation: Evaluation) -> float:
    bounds = objective.bounds(evaluation.parameters)
    return maximum.steepness(evaluation, evaluation.scales(), bounds)


def towards_maximum(
    objective: Objective, start: Evaluation, tolerance: float, rounds: int
) -> Evaluation:
    """The best point reached. Only `steepness` tells whether it is a maximum."""

    def evaluate(position: Array) -> Evaluation:
        return objective.evaluate(start.parameters.at(position))

    best, bounds = start, objective.bounds(start.parameters)
    for _ in range(rounds):
        if steepness(objective, best) <= tolerance:
            break
        best = maximum.climb(evaluate, best, best.scales(), bounds, tolerance / 2, MAX_STEPS)
    return best
