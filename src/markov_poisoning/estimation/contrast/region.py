"""Confidence intervals from an ellipse in v, profiled over Θ.

v̂ is close to normal long before θ̂ is, because g bends sharply where T1 and T2 are nearly
collinear. So the ellipse is drawn in v and mapped back, with no linearisation of g.
"""

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.edges import (
    edges_of,
    inside,
    minimise_quadratic,
    quadratic_form,
)
from markov_poisoning.estimation.estimate import NORMAL_QUANTILE, PARAMETERS, Intervals
from markov_poisoning.model.chain import from_linear, poisoned_share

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
