"""A list in place of a parameter: one scenario for each value, or each combination."""

import math
import re
from collections.abc import Iterator
from copy import deepcopy
from itertools import product
from typing import Any

from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, Where
from markov_poisoning.study.spec.study_keys import MAX_SCENARIOS
from markov_poisoning.study.spec.yaml_file import typed

SWEEPABLE = (
    *("alpha", "beta", "gold", "poison", "action", "recording"),
    *("training", "weight", "knots", "delta"),
)
_LISTS_BY_NATURE = set(product(("gold", "poison"), ("ar", "ma")))  # they sweep over lists of lists

Point = dict[str, float | str]


def expand(name: str, raw: dict[str, Any]) -> Iterator[tuple[str, Point, dict[str, Any]]]:
    """Each member of the sweep: its name, its swept values by key, and its keys."""
    found = (axis for key in SWEEPABLE if key in raw for axis in _axes(raw[key], (key,)))
    axes = dict(sorted(found, key=lambda axis: str(axis[0])))  # names must not depend on order
    if (count := math.prod(map(len, axes.values()))) > MAX_SCENARIOS:
        remedy = f"sweeps {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Shorten a list."
        raise MistakeError((), NO_VALUE, remedy)
    last_keys = [where[-1] for where in axes]
    for values in product(*axes.values()):
        member, point, parts = deepcopy(raw), {}, [name]
        for where, value in zip(axes, values, strict=True):
            holder: Any = member
            for key in where[:-1]:
                holder = holder[key]
            holder[where[-1]] = value
            path = ".".join(str(key + 1) if isinstance(key, int) else key for key in where)
            number, label = typed(value), _label(value)
            point[path] = float(number) if type(number) in (int, float) else label
            parts.append(f"{where[-1] if last_keys.count(where[-1]) == 1 else path}{label}")
        yield re.sub(r"[^A-Za-z0-9._-]", "_", "_".join(parts)), point, member


def _axes(value: Any, where: Where) -> Iterator[tuple[Where, list[Any]]]:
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
    """The same for each way of writing a number, because a scenario's name keys its seeds."""
    if isinstance(value, list):
        return "_".join(map(_label, value))
    number = typed(value)
    return f"{number:.12g}".replace("+", "") if type(number) in (int, float) else str(value)
