"""One step towards the best gold standard, from the filter's table.

The beliefs about x are held fixed, so the step is a weighted regression. Its equations are not
quite the likelihood's own, but they have mean zero at the truth. With `grow`, BIC also chooses
the order, the drift, the season, the moving scale and the tails.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.likelihood.general.model import LAGS, NORMAL, SIZE, GoldModel
from markov_poisoning.estimation.likelihood.general.posterior import Posterior

_FREEDOMS = np.array([3, 4, 5, 6.5, 9, 13, 20, NORMAL])
import os

_MOST_JUMPS = float(os.environ.get("J", 0.001))  # of the values
_LONGEST_SEASON = 400


def tail_weights(squares: Array, freedom: float) -> Array:
    """The expected precision of each innovation, as a t is a mixture of normals."""
    return (freedom + 1) / (freedom + squares)


def gold_step(posterior: Posterior, *, grow: bool) -> GoldModel:
    gold, count = posterior.model.gold, posterior.by_clean.sum() + 1e-9
    price = math.log(count + 2) / 2 if grow else None
    spread = posterior.uncertainty + posterior.variance
    gold, residuals = _mean_step(posterior, spread, price)
    gold = _scale_step(posterior, gold, residuals**2 / spread, price)
    jump_rate = min((posterior.by_jump.sum() + 0.1) / count, _MOST_JUMPS)
    return replace(gold, jump_rate=jump_rate)


def _mean_step(posterior: Posterior, spread: Array, price: float | None) -> tuple[GoldModel, Array]:
    gold, residuals = posterior.model.gold, posterior.residuals
    weights = posterior.by_clean * tail_weights(residuals**2 / spread, gold.freedom) / spread
    design = np.vstack([posterior.regressors, np.ones(len(weights))])
    response = residuals + gold.coefficients @ posterior.regressors
    weighted = design * weights
    gram, moments = weighted @ design.T, weighted @ response
    gram += np.diag(1e-12 * np.diag(gram) + 1e-12)
    total, count = weights @ response**2, posterior.by_clean.sum()

    def solve(used: Flags) -> Array:
        solution = np.zeros(SIZE + 1)
        solution[used] = np.linalg.solve(gram[used][:, used], moments[used])
        return solution

    def criterion(used: Flags) -> float:
        squares = max(total - solve(used) @ moments, 1e-12 * total + 1e-300)
        return count / 2 * math.log(squares) + (price or 0) * used.sum()

    used = np.append(gold.coefficients != 0, True)
    if price:
        lags = np.arange(LAGS)
        options = [
            np.r_[lags <= order, drift, drift, True] for drift in (False, True) for order in lags
        ]
        used = min(options, key=criterion)
    solution = solve(used)
    grown = replace(gold, coefficients=solution[:-1])
    for _ in range(30):  # back towards the last step's, until it does not explode
        if np.abs(np.linalg.eigvals(grown.transition())).max() <= 1.002:
            break
        grown = replace(
            gold, coefficients=(grown.coefficients + gold.coefficients * used[:-1]) / 2 * 0.9999
        )
    residuals = response - grown.coefficients @ posterior.regressors

    times = posterior.data.times[posterior.positions]
    offsets = residuals + gold.intercepts[times % len(gold.intercepts)]
    phases = times % len(gold.intercepts)
    sums, totals = (
        np.bincount(phases, each, len(gold.intercepts)) for each in (weights * offsets, weights)
    )
    intercepts = (sums + 1e-9 * gold.intercepts) / (totals + 1e-9)
    return replace(grown, intercepts=intercepts), offsets - intercepts[phases]


def _scale_step(
    posterior: Posterior, gold: GoldModel, squares: Array, price: float | None
) -> GoldModel:
    """A scoring step for log s², and then the tails."""
    chances, count = posterior.by_clean, posterior.by_clean.sum() + 1e-9
    design = np.vstack([np.ones(len(chances)), posterior.log_scales])
    information = gold.freedom / (gold.freedom + 3) / 2  # of one innovation, about its log s²
    scores = (tail_weights(squares, gold.freedom) * squares - 1) / 2
    now = gold.scale @ design
    response = now + np.minimum(scores, 10) / information
    gram, moments = (design * chances) @ design.T + 1e-9 * np.eye(3), (design * chances) @ response

    def solve(used: list[int]) -> Array:
        solution = np.zeros(3)
        solution[used] = np.linalg.solve(gram[np.ix_(used, used)], moments[used])
        if (slope := solution[1:].sum()) > 1:  # it would feed on itself
            solution[1:] /= slope
            solution[0] = (moments[0] - gram[0, 1:] @ solution[1:]) / gram[0, 0]
        return solution

    def criterion(scale: Array) -> float:
        misfit = information * (scale @ gram @ scale / 2 - scale @ moments)
        return (
            misfit + (price or 0) * np.count_nonzero(scale[1:]) if min(scale[1:]) >= 0 else np.inf
        )

    allowed = [1, 2] if price else [i for i in (1, 2) if gold.scale[i]]
    options = [[0], *([0, i] for i in allowed), [0, *allowed]]
    scale = min(map(solve, options), key=criterion)

    log_variance, freedom = scale @ design, gold.freedom
    squares = squares * np.exp((now - log_variance).clip(-50, 50))
    if price:
        freedom, factor = _best_tails(squares, chances, gold.freedom, price)
    else:
        factor = 1.0
    scale[0] += math.log(factor)
    typical = factor * math.exp(chances @ log_variance / count)
    return replace(gold, scale=scale, typical_variance=max(typical, 1e-14), freedom=freedom)


def _best_tails(
    squares: Array, chances: Array, current: float, price: float
) -> tuple[float, float]:
    """The degrees of freedom, and the factor on s² that goes with them."""
    edges = np.floor(8 * np.log(squares.clip(1e-3, 1e12))).astype(np.intp) + 56
    counts = np.bincount(edges, chances) + 1e-300
    squares = np.bincount(edges, chances * squares) / counts
    freedoms, factors = _FREEDOMS[:, None], np.ones((len(_FREEDOMS), 1))
    for _ in range(8):
        weights = counts * tail_weights(squares / factors, freedoms)
        factors = ((weights * squares).sum(axis=1) / weights.sum(axis=1) + 1e-6)[:, None]
    heights = gammaln((freedoms + 1) / 2) - gammaln(freedoms / 2) - np.log(freedoms * factors) / 2
    densities = heights - (freedoms + 1) / 2 * np.log1p(squares / (factors * freedoms))
    best = (densities @ counts - price * (_FREEDOMS < NORMAL)).argmax()
    return float(_FREEDOMS[best]), float(factors[best, 0])
