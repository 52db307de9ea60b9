"""This is the M-step for the gold standard, from the filter's table.

The filtered states are held fixed, so the step is a weighted regression. Its equations are not
quite the likelihood's own, but they have mean zero at the truth. With `grow`, BIC also chooses
the order, the drift, the moving scale, the tails and the skew.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.general.filter import WIDEST
from markov_poisoning.estimation.likelihood.general.model import (
    DAMPING,
    LAGS,
    SCALE_TERMS,
    SIZE,
    VOLATILITIES,
    GoldModel,
)
from markov_poisoning.estimation.likelihood.general.moves import best_shape
from markov_poisoning.estimation.likelihood.general.posterior import Posterior
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF, SLIGHT, TINY
from markov_poisoning.estimation.problem import Choices

# The rates of level shifts and of additive outliers. These were set by trial.
_MOST_SHIFTS = 0.05  # of the values
_MOST_SHIFTS_WITH_CHAIN = 2e-4  # beside a chain, more level shifts would take in its bursts
_FEW_SHIFTS = 20  # fewer are discounted, or the edges of a few bursts would vouch for each other
_MOST_OUTLIERS = 0.2  # more would be no additive outliers, but the noise itself
_LEAST_OUTLIERS = 40  # fewer show no habit of the sensor, and each is then judged as a fault
_PRIOR_COUNT = 0.1  # of level shifts and of additive outliers: EM cannot grow a rate from zero

# The step for the mean. These were set by trial too.
_LARGEST_ROOT = 1.002  # a step may pass the unit circle a little, or a fitted trend would be lost
_SHRINKAGE = 0.99  # of the roots, repeated until they are within that limit
_FULL_STEP = 1.4  # times that the parameters act in a prediction, up to which a step is whole
_MOST_DAMPING = 3  # no step is cut to less than a third

# The step for the scale and the shape. These were set by trial too.
_SKEW_INFORMATION = 0.3  # times skew²: roughly the share that skew adds to the information
_LARGEST_SCORE = 10  # of one value for log s², so that no wild value decides the step
_LITTLE_HIDDEN = 0.3  # of s²: with a more uncertain prediction, a residual blurs the shape
_LEAST_FOR_SHAPE = 30  # such residuals. If there are no more, all residuals are used

# These protect the arithmetic.
_RIDGE = 1e-11  # relative to the diagonal, as the lags and the running means are nearly collinear
_LARGEST_CHANGE = 50  # of log s², in one step
_LEAST_VARIANCE = 1e-14

# Regressors in the order that they are tried, without drift and with it. SIZE is the intercept.
_NESTED = (np.r_[SIZE, :LAGS], np.r_[SIZE, LAGS:SIZE, :LAGS])


def gold_step(
    posterior: Posterior, *, grow: bool, may_skew: bool = True, caution: float = 1
) -> GoldModel:
    """Return the gold standard after one step. BIC's penalty is multiplied by `caution`."""
    count = posterior.by_step.sum() + SLIGHT
    penalty = caution * math.log(count + 2) / 2 if grow else None
    may_skew &= not posterior.data.censoring.any()  # half of a law shows no skew
    gold, residuals = _mean_step(posterior, penalty)
    gold = _scale_step(posterior, gold, residuals, penalty, may_skew)

    # A level shift that merely goes on from the last one does not count.
    first_shifts = posterior.by_shift @ (1 - np.abs(posterior.table["surge"]))
    discount = first_shifts / (first_shifts + _FEW_SHIFTS)
    first_shifts *= discount
    outliers = posterior.by_outlier.sum() + _PRIOR_COUNT * gold.fixed.get("blips", False)
    has_outliers = gold.fixed.get("blips", outliers >= _LEAST_OUTLIERS or not grow)
    most_shifts = _MOST_SHIFTS_WITH_CHAIN if len(posterior.model.poison.means) else _MOST_SHIFTS
    return replace(
        gold,
        shift_rate=min((first_shifts + _PRIOR_COUNT) / count, most_shifts),
        outlier_rate=min(outliers / count, _MOST_OUTLIERS) if has_outliers else 0.0,
    )


