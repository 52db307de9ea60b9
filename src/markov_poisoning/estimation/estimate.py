"""This module defines what every estimator gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from markov_poisoning.arrays import Array, Flags, present
from markov_poisoning.errors import FitWarning
from markov_poisoning.estimation.problem import Choices, Problem
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.model.chain import FLAG_THRESHOLD, poisoned_share

# A repair may leave the range of the sound values by this share of it. A trend may go on a little,
# and the repair should still be within a twentieth of the range after it is rounded.
_BEYOND_THE_RANGE = 0.04


class Estimate(ABC):
    """A fitted model. All but the point estimate is computed when it is asked for."""

    problem: Problem
    alpha: float
    beta: float
    on_boundary: bool  # whether the estimate is on an edge of the parameter space
    converged: bool
    has_band = False  # whether it offers `poison_band`
    is_applied = False  # whether its numbers come from an earlier fit, of other values
    edge_is_natural = False  # whether an edge is no cause for doubt, as with lone spikes (β = 1)
    uses_training = True
    roles_in_doubt = False  # whether the poison could as well be the gold standard
    sees_poison = True  # False if it was made to estimate poison that it has no evidence of
    too_small = 0  # how many values α and β count as poison, although they do not stand out
    poison_coefficient: float | None = None  # from a method that lets the poison be dependent

    @property
    def rate(self) -> float:
        """Return r = α/(α+β), the estimated share of poison."""
        return poisoned_share(self.alpha, self.beta)

    @abstractmethod
    def probabilities(self) -> Array:
        """Return P(poisoned) for each value of the series, and NaN at its gaps."""

    @abstractmethod
    def poison_cdf(self, x: Array) -> Array:
        """Return the estimate of the poison's cdf F1 at each x."""

    @abstractmethod
    def poison_pdf(self, x: Array) -> Array:
        """Return the estimate of the poison's density f1 at each x."""

    def repair(self, probabilities: Array | None = None) -> tuple[Array, Array]:
        """Return the series with its flagged values and gaps filled in, and the sd of each value.

        The flags come from the `probabilities`, or else from the estimate's own. Whatever the
        method, the other values stay as they are, and a repair keeps close to their range.
        """
        series = self.problem.series
        given = self.probabilities() if probabilities is None else probabilities
        is_kept = given <= FLAG_THRESHOLD
        if is_kept.all():
            return series.copy(), np.zeros(len(series))
        repaired, sds = self.expected_gold(given)
        sound = self.sound_values(given)
        margin = _BEYOND_THE_RANGE * np.ptp(sound)
        repaired = repaired.clip(sound.min() - margin, sound.max() + margin)
        return np.where(is_kept, series, repaired), sds

    def sound_values(self, probabilities: Array) -> Array:
        """Return the values that are not flagged, or all the values if every one is flagged."""
        series = self.problem.series
        is_kept = probabilities <= FLAG_THRESHOLD
        return series[is_kept] if is_kept.any() else present(series)

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        """Return the mean and sd of each hidden gold value. The default model is first-order."""
        from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
        from markov_poisoning.estimation.likelihood.general.model import GoldModel
        from markov_poisoning.estimation.likelihood.general.repair import repair_plainly

        copula = learn_copula(self.problem.training.without_strays())
        gold = GoldModel.ar1(copula.correlation, 0, 1)
        return repair_plainly(self.problem.series, probabilities, copula, gold)

    def in_episodes(self) -> Flags:
        """Return which values are in episodes, the bursts that have a level of their own."""
        return np.zeros(len(self.problem.series), dtype=bool)

    def choices(self) -> Choices:
        """Return the form of the model, if the method chooses one."""
        return {}

    def description(self) -> list[str]:
        """Return sentences that tell the user what the method chose."""
        return []

    def doubts(self) -> Iterable[FitWarning]:
        """Return the warnings that only this kind of estimate can give, such as of a misfit."""
        return ()

    def intervals(self) -> Intervals:
        """Return 95% intervals by parameter. A method without limit theory returns none."""
        return {}

    def covariance(self) -> Array | None:
        """Return the large-sample covariance of (α̂, β̂), with the training noise, if known."""
        return None

    def distance(self) -> Callable[[Array, Array], Array] | None:
        """Return a function of (α, β) that at the truth is about χ² with 2 degrees of freedom."""
        return None

    def poison_band(self, x: Array) -> tuple[Array, Array]:
        """Return the ends of a 95% band for the poison's cdf, which holds at all x at once."""
        raise NotImplementedError

    def raw_poison_cdf(self, x: Array) -> Array:
        """Return the poison's cdf as it is before any method makes it monotone."""
        return self.poison_cdf(x)
