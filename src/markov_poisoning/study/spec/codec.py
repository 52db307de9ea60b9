"""Designs as JSON: to hand a batch to its job, to name it by content, and to store it."""

import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from types import ModuleType
from typing import Any

from markov_poisoning.fingerprint import digest


def plain(value: Any) -> Any:
    """Nested dataclasses as lists and dictionaries. Each names its class under "@"."""
    if is_dataclass(value):
        content = {field.name: plain(getattr(value, field.name)) for field in fields(value)}
        return {"@": type(value).__name__, **content}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value


def encode(value: Any) -> str:
    return json.dumps(plain(value), sort_keys=True, separators=(",", ":"))


def decode(text: str, modules: Iterable[ModuleType]) -> Any:
    """The inverse of `encode`, for the dataclasses that `modules` define or import."""
    by_name = {name: value for module in modules for name, value in vars(module).items()}

    def rebuild(content: dict[str, Any]) -> Any:
        if "@" not in content:
            return content
        cls = by_name[content.pop("@")]
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in content.items()})

    return json.loads(text, object_hook=rebuild)


def design_digest(*values: Any) -> str:
    return digest(encode(values))
