"""The repair estimates the hidden gold values, by a Kalman smoother that takes flags as gaps.

Kim's filter first runs over the clean values, to show where the noise was wide and where the level
shifted. Given those variances the model is linear and Gaussian:

    x_{t+1} = T·x_t + GAIN·(c_t + noise_t) + shift_t,      y_t = the first entry of x_{t+1}.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.compiled import compiled
from markov_poisoning.estimation.likelihood.general.filter import LONGEST_GAP
from markov_poisoning.estimation.likelihood.general.kalman import truncated_normal
from markov_poisoning.estimation.likelihood.general.model import (
    DAMPING,
    GAIN,
    SIZE,
    GoldModel,
    PoisonModel,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.observations import Observations, observe
from markov_poisoning.estimation.likelihood.general.posterior import smooth_pieces
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import RecordingModel, is_new
from markov_poisoning.model.chain import FLAG_THRESHOLD

_NODES = 15  # of the Gauss–Hermite rule, for a repair that is transformed or bounded. Set by trial
_LINEAR_NODES = 2  # these are exact for the mean and the variance under a linear map
_OVERSHOOT = 1e-6  # in the damping of the roots, so that its loop ends


def repair(
    sound: Array, readings: Readings, marginal: Any, gold: GoldModel, extremes: Array
) -> tuple[Array, Array]:
    """Return the `sound` values with the expected gold value in each gap, and the sds of those.

    The `gold` standard must be stationary, and its `extremes` show its range.
    """
    hidden, repaired, sds = np.isnan(sound), sound.copy(), np.zeros(len(sound))
    recording = readings.recording
    # Further away, a value says next to nothing of a hidden one.
    is_near = maximum_filter1d(hidden, 2 * LONGEST_GAP * max(recording.hold, 1) + 1)
    times = readings.clock[is_near]
    times = times[is_new(times)]
    data = observe(readings.part(is_near[readings.rows]), marginal)
    wanted = np.searchsorted(times, readings.clock[hidden])
    means, spreads = (each[wanted] for each in _hidden_gold(data, gold, times))

    is_bounded = np.isfinite([recording.floor, recording.ceiling]).any()
    is_linear = not (marginal.is_curved or is_bounded)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_LINEAR_NODES if is_linear else _NODES)
    values = np.array([marginal.values_of(means + node * spreads) for node in nodes])
    if marginal.is_curved:  # it was learnt within the data's range, and says little beyond it
        seen = np.append(readings.values, extremes)
        values = values.clip(seen.min() - np.ptp(seen), seen.max() + np.ptp(seen))
    values = values.clip(recording.floor, recording.ceiling)
    expected = np.average(values, axis=0, weights=weights).clip(recording.floor, recording.ceiling)
    variances = np.average((values - expected) ** 2, axis=0, weights=weights)
    repaired[hidden] = expected
    sds[hidden] = np.sqrt(np.maximum(variances, recording.resolution**2 / 12))
    return repaired, sds


def repair_plainly(
    series: Array, probabilities: Array, marginal: Any, gold: GoldModel
) -> tuple[Array, Array]:
    """Return what `repair` does, for the methods that know nothing of how values are recorded."""
    sound = np.where(probabilities <= FLAG_THRESHOLD, series, np.nan)
    readings = Readings.of(sound, RecordingModel())
    return repair(sound, readings, marginal, gold, marginal.values_of(np.array([-1.0, 1.0])))


def stationary(gold: GoldModel, data: Observations) -> GoldModel:
    """Return a stationary gold standard near this one, with its mean in the data's range.

    Its memory is not much longer than the series.
    """
    slowest, coefficients = 1 - 1 / (len(data) + LONGEST_GAP), gold.coefficients
    while (root := replace(gold, coefficients=coefficients).largest_root()) > slowest:
        coefficients = coefficients * (slowest / root - _OVERSHOOT) ** DAMPING
    # The intercept makes up for the change, where the data lie.
    lost_slope = (gold.coefficients - coefficients).sum()
    intercept = gold.intercepts.mean() + lost_slope * data.values.mean()
    low = -np.inf if (data.censoring < 0).any() else data.values.min()
    high = np.inf if (data.censoring > 0).any() else data.values.max()
    pull = 1 - coefficients.sum()
    mean = np.clip(intercept / pull, low, high)
    shift = mean * pull - gold.intercepts.mean()
    return replace(gold, coefficients=coefficients, intercepts=gold.intercepts + shift)


def _hidden_gold(data: Observations, gold: GoldModel, times: Integers) -> tuple[Array, Array]:
    """Return the mean and sd of the gold standard at the `times`, given the clean `data`."""
    # A t is a normal whose variance varies. The filter has seen by how much, where it is clean.
    of_t = gold.df / (gold.df - 2)  # the variance of a t whose scale is 1
    length, seen = len(times), np.searchsorted(times, data.times)
    variances = np.full(length, gold.typical_variance)
    factors, shifts = np.full(length, of_t), np.zeros(length)
    model = SwitchingModel(replace(gold, outlier_rate=0.0), PoisonModel.strays(SLIGHT, 1))
    for piece in smooth_pieces(data.given(np.zeros(len(data), dtype=bool)), model):
        rows, by_step, by_shift = piece.positions, piece.by_step, piece.by_shift
        places = np.searchsorted(times, piece.data.times)
        outlying = np.maximum(1 / piece.unskewed(piece.residuals)[2], 1)
        variances[places] = np.bincount(rows, piece.variance * (by_step + by_shift))
        factors[places] = np.bincount(rows, by_step * outlying + by_shift)
        shifts[places] = np.bincount(rows, by_shift * piece.residuals**2)
    if len(seen):
        # In a gap, the scale is the filter's on coming out of it. A level shift is spread over it.
        following = seen[np.searchsorted(seen, np.arange(length)).clip(max=len(seen) - 1)]
        shifts[seen[1:]] /= np.diff(seen)
        shifts = np.where(np.arange(length) <= following, shifts[following], 0)
        variances = variances[following]
    after_skip = 1 + np.flatnonzero(np.diff(times) > 1)
    shifts[after_skip] += 1  # where times are left out, the level starts afresh

    values, sides = np.full(length, np.nan), np.zeros(length, dtype=np.intp)
    values[seen], sides[seen] = data.values, data.censoring
    phases = np.append(times[0] + np.arange(-LONGEST_GAP, 0), times) % len(gold.intercepts)
    noise = np.append(np.full(LONGEST_GAP, of_t * gold.typical_variance), variances * factors)
    predictions, links, scores, information = _filter(
        values, sides, gold.transition(), gold.intercepts[phases], noise, shifts
    )
    return _smoother(predictions, links, scores, information, gold.transition())


@compiled
def _filter(
    values: Array, sides: Integers, step: Array, intercepts: Array, noise: Array, shifts: Array
) -> tuple[Array, Array, Array, Array]:
    """Return each y's predicted mean, its covariances with x, and its score and information.

    `intercepts` and `noise` begin LONGEST_GAP steps early, on the way to the stationary law.
    """
    n, work = len(values), np.empty((SIZE + 1, SIZE))
    mean, covariance = np.zeros(SIZE), np.ones((SIZE, SIZE))
    predictions, links = np.empty(n), np.empty((n, SIZE))
    scores, information = np.zeros(n), np.zeros(n)
    for t in range(-LONGEST_GAP, n):
        _transform(step, mean, covariance, work)
        for i in range(SIZE):
            mean[i] += GAIN[i] * intercepts[t + LONGEST_GAP]
            for j in range(SIZE):
                covariance[i, j] += noise[t + LONGEST_GAP] * GAIN[i] * GAIN[j]
                covariance[i, j] += shifts[t] if t >= 0 else 0.0
        if t < 0:
            continue
        predictions[t], variance = mean[0], covariance[0, 0]
        if sides[t]:
            excess, learnt = truncated_normal(sides[t] * (values[t] - mean[0]) / variance**0.5)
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
    """Return the smoothed mean and sd of each y (Durbin and Koopman, 2012, section 4.4).

    `r`, `big_n` and `back` are their r, N and Lᵀ.
    """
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
    """Overwrite the `vector` with matrix·vector, and the `square` with matrix·square·matrixᵀ.

    Loops compile far quicker than @ does.
    """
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
