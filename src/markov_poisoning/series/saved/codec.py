"""Dataclasses as JSON. Their annotations say what each value becomes, so a file can run no code."""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers

_DTYPES: dict[Any, type] = {Array: float, Integers: np.intp, Flags: bool}


def encode(value: Any) -> Any:
    """A number that is not finite becomes its name, which JSON can hold."""
    if is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def decode(content: Any, kind: Any) -> Any:
    """Raises a KeyError, a TypeError or a ValueError if the content is not of that kind."""
    if kind in _DTYPES:
        return np.array(list(content), dtype=_DTYPES[kind])
    if get_origin(kind) in (Union, UnionType):
        options = get_args(kind)
        if content is None and NoneType in options:
            return None
        fitting = [each for each in options if is_dataclass(each) and _names(each) == set(content)]
        return decode(content, [*fitting, *options][0])
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: decode(content[name], hints[name]) for name in _names(kind)})
    return (get_origin(kind) or kind)(content)


def checksum(content: Any) -> str:
    """Of encoded content. It ignores spacing, order, and how a number is written."""
    floats = json.loads(json.dumps(content), parse_int=_unsigned_zero, parse_float=_unsigned_zero)
    return f"{zlib.crc32(json.dumps(floats, sort_keys=True).encode()):08x}"


def _unsigned_zero(number: str) -> float:
    return float(number) + 0.0


def _names(kind: Any) -> set[str]:
    return {field.name for field in fields(kind)}
