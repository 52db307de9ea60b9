"""This module simulates the observed process, the paper's equation (3), as a logger records it.

    Z_t = Y0_t where X_t = 0,    Z_t = Y1_t where X_t = 1.

In the code, Y0 is `gold`, Y1 is drawn from `poison`, X is `poisoned` and Z is `values`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.model.chain import chain_from_uniforms, poisoned_share, simulate_chain
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.laws import Law, Normal, empirical_cdf, quantiles
from markov_poisoning.model.training import CleanPairs

# A cdf that has no closed form is taken from so many simulated values. If they are independent, its
# standard error is then about 0.002 at most.
_REFERENCE_SIZE = 50_000


@dataclass(frozen=True)
class Recording:
    """A logger holds the gold standard between updates, and rounds and censors what it records.

    The poison acts row by row, after the holding and before the rounding. By default every value is
    recorded as it is, and nothing is drawn from the random stream.
    """

    hold: int = 1  # the rows for each step of the gold standard
    resolution: float | None = None  # values are rounded to multiples of it
    floor: float | None = None  # a lower value is recorded as this one

    def held_path(self, gold: GoldStandard, rng: np.random.Generator, n: int) -> Array:
        """Return n rows of the gold standard, in which each value stands `hold` times.

        The first row falls at a random point of a hold, so that the rows are stationary.
        """
        if self.hold == 1:
            return gold.path(rng, n)
        steps = (np.arange(n) + rng.integers(self.hold)) // self.hold
        return gold.path(rng, math.ceil(n / self.hold) + 1)[steps]

    def measure(self, values: Array) -> Array:
        """Return the values rounded to the resolution, and censored at the floor."""
        if self.resolution is not None:
            values = self.resolution * np.round(values / self.resolution)
        return values if self.floor is None else np.maximum(values, self.floor)

    def clean_path(self, gold: GoldStandard, rng: np.random.Generator, n: int) -> Array:
        """Return n rows of the gold standard as they would be recorded, with no poison."""
        return self.measure(self.held_path(gold, rng, n))

    def clean_pairs(self, gold: GoldStandard, rng: np.random.Generator, size: int) -> CleanPairs:
        """Return independent recorded values, and independent pairs of neighbouring rows."""
        values, first, second = gold.pairs(rng, size).observations()
        if self.hold > 1:
            spans_an_update = rng.integers(self.hold, size=size) == 0
            second = np.where(spans_an_update, second, first)
        return CleanPairs(*map(self.measure, (values, first, second)))


VERBATIM = Recording()


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A simulated series, with the hidden states and gold values behind it."""

    values: Array
    poisoned: Flags
    gold: Array  # as it would have been recorded without the poison


