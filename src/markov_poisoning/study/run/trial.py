"""This module cuts a study down to about twenty seconds on two cores, for `quick: true`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from markov_poisoning.arrays import MIN_VALUES
from markov_poisoning.study.run.batches import batches_of
from markov_poisoning.study.spec.design import Audit, Exhibit, Question, Scenario, Study

_AUDITED_REPLICATES = 2  # the fewest that have an sd
_REPLICATES = 2 * _AUDITED_REPLICATES  # an audit needs two studies
_LONGEST = 5000  # the paper prints no shorter series for most scenarios
_BUDGET = 20.0  # seconds of one core for the batches; tables, figures and theory take the rest
_START_SECONDS = {"contrasts": 0.8}  # of a batch's three jobs
_SLOW_START_SECONDS = 2.5  # with numba or scipy to import


def as_trial(study: Study) -> Study:
    """Return the study with few replicates, and with fewer sizes and scenarios if need be."""
    scenarios = [_shortened(each) for each in study.scenarios]
    if sum(map(_seconds, scenarios)) > _BUDGET:
        scenarios = [replace(each, sizes=each.sizes[:1]) for each in scenarios]
    kept = _affordable(scenarios)
    audit = _audit(study, kept)
    return replace(
        study,
        name=f"{study.name}-quick",
        scenarios=tuple(kept[each.name] for each in scenarios if each.name in kept),
        tables=tuple(_narrowed(study.tables, kept, audit)),
        figures=tuple(_first_of_each_kind(_narrowed(study.figures, kept, audit))),
        audit=audit,
        questions=tuple(map(_one_round, study.questions[:1])),
    )


def _shortened(scenario: Scenario) -> Scenario:
    plan, replicates = scenario.training, min(scenario.replicates, _REPLICATES)
    shared = min(plan.replicates_per_sample, _AUDITED_REPLICATES)
    # A scant training sample must not shrink to nothing.
    longest = max(_LONGEST, math.ceil(MIN_VALUES / (plan.size_ratio or 1)))
    return replace(
        scenario,
        replicates=replicates,
        precision=scenario.precision and replace(scenario.precision, at_most=replicates),
        batch_size=None,
        training=replace(plan, replicates_per_sample=shared),
        sizes=tuple(n for n in scenario.sizes if n <= longest) or (longest,),
    )


def _one_round(question: Question) -> Question:
    """Return the question with a single round, which probes the ends of its range."""
    ends = (
        replace(each, replicates=_REPLICATES) for each in (question.first[0], question.first[-1])
    )
    return replace(question, first=tuple(ends), at_most=2 * _REPLICATES)


def _seconds(scenario: Scenario) -> float:
    batches = batches_of(scenario)
    return sum(_START_SECONDS.get(b.family, _SLOW_START_SECONDS) + b.seconds for b in batches)


def _affordable(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """Return the scenarios that a trial keeps, by name.

    Each estimator keeps one, whatever it costs. The others follow as far as the budget allows, with
    a sweep's later levels last.
    """
    first_with = {name: each for each in reversed(scenarios) for name in each.estimators}
    first_of = {each.family: each for each in reversed(scenarios)}
    kept = {each.name: each for each in first_with.values()}
    spent = sum(map(_seconds, kept.values()))
    for each in sorted(scenarios, key=lambda each: each is not first_of[each.family]):
        if each.name not in kept and spent + (seconds := _seconds(each)) <= _BUDGET:
            kept[each.name], spent = each, spent + seconds
    return kept


def _narrowed(
    exhibits: tuple[Exhibit, ...], kept: dict[str, Scenario], audit: Audit | None
) -> Iterator[Exhibit]:
    """Yield the exhibits that still have something to show, with only the `kept` scenarios."""
    for exhibit in exhibits:
        shown = tuple(kept[each.name] for each in exhibit.scenarios if each.name in kept)
        names = tuple(e for e in exhibit.estimators if any(e in each.estimators for each in shown))
        needs_no_scenario = exhibit.kind in ("model", "solutions", "solution")
        is_of_the_audit = audit and not exhibit.scenarios
        if shown or needs_no_scenario or is_of_the_audit:
            yield replace(exhibit, scenarios=shown, estimators=names, sizes=())


def _first_of_each_kind(figures: Iterable[Exhibit]) -> Iterable[Exhibit]:
    by_kind: dict[str, Exhibit] = {}
    for figure in figures:
        by_kind.setdefault(figure.kind, figure)
    return by_kind.values()


def _audit(study: Study, kept: dict[str, Scenario]) -> Audit | None:
    """Return the part of the audit that the `kept` scenarios allow, if there is any."""
    printed = {(figure.scenario, figure.n) for figure in study.published.figures}
    usable = {
        s.name: s for s in kept.values() if any((s.printed_as, n) in printed for n in s.sizes)
    }
    readings = []
    for reading in study.audit.readings if study.audit else ():
        scenarios = tuple(usable[each.name] for each in reading.scenarios if each.name in usable)
        if scenarios:
            readings.append(replace(reading, scenarios=scenarios))
    return Audit(_AUDITED_REPLICATES, tuple(readings)) if readings else None
