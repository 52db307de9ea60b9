"""The first-order error of the integral estimator, from the influence of each observation.

With T = (T1, T2), M its Gram matrix, and d· the error of an empirical cdf,

    v̂ − v = −M⁻¹ ∬ T·[dG − A⊗dF − dF⊗A + v1·dG0 − B⊗dF0 − dF0⊗B] dH,
    A = F − v2·(F − F0),    B = v1·F0 + v2·(F − F0).

Each term is the mean of values looked up in a reverse cumulative sum of T. Errors are matrices
in the form that `blocks` describes: the series' rows first, then the training data's.
"""

from functools import cache, cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.blocks import Batches
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.surfaces import Grid
from markov_poisoning.model.chain import linear_jacobian, poisoned_share, to_linear
from markov_poisoning.model.training import CleanPairs, CleanSeries

_BAND_KNOTS = 128
_BETWEEN_KNOTS = 0.5826  # Siegmund's correction for watching a Brownian path at discrete times


class Influence:
    def __init__(self, problem: Problem, alpha: float, beta: float) -> None:
        self._problem, self._alpha, self._beta = problem, alpha, beta
        self.grid = Grid.over(problem.series, "quantile", _BAND_KNOTS)
        self._series_batches = self._serial(problem.series)
        training = problem.training
        if isinstance(training, CleanSeries):
            self._training_batches = self._serial(training.values)
        elif isinstance(training, CleanPairs):
            self._training_batches = Batches.independent(len(training.values))

    def _serial(self, values: Array) -> Batches:
        cells = self.grid.cells(values)
        return Batches.serial(np.where(cells == self.grid.missing, np.nan, cells))

    @cached_property
    def linear_errors(self) -> tuple[Array, Array]:
        """The errors of v̂ that come from the series and from the training data."""
        surfaces, training = self._problem.surfaces, self._problem.training
        cells_of, size = surfaces.grid.cells, len(surfaces.cdf)
        v1, v2 = to_linear(self._alpha, self._beta)
        gap = surfaces.cdf - surfaces.gold_cdf
        solved = -np.linalg.pinv(surfaces.gram()[:2, :2], rcond=1e-14) @ surfaces.terms[:2]
        weights = solved.T.reshape(size, size, 2) / size**2
        joint = _table(_table(weights).swapaxes(0, 1)).swapaxes(0, 1)

        def marginal(factor: Array) -> Array:
            return _table(np.einsum("xyk,y->xk", weights + weights.swapaxes(0, 1), factor))

        def along(values: Array, batches: Batches, pair_weight: float, factor: Array) -> Array:
            cells = cells_of(values)
            following: Integers = np.append(cells[1:], surfaces.grid.missing)
            of_pairs = batches.error_of_mean(joint[cells, following])
            return pair_weight * of_pairs - batches.error_of_mean(marginal(factor)[cells])

        from_series = along(self._problem.series, self._series_batches, 1, surfaces.cdf - v2 * gap)
        gold_factor = v1 * surfaces.gold_cdf + v2 * gap
        if isinstance(training, CleanSeries):
            return from_series, along(training.values, self._training_batches, v1, gold_factor)
        if isinstance(training, CleanPairs):
            # Its i-th value and i-th pair together are one independent observation.
            of_pairs = v1 * joint[cells_of(training.first), cells_of(training.second)]
            of_values = marginal(gold_factor)[cells_of(training.values)]
            return from_series, self._training_batches.error_of_mean(of_pairs - of_values)
        return from_series, np.empty((0, 2))

    def theta_errors(self) -> tuple[Array, Array]:
        """The errors of θ̂ that come from the series and from the training data."""
        to_theta = np.linalg.inv(linear_jacobian(self._alpha, self._beta)).T
        from_series, from_training = self.linear_errors
        return from_series @ to_theta, from_training @ to_theta

    def poison_cdf_error(self) -> Array:
        """The error of the plug-in cdf on `grid`: (dF − p·dF0)/r − (F − F0)·dr/r²."""
        alpha, beta, grid, training = self._alpha, self._beta, self.grid, self._problem.training
        rate = poisoned_share(alpha, beta)
        cells = grid.cells(self._problem.series)
        direct = [self._series_batches.error_of_cdf(cells, grid.missing)]
        if isinstance(training, CleanSeries | CleanPairs):
            gold = self._training_batches.error_of_cdf(grid.cells(training.values), grid.missing)
            direct.append(-(1 - rate) * gold)
        rate_error = np.vstack(self.theta_errors()) @ [beta, -alpha] / (alpha + beta) ** 2
        gap = grid.cdf(cells) - training.cdf(grid.knots)
        return np.vstack(direct) / rate - np.outer(rate_error, gap) / rate**2


def _table(weights: Array) -> Array:
    """Sums from each knot upwards, indexed by cell: zero above all knots, NaN if missing."""
    padding = np.zeros((2, *weights.shape[1:]))
    padding[1] = np.nan
    return np.concatenate([weights[::-1].cumsum(axis=0)[::-1], padding])


def sup_quantile(error: Array, level: float) -> float:
    """The `level` quantile of the largest absolute error of a curve, given its error at knots."""
    covariance = error.T @ error
    ridge = 1e-10 * np.trace(covariance) + 1e-300
    root = np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))
    draws = _normals(len(root)) @ root.T
    step = np.sqrt(np.median((np.diff(error) ** 2).sum(axis=0)))
    return float(np.quantile(np.abs(draws).max(axis=1), level) + _BETWEEN_KNOTS * step)


@cache
def _normals(size: int) -> Array:
    """A fixed sample: this is numerical integration, and the same data must give the same band."""
    return np.random.default_rng(0).standard_normal((2000, size))
