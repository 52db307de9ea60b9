"""How a logger records a series: held between updates, rounded, and censored at a floor."""

import math
from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.training import CleanPairs


@dataclass(frozen=True)
class Recording:
    """The gold standard is held, then poisoned row by row, then rounded, then censored.

    By default every value is recorded as it is, and nothing is drawn from the random stream.
    """

    hold: int = 1  # the rows for each step of the gold standard
    resolution: float | None = None
    floor: float | None = None

    def held_path(self, gold: GoldStandard, rng: np.random.Generator, n: int) -> Array:
        """n rows. The first falls at a random point of a hold, so that they are stationary."""
        if self.hold == 1:
            return gold.path(rng, n)
        steps = (np.arange(n) + rng.integers(self.hold)) // self.hold
        return gold.path(rng, math.ceil(n / self.hold) + 1)[steps]

    def measure(self, values: Array) -> Array:
        if self.resolution is not None:
            values = self.resolution * np.round(values / self.resolution)
        return values if self.floor is None else np.maximum(values, self.floor)

    def clean_path(self, gold: GoldStandard, rng: np.random.Generator, n: int) -> Array:
        return self.measure(self.held_path(gold, rng, n))

    def clean_pairs(self, gold: GoldStandard, rng: np.random.Generator, size: int) -> CleanPairs:
        """Of neighbouring rows, which straddle an update once in `hold` times."""
        values, first, second = gold.pairs(rng, size).observations()
        if self.hold > 1:
            second = np.where(rng.integers(self.hold, size=size) == 0, second, first)
        return CleanPairs(*map(self.measure, (values, first, second)))


VERBATIM = Recording()
