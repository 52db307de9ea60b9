"""This module checks the entries of `estimators` and `measures`, and builds what they name."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from markov_poisoning.errors import NO_VALUE, MistakeError, Where, at, suggest
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Options, checked_choices
from markov_poisoning.labels.events import ACTIONS, MAX_CONTEXT
from markov_poisoning.study.spec.design import Estimator, OwnMeasure, Renamed, method_of
from markov_poisoning.study.spec.key_types import Keys, Name, Names, described
from markov_poisoning.study.spec.measures import column_for
from markov_poisoning.study.spec.r_function import RFunction
from markov_poisoning.study.spec.sweeps import count_members, expand
from markov_poisoning.study.spec.user_supplied import Dependency, UserFunction
from markov_poisoning.yaml_file import typed

_WHERE = ("estimators",)
# The arguments that each family of built-in methods takes.
_FOR_NUMBERS = {"contrasts": ("weight", "knots", "delta"), "likelihood": ("model",)}
_FOR_LABELS = {"contrasts": ("delta",), "likelihood": ("model",), "h4m": ("model",)}
_LABEL_CHOICES: dict[str, tuple[Any, ...]] = {
    "order": tuple(range(1, MAX_CONTEXT + 1)),
    "action": ACTIONS,
}
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_MOST_MEASURES = 100  # each is a column of every fit, and is called on each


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
    _AS_LIST,
]


class MeasureKeys(Keys):
    name: Name | None = described("Its column in the results; by default its function's name.")
    function: str = described("As module:function, of fit and truth. This runs your code.", ...)
    arguments: dict[str, Any] = described("Its keyword arguments. A list sweeps.", {})
    returns: Names | None = described("The keys of its mapping that this file asks about.")
    depends_on: Names | None = described("The files or folders that the function reads.")


def _long_measure(entry: Any) -> Any:
    return {"function": entry} if isinstance(entry, str) else entry


Measures = Annotated[list[Annotated[MeasureKeys, BeforeValidator(_long_measure)]], _AS_LIST]


def least_batches(entries: list[EstimatorKeys]) -> int:
    """Return the fewest batches that these entries need for one scenario and size.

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
    entries: list[EstimatorKeys], has_training: bool, has_labels: bool, folders: list[Path]
) -> tuple[Estimator, ...]:
    """Return a scenario's estimators, with each sweep of arguments expanded."""
    by_name: dict[str, Estimator] = {}
    built = (
        _build(keys, (*_WHERE, index), has_labels, folders) for index, keys in enumerate(entries)
    )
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


def _build(
    keys: EstimatorKeys, where: Where, has_labels: bool, folders: list[Path]
) -> Iterator[Estimator]:
    """Yield an estimator for each combination of the entry's swept arguments."""
    if [keys.method, keys.function, keys.r].count(None) != 2:
        raise MistakeError(where, NO_VALUE, "needs either a method or a function, or r. Give one.")
    if has_labels and keys.r is not None:
        remedy = "is in R, which gets only numbers. For labels, write the estimator in Python."
        raise MistakeError((*where, "r"), keys.r, remedy)
    method = _own(keys, where, folders) if keys.method is None else _built_in(keys, where)
    if keys.name in METHODS and keys.name != method:
        raise MistakeError((*where, "name"), keys.name, "is a built-in estimator. Choose another.")
    family = keys.name or str(method)
    returns = tuple(map(column_for, keys.returns or ()))
    for name, swept, raw in expand(family, {"arguments": keys.arguments}, ("arguments",)):
        estimator = with_arguments(method, name, typed(raw["arguments"]), has_labels, where)
        if keys.name in (None, method) and not (keys.arguments or returns):
            yield method
        else:
            yield replace(estimator, family=family, swept=swept, returns=returns)


def with_arguments(
    estimator: Estimator, name: str, arguments: dict[str, Any], has_labels: bool, where: Where
) -> Renamed:
    """Return the estimator under this name, once it is known to take these arguments."""
    method = method_of(estimator)
    if isinstance(method, UserFunction):
        if arguments:
            with at(where, str(method)):
                method.require_takes(("series", "training"), arguments)
        return Renamed(name, method, arguments)
    known = (_FOR_LABELS if has_labels else _FOR_NUMBERS).get(METHODS[method].family, ())
    for key in arguments:
        if key not in known:
            advice = suggest(key, known) if known else "It takes none."
            remedy = f"is not an argument of {method}{' on labels' if has_labels else ''}. {advice}"
            raise MistakeError((*where, "arguments", key), NO_VALUE, remedy)
    if has_labels and "model" in arguments:
        _check_label_choices(arguments["model"], (*where, "arguments", "model"))
        return Renamed(name, method, arguments)
    with at((*where, "arguments")):
        if "model" in arguments:
            return Renamed(name, method, {"model": checked_choices(arguments["model"])})
        Options(**arguments)
    return Renamed(name, method, arguments)


def _check_label_choices(choices: Any, where: Where) -> None:
    if not isinstance(choices, dict):
        raise MistakeError(where, choices, "must be keys and values, as in {action: insert}.")
    for key, value in choices.items():
        if key not in _LABEL_CHOICES:
            remedy = f"is not a key of a model of labels. {suggest(key, _LABEL_CHOICES)}"
            raise MistakeError((*where, key), NO_VALUE, remedy)
        allowed = list(map(str, _LABEL_CHOICES[key]))
        if str(value) not in allowed:
            raise MistakeError((*where, key), value, f"is not one of {', '.join(allowed)}.")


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
    files = _dependencies(keys.depends_on, where, folders)
    if keys.r is not None:
        with at((*where, "r"), keys.r):
            return RFunction.find(keys.r, folders, files)
    with at(_WHERE, keys.function):
        return UserFunction.find(str(keys.function), folders, files)


def _dependencies(
    names: list[str] | None, where: Where, folders: list[Path]
) -> tuple[Dependency, ...]:
    files: list[Dependency] = []
    for name in sorted(names or ()):
        with at((*where, "depends_on"), name):
            files += Dependency.find(name, folders)
    return tuple(files)


def build_measures(entries: list[MeasureKeys], folders: list[Path]) -> tuple[OwnMeasure, ...]:
    """Return a scenario's own measures, with each sweep of arguments expanded."""
    by_column: dict[str, OwnMeasure] = {}
    built = (_measures(keys, ("measures", index), folders) for index, keys in enumerate(entries))
    for measure in chain.from_iterable(built):
        if by_column.setdefault(column_for(measure.name), measure) is not measure:
            remedy = "is a repeated entry. List each once, or give each its own name."
            raise MistakeError(("measures",), measure.name, remedy)
        if len(by_column) > _MOST_MEASURES:
            remedy = f"passes the limit of {_MOST_MEASURES} measures. Shorten a list."
            raise MistakeError(("measures",), NO_VALUE, remedy)
    return tuple(by_column.values())


def _measures(keys: MeasureKeys, where: Where, folders: list[Path]) -> Iterator[OwnMeasure]:
    """Yield a measure for each combination of the entry's swept arguments."""
    files = _dependencies(keys.depends_on, where, folders)
    with at(where, keys.function):
        function = UserFunction.find(keys.function, folders, files)
    family = keys.name or keys.function.rpartition(":")[2]
    for name, _, raw in expand(family, {"arguments": keys.arguments}, ("arguments",)):
        arguments = typed(raw["arguments"])
        with at(where, keys.function):
            function.require_takes(("fit", "truth"), arguments)
        columns = [f"{name}_{key}" for key in keys.returns] if keys.returns else [name]
        yield OwnMeasure(name, function, arguments, tuple(map(column_for, columns)))
