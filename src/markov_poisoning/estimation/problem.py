"""This module holds and checks what an estimator is given: the data and the user's choices."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypedDict, cast

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.contrast.surfaces import Surfaces, build_surfaces
from markov_poisoning.model.grid import WEIGHTS, Grid
from markov_poisoning.model.training import Training

MAX_ORDER = 6  # of the gold standard's autoregression; the filter's work grows with it
_MAX_PERIOD = 10**6  # steps; this only catches a mistake
_LARGEST_NUMBER = 1e300  # a choice must be below it, which rules out infinity and NaN
MIN_KNOTS, MAX_KNOTS = 8, 1024  # the contrasts' time and memory grow as the square of the knots
MIN_DELTA = 1e-6  # h(θ) divides by α, so δ must stay clear of zero
MAX_DELTA = 0.5  # δ must be below it, or Θ = [δ, 1−δ]² has no interior


class Choices(TypedDict, total=False):
    """The parts of the likelihood's model that the user can fix.

    A key that is absent is chosen from the data. None says that the model has no such part.
    """

    # The gold standard
    order: int
    drift: bool
    period: int | None
    moving_scale: bool
    degrees_of_freedom: float | None
    skew: bool
    transform: bool
    blips: bool
    free_step: bool
    # How values are recorded
    resolution: float
    held: bool
    bounds: list[float | None]
    wraps_at: float | None
    # The poison
    episodes: bool
    chain: bool
    alternating: bool


def _is_number(value: Any) -> bool:
    is_numeric = isinstance(value, int | float) and not isinstance(value, bool)
    return is_numeric and abs(value) < _LARGEST_NUMBER


def _is_whole(value: Any, least: int, most: int) -> bool:
    return _is_number(value) and least <= value <= most and value == int(value)


def _are_bounds(value: Any) -> bool:
    if not isinstance(value, list) or len(value) != 2:
        return False
    given = [each for each in value if each is not None]
    return all(map(_is_number, given)) and (len(given) < 2 or given[0] < given[1])


# Each key has a test of its value, and the words that ask for a right one. Other keys are switches.
_SWITCH = (lambda value: isinstance(value, bool), "true or false")
_ALLOWED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "order": (lambda value: _is_whole(value, 0, MAX_ORDER), f"a whole number, 0 to {MAX_ORDER}"),
    "period": (
        lambda value: value is None or _is_whole(value, 1, _MAX_PERIOD),
        "a whole number of steps, or none",
    ),
    "degrees_of_freedom": (
        lambda value: value is None or (_is_number(value) and value > 2),
        "a number above 2, or none for normal noise",
    ),
    "resolution": (lambda value: _is_number(value) and value >= 0, "a number, 0 or more"),
    "bounds": (_are_bounds, "a lower and a higher number; either may be none"),
    "wraps_at": (
        lambda value: value is None or (_is_number(value) and value > 0),
        "a positive number such as 360, or none",
    ),
}


def checked_choices(given: Any) -> Choices:
    """Return the user's `model` as plain Python values, or raise an InputError."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"The model is {given!r:.60}. Give a mapping, such as {{'order': 2}}.")
    choices, keys = {}, Choices.__annotations__
    for key, value in given.items():
        if key not in keys:
            raise InputError(f"The model has no key {key!r}. {suggest(str(key), keys)}")
        plain = _plain(value) if key != "bounds" else _plain_bounds(value)
        is_allowed, expected = _ALLOWED.get(key, _SWITCH)
        if not is_allowed(plain):
            raise InputError(f"The model's {key} is {value!r:.60}. Give {expected}.")
        choices[key] = int(plain) if key in ("order", "period") and plain is not None else plain
    return cast(Choices, choices)


def _plain(value: Any) -> Any:
    """Return numpy's numbers and arrays as Python's numbers and lists."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _plain_bounds(value: Any) -> Any:
    """Return the bounds as a list with None for an open end, or unchanged if they are no pair."""
    ends = (None, None) if value is None else _plain(value)
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        return value
    lower, upper = map(_plain, ends)
    return [None if lower == -math.inf else lower, None if upper == math.inf else upper]


@dataclass(frozen=True)
class Options:
    """The weight H, the number of its knots on each axis, and the δ of Θ = [δ, 1−δ]²."""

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
    model: Choices = field(default_factory=Choices)  # what the user fixed of the likelihood's model
    known: Array | None = None  # 1 for poison, 0 for a clean value, NaN where that is not known
    steps: Integers | None = None  # the time of each value, where long gaps were shortened

    @property
    def times(self) -> Integers:
        """Return the time of each value, in steps since the first."""
        return np.arange(len(self.series)) if self.steps is None else self.steps

    @cached_property
    def surfaces(self) -> Surfaces:
        """Return the surfaces T1, T2 and T3 from which both contrasts are computed."""
        grid = Grid.over(self.series, self.options.weight, self.options.knots)
        return build_surfaces(self.series, self.training, grid)
