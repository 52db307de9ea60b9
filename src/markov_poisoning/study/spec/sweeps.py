"""This module expands a sweep, which has a list in place of a value, into all its combinations."""

import math
import re
from collections.abc import Iterator
from copy import deepcopy
from itertools import product
from typing import Any

from markov_poisoning.errors import NO_VALUE, MistakeError, Where
from markov_poisoning.study.spec.design import Point
from markov_poisoning.study.spec.key_types import MAX_SCENARIOS
from markov_poisoning.yaml_file import typed

SWEEPABLE = (
    *("alpha", "beta", "gold", "poison", "action", "recording"),
    *("training", "weight", "knots", "delta"),
)
# These sweep over lists of lists.
_LISTS_BY_NATURE = {*product(("gold", "poison"), ("ar", "ma")), ("arguments", "model", "bounds")}


def expand(
    name: str, raw: dict[str, Any], keys: tuple[str, ...] = SWEEPABLE
) -> Iterator[tuple[str, Point, dict[str, Any]]]:
    """Yield each member of the sweep: its name, its swept values by key, and its keys."""
    axes = _axes_within_limit(raw, keys)
    for values in product(*axes.values()):
        member, point = deepcopy(raw), {}
        for where, value in zip(axes, values, strict=True):
            holder: Any = member
            for key in where[:-1]:
                holder = holder[key]
            holder[where[-1]] = value
            path = ".".join(str(key + 1) if isinstance(key, int) else key for key in where)
            point[path] = _level(value)
        yield describe_levels(name, point), point, member


def count_members(raw: dict[str, Any], keys: tuple[str, ...] = SWEEPABLE) -> int:
    """Return how many members `expand` would yield, without making any."""
    return math.prod(map(len, _axes_within_limit(raw, keys).values()))


def _axes_within_limit(raw: dict[str, Any], keys: tuple[str, ...]) -> dict[Where, list[Any]]:
    found = (axis for key in keys if key in raw for axis in _axes(raw[key], (key,)))
    axes = dict(sorted(found, key=lambda axis: str(axis[0])))  # names must not depend on order
    if (count := math.prod(map(len, axes.values()))) > MAX_SCENARIOS:
        remedy = f"has {count:,} combinations, and the limit is {MAX_SCENARIOS:,}. Shorten a list."
        raise MistakeError((), NO_VALUE, remedy)
    return axes


def describe_levels(name: str, point: Point) -> str:
    """Return the name of a sweep's member, as in S2_phi0.5."""
    ends = [path.rpartition(".")[2] for path in point]
    parts = (
        f"{end if ends.count(end) == 1 else path}{_label(level)}"
        for end, (path, level) in zip(ends, point.items(), strict=True)
    )
    return re.sub(r"[^A-Za-z0-9._-]", "_", "_".join([name, *parts])) if point else name


def level_at(raw: Any, path: str) -> float | str | None:
    """Return the level of the key at `path`, or None if that key is not given."""
    try:
        for key in path.split("."):
            raw = raw[int(key) - 1] if isinstance(raw, list) else raw[key]
    except (LookupError, TypeError, ValueError):
        return None
    return None if raw is None or isinstance(raw, dict) else _level(raw)


def with_value(raw: Any, path: str, value: Any) -> Any:
    """Return a copy in which the key at `path` has this value."""
    key, _, rest = path.partition(".")
    if not key:
        return value
    if isinstance(raw, list):
        numbered = ((str(number), item) for number, item in enumerate(raw, 1))
        return [with_value(item, rest, value) if at == key else item for at, item in numbered]
    holder = raw if isinstance(raw, dict) else {}
    return holder | {key: with_value(holder.get(key), rest, value)}


def _level(value: Any) -> float | str:
    number = typed(value)
    return float(number) if type(number) in (int, float) else _label(value)


def _axes(value: Any, where: Where) -> Iterator[tuple[Where, list[Any]]]:
    """Yield the place and the entries of each list that is a sweep."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _axes(item, (*where, key))
    elif isinstance(value, list) and where[-1] == "components":
        for index, item in enumerate(value):
            yield from _axes(item, (*where, index))
    elif isinstance(value, list):
        if where in _LISTS_BY_NATURE and not any(isinstance(item, list) for item in value):
            return
        if not value or any(isinstance(item, dict) for item in value):
            raise MistakeError(where, value, "cannot be swept. List one or more plain values.")
        if len(set(map(_label, value))) < len(value):
            raise MistakeError(where, value, "has a repeated entry. List each once.")
        yield where, value


def _label(value: Any) -> str:
    """Return the same text for each way of writing a number, since names key the seeds."""
    if isinstance(value, list):
        return "_".join(map(_label, value))
    number = typed(value)
    return f"{number:.12g}".replace("+", "") if type(number) in (int, float) else str(value)
