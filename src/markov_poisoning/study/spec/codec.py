"""Designs as JSON: to hand a batch to its job, to name it by content, and to store it."""

import json
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from markov_poisoning.codec import Codec, canonical_json
from markov_poisoning.fingerprint import digest

plain = Codec().encode
encode = canonical_json


def decode(text: str, modules: Iterable[ModuleType]) -> Any:
    return Codec(modules=tuple(modules)).decode(json.loads(text))


def design_digest(*values: Any) -> str:
    return digest(encode(values))
