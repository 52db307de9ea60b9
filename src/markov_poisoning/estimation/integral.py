"""The integral estimator: the global minimiser over Θ of ∬ Δ_n² dH, with its error bars."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast import ContrastEstimate
from markov_poisoning.estimation.edges import minimise_quadratic
from markov_poisoning.estimation.influence import Influence, sup_quantile
from markov_poisoning.estimation.problem import LEVEL, Intervals, Problem
from markov_poisoning.estimation.region import Region


class IntegralEstimate(ContrastEstimate):
    @cached_property
    def influence(self) -> Influence:
        return Influence(self.problem, self.alpha, self.beta)

    @cached_property
    def _region(self) -> Region:
        gram = self.problem.surfaces.gram()
        free = -np.linalg.pinv(gram[:2, :2], rcond=1e-14) @ gram[:2, 2]
        error = np.vstack(self.influence.linear_errors)
        return Region(free, error.T @ error, self.problem.options.delta)

    @cached_property
    def _band_half_width(self) -> float:
        return sup_quantile(self.influence.poison_cdf_error(), LEVEL)

    def intervals(self) -> Intervals:
        return self._region.intervals(np.array([self.alpha, self.beta]))

    def covariance(self) -> Array:
        error = np.vstack(self.influence.theta_errors())
        return error.T @ error

    def distance(self) -> Callable[[Array, Array], Array]:
        return self._region.distance

    def poison_band(self, x: Array) -> tuple[Array, Array]:
        centre = self.poison_cdf(x)
        # The half-width is linear in the error of r. Where that fails, r's own interval shows it.
        curves = [self.plugin.proper(x, rate) for rate in self.intervals()["rate"]]
        curves += [centre - self._band_half_width, centre + self._band_half_width]
        return np.min(curves, axis=0).clip(0, 1), np.max(curves, axis=0).clip(0, 1)


def estimate(problem: Problem) -> IntegralEstimate:
    theta = minimise_quadratic(problem.surfaces.gram(), problem.options.delta)
    return IntegralEstimate(problem, theta)
