"""What users are told: one kind of error, and warnings that carry a code."""

import re
import shlex
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""


class FitWarning(str):
    """A reason for doubt, in plain words. The words may change; its `code` does not."""

    code: str


def warning(code: str, words: str) -> FitWarning:
    made = FitWarning(words)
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
    flags = "--(column|time|where|missing|dates|decimal|sheet)"

    def keyword(match: re.Match[str]) -> str:
        return f"{match[1]}={shlex.split(match[2])[0]!r}"

    message = re.sub(rf"`{flags} ('.*?'|[^\s'\"`\\]+)`", keyword, message)
    return re.sub(rf"(?<!\S){flags}\b", r"the argument \1", message)
