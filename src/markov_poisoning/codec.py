"""Nested dataclasses as JSON's lists and dictionaries, and back.

A dataclass is stored in one of two ways. If its codec lists keys for it, it is stored under those
keys, and is rebuilt from its annotations: that suits a format which must outlive our names, such
as a saved fit. Any other is stored under its own fields' names, with its class's name under "@":
that suits a study's design, whose parts may be of many classes. Only the first way is safe for a
user's file, since "@" can call any name in the codec's modules. So give modules only to a codec
that reads text of our own making.
"""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from types import ModuleType, NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.fingerprint import digest

_CLASS_KEY = "@"
_DTYPES: dict[Any, type] = {Array: float, Integers: np.intp, Flags: bool}


@dataclass(frozen=True)
class Codec:
    keys: Mapping[type, Mapping[str, str]] = field(default_factory=dict)  # stored key: attribute
    modules: Iterable[ModuleType] = ()  # which define or import the classes that "@" may name
    names_non_finite: bool = False  # whether to store "nan" and "inf" as text, as strict JSON must

    def encode(self, value: Any) -> Any:
        """Return the value as lists, dictionaries, numbers and text."""
        if keys := self.keys.get(type(value)):
            return {key: self.encode(getattr(value, name)) for key, name in keys.items()}
        if is_dataclass(value):
            content = {each.name: self.encode(getattr(value, each.name)) for each in fields(value)}
            return {_CLASS_KEY: type(value).__name__, **content}
        if isinstance(value, np.ndarray | np.generic):
            return self.encode(value.tolist())
        if isinstance(value, Mapping):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if self.names_non_finite and isinstance(value, float) and not math.isfinite(value):
            return str(value)
        return value

    def decode(self, content: Any, kind: Any = Any) -> Any:
        """Return the value that `content` encodes, as the type `kind`.

        Raise a KeyError, a TypeError or a ValueError if the content is not of that type.
        """
        if kind is Any:
            return self._self_described(content)
        if kind in _DTYPES:
            return np.array(list(content), dtype=_DTYPES[kind])
        if get_origin(kind) in (Union, UnionType):
            if content is None and NoneType in get_args(kind):
                return None
            return self.decode(content, self._fitting(content, get_args(kind)))
        if keys := self.keys.get(kind):
            types = get_type_hints(kind)
            values = {name: self.decode(content[key], types[name]) for key, name in keys.items()}
            return kind(**values)
        return (get_origin(kind) or kind)(content)

    def _fitting(self, content: Any, kinds: tuple[Any, ...]) -> Any:
        """Return the first dataclass whose keys are all in `content`, or else the first kind."""
        listed = (kind for kind in kinds if kind in self.keys)
        return next((kind for kind in listed if set(self.keys[kind]) <= set(content)), kinds[0])

    def _self_described(self, content: Any) -> Any:
        if isinstance(content, list):
            return [self._self_described(item) for item in content]
        if not isinstance(content, dict):
            return content
        values = {key: self._self_described(item) for key, item in content.items()}
        if _CLASS_KEY not in values:
            return values
        class_name = values.pop(_CLASS_KEY)
        return self._named[class_name](**{name: _frozen(item) for name, item in values.items()})

    @cached_property
    def _named(self) -> dict[str, Any]:
        """Return all that the modules define or import, by name."""
        return {name: each for module in self.modules for name, each in vars(module).items()}


def canonical_json(value: Any) -> str:
    """Return the value as JSON text that depends on its content alone, so that it can be hashed."""
    return json.dumps(Codec().encode(value), sort_keys=True, separators=(",", ":"))


def content_digest(*values: Any) -> str:
    """Return a short hash that changes when the content of any of the values does."""
    return digest(canonical_json(values))


def _frozen(value: Any) -> Any:
    """Return nested lists as nested tuples, which a frozen dataclass can hash."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
