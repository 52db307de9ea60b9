"""A free law for the next value given the last: a threshold autoregression (Tong, 1990),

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
_BINS = 30  # to a unit of the noise, in the EM for its law


@dataclass(frozen=True, eq=False)
class FreeStep:
    cuts: Array
    lines: Array  # a, b and s, for each piece
    noise: NormalMixture
    resolution: float

    @classmethod
    def chosen(cls, last: Array, following: Array, resolution: float, penalty: float) -> "FreeStep":
        """With as many pieces and normals as gain the `penalty` for each of their parameters."""
        cuts = _best_cuts(last, following, resolution)
        one = NormalMixture(np.ones(1), np.zeros(1), np.ones(1))
        best = cls(cuts, np.empty(0), one, resolution).refitted(last, following)
        noise, criterion = best.standardised(last, following)[0], -math.inf
        for size in range(1, MOST_NORMALS + 1):
            ends = np.quantile(noise, np.linspace(0.001, 0.999, size + 1))
            start = NormalMixture(
                np.full(size, 1 / size), (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2 + 0.1
            )
            law = replace(best, noise=start).refitted(last, following)
            value = np.log(law.density(last, following)).sum() - penalty * law.parameter_count()
            if value > criterion:
                best, criterion = law, value
            elif size > len(best.noise.means) + 1:
                break
        return best

    def refitted(self, last: Array, following: Array) -> "FreeStep":
        """The same form, on other data."""
        pieces, lines = np.searchsorted(self.cuts, last), []
        for piece in range(len(self.cuts) + 1):
            sums = _moments(last[pieces == piece], following[pieces == piece]).sum(axis=1)
            lines.append(_line(sums, self.resolution))
        law = replace(self, lines=np.array(lines))
        noise, scales = law.standardised(last, following)
        _, bins, counts = np.unique(
            (noise * _BINS).round(), return_inverse=True, return_counts=True
        )
        narrowest = max(1 / _BINS, ROUNDING_SD * self.resolution / scales.min())
        mixture = self.noise.improved(
            np.bincount(bins, noise) / counts, counts.astype(float), narrowest
        )
        return replace(law, noise=mixture)

    def standardised(self, last: Array, following: Array) -> tuple[Array, Array]:
        """e, and s."""
        a, b, s = np.moveaxis(self.lines[np.searchsorted(self.cuts, last)], -1, 0)
        return (following - a - b * last) / s, s

    def density(self, last: Array, following: Array) -> Array:
        noise, scales = self.standardised(last, following)
        return self.noise.parts(noise).sum(axis=-1) / scales

    def parameter_count(self) -> int:
        return 4 * len(self.cuts) + 3 * len(self.noise.means)


def _moments(x: Array, y: Array) -> Array:
    return np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])


def _line(sums: Array, resolution: float) -> tuple[Array, Array, Array]:
    """The least-squares intercept and slope, and the residuals' sd."""
    x, y, xx, xy, yy = sums[1:] / np.maximum(sums[0], 1)
    slope = (xy - x * y) / np.maximum(xx - x * x, ROUNDOFF)
    variance = yy - y * y - slope * (xy - x * y)
    return y - slope * x, slope, np.sqrt(np.maximum(variance, resolution**2 / 6 + ROUNDOFF))


def _best_cuts(last: Array, following: Array, resolution: float) -> Array:
    """By binary segmentation, under normal noise."""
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
        gains *= np.minimum(places - low, high - places) >= _LEAST_PIECE
        if gains.max(initial=0) < max(2 * math.log(n), _LEAST_GAIN * n):  # BIC, for four parameters
            break
        ends = np.union1d(ends, places[gains.argmax()])
    return (x[ends[1:-1] - 1] + x[ends[1:-1]]) / 2
