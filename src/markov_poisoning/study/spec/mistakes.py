"""Mistakes in a study file, each told as: where, the value, and how to mend it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from markov_poisoning.errors import InputError

Where = tuple[str | int, ...]
NO_VALUE: Any = object()
_MOST_SHOWN = 12


class MistakeError(InputError):
    def __init__(self, where: Where, value: Any, remedy: str) -> None:
        self.where, self.value, self.remedy = where, value, remedy
        path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in where)
        shown = "" if value is NO_VALUE else f"{_show(value)} "
        super().__init__(f"{path.removeprefix('.')}: {shown}{remedy}")


def _show(value: Any) -> str:
    if value is None:
        return "an empty value"
    if isinstance(value, tuple):
        value = list(value)
    text = repr(value).replace("'", "") if isinstance(value, list | dict) else repr(value)
    return text if len(text) <= 70 else text[:69] + "…"


@contextmanager
def at(where: Where, value: Any = NO_VALUE) -> Iterator[None]:
    """Say where an error from outside the study file's own checks belongs."""
    try:
        yield
    except InputError as error:
        raise MistakeError(where, value, str(error)) from None


def refuse(mistakes: list[MistakeError]) -> None:
    """Raise all of `mistakes` as one message, if there are any."""
    lines = list(dict.fromkeys(map(str, mistakes)))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"… and {len(lines) - _MOST_SHOWN} more."]
    if lines:
        raise InputError("\n  ".join(lines))
