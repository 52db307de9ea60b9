"""This module defines what users are told: errors for bad input, and warnings with a code."""

import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

Where = tuple[str | int, ...]  # the keys and list positions that lead to a value in a YAML file
NO_VALUE: Any = object()  # it marks a mistake that has no value to show

# These limits keep a message short enough to read.
_MOST_MISTAKES = 12
_MOST_CHOICES = 20
_MOST_LETTERS = 70  # of a value that is quoted

# Control characters other than the newline, and the marks that change the direction of text.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """The input is bad. The message says what is wrong, where, and how to mend it."""

    def __init__(self, message: str = "") -> None:
        super().__init__(printable(message))


def printable(text: str) -> str:
    """Return the text with control characters spelt out, so that it cannot command a terminal."""
    return _CONTROL.sub(lambda control: ascii(control[0])[1:-1], text)


class FitWarning(str):
    """A reason for doubt, in plain words. The words may change; its `code` does not."""

    code: str


def warning(code: str, words: str) -> FitWarning:
    """Return a warning that reads as `words` and carries the `code`."""
    made = FitWarning(printable(words))
    made.code = code
    return made


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists the choices."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    listed = list(by_folded.values())
    ending = ", …" if len(listed) > _MOST_CHOICES else "."
    return f"Choose from: {', '.join(listed[:_MOST_CHOICES])}{ending}"


def describe(error: BaseException) -> str:
    """Return the exception's type and message on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def as_keywords(message: str) -> str:
    """Return the message with flags as Python's keywords: `--dates dmy` becomes dates='dmy'."""
    flags = "--(column|time-format|time|where|missing|dates|decimal|sheet|header|separator|by)"

    def name(match: re.Match[str]) -> str:
        return match[1].replace("-", "_")

    def keyword(match: re.Match[str]) -> str:
        value = shlex.split(match[2])[0]
        return f"{name(match)}={value if match[1] == 'header' else repr(value)}"

    message = re.sub(rf"`{flags} ('.*?'|[^\s'\"`\\]+)`", keyword, message)
    return re.sub(rf"(?<!\S){flags}\b", lambda match: f"the argument {name(match)}", message)


class MistakeError(InputError):
    """A value in a YAML file is wrong. The message gives its keys, the value and the remedy."""

    def __init__(self, where: Where, value: Any, remedy: str) -> None:
        self.where, self.value, self.remedy = where, value, remedy
        path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in where)
        shown = "" if value is NO_VALUE else f"{_show(value)} "
        super().__init__(f"{path.removeprefix('.')}: {shown}{remedy}")


def _show(value: Any) -> str:
    """Return the value much as the user typed it, and cut short if it is long."""
    if value is None:
        return "an empty value"
    if isinstance(value, tuple):
        value = list(value)
    text = repr(value).replace("'", "") if isinstance(value, list | dict) else repr(value)
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"


@contextmanager
def at(where: Where, value: Any = NO_VALUE) -> Iterator[None]:
    """Turn an InputError that the block raises into a mistake at the keys `where`."""
    try:
        yield
    except InputError as error:
        raise MistakeError(where, value, str(error)) from None


def refuse(mistakes: list[MistakeError]) -> None:
    """Raise all of `mistakes` as one message, if there are any."""
    lines = list(dict.fromkeys(map(str, mistakes)))
    if len(lines) > _MOST_MISTAKES:
        lines[_MOST_MISTAKES:] = [f"… and {len(lines) - _MOST_MISTAKES} more."]
    if lines:
        raise InputError("\n  ".join(lines))
