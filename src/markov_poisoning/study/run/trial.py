"""`quick: true`: a study cut down to about twenty seconds on two cores, to see that it runs."""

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
    """Few replicates; then, as far as the budget requires, one size, and not every scenario."""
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
    """At the ends of its range."""
    ends = (
        replace(each, replicates=_REPLICATES) for each in (question.first[0], question.first[-1])
    )
    return replace(question, first=tuple(ends), at_most=2 * _REPLICATES)


def _seconds(scenario: Scenario) -> float:
    batches = batches_of(scenario)
    return sum(_START_SECONDS.get(b.family, _SLOW_START_SECONDS) + b.seconds for b in batches)


def _affordable(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """One for each estimator, whatever it costs; then the rest, a sweep's later levels last."""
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
    for exhibit in exhibits:
        shown = tuple(kept[each.name] for each in exhibit.scenarios if each.name in kept)
        names = tuple(e for e in exhibit.estimators if any(e in each.estimators for each in shown))
        if (
            shown
            or exhibit.kind in ("model", "solutions", "solution")
            or (audit and not exhibit.scenarios)
        ):
            yield replace(exhibit, scenarios=shown, estimators=names, sizes=())


def _first_of_each_kind(figures: Iterable[Exhibit]) -> Iterable[Exhibit]:
    by_kind: dict[str, Exhibit] = {}
    for figure in figures:
        by_kind.setdefault(figure.kind, figure)
    return by_kind.values()


def _audit(study: Study, kept: dict[str, Scenario]) -> Audit | None:
    printed = {(figure.scenario, figure.n) for figure in study.published.figures}
    usable = {
        s.name: s for s in kept.values() if any((s.printed_as, n) in printed for n in s.sizes)
    }
    readings = [
        replace(reading, scenarios=scenarios)
        for reading in (study.audit.readings if study.audit else ())
        if (scenarios := tuple(usable[s.name] for s in reading.scenarios if s.name in usable))
    ]
    return Audit(_AUDITED_REPLICATES, tuple(readings)) if readings else None
