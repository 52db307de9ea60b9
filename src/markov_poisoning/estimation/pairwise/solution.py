"""A fit to the tables of pairs, with names for its parts."""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.pairwise.em import EDGE, converge
from markov_poisoning.estimation.pairwise.tables import Tables


@dataclass(frozen=True, eq=False)
class Solution:
    rate: float  # r
    fading: float  # λ = 1 − α − β
    gold: Array  # f0
    poison: Array  # f1
    gold_pairs: Array  # G0, as (lags, cells, cells)
    converged: bool = False

    @classmethod
    def first_guess(cls, tables: Tables) -> "Solution":
        """A little more poison than the least that leaves f1 positive, and no memory."""
        gold = tables.gold_values + tables.gold_pairs[0].sum(axis=1) + 0.01
        gold, seen = gold / gold.sum(), tables.series[0].sum(axis=1) / tables.series[0].sum()
        least = 1 - ((seen + 0.002) / (gold + 0.002)).min()
        rate = float(np.clip(least + 0.1 * (1 - least), 0.02, 0.97))
        poison = np.maximum(seen - (1 - rate) * gold, 0.02 * seen + 1e-6)
        pairs = tables.gold_pairs + 0.1
        pairs /= pairs.sum(axis=(1, 2), keepdims=True)
        return cls(rate, 0.0, gold, poison / poison.sum(), pairs)

    def parameters(self) -> Array:
        """α, β and r."""
        return np.array([*(1 - self.fading) * np.array([self.rate, 1 - self.rate]), self.rate])

    def improved(self, tables: Tables, weights: Array, at_rate: float | None = None) -> "Solution":
        """EM's limit from here. With `at_rate`, r is held there."""
        rate = at_rate or self.rate
        fading = max(self.fading, 1 - (1 - EDGE) / max(rate, 1 - rate))
        poison = 0.98 * self.poison + 0.02 * self.gold  # EM never revives an empty cell
        start = np.concatenate([[rate, fading], self.gold, poison, self.gold_pairs.ravel()])
        data = (tables.series, tables.gold_pairs, tables.gold_values, weights)
        state, converged = converge(start, data, at_rate is not None)
        rate, fading = state[:2].tolist()
        rows = state[2:].reshape(-1, len(poison))
        gold, poison, pairs = rows[0], rows[1], rows[2:].reshape(tables.series.shape)
        return Solution(rate, fading, gold, poison, pairs, converged)

    def expected(self, like: Tables) -> Tables:
        """The tables that it predicts, with the totals of `like`."""
        rate, lags = self.rate, np.arange(1, len(self.gold_pairs) + 1)[:, None, None]
        mixed = rate * (1 - rate) * (1 - self.fading**lags)
        crossed = np.outer(self.gold, self.poison)
        chances = (1 - rate - mixed) * self.gold_pairs + mixed * (crossed + crossed.T)
        chances += (rate - mixed) * np.outer(self.poison, self.poison)
        return Tables(
            chances * like.series.sum(axis=(1, 2), keepdims=True),
            self.gold_pairs * like.gold_pairs.sum(axis=(1, 2), keepdims=True),
            self.gold * like.gold_values.sum(),
        )
