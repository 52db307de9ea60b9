"""One step towards the best gold standard, from the filter's table.

The beliefs about x are held fixed, so the step is a weighted regression. Its equations are not
quite the likelihood's own, but they have mean zero at the truth. With `grow`, BIC also chooses
the order, the drift, the season, the moving scale, the tails and the skew.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.general.innovations import best_shape
from markov_poisoning.estimation.likelihood.general.model import LAGS, SIZE, GoldModel
from markov_poisoning.estimation.likelihood.general.posterior import Posterior

_MOST_JUMPS = 2e-4  # of the values. More would take bursts of poison for changes of level
_DAMPING = 0.99 ** np.r_[1 : LAGS + 1, 1, 1]  # draws the roots inwards
# Regressors in the order that they are tried, without drift and with it. The last is the intercept.
_NESTED = (np.r_[SIZE, :LAGS], np.r_[SIZE, LAGS:SIZE, :LAGS])


def gold_step(
    posterior: Posterior, *, grow: bool, may_skew: bool = True, caution: float = 1
) -> GoldModel:
    """BIC's price for each parameter is multiplied by `caution`."""
    gold, count = posterior.model.gold, posterior.by_clean.sum() + 1e-9
    price = caution * math.log(count + 2) / 2 if grow else None
    gold, residuals = _mean_step(posterior, price)
    gold = _scale_step(posterior, gold, residuals, price, may_skew)
    jump_rate = min((posterior.by_jump.sum() + 0.1) / count, _MOST_JUMPS)
    return replace(gold, jump_rate=jump_rate)


def _mean_step(posterior: Posterior, price: float | None) -> tuple[GoldModel, Array]:
    gold, (t, slopes, precisions) = posterior.model.gold, posterior.unskewed(posterior.residuals)
    weights, from_mode = posterior.by_clean * precisions * slopes**2, t / slopes
    design = np.vstack([posterior.regressors, np.ones(len(weights))])
    response = from_mode + gold.coefficients @ posterior.regressors
    weighted = design * weights
    gram, moments = weighted @ design.T, weighted @ response
    gram += np.diag(1e-11 * np.diag(gram) + 1e-12)
    used = np.flatnonzero(np.append(gold.coefficients, 1))
    if price:
        used = _best_regressors(
            gram, moments, float(weights @ response**2), posterior.by_clean.sum(), price
        )
    solution = np.zeros(SIZE + 1)
    solution[used] = np.linalg.solve(gram[used][:, used], moments[used])
    # After hidden values the parameters have acted several times, so a full step would overshoot.
    repeats = weights @ (posterior.spread / posterior.variance) / (weights.sum() + 1e-300)
    same_form = np.array_equal(solution[:-1] != 0, gold.coefficients != 0)
    length = 1 / np.clip(repeats / 1.4, 1, 3) if same_form else 1
    grown = replace(
        gold, coefficients=gold.coefficients + length * (solution[:-1] - gold.coefficients)
    )
    while np.abs(np.linalg.eigvals(grown.transition())).max() > 1.002:  # it would explode
        grown = replace(gold, coefficients=grown.coefficients * _DAMPING)
    residuals = response - grown.coefficients @ posterior.regressors

    phases = posterior.data.times[posterior.positions] % len(gold.intercepts)
    offsets = residuals + gold.intercepts[phases]
    shift = (gold.coefficients - grown.coefficients) @ gram[:-1, -1] / gram[-1, -1]
    unmoved = gold.intercepts + shift  # these leave the mean prediction as it was
    sums, totals = (
        np.bincount(phases, each, len(gold.intercepts)) for each in (weights * offsets, weights)
    )
    intercepts = (sums + 1e-9 * gold.intercepts) / (totals + 1e-9)
    intercepts = unmoved + length * (intercepts - unmoved)
    by_skew = posterior.residuals - from_mode
    return replace(grown, intercepts=intercepts), offsets - intercepts[phases] + by_skew


def _best_regressors(
    gram: Array, moments: Array, total: float, count: float, price: float
) -> Integers:
    """By BIC. One Cholesky factor gives the residual sums of squares of all nested models."""
    options = []
    for order in _NESTED:
        gains = np.linalg.solve(np.linalg.cholesky(gram[order][:, order]), moments[order]) ** 2
        squares = np.maximum(total - gains.cumsum(), 1e-12 * total + 1e-300)
        criteria = count / 2 * np.log(squares) + price * np.arange(len(order))
        size = len(order) - LAGS + 1 + criteria[-LAGS:].argmin()
        options.append((criteria[size - 1], order[:size]))
    return min(options, key=lambda option: option[0])[1]


def _scale_step(
    posterior: Posterior, gold: GoldModel, residuals: Array, price: float | None, may_skew: bool
) -> GoldModel:
    """A scoring step for log s², and then the innovations' shape."""
    chances, count = posterior.by_clean, posterior.by_clean.sum() + 1e-9
    design = np.vstack([np.ones(len(chances)), posterior.scale_regressors])
    information = gold.freedom / (gold.freedom + 3) / 2 * (1 + 0.3 * gold.skew**2)  # about log s²
    t, slopes, precisions = posterior.unskewed(residuals)
    scores = (precisions * t * slopes * residuals - 1) / 2
    now = gold.scale @ design
    response = now + np.minimum(scores, 10) / information
    gram, moments = (design * chances) @ design.T + 1e-9 * np.eye(4), (design * chances) @ response

    def solve(used: list[int]) -> Array:
        solution = np.zeros(4)
        solution[used] = np.linalg.solve(gram[used][:, used], moments[used])
        if (slope := solution[1:3].sum()) > 1:  # it would feed on itself
            solution[1:3] /= slope
            solution[0] = (moments[0] - gram[0, 1:] @ solution[1:]) / gram[0, 0]
        return solution

    def criterion(scale: Array) -> float:
        misfit = information * (scale @ gram @ scale / 2 - scale @ moments)
        return (
            misfit + (price or 0) * np.count_nonzero(scale[1:]) if min(scale[1:3]) >= 0 else np.inf
        )

    allowed = [i for i in (1, 2, 3) if price or gold.scale[i]]
    options = [[0, *used] for count in range(4) for used in combinations(allowed, count)]
    scale = min(map(solve, options), key=criterion)

    log_variance, freedom, skew, factor = scale @ design, gold.freedom, gold.skew, 1.0
    if price:
        z = residuals / np.sqrt(posterior.spread * np.exp((log_variance - now).clip(-50, 50)))
        # The shape shows only where little of the past was hidden.
        sharp = chances * (posterior.uncertainty < 0.3 * posterior.variance)
        freedom, skew, factor = best_shape(
            z, sharp if sharp.sum() > 30 else chances, gold, price, may_skew
        )
    scale[0] += math.log(factor)
    typical = max(factor * math.exp(chances @ log_variance / count), 1e-14)
    return replace(gold, scale=scale, typical_variance=typical, freedom=freedom, skew=skew)
