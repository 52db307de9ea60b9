"""Confidence intervals for the integral estimator, from the influence of each observation."""

from functools import cache, cached_property

import numpy as np

from markov_poisoning.arrays import Array, following
from markov_poisoning.estimation.contrast.surfaces import (
    edges_of,
    inside,
    minimise_quadratic,
    quadratic_form,
)
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import NORMAL_QUANTILE, PARAMETERS, Blocks, Intervals
from markov_poisoning.model.chain import (
    from_linear,
    linear_jacobian,
    poisoned_share,
    share_gradient,
    to_linear,
)
from markov_poisoning.model.grid import Grid

# The first-order error of the integral estimator, from the influence of each observation.
#
# With T = (T1, T2), M its Gram matrix, and d· the error of an empirical cdf,
#
#     v̂ − v = −M⁻¹ ∬ T·[dG − A⊗dF − dF⊗A + v1·dG0 − B⊗dF0 − dF0⊗B] dH,
#     A = F − v2·(F − F0),    B = v1·F0 + v2·(F − F0).
#
# Each term is the mean of values looked up in a reverse cumulative sum of T. Noise is a matrix
# in the form that `blocks` describes: the series' rows first, then the training data's.

_BAND_KNOTS = 128
_BETWEEN_KNOTS = 0.5826  # Siegmund's correction for watching a Brownian path at discrete times


class Influence:
    def __init__(self, problem: Problem, alpha: float, beta: float) -> None:
        self._problem, self._alpha, self._beta = problem, alpha, beta
        self.grid = Grid.over(problem.series, "quantile", _BAND_KNOTS)
        self._series_blocks = Blocks.serial(self.grid.ranks(problem.series))
        self._training_observations = problem.training.observations()
        clean, serial = self._training_observations[0], problem.training.in_time_order
        self._training_blocks = (
            Blocks.serial(self.grid.ranks(clean)) if serial else Blocks.independent(len(clean))
        )

    @cached_property
    def linear_noise(self) -> tuple[Array, Array]:
        """The noise of v̂ that comes from the series, and from the training data."""
        surfaces, series = self._problem.surfaces, self._problem.series
        size = len(surfaces.cdf)
        v1, v2 = to_linear(self._alpha, self._beta)
        solved = -np.linalg.pinv(surfaces.gram()[:2, :2], rcond=1e-14) @ surfaces.terms[:2]
        weights = solved.T.reshape(size, size, 2) / size**2  # −M⁻¹·T·dH
        of_pair = _table(_table(weights).swapaxes(0, 1)).swapaxes(0, 1)

        def noise(observations: tuple[Array, ...], blocks: Blocks, c: float, cdf: Array) -> Array:
            """Of −M⁻¹ ∬ T·[c·dG − cdf⊗dF − dF⊗cdf] dH, for one sample's dF and dG."""
            value, first, second = map(surfaces.grid.bins, observations)
            of_value = _table(np.einsum("xyk,y->xk", weights + weights.swapaxes(0, 1), cdf))
            from_pairs = blocks.noise_of_mean(of_pair[first, second])
            return c * from_pairs - blocks.noise_of_mean(of_value[value])

        gap = surfaces.cdf - surfaces.gold_cdf
        a, b = surfaces.cdf - v2 * gap, v1 * surfaces.gold_cdf + v2 * gap
        return (
            noise((series, series, following(series)), self._series_blocks, 1, a),
            noise(self._training_observations, self._training_blocks, v1, b),
        )

    def theta_noise(self) -> tuple[Array, Array]:
        """The noise of θ̂ that comes from the series, and from the training data."""
        to_theta = np.linalg.inv(linear_jacobian(self._alpha, self._beta)).T
        from_series, from_training = self.linear_noise
        return from_series @ to_theta, from_training @ to_theta

    def poison_cdf_noise(self) -> Array:
        """The noise of the plug-in cdf on `grid`: (dF − p·dF0)/r − (F − F0)·dr/r²."""
        grid, rate = self.grid, poisoned_share(self._alpha, self._beta)
        bins, gold_bins = grid.bins(self._problem.series), grid.bins(self._training_observations[0])
        of_cdf = self._series_blocks.noise_of_cdf(bins, grid.missing)
        of_gold_cdf = self._training_blocks.noise_of_cdf(gold_bins, grid.missing)
        of_rate = np.vstack(self.theta_noise()) @ share_gradient(self._alpha, self._beta)
        gap = grid.cdf(bins) - self._problem.training.cdf(grid.knots)
        direct = np.vstack([of_cdf, -(1 - rate) * of_gold_cdf])
        return direct / rate - np.outer(of_rate, gap) / rate**2


