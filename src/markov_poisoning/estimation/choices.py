"""The form of the likelihood's model, as `model=` takes it and `Fit.model` gives it back."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, cast

import numpy as np

from markov_poisoning.errors import InputError, suggest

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
