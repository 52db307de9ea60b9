"""This module turns each scenario's keys into `Scenario`s: it inherits, sweeps and checks them."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from markov_poisoning.arrays import MIN_VALUES
from markov_poisoning.errors import NO_VALUE, MistakeError, Where
from markov_poisoning.estimation.problem import Options
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.poisoning import VERBATIM, Model
from markov_poisoning.study.spec.design import (
    Analysis,
    Estimator,
    Point,
    Renamed,
    Scenario,
    Setting,
    TrainingPlan,
)
from markov_poisoning.study.spec.estimator_keys import (
    build_estimators,
    build_measures,
    least_batches,
)
from markov_poisoning.study.spec.key_types import (
    MAX_BATCHES,
    MAX_SCENARIOS,
    build_replicates,
    require_meaning_for_labels,
)
from markov_poisoning.study.spec.label_keys import build_labelled_model, refuse_keys_of_labels
from markov_poisoning.study.spec.process_keys import (
    PoisonKeys,
    build_poison,
    build_process,
    build_recording,
)
from markov_poisoning.study.spec.study_keys import (
    MAX_TRAINING_SIZE,
    ScenarioKeys,
    SharedKeys,
    validate,
)
from markov_poisoning.study.spec.sweeps import count_members, expand, level_at
from markov_poisoning.yaml_file import merged

# The report has other places for these.
_NOT_OF_THE_SERIES = {
    *("replicates", "sizes", "estimators", "training", "intervals", "decoding", "detection"),
    *("as_fit", "weight", "knots", "delta", "time_limit", "batch_size", "common_data"),
    *("poison_law", "measures"),
}
_LONGEST_NAME = 120  # it becomes part of file names, which most systems limit to 255 bytes
_MOST_THINNED = 10**9  # steps that are simulated for one sample of pairs
_SAME_LAW = 1e-6  # a difference of moments, in sds, or of cdfs that is put down to rounding


def stated(keys: BaseModel, prefix: str = "") -> Iterator[Setting]:
    """Yield each key that was given, followed by the keys under it."""
    for name, field in type(keys).model_fields.items():
        path, value = prefix + name, getattr(keys, name)
        if name not in keys.model_fields_set or value is None or path in _NOT_OF_THE_SERIES:
            continue
        parts = dict(enumerate(value, 1)) if isinstance(value, list) else {0: value}
        nested = {number: each for number, each in parts.items() if isinstance(each, BaseModel)}
        yield Setting(path, "" if nested else _text(value), field.description or "")
        for number, part in nested.items():
            yield from stated(part, f"{path}.{number}." if number else f"{path}.")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class ScenarioBuilder:
    def __init__(self, shared: dict[str, Any], seed: int, folders: list[Path]) -> None:
        self._shared, self._seed, self._folders = shared, seed, folders
        self._golds: dict[tuple[str, bool], GoldStandard] = {}  # trying out a process takes time
        self.scenarios: dict[str, Scenario] = {}  # by folded name, as some file systems see it
        self.keys: dict[str, dict[str, Any]] = {}  # of each scenario, as the file gives them
        self.mistakes: list[MistakeError] = []
        self._batches = 0  # the fewest that the scenarios so far need

    @property
    def folder_names(self) -> tuple[str, ...]:
        return tuple(map(os.path.relpath, self._folders))

    def add(self, family: str, own: dict[str, Any]) -> None:
        """Build the scenario, or each member of its sweep, and note any mistakes."""
        found: list[MistakeError] = []
        try:
            given = merged(self._shared, own)
            self._count_before_expanding(given)
            for name, swept, raw in expand(family, given):
                if keys := validate(ScenarioKeys, raw, found):
                    self._check_name(name)
                    self.scenarios[name.casefold()] = self._build(name, family, swept, keys)
                    self.keys[name] = raw
        except MistakeError as mistake:
            found.append(mistake)
        for each in found:
            inherited = _has(self._shared, each.where) and not _has(own, each.where)
            where = each.where if inherited else ("scenarios", family, *each.where)
            self.mistakes.append(MistakeError(where, each.value, each.remedy))

    def with_levels(self) -> list[Scenario]:
        """Return all the scenarios, each with its value of every key that any of them sweeps."""
        scenarios = self.scenarios.values()
        paths = dict.fromkeys(path for each in scenarios for path in each.swept)

        def levels(scenario: Scenario) -> Point:
            given = {path: level_at(self.keys[scenario.name], path) for path in paths}
            return {path: at for path, at in given.items() if at is not None} | scenario.swept

        return [replace(each, levels=levels(each)) for each in scenarios]

    def build_one(
        self, name: str, raw: dict[str, Any], estimators: tuple[Estimator, ...]
    ) -> Scenario:
        """Return a scenario outside the study's own, whose estimators are already built."""
        found: list[MistakeError] = []
        if not (keys := validate(ScenarioKeys, raw, found)):
            raise found[0]
        return self._build(name, name, {}, keys, estimators)

    def _count_before_expanding(self, given: dict[str, Any]) -> None:
        """Refuse a sweep that takes the study over a limit. Building it could take hours."""
        members = count_members(given)
        if len(self.scenarios) + members > MAX_SCENARIOS:
            remedy = f"passes the limit of {MAX_SCENARIOS:,} scenarios. Split the study."
            raise MistakeError((), NO_VALUE, remedy)
        # All members have the same sizes and estimators. Mistakes in them are told later.
        lists = {key: given[key] for key in ("sizes", "estimators") if key in given}
        if not (keys := validate(SharedKeys, lists, [])):
            return
        sizes, estimators = len(keys.sizes or ()), least_batches(keys.estimators)
        batches = self._batches + members * sizes * estimators
        if batches > MAX_BATCHES:
            remedy = (
                f"has {members:,} × {sizes:,} × {estimators:,} scenarios, sizes and estimators. "
                f"The study would need at least {3 * batches:,} jobs, and the limit is "
                f"{3 * MAX_BATCHES:,}. Shorten a list, or split the study."
            )
            raise MistakeError((), NO_VALUE, remedy)
        self._batches = batches

    def _check_name(self, name: str) -> None:
        if twin := self.scenarios.get(name.casefold()):
            raise MistakeError((), name, f"would share its files with {twin.name!r}. Rename one.")
        if len(name) > _LONGEST_NAME:
            raise MistakeError((), name, "is too long for a file name. Sweep fewer keys at once.")

    def _build(
        self,
        name: str,
        family: str,
        swept: Point,
        keys: ScenarioKeys,
        estimators: tuple[Estimator, ...] = (),
    ) -> Scenario:
        if keys.sizes is None:
            raise MistakeError(("sizes",), NO_VALUE, "is missing. Add it, as in sizes: [5000].")
        if keys.poison is None and keys.alpha and keys.action != "stick":
            raise MistakeError(("poison",), NO_VALUE, "is missing. Add it: The poison's law.")
        has_labels = keys.gold.process == "markov"
        model = (
            build_labelled_model(keys, self._folders)
            if has_labels
            else self._numeric_model(keys, min(keys.sizes))
        )
        has_training = keys.training.kind != "none"
        estimators = estimators or build_estimators(
            keys.estimators, has_training, has_labels, self._folders
        )
        by_quantiles = keys.as_fit and "weight" not in keys.model_fields_set
        weight = "quantile" if by_quantiles else keys.weight
        options = Options(weight, keys.knots, keys.delta, test=keys.as_fit)
        analysis = Analysis(
            estimators,
            options,
            keys.intervals,
            keys.decoding,
            keys.detection,
            keys.time_limit,
            keys.poison_law,
            build_measures(keys.measures, self._folders),
        )
        training = _training(keys, keys.sizes, model)
        if has_labels and training.kind == "exact":
            _refuse_longer_contexts(estimators)
        replicates, precision = build_replicates(keys.replicates, analysis, training)
        if has_labels and precision:
            require_meaning_for_labels(precision.until, name, ("replicates", "until"))
        return Scenario(
            name=name,
            seed=self._seed,
            model=model,
            training=training,
            analysis=analysis,
            sizes=tuple(sorted(keys.sizes)),
            replicates=replicates,
            batch_size=keys.batch_size,
            printed_as=keys.printed_as or family,
            family=family,
            swept=swept,
            stated=tuple(stated(keys)),
            common_data=keys.common_data and bool(swept),
            precision=precision,
            unidentified=keys.unidentified,
        )

    def _numeric_model(self, keys: ScenarioKeys, shortest: int) -> Model:
        # Without poison there is nothing to identify, and a control is meant to break LinInd.
        dependent = keys.alpha > 0 and not keys.unidentified
        identity = keys.gold.model_dump_json(exclude_unset=True), dependent
        if identity not in self._golds:
            self._golds[identity] = build_process(keys.gold, "gold", self._folders, dependent)
        gold = self._golds[identity]
        refuse_keys_of_labels(keys)
        poison = build_poison(keys.poison or PoisonKeys(), self._folders, gold)
        recording = build_recording(keys.recording, gold, shortest)
        model = Model(keys.alpha, keys.beta, gold, poison, keys.action, recording)
        if keys.poison and model.replaces_some and not keys.unidentified:
            _require_distinct_poison(model, keys.poison)
        return model


