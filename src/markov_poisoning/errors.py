"""What users are told: one kind of error, and warnings that carry a code."""

import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""

    def __init__(self, message: str = "") -> None:
        super().__init__(printable(message))


def printable(text: str) -> str:
    """With its control characters spelt out, so that a file's text cannot command a terminal."""
    return _CONTROL.sub(lambda control: ascii(control[0])[1:-1], text)


class FitWarning(str):
    """A reason for doubt, in plain words. The words may change; its `code` does not."""

    code: str


def warning(code: str, words: str) -> FitWarning:
    made = FitWarning(printable(words))
    made.code = code
    return made


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists the choices."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    listed = list(by_folded.values())
    return f"Choose from: {', '.join(listed[:20])}{', …' if len(listed) > 20 else '.'}"


def describe(error: BaseException) -> str:
    """An exception on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def as_keywords(message: str) -> str:
    """With the command's flags as Python's keywords: `--dates dmy` becomes dates='dmy'."""
    flags = "--(column|time-format|time|where|missing|dates|decimal|sheet|header|separator|by)"

    def name(match: re.Match[str]) -> str:
        return match[1].replace("-", "_")

    def keyword(match: re.Match[str]) -> str:
        value = shlex.split(match[2])[0]
        return f"{name(match)}={value if match[1] == 'header' else repr(value)}"

    message = re.sub(rf"`{flags} ('.*?'|[^\s'\"`\\]+)`", keyword, message)
    return re.sub(rf"(?<!\S){flags}\b", lambda match: f"the argument {name(match)}", message)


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