def _table(weights: Array) -> Array:
    """Sums from each knot upwards, indexed by bin: zero above all knots, NaN if missing."""
    padding = np.zeros((2, *weights.shape[1:]))
    padding[1] = np.nan
    return np.concatenate([weights[::-1].cumsum(axis=0)[::-1], padding])


def sup_quantile(noise: Array, level: float) -> float:
    """The `level` quantile of the largest absolute error of a curve, given its noise at knots."""
    covariance = noise.T @ noise
    ridge = 1e-10 * np.trace(covariance) + 1e-300
    root = np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))
    draws = _normals(len(root)) @ root.T
    step = np.sqrt(np.median((np.diff(noise) ** 2).sum(axis=0)))
    return float(np.quantile(np.abs(draws).max(axis=1), level) + _BETWEEN_KNOTS * step)


@cache
def _normals(size: int) -> Array:
    """A fixed sample: this is numerical integration, and the same data must give the same band."""
    return np.random.default_rng(0).standard_normal((2000, size))


# Confidence intervals from an ellipse in v, profiled over Θ.
#
# v̂ is close to normal long before θ̂ is, because g bends sharply where T1 and T2 are nearly
# collinear. So the ellipse is drawn in v and mapped back, with no linearisation of g.

_POINTS = 2048


class Region:
    """The sets {θ in Θ: Q(θ) − min Q ≤ c}, where Q(θ) = (h(θ) − v̂)ᵀ·C⁻¹·(h(θ) − v̂)."""

    def __init__(self, centre: Array, covariance: Array, delta: float) -> None:
        variances, axes = np.linalg.eigh(covariance)
        # No variance in some direction means that the data say nothing about it.
        sds = np.sqrt(np.where(variances > 1e-15 * variances.max(), variances, 1 / delta**2))
        self._centre, self._axes, self._delta = centre, axes * sds, delta
        whitened = (axes / sds).T @ np.column_stack([np.eye(2), -centre])
        self._form = whitened.T @ whitened
        self._nearest = minimise_quadratic(self._form, delta)
        self._least = max(0.0, float(quadratic_form(self._form, self._nearest)))

    def distance(self, alpha: Array, beta: Array) -> Array:
        return quadratic_form(self._form, np.array([alpha, beta])) - self._least

    def intervals(self, estimate: Array) -> Intervals:
        """The ranges of the parameters over the region, stretched to hold the estimate."""
        # Each range is reached on the region's outline: an arc of the ellipse, or an edge.
        angles = np.linspace(0, 2 * np.pi, _POINTS, endpoint=False)
        radius = np.sqrt(self._least + NORMAL_QUANTILE**2)
        circle = radius * np.array([np.cos(angles), np.sin(angles)])
        arc = from_linear(self._centre[:, None] + self._axes @ circle)
        positions = (1 - np.cos(angles / 2)) / 2  # denser near the corners, where h is steep
        edge = edges_of(self._delta).points(np.tile(positions, (4, 1)))
        arc = arc[:, inside(arc, self._delta)]
        edge = edge[:, self.distance(*edge) <= NORMAL_QUANTILE**2]
        alpha, beta = np.column_stack([arc, edge, self._nearest, estimate])
        ranges = (alpha, beta, poisoned_share(alpha, beta))
        return {
            name: (float(values.min()), float(values.max()))
            for name, values in zip(PARAMETERS, ranges, strict=True)
        }