def _has(raw: Any, where: Where) -> bool:
    """Return whether `raw` sets the key at `where`. Shared keys nest two deep at most."""
    if not where or where[0] not in raw:
        return False
    inner = raw[where[0]]
    return len(where) == 1 or not isinstance(inner, dict) or where[1] in inner


def _require_distinct_poison(model: Model, keys: PoisonKeys) -> None:
    """Refuse independent poison that has the very law of a normal gold standard."""
    law = model.gold.exact_law()
    if model.poison_coefficient != 0:  # its dependence may tell it apart
        return
    if law is None or math.dist(model.poison.moments(), (law.mean, law.sd)) > _SAME_LAW * law.sd:
        return
    x = law.mean + law.sd * np.linspace(-4, 4, 33)
    if np.abs(model.poison.cdf(x) - law.cdf(x)).max() < _SAME_LAW:
        remedy = (
            "is the gold standard's own law, so alpha and beta are not identifiable. Change the "
            "poison's mean, sd or distribution. For a control, add unidentified: true."
        )
        raise MistakeError(("poison",), keys.model_dump(exclude_unset=True), remedy)


def _refuse_longer_contexts(estimators: tuple[Estimator, ...]) -> None:
    """Refuse an order above one, for estimators that are given the transitions."""
    for each in estimators:
        if not (isinstance(each, Renamed) and isinstance(each.method, str)):
            continue
        if each.arguments.get("model", {}).get("order", 1) > 1:
            remedy = (
                "has an order above 1, but exact training gives it the transitions. Remove one."
            )
            raise MistakeError(("estimators",), str(each), remedy)


