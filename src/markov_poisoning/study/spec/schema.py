"""Print the JSON Schema of a study file: `python -m markov_poisoning.study.spec.schema`."""

import json
from typing import Any

from markov_poisoning.study.spec.key_types import NAME_PATTERN
from markov_poisoning.study.spec.study_keys import ScenarioKeys, StudyKeys
from markov_poisoning.study.spec.sweeps import SWEEPABLE

_OF_NUMBERS = [
    f"{part}Keys"
    for part in ("Gold", "Garch", "Season", "Poison", "Law", "Component", "Training", "Recording")
]


def study_schema() -> dict[str, Any]:
    """Return the models' own schema, widened by the sweeps and short forms that they never see."""
    schema, scenario = StudyKeys.model_json_schema(), ScenarioKeys.model_json_schema()
    definitions = schema["$defs"] | scenario.pop("$defs") | {"ScenarioKeys": scenario}
    del schema["properties"]["scenarios"]["patternProperties"]
    schema["properties"]["scenarios"] |= {
        "propertyNames": {"pattern": NAME_PATTERN},
        "additionalProperties": {"$ref": "#/$defs/ScenarioKeys"},
    }
    for model in (schema, scenario):
        _allow_sweeps(model["properties"], SWEEPABLE)
        for entries in (model["properties"][key] for key in ("estimators", "measures")):
            listed = entries.get("anyOf", [entries])[0]
            listed["items"] = {"anyOf": [{"type": "string"}, listed["items"]]}
    for name in _OF_NUMBERS:
        properties = definitions[name]["properties"]
        _allow_sweeps(properties, tuple(properties))
    return schema | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$defs": definitions,
        "title": "A markov-poisoning study",
        "patternProperties": {"^x-": {"description": "Ignored: a place to define anchors."}},
    }


def _allow_sweeps(properties: dict[str, Any], names: tuple[str, ...]) -> None:
    for name in names:
        if name not in properties or "$ref" in json.dumps(properties[name]):
            continue
        if name == "shape":
            _allow_sweeps(properties[name], ("additionalProperties",))
        elif name in ("transitions", "probabilities"):
            continue  # a sweep of one probability would not sum to one
        elif name != "arguments":
            one = properties[name]
            notes = {key: one.pop(key) for key in ("title", "description", "default") if key in one}
            properties[name] = notes | {
                "anyOf": [one, {"type": "array", "items": one, "minItems": 1}]
            }


if __name__ == "__main__":
    print(json.dumps(study_schema(), indent=1, sort_keys=True))
