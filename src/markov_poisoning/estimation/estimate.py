"""What every estimator gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from markov_poisoning.arrays import Array, Flags, present
from markov_poisoning.errors import FitWarning
from markov_poisoning.estimation.problem import Choices, Problem
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.model.chain import FLAG_THRESHOLD, poisoned_share

_BEYOND_THE_RANGE = 0.04  # of it: a trend may go on a little, and still round to within a twentieth


class Estimate(ABC):
    """A fitted model. All but the point estimate is computed when it is asked for."""

    problem: Problem
    alpha: float
    beta: float
    on_boundary: bool
    converged: bool
    has_band = False
    is_applied = False  # whether its numbers come from an earlier fit, of other values
    edge_is_natural = False  # as with lone spikes, whose β is 1: then it is no cause for doubt
    uses_training = True
    roles_in_doubt = False  # whether the poison could as well be the gold standard
    sees_poison = True  # False if it was made to estimate poison that it has no evidence of
    too_small = 0  # values that α and β count as poison, but that do not stand out
    poison_coefficient: float | None = None  # from a method that lets the poison be dependent

    @property
    def rate(self) -> float:
        return poisoned_share(self.alpha, self.beta)

    @abstractmethod
    def probabilities(self) -> Array:
        """P(poisoned) for each value of the series, and NaN at its gaps."""

    @abstractmethod
    def poison_cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def poison_pdf(self, x: Array) -> Array: ...

    def repair(self, probabilities: Array | None = None) -> tuple[Array, Array]:
        """The hidden gold values and their sds, given the flags: its own, or the `probabilities`.

        Whatever the method, other values stay as they are, and a repair keeps to their range.
        """
        series = self.problem.series
        given = self.probabilities() if probabilities is None else probabilities
        if (is_kept := given <= FLAG_THRESHOLD).all():
            return series.copy(), np.zeros(len(series))
        repaired, sds = self.expected_gold(given)
        sound = self.sound_values(given)
        margin = _BEYOND_THE_RANGE * np.ptp(sound)
        repaired = repaired.clip(sound.min() - margin, sound.max() + margin)
        return np.where(is_kept, series, repaired), sds

    def sound_values(self, probabilities: Array) -> Array:
        """Values that show the gold standard's range: those that are not flagged, if any."""
        series = self.problem.series
        return (
            series[probabilities <= FLAG_THRESHOLD]
            if (probabilities <= FLAG_THRESHOLD).any()
            else present(series)
        )

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        """The mean and sd of each hidden gold value. By default, under a first-order model."""
        from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
        from markov_poisoning.estimation.likelihood.general.model import GoldModel
        from markov_poisoning.estimation.likelihood.general.repair import repair_plainly

        copula = learn_copula(self.problem.training.without_strays())
        gold = GoldModel.ar1(copula.correlation, 0, 1)
        return repair_plainly(self.problem.series, probabilities, copula, gold)

    def in_episodes(self) -> Flags:
        """The values in bursts that have a level of their own, and so need not be independent."""
        return np.zeros(len(self.problem.series), dtype=bool)

    def choices(self) -> Choices:
        """The form of the model, from a method that chooses one."""
        return {}

    def description(self) -> list[str]:
        """Sentences on what the method chose."""
        return []

    def doubts(self) -> Iterable[FitWarning]:
        """The warnings that only this kind of estimate can give, such as of a misfit."""
        return ()

    def intervals(self) -> Intervals:
        """Confidence intervals for PARAMETERS; none from a method without limit theory."""
        return {}

    def covariance(self) -> Array | None:
        """The large-sample covariance of (α̂, β̂), with the training noise."""
        return None

    def distance(self) -> Callable[[Array, Array], Array] | None:
        """A function of (α, β) that is about χ² with two degrees of freedom at the truth."""
        return None

    def poison_band(self, x: Array) -> tuple[Array, Array]:
        """If `has_band`, a confidence band for the poison's cdf, valid at all x at once."""
        raise NotImplementedError

    def raw_poison_cdf(self, x: Array) -> Array:
        """The cdf before it is made monotone, where a method needs that."""
        return self.poison_cdf(x)
