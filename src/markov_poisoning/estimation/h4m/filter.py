"""The exact forward–backward recursion for two first-order processes. It takes only arrays.

The state is (j, l): process j has given the last l + 1 observations. So the last value of j is
the latest observation, and that of the other is l + 1 before it. Runs so long that the other has
forgotten are merged. The backward pass goes first, and keeps only its values for l = 0, so the
memory does not grow with the number of states.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled, part_of_kernel

SLOPE, PRECISION, HEIGHT = range(3)
_LEAST_FUTURE = 1e-120  # the forward pass is scaled by its inverse, which must not overflow


@compiled
def forward_backward(
    scores: Array,
    log_jacobians: Array,
    times: Integers,
    steps: Array,
    moves: Array,
    move_of: Integers,
    rate: float,
    ranks: Array,
) -> tuple[float, Array, Array, Array, Array]:
    """The log-likelihood, P(poisoned | series), the expected moves, and two gradients.

    scores, log_jacobians: (2, n), of the observations, under each process's marginal.
    steps: (2, memory + 1, 3), the normal density of a step of each length. The last has forgotten.
    moves, move_of, rate: the chain, as `Timeline` gives it.
    ranks: empty, or (n,) to be filled with each observation's cdf given the earlier ones.
    The gradients are in the scores, (2, n), and in each step's slope, (2, memory + 1).
    """
    n, memory = scores.shape[1], steps.shape[1] - 1
    last = memory - 1
    # Of the observation at hand, by its process and by how far back that was last seen, less one.
    densities, weights = np.empty((2, memory + 1)), np.zeros((2, memory + 1))

    future, earlier = np.ones((2, memory)), np.empty((2, memory))
    on_entry, scales = np.ones((n, 2)), np.ones(n)  # the future of (j, 0), and its normaliser
    for t in range(n - 1, 0, -1):
        _fill_densities(densities, scores, log_jacobians, times, steps, t)
        total = 0.0
        for j in range(2):
            staying = moves[move_of[t], j, j] * densities[j, 0]
            leaving = moves[move_of[t], j, 1 - j] * future[1 - j, 0]
            for run in range(memory):
                earlier[j, run] = staying * future[j, min(run + 1, last)]
                earlier[j, run] += leaving * densities[1 - j, run + 1]
                total += earlier[j, run]
        scales[t] = 1 / total
        for j in range(2):
            for run in range(memory):
                future[j, run] = earlier[j, run] * scales[t] + _LEAST_FUTURE
            on_entry[t - 1, j] = future[j, 0]

    poisoned, counts = np.empty(n), np.zeros(moves.shape)
    by_score, by_slope = np.zeros((2, n)), np.zeros((2, memory + 1))
    past, following = np.zeros((2, memory)), np.zeros((2, memory))
    _fill_densities(densities, scores, log_jacobians, times, steps, 0)
    past[0, last], past[1, last] = (1 - rate) * densities[0, 0], rate * densities[1, 0]
    total = past[0, last] * future[0, last] + past[1, last] * future[1, last]
    chances, left = np.empty(2), np.empty(2)  # of each process and of leaving it, given all
    for j in range(2):
        past[j, last] /= total  # so that past × future is a probability
        weights[j, 0] = chances[j] = past[j, last] * future[j, last]
    poisoned[0] = chances[1]
    _add_gradients(by_score, by_slope, scores, times, steps, weights, 0)
    if len(ranks):
        ranks[0] = (1 - rate) * _normal_cdf(scores[0, 0]) + rate * _normal_cdf(scores[1, 0])
    for t in range(1, n):
        if len(ranks):
            ranks[t] = _predictive_cdf(past, moves[move_of[t]], scores, times, steps, t)
        _fill_densities(densities, scores, log_jacobians, times, steps, t)
        for j in range(2):
            staying = moves[move_of[t], j, j] * densities[j, 0] * scales[t]
            leaving, arriving = moves[move_of[t], j, 1 - j] * scales[t], 0.0
            for run in range(memory):
                switch = past[j, run] * leaving * densities[1 - j, run + 1]
                weights[1 - j, run + 1] = switch * on_entry[t, 1 - j]
                arriving += switch
            for run in range(1, memory):
                following[j, run] = past[j, run - 1] * staying
            following[j, last] += past[j, last] * staying
            following[1 - j, 0], left[j] = arriving, arriving * on_entry[t, 1 - j]
        for j in range(2):
            weights[j, 0] = stayed = max(chances[j] - left[j], 0.0)
            counts[move_of[t], j, j] += stayed
            counts[move_of[t], j, 1 - j] += left[j]
            chances[j] = stayed + left[1 - j]
            for run in range(memory):
                past[j, run] = following[j, run]
        poisoned[t] = min(chances[1], 1.0)
        _add_gradients(by_score, by_slope, scores, times, steps, weights, t)
    return math.log(total) - np.log(scales).sum(), poisoned, counts, by_score, by_slope


@part_of_kernel
def _step(
    scores: Array, times: Integers, memory: int, j: int, t: int, back: int
) -> tuple[int, float]:
    """The length and the first score of process j's step to t, from `back` observations ago."""
    length = min(times[t] - times[t - back], memory) if back <= t else memory
    return length, scores[j, max(t - back, 0)]


@part_of_kernel
def _fill_densities(
    densities: Array, scores: Array, log_jacobians: Array, times: Integers, steps: Array, t: int
) -> None:
    memory = steps.shape[1] - 1
    for j in range(2):
        for back in range(1, memory + 2):
            length, before = _step(scores, times, memory, j, t, back)
            innovation = scores[j, t] - steps[j, length, SLOPE] * before
            exponent = log_jacobians[j, t] - 0.5 * innovation**2 * steps[j, length, PRECISION]
            densities[j, back - 1] = steps[j, length, HEIGHT] * math.exp(max(exponent, -200.0))


@part_of_kernel
def _add_gradients(
    by_score: Array,
    by_slope: Array,
    scores: Array,
    times: Integers,
    steps: Array,
    weights: Array,
    t: int,
) -> None:
    """Add the gradient of each step that may end at t, times the probability of that step."""
    memory = steps.shape[1] - 1
    for j in range(2):
        for back in range(1, memory + 2):
            weight = weights[j, back - 1]
            if weight > 1e-14:
                length, before = _step(scores, times, memory, j, t, back)
                slope, precision = steps[j, length, SLOPE], steps[j, length, PRECISION]
                pull = (scores[j, t] - slope * before) * precision
                by_score[j, t] -= weight * pull
                by_score[j, max(t - back, 0)] += weight * pull * slope
                by_slope[j, length] += weight * (pull * before + slope * (precision - pull**2))


@part_of_kernel
def _predictive_cdf(
    past: Array, move: Array, scores: Array, times: Integers, steps: Array, t: int
) -> float:
    """The cdf at observation t, given the earlier ones. `past` weighs the states before it."""
    memory, below, total = past.shape[1], 0.0, 0.0
    for j in range(2):
        for run in range(memory):
            total += past[j, run]
            for k in range(2):
                length, before = _step(scores, times, memory, k, t, 1 if k == j else run + 2)
                innovation = scores[k, t] - steps[k, length, SLOPE] * before
                standardised = innovation * math.sqrt(steps[k, length, PRECISION])
                below += past[j, run] * move[j, k] * _normal_cdf(standardised)
    return below / total


@part_of_kernel
def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2
