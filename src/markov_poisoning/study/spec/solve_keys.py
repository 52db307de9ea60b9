"""This module turns the entries of `solve` into questions, and builds their probes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from markov_poisoning.errors import NO_VALUE, MistakeError, Where, suggest
from markov_poisoning.study.spec.design import Estimator, Question, Renamed, Scenario
from markov_poisoning.study.spec.estimator_keys import with_arguments
from markov_poisoning.study.spec.exhibit_keys import select, select_estimators
from markov_poisoning.study.spec.key_types import (
    require_meaning_for_labels,
    require_parameter,
    require_statistic,
)
from markov_poisoning.study.spec.measures import measure_of
from markov_poisoning.study.spec.scenarios import ScenarioBuilder
from markov_poisoning.study.spec.study_keys import SolveKeys
from markov_poisoning.study.spec.sweeps import SWEEPABLE, describe_levels, with_value
from markov_poisoning.yaml_file import as_text, merged, typed

_FIRST_PROBES = 5  # over the whole range, with its ends
_FIRST_REPLICATES = 40  # at each: enough to tell which two the answer lies between
_MOST_QUESTIONS = 200
_ARGUMENTS = "arguments."


def build_questions(
    entries: Mapping[str, SolveKeys], builder: ScenarioBuilder
) -> tuple[Question, ...]:
    """Return the questions of all the entries."""
    by_name: dict[str, Question] = {}
    for entry, keys in entries.items():
        for question in _questions(entry, keys, builder, _MOST_QUESTIONS - len(by_name)):
            if by_name.setdefault(question.name.casefold(), question) is not question:
                raise MistakeError(("solve",), question.name, "would name two answers. Rename one.")
    return tuple(by_name.values())


def _questions(
    entry: str, keys: SolveKeys, builder: ScenarioBuilder, room: int
) -> Iterator[Question]:
    """Yield a question for each scenario, estimator and size.

    Scenarios that differ only in the key that varies make one question.
    """
    where: Where = ("solve", entry)
    scenarios = select(keys.scenario, list(builder.scenarios.values()), (*where, "scenario"))
    names = select_estimators(keys.estimator, scenarios, (*where, "estimator"))
    _check(keys, scenarios, where)

    cases: dict[tuple[str, str, str], Scenario] = {}
    for scenario in scenarios:
        sizes = scenario.sizes[:1] if keys.vary == "n" else keys.sizes or scenario.sizes
        chosen = [each for each in scenario.analysis.estimators if str(each) in names]
        for estimator, n in product(chosen, sizes):
            label = _without(keys.vary, scenario), _without(keys.vary, estimator), f"n{n}"
            analysis = replace(scenario.analysis, estimators=(estimator,))
            case = replace(scenario, analysis=analysis, sizes=(n,))
            cases.setdefault((*label[:2], "" if keys.vary == "n" else label[2]), case)
            if len(cases) > room:
                remedy = f"passes the limit of {_MOST_QUESTIONS} answers. Name fewer scenarios."
                raise MistakeError(where, NO_VALUE, remedy)

    differs = [len(set(parts)) > 1 for parts in zip(*cases, strict=True)]
    for label, scenario in cases.items():
        parts = [part for part, telling in zip(label, differs, strict=True) if telling and part]
        question = Question(
            name="_".join([entry, *parts]),
            entry=entry,
            scenario=replace(scenario, name=label[0]),
            estimator=label[1],
            keys=builder.keys[scenario.name],
            folders=builder.folder_names,
            vary=keys.vary,
            between=(float(keys.between[0]), float(keys.between[1])),
            whole=False,
            statistic=keys.statistic,
            parameter=keys.parameter or "alpha",
            target=keys.target,
            within=keys.within,
            at_most=keys.at_most,
        )
        yield _with_first_round(question, keys, where)


def _check(keys: SolveKeys, scenarios: list[Scenario], where: Where) -> None:
    analyses = [each.analysis for each in scenarios]
    require_statistic(keys.statistic, analyses, (*where, "statistic"))
    require_parameter(keys.parameter or "alpha", analyses, (*where, "parameter"))
    for scenario in scenarios:
        if scenario.has_labels:
            asked = [keys.statistic, keys.parameter or "alpha"]
            require_meaning_for_labels(asked, scenario.name, where)
    measure = measure_of(keys.statistic)
    if measure.by_parameter and not keys.parameter:
        remedy = f"is missing. Add it: whose {keys.statistic} is meant, alpha's or beta's?"
        raise MistakeError((*where, "parameter"), NO_VALUE, remedy)
    if measure.scale == "logit" and not 0 < keys.target < 1:
        raise MistakeError((*where, "target"), keys.target, "is not a share. Write 80% as 0.8.")
    if measure.scale == "log" and keys.target <= 0:
        raise MistakeError((*where, "target"), keys.target, "cannot be met. Give one above 0.")
    if keys.vary != "n" and keys.vary.partition(".")[0] not in (*SWEEPABLE, "arguments"):
        swept = (path for each in scenarios for path in each.swept)
        usual = ["n", "alpha", "beta", "gold.phi", "poison.mean_ratio", "training.size_ratio"]
        advice = suggest(keys.vary, [*usual, *swept])
        raise MistakeError((*where, "vary"), keys.vary, f"cannot be swept. {advice}")
    if keys.vary == "n" and keys.sizes:
        raise MistakeError((*where, "sizes"), NO_VALUE, "has no meaning when n varies. Remove it.")


def _without(path: str, member: Scenario | Estimator) -> str:
    """Return the name that a member of a sweep would have if `path` were not swept."""
    if not isinstance(member, Scenario | Renamed):
        return str(member)
    others = {key: level for key, level in member.swept.items() if key != path}
    return member.name if others == member.swept else describe_levels(member.family, others)


def _with_first_round(question: Question, keys: SolveKeys, where: Where) -> Question:
    """Return the question with its first probes, so that a bad range is refused at once."""
    low, high = question.between
    if all(isinstance(end, int) for end in keys.between):
        try:
            probe(question, low + 0.5)
            whole = question.vary.startswith(_ARGUMENTS) or f".{_ARGUMENTS}" in question.vary
        except MistakeError:  # the key takes no fractions
            whole = True
        question = replace(question, whole=whole)
    start, stop = map(question.position_of, question.between)
    gaps = _FIRST_PROBES - 1
    inner_positions = (start + (stop - start) * k / gaps for k in range(1, gaps))
    values = sorted({low, *map(question.value_at, inner_positions), high})
    try:
        first = [probe(question, value) for value in values]
    except MistakeError as mistake:
        remedy = f"from {low:g} to {high:g} makes a scenario that cannot be run. {mistake}"
        raise MistakeError((*where, "vary"), question.vary, remedy) from None
    if replace(first[0], name="", stated=()) == replace(first[-1], name="", stated=()):
        remedy = f"changes nothing in {question.scenario.name}. Vary another key."
        raise MistakeError((*where, "vary"), question.vary, remedy)
    replicates = min(_FIRST_REPLICATES, question.at_most // len(first))
    return replace(question, first=tuple(replace(each, replicates=replicates) for each in first))


def probe(question: Question, value: float) -> Scenario:
    """Return the question's scenario at one value. Its replicates are independent of all others."""
    base, text = question.scenario, f"{value:.12g}"
    (estimator,) = base.analysis.estimators
    keys: dict[str, Any] = merged(
        question.keys,
        as_text({"replicates": 1, "sizes": base.sizes, "training": {"replicates_per_sample": 1}}),
    )
    if question.vary == "n":
        keys["sizes"] = [text]
    elif question.vary.startswith(_ARGUMENTS):
        given = estimator.arguments if isinstance(estimator, Renamed) else {}
        changed = with_value({"arguments": given}, question.vary, typed(text))["arguments"]
        estimator = with_arguments(estimator, question.estimator, changed, base.has_labels, ())
    else:
        keys = with_value(keys, question.vary, text)
    builder = ScenarioBuilder({}, base.seed, [Path(each) for each in question.folders])
    return builder.build_one(question.probe_name(value), keys, (estimator,))
