"""This module checks a law's keys, builds the law, and places it where the study file says."""

import math
from pathlib import Path

from markov_poisoning.errors import NO_VALUE, InputError, MistakeError, Where, at, suggest
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.laws import Law, Mixture, Named, Normal, Resampled, Rescaled
from markov_poisoning.study.spec.key_types import Keys, Number, Positive, described
from markov_poisoning.study.spec.user_supplied import ValuesFile

_USUAL_NAMES = {
    "exponential": "expon",
    "lognormal": "lognorm",
    "gaussian": "normal",
    "student": "t",
}
_ONLY_FOR = {"components": ["mixture"], "file": ["resample"], "column": ["resample"]}


class LawKeys(Keys):
    distribution: str = described(
        "normal, mixture, resample or a name in scipy.stats; for labels, categorical.", "normal"
    )
    shape: dict[str, Number] = described("The shape parameters, by their names in scipy.", {})
    components: list["ComponentKeys"] | None = described(
        "For mixture: its laws, each with a weight."
    )
    file: str | None = described("For resample: the file of values.")
    column: str | None = described("For resample: the column's name, or its number from 1.")
    mean: Number | None = described("The mean.")
    sd: Positive | None = described("The standard deviation.")
    mean_ratio: Number | None = described("The mean, over the gold standard's.")
    distance: Number | None = described("The mean less the gold standard's, in its sds.")
    sd_ratio: Positive | None = described("The standard deviation, over the gold standard's.")
    loc: Number | None = described("A shift, in place of a mean.")
    scale: Positive | None = described("A factor, in place of a standard deviation.")


class ComponentKeys(LawKeys):
    weight: Positive = described("The component's share. Weights are scaled to sum to 1.", 1.0)


def refuse_misplaced(keys: Keys, choice: str, only_for: dict[str, list[str]], where: Where) -> None:
    """Refuse keys that belong with another value of the key `choice`."""
    chosen = getattr(keys, choice)
    for key, owners in only_for.items():
        if key in keys.model_fields_set and chosen not in owners:
            remedy = f"has no meaning for {chosen}. Remove it, or set {choice}: {owners[0]}."
            raise MistakeError((*where, key), NO_VALUE, remedy)


def locate(name: str, folders: list[Path]) -> Path:
    """Return the path of the file in the first of the folders that has it."""
    for folder in folders:
        if (path := folder / Path(name).expanduser()).is_file():
            return path
    raise InputError("is not a file. Give its path from the study file or the working directory.")


def build_law(keys: LawKeys, where: Where, folders: list[Path], gold: GoldStandard | None) -> Law:
    """Return the law. Its ratios refer to `gold`, which is None for the gold standard's noise."""
    refuse_misplaced(keys, "distribution", _ONLY_FOR, where)
    base = _standard_law(keys, where, folders, gold)
    loc, scale = placement(base, keys, where, gold)
    if isinstance(base, Normal):
        return Normal(loc, scale)
    return base if (loc, scale) == (0, 1) else Rescaled(base, loc, scale)


