"""What every estimator is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.surfaces import Grid, Surfaces, build_surfaces
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.training import Training

Intervals = dict[str, tuple[float, float]]
PARAMETERS = ("alpha", "beta", "rate")
LEVEL = 0.95
NORMAL_QUANTILE = 1.959963984540054  # two-sided, at LEVEL
REGION_QUANTILE = 5.991464547107979  # of χ² with two degrees of freedom, at LEVEL


@dataclass(frozen=True)
class Options:
    """The settings of the contrasts: the weight H, its knots an axis, and Θ = [δ, 1−δ]²."""

    weight: str = "uniform"
    knots: int = 128
    delta: float = 0.01


@dataclass(frozen=True, eq=False)
class Problem:
    """A series and its training data. The contrasts of one problem share its surfaces."""

    series: Array
    training: Training
    options: Options = field(default_factory=Options)

    @cached_property
    def surfaces(self) -> Surfaces:
        grid = Grid.over(self.series, self.options.weight, self.options.knots)
        return build_surfaces(self.series, self.training, grid)


class Estimate(ABC):
    """A fitted model. All but the point estimate is computed when it is asked for."""

    problem: Problem
    alpha: float
    beta: float
    on_boundary: bool
    converged: bool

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

    def intervals(self) -> Intervals:
        """Confidence intervals for PARAMETERS; none from a method without limit theory."""
        return {}

    def covariance(self) -> Array | None:
        """The large-sample covariance of (α̂, β̂), with the training noise."""
        return None

    def distance(self) -> Callable[[Array, Array], Array] | None:
        """A function of (α, β) that is about χ² with two degrees of freedom at the truth."""
        return None

    def poison_band(self, x: Array) -> tuple[Array, Array] | None:
        """A confidence band for the poison's cdf, valid at all x at once."""
        return None
