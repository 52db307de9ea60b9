"""The exact forward–backward recursion for two first-order processes. It takes only arrays.

The state is (j, l): process j has given the last l + 1 observations. So the last value of j is
the latest observation, and that of the other is l + 1 before it. Runs so long that the other has
forgotten are merged. The backward pass goes first, and keeps only its values for l = 0, so the
memory does not grow with the number of states.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled

SLOPE, PRECISION, HEIGHT = range(3)
_LEAST_FUTURE = 1e-120  # the forward pass is scaled by its inverse, which must not overflow


@compiled
def forward_backward(
    centred: Array, times: Integers, steps: Array, moves: Array, move_of: Integers, rate: float
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, P(poisoned | series), the expected moves, and the expected moments.

    centred: (2, n), the observations less each process's mean.
    steps: (2, memory + 1, 3), the normal density of a step of each length. The last has forgotten.
    moves, move_of, rate: the chain, as `Timeline` gives it.
    The moments, (2, memory + 1, 6), sum 1, x, y, x², xy and y² over the steps from x to y.
    """
    n, memory = centred.shape[1], steps.shape[1] - 1
    last = memory - 1
    # Of the observation at hand, by its process and by how far back that was last seen, less one.
    densities, weights = np.empty((2, memory + 1)), np.zeros((2, memory + 1))

    future, earlier = np.ones((2, memory)), np.empty((2, memory))
    on_entry, scales = np.ones((n, 2)), np.ones(n)  # the future of (j, 0), and its normaliser
    for t in range(n - 1, 0, -1):
        _fill_densities(densities, centred, times, steps, t)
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
    moments = np.zeros((2, memory + 1, 6))
    past, following = np.zeros((2, memory)), np.zeros((2, memory))
    _fill_densities(densities, centred, times, steps, 0)
    past[0, last], past[1, last] = (1 - rate) * densities[0, 0], rate * densities[1, 0]
    total = past[0, last] * future[0, last] + past[1, last] * future[1, last]
    chances, left = np.empty(2), np.empty(2)  # of each process and of leaving it, given all
    for j in range(2):
        past[j, last] /= total  # so that past × future is a probability
        weights[j, 0] = chances[j] = past[j, last] * future[j, last]
    poisoned[0] = chances[1]
    _add_moments(moments, centred, times, weights, 0)
    for t in range(1, n):
        _fill_densities(densities, centred, times, steps, t)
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
        _add_moments(moments, centred, times, weights, t)
    return math.log(total) - np.log(scales).sum(), poisoned, counts, moments


@compiled
def _fill_densities(
    densities: Array, centred: Array, times: Integers, steps: Array, t: int
) -> None:
    memory = steps.shape[1] - 1
    for j in range(2):
        for back in range(1, memory + 2):
            length = min(times[t] - times[t - back], memory) if back <= t else memory
            residual = centred[j, t] - steps[j, length, SLOPE] * centred[j, max(t - back, 0)]
            exponent = max(-0.5 * residual**2 * steps[j, length, PRECISION], -200.0)
            densities[j, back - 1] = steps[j, length, HEIGHT] * math.exp(exponent)


@compiled
def _add_moments(moments: Array, centred: Array, times: Integers, weights: Array, t: int) -> None:
    memory = moments.shape[1] - 1
    for j in range(2):
        for back in range(1, memory + 2):
            weight = weights[j, back - 1]
            if weight > 1e-14:
                length = min(times[t] - times[t - back], memory) if back <= t else memory
                x, y = centred[j, max(t - back, 0)], centred[j, t]
                moments[j, length, 0] += weight
                moments[j, length, 1] += weight * x
                moments[j, length, 2] += weight * y
                moments[j, length, 3] += weight * x * x
                moments[j, length, 4] += weight * x * y
                moments[j, length, 5] += weight * y * y
