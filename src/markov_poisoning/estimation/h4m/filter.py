"""This module runs the exact forward–backward recursion for two first-order processes.

The state is (j, l): process j has given the last l + 1 observations, and l is called `run`. So the
last value of j is the latest observation, and that of the other process is l + 1 before it. Runs so
long that the other has forgotten its last value are merged into one state.

The backward pass goes first, and keeps only its values for l = 0, so the storage does not grow with
the number of states. A name that starts with `by_` holds a derivative of the log-likelihood.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled, part_of_kernel

# A step's normal law has these three entries: the slope φ^d of its mean on the earlier score, the
# inverse of its variance, and the normalising constant of its density.
SLOPE, PRECISION, NORMALISER = range(3)
_LEAST_BACKWARD = 1e-120  # the forward pass is scaled by its inverse, which must not overflow
_LEAST_EXPONENT = -200.0  # a density stays above exp of this, so that no value is impossible
_NEGLIGIBLE = 1e-14  # a step of less probability is left out of the gradient, to save time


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
    """Return the log-likelihood, P(poisoned | series), the expected moves, and two gradients.

    scores, log_jacobians: (2, n), for each observation under each process's marginal.
    steps: (2, memory + 1, 3), the normal law of a step of each length. The last has forgotten.
    moves, move_of, rate: the chain, as `Timeline` gives it.
    ranks: empty, or (n,) to be filled with each observation's cdf given the earlier ones.
    The gradients are in the scores, (2, n), and in each step's slope, (2, memory + 1).
    """
    n, memory = scores.shape[1], steps.shape[1] - 1
    last = memory - 1
    # Entry [j, k] of these is for a step of process j from k + 1 observations ago to the present
    # one. They hold that step's density, and its probability given the whole series.
    densities, weights = np.empty((2, memory + 1)), np.zeros((2, memory + 1))

    # The backward pass gives the scaled density of the later observations, in each state.
    backward, earlier = np.ones((2, memory)), np.empty((2, memory))
    on_entry = np.ones((n, 2))  # the backward variable of the states (j, 0), at each time
    scales = np.ones(n)
    for t in range(n - 1, 0, -1):
        _fill_densities(densities, scores, log_jacobians, times, steps, t)
        total = 0.0
        for j in range(2):
            staying = moves[move_of[t], j, j] * densities[j, 0]
            leaving = moves[move_of[t], j, 1 - j] * backward[1 - j, 0]
            for run in range(memory):
                earlier[j, run] = staying * backward[j, min(run + 1, last)]
                earlier[j, run] += leaving * densities[1 - j, run + 1]
                total += earlier[j, run]
        scales[t] = 1 / total
        for j in range(2):
            for run in range(memory):
                backward[j, run] = earlier[j, run] * scales[t] + _LEAST_BACKWARD
            on_entry[t - 1, j] = backward[j, 0]

    # The forward pass is scaled so that forward × backward is a state's posterior probability.
    poisoned, counts = np.empty(n), np.zeros(moves.shape)
    by_score, by_slope = np.zeros((2, n)), np.zeros((2, memory + 1))
    forward, following = np.zeros((2, memory)), np.zeros((2, memory))
    _fill_densities(densities, scores, log_jacobians, times, steps, 0)
    forward[0, last] = (1 - rate) * densities[0, 0]
    forward[1, last] = rate * densities[1, 0]
    total = forward[0, last] * backward[0, last] + forward[1, last] * backward[1, last]
    chances = np.empty(2)  # the posterior probability of being in each process
    left = np.empty(2)  # the same of having just left it
    for j in range(2):
        forward[j, last] /= total
        chances[j] = forward[j, last] * backward[j, last]
        weights[j, 0] = chances[j]
    poisoned[0] = chances[1]
    _add_gradients(by_score, by_slope, scores, times, steps, weights, 0)
    if len(ranks):
        ranks[0] = (1 - rate) * _normal_cdf(scores[0, 0]) + rate * _normal_cdf(scores[1, 0])
    for t in range(1, n):
        if len(ranks):
            ranks[t] = _predictive_cdf(forward, moves[move_of[t]], scores, times, steps, t)
        _fill_densities(densities, scores, log_jacobians, times, steps, t)
        for j in range(2):
            staying = moves[move_of[t], j, j] * densities[j, 0] * scales[t]
            leaving = moves[move_of[t], j, 1 - j] * scales[t]
            arriving = 0.0
            for run in range(memory):
                switch = forward[j, run] * leaving * densities[1 - j, run + 1]
                weights[1 - j, run + 1] = switch * on_entry[t, 1 - j]
                arriving += switch
            for run in range(1, memory):
                following[j, run] = forward[j, run - 1] * staying
            following[j, last] += forward[j, last] * staying
            following[1 - j, 0] = arriving
            left[j] = arriving * on_entry[t, 1 - j]
        for j in range(2):
            stayed = max(chances[j] - left[j], 0.0)
            weights[j, 0] = stayed
            counts[move_of[t], j, j] += stayed
            counts[move_of[t], j, 1 - j] += left[j]
            chances[j] = stayed + left[1 - j]
            for run in range(memory):
                forward[j, run] = following[j, run]
        poisoned[t] = min(chances[1], 1.0)
        _add_gradients(by_score, by_slope, scores, times, steps, weights, t)
    log_likelihood = math.log(total) - np.log(scales).sum()
    return log_likelihood, poisoned, counts, by_score, by_slope


@part_of_kernel
def _step(
    scores: Array, times: Integers, memory: int, j: int, t: int, back: int
) -> tuple[int, float]:
    """Return the length and first score of process j's step to t, from `back` observations ago."""
    length = min(times[t] - times[t - back], memory) if back <= t else memory
    return length, scores[j, max(t - back, 0)]


