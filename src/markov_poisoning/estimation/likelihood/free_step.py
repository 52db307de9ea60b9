"""A free step is a threshold autoregression (Tong, 1990) of the next value on the last,

    y_t = a_j + b_j·y_{t−1} + s_j·e_t,    where y_{t−1} lies in the j-th of up to four pieces,

whose noise e is a mixture of normals. It takes in non-linear dynamics and any marginal. So it is
both a gold standard to learn from clean data, and the rival that poison has to beat.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF
from markov_poisoning.estimation.likelihood.recording import ROUNDING_SD
from markov_poisoning.estimation.mixture import MOST_NORMALS, NormalMixture

_MOST_PIECES = 4  # it bounds the work; the criterion seldom asks for more
_LEAST_PIECE = 30  # pairs: ten for each parameter of its line
_LEAST_GAIN = 0.01  # a pair, in log-likelihood: heavy tails alone make a cut seem to gain a little
_PER_CUT = 4  # parameters: its place, and one more line's a, b and s
_PER_NORMAL = 3  # parameters: its weight, mean and sd

# The EM for the noise's law. These were set by trial.
_BINS = 30  # to a unit of the noise
_START_RANGE = (0.001, 0.999)  # quantiles of the noise, between which the normals start
_START_WIDENING = 0.1  # added to their sds, so that none starts at zero


@dataclass(frozen=True, eq=False)
class FreeStep:
    """The law of the next value given the last. The `cuts` divide the pieces."""

    cuts: Array
    lines: Array  # a, b and s, for each piece
    noise: NormalMixture
    resolution: float

    @classmethod
    def chosen(cls, last: Array, following: Array, resolution: float, penalty: float) -> "FreeStep":
        """Return the fit with as many normals as gain the `penalty` for each parameter.

        The number of pieces is chosen first, by BIC.
        """
        cuts = _best_cuts(last, following, resolution)
        one = NormalMixture(np.ones(1), np.zeros(1), np.ones(1))
        best = cls(cuts, np.empty(0), one, resolution).refitted(last, following)
        noise, criterion = best.standardised(last, following)[0], -math.inf
        for size in range(1, MOST_NORMALS + 1):
            ends = np.quantile(noise, np.linspace(*_START_RANGE, size + 1))
            means, sds = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2 + _START_WIDENING
            start = NormalMixture(np.full(size, 1 / size), means, sds)
            law = replace(best, noise=start).refitted(last, following)
            value = np.log(law.density(last, following)).sum() - penalty * law.parameter_count()
            if value > criterion:
                best, criterion = law, value
            elif size > len(best.noise.means) + 1:
                break
        return best

    def refitted(self, last: Array, following: Array) -> "FreeStep":
        """Return a law of the same form, fitted to these pairs."""
        pieces, lines = np.searchsorted(self.cuts, last), []
        for piece in range(len(self.cuts) + 1):
            sums = _moments(last[pieces == piece], following[pieces == piece]).sum(axis=1)
            lines.append(_line(sums, self.resolution))
        law = replace(self, lines=np.array(lines))
        noise, scales = law.standardised(last, following)
        rounded = (noise * _BINS).round()
        _, bins, counts = np.unique(rounded, return_inverse=True, return_counts=True)
        narrowest = max(1 / _BINS, ROUNDING_SD * self.resolution / scales.min())
        bin_means = np.bincount(bins, noise) / counts
        mixture = self.noise.improved(bin_means, counts.astype(float), narrowest)
        return replace(law, noise=mixture)

    def standardised(self, last: Array, following: Array) -> tuple[Array, Array]:
        """Return the noise e and the scale s of each pair."""
        a, b, s = np.moveaxis(self.lines[np.searchsorted(self.cuts, last)], -1, 0)
        return (following - a - b * last) / s, s

    def density(self, last: Array, following: Array) -> Array:
        """Return the density of each `following` value, given the `last`."""
        noise, scales = self.standardised(last, following)
        return self.noise.parts(noise).sum(axis=-1) / scales

    def parameter_count(self) -> int:
        """Return the number of parameters that BIC charges for."""
        return _PER_CUT * len(self.cuts) + _PER_NORMAL * len(self.noise.means)


def _moments(x: Array, y: Array) -> Array:
    """Return each pair's terms in the sums that least squares needs."""
    return np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])


def _line(sums: Array, resolution: float) -> tuple[Array, Array, Array]:
    """Return the least-squares intercept and slope, and the residuals' sd."""
    x, y, xx, xy, yy = sums[1:] / np.maximum(sums[0], 1)
    covariance = xy - x * y
    slope = covariance / np.maximum(xx - x * x, ROUNDOFF)
    variance = yy - y * y - slope * covariance
    of_rounding = resolution**2 / 6 + ROUNDOFF  # two rounding errors, of resolution²/12 each
    return y - slope * x, slope, np.sqrt(np.maximum(variance, of_rounding))


def _best_cuts(last: Array, following: Array, resolution: float) -> Array:
    """Return the thresholds that binary segmentation finds, under normal noise."""
    order = np.argsort(last)
    x, n = last[order], len(last)
    totals = np.pad(_moments(x, following[order]).cumsum(axis=1), [(0, 0), (1, 0)])

    def misfit(sums: Array) -> Array:
        return sums[0] * np.log(_line(sums, resolution)[2])

    ends, places = np.array([0, n]), 1 + np.flatnonzero(np.diff(x))
    while len(ends) <= _MOST_PIECES:
        above = np.searchsorted(ends, places)
        low, high = ends[above - 1], ends[above]
        left, right = totals[:, places] - totals[:, low], totals[:, high] - totals[:, places]
        gains = misfit(left + right) - misfit(left) - misfit(right)
        is_allowed = np.minimum(places - low, high - places) >= _LEAST_PIECE
        gains = gains * is_allowed
        bic_penalty = _PER_CUT * math.log(n) / 2
        if gains.max(initial=0) < max(bic_penalty, _LEAST_GAIN * n):
            break
        ends = np.union1d(ends, places[gains.argmax()])
    return (x[ends[1:-1] - 1] + x[ends[1:-1]]) / 2
