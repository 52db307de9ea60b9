"""The exact forward–backward recursion. It takes arrays and knows no models.

The hidden state is k, the number of observations since the last clean one (0: clean now).
That value was observed, so k fixes the density of the next clean value. States from the last
lag on are merged: by then the gold standard has forgotten.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled


@compiled
def forward_backward(
    gold: Array, poison: Array, moves: Array, move_of: Integers, rate: float
) -> tuple[float, Array, Array]:
    """The log-likelihood, P(poisoned | series) as (n,), and the expected moves as (m, 2, 2).

    gold: (n, lags) from `Timeline.gold_densities`, with lags ≥ 2. poison: (n,) positive densities.
    moves: (m, 2, 2) transition matrices; moves[move_of[t]] leads from observation t − 1 to t.
    rate: the probability that the first observation is poisoned.
    """
    n, lags = gold.shape
    last = lags - 1
    clean_so_far = np.empty(n)  # P(clean at t | series up to t)
    inverse_scale = np.empty(n)

    state, following = np.zeros(lags), np.zeros(lags)
    state[0], state[last] = (1 - rate) * gold[0, last], rate * poison[0]
    scale = state[0] + state[last]
    state /= scale
    clean_so_far[0] = state[0]
    for t in range(1, n):
        move = move_of[t]
        returning = hidden = 0.0
        for k in range(1, lags):
            returning += state[k] * gold[t, k]
            hidden += state[k]
        clean = state[0] * moves[move, 0, 0] * gold[t, 0] + moves[move, 1, 0] * returning
        entering, staying = state[0] * moves[move, 0, 1] * poison[t], moves[move, 1, 1] * poison[t]
        inverse_scale[t] = 1 / (clean + entering + staying * hidden)
        staying *= inverse_scale[t]
        for k in range(2, lags):
            following[k] = state[k - 1] * staying
        following[0], following[1] = clean * inverse_scale[t], entering * inverse_scale[t]
        following[last] += state[last] * staying
        for k in range(lags):
            state[k] = following[k]
        clean_so_far[t] = state[0]
    log_likelihood = math.log(scale) - np.log(inverse_scale[1:]).sum()

    poisoned = np.empty(n)
    counts = np.zeros(moves.shape)
    future = np.ones(lags)  # the density of what follows each state, over its overall density
    clean = clean_so_far[n - 1]
    for t in range(n - 1, 0, -1):
        move = move_of[t]
        poisoned[t] = max(1 - clean, 0.0)
        to_clean, to_poison = future[0] * inverse_scale[t], poison[t] * inverse_scale[t]
        remaining = moves[move, 0, 0] * gold[t, 0] * to_clean
        entering = moves[move, 0, 1] * to_poison * future[1]
        to_clean *= moves[move, 1, 0]
        to_poison *= moves[move, 1, 1]
        for k in range(1, last):
            future[k] = gold[t, k] * to_clean + to_poison * future[k + 1]
        future[last] = gold[t, last] * to_clean + to_poison * future[last]
        future[0] = remaining + entering

        remaining *= clean_so_far[t - 1]
        entering *= clean_so_far[t - 1]
        counts[move, 0, 0] += remaining
        counts[move, 0, 1] += entering
        counts[move, 1, 0] += clean - remaining
        counts[move, 1, 1] += 1 - clean - entering
        clean = remaining + entering
    poisoned[0] = max(1 - clean, 0.0)
    return log_likelihood, poisoned, counts
