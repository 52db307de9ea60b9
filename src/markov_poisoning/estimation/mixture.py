"""A mixture of normals on the line, with its EM algorithm and its normal scores."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, normal_density

MOST_NORMALS = 8  # it bounds the work; BIC seldom asks for more
_EM_STEPS = 100  # overlapping normals converge slowly


@dataclass(frozen=True, eq=False)
class NormalMixture:
    weights: Array
    means: Array
    sds: Array

    def parts(self, x: Array) -> Array:
        return self.weights * normal_density(x[..., None] - self.means, self.sds**2)

    def improved(self, x: Array, counts: Array, narrowest: float) -> "NormalMixture":
        """After EM on the values `x`, each of which was seen `counts` times."""
        mixture = self
        for _ in range(_EM_STEPS if len(self.means) > 1 else 1):
            shares = mixture.parts(x)
            shares *= (counts / shares.sum(axis=1))[:, None]
            sizes = shares.sum(axis=0) + SLIGHT
            shift, square = x @ shares / sizes, x**2 @ shares / sizes
            means, sds = maximised_normals(0.0, 1.0, shift, square, narrowest)
            mixture = NormalMixture(sizes / sizes.sum(), means, sds)
        return mixture

    def without(self, k: int) -> "NormalMixture":
        weights, means, sds = (np.delete(each, k) for each in (self.weights, self.means, self.sds))
        return NormalMixture(weights / weights.sum(), means, sds)

    def joined_by(self, other: "NormalMixture", share: float) -> "NormalMixture":
        weights = np.append((1 - share) * self.weights, share * other.weights)
        means, sds = np.append(self.means, other.means), np.append(self.sds, other.sds)
        return NormalMixture(weights, means, sds)

    def split(self, k: int) -> "NormalMixture":
        """With normal k cut in two, which differ in mean and sd so that EM can part them."""
        means = self.means[k] + self.sds[k] * np.array([-0.4, 0.4])
        halves = NormalMixture(np.full(2, 0.5), means, self.sds[k] * np.array([0.7, 1.1]))
        return self.without(k).joined_by(halves, self.weights[k])

    def scores(self, x: Array) -> tuple[Array, Array]:
        """The normal scores z = Φ⁻¹(F(x)), and a row of derivatives for each.

        The derivatives are in the means, then the sds, and then the logarithms of the weights.
        """
        standardised = (x[:, None] - self.means) / self.sds
        # Each value is measured from its nearer tail, where the probability does not round to 1.
        log_below = np.log(self.weights) + log_ndtr(standardised)
        log_above = np.log(self.weights) + log_ndtr(-standardised)
        is_low = np.exp(log_below).sum(axis=1, keepdims=True) < 0.5
        log_parts, side = np.where(is_low, log_below, log_above), np.where(is_low, 1, -1)
        log_tail = np.logaddexp.reduce(log_parts, axis=1, keepdims=True)
        scores = side * ndtri_exp(log_tail)

        # A change dF moves the score by dF / φ(z), and the tail over φ(z) is Mills's ratio.
        shares = np.exp(log_parts - log_tail)
        tail_ratio = _mills_ratio(side * scores)
        by_mean = -shares * tail_ratio / _mills_ratio(side * standardised) / self.sds
        by_weight = side * (shares - self.weights) * tail_ratio
        return scores[:, 0], np.hstack([by_mean, by_mean * standardised, by_weight])


def _mills_ratio(z: Array) -> Array:
    """Φ(z) / φ(z), which stays accurate where both underflow."""
    with np.errstate(over="ignore"):
        return np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2))


def maximised_normals(
    origins: Array | float, units: Array | float, shift: Array, square: Array, narrowest: float
) -> tuple[Array, Array]:
    """EM's new means and sds, from each normal's mean of (x − origin) / unit and of its square."""
    sds = units * np.sqrt(np.maximum(square - shift**2, 0))
    return origins + units * shift, np.maximum(sds, narrowest)
