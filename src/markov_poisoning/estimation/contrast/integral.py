"""The integral estimator, the paper's equations (12) and (15): θ̂ = argmin over Θ of ∬ Δ_n² dH.

Δ_n is linear in v = h(θ), so the integral is (v, 1)ᵀ·`gram`·(v, 1) and the minimum is global.
θ is (`alpha`, `beta`), Θ = [`delta`, 1 − `delta`]², and H gives equal mass to each pair of knots.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.intervals import Influence, Region, sup_quantile
from markov_poisoning.estimation.contrast.surfaces import minimise_quadratic
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import LEVEL, Intervals


class IntegralEstimate(ContrastEstimate):
    has_band = True

    @cached_property
    def influence(self) -> Influence:
        return Influence(self.problem, self.alpha, self.beta)

    @cached_property
    def _region(self) -> Region:
        gram = self.problem.surfaces.gram()
        free = -np.linalg.pinv(gram[:2, :2], rcond=1e-14) @ gram[:2, 2]
        noise = np.vstack(self.influence.linear_noise)
        return Region(free, noise.T @ noise, self.problem.options.delta)

    @cached_property
    def _band_half_width(self) -> float:
        return sup_quantile(self.influence.poison_cdf_noise(), LEVEL)

    def intervals(self) -> Intervals:
        return self._region.intervals(np.array([self.alpha, self.beta]))

    def covariance(self) -> Array:
        noise = np.vstack(self.influence.theta_noise())
        return noise.T @ noise

    def distance(self) -> Callable[[Array, Array], Array]:
        return self._region.distance

    def poison_band(self, x: Array) -> tuple[Array, Array]:
        centre = self.poison_cdf(x)
        # The half-width is linear in the error of r. Where that fails, r's own interval shows it.
        curves = [self.plug_in.proper(x, rate) for rate in self.intervals()["rate"]]
        curves += [centre - self._band_half_width, centre + self._band_half_width]
        return np.min(curves, axis=0).clip(0, 1), np.max(curves, axis=0).clip(0, 1)


def estimate(problem: Problem) -> IntegralEstimate:
    theta = minimise_quadratic(problem.surfaces.gram(), problem.options.delta)
    return IntegralEstimate(problem, theta)
