"""These are the M-steps for the chain and the poison's law, from the filter's table.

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
from markov_poisoning.estimation.likelihood.readings import GOLD
from markov_poisoning.estimation.likelihood.recording import ROUNDING_SD

MAX_NORMALS = 6  # it bounds the work
_LEAST = 1e-7  # of a transition probability, which keeps its logit finite

# These were set by trial.
_UNLIKELY = 1e-4  # a row whose probability of poison is no higher is left out, to save time
_STRAYS = 0.01  # their least share of the poison: one odd value must not end a burst
# Values, beyond which that share falls, so that the strays' count does not grow.
_MUCH_POISON = 1000
_NARROWEST = 0.05  # a normal's sd, in innovations; without a bound, the likelihood has poles
_MOST_NARROWING = 9  # the factor by which one step may divide a normal's variance
_PRIOR_COUNT = 0.01  # of each part of the mixture, so that none becomes impossible
_POOLED_COUNT = 0.5  # values' worth of the pooled weights, which each context is given
_TRIAL_STEPS = 3  # of EM, after which a mixture is compared with others


def chain_moves(posterior: Posterior) -> tuple[Array, Array]:
    """Return the chances of a move to poison and to clean, by context and row.

    Moves across gaps do not count.
    """
    data = posterior.data
    counted = (np.diff(data.times, prepend=data.times[0]) == 1) & (data.known < GOLD)
    contexts = posterior.contexts * counted[posterior.positions]
    before = posterior.model.poison.entering[:, None]
    to_poison, to_clean = contexts * before, contexts * (1 - before)
    to_poison *= posterior.by_poison / (to_poison.sum(axis=0) + TINY)
    to_clean *= posterior.by_gold / (to_clean.sum(axis=0) + TINY)
    return to_poison, to_clean


def chain_step(posterior: Posterior, poison: PoisonModel) -> PoisonModel:
    """Return the `poison` with the transition probabilities of one EM step."""
    entered, left = (moves.sum(axis=1) for moves in chain_moves(posterior))
    return chain_from(entered, left, poison)


def chain_from(entered: Array, left: Array, poison: PoisonModel) -> PoisonModel:
    """Return the `poison` with the chain that these counts of moves, by context, give.

    `entered` counts the moves to poison, and `left` those to a clean value.
    """
    visits = entered + left + SLIGHT
    low_share = visits[1] / visits[1:].sum()
    if not poison.alternating:
        entered[1:], visits[1:] = entered[1:].sum(), visits[1:].sum()
    entering = (entered / visits).clip(_LEAST, 1 - _LEAST)
    return replace(poison, entering=entering, low_share=low_share)


class Mixtures:
    """A fitter of the poison's mixture, on the rows of the table where poison is at all likely."""

    def __init__(self, posterior: Posterior) -> None:
        chances = posterior.by_poison
        self.rows = rows = np.flatnonzero(chances > _UNLIKELY)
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
        """Return the offsets from each normal, their variances, and each part's density.

        The densities come twice: bare, and then multiplied by the parts' weights.
        """
        relative = poison.relative[:, None]
        offsets = np.where(relative, self.residuals, self.values) - poison.means[:, None]
        variances = poison.sds[:, None] ** 2 + relative * self.uncertainty
        normals = normal_density(offsets, variances) * np.where(relative, self._gate, 1)
        parts = np.vstack([normals * self._inside, self.points])
        return offsets, variances, parts, parts * (poison.weights.T @ self.contexts)

    def shares(self, poison: PoisonModel) -> tuple[Array, Array, Array]:
        """Return the offsets, their variances, and the chance of each part in each row."""
        offsets, variances, _, weighted = self._densities(poison)
        return offsets, variances, weighted * (self.chances / weighted.sum(axis=0))

    def improved(
        self, poison: PoisonModel, steps: int, *, moving: bool = True
    ) -> tuple[PoisonModel, float]:
        """Return the mixture after some EM steps, and its gain in log-likelihood before the last.

        Unless they are `moving`, the probabilities of poison are held as they are.
        """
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
        """Return the mixture after one M-step."""
        precisions = shares / variances
        shifts = np.vecdot(precisions, offsets) / (precisions.sum(axis=1) + TINY)
        means = poison.means + shifts
        too_near = poison.relative & (np.abs(means) < APART * self.innovation)
        means[too_near] = np.copysign(APART * self.innovation, means[too_near])

        # A scoring step, as a relative normal's variance is only a part of the offsets'.
        excess = (offsets - shifts[:, None]) ** 2 - variances
        information = precisions / variances
        growth = np.vecdot(information, excess) / (information.sum(axis=1) + TINY)
        least_variances = np.maximum(poison.sds**2 / _MOST_NARROWING, self.narrowest**2)
        sds = np.sqrt(np.maximum(poison.sds**2 + growth, least_variances))
        sds = np.where(poison.relative, np.maximum(sds, self.innovation), sds)

        # A little of the pooled weights keeps a part possible where it has not yet been seen.
        pooled = counts.sum(axis=0) + _PRIOR_COUNT
        pooled /= pooled.sum()
        if poison.alternating:
            weights = counts + _POOLED_COUNT * pooled
        else:
            weights = np.tile(pooled, (CONTEXTS, 1))
        weights /= weights.sum(axis=1, keepdims=True)
        strays, least_share = len(means), _STRAYS / max(1, counts.sum() / _MUCH_POISON)
        weights[:, strays] = np.maximum(weights[:, strays], least_share)
        weights /= weights.sum(axis=1, keepdims=True)
        return replace(poison, means=means, sds=sds, weights=weights)

    def judged(self, poison: PoisonModel, *, moving: bool = True) -> tuple[float, PoisonModel]:
        """Return a mixture's gain less its BIC penalty after a few steps, and that mixture."""
        poison, gain = self.improved(poison, _TRIAL_STEPS, moving=moving)
        return gain - self.penalty * poison.parameter_count(), poison

    def grown(self, poison: PoisonModel) -> PoisonModel:
        """Return the best of the mixture and its neighbours, by BIC."""
        if not len(self.rows):
            return poison
        options = map(self.judged, [poison, *self._neighbours(poison)])
        return max(options, key=lambda option: option[0])[1]

    def _neighbours(self, poison: PoisonModel) -> Iterator[PoisonModel]:
        """Yield the mixture with one normal dropped, changed in kind, added or split."""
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
        """Return the mixture with one more normal, fitted to the rows weighted by `shares`."""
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
    """Return the mixture without its k-th normal."""
    weights = np.delete(poison.weights, k, axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    kept = np.arange(len(poison.means)) != k
    means, sds, relative = poison.means[kept], poison.sds[kept], poison.relative[kept]
    return replace(poison, weights=weights, means=means, sds=sds, relative=relative)
