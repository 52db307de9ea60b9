"""The user's settings for a cleaning are checked here: its columns, groups and options."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from numbers import Integral
from typing import Any, TypeAlias

import pandas as pd

from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.problem import Choices, checked_choices
from markov_poisoning.files.formats.sources import content_of
from markov_poisoning.files.reading import about
from markov_poisoning.series.inputs import checked_tolerance, literal
from markov_poisoning.yaml_file import parse_yaml

_KEYS = ("tolerance", "bounds", "model", "depends_on")
_EMPTY_LINE = re.compile(r"\s*(---|\.\.\.|null|~)?\s*(#.*)?")  # of YAML
Gap: TypeAlias = int | pd.Timedelta  # a number of rows, or a time


@dataclass(frozen=True)
class ColumnOptions:
    """These are one column's options. Where one is None, that of a saved fit holds."""

    tolerance: float | None = None
    model: Choices = field(default_factory=Choices)
    max_gap: Gap | None = None
    depends_on: tuple[str, ...] | None = None

    def __str__(self) -> str:
        options = {"tolerance": self.tolerance, **self.model, "max_gap": self.max_gap}
        options["depends_on"] = ", ".join(self.depends_on or ()) or None
        return "; ".join(f"{key}: {value}" for key, value in options.items() if value is not None)


@dataclass(frozen=True)
class Settings:
    """These say which columns to clean, in which groups, and with what options."""

    columns: list[Any]  # none for all that are measured
    by: list[Any]
    usual: ColumnOptions
    by_column: dict[str, ColumnOptions]
    saved_labels: frozenset[str] = frozenset()  # the columns that have a saved fit of labels

    @classmethod
    def of(
        cls, columns: Any, by: Any, options: Any, tolerance: Any, model: Any, max_gap: Any
    ) -> "Settings":
        """Return checked settings. `options` is a mapping by column, or a YAML file of one."""
        usual = ColumnOptions(
            None if tolerance is None else checked_tolerance(tolerance),
            checked_choices(model),
            checked_gap(max_gap),
        )
        source = "options"
        if isinstance(options, str | os.PathLike):
            source = os.fspath(options)
            options = _read(source)
        if not isinstance(options, Mapping | None):
            raise InputError(f"{source} must map columns to options, as in turb: {{tolerance: 5}}.")
        by_column = {}
        for name, own in (options or {}).items():
            try:
                by_column[str(name)] = _column_options(own, usual)
            except InputError as error:
                raise InputError(f"{source}, column {name}: {error}") from None
        causes_first({name: own.depends_on or () for name, own in by_column.items()})
        return cls(listed(columns), listed(by), usual, by_column)

    def for_column(self, name: str) -> ColumnOptions:
        folded = {key.casefold(): own for key, own in self.by_column.items()}
        return self.by_column.get(name) or folded.get(name.casefold(), self.usual)

    def require_known(self, names: Iterable[str]) -> None:
        """Refuse options that name a column which no table has."""
        known = {name.casefold(): name for name in names}
        for column, own in self.by_column.items():
            for name in (column, *(own.depends_on or ())):
                if name.casefold() not in known:
                    advice = suggest(name, known.values())
                    raise InputError(f"The options name {name!r}, which is no column. {advice}")

    def without_effect(self, cleaned: Iterable[Any]) -> list[str]:
        """Return a sentence for each column that has options but is not among those `cleaned`."""
        folded = {str(name).casefold() for name in cleaned}
        return [
            f"The options for {name} had no effect, as that column was left out."
            for name in self.by_column
            if name.casefold() not in folded
        ]


def listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def causes_first(depends_on: Mapping[str, Iterable[str]]) -> list[str]:
    """Return the columns' names, casefolded, with each after those that it depends on."""
    graph = {name.casefold(): map(str.casefold, causes) for name, causes in depends_on.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as cycle:
        circle = " on ".join(reversed(cycle.args[1]))
        raise InputError(f"depends_on goes in a circle: {circle}. Remove one link.") from None


def checked_gap(given: Any) -> Gap | None:
    """Return the longest gap to fill, as a number of rows or as a time."""
    if given is None:
        return None
    text = str(given).strip()
    if isinstance(given, Integral | str) and text.isdecimal():
        return int(text)
    try:
        # pandas would take a bare number for nanoseconds, and has no lower case for days or weeks.
        if re.search("[a-zA-Z:]", text):
            capitalised = re.sub(r"(?<=[\d ])[dw](?![a-z])", lambda unit: unit[0].upper(), text)
            gap = pd.Timedelta(capitalised)
            if gap >= pd.Timedelta(0):
                return gap
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"The longest gap to fill is {given!r:.60}. Give a time such as 6h, 30min or 2d, or a "
        "whole number of rows."
    )


def _column_options(own: Any, usual: ColumnOptions) -> ColumnOptions:
    """Return the `usual` options, overruled by a column's `own`."""
    if not isinstance(own, Mapping):
        raise InputError(f"Its options are {own!r:.60}. Give a mapping, such as {{tolerance: 5}}.")
    for key in own:
        if key not in _KEYS:
            is_of_model = key in Choices.__annotations__
            advice = f"Write model: {{{key}: …}}." if is_of_model else suggest(str(key), _KEYS)
            raise InputError(f"There is no option {key!r}. {advice}")
    bounds = checked_choices({"bounds": own["bounds"]} if "bounds" in own else None)
    return replace(
        usual,
        tolerance=checked_tolerance(own["tolerance"]) if "tolerance" in own else usual.tolerance,
        model=usual.model | checked_choices(own.get("model")) | bounds,
        depends_on=tuple(map(str, listed(own["depends_on"]))) if "depends_on" in own else None,
    )


def _read(path: str) -> dict[str, Any]:
    """Return the options in a YAML file. One that has only comments holds none."""
    with about(path):
        content = content_of(path)
    lines = content.decode("utf-8-sig", errors="replace").splitlines()
    if all(map(_EMPTY_LINE.fullmatch, lines)):
        return {}
    try:
        # Files that repeat a key were accepted by a release, and so must keep working.
        return _typed(parse_yaml(content, "such as turb: {tolerance: 5}", last_key_wins=True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _typed(value: Any) -> Any:
    """Return the options with their text as numbers and truth values. Columns' names stay text."""
    if isinstance(value, dict):
        return {key: item if key == "depends_on" else _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    return literal(value) if isinstance(value, str) else value
