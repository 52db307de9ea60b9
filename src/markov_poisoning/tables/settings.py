"""The options of a table's fits, for all its columns and for each."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.choices import Choices, checked_choices
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reading import about
from markov_poisoning.series.controls import checked_tolerance, literal

_KEYS = ("tolerance", "bounds", "model")


@dataclass(frozen=True)
class Setting:
    tolerance: float | None = None
    model: Choices = field(default_factory=Choices)


@dataclass(frozen=True)
class Settings:
    usual: Setting
    by_column: dict[str, Setting]

    @classmethod
    def of(cls, options: Any, tolerance: Any, model: Any) -> "Settings":
        """`options` maps a column to its own, or is a YAML file that does."""
        usual = Setting(
            None if tolerance is None else checked_tolerance(tolerance), checked_choices(model)
        )
        source = os.fspath(options) if isinstance(options, str | os.PathLike) else "options"
        if isinstance(options, str | os.PathLike):
            options = _read(source)
        if not isinstance(options, Mapping | None):
            raise InputError(f"{source} must map columns to options, as in turb: {{tolerance: 5}}.")
        by_column = {}
        for name, own in (options or {}).items():
            try:
                by_column[str(name)] = _setting(own, usual)
            except InputError as error:
                raise InputError(f"{source}, column {name}: {error}") from None
        return cls(usual, by_column)

    def for_column(self, name: str) -> Setting:
        folded = {key.casefold(): own for key, own in self.by_column.items()}
        return self.by_column.get(name) or folded.get(name.casefold(), self.usual)

    def require_known(self, names: Iterable[str]) -> None:
        known = {name.casefold(): name for name in names}
        for name in self.by_column:
            if name.casefold() not in known:
                advice = suggest(name, known.values())
                raise InputError(f"The options name {name!r}, which is no column. {advice}")


def _setting(own: Any, usual: Setting) -> Setting:
    if not isinstance(own, Mapping):
        raise InputError(f"Its options are {own!r:.60}. Give a mapping, such as {{tolerance: 5}}.")
    for key in own:
        if key not in _KEYS:
            is_of_model = key in Choices.__annotations__
            advice = f"Write model: {{{key}: …}}." if is_of_model else suggest(str(key), _KEYS)
            raise InputError(f"There is no option {key!r}. {advice}")
    bounds = checked_choices({"bounds": own["bounds"]} if "bounds" in own else None)
    tolerance = checked_tolerance(own["tolerance"]) if "tolerance" in own else usual.tolerance
    return Setting(tolerance, usual.model | checked_choices(own.get("model")) | bounds)


def _read(path: str) -> Any:
    """All is read as text first, so that a column called NO keeps its name and 1e3 is a number."""

    def typed(value: Any, depth: int = 0) -> Any:
        if isinstance(value, dict) and depth < 3:
            return {key: typed(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [literal(item) if isinstance(item, str) else "…" for item in value]
        return literal(value) if isinstance(value, str) else value and "…"

    with about(path):
        content = content_of(path)
    try:
        return typed(yaml.load(content, yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not YAML: {' '.join(str(error).split())}") from None
