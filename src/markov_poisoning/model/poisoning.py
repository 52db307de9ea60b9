"""The observed process, the paper's equation (3), and how a logger may record it.

Y0 is `gold`, Y1 is drawn from `poison`, X is `poisoned` and Z is `values`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.model.chain import chain_from_uniforms, poisoned_share, simulate_chain
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.laws import Law, Normal, empirical_cdf, quantiles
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


@dataclass(frozen=True, eq=False)
class Trajectory:
    values: Array
    poisoned: Flags
    gold: Array  # as it would have been recorded without the poison


@dataclass(frozen=True)
class PoisonProcess:
    """Poison that is dependent: loc + scale·`process`. As a `Law`, it is that of one value."""

    process: GoldStandard
    loc: float = 0.0
    scale: float = 1.0

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """A path."""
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
    alpha: float
    beta: float
    gold: GoldStandard
    poison: Law
    # As in the paper; or "add" to the value, "offset" a whole burst alike, or "stick" at the last.
    action: str = "replace"
    recording: Recording = VERBATIM

    @property
    def rate(self) -> float:
        return poisoned_share(self.alpha, self.beta)

    @property
    def replaces_some(self) -> bool:
        """Whether `poison` is the law of some observed values, as the paper has it."""
        return self.alpha > 0 and self.action == "replace" and self.recording == VERBATIM

    @property
    def poison_coefficient(self) -> float:
        """The correlation of the poison's neighbouring normal scores; NaN with no closed form."""
        if not self.replaces_some:
            return math.nan
        if not isinstance(self.poison, PoisonProcess):
            return 0.0
        law = self.poison.process.exact_law()
        return law.correlation if law else math.nan

    def simulate(self, rng: np.random.Generator, n: int) -> Trajectory:
        poisoned = simulate_chain(rng, n, self.alpha, self.beta)
        gold = self.recording.held_path(self.gold, rng, n)  # it keeps running while it is hidden
        if isinstance(self.poison, PoisonProcess):  # it keeps running too
            return self._observed(poisoned, gold, self.poison.draw(rng, n)[poisoned])
        return self._observed(poisoned, gold, self.poison.draw(rng, int(poisoned.sum())))

    def simulate_aligned(self, rng: np.random.Generator, n: int) -> Trajectory:
        """For common random numbers: each part has its own stream, and draws at every step."""
        of_chain, of_gold, of_poison = rng.spawn(3)
        poisoned = chain_from_uniforms(of_chain.random(n), self.alpha, self.beta)
        gold, poison = self.recording.held_path(self.gold.aligned(), of_gold, n), self.poison
        if isinstance(poison, PoisonProcess):
            poison = replace(poison, process=poison.process.aligned())
        return self._observed(poisoned, gold, poison.draw(of_poison, n)[poisoned])

    def _observed(self, poisoned: Flags, gold: Array, draws: Array) -> Trajectory:
        values, times = gold.copy(), np.flatnonzero(poisoned)
        if self.action == "stick":
            values = gold[np.maximum.accumulate(np.where(poisoned, 0, np.arange(len(gold))))]
        else:
            if self.action == "offset":  # a burst keeps its first draw
                opens = np.diff(times, prepend=-2) > 1
                draws = draws[opens][opens.cumsum() - 1]
            values[times] = draws if self.action == "replace" else values[times] + draws
        return Trajectory(self.recording.measure(values), poisoned, self.recording.measure(gold))

    def cdf(self, x: Array) -> Array:
        """F, the cdf of one observed value. Without a closed form, F0 comes from a long path."""
        if self.action != "replace" or self.recording != VERBATIM or not self.gold.stationary:
            return empirical_cdf(np.sort(self.simulate(np.random.default_rng(0), 50_000).values), x)
        return (1 - self.rate) * _stationary_cdf(self.gold, x) + self.rate * self.poison.cdf(x)


def _stationary_cdf(process: GoldStandard, x: Array) -> Array:
    return (process.exact_law() or process.pairs(np.random.default_rng(0), 50_000)).cdf(x)
