"""What a scenario's keys say of its data, for the report. A new key needs no change here."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from markov_poisoning.study.spec.design import Setting

# The report has other places for these.
_NOT_OF_THE_SERIES = {
    *("replicates", "sizes", "estimators", "training", "intervals", "decoding", "detection"),
    *("as_fit", "weight", "knots", "delta", "time_limit", "batch_size", "common_data"),
    *("poison_law", "measures"),
}


def stated(keys: BaseModel, prefix: str = "") -> Iterator[Setting]:
    """Each key that was given, and then the keys under it."""
    for name, field in type(keys).model_fields.items():
        path, value = prefix + name, getattr(keys, name)
        if name not in keys.model_fields_set or value is None or path in _NOT_OF_THE_SERIES:
            continue
        parts = dict(enumerate(value, 1)) if isinstance(value, list) else {0: value}
        nested = {number: each for number, each in parts.items() if isinstance(each, BaseModel)}
        yield Setting(path, "" if nested else _text(value), field.description or "")
        for number, part in nested.items():
            yield from stated(part, f"{path}.{number}." if number else f"{path}.")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
