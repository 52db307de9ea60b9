"""The observed process, the paper's equation (3): Z = Y0 where X = 0, and Y1 where X = 1.

Y0 is `gold`, Y1 is drawn from `poison`, X is `poisoned` and Z is `values`.
"""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.model.chain import poisoned_share, simulate_chain
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.laws import Law, empirical_cdf


@dataclass(frozen=True, eq=False)
class Trajectory:
    values: Array
    poisoned: Flags
    gold: Array


@dataclass(frozen=True)
class Model:
    alpha: float
    beta: float
    gold: GoldStandard
    poison: Law
    action: str = "replace"  # as in the paper; or "add" to the value, or "stick" at the last one

    @property
    def rate(self) -> float:
        return poisoned_share(self.alpha, self.beta)

    @property
    def replaces_some(self) -> bool:
        """Whether `poison` is the law of some observed values, as the paper has it."""
        return self.alpha > 0 and self.action == "replace"

    def simulate(self, rng: np.random.Generator, n: int) -> Trajectory:
        poisoned = simulate_chain(rng, n, self.alpha, self.beta)
        gold = self.gold.path(rng, n)  # it keeps running while it is hidden
        values, times = gold.copy(), np.flatnonzero(poisoned)
        if self.action == "stick":
            last_clean = np.maximum.accumulate(np.where(poisoned, 0, np.arange(n)))
            values = gold[last_clean]
        elif self.action == "add":
            values[times] += self.poison.draw(rng, len(times))
        else:
            values[times] = self.poison.draw(rng, len(times))
        return Trajectory(values, poisoned, gold)

    def cdf(self, x: Array) -> Array:
        """F, the cdf of one observed value. Without a closed form, F0 comes from a long path."""
        if self.action != "replace" or not self.gold.stationary:
            return empirical_cdf(np.sort(self.simulate(np.random.default_rng(0), 50_000).values), x)
        gold = self.gold.exact_law() or self.gold.pairs(np.random.default_rng(0), 50_000)
        return (1 - self.rate) * gold.cdf(x) + self.rate * self.poison.cdf(x)
