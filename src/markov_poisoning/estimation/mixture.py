"""This module fits a mixture of normals by EM, and gives the normal scores of its values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, normal_density

MOST_NORMALS = 8  # it bounds the work; BIC seldom asks for more
_EM_STEPS = 100  # overlapping normals converge slowly
# A normal is split into halves with these means and sds, in units of its own sd. They differ so
# that EM can part them, and together they have about the variance of the whole.
_SPLIT_MEANS = np.array([-0.4, 0.4])
_SPLIT_SDS = np.array([0.7, 1.1])


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """The law whose density is Σ_k weights_k·N(means_k, sds_k²)."""

    weights: Array
    means: Array
    sds: Array

    def parts(self, x: Array) -> Array:
        """Return each normal's weighted density at each x, with the normals on the last axis."""
        return self.weights * normal_density(x[..., None] - self.means, self.sds**2)

    def improved(self, x: Array, counts: Array, narrowest: float) -> "NormalMixture":
        """Return the mixture after EM on the values `x`, each seen `counts` times."""
        mixture = self
        for _ in range(_EM_STEPS if len(self.means) > 1 else 1):
            expected_counts = mixture.parts(x)  # of each value, from each normal
            expected_counts *= (counts / expected_counts.sum(axis=1))[:, None]
            sizes = expected_counts.sum(axis=0) + SLIGHT
            first_moments = x @ expected_counts / sizes
            second_moments = x**2 @ expected_counts / sizes
            means, sds = maximised_normals(0.0, 1.0, first_moments, second_moments, narrowest)
            mixture = NormalMixture(sizes / sizes.sum(), means, sds)
        return mixture

    def without(self, k: int) -> "NormalMixture":
        """Return the mixture with normal k removed."""
        weights, means, sds = (np.delete(each, k) for each in (self.weights, self.means, self.sds))
        return NormalMixture(weights / weights.sum(), means, sds)

    def joined_by(self, other: "NormalMixture", share: float) -> "NormalMixture":
        """Return the mixture of this one and `other`, in which `other` has the weight `share`."""
        weights = np.append((1 - share) * self.weights, share * other.weights)
        means, sds = np.append(self.means, other.means), np.append(self.sds, other.sds)
        return NormalMixture(weights, means, sds)

    def split(self, k: int) -> "NormalMixture":
        """Return the mixture with normal k cut in two."""
        means = self.means[k] + self.sds[k] * _SPLIT_MEANS
        halves = NormalMixture(np.full(2, 0.5), means, self.sds[k] * _SPLIT_SDS)
        return self.without(k).joined_by(halves, self.weights[k])

    def scores(self, x: Array) -> tuple[Array, Array]:
        """Return the normal scores z = Φ⁻¹(F(x)), and a row of derivatives for each.

        The derivatives are in the means, then the sds, and then the logarithms of the weights.
        """
        standardised = (x[:, None] - self.means) / self.sds
        # Each value is measured from its nearer tail, where the probability does not round to 1.
        log_below = np.log(self.weights) + log_ndtr(standardised)
        log_above = np.log(self.weights) + log_ndtr(-standardised)
        is_low = np.exp(log_below).sum(axis=1, keepdims=True) < 0.5
        log_parts = np.where(is_low, log_below, log_above)
        side = np.where(is_low, 1, -1)
        log_tail = np.logaddexp.reduce(log_parts, axis=1, keepdims=True)
        scores = side * ndtri_exp(log_tail)

        # A change dF moves the score by dF / φ(z), and the tail over φ(z) is Mills's ratio.
        shares = np.exp(log_parts - log_tail)
        tail_ratio = _mills_ratio(side * scores)
        by_mean = -shares * tail_ratio / _mills_ratio(side * standardised) / self.sds
        by_sd = by_mean * standardised
        by_weight = side * (shares - self.weights) * tail_ratio
        return scores[:, 0], np.hstack([by_mean, by_sd, by_weight])


def _mills_ratio(z: Array) -> Array:
    """Return Φ(z) / φ(z), in a way that stays accurate where both underflow."""
    with np.errstate(over="ignore"):
        return np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2))


def maximised_normals(
    origins: Array | float, units: Array | float, shift: Array, square: Array, narrowest: float
) -> tuple[Array, Array]:
    """Return the means and sds of EM's maximisation step, with no sd below `narrowest`.

    For each normal, `shift` is the weighted mean of (x − origin) / unit, and `square` is that of
    its square.
    """
    sds = units * np.sqrt(np.maximum(square - shift**2, 0))
    return origins + units * shift, np.maximum(sds, narrowest)
