"""From several starts to the maximum of the H4M's likelihood, by L-BFGS-B."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit, logit

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.h4m.objective import (
    CHAIN,
    FORGOTTEN,
    GOLD,
    POISON,
    ROUGHLY_FORGOTTEN,
    Evaluation,
    Objective,
    ar1_from,
    memory_at,
    moments_of_path,
)
from markov_poisoning.estimation.maximum import climb, steepness

# Without a least σ, a process could sit on one value, where the likelihood has a pole.
LOWER = np.array([-12, -12, *[-np.inf, -5, -3.5] * 2])
UPPER = np.array([9, 9, *[np.inf, 15, 3.5] * 2])
_TOLERANCE = 0.01  # on the gradient, in log-likelihood per standard error


def maximise(objective: Objective) -> tuple[Evaluation, bool]:
    """The maximum, and whether the search converged."""
    starts = [_start(objective, flagged) for flagged in _guesses(objective.scores)]
    rough = [_climb(objective, each, ROUGHLY_FORGOTTEN, 8)[0] for each in starts]
    best = max(rough, key=lambda each: each.log_likelihood)
    best = _climb(objective, best.position, ROUGHLY_FORGOTTEN, 40)[0]
    for _ in range(4):
        memory = memory_at(best.position, FORGOTTEN)
        best, converged = _climb(objective, best.position, FORGOTTEN, 60)
        if converged and memory_at(best.position, 2 * FORGOTTEN) <= memory:
            break
    return best, converged


def _guesses(scores: Array) -> Iterator[Flags]:
    """The upper part, the lower part, and the values that are far from those nearby."""
    ranks = np.argsort(np.argsort(scores)) / len(scores)
    yield from (ranks >= 0.6, ranks < 0.4)
    distances = np.abs(scores - median_filter(scores, 21, mode="mirror"))
    yield np.argsort(np.argsort(-distances)) < max(len(scores) // 20, 3)


def _start(objective: Objective, flagged: Flags) -> Array:
    gold, poison = (
        moments_of_path(np.where(chosen, objective.scores, np.nan))
        for chosen in (~flagged, flagged)
    )
    if objective.training_moments.any():
        gold = objective.training_moments
    changes = np.count_nonzero(np.diff(flagged)) / 2
    chain = np.clip(changes / np.array([(~flagged).sum(), flagged.sum()]), 0.01, 0.9)
    return np.concatenate([logit(chain), ar1_from(gold), ar1_from(poison)]).clip(LOWER, UPPER)


def standard_errors(objective: Objective, position: Array) -> Array:
    """Roughly, as if the states were seen. They scale the search."""
    chain = expit(position[CHAIN])
    visits = len(objective.scores) * chain[::-1] / chain.sum() + 1
    information = [*(visits * chain * (1 - chain) + 1)]
    counts = (visits[0] + objective.training_moments[:, 0].sum(), visits[1])
    for count, (_, log_sd, slope) in zip(counts, (position[GOLD], position[POISON]), strict=True):
        effective = count * min((1 - np.tanh(slope)) / (1 + np.tanh(slope)), 3) + 1
        information += [effective * np.exp(-2 * log_sd), count, count]
    return 1 / np.sqrt(information)


def _climb(
    objective: Objective, origin: Array, forgotten: float, steps: int
) -> tuple[Evaluation, bool]:
    evaluate = partial(objective.evaluate, memory=memory_at(origin, forgotten))
    scales, bounds = standard_errors(objective, origin), (LOWER, UPPER)
    best = climb(evaluate, evaluate(origin), scales, bounds, _TOLERANCE, steps)
    return best, steepness(best, scales, bounds) < 3 * _TOLERANCE
