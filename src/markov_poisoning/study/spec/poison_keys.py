"""The poison's keys: those of a law, or those of a process with a mean, an sd and a marginal."""

from dataclasses import replace
from pathlib import Path

from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.laws import Law, Rescaled
from markov_poisoning.model.poisoning import CopulaPoison, PoisonProcess
from markov_poisoning.study.spec.gold_keys import GoldKeys, build_process
from markov_poisoning.study.spec.key_types import described
from markov_poisoning.study.spec.law_keys import ComponentKeys, LawKeys, build_law, placement
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError

_ONLY_FOR_A_LAW = {"distribution", "shape", "components", "file", "column"}


class PoisonKeys(GoldKeys, LawKeys):
    # Stated again, because pydantic looks for the name of its type in this module.
    components: list[ComponentKeys] | None = described("For mixture: its laws, each with a weight.")
    marginal: LawKeys | None = described(
        "For ar1 and arma: the law of one value. The process then gives the normal scores."
    )


def build_poison(keys: PoisonKeys, folders: list[Path], gold: GoldStandard) -> Law:
    given = keys.model_fields_set
    if keys.marginal is None and not given & set(GoldKeys.model_fields):
        return build_law(keys, ("poison",), folders, gold)
    for key in sorted(given & _ONLY_FOR_A_LAW):
        remedy = (
            "has no meaning for a process. Move it under noise or marginal, or remove the "
            "process's keys."
        )
        raise MistakeError(("poison", key), NO_VALUE, remedy)
    for key in sorted(given & {"drift", "season"}):
        remedy = "would leave the poison with no stationary law. Remove it."
        raise MistakeError(("poison", key), NO_VALUE, remedy)
    if keys.marginal is not None:
        return _with_marginal(keys, keys.marginal, folders, gold)
    poison = PoisonProcess(build_process(keys, "poison", folders, dependent=False))
    loc, scale = placement(poison, keys, ("poison",), gold)
    return replace(poison, loc=loc, scale=scale)


def _with_marginal(
    keys: PoisonKeys, law_keys: LawKeys, folders: list[Path], gold: GoldStandard
) -> CopulaPoison:
    remedy = "has no meaning beside marginal, which needs a Gaussian ar1 or arma. Remove one."
    if keys.process == "custom":
        raise MistakeError(("poison", "process"), keys.process, remedy)
    for key in sorted(keys.model_fields_set & {"noise", "garch"}):
        raise MistakeError(("poison", key), NO_VALUE, remedy)
    process = build_process(keys, "poison", folders, dependent=False)
    mean, sd = process.moments()

    marginal = build_law(law_keys, ("poison", "marginal"), folders, gold)
    # If a mean or an sd cannot be met, the refusal should name the marginal's distribution.
    placing = keys.model_copy(update={"distribution": law_keys.distribution})
    loc, scale = placement(marginal, placing, ("poison",), gold)
    if (loc, scale) != (0, 1):
        marginal = Rescaled(marginal, loc, scale)
    return CopulaPoison(process, -mean / sd, 1 / sd, marginal=marginal)
