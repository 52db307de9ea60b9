"""The poison's keys: those of a law, or those of a process with a law's mean and sd."""

from dataclasses import replace
from pathlib import Path

from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.laws import Law
from markov_poisoning.model.poisoning import PoisonProcess
from markov_poisoning.study.spec.gold_keys import GoldKeys, build_process
from markov_poisoning.study.spec.key_types import described
from markov_poisoning.study.spec.law_keys import ComponentKeys, LawKeys, build_law, placement
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError

_ONLY_FOR_A_LAW = {"distribution", "shape", "components", "file", "column"}


class PoisonKeys(GoldKeys, LawKeys):
    # Stated again, because pydantic looks for the name of its type in this module.
    components: list[ComponentKeys] | None = described("For mixture: its laws, each with a weight.")


def build_poison(keys: PoisonKeys, folders: list[Path], gold: GoldStandard) -> Law:
    given = keys.model_fields_set
    if not given & set(GoldKeys.model_fields):
        return build_law(keys, ("poison",), folders, gold)
    for key in sorted(given & _ONLY_FOR_A_LAW):
        remedy = "has no meaning for a process. Move it under noise, or remove the process's keys."
        raise MistakeError(("poison", key), NO_VALUE, remedy)
    for key in sorted(given & {"drift", "season"}):
        remedy = "would leave the poison with no stationary law. Remove it."
        raise MistakeError(("poison", key), NO_VALUE, remedy)
    poison = PoisonProcess(build_process(keys, "poison", folders, dependent=False))
    loc, scale = placement(poison, keys, ("poison",), gold)
    return replace(poison, loc=loc, scale=scale)
