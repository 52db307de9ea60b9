"""This module loads a study, and refuses every mistake that can be seen before a job starts."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Any

from markov_poisoning.errors import NO_VALUE, InputError, MistakeError, at, refuse
from markov_poisoning.study.spec.design import (
    Audit,
    PrintedCovariance,
    PrintedFigure,
    Published,
    Question,
    Reading,
    Scenario,
    Study,
)
from markov_poisoning.study.spec.exhibit_keys import build_exhibits, select
from markov_poisoning.study.spec.law_keys import locate
from markov_poisoning.study.spec.scenarios import ScenarioBuilder
from markov_poisoning.study.spec.solve_keys import build_questions
from markov_poisoning.study.spec.study_keys import (
    MAX_FITS,
    AuditKeys,
    PublishedKeys,
    SharedKeys,
    StudyKeys,
    validate,
)
from markov_poisoning.study.spec.sweeps import expand
from markov_poisoning.yaml_file import as_text, merged, read_yaml


def read_published(keys: PublishedKeys | None, folders: list[Path]) -> Published:
    """Return the printed figures in the CSV files that the keys name."""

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
    """Return the audit, once each reading is known to have what it needs."""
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
    """Return the words for what the scenario lacks for an audit, or None."""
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


def default_study_file(fallback: Path) -> Path:
    """Return the working directory's config/config.yaml, or else the one in `fallback`."""
    default = Path("config/config.yaml")
    return default if default.exists() else fallback / default


def load_study(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the study in `paths`. Each is laid over the one before, and `overrides` over all."""
    try:
        changes = as_text(dict(overrides or {}))
        files = [read_yaml(path, "starting with 'name:'") for path in paths]
        raw = reduce(merged, [*files, changes])
        return _build(raw, [*(path.parent for path in reversed(paths)), Path()], changes)
    except InputError as error:
        source = ", ".join(map(str, paths)) + (" with --config" if overrides else "")
        raise InputError(f"Cannot use the study file {source}:\n  {error}") from None


def load_module_config(config: dict[str, Any], config_files: Sequence[Path]) -> Study:
    """Return the study in a Snakemake module's `config`.

    The files that it names may lie beside the `config_files`.
    """
    folders = [*(path.parent for path in reversed(config_files)), Path()]
    try:
        return _build(as_text(config), folders, overrides={})
    except InputError as error:
        raise InputError(f"Cannot use the study in the module's config:\n  {error}") from None


def _build(raw: dict[str, Any], folders: list[Path], overrides: dict[str, Any]) -> Study:
    raw = {key: value for key, value in raw.items() if not key.startswith("x-")}  # for anchors
    shared = {key: value for key, value in raw.items() if key in SharedKeys.model_fields}
    mistakes: list[MistakeError] = []
    # Shared keys may be swept. One member is checked here, and all with their scenarios.
    keys = validate(StudyKeys, raw | next(expand("", shared))[2], mistakes)
    refuse(mistakes)
    assert keys is not None

    builder = ScenarioBuilder(shared, keys.seed, folders)
    for family, own in keys.scenarios.items():
        builder.add(family, own)
    refuse(builder.mistakes)
    scenarios = builder.with_levels()
    questions = build_questions(keys.solve, builder)
    _require_within_limits(scenarios, questions)

    published = read_published(keys.published, folders)
    audit = build_audit(keys.audit, scenarios, published) if keys.audit else None
    tables, figures = build_exhibits(keys, scenarios, published, audit, questions)
    methods = (method for each in scenarios for method in each.methods.values())
    return Study(
        keys.name,
        keys.description,
        keys.seed,
        tuple(scenarios),
        tables,
        figures,
        published,
        audit,
        overrides,
        keys.quick,
        {str(each): each.purpose() for each in methods if not isinstance(each, str)},
        questions,
        keys.titles,
    )


def _require_within_limits(scenarios: list[Scenario], questions: tuple[Question, ...]) -> None:
    fits = sum(each.most_replicates * len(each.sizes) * len(each.estimators) for each in scenarios)
    fits += sum(each.at_most for each in questions)
    if fits > MAX_FITS:
        raise InputError(
            f"replicates: the study has {fits:,} fits, and the limit is {MAX_FITS:,}. "
            "Lower replicates, or split the study."
        )
