"""This module has the keys of the gold standard, the poison and the recording.

It builds those of numbers. `label_keys` builds those of labels.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from markov_poisoning.arrays import MAX_VALUES, Array
from markov_poisoning.errors import NO_VALUE, MistakeError, at, describe
from markov_poisoning.model.gold_standards import (
    Arma,
    ArmaGarch,
    CustomProcess,
    GaussianAR1,
    GoldStandard,
    Moving,
)
from markov_poisoning.model.laws import Law, Normal, Rescaled
from markov_poisoning.model.poisoning import VERBATIM, CopulaPoison, PoisonProcess, Recording
from markov_poisoning.study.spec.key_types import (
    AS_NUMBER,
    AS_WHOLE,
    Coefficients,
    Count,
    Keys,
    Number,
    Positive,
    Probability,
    described,
)
from markov_poisoning.study.spec.law_keys import (
    ComponentKeys,
    LawKeys,
    build_law,
    placement,
    refuse_misplaced,
)
from markov_poisoning.study.spec.user_supplied import UserFunction
from markov_poisoning.yaml_file import typed

_ONLY_FOR = {
    "phi": ["ar1"],
    **{key: ["ar1", "arma"] for key in ("noise", "garch", "drift", "season")},
    **{key: ["arma"] for key in ("ar", "ma")},
    **{key: ["custom"] for key in ("function", "arguments", "burn_in", "memory")},
    **{key: ["markov"] for key in ("transitions", "file", "column")},
}
_ONLY_FOR_A_LAW = {"distribution", "shape", "components", "file", "column"}
_SLOWEST = 0.9999  # the largest persistence allowed, which already remembers 10,000 steps
_PILOT = 100_000  # steps: a series that is constant for so long is of no use at any usual size
# The test of a user's process for dependence counts its pairs in a table of so many rows. Pearson's
# statistic then has 49 degrees of freedom, and passes the limit by chance once in 40,000.
_CELLS, _PEARSON_LIMIT = 8, 100
# A stationary process moves about as far in a long time as in this many times as long, and a random
# walk over six times as far. The limit lies between the two.
_LONGER, _WANDERING_LIMIT = 40, 2.5
INDEPENDENT = (
    "makes successive values independent, so alpha and beta are not identifiable. {} For a "
    "control, add unidentified: true to the scenario."
)


class GarchKeys(Keys):
    shock: Probability = described("The weight of the last squared noise.", ...)
    carry: Annotated[float, Field(ge=0, lt=1), AS_NUMBER] = described(
        "The weight of the last variance.", ...
    )


class SeasonKeys(Keys):
    period: Annotated[float, Field(gt=2), AS_NUMBER] = described("Its length, in steps.", ...)
    amplitude: Positive = described("Half of its range.", ...)


class GoldKeys(Keys):
    process: Literal["ar1", "arma", "custom", "markov"] = described(
        "The kind of process. markov gives labels, and the others give numbers.", "ar1"
    )
    phi: Number | None = described("For ar1: the coefficient, between -1 and 1.")
    ar: Coefficients = described("For arma: the autoregressive coefficients.", [])
    ma: Coefficients = described("For arma: the moving-average coefficients.", [])
    noise: LawKeys | None = described(
        "For ar1 and arma: the noise, by default with mean 1 and sd 1."
    )
    garch: GarchKeys | None = described("For ar1 and arma: GARCH(1, 1) noise.")
    drift: Positive | None = described("For ar1 and arma: the sd of an added random walk's steps.")
    season: SeasonKeys | None = described("For ar1 and arma: an added sine wave.")
    function: str | None = described("For custom: module:function. This runs your code.")
    arguments: dict[str, Any] = described("For custom: keyword arguments of the function.", {})
    burn_in: Annotated[int, Field(ge=0, le=MAX_VALUES), AS_WHOLE] = described(
        "For custom: the values dropped from the start of each path.", 1000
    )
    memory: Count = described("For custom: the steps after which values count as independent.", 50)
    transitions: dict[str, dict[str, Number]] | None = described(
        "For markov: for each label, the probability of each label that may follow it."
    )
    file: str | None = described("For markov: a sequence of labels to learn the transitions from.")
    column: str | None = described("For markov: the column's name, or its number from 1.")


def build_process(keys: GoldKeys, role: str, folders: list[Path], dependent: bool) -> GoldStandard:
    """Return the process whose key in the scenario is `role`.

    If it must be `dependent`, white noise is refused.
    """
    refuse_misplaced(keys, "process", _ONLY_FOR, (role,))
    if keys.process == "custom":
        return _custom(keys, role, folders, dependent)
    gold: Any = _linear(keys, role, folders, dependent)
    if garch := keys.garch:
        if garch.shock + garch.carry > _SLOWEST or not math.isfinite(gold.noise.moments()[1]):
            remedy = "has no finite variance. Keep shock + carry below 1, and give the noise an sd."
            raise MistakeError((role, "garch"), garch.model_dump(), remedy)
        ar = tuple(keys.ar) if keys.phi is None else (keys.phi,)
        gold = ArmaGarch(ar, tuple(keys.ma), gold.noise, garch.shock, garch.carry)
    if keys.drift or keys.season:
        period, amplitude = (keys.season.period, keys.season.amplitude) if keys.season else (1, 0)
        gold = Moving(gold, keys.drift or 0.0, period, amplitude)
    return gold


def _linear(keys: GoldKeys, role: str, folders: list[Path], dependent: bool) -> GoldStandard:
    noise_keys = keys.noise or LawKeys()
    given = noise_keys.model_fields_set
    if not given & {"loc", "scale", "components", "file"}:  # the paper's mean and sd
        defaults = {key: 1.0 for key in ("mean", "sd") if not given & {key, f"{key}_ratio"}}
        noise_keys = noise_keys.model_copy(update=defaults)
    noise = build_law(noise_keys, (role, "noise"), folders, None)
    if noise.moments()[1] == 0:
        raise MistakeError((role, "noise"), NO_VALUE, "is constant. Give it a spread.")

    if keys.process == "ar1":
        if keys.phi is None:
            raise MistakeError((role, "phi"), NO_VALUE, "is missing. Add it, as in phi: 0.7.")
        where, value = (role, "phi"), keys.phi
        if abs(value) > _SLOWEST:
            remedy = f"is not stationary, or barely. Keep it between -{_SLOWEST} and {_SLOWEST}."
            raise MistakeError(where, value, remedy)
        if value == 0 and dependent:
            raise MistakeError(where, value, INDEPENDENT.format("Give it another value."))
        return GaussianAR1(value, noise) if isinstance(noise, Normal) else Arma((value,), (), noise)

    gold = Arma(tuple(keys.ar), tuple(keys.ma), noise)
    if gold.radius > _SLOWEST:
        remedy = (
            f"is not stationary, or barely: its largest inverse root is {gold.radius:.5g}. "
            f"Shrink the coefficients until that is at most {_SLOWEST}."
        )
        raise MistakeError((role, "ar"), keys.ar, remedy)
    weights, law = gold.impulse_response, gold.exact_law()
    dependence = abs(law.correlation) if law else np.abs(weights[1:] * weights[:-1]).sum()
    if dependence < 1e-9 and dependent:
        coefficients = {"ar": keys.ar, "ma": keys.ma}
        raise MistakeError((role,), coefficients, INDEPENDENT.format("Change a first coefficient."))
    return gold


def _custom(keys: GoldKeys, role: str, folders: list[Path], dependent: bool) -> GoldStandard:
    """Return a user's process, after trying it out on a pilot path."""
    where = (role, "function")
    if keys.function is None:
        raise MistakeError(where, NO_VALUE, "is missing. Add it, as module:function.")
    with at(where, keys.function):
        function = UserFunction.find(keys.function, folders)
    gold = CustomProcess(function, typed(keys.arguments), keys.burn_in, keys.memory)
    try:
        pilot = gold.pilot
        once, again = (gold.path(np.random.default_rng(1), 20) for _ in range(2))
    except (Exception, SystemExit) as error:
        remedy = (
            f"failed ({describe(error)}). It is called as function(rng, size, **arguments), and "
            "must return `size` finite numbers."
        )
        raise MistakeError(where, keys.function, remedy) from None
    if not np.array_equal(once, again):
        remedy = "is not reproducible. Draw every random number from its first argument, rng."
        raise MistakeError(where, keys.function, remedy)

    if dependent and _looks_independent(pilot):
        raise MistakeError(where, keys.function, INDEPENDENT.format("Return a dependent series."))
    if _keeps_wandering(pilot, keys.burn_in):
        remedy = "does not look stationary: it keeps wandering. If it is only slow, raise burn_in."
        raise MistakeError(where, keys.function, remedy)
    return gold