def placement(
    base: Law, keys: LawKeys, where: Where, gold: GoldStandard | None
) -> tuple[float, float]:
    """Return the shift and the factor that put `base` where the keys say."""
    centres = [
        key for key in ("mean", "mean_ratio", "distance", "loc") if getattr(keys, key) is not None
    ]
    spreads = [key for key in ("sd", "sd_ratio", "scale") if getattr(keys, key) is not None]
    for given in (centres, spreads):
        if len(given) > 1:
            raise MistakeError(where, NO_VALUE, f"has both {given[0]} and {given[1]}. Keep one.")

    def target(name: str, index: int) -> float | None:
        ratio, absolute = getattr(keys, f"{name}_ratio"), getattr(keys, name)
        if ratio is None and absolute is None:
            return None
        key, value = (name, absolute) if ratio is None else (f"{name}_ratio", ratio)
        if not math.isfinite(base.moments()[index]) or (index and not base.moments()[1]):
            remedy = f"cannot be met: this {keys.distribution} has no {name}. Use loc and scale."
            raise MistakeError((*where, key), value, remedy)
        if ratio is None:
            return absolute
        if gold is None or not math.isfinite(reference := gold.moments()[index]) or not reference:
            remedy = f"needs a gold standard with a finite, non-zero {name}. Give {name} itself."
            raise MistakeError((*where, key), value, remedy)
        return ratio * reference

    mean, sd = target("mean", 0), target("sd", 1)
    if keys.distance is not None:
        if gold is None or not math.isfinite(base.moments()[0] + sum(gold.moments())):
            remedy = "needs a mean, and a gold standard with a mean and an sd. Give loc."
            raise MistakeError((*where, "distance"), keys.distance, remedy)
        gold_mean, gold_sd = gold.moments()
        mean = gold_mean + keys.distance * gold_sd
    scale = (keys.scale or 1.0) if sd is None else sd / base.moments()[1]
    if mean is not None:
        loc = mean - scale * base.moments()[0]
    elif sd is not None and keys.loc is None:
        loc = (1 - scale) * base.moments()[0]  # a new spread alone leaves the mean where it was
    else:
        loc = keys.loc or 0.0
    return loc, scale


def _standard_law(
    keys: LawKeys, where: Where, folders: list[Path], gold: GoldStandard | None
) -> Law:
    """Return the law that the keys name, before it is placed."""
    name = keys.distribution
    if name == "categorical":
        remedy = "gives labels, but numbers are needed here. Choose a continuous distribution."
        raise MistakeError((*where, "distribution"), name, remedy)
    if name not in ("normal", "norm", "mixture", "resample"):
        return _named(keys, where)
    if keys.shape:
        raise MistakeError((*where, "shape"), keys.shape, f"has no meaning for {name}. Remove it.")
    if name == "mixture":
        if not keys.components:
            raise MistakeError(
                (*where, "components"), NO_VALUE, "is missing. List the laws to mix."
            )
        total = math.fsum(part.weight for part in keys.components)
        laws = [
            build_law(part, (*where, "components", index), folders, gold)
            for index, part in enumerate(keys.components)
        ]
        return Mixture(tuple(part.weight / total for part in keys.components), tuple(laws))
    if name == "resample":
        if keys.file is None:
            raise MistakeError((*where, "file"), NO_VALUE, "is missing. Name the file of values.")
        with at((*where, "file"), keys.file):
            path = locate(keys.file, folders)
        with at((*where, "file")):
            return Resampled(ValuesFile.read(path, keys.column))
    return Normal()


def _named(keys: LawKeys, where: Where) -> Named:
    import scipy.stats

    name, continuous = keys.distribution, scipy.stats.rv_continuous
    family = getattr(scipy.stats, name, None)
    if not isinstance(family, continuous):
        known = [key for key, each in vars(scipy.stats).items() if isinstance(each, continuous)]
        advice = suggest(
            _USUAL_NAMES.get(name.lower(), name), ["normal", "mixture", "resample", *known]
        )
        remedy = f"is not a continuous distribution of scipy.stats. {advice}"
        raise MistakeError((*where, "distribution"), name, remedy)
    needed = (family.shapes or "").replace(",", " ").split()
    if set(keys.shape) != set(needed):
        wanted = ", ".join(f"{key}: …" for key in needed)
        remedy = f"Write shape: {{{wanted}}}." if needed else "Remove it."
        raise MistakeError((*where, "shape"), keys.shape, f"does not suit {name}. {remedy}")
    if math.isnan(family.support(**keys.shape)[0]):
        remedy = f"is out of range for {name}. See scipy.stats.{name} for the values allowed."
        raise MistakeError((*where, "shape"), keys.shape, remedy)
    return Named(name, keys.shape)