@part_of_kernel
def _fill_densities(
    densities: Array, scores: Array, log_jacobians: Array, times: Integers, steps: Array, t: int
) -> None:
    """Fill in the density of observation t, by each process and from each earlier observation."""
    memory = steps.shape[1] - 1
    for j in range(2):
        for back in range(1, memory + 2):
            length, before = _step(scores, times, memory, j, t, back)
            innovation = scores[j, t] - steps[j, length, SLOPE] * before
            exponent = log_jacobians[j, t] - 0.5 * innovation**2 * steps[j, length, PRECISION]
            exponent = max(exponent, _LEAST_EXPONENT)
            densities[j, back - 1] = steps[j, length, NORMALISER] * math.exp(exponent)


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
            if weight > _NEGLIGIBLE:
                length, before = _step(scores, times, memory, j, t, back)
                slope, precision = steps[j, length, SLOPE], steps[j, length, PRECISION]
                scaled_innovation = (scores[j, t] - slope * before) * precision
                by_score[j, t] -= weight * scaled_innovation
                by_score[j, max(t - back, 0)] += weight * scaled_innovation * slope
                through_mean = scaled_innovation * before
                through_variance = slope * (precision - scaled_innovation**2)
                by_slope[j, length] += weight * (through_mean + through_variance)


@part_of_kernel
def _predictive_cdf(
    forward: Array, move: Array, scores: Array, times: Integers, steps: Array, t: int
) -> float:
    """Return the cdf at observation t given the earlier ones, whose states `forward` weighs."""
    memory = forward.shape[1]
    below = total = 0.0
    for j in range(2):
        for run in range(memory):
            total += forward[j, run]
            for k in range(2):
                back = 1 if k == j else run + 2
                length, before = _step(scores, times, memory, k, t, back)
                innovation = scores[k, t] - steps[k, length, SLOPE] * before
                standardised = innovation * math.sqrt(steps[k, length, PRECISION])
                below += forward[j, run] * move[j, k] * _normal_cdf(standardised)
    return below / total


@part_of_kernel
def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2
