"""The H4M's log-likelihood and its gradient, with the training data's added.

A position is (logit α, logit β), and then (μ, log σ, artanh φ) of the gold standard and of the
poison. μ and σ are the stationary mean and sd, so a step of length d from x has the law
N(μ + φ^d·(x − μ), σ²·(1 − φ^2d)).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array, Integers, complete_pairs, present
from markov_poisoning.estimation.h4m.filter import forward_backward
from markov_poisoning.estimation.likelihood.first_order.timeline import Timeline
from markov_poisoning.estimation.likelihood.general.marginal import Marginal
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.training import Training

CHAIN, GOLD, POISON = slice(0, 2), slice(2, 5), slice(5, 8)
FORGOTTEN, ROUGHLY_FORGOTTEN = 1e-3, 0.1  # correlations: for the answer, and for the search
_MOST_MEMORY = 300  # steps
_EXACT = 1e4  # a known law counts as a sample so many times the series


@dataclass(frozen=True, eq=False)
class Evaluation:
    position: Array
    log_likelihood: float
    gradient: Array
    poisoned: Array


class Objective:
    def __init__(self, scores: Array, times: Integers, training_moments: Array) -> None:
        self.scores, self._timeline = scores, Timeline(times)
        self.training_moments = training_moments

    def evaluate(self, position: Array, memory: int) -> Evaluation:
        """Steps of `memory` or longer count as fresh starts."""
        alpha, beta = expit(position[CHAIN])
        processes, timeline = np.array([position[GOLD], position[POISON]]), self._timeline
        lengths = np.append(np.arange(memory), np.inf).clip(min=1)
        moves = timeline.moves(alpha, beta)
        log_likelihood, poisoned, counts, moments = forward_backward(
            self.scores - processes[:, :1],
            timeline.times,
            np.array([_step_laws(each, lengths) for each in processes]),
            moves,
            timeline.move_of,
            poisoned_share(alpha, beta),
        )
        # Fisher's identity: the gradient is that of the expected complete log-likelihood.
        by_chain = timeline.score(counts / moves, poisoned[0], alpha, beta)
        by_gold, by_poison = (ar1_terms(processes[j], lengths, moments[j])[1] for j in (0, 1))
        of_training, by_training = training_terms(position[GOLD], self.training_moments)
        gradient = np.concatenate([by_chain, by_gold + by_training, by_poison])
        return Evaluation(position, log_likelihood + of_training, gradient, poisoned)


def memory_at(position: Array, forgotten: float) -> int:
    """The steps after which neither process has more than that correlation."""
    slowest = max(abs(math.tanh(position[GOLD][2])), abs(math.tanh(position[POISON][2])), 0.1)
    return min(max(math.ceil(math.log(forgotten) / math.log(slowest)), 3), _MOST_MEMORY)


def _slopes(process: Array, lengths: Array) -> tuple[Array, Array]:
    """φ^d, and its derivative in artanh φ."""
    phi, remembered = math.tanh(process[2]), np.isfinite(lengths)
    steps = np.where(remembered, lengths, 1).astype(int)
    return remembered * phi**steps, remembered * steps * phi ** (steps - 1) * (1 - phi**2)


def _step_laws(process: Array, lengths: Array) -> Array:
    slopes = _slopes(process, lengths)[0]
    variances = math.exp(2 * process[1]) * (1 - slopes**2)
    return np.column_stack([slopes, 1 / variances, 1 / np.sqrt(2 * np.pi * variances)])


def ar1_terms(process: Array, lengths: Array, moments: Array) -> tuple[float, Array]:
    """The log-likelihood of steps of those lengths, and its gradient, from moments about μ."""
    count, x, y, xx, xy, yy = moments.T
    slopes, by_phi = _slopes(process, lengths)
    variances = math.exp(2 * process[1]) * (1 - slopes**2)
    squares = (yy - 2 * slopes * xy + slopes**2 * xx) / variances
    log_likelihood = -(count @ np.log(2 * np.pi * variances) + squares.sum()) / 2
    by_mean = (y - slopes * x) @ ((1 - slopes) / variances)
    by_slope = (xy - slopes * xx) / variances + slopes / (1 - slopes**2) * (count - squares)
    return float(log_likelihood), np.array([by_mean, (squares - count).sum(), by_slope @ by_phi])


def training_terms(process: Array, moments: Array) -> tuple[float, Array]:
    """`ar1_terms` for moments about zero: of single steps, and of fresh starts."""
    count, x, y, xx, xy, yy = moments.T
    mean = process[0]
    sums = [x - mean * count, y - mean * count]
    products = [xx - 2 * mean * x, xy - mean * (x + y), yy - 2 * mean * y] + mean**2 * count
    return ar1_terms(process, np.array([1, np.inf]), np.column_stack([count, *sums, *products]))


def moments_of(first: Array, second: Array, starts: Array) -> Array:
    """For `training_terms`: of the steps from `first` to `second`, and of the fresh `starts`."""
    steps = [first.sum(), second.sum(), first @ first, first @ second, second @ second]
    return np.array([[len(first), *steps], [len(starts), 0, starts.sum(), 0, 0, starts @ starts]])


def moments_of_path(values: Array) -> Array:
    """Each gap is taken as a fresh start."""
    before = np.append(np.nan, values[:-1])
    return moments_of(*complete_pairs(before, values), present(values[np.isnan(before)]))


def moments_of_training(training: Training, centre: float, unit: float, size: int) -> Array:
    """Of (value − centre) / unit, beside a series of that `size`."""
    values, first, second = map(Marginal(centre, unit).scores, training.observations())
    if training.in_time_order:
        return moments_of_path(values)
    if len(values) or not (law := training.columns()):
        first, second = complete_pairs(first, second)
        return moments_of(first, second, np.append(present(values), first))
    mean, variance = (law["mean"].item() - centre) / unit, (law["sd"].item() / unit) ** 2
    square, product = mean**2 + variance, mean**2 + law["correlation"].item() * variance
    return (
        _EXACT
        * size
        * np.array([[1, mean, mean, square, product, square], [1, 0, mean, 0, 0, square]])
    )


def ar1_from(moments: Array) -> Array:
    """(μ, log σ, artanh φ) by the method of moments."""
    count, _, total, _, _, squares = moments.sum(axis=0)
    mean = total / count
    variance = max(squares / count - mean**2, 1e-6)
    steps, x, y, _, xy, _ = moments[0]
    phi = (xy - mean * (x + y) + steps * mean**2) / (steps + 1e-9) / variance
    return np.array([mean, math.log(variance) / 2, math.atanh(np.clip(phi, -0.98, 0.98))])
