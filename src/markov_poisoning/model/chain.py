"""This module simulates the hidden chain, and maps its parameters to those of the contrasts.

The chain X is the paper's equation (2). State 0 is clean and state 1 is poisoned, and θ = (α, β)
holds α = P(0 → 1) and β = P(1 → 0). The contrasts are linear in the new variable v = h(θ), which
the paper introduces in its proof of asymptotic normality.
"""

import math
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags

# A value is flagged if its probability of poison is above this, which makes the fewest mistakes.
FLAG_THRESHOLD = 0.5


def poisoned_share(alpha: Any, beta: Any) -> Any:
    """Return r = α/(α+β), the stationary probability of poison, for numbers or arrays."""
    return alpha / (alpha + beta)


def share_gradient(alpha: float, beta: float) -> Array:
    """Return the gradient of r in (α, β)."""
    return np.array([beta, -alpha]) / (alpha + beta) ** 2


def to_linear(alpha: Any, beta: Any) -> Array:
    """Return v = h(θ) = (−β(1−α)/(α+β), β(α+β−1)/α), stacked along the first axis."""
    total = alpha + beta
    return np.array([-beta * (1 - alpha) / total, beta * (total - 1) / alpha])


def from_linear(v: Array) -> Array:
    """Return θ = g(v), the inverse of `to_linear`. If no θ maps to v, it is NaN or out of range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        beta = np.sqrt(v[0] * v[1] + v[1] - v[0])
        alpha = beta * (1 - beta) / (beta - v[1])
    return np.array([alpha, beta])


def linear_jacobian(alpha: float, beta: float) -> Array:
    """Return Dh(θ), with a row for each coordinate of v and a column for each of α and β."""
    total = alpha + beta
    of_v1 = [beta * (1 + beta) / total**2, -alpha * (1 - alpha) / total**2]
    of_v2 = [beta * (1 - beta) / alpha**2, (total + beta - 1) / alpha]
    return np.array([of_v1, of_v2])


def chain_from_uniforms(uniforms: Array, alpha: float, beta: float) -> Flags:
    """Return a stationary path of the chain, which is True where it is poisoned.

    A step is poisoned if its uniform is below α after a clean step, or below 1 − β after a poisoned
    one. So the same uniforms give nearly the same path under close parameters.
    """
    after_clean, after_poison = uniforms < alpha, uniforms < 1 - beta
    after_clean[0] = after_poison[0] = uniforms[0] < poisoned_share(alpha, beta)
    # Where the two agree, the chain forgets its past, which is a renewal. Until the next renewal,
    # every step flips the state if α > 1 − β, and otherwise every step keeps it.
    steps = np.arange(len(uniforms))
    is_renewal = after_clean == after_poison
    last_renewal = np.maximum.accumulate(np.where(is_renewal, steps, 0))
    flips = (steps - last_renewal) * (alpha > 1 - beta)
    is_flipped = flips % 2 == 1
    return after_clean[last_renewal] ^ is_flipped


def simulate_chain(rng: np.random.Generator, n: int, alpha: float, beta: float) -> Flags:
    """Return n steps of the stationary chain, which is True where it is poisoned.

    The path is built from its stays in each state, whose lengths are geometric.
    """
    if alpha == 0:
        return np.zeros(n, dtype=bool)
    starts_poisoned = rng.random() < poisoned_share(alpha, beta)
    leaving = np.array([beta, alpha] if starts_poisoned else [alpha, beta])
    expected_cycles = n * alpha * beta / (alpha + beta)
    # A cycle is one stay in each state. With three sds to spare, the loop seldom runs twice.
    cycles = int(expected_cycles + 3 * math.sqrt(expected_cycles)) + 2
    scale = -1 / np.log1p(-leaving)  # an exponential of this scale, rounded up, is geometric

    states = np.empty(0, dtype=bool)
    while len(states) < n:
        durations = rng.standard_exponential((cycles, 2)) * scale
        stays = np.minimum(durations, n).astype(np.intp) + 1
        labels = np.tile([starts_poisoned, not starts_poisoned], cycles)
        states = np.concatenate([states, np.repeat(labels, stays.ravel())])
    return states[:n]
