"""This module reads YAML, and avoids the ways in which YAML misreads what was typed.

Every scalar stays the text that was typed, and the key that it belongs to decides its type. So
`1e4` is a number, a scenario called `no` or `1.10` keeps its name, and `010` is not octal.
"""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from markov_poisoning.errors import NO_VALUE, InputError, MistakeError, Where

# These limits are far above what a real file needs. They stop a wrong file from filling the memory.
_MAX_BYTES = 5_000_000
_MAX_NODES = 500_000  # anchors can multiply a small file
_MAX_DEPTH = 30  # an anchor that holds itself would nest for ever

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: Path, expected: str) -> dict[str, Any]:
    """Return the file's keys and values. `expected` says in a message what they should be."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"The file is over {_MAX_BYTES:,} bytes. Is it the right one?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from None
    return parse_yaml(content, expected)


def parse_yaml(content: bytes, expected: str, *, last_key_wins: bool = False) -> dict[str, Any]:
    """Return a file's keys and values. A repeated key is refused, unless `last_key_wins`."""
    try:
        root = yaml.compose(content, Loader=_LOADER)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(
            f"{line}this is not YAML ({error.problem}). Check brackets, and indent with spaces."
        ) from None
    except yaml.YAMLError:
        raise InputError("The file is not text in UTF-8. Save it as UTF-8.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"The file must hold keys and values, {expected}.")
    return _Builder(last_key_wins).mapping(root, ())


class _Builder:
    """It turns YAML's nodes into dictionaries, lists and text, and counts them as it goes."""

    def __init__(self, last_key_wins: bool) -> None:
        self._last_key_wins = last_key_wins
        self._nodes = 0

    def build(self, node: yaml.Node, where: Where) -> Any:
        """Return the value of the node at the keys `where`. An empty scalar gives None."""
        self._nodes += 1
        if self._nodes > _MAX_NODES or len(where) > _MAX_DEPTH:
            raise MistakeError(
                where[:2], NO_VALUE, "is too large or deep. Does an anchor hold itself?"
            )
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, where)
        if isinstance(node, yaml.SequenceNode):
            _refuse_commas_in_numbers(node, where)
            return [self.build(item, (*where, index)) for index, item in enumerate(node.value)]
        quoted = getattr(node, "style", None)
        return None if node.value in ("", "~", "null") and not quoted else node.value

    def mapping(self, node: yaml.MappingNode, where: Where) -> dict[str, Any]:
        """Return the node's own keys and values, over any that it inherits through `<<`."""
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a name. Check the brackets.")
            if key.value in lines and not self._last_key_wins:
                remedy = (
                    f"is repeated, on lines {lines[key.value]} and {line}. Remove or rename one."
                )
                raise MistakeError((*where, key.value), NO_VALUE, remedy)
            lines[key.value] = line
            built = self.build(value, (*where, key.value))
            if key.value != "<<":
                own[key.value] = built
                continue
            for source in built if isinstance(built, list) else [built]:
                if not isinstance(source, dict):
                    raise MistakeError(
                        (*where, "<<"), source, "must be an anchor to keys and values."
                    )
                inherited = source | inherited
        return inherited | own


def _refuse_commas_in_numbers(node: yaml.SequenceNode, where: Where) -> None:
    """Refuse lists such as `[1,000, 5,000]` or `[0,5, 0,7]`, which YAML reads as four numbers."""
    items = node.value
    if not all(re.fullmatch(r"-?\d+", item.value if item.id == "scalar" else "") for item in items):
        return
    # A comma is tight if no space follows it. A list such as [1,2,3], where all are, may be meant.
    tight = [after.start_mark.index - item.end_mark.index == 1 for item, after in pairwise(items)]
    has_leading_zero = any(re.match(r"0\d", item.value) for item in items[1:])
    if any(tight) and (has_leading_zero or not all(tight)):
        commas = ["," if close else ", " for close in tight]
        typed = "".join(
            item.value + comma for item, comma in zip(items, [*commas, ""], strict=True)
        )
        raise MistakeError(
            where,
            f"[{typed}]",
            f"reads as {len(items)} numbers, because a comma always separates. Write 5000 or "
            "5_000, not 5,000, and 0.5, not 0,5; and put a space after each comma.",
        )


def parse_overrides(settings: list[str]) -> dict[str, Any]:
    """Return the settings that are written KEY=VALUE, as Snakemake's `--config` takes them."""
    overrides = {}
    for setting in settings:
        try:
            key, value = setting.split("=", 1)
            overrides[key] = yaml.load(value, Loader=yaml.BaseLoader)
        except (ValueError, yaml.YAMLError):
            raise InputError(f"--config {setting!r} is not KEY=VALUE, as in seed=2.") from None
    return overrides


def as_text(value: Any) -> Any:
    """Return values from `--config` with every scalar as text, as `read_yaml` gives them."""
    if isinstance(value, dict):
        return {str(key): as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_text(item) for item in value]
    return None if value is None else str(value)


def typed(value: Any) -> Any:
    """Return text as the number or truth value that it spells, for keys of no known type."""
    if isinstance(value, dict):
        return {key: typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item) for item in value]
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[-+]?\d+(_\d+)*", value):
        return int(value)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), value)


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with the `changes` laid over it. Nested mappings are merged key by key."""
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if nested else value
    return result