@dataclass(frozen=True)
class PoisonProcess:
    """Dependent poison, loc + scale·`process`. Its cdf and moments are those of one value."""

    process: GoldStandard
    loc: float = 0.0
    scale: float = 1.0

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return one path of `size` successive values."""
        return self.loc + self.scale * self.process.path(rng, size)

    def cdf(self, x: Array) -> Array:
        return _stationary_cdf(self.process, (x - self.loc) / self.scale)

    def pdf(self, x: Array) -> Array | None:
        return None

    def moments(self) -> tuple[float, float]:
        mean, sd = self.process.moments()
        return self.loc + self.scale * mean, self.scale * sd

    def __str__(self) -> str:
        return "{}; moved to mean {:.4g}, sd {:.4g}".format(self.process, *self.moments())


@dataclass(frozen=True)
class CopulaPoison(PoisonProcess):
    """Dependent poison with any `marginal` law, and a Gaussian copula.

    Here loc + scale·`process` is Gaussian with mean 0 and sd 1, and gives the normal scores.
    """

    marginal: Law = field(kw_only=True)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        scores = super().draw(rng, size)
        return quantiles(self.marginal, Normal().cdf(scores))

    def cdf(self, x: Array) -> Array:
        return self.marginal.cdf(x)

    def pdf(self, x: Array) -> Array | None:
        return self.marginal.pdf(x)

    def moments(self) -> tuple[float, float]:
        return self.marginal.moments()

    def __str__(self) -> str:
        return f"{self.marginal}, with the copula of {self.process}"


@dataclass(frozen=True)
class Model:
    """The parameters of the chain, with the gold standard and the poison that it mixes."""

    alpha: float
    beta: float
    gold: GoldStandard
    poison: Law
    # The poison may "replace" a value, as in the paper. It may also "add" a draw to each value,
    # "offset" a whole burst by one draw, or "stick" at the last clean value.
    action: str = "replace"
    recording: Recording = VERBATIM

    @property
    def rate(self) -> float:
        """Return r, the share of the values that are poisoned in the long run."""
        return poisoned_share(self.alpha, self.beta)

    @property
    def replaces_some(self) -> bool:
        """Return whether `poison` is the law of some observed values, as it is in the paper."""
        return self.alpha > 0 and self.action == "replace" and self.recording == VERBATIM

    @property
    def poison_coefficient(self) -> float:
        """Return the correlation of the poison's neighbouring normal scores, or NaN if unknown."""
        if not self.replaces_some:
            return math.nan
        if not isinstance(self.poison, PoisonProcess):
            return 0.0
        law = self.poison.process.exact_law()
        return law.correlation if law else math.nan

    def simulate(self, rng: np.random.Generator, n: int) -> Trajectory:
        """Return a series of n values, with its hidden states."""
        poisoned = simulate_chain(rng, n, self.alpha, self.beta)
        gold = self.recording.held_path(self.gold, rng, n)  # it keeps running while it is hidden
        if isinstance(self.poison, PoisonProcess):  # it keeps running too
            return self._observed(poisoned, gold, self.poison.draw(rng, n)[poisoned])
        return self._observed(poisoned, gold, self.poison.draw(rng, int(poisoned.sum())))

    def simulate_aligned(self, rng: np.random.Generator, n: int) -> Trajectory:
        """Return a series that shares its random numbers with those of other parameters.

        For these common random numbers, the chain, the gold standard and the poison each have their
        own stream, and draw from it at every step.
        """
        of_chain, of_gold, of_poison = rng.spawn(3)
        poisoned = chain_from_uniforms(of_chain.random(n), self.alpha, self.beta)
        gold = self.recording.held_path(self.gold.aligned(), of_gold, n)
        poison = self.poison
        if isinstance(poison, PoisonProcess):
            poison = replace(poison, process=poison.process.aligned())
        return self._observed(poisoned, gold, poison.draw(of_poison, n)[poisoned])

    def _observed(self, poisoned: Flags, gold: Array, draws: Array) -> Trajectory:
        """Return the recorded series, given one of the poison's `draws` for each poisoned time."""
        values, times = gold.copy(), np.flatnonzero(poisoned)
        if self.action == "replace":
            values[times] = draws
        elif self.action == "stick":
            last_clean = np.maximum.accumulate(np.where(poisoned, 0, np.arange(len(gold))))
            values = gold[last_clean]
        elif self.action == "offset":
            opens_a_burst = np.diff(times, prepend=-2) > 1
            burst = opens_a_burst.cumsum() - 1
            values[times] += draws[opens_a_burst][burst]
        else:
            values[times] += draws
        return Trajectory(self.recording.measure(values), poisoned, self.recording.measure(gold))

    def cdf(self, x: Array) -> Array:
        """Return F = p·F0 + r·F1, the cdf of one observed value (the paper's equation (4)).

        Where the model departs from the paper's, the cdf is that of one long simulated series.
        """
        if self.action != "replace" or self.recording != VERBATIM or not self.gold.stationary:
            reference = self.simulate(np.random.default_rng(0), _REFERENCE_SIZE)
            return empirical_cdf(np.sort(reference.values), x)
        return (1 - self.rate) * _stationary_cdf(self.gold, x) + self.rate * self.poison.cdf(x)


def _stationary_cdf(process: GoldStandard, x: Array) -> Array:
    """Return the cdf of one value of the process, from its exact law or else from a sample."""
    law = process.exact_law() or process.pairs(np.random.default_rng(0), _REFERENCE_SIZE)
    return law.cdf(x)
