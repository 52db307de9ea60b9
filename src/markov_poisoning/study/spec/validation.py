"""Pydantic's findings, in words that say how to mend the file."""

from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from markov_poisoning.errors import suggest
from markov_poisoning.study.spec.law_keys import LawKeys
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, Where

K = TypeVar("K", bound=BaseModel)

_REMEDIES = {
    "greater_than": "is out of range. Give a value above {gt:g}.",
    "greater_than_equal": "is out of range. Give at least {ge:,}.",
    "less_than": "is out of range. Give a value below {lt:g}.",
    "less_than_equal": "is beyond the limit. Give at most {le:,}.",
    "literal_error": "is not known. {choices}",
    "value_error": "{error}",
    "too_short": "is empty. Give at least one entry.",
    "too_long": "is too long. Give at most {max_length} entries.",
    "string_type": "must be one name or piece of text.",
    "list_type": "must be a list, as in [a, b].",
    **dict.fromkeys(["bool_parsing", "bool_type"], "must be true or false."),
    **dict.fromkeys(["dict_type", "model_type"], "must be keys and values, as in {{key: value}}."),
}


def validate(model: type[K], raw: Any, mistakes: list[MistakeError]) -> K | None:
    """`raw` as a `model`, or None, with what is wrong added to `mistakes`."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        details = error.errors()
    found = [_mistake(model, detail) for detail in details]
    # A misspelt key is one mistake, though it is both unknown and missing.
    offered = {(each.where[:-1], each.remedy.rpartition("Did you mean ")[2]) for each in found}
    mistakes += [each for each in found if (each.where[:-1], f"{each.where[-1]!r}?") not in offered]
    return None


def _mistake(model: type[BaseModel], detail: ErrorDetails) -> MistakeError:
    where, value = tuple(key for key in detail["loc"] if key != "[key]"), detail["input"]
    if detail["type"] in ("missing", "extra_forbidden"):
        owner, key = _owner(model, where[:-1]), str(where[-1])
        if detail["type"] == "missing":
            about = owner.model_fields[key].description
            return MistakeError(where, NO_VALUE, f"is missing. Add it: {about}")
        if key.isdigit() and value is None:
            advice = "A comma ends a value: write 0.5, not 0,5, and 5000, not 5,000."
        elif ":" in key:
            advice = "Put a space after the colon."
        else:
            advice = suggest(key, owner.model_fields)
            if issubclass(owner, LawKeys):
                advice += "" if advice.endswith("?") else f" A shape goes in shape: {{{key}: …}}."
        return MistakeError(where, NO_VALUE, f"is not a known key. {advice}")

    context = detail.get("ctx", {})
    choices = str(context.get("expected", "")).replace(" or ", ", ").replace("'", "").split(", ")
    remedy = _REMEDIES.get(detail["type"], "is not valid here.")
    remedy = remedy.format(**context, choices=suggest(str(value), choices))
    if detail["type"] == "greater_than_equal" and "sizes" in where:
        remedy += " Write 1500, not 1,500."
    return MistakeError(where, value, remedy)


def _owner(model: type[BaseModel], where: Where) -> type[BaseModel]:
    """The model of the mapping at `where`."""
    keys = iter(where)
    for key in keys:
        model.model_rebuild()
        model, depth = next(_models_in(model.model_fields[str(key)].annotation))
        for _ in range(depth):
            next(keys)
    return model


def _models_in(annotation: Any) -> Iterator[tuple[type[BaseModel], int]]:
    """The models in a type, each with the number of lists and dictionaries around it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, 0
    inside = getattr(annotation, "__origin__", None) in (list, dict)
    for argument in get_args(annotation):
        for model, depth in _models_in(argument):
            yield model, depth + inside
