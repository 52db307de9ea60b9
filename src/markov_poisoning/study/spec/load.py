"""Loading a study. Every mistake that can be seen before a job starts is refused here."""

from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.study.spec.design import Question, Scenario, Study
from markov_poisoning.study.spec.exhibit_keys import build_exhibits
from markov_poisoning.study.spec.mistakes import MistakeError, refuse
from markov_poisoning.study.spec.published import build_audit, read_published
from markov_poisoning.study.spec.scenarios import ScenarioBuilder
from markov_poisoning.study.spec.solve_keys import build_questions
from markov_poisoning.study.spec.study_keys import MAX_FITS, SharedKeys, StudyKeys
from markov_poisoning.study.spec.sweeps import expand
from markov_poisoning.study.spec.validation import validate
from markov_poisoning.study.spec.yaml_file import as_text, merged, read_yaml


def default_study_file(fallback: Path) -> Path:
    """The working directory's config/config.yaml, or else the one in the folder `fallback`."""
    default = Path("config/config.yaml")
    return default if default.exists() else fallback / default


def load_study(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in `paths`, each laid over the one before, and `overrides` over them all."""
    try:
        changes = as_text(dict(overrides or {}))
        raw = reduce(merged, [*map(read_yaml, paths), changes])
        return _build(raw, [*(path.parent for path in reversed(paths)), Path()], changes)
    except InputError as error:
        source = ", ".join(map(str, paths)) + (" with --config" if overrides else "")
        raise InputError(f"Cannot use the study file {source}:\n  {error}") from None


def load_module_config(config: dict[str, Any], config_files: Sequence[Path]) -> Study:
    """The study in a Snakemake module's `config`. Its files may lie beside the `config_files`."""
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
