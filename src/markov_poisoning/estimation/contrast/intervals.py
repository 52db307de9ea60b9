"""This module gives the integral estimator's confidence sets, from its first-order error.

This is the limit law of the paper's Theorem 2, with the training data's error added. Let T = (T1,
T2), let M be its Gram matrix, and let d mark the error of an empirical cdf. Then

    v̂ − v = −M⁻¹ ∬ T·[dG − A⊗dF − dF⊗A + v1·dG0 − B⊗dF0 − dF0⊗B] dH,
    A = F − v2·(F − F0),    B = v1·F0 + v2·(F − F0).

Each term is the mean of one influence value for each observation, which is looked up in a reverse
cumulative sum of T. A *noise* is a matrix E whose EᵀE is a covariance, as `uncertainty` describes.
The series' rows come first, and then the training data's.
"""

from functools import cache, cached_property

import numpy as np

from markov_poisoning.arrays import Array, following
from markov_poisoning.estimation.contrast.surfaces import (
    SINGULAR,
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

_BAND_KNOTS = 128  # the band's error is watched at so many quantiles, the contrasts' default number
_BETWEEN_KNOTS = 0.5826  # Siegmund's correction for watching a Brownian path at discrete times
_BAND_DRAWS = 2000  # with so many simulated errors, the band's level is right to about 0.5 points
_OUTLINE_POINTS = 2048  # a region is traced at so many points of its ellipse, and of each edge

# These three only absorb errors of rounding.
_RIDGE = 1e-10  # this share of its trace is added to a covariance, so that it has a Cholesky factor
_TINY = 1e-300  # the same for a covariance that is zero
_NO_VARIANCE = 1e-15  # a variance below this share of the largest counts as zero


class Influence:
    """The first-order errors of v̂, of θ̂ and of the plug-in cdf, at the given α and β."""

    def __init__(self, problem: Problem, alpha: float, beta: float) -> None:
        self._problem, self._alpha, self._beta = problem, alpha, beta
        self.grid = Grid.over(problem.series, "quantile", _BAND_KNOTS)
        self._series_blocks = Blocks.serial(self.grid.ranks(problem.series))
        self._training_observations = problem.training.observations()
        clean = self._training_observations[0]
        if problem.training.in_time_order:
            self._training_blocks = Blocks.serial(self.grid.ranks(clean))
        else:
            self._training_blocks = Blocks.independent(len(clean))

    @cached_property
    def linear_noise(self) -> tuple[Array, Array]:
        """Return the noise of v̂ that comes from the series, and that from the training data."""
        surfaces, series = self._problem.surfaces, self._problem.series
        size = len(surfaces.cdf)
        v1, v2 = to_linear(self._alpha, self._beta)
        inverse_gram = np.linalg.pinv(surfaces.gram()[:2, :2], rcond=SINGULAR)
        solved = -inverse_gram @ surfaces.terms[:2]
        weights = solved.T.reshape(size, size, 2) / size**2  # −M⁻¹·T·dH at each pair of knots
        # A pair adds to G at all the knots above it, so its influence is the sum of their weights.
        above_first = _upper_sums(weights)
        of_pair = _upper_sums(above_first.swapaxes(0, 1)).swapaxes(0, 1)

        def noise(observations: tuple[Array, ...], blocks: Blocks, c: float, cdf: Array) -> Array:
            """Return the noise of −M⁻¹ ∬ T·[c·dG − cdf⊗dF − dF⊗cdf] dH, for one sample."""
            value, first, second = map(surfaces.grid.bins, observations)
            in_either_place = weights + weights.swapaxes(0, 1)
            of_value = _upper_sums(np.einsum("xyk,y->xk", in_either_place, cdf))
            from_pairs = blocks.noise_of_mean(of_pair[first, second])
            return c * from_pairs - blocks.noise_of_mean(of_value[value])

        gap = surfaces.cdf - surfaces.gold_cdf
        a = surfaces.cdf - v2 * gap
        b = v1 * surfaces.gold_cdf + v2 * gap
        from_series = noise((series, series, following(series)), self._series_blocks, 1, a)
        from_training = noise(self._training_observations, self._training_blocks, v1, b)
        return from_series, from_training

    def theta_noise(self) -> tuple[Array, Array]:
        """Return the noise of θ̂ from the series and from the training data, by the delta method."""
        to_theta = np.linalg.inv(linear_jacobian(self._alpha, self._beta)).T
        from_series, from_training = self.linear_noise
        return from_series @ to_theta, from_training @ to_theta

    def poison_cdf_noise(self) -> Array:
        """Return the noise of the plug-in cdf on `grid`: (dF − p·dF0)/r − (F − F0)·dr/r²."""
        grid, rate = self.grid, poisoned_share(self._alpha, self._beta)
        bins = grid.bins(self._problem.series)
        gold_bins = grid.bins(self._training_observations[0])
        of_cdf = self._series_blocks.noise_of_cdf(bins, grid.missing)
        of_gold_cdf = self._training_blocks.noise_of_cdf(gold_bins, grid.missing)
        of_rate = np.vstack(self.theta_noise()) @ share_gradient(self._alpha, self._beta)
        gap = grid.cdf(bins) - self._problem.training.cdf(grid.knots)
        direct = np.vstack([of_cdf, -(1 - rate) * of_gold_cdf])
        return direct / rate - np.outer(of_rate, gap) / rate**2


def _upper_sums(weights: Array) -> Array:
    """Return for each bin the sum of the weights at its knot and above.

    That is zero for the bin above all the knots, and NaN for the bin of missing values.
    """
    padding = np.zeros((2, *weights.shape[1:]))
    padding[1] = np.nan
    return np.concatenate([weights[::-1].cumsum(axis=0)[::-1], padding])


def sup_quantile(noise: Array, level: float) -> float:
    """Return the `level` quantile of a curve's largest absolute error, given its noise at knots."""
    covariance = noise.T @ noise
    ridge = _RIDGE * np.trace(covariance) + _TINY
    root = np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))
    errors = _normals(len(root)) @ root.T
    at_knots = np.quantile(np.abs(errors).max(axis=1), level)
    # The largest error may lie between two knots. The correction is in sds of a step between them.
    step_variances = (np.diff(noise) ** 2).sum(axis=0)
    return float(at_knots + _BETWEEN_KNOTS * np.sqrt(np.median(step_variances)))


