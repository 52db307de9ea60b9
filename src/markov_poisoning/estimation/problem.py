"""What every estimator is given."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.contrast.surfaces import Surfaces, build_surfaces
from markov_poisoning.model.grid import WEIGHTS, Grid
from markov_poisoning.model.training import Training

MIN_KNOTS, MAX_KNOTS = 8, 1024
MIN_DELTA, MAX_DELTA = 1e-6, 0.5  # the upper one is excluded


@dataclass(frozen=True)
class Options:
    """The settings of the contrasts: the weight H, its knots an axis, and Θ = [δ, 1−δ]²."""

    weight: str = "uniform"
    knots: int = 128
    delta: float = 0.01
    test: bool = False  # whether a method that can test for poison reports none without evidence

    def __post_init__(self) -> None:
        weight, knots, delta = self.weight, self.knots, self.delta
        if not isinstance(weight, str) or weight not in WEIGHTS:
            raise InputError(f"The weight {weight!r} is not known. {suggest(str(weight), WEIGHTS)}")
        if not (isinstance(knots, Integral) and MIN_KNOTS <= knots <= MAX_KNOTS):
            raise InputError(
                f"knots is {knots!r}. Give a whole number, {MIN_KNOTS} to {MAX_KNOTS}."
            )
        if not (isinstance(delta, Real) and MIN_DELTA <= delta < MAX_DELTA):
            raise InputError(
                f"delta is {delta!r}. Give {MIN_DELTA} or more, and below {MAX_DELTA}."
            )


@dataclass(frozen=True, eq=False)
class Problem:
    """A series and its training data. The contrasts of one problem share its surfaces."""

    series: Array
    training: Training
    options: Options = field(default_factory=Options)
    model: Choices = field(default_factory=Choices)  # what the user fixed, of the likelihood's
    known: Array | None = None  # 1 for poison, 0 for a clean value, NaN where that is not known
    steps: Integers | None = None  # the time of each value, where long gaps were shortened

    @property
    def times(self) -> Integers:
        """Of each value, in steps since the first."""
        return np.arange(len(self.series)) if self.steps is None else self.steps

    @cached_property
    def surfaces(self) -> Surfaces:
        grid = Grid.over(self.series, self.options.weight, self.options.knots)
        return build_surfaces(self.series, self.training, grid)
