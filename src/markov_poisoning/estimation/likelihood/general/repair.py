"""The hidden gold values: a Kalman smoother that takes flagged values as gaps."""

from dataclasses import replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.estimation.likelihood.general.belief import beyond
from markov_poisoning.estimation.likelihood.general.filter import LONGEST_GAP
from markov_poisoning.estimation.likelihood.general.model import (
    DAMPING,
    GAIN,
    SIZE,
    GoldModel,
    Model,
    PoisonModel,
)
from markov_poisoning.estimation.likelihood.general.observations import Observations, observe
from markov_poisoning.estimation.likelihood.general.posterior import smooth_pieces
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import Recording

_NODES = 15  # of the Gauss–Hermite rule, for a repair that is bent or bounded


def repair(
    series: Array,
    probabilities: Array,
    marginal: Any,
    gold: GoldModel,
    recording: Recording = Recording(),  # noqa: B008, as it is frozen
    extremes: Array | None = None,
) -> tuple[Array, Array]:
    """The series with the expected gold value at each flagged value and gap; and their sds.

    A `gold` that was learnt from other values comes with their `extremes`, and is `stationary`.
    """
    hidden, repaired, sds = ~(probabilities <= 0.5), series.copy(), np.zeros(len(series))
    if not hidden.any():
        return repaired, sds
    if hidden.all():
        return np.full(len(series), np.nanmedian(series)), np.full(len(series), np.nanstd(series))
    readings = Readings.of(recording.unwrapped(np.where(hidden, np.nan, series)), recording)
    data = observe(readings, marginal)
    gold = stationary(gold, data) if extremes is None else gold
    means, spreads = _hidden_gold(data, gold, readings.clock[-1] + 1)

    times = readings.clock[hidden]
    is_linear = not marginal.is_curved and recording.floor == -recording.ceiling == -np.inf
    nodes, weights = np.polynomial.hermite_e.hermegauss(2 if is_linear else _NODES)
    values = np.array([marginal.values_of(means[times] + node * spreads[times]) for node in nodes])
    if marginal.is_curved:  # a bend that was learnt within the data's range says little beyond it
        seen = readings.values if extremes is None else np.append(readings.values, extremes)
        low, high = seen.min(), seen.max()
        values = values.clip(2 * low - high, 2 * high - low)
    values = values.clip(recording.floor, recording.ceiling)
    expected = np.average(values, axis=0, weights=weights).clip(recording.floor, recording.ceiling)
    variances = np.average((values - expected) ** 2, axis=0, weights=weights)
    repaired[hidden] = recording.wrapped(expected)
    sds[hidden] = np.sqrt(np.maximum(variances, recording.resolution**2 / 12))
    return repaired, sds


def stationary(gold: GoldModel, data: Observations) -> GoldModel:
    """With a mean in the data's range to return to, and no memory beyond the series' length."""
    slowest, coefficients = (
        1 - 1 / (data.times[-1] - data.times[0] + LONGEST_GAP),
        gold.coefficients,
    )
    while (root := replace(gold, coefficients=coefficients).largest_root()) > slowest:
        coefficients = coefficients * (slowest / root - 1e-6) ** DAMPING
    # The intercept makes up for the change, where the data lie.
    intercept = (
        gold.intercepts.mean() + (gold.coefficients - coefficients).sum() * data.values.mean()
    )
    low = -np.inf if (data.censoring < 0).any() else data.values.min()
    high = np.inf if (data.censoring > 0).any() else data.values.max()
    pull = 1 - coefficients.sum()
    shift = np.clip(intercept / pull, low, high) * pull - gold.intercepts.mean()
    return replace(gold, coefficients=coefficients, intercepts=gold.intercepts + shift)


