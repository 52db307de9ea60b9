"""The hidden two-state chain, and the change of variable that makes the contrasts linear."""

import math
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags

# A value is flagged if its probability of poison is above this, which makes the fewest mistakes.
FLAG_THRESHOLD = 0.5


def poisoned_share(alpha: Any, beta: Any) -> Any:
    """The stationary probability r of the poisoned state, for numbers or arrays."""
    return alpha / (alpha + beta)


def share_gradient(alpha: float, beta: float) -> Array:
    """The gradient of r in (α, β)."""
    return np.array([beta, -alpha]) / (alpha + beta) ** 2


def to_linear(alpha: Any, beta: Any) -> Array:
    """v = h(θ) = (−β(1−α)/(α+β), β(α+β−1)/α), stacked along the first axis."""
    total = alpha + beta
    return np.array([-beta * (1 - alpha) / total, beta * (total - 1) / alpha])


def from_linear(v: Array) -> Array:
    """θ = g(v), the inverse of `to_linear`. Where no θ maps to v, it is NaN or out of range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        beta = np.sqrt(v[0] * v[1] + v[1] - v[0])
        return np.array([beta * (1 - beta) / (beta - v[1]), beta])


def linear_jacobian(alpha: float, beta: float) -> Array:
    """Dh(θ): a row for each coordinate of v, a column for each of α and β."""
    total = alpha + beta
    of_v1 = [beta * (1 + beta) / total**2, -alpha * (1 - alpha) / total**2]
    of_v2 = [beta * (1 - beta) / alpha**2, (total + beta - 1) / alpha]
    return np.array([of_v1, of_v2])


def chain_from_uniforms(uniforms: Array, alpha: float, beta: float) -> Flags:
    """The stationary chain by inversion, so that close parameters give nearly the same path.

    A step is poisoned if its uniform is below α after a clean one, or below 1 − β after poison.
    """
    after_clean, after_poison = uniforms < alpha, uniforms < 1 - beta
    after_clean[0] = after_poison[0] = uniforms[0] < poisoned_share(alpha, beta)
    # Where the two agree, the past is forgotten. Each later step keeps the state, or flips it.
    steps = np.arange(len(uniforms))
    renewed = np.maximum.accumulate(np.where(after_clean == after_poison, steps, 0))
    flips = (steps - renewed) * (alpha > 1 - beta)
    return after_clean[renewed] ^ (flips % 2 == 1)


def simulate_chain(rng: np.random.Generator, n: int, alpha: float, beta: float) -> Flags:
    """n steps of the stationary chain, True where poisoned, built from its geometric stays."""
    if alpha == 0:
        return np.zeros(n, dtype=bool)
    starts_poisoned = rng.random() < poisoned_share(alpha, beta)
    leaving = np.array([beta, alpha] if starts_poisoned else [alpha, beta])
    expected_cycles = n * alpha * beta / (alpha + beta)
    cycles = int(expected_cycles + 3 * math.sqrt(expected_cycles)) + 2
    scale = -1 / np.log1p(-leaving)

    states = np.empty(0, dtype=bool)
    while len(states) < n:
        stays = np.minimum(rng.standard_exponential((cycles, 2)) * scale, n).astype(np.intp) + 1
        labels = np.tile([starts_poisoned, not starts_poisoned], cycles)
        states = np.concatenate([states, np.repeat(labels, stays.ravel())])
    return states[:n]
