"""This module builds the model of a scenario of labels, and refuses the keys that need numbers."""

from collections.abc import Collection
from pathlib import Path

from markov_poisoning.codec import canonical_json
from markov_poisoning.errors import NO_VALUE, MistakeError, Where, at
from markov_poisoning.labels.chain import LabelChain
from markov_poisoning.labels.events import ACTIONS
from markov_poisoning.study.spec.key_types import Keys
from markov_poisoning.study.spec.label_model import (
    IndependentLabels,
    LabelledModel,
    LabelProcess,
    LearntLabels,
    MarkovLabels,
)
from markov_poisoning.study.spec.law_keys import locate
from markov_poisoning.study.spec.process_keys import INDEPENDENT, GoldKeys, PoisonKeys
from markov_poisoning.study.spec.study_keys import ScenarioKeys

# A job gets its model in its command, of which Linux allows 131,072 bytes.
_LONGEST_MODEL = 100_000
_ONLY_FOR_NUMBERS = ("recording", "weight", "knots")
_KEYS_OF_A_CHAIN = ("process", "transitions", "file", "column")
_KEYS_OF_A_LAW = ("distribution", "probabilities")


def build_labelled_model(keys: ScenarioKeys, folders: list[Path]) -> LabelledModel:
    """Return the model of a scenario whose gold standard is a markov process."""
    for key in _ONLY_FOR_NUMBERS:
        if key in keys.model_fields_set:
            remedy = "has no meaning for labels. Remove it, or give it only to numeric scenarios."
            raise MistakeError((key,), NO_VALUE, remedy)
    if keys.action not in ACTIONS:
        remedy = f"has no meaning for labels. Give {' or '.join(ACTIONS)}."
        raise MistakeError(("action",), keys.action, remedy)

    gold = _markov_process(keys.gold, "gold", folders)
    if gold.chain.is_independent and keys.alpha > 0 and not keys.unidentified:
        raise MistakeError(("gold",), NO_VALUE, INDEPENDENT.format("Make its rows differ."))
    # A scenario that gives no poison has alpha = 0, so any process may stand in for it.
    poison = gold if keys.poison is None else _poison(keys.poison, folders)

    model = LabelledModel(keys.alpha, keys.beta, gold, poison, keys.action)
    if len(canonical_json(model)) > _LONGEST_MODEL:
        remedy = "has too many transitions to hand to a job. Learn them from a file instead."
        raise MistakeError(("gold",), NO_VALUE, remedy)
    return model


def refuse_keys_of_labels(keys: ScenarioKeys) -> None:
    """Refuse what only labels can use, in a scenario whose gold standard gives numbers."""
    if keys.poison and keys.poison.gives_labels:
        remedy = (
            "gives labels, but the gold standard gives numbers. Give the poison a numeric law, or "
            "give the gold standard process: markov."
        )
        raise MistakeError(("poison",), NO_VALUE, remedy)
    if keys.action == "insert":
        remedy = "is only for labels. Use replace, or give the gold standard process: markov."
        raise MistakeError(("action",), keys.action, remedy)


def _poison(keys: PoisonKeys, folders: list[Path]) -> LabelProcess:
    if keys.process == "markov":
        return _markov_process(keys, "poison", folders)
    if keys.distribution != "categorical":
        remedy = (
            "must give labels, as the gold standard does. Write distribution: categorical with "
            "its probabilities, or process: markov with its transitions."
        )
        raise MistakeError(("poison",), keys.model_dump(exclude_unset=True), remedy)
    _refuse_other_keys(keys, _KEYS_OF_A_LAW, ("poison",), "categorical labels")
    where = ("poison", "probabilities")
    if not keys.probabilities:
        raise MistakeError(where, NO_VALUE, "is missing. Add it, as in {hello: 0.5, alert: 0.5}.")
    with at(where):
        LabelChain.from_probabilities(keys.probabilities)
    return IndependentLabels(tuple(keys.probabilities), tuple(keys.probabilities.values()))


def _markov_process(keys: GoldKeys, role: str, folders: list[Path]) -> LabelProcess:
    """Return the chain that is written out or learnt. `role` is its key in the scenario."""
    _refuse_other_keys(keys, _KEYS_OF_A_CHAIN, (role,), "a markov process of labels")
    if (keys.transitions is None) == (keys.file is None):
        remedy = "needs either its transitions, or a file to learn them from. Give one of the two."
        raise MistakeError((role,), NO_VALUE, remedy)
    if keys.file is not None:
        with at((role, "file"), keys.file):
            path = locate(keys.file, folders)
        with at((role, "file")):
            return LearntLabels.read(path, keys.column)
    if keys.column is not None:
        raise MistakeError((role, "column"), NO_VALUE, "has no meaning without a file. Remove it.")
    with at((role, "transitions")):
        return MarkovLabels.of(LabelChain.from_transitions(keys.transitions))


def _refuse_other_keys(keys: Keys, allowed: Collection[str], where: Where, subject: str) -> None:
    for key in sorted(keys.model_fields_set.difference(allowed)):
        raise MistakeError((*where, key), NO_VALUE, f"has no meaning for {subject}. Remove it.")
