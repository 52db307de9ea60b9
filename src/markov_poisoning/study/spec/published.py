"""The published figures that a study names, and the audit's readings of them."""

import csv
from dataclasses import fields
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.study.spec.design import (
    Audit,
    PrintedCovariance,
    PrintedFigure,
    Published,
    Reading,
    Scenario,
)
from markov_poisoning.study.spec.exhibit_keys import select
from markov_poisoning.study.spec.law_keys import locate
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, at
from markov_poisoning.study.spec.study_keys import AuditKeys, PublishedKeys


def read_published(keys: PublishedKeys | None, folders: list[Path]) -> Published:
    def records(key: str, record: Any) -> tuple[Any, ...]:
        if not (name := keys and getattr(keys, key)):
            return ()
        with at(("published", key), name):
            text = locate(name, folders).read_text(encoding="utf-8-sig", errors="replace")
            rows = csv.DictReader(text.splitlines(), restval="")
            columns: list[Any] = list(fields(record))
            try:
                return tuple(record(*(c.type(row[c.name]) for c in columns)) for row in rows)
            except (KeyError, ValueError, csv.Error):
                names = ", ".join(column.name for column in columns)
                raise InputError(f"fails at line {rows.line_num}. It needs {names}.") from None

    figures = records("figures", PrintedFigure)
    covariances = records("covariances", PrintedCovariance)
    return Published(figures, covariances, (keys or PublishedKeys.model_validate({})).replicates)


def build_audit(keys: AuditKeys, scenarios: list[Scenario], published: Published) -> Audit:
    readings = []
    for name, entry in keys.readings.items():
        where = ("audit", "readings", name)
        chosen = select(entry.scenarios, scenarios, (*where, "scenarios"))
        if len({each.printed_as for each in chosen}) < len(chosen):
            remedy = "has two scenarios for one published scenario. Keep one of them."
            raise MistakeError((*where, "scenarios"), entry.scenarios, remedy)
        for scenario in chosen:
            if need := _unmet_need(scenario, entry.estimators, keys.study_size, published):
                raise MistakeError(
                    where, NO_VALUE, f"needs {need} in the scenario {scenario.name}."
                )
        readings.append(Reading(name, tuple(chosen), entry.estimators, entry.description or name))
    return Audit(keys.study_size, tuple(readings))


def _unmet_need(
    scenario: Scenario, stand_ins: dict[str, str], study_size: int, published: Published
) -> str | None:
    printed = [
        figure
        for figure in published.figures
        if figure.scenario == scenario.printed_as and figure.n in scenario.sizes
    ]
    if not printed:
        return "a name (or printed_as) and a size that are among the published figures"
    for figure in printed:
        if (name := stand_ins.get(figure.estimator, figure.estimator)) not in scenario.estimators:
            return f"the estimator {name}"
    if scenario.training.replicates_per_sample not in (1, study_size):
        return f"replicates_per_sample to be 1 or {study_size}"
    if scenario.precision:
        return "a fixed number of replicates"
    if scenario.replicates < 2 * study_size or scenario.replicates % study_size:
        return f"replicates for two or more whole studies of {study_size}"
    return None
