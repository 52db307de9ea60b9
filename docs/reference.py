"""This module writes the Python reference in api.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import markov_poisoning as mp

_SECTION = re.compile(r"^(Args|Attributes|Returns):\n((?:    .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w[\w, ]*): (.*(?:\n        .*)*)", re.MULTILINE)


def markdown() -> str:
    """Return a section for each public name, with its signature and its docstring."""
    parts = []
    for name in ("read", "fit", "Fit", "load", "clean", "Cleaned", "InputError"):
        item = getattr(mp, name)
        parts.append(f"## `{name}`")
        if inspect.isfunction(item):
            parts.append(_block(f"mp.{name}{_signature(item)}"))
        text = _SECTION.sub(_section, inspect.getdoc(item) or "").strip()
        members = _members(item) if item in (mp.Fit, mp.Cleaned) else []
        parts.append("\n".join([text, *members]))
    return "\n\n".join(parts)


def _block(code: str) -> str:
    return textwrap.fill(code, 80, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _signature(function: Callable[..., Any]) -> str:
    """Return the signature without `self` and the types, which the text gives in words."""
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return str(inspect.Signature(bare)).replace("'", '"')


def _section(match: re.Match[str]) -> str:
    """Return a section of a docstring, such as "Args:", as Markdown."""
    title, body = match.groups()
    if title == "Returns":
        return f"**{title}:** {' '.join(body.split())}\n"
    rows = [_row(names.split(", "), text) for names, text in _ENTRY.findall(body)]
    return "\n".join([*rows, ""])


def _members(cls: type) -> Iterator[str]:
    """Yield an item of a list for each public property and method."""
    for name, member in vars(cls).items():
        if not name.startswith("_"):
            call = "" if isinstance(member, cached_property) else _signature(member)
            yield _row([name + call], member.__doc__)


def _row(names: list[str], text: str) -> str:
    return f"- {', '.join(f'`{name}`' for name in names)}: {' '.join(text.split())}"