def _training(keys: ScenarioKeys, sizes: list[int], model: Model) -> TrainingPlan:
    """Return the plan of the training data, unless the model or a limit rules it out."""
    gold, kind, ratio = model.gold, keys.training.kind, keys.training.size_ratio
    asking_key = "kind"
    if ratio == math.inf and kind != "none":
        kind, asking_key = "exact", "size_ratio"
    if kind == "pairs" and not gold.stationary:
        remedy = "needs a gold standard without drift or season. Use series or none."
        raise MistakeError(("training", "kind"), kind, remedy)
    if kind in ("exact", "none"):
        if kind == "exact" and (gold.exact_law() is None or model.recording != VERBATIM):
            remedy = (
                "needs a closed form, which only normal ar1 and arma have, and only without "
                "recording. Use pairs or series, of a finite size."
            )
            raise MistakeError(("training", asking_key), kind, remedy)
        return TrainingPlan(kind, 0.0, 1)  # nothing is drawn, so nothing is shared
    plan = TrainingPlan(kind, ratio, keys.training.replicates_per_sample)
    for n in sizes:
        if not MIN_VALUES <= plan.size(n) <= MAX_TRAINING_SIZE:
            remedy = (
                f"gives {plan.size(n):,} training values at n = {n:,}. Keep that between "
                f"{MIN_VALUES} and {MAX_TRAINING_SIZE:,}."
            )
            raise MistakeError(("training", "size_ratio"), ratio, remedy)
    thinned = kind == "pairs" and gold.exact_law() is None
    if thinned and 2 * gold.spacing() * plan.size(max(sizes)) > _MOST_THINNED:
        remedy = "would take over 1e9 steps a sample of so persistent a process. Use series."
        raise MistakeError(("training", "kind"), kind, remedy)
    return plan
