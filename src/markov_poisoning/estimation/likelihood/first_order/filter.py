"""The forward–backward recursion is exact for a first-order gold standard, across any gaps.

The hidden state is k, the number of observations since the last clean one (0: clean now). That
value was observed, so k fixes the density g_k of the next clean value. With f the poison's density,
the forward step is

    a'(0) ∝ a(0)·(1 − α)·g_0 + β·Σ_{k>0} a(k)·g_k,
    a'(1) ∝ a(0)·α·f,      a'(k + 1) ∝ a(k)·(1 − β)·f.

States from the last lag on are merged: by then the gold standard has forgotten.
"""

import math
from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.model.chain import poisoned_share, share_gradient


@compiled
def forward_backward(
    gold: Array, poison: Array, moves: Array, move_of: Integers, rate: float
) -> tuple[float, Array, Array]:
    """Return the log-likelihood, P(poisoned | series) as (n,), and expected moves as (m, 2, 2).

    gold: (n, lags) from a gold standard's `densities`, with lags ≥ 2. poison: (n,) positive
    densities. moves: (m, 2, 2) transition matrices; moves[move_of[t]] leads from observation t − 1
    to t. rate: the probability that the first observation is poisoned.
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


@dataclass(frozen=True, eq=False)
class ChainPosterior:
    """What the forward–backward recursion gives."""

    log_likelihood: float
    poisoned: Array  # P(poisoned | series), (n,)
    moves: Array  # the expected number of moves i → j, (2, 2)
    score: Array  # the gradient of the log-likelihood in (logit α, logit β)


class Timeline:
    """The times of the observations, between which the chain may take several steps."""

    def __init__(self, times: Integers) -> None:
        self.times = times
        steps = np.diff(times, prepend=times[0] - 1)
        self._steps, self.move_of = np.unique(steps, return_inverse=True)

    def smooth(self, gold: Array, poison: Array, alpha: float, beta: float) -> ChainPosterior:
        """Return the chain's posterior, given each value's densities as `gold` and as `poison`."""
        moves, rate = self.moves(alpha, beta), poisoned_share(alpha, beta)
        log_likelihood, poisoned, counts = forward_backward(gold, poison, moves, self.move_of, rate)
        score = self.score(counts / moves, poisoned[0], alpha, beta)
        return ChainPosterior(log_likelihood, poisoned, counts.sum(axis=0), score)

    def moves(self, alpha: float, beta: float) -> Array:
        """Return a transition matrix for each distance in time. `move_of` indexes them."""
        # Over d steps, P(0 → 1) = r·(1 − λ^d) and P(1 → 0) = p·(1 − λ^d), with λ = 1 − α − β.
        rate, mixed = poisoned_share(alpha, beta), 1 - (1 - alpha - beta) ** self._steps
        enter, leave = rate * mixed, (1 - rate) * mixed
        return np.column_stack([1 - enter, enter, leave, 1 - leave]).reshape(-1, 2, 2)

    def score(self, ratios: Array, first_poisoned: float, alpha: float, beta: float) -> Array:
        """Return the gradient in (logit α, logit β), from each move's count over its chance.

        By Fisher's identity, it is that of the expected complete log-likelihood.
        """
        rate, autocorrelation = poisoned_share(alpha, beta), 1 - alpha - beta
        mixed = 1 - autocorrelation**self._steps
        by_enter, by_leave = ratios[:, 0, 1] - ratios[:, 0, 0], ratios[:, 1, 0] - ratios[:, 1, 1]
        by_rate = (by_enter - by_leave) @ mixed + (first_poisoned - rate) / (rate * (1 - rate))
        mixed_by_total = self._steps * autocorrelation ** (self._steps - 1)  # in α + β
        by_total = (rate * by_enter + (1 - rate) * by_leave) @ mixed_by_total
        by_theta = by_total + by_rate * share_gradient(alpha, beta)
        return by_theta * [alpha * (1 - alpha), beta * (1 - beta)]
