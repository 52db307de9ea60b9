"""This module computes the integral estimator, the paper's equations (12) and (15).

    θ̂ = argmin over Θ of ∬ Δ_n² dH.

Δ_n is linear in v = h(θ), so the integral is (v, 1)ᵀ·`gram`·(v, 1) and the minimum is global. θ is
(`alpha`, `beta`), Θ = [`delta`, 1 − `delta`]², and H gives equal mass to each pair of knots.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import ContrastEstimate
from markov_poisoning.estimation.contrast.intervals import Influence, Region, sup_quantile
from markov_poisoning.estimation.contrast.surfaces import SINGULAR, minimise_quadratic
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import LEVEL, Intervals


class IntegralEstimate(ContrastEstimate):
    """The integral estimate, with the intervals and the band that its limit law gives."""

    has_band = True

    @cached_property
    def influence(self) -> Influence:
        """Return the first-order errors of the estimate."""
        return Influence(self.problem, self.alpha, self.beta)

    @cached_property
    def _region(self) -> Region:
        """Return the confidence region, centred on the v that minimises the contrast freely."""
        gram = self.problem.surfaces.gram()
        free = -np.linalg.pinv(gram[:2, :2], rcond=SINGULAR) @ gram[:2, 2]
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
        # The half-width takes the cdf as linear in the error of r, which fails if that is large. So
        # the band also holds the plug-in cdfs at both ends of the interval for r.
        curves = [self.plug_in.proper(x, rate) for rate in self.intervals()["rate"]]
        curves += [centre - self._band_half_width, centre + self._band_half_width]
        return np.min(curves, axis=0).clip(0, 1), np.max(curves, axis=0).clip(0, 1)


def estimate(problem: Problem) -> IntegralEstimate:
    """Return the estimate that minimises the integral contrast over Θ."""
    theta = minimise_quadratic(problem.surfaces.gram(), problem.options.delta)
    return IntegralEstimate(problem, theta)