def _mean_step(posterior: Posterior, penalty: float | None) -> tuple[GoldModel, Array]:
    """Return the gold standard with new coefficients and intercepts, and the new residuals."""
    gold = posterior.model.gold
    t, slopes, precisions = posterior.unskewed(posterior.residuals)
    weights, from_mode = posterior.by_step * precisions * slopes**2, t / slopes
    design = np.vstack([posterior.regressors, np.ones(len(weights))])
    response = from_mode + gold.coefficients @ posterior.regressors
    weighted = design * weights
    gram, moments = weighted @ design.T, weighted @ response
    gram += np.diag(_RIDGE * np.diag(gram) + ROUNDOFF)
    used = np.flatnonzero(np.append(gold.coefficients, 1))
    if penalty:
        total, count = float(weights @ response**2), posterior.by_step.sum()
        used = _best_regressors(gram, moments, total, count, penalty, gold.fixed)
    solution = np.zeros(SIZE + 1)
    solution[used] = np.linalg.solve(gram[used][:, used], moments[used])

    # After hidden values the parameters have acted several times, so a full step would overshoot.
    repeats = weights @ (posterior.spread / posterior.variance) / (weights.sum() + TINY)
    same_form = np.array_equal(solution[:-1] != 0, gold.coefficients != 0)
    length = 1 / np.clip(repeats / _FULL_STEP, 1, _MOST_DAMPING) if same_form else 1
    full_step = solution[:-1] - gold.coefficients
    grown = replace(gold, coefficients=gold.coefficients + length * full_step)
    while grown.largest_root() > _LARGEST_ROOT:
        grown = replace(gold, coefficients=grown.coefficients * _SHRINKAGE**DAMPING)
    residuals = response - grown.coefficients @ posterior.regressors

    phases = posterior.data.times[posterior.positions] % len(gold.intercepts)
    offsets = residuals + gold.intercepts[phases]
    shift = (gold.coefficients - grown.coefficients) @ gram[:-1, -1] / gram[-1, -1]
    unmoved = gold.intercepts + shift  # these leave the mean prediction as it was
    sums = np.bincount(phases, weights * offsets, len(gold.intercepts))
    totals = np.bincount(phases, weights, len(gold.intercepts))
    intercepts = (sums + SLIGHT * gold.intercepts) / (totals + SLIGHT)
    intercepts = unmoved + length * (intercepts - unmoved)
    by_skew = posterior.residuals - from_mode
    return replace(grown, intercepts=intercepts), offsets - intercepts[phases] + by_skew


def _best_regressors(
    gram: Array, moments: Array, total: float, count: float, penalty: float, fixed: Choices
) -> Integers:
    """Return the positions of the regressors that BIC chooses.

    One Cholesky factor gives the residual sums of squares of all nested models.
    """
    options = []
    for drift in [fixed["drift"]] if "drift" in fixed else (False, True):
        order = _NESTED[drift]
        cholesky = np.linalg.cholesky(gram[order][:, order])
        gains = np.linalg.solve(cholesky, moments[order]) ** 2
        squares = np.maximum(total - gains.cumsum(), ROUNDOFF * total + TINY)
        criteria = count / 2 * np.log(squares) + penalty * np.arange(len(order))
        lags = fixed.get("order", 1 + criteria[-LAGS:].argmin())
        size = len(order) - LAGS + lags
        options.append((criteria[size - 1], order[:size]))
    return min(options, key=lambda option: option[0])[1]


def _scale_step(
    posterior: Posterior, gold: GoldModel, residuals: Array, penalty: float | None, may_skew: bool
) -> GoldModel:
    """Return the gold standard after a scoring step for log s², and a choice of its shape."""
    chances, count = posterior.by_step, posterior.by_step.sum() + SLIGHT
    design = np.vstack([np.ones(len(chances)), posterior.scale_regressors])
    # About log s².
    information = gold.df / (gold.df + 3) / 2 * (1 + _SKEW_INFORMATION * gold.skew**2)
    t, slopes, precisions = posterior.unskewed(residuals)
    scores = (precisions * t * slopes * residuals - 1) / 2
    now = gold.scale @ design
    response = now + np.minimum(scores, _LARGEST_SCORE) / information
    weighted = design * chances
    gram, moments = weighted @ design.T + SLIGHT * np.eye(SCALE_TERMS), weighted @ response

    def solve(used: list[int]) -> Array:
        """Return the least-squares (ω, a, b, g) on the `used` terms, with a + b at most 1."""
        solution = np.zeros(SCALE_TERMS)
        solution[used] = np.linalg.solve(gram[used][:, used], moments[used])
        if (slope := solution[VOLATILITIES].sum()) > 1:  # it would feed on itself
            solution[VOLATILITIES] /= slope
            solution[0] = (moments[0] - gram[0, 1:] @ solution[1:]) / gram[0, 0]
        return solution

    def criterion(scale: Array) -> float:
        if not min(scale[VOLATILITIES]) >= 0:
            return np.inf
        misfit = information * (scale @ gram @ scale / 2 - scale @ moments)
        return misfit + (penalty or 0) * np.count_nonzero(scale[1:])

    moving = gold.fixed.get("moving_scale")
    terms = range(1, SCALE_TERMS) if moving is not False else ()
    allowed = [i for i in terms if penalty or gold.scale[i]]
    sizes = range(bool(moving and allowed), SCALE_TERMS)
    options = [[0, *used] for size in sizes for used in combinations(allowed, size)]
    scale = min(map(solve, options), key=criterion)

    log_variance, df, skew, factor = scale @ design, gold.df, gold.skew, 1.0
    if penalty:
        change = (log_variance - now).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        z = residuals / np.sqrt(posterior.spread * np.exp(change))
        # The shape shows only where little of the past was hidden.
        sharp = chances * (posterior.uncertainty < _LITTLE_HIDDEN * posterior.variance)
        weights = sharp if sharp.sum() > _LEAST_FOR_SHAPE else chances
        df, skew, factor = best_shape(z, weights, gold, penalty, may_skew)
    scale[0] += math.log(factor)
    mean_log_variance = min(chances @ log_variance / count, WIDEST)
    typical = max(factor * math.exp(mean_log_variance), _LEAST_VARIANCE)
    return replace(gold, scale=scale, typical_variance=typical, df=df, skew=skew)
