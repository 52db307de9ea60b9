"""An estimator's entry, short or long, and from the entries the estimators."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from markov_poisoning.errors import suggest
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.study.spec.design import Estimator, Renamed, method_of
from markov_poisoning.study.spec.key_types import Keys, Name, Names, described
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, Where, at
from markov_poisoning.study.spec.user_supplied import Dependency, UserFunction

_WHERE = ("estimators",)


class EstimatorKeys(Keys):
    name: Name | None = described("Its name in the results; by default its method or function.")
    method: str | None = described("A built-in estimator.")
    function: str | None = described("Your own, as module:function. This runs your code.")
    depends_on: Names | None = described("The files or folders that the function reads.")


def _long_form(entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    return {"function" if ":" in entry or "." in entry else "method": entry}


Estimators = Annotated[
    list[
        Annotated[
            EstimatorKeys, BeforeValidator(_long_form, json_schema_input_type=str | EstimatorKeys)
        ]
    ],
    Field(min_length=1, validate_default=True),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


def build_estimators(
    entries: list[EstimatorKeys], has_training: bool, folders: list[Path]
) -> tuple[Estimator, ...]:
    by_name: dict[str, Estimator] = {}
    for index, keys in enumerate(entries):
        estimator = _build(keys, (*_WHERE, index), folders)
        method, name = method_of(estimator), str(estimator)
        if isinstance(method, str) and METHODS[method].needs_training and not has_training:
            remedy = "needs training data. Remove it, or choose another training kind."
            raise MistakeError(_WHERE, name, remedy)
        if name in by_name:
            remedy = "is a repeated entry. List each once, or give each its own name."
            raise MistakeError(_WHERE, name, remedy)
        by_name[name] = estimator
    return tuple(by_name.values())


def _build(keys: EstimatorKeys, where: Where, folders: list[Path]) -> Estimator:
    if (keys.method is None) == (keys.function is None):
        raise MistakeError(where, NO_VALUE, "needs either a method or a function. Give one.")
    method = _built_in(keys, where) if keys.function is None else _own(keys, where, folders)
    if keys.name in (None, method):
        return method
    if keys.name in METHODS:
        raise MistakeError((*where, "name"), keys.name, "is a built-in estimator. Choose another.")
    return Renamed(str(keys.name), method)


def _built_in(keys: EstimatorKeys, where: Where) -> str:
    if keys.method not in METHODS:
        advice = f"{suggest(str(keys.method), METHODS)} Your own is written module:function."
        raise MistakeError(_WHERE, keys.method, f"is not a known estimator. {advice}")
    if keys.depends_on:
        remedy = "has no meaning for a built-in method, which reads no file. Remove it."
        raise MistakeError((*where, "depends_on"), NO_VALUE, remedy)
    return keys.method


def _own(keys: EstimatorKeys, where: Where, folders: list[Path]) -> UserFunction:
    files: list[Dependency] = []
    for name in sorted(keys.depends_on or ()):
        with at((*where, "depends_on"), name):
            files += Dependency.find(name, folders)
    with at(_WHERE, keys.function):
        return UserFunction.find(str(keys.function), folders, tuple(files))