def _hidden_gold(data: Observations, gold: GoldModel, length: int) -> tuple[Array, Array]:
    """The mean and sd of the gold standard at each time below `length`, given the clean `data`."""
    # A t is a normal whose variance varies. The filter has seen by how much, where it is clean.
    of_t = gold.df / (gold.df - 2)
    variances, factors, jumps = np.empty(length), np.full(length, of_t), np.zeros(length)
    model = Model(replace(gold, blip_rate=0.0), PoisonModel.strays(1e-9, 1))
    for piece in smooth_pieces(data.given(np.zeros(len(data), dtype=bool)), model):
        times, outlying = piece.data.times, np.maximum(1 / piece.unskewed(piece.residuals)[2], 1)
        variances[times] = np.bincount(
            piece.positions, piece.variance * (piece.by_step + piece.by_jump)
        )
        factors[times] = np.bincount(piece.positions, piece.by_step * outlying + piece.by_jump)
        jumps[times] = np.bincount(piece.positions, piece.by_jump * piece.residuals**2)
    # In a gap, the scale is what the filter held on coming out of it; and so, in part, is any jump.
    following = data.times[np.searchsorted(data.times, np.arange(length)).clip(max=len(data) - 1)]
    elapsed = np.ones(length)
    elapsed[data.times[1:]] = np.diff(data.times)
    jumps = np.where(np.arange(length) <= following, (jumps / elapsed)[following], 0)

    values, sides = np.full(length, np.nan), np.zeros(length, dtype=np.intp)
    values[data.times], sides[data.times] = data.values, data.censoring
    intercepts = gold.intercepts[np.arange(-LONGEST_GAP, length) % len(gold.intercepts)]
    noise = np.pad(
        variances[following] * factors,
        (LONGEST_GAP, 0),
        constant_values=of_t * gold.typical_variance,
    )
    predictions, links, scores, information = _filter(
        values, sides, gold.transition(), intercepts, noise, jumps
    )
    return _smoother(predictions, links, scores, information, gold.transition())


@compiled
def _filter(
    values: Array, sides: Integers, step: Array, intercepts: Array, noise: Array, jumps: Array
) -> tuple[Array, Array, Array, Array]:
    """For each y: its predicted mean, its covariances with x, and its score and information.

    `intercepts` and `noise` begin LONGEST_GAP steps early, on the way to the stationary law.
    """
    n, work = len(values), np.empty((SIZE + 1, SIZE))
    mean, covariance = np.zeros(SIZE), np.ones((SIZE, SIZE))
    predictions, links, scores, information = (
        np.empty(n),
        np.empty((n, SIZE)),
        np.zeros(n),
        np.zeros(n),
    )
    for t in range(-LONGEST_GAP, n):
        _transform(step, mean, covariance, work)
        for i in range(SIZE):
            mean[i] += GAIN[i] * intercepts[t + LONGEST_GAP]
            for j in range(SIZE):
                covariance[i, j] += noise[t + LONGEST_GAP] * GAIN[i] * GAIN[j]
                covariance[i, j] += jumps[t] if t >= 0 else 0.0
        if t < 0:
            continue
        predictions[t], variance = mean[0], covariance[0, 0]
        if sides[t]:
            excess, learnt = beyond(sides[t] * (values[t] - mean[0]) / variance**0.5)
            scores[t], information[t] = sides[t] * excess / variance**0.5, learnt / variance
        elif not np.isnan(values[t]):
            scores[t], information[t] = (values[t] - mean[0]) / variance, 1 / variance
        for i in range(SIZE):
            links[t, i] = covariance[0, i]
        for i in range(SIZE):
            mean[i] += links[t, i] * scores[t]
            for j in range(SIZE):
                covariance[i, j] -= links[t, i] * links[t, j] * information[t]
    return predictions, links, scores, information


@compiled
def _smoother(
    predictions: Array, links: Array, scores: Array, information: Array, step: Array
) -> tuple[Array, Array]:
    """Durbin and Koopman's (2012, section 4.4). `r`, `big_n` and `back` are their r, N and Lᵀ."""
    n, work = len(predictions), np.empty((SIZE + 1, SIZE))
    means, sds = np.empty(n), np.empty(n)
    r, big_n, back = np.zeros(SIZE), np.zeros((SIZE, SIZE)), np.empty((SIZE, SIZE))
    for t in range(n - 1, -1, -1):
        for i in range(SIZE):
            for j in range(SIZE):
                back[j, i] = step[i, j]
            for j in range(SIZE):
                back[0, i] -= step[i, j] * links[t, j] * information[t]
        _transform(back, r, big_n, work)
        r[0] += scores[t]
        big_n[0, 0] += information[t]
        means[t], variance = predictions[t], links[t, 0]
        for i in range(SIZE):
            means[t] += links[t, i] * r[i]
            for j in range(SIZE):
                variance -= links[t, i] * big_n[i, j] * links[t, j]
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
