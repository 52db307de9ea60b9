"""The hidden gold values: a Kalman smoother that takes flagged values as gaps."""

from typing import Any

import numpy as np
from numba import njit

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.likelihood.general.marginal import FARTHEST
from markov_poisoning.estimation.likelihood.general.model import (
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
    data = Observations(
        scores,
        np.flatnonzero(seen),
        np.zeros(len(scores), dtype=np.intp),
        np.ones((len(scores), 1)),
        0.0,
    )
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


@njit(cache=True)
def _smoother(
    values: Array, step: Array, intercepts: Array, noise: Array, jumps: Array, typical: float
) -> tuple[Array, Array]:
    """Durbin and Koopman's (2012, section 4.4), for a state whose first entry is observed."""
    n, innovation = len(values), np.outer(GAIN, GAIN)
    mean, covariance = np.zeros(SIZE), np.ones((SIZE, SIZE))
    level = intercepts.mean()
    for _ in range(100):  # towards the stationary law, if there is one
        mean = step @ mean + GAIN * level
        covariance = step @ covariance @ step.T + typical * innovation
    predictions, links = np.empty(n), np.empty((n, SIZE))
    for t in range(n):
        mean = step @ mean + GAIN * intercepts[t]
        covariance = step @ covariance @ step.T + noise[t] * innovation + jumps[t]
        predictions[t], links[t] = mean[0], covariance[0]
        if not np.isnan(values[t]):
            mean = mean + links[t] * (values[t] - mean[0]) / links[t, 0]
            covariance = covariance - np.outer(links[t], links[t]) / links[t, 0]

    means, sds = values.copy(), np.zeros(n)
    pull, information = np.zeros(SIZE), np.zeros((SIZE, SIZE))  # their r and N
    for t in range(n - 1, -1, -1):
        onward = step.copy()
        if not np.isnan(values[t]):
            onward[:, 0] -= step @ links[t] / links[t, 0]
        pull, information = onward.T @ pull, onward.T @ information @ onward
        if np.isnan(values[t]):
            means[t] = predictions[t] + links[t] @ pull
            sds[t] = np.sqrt(max(links[t, 0] - links[t] @ information @ links[t], 0.0))
        else:
            pull[0] += (values[t] - predictions[t]) / links[t, 0]
            information[0, 0] += 1 / links[t, 0]
    return means, sds
