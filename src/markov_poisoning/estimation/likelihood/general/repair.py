"""The hidden gold values: a Kalman smoother that takes flagged values as gaps."""

from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.estimation.likelihood.general.marginal import FARTHEST
from markov_poisoning.estimation.likelihood.general.model import (
    FREE,
    GAIN,
    SIZE,
    GoldModel,
    Model,
    Observations,
)
from markov_poisoning.estimation.likelihood.general.posterior import smooth_pieces
from markov_poisoning.estimation.likelihood.general.starts import no_poison


def repair(
    series: Array, probabilities: Array, marginal: Any, gold: GoldModel
) -> tuple[Array, Array]:
    """The series with its flagged values and gaps filled in, and the sd of each value."""
    seen, hidden = ~np.isnan(series), ~(probabilities <= 0.5)
    if not hidden.any():
        return series.copy(), np.zeros(len(series))
    scores = marginal.scores(series[seen]).clip(-FARTHEST, FARTHEST)
    known, points = np.full(len(scores), FREE), np.ones((len(scores), 1))
    data = Observations(scores, np.flatnonzero(seen), known, points, resolution=0.0)
    means, sds = _hidden_gold(data, gold, hidden[seen], len(series))
    low, middle, high = (marginal.values_of(means + side * sds) for side in (-1, 0, 1))
    return np.where(hidden, middle, series), np.where(hidden, (high - low) / 2, 0.0)


def _hidden_gold(
    data: Observations, gold: GoldModel, flagged: Flags, length: int
) -> tuple[Array, Array]:
    """The mean and sd of the gold standard at each time below `length`, given the clean values."""
    # A t is a normal whose variance varies. The filter has seen by how much, where it is clean.
    widening = gold.freedom / (gold.freedom - 2)
    noise, jumps = np.full(length, widening * gold.typical_variance), np.zeros(length)
    for piece in smooth_pieces(data.given(flagged), Model(gold, no_poison(data))):
        outlying = np.maximum(1 / piece.unskewed(piece.residuals)[2], 1)
        factors = piece.by_clean * outlying + piece.by_jump + piece.by_poison * widening
        noise[piece.data.times] = np.bincount(piece.positions, piece.variance * factors)
        jumps[piece.data.times] = np.bincount(piece.positions, piece.by_jump * piece.residuals**2)
    values = np.full(length, np.nan)
    values[data.times[~flagged]] = data.values[~flagged]
    intercepts = gold.intercepts[np.arange(length) % len(gold.intercepts)]
    return _smoother(values, gold.transition(), intercepts, noise, jumps, gold.typical_variance)


@compiled
def _smoother(
    values: Array, step: Array, intercepts: Array, noise: Array, jumps: Array, typical: float
) -> tuple[Array, Array]:
    """Durbin and Koopman's (2012, section 4.4), for a state whose first entry is observed."""
    n, work = len(values), np.empty((SIZE + 1, SIZE))
    mean, covariance = np.zeros(SIZE), np.ones((SIZE, SIZE))
    predictions, links = np.empty(n), np.empty((n, SIZE))  # of y, and its covariances with x
    level = intercepts.sum() / n
    for t in range(-100, n):  # before the series, towards the stationary law, if there is one
        _transform(step, mean, covariance, work)
        shift, variance, jump = (
            (intercepts[t], noise[t], jumps[t]) if t >= 0 else (level, typical, 0.0)
        )
        for i in range(SIZE):
            mean[i] += GAIN[i] * shift
            for j in range(SIZE):
                covariance[i, j] += variance * GAIN[i] * GAIN[j] + jump
        if t < 0:
            continue
        predictions[t] = mean[0]
        for i in range(SIZE):
            links[t, i] = covariance[0, i]
        if not np.isnan(values[t]):
            for i in range(SIZE):
                mean[i] += links[t, i] * (values[t] - predictions[t]) / links[t, 0]
                for j in range(SIZE):
                    covariance[i, j] -= links[t, i] * links[t, j] / links[t, 0]

    means, sds = values.copy(), np.zeros(n)
    pull, information = np.zeros(SIZE), np.zeros((SIZE, SIZE))  # their r and N
    back = np.empty((SIZE, SIZE))  # their Lᵀ
    for t in range(n - 1, -1, -1):
        seen = not np.isnan(values[t])
        for i in range(SIZE):
            for j in range(SIZE):
                back[j, i] = step[i, j]
            for j in range(SIZE):
                back[0, i] -= seen * step[i, j] * links[t, j] / links[t, 0]
        _transform(back, pull, information, work)
        if seen:
            pull[0] += (values[t] - predictions[t]) / links[t, 0]
            information[0, 0] += 1 / links[t, 0]
            continue
        means[t], variance = predictions[t], links[t, 0]
        for i in range(SIZE):
            means[t] += links[t, i] * pull[i]
            for j in range(SIZE):
                variance -= links[t, i] * information[i, j] * links[t, j]
        sds[t] = max(variance, 0.0) ** 0.5
    return means, sds


@compiled
def _transform(matrix: Array, vector: Array, square: Array, work: Array) -> None:
    """In place: matrix·vector, and matrix·square·matrixᵀ. Loops compile far quicker than @ does."""
    for i in range(SIZE):
        work[SIZE, i] = 0
        for j in range(SIZE):
            work[SIZE, i] += matrix[i, j] * vector[j]
            total = 0.0
            for k in range(SIZE):
                total += matrix[i, k] * square[k, j]
            work[i, j] = total
    for i in range(SIZE):
        vector[i] = work[SIZE, i]
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += work[i, k] * matrix[j, k]
            square[i, j] = total
