"""What every estimator gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.errors import FitWarning
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import poisoned_share

Intervals = dict[str, tuple[float, float]]
PARAMETERS = ("alpha", "beta", "rate")
LEVEL = 0.95
NORMAL_QUANTILE = 1.959963984540054  # two-sided, at LEVEL
REGION_QUANTILE = 5.991464547107979  # of χ² with two degrees of freedom, at LEVEL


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

        By default, under a first-order gold standard.
        """
        from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
        from markov_poisoning.estimation.likelihood.general.model import GoldModel
        from markov_poisoning.estimation.likelihood.general.repair import repair

        copula = learn_copula(self.problem.training.without_strays())
        given = self.probabilities() if probabilities is None else probabilities
        return repair(self.problem.series, given, copula, GoldModel.ar1(copula.correlation, 0, 1))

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
        """Of an earlier fit that was applied to these values."""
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