def _looks_independent(path: Array) -> bool:
    """Return whether Pearson's test finds no dependence between neighbours."""
    edges = np.quantile(path, np.arange(1, _CELLS) / _CELLS)
    cells = np.searchsorted(edges, path)
    pairs = _CELLS * cells[:-1] + cells[1:]
    counts = np.bincount(pairs, minlength=_CELLS**2).reshape(_CELLS, _CELLS)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    pearson = ((counts - expected) ** 2 / np.maximum(expected, 1)).sum()
    return bool(pearson < _PEARSON_LIMIT)


def _keeps_wandering(path: Array, burn_in: int) -> bool:
    """Return whether the path goes on moving away, long after it should have forgotten its past."""

    def usual_move(steps: int) -> float:
        return float(np.median(np.abs(path[steps:] - path[:-steps])))

    lag = min(max(burn_in // 2, 100), 2000)
    soon, late = usual_move(lag), usual_move(_LONGER * lag)
    return soon > 0 and late > _WANDERING_LIMIT * soon


class PoisonKeys(GoldKeys, LawKeys):
    # Stated again, because pydantic looks for the name of its type in this module.
    components: list[ComponentKeys] | None = described("For mixture: its laws, each with a weight.")
    marginal: LawKeys | None = described(
        "For ar1 and arma: the law of one value. The process then gives the normal scores."
    )
    probabilities: dict[str, Number] | None = described(
        "For categorical: the probability of each label."
    )
    file: str | None = described("For resample, the file of values; for markov, of labels.")
    column: str | None = described("The column of that file: its name, or its number from 1.")

    @property
    def gives_labels(self) -> bool:
        has_labels = self.transitions is not None or self.probabilities is not None
        return has_labels or self.process == "markov" or self.distribution == "categorical"


def build_poison(keys: PoisonKeys, folders: list[Path], gold: GoldStandard) -> Law:
    """Return the poison's law or process. Its ratios refer to `gold`."""
    given = keys.model_fields_set
    of_a_process = set(GoldKeys.model_fields) - _ONLY_FOR_A_LAW
    if keys.marginal is None and not given & of_a_process:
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


class RecordingKeys(Keys):
    hold: Count = described("The rows that repeat each value of the gold standard.", 1)
    resolution: Positive | None = described("Values are rounded to a multiple of this.")
    floor: Number | None = described("Values below this are recorded as this.")


def build_recording(keys: RecordingKeys | None, gold: GoldStandard, shortest: int) -> Recording:
    """Return the recording, unless it would make a series of length `shortest` constant."""
    if keys is None:
        return VERBATIM
    if keys.hold >= shortest:
        remedy = f"could hold one value for all of n = {shortest:,}. Lower it."
        raise MistakeError(("recording", "hold"), keys.hold, remedy)
    recording = Recording(keys.hold, keys.resolution, keys.floor)
    pilot = gold.path(np.random.default_rng(0), _PILOT)
    if np.ptp(recording.measure(pilot)) == 0:
        remedy = (
            f"makes a constant of a gold standard that runs from {pilot.min():.3g} to "
            f"{pilot.max():.3g}. Lower the resolution or the floor."
        )
        raise MistakeError(("recording",), keys.model_dump(exclude_unset=True), remedy)
    return recording