@cache
def _normals(size: int) -> Array:
    """Return a fixed sample of standard normals, so that the same data give the same band."""
    return np.random.default_rng(0).standard_normal((_BAND_DRAWS, size))


class Region:
    """The confidence sets {θ in Θ: Q(θ) − min Q ≤ c}, where Q(θ) = (h(θ) − v̂)ᵀ·C⁻¹·(h(θ) − v̂).

    v̂ is the `centre`, and C is its `covariance`. v̂ is close to normal long before θ̂ is, because
    the inverse g of h bends sharply where T1 and T2 are nearly collinear. So the ellipse is drawn
    in v and mapped back, with no linearisation of g.
    """

    def __init__(self, centre: Array, covariance: Array, delta: float) -> None:
        variances, axes = np.linalg.eigh(covariance)
        # No variance in some direction means that the data say nothing about it.
        is_informed = variances > _NO_VARIANCE * variances.max()
        sds = np.sqrt(np.where(is_informed, variances, 1 / delta**2))  # 1/δ spans all of h(Θ)
        self._centre, self._axes, self._delta = centre, axes * sds, delta
        whitened = (axes / sds).T @ np.column_stack([np.eye(2), -centre])
        self._form = whitened.T @ whitened
        self._nearest = minimise_quadratic(self._form, delta)
        self._least = max(0.0, float(quadratic_form(self._form, self._nearest)))

    def distance(self, alpha: Array, beta: Array) -> Array:
        """Return Q(θ) − min Q at each (α, β)."""
        return quadratic_form(self._form, np.array([alpha, beta])) - self._least

    def intervals(self, estimate: Array) -> Intervals:
        """Return the ranges of α, β and r over the region, stretched to hold the `estimate`."""
        # Each range is reached on the region's outline: an arc of the ellipse, or an edge.
        angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS, endpoint=False)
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
