"""An estimator's entry, short or long, and from the entries the estimators."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from markov_poisoning.errors import suggest
from markov_poisoning.estimation.choices import checked_choices
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Options
from markov_poisoning.study.spec.design import Estimator, Renamed, method_of
from markov_poisoning.study.spec.further_numbers import column_for
from markov_poisoning.study.spec.key_types import Keys, Name, Names, described
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, Where, at
from markov_poisoning.study.spec.r_function import RFunction
from markov_poisoning.study.spec.sweeps import count_members, expand
from markov_poisoning.study.spec.user_supplied import Dependency, UserFunction
from markov_poisoning.study.spec.yaml_file import typed

_WHERE = ("estimators",)
_ARGUMENTS = {"contrasts": ("weight", "knots", "delta"), "likelihood": ("model",)}  # by family


class EstimatorKeys(Keys):
    name: Name | None = described("Its name in the results; by default its method or function.")
    method: str | None = described("A built-in estimator.")
    function: str | None = described("Your own, as module:function. This runs your code.")
    r: str | None = described("Your own in R, as script.R:function. This runs your code.")
    arguments: dict[str, Any] = described("Its keyword arguments. A list sweeps.", {})
    returns: Names | None = described("Its further numbers that this file asks about.")
    depends_on: Names | None = described("The files or folders that the function reads.")


def _long_form(entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    if ".R:" in entry:
        return {"r": entry}
    return {"function" if ":" in entry or "." in entry else "method": entry}


Estimators = Annotated[
    list[Annotated[EstimatorKeys, BeforeValidator(_long_form)]],
    Field(min_length=1, validate_default=True),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


def least_batches(entries: list[EstimatorKeys]) -> int:
    """The fewest batches that these entries need for one scenario and size, without expanding.

    Built-in methods under their own names may share a batch. Every other estimator has its own.
    """
    separate = 0
    for index, keys in enumerate(entries):
        if keys.method is None or keys.arguments or keys.name not in (None, keys.method):
            try:
                separate += count_members({"arguments": keys.arguments}, ("arguments",))
            except MistakeError as mistake:
                where = (*_WHERE, index, *mistake.where)
                raise MistakeError(where, mistake.value, mistake.remedy) from None
    return max(separate, 1)


def build_estimators(
    entries: list[EstimatorKeys], has_training: bool, folders: list[Path]
) -> tuple[Estimator, ...]:
    by_name: dict[str, Estimator] = {}
    built = (_build(keys, (*_WHERE, index), folders) for index, keys in enumerate(entries))
    for estimator in chain.from_iterable(built):
        method, name = method_of(estimator), str(estimator)
        if isinstance(method, str) and METHODS[method].needs_training and not has_training:
            remedy = "needs training data. Remove it, or choose another training kind."
            raise MistakeError(_WHERE, name, remedy)
        if name in by_name:
            remedy = "is a repeated entry. List each once, or give each its own name."
            raise MistakeError(_WHERE, name, remedy)
        by_name[name] = estimator
    return tuple(by_name.values())


def _build(keys: EstimatorKeys, where: Where, folders: list[Path]) -> Iterator[Estimator]:
    """One for each combination of its swept arguments. They all see the same replicates."""
    if [keys.method, keys.function, keys.r].count(None) != 2:
        raise MistakeError(where, NO_VALUE, "needs either a method or a function, or r. Give one.")
    method = _own(keys, where, folders) if keys.method is None else _built_in(keys, where)
    if keys.name in METHODS and keys.name != method:
        raise MistakeError((*where, "name"), keys.name, "is a built-in estimator. Choose another.")
    family = keys.name or str(method)
    returns = tuple(map(column_for, keys.returns or ()))
    for name, swept, raw in expand(family, {"arguments": keys.arguments}, ("arguments",)):
        estimator = with_arguments(method, name, typed(raw["arguments"]), where)
        if keys.name in (None, method) and not (keys.arguments or returns):
            yield method
        else:
            yield replace(estimator, family=family, swept=swept, returns=returns)


def with_arguments(
    estimator: Estimator, name: str, arguments: dict[str, Any], where: Where
) -> Renamed:
    method = method_of(estimator)
    if isinstance(method, UserFunction):
        with at(where, str(method)):
            method.require_takes(arguments)
        return Renamed(name, method, arguments)
    known = _ARGUMENTS.get(METHODS[method].family, ())
    for key in arguments:
        if key not in known:
            advice = suggest(key, known) if known else "It takes none."
            remedy = f"is not an argument of {method}. {advice}"
            raise MistakeError((*where, "arguments", key), NO_VALUE, remedy)
    with at((*where, "arguments")):
        if "model" in arguments:
            return Renamed(name, method, {"model": checked_choices(arguments["model"])})
        Options(**arguments)
    return Renamed(name, method, arguments)


def _built_in(keys: EstimatorKeys, where: Where) -> str:
    if keys.method not in METHODS:
        advice = f"{suggest(str(keys.method), METHODS)} Your own is written module:function."
        raise MistakeError(_WHERE, keys.method, f"is not a known estimator. {advice}")
    for key in ("depends_on", "returns"):
        if getattr(keys, key):
            remedy = "has no meaning for a built-in method. Remove it."
            raise MistakeError((*where, key), NO_VALUE, remedy)
    return keys.method


def _own(keys: EstimatorKeys, where: Where, folders: list[Path]) -> UserFunction:
    files: list[Dependency] = []
    for name in sorted(keys.depends_on or ()):
        with at((*where, "depends_on"), name):
            files += Dependency.find(name, folders)
    if keys.r is not None:
        with at((*where, "r"), keys.r):
            return RFunction.find(keys.r, folders, tuple(files))
    with at(_WHERE, keys.function):
        return UserFunction.find(str(keys.function), folders, tuple(files))
