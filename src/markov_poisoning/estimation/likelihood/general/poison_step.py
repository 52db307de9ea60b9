"""Steps towards the best chain and poison, from the filter's table.

With the table fixed, changing the poison's density at a time by some factor changes the
likelihood by about 1 − P + P·factor, where P is the chance of poison there. So mixtures can be
fitted and compared without running the filter again.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.general.model import APART, CONTEXTS, PoisonModel
from markov_poisoning.estimation.likelihood.general.moves import smooth_gate
from markov_poisoning.estimation.likelihood.general.posterior import Posterior
from markov_poisoning.estimation.likelihood.numerics import ROUNDOFF, SLIGHT, TINY, normal_density
from markov_poisoning.estimation.likelihood.recording import ROUNDING_SD
from markov_poisoning.estimation.likelihood.roles import GOLD

MAX_NORMALS = 6  # it bounds the work

_STRAYS = 0.01  # their least share of up to 1000 values: one odd value must not end a burst
_NARROWEST = 0.05  # a normal's sd, in innovations; without a bound, the likelihood has poles
_PRIOR_COUNT = 0.01  # of each part of the mixture, so that none becomes impossible
_LEAST = 1e-7  # of a probability


def chain_moves(posterior: Posterior) -> tuple[Array, Array]:
    """The chance of a move to poison, and to clean, by context and row. Gaps do not count."""
    data = posterior.data
    counted = (np.diff(data.times, prepend=data.times[0]) == 1) & (data.known < GOLD)
    contexts = posterior.contexts * counted[posterior.positions]
    before = posterior.model.poison.entering[:, None]
    to_poison, to_clean = contexts * before, contexts * (1 - before)
    to_poison *= posterior.by_poison / (to_poison.sum(axis=0) + TINY)
    to_clean *= posterior.by_gold / (to_clean.sum(axis=0) + TINY)
    return to_poison, to_clean


def chain_step(posterior: Posterior, poison: PoisonModel) -> PoisonModel:
    entered, left = (moves.sum(axis=1) for moves in chain_moves(posterior))
    return chain_from(entered, left, poison)


def chain_from(entered: Array, left: Array, poison: PoisonModel) -> PoisonModel:
    """From the number of moves to poison, and to clean, in each context."""
    visits = entered + left + SLIGHT
    low_share = visits[1] / visits[1:].sum()
    if not poison.alternating:
        entered[1:], visits[1:] = entered[1:].sum(), visits[1:].sum()
    return replace(
        poison, entering=(entered / visits).clip(_LEAST, 1 - _LEAST), low_share=low_share
    )


class Mixtures:
    """The rows of the table in which poison is at all likely."""

    def __init__(self, posterior: Posterior) -> None:
        chances = posterior.by_poison
        self.rows = rows = np.flatnonzero(chances > 1e-4)
        data, positions = posterior.data, posterior.positions[rows]
        self.chances, self.values = chances[rows], data.values[positions]
        self.points = data.points[positions].T
        self.residuals, self.uncertainty = posterior.residuals[rows], posterior.uncertainty[rows]
        self.contexts = posterior.contexts[:, rows]
        self._gate = smooth_gate(self.residuals / (APART * np.sqrt(posterior.variance[rows])))
        self._inside = data.censoring[positions] == 0  # only strays reach a bound
        self._time = np.unique(positions, return_inverse=True)[1]
        self._clean = (1 - np.bincount(self._time, self.chances)).clip(ROUNDOFF)
        self.innovation = math.sqrt(posterior.model.gold.typical_variance)
        self.narrowest = max(ROUNDING_SD * data.resolution, _NARROWEST * self.innovation)
        self.penalty = math.log(len(data)) / 2
        self._current = self._densities(posterior.model.poison)[-1].sum(axis=0)

    def _densities(self, poison: PoisonModel) -> tuple[Array, Array, Array, Array]:
        """Offsets from each normal and its variances; each part's density, bare and weighted."""
        relative = poison.relative[:, None]
        offsets = np.where(relative, self.residuals, self.values) - poison.means[:, None]
        variances = poison.sds[:, None] ** 2 + relative * self.uncertainty
        normals = normal_density(offsets, variances) * np.where(relative, self._gate, 1)
        parts = np.vstack([normals * self._inside, self.points])
        return offsets, variances, parts, parts * (poison.weights.T @ self.contexts)

    def shares(self, poison: PoisonModel) -> tuple[Array, Array, Array]:
        """Offsets and variances, and the chance of each part in each row."""
        offsets, variances, _, weighted = self._densities(poison)
        return offsets, variances, weighted * (self.chances / weighted.sum(axis=0))

    def improved(
        self, poison: PoisonModel, steps: int, *, moving: bool = True
    ) -> tuple[PoisonModel, float]:
        """After some EM steps, with the gain in log-likelihood before the last of them."""
        change = self._clean
        for _ in range(steps if len(self.rows) else 0):
            offsets, variances, parts, weighted = self._densities(poison)
            density = weighted.sum(axis=0)
            chances = self.chances * density / self._current
            change = self._clean + np.bincount(self._time, chances)
            chances = chances / change[self._time] if moving else self.chances
            counts = poison.weights * ((self.contexts * (chances / density)) @ parts.T)
            shares = weighted[: len(offsets)] * (chances / density)
            poison = self._maximised(poison, counts, shares, offsets, variances)
        return poison, float(np.log(change).sum())

    def _maximised(
        self, poison: PoisonModel, counts: Array, shares: Array, offsets: Array, variances: Array
    ) -> PoisonModel:
        precisions = shares / variances
        shifts = np.vecdot(precisions, offsets) / (precisions.sum(axis=1) + TINY)
        excess = (offsets - shifts[:, None]) ** 2 - variances
        growth = np.vecdot(precisions / variances, excess) / (
            (precisions / variances).sum(axis=1) + TINY
        )
        means = poison.means + shifts
        sds = np.sqrt(
            np.maximum(poison.sds**2 + growth, np.maximum(poison.sds**2 / 9, self.narrowest**2))
        )

        # A little of the pooled weights keeps a part possible where it has not yet been seen.
        pooled = counts.sum(axis=0) + _PRIOR_COUNT
        pooled /= pooled.sum()
        weights = counts + 0.5 * pooled if poison.alternating else np.tile(pooled, (CONTEXTS, 1))
        near = poison.relative & (np.abs(means) < APART * self.innovation)
        means[near] = np.copysign(APART * self.innovation, means[near])
        weights /= weights.sum(axis=1, keepdims=True)
        weights[:, len(means)] = np.maximum(
            weights[:, len(means)], _STRAYS / max(1, counts.sum() / 1000)
        )
        sds = np.where(poison.relative, np.maximum(sds, self.innovation), sds)
        return replace(
            poison, means=means, sds=sds, weights=weights / weights.sum(axis=1, keepdims=True)
        )

    def judged(self, poison: PoisonModel, *, moving: bool = True) -> tuple[float, PoisonModel]:
        """After a few steps, with its gain less BIC's penalty."""
        poison, gain = self.improved(poison, 3, moving=moving)
        return gain - self.penalty * poison.parameter_count(), poison

    def grown(self, poison: PoisonModel) -> PoisonModel:
        """The best of the mixture and its neighbours."""
        if not len(self.rows):
            return poison
        options = map(self.judged, [poison, *self._neighbours(poison)])
        return max(options, key=lambda option: option[0])[1]

    def _neighbours(self, poison: PoisonModel) -> Iterator[PoisonModel]:
        shares = self.shares(poison)[2]
        count, sizes = len(poison.means), shares.sum(axis=1)
        yield from (without_normal(poison, k) for k in range(count))
        for k, is_relative in enumerate(poison.relative):
            yield self.with_normal(without_normal(poison, k), shares[k], not is_relative)
        if count < MAX_NORMALS:
            yield self.with_normal(poison, shares[count], relative=False)  # for the strays
            if count:
                k = sizes[:count].argmax()
                relative = bool(poison.relative[k])
                lower = (self.residuals if relative else self.values) < poison.means[k]
                halved = self.with_normal(without_normal(poison, k), shares[k] * lower, relative)
                yield self.with_normal(halved, shares[k] * ~lower, relative)

    def with_normal(self, poison: PoisonModel, shares: Array, relative: bool) -> PoisonModel:
        """With one more normal, which fits the rows in proportion to `shares`."""
        places, total = self.residuals if relative else self.values, shares.sum() + TINY
        mean = shares @ places / total
        sd = max(math.sqrt(shares @ (places - mean) ** 2 / total), self.narrowest)
        contexts = self.contexts if poison.alternating else np.ones_like(self.contexts)
        share = (contexts @ shares + _PRIOR_COUNT) / (contexts @ self.chances + 2 * _PRIOR_COUNT)
        share = share.clip(_STRAYS, 1 - _STRAYS)
        weights = np.insert(poison.weights * (1 - share[:, None]), len(poison.means), share, axis=1)
        return replace(
            poison,
            weights=weights,
            means=np.append(poison.means, mean),
            sds=np.append(poison.sds, sd),
            relative=np.append(poison.relative, relative),
        )


def without_normal(poison: PoisonModel, k: int) -> PoisonModel:
    weights = np.delete(poison.weights, k, axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    kept = np.arange(len(poison.means)) != k
    means, sds, relative = poison.means[kept], poison.sds[kept], poison.relative[kept]
    return replace(poison, weights=weights, means=means, sds=sds, relative=relative)
