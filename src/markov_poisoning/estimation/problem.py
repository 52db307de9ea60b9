"""What every estimator is given: the data, and the user's choices of method and model."""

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

MAX_ORDER = 6


class Choices(TypedDict, total=False):
    """A key that is absent is left to the selector. None says that there is no such thing."""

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
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _is_whole(value: Any, least: int, most: int) -> bool:
    return _is_number(value) and least <= value <= most and value == int(value)


def _are_bounds(value: Any) -> bool:
    if not isinstance(value, list) or len(value) != 2:
        return False
    given = [each for each in value if each is not None]
    return all(map(_is_number, given)) and (len(given) < 2 or given[0] < given[1])


_SWITCH = (lambda value: isinstance(value, bool), "true or false")
_ALLOWED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "order": (lambda value: _is_whole(value, 0, MAX_ORDER), f"a whole number, 0 to {MAX_ORDER}"),
    "period": (
        lambda value: value is None or _is_whole(value, 1, 10**6),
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
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _plain_bounds(value: Any) -> Any:
    ends = (None, None) if value is None else _plain(value)
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        return value
    lower, upper = map(_plain, ends)
    return [None if lower == -math.inf else lower, None if upper == math.inf else upper]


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
