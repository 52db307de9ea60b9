"""The paper's inverted kernel density of the poison, and its decoding by pairs."""

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.surfaces import Grid
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.laws import Normal
from markov_poisoning.model.training import ExactLaw, Training

_STEPS = 8  # lattice points a bandwidth
_REACH = np.arange(-4 * _STEPS, 4 * _STEPS + 1)
_DECODING_KNOTS = 255


class InvertedDensity:
    """(f − p·f0) / r from Gaussian kernel estimates, cut at zero and scaled to integrate to 1.

    Values are binned on a lattice that exists only near the series, so wild ones cost nothing.
    """

    def __init__(self, series: Array, training: Training, rate: float) -> None:
        values = present(series)
        bandwidth = _bandwidth(values)
        self._origin, self._step = float(np.median(values)), bandwidth / _STEPS
        occupied = np.unique(self._position(values).round())
        self._lattice = np.unique(occupied[:, None] + _REACH)

        if isinstance(training, ExactLaw):
            smoothed = Normal(training.mean, float(np.hypot(training.sd, bandwidth)))
            gold = smoothed.pdf(self._origin + self._step * self._lattice) * self._step
        else:
            gold = self._smooth(training.ordered)
        mass = np.maximum(self._smooth(values) - (1 - rate) * gold, 0)
        self._density = mass / (mass.sum() * self._step)

    def __call__(self, x: Array) -> Array:
        return np.interp(self._position(x), self._lattice, self._density, left=0, right=0)

    def _position(self, x: Array) -> Array:
        return (x - self._origin) / self._step

    def _smooth(self, values: Array) -> Array:
        """The kernel estimate's mass at each lattice point."""
        kernel = np.exp(-0.5 * (_REACH / _STEPS) ** 2)
        kernel[[0, -1]] = 0  # so that the density is zero across the lattice's holes
        points, counts = np.unique(self._position(values).round(), return_counts=True)
        reached = (points[:, None] + _REACH).ravel()
        mass = np.outer(counts / len(values), kernel / kernel.sum()).ravel()
        index = np.searchsorted(self._lattice, reached).clip(max=len(self._lattice) - 1)
        mass[self._lattice[index] != reached] = 0
        return np.bincount(index, mass, len(self._lattice)).astype(float)


def _bandwidth(values: Array) -> float:
    """Silverman's rule, but never so narrow that it resolves the rounding of the values."""
    low, high = np.quantile(values, [0.25, 0.75])
    spread = min(values.std(), (high - low) / 1.349) or values.std()
    rounding = np.quantile(np.diff(np.unique(values)), 0.25, method="lower")
    return float(max(0.9 * spread * len(values) ** -0.2, 0.6 * rounding))


def decode_pairs(series: Array, training: Training, alpha: float, beta: float) -> Array:
    """P(X_t = 1 | the pair that t belongs to), for the pairs (1, 2), (3, 4), …

    A value whose partner is missing is decoded alone. The densities are smoothed on the normal
    scores of the series' ranks: the rule needs only their ratios, which any scale preserves.
    """
    from scipy.special import ndtr, ndtri

    size = len(present(series))
    reach = -ndtri(1 / (size + 1))
    scores = np.linspace(-reach, reach, _DECODING_KNOTS)
    grid = Grid.at_quantiles(series, ndtr(scores))
    cells = grid.cells(np.append(series, np.nan) if len(series) % 2 else series)
    gold_cdf, gold_joint = grid.gold_cdfs(training)

    width = size**-0.2 / (scores[1] - scores[0])  # the normal reference rule, in cells
    index = np.arange(grid.missing)
    blur = np.exp(-0.5 * ((index[:, None] - index) / width) ** 2)
    blur /= blur.sum(axis=0)
    rate = poisoned_share(alpha, beta)
    gold = blur @ np.diff(gold_cdf, prepend=0, append=1)
    observed = blur @ np.diff(grid.cdf(cells), prepend=0, append=1)
    poison = np.maximum(observed - (1 - rate) * gold, 0)
    poison = poison / poison.sum() + 1e-12
    bordered = np.block([[gold_joint, gold_cdf[:, None]], [gold_cdf, np.ones(1)]])
    pair_mass = np.diff(np.diff(bordered, axis=0, prepend=0), axis=1, prepend=0)
    gold_pair = np.maximum(blur @ pair_mass @ blur.T, 0)

    # A missing value has density one in either state, which sums it out of its pair.
    gold_pair = np.block([[gold_pair, gold[:, None]], [gold, np.ones(1)]])
    gold, poison = np.append(gold, 1), np.append(poison, 1)
    first, second = cells[::2], cells[1::2]
    neither = (1 - rate) * (1 - alpha) * gold_pair[first, second]
    only_first = rate * beta * poison[first] * gold[second]
    only_second = rate * beta * gold[first] * poison[second]
    both = rate * (1 - beta) * poison[first] * poison[second]
    total = neither + only_first + only_second + both
    probabilities = (np.array([only_first, only_second]) + both) / total
    return np.where(np.isnan(series), np.nan, probabilities.T.ravel()[: len(series)])
