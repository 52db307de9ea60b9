"""The Snakefile starts here, to turn what Snakemake was asked into a plan and a console.

Only Snakemake's undocumented settings tell exactly what it was asked. Should they move, the command
line and `config` tell which study to run, and what is lost is the quiet console and the use of
the study inside a larger workflow.
"""

import argparse
import os
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, NoReturn

import yaml

from markov_poisoning.caches import make_caches_writable
from markov_poisoning.errors import InputError
from markov_poisoning.study.run.console import Console, Terminal
from markov_poisoning.study.run.linind import linind_warning
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import RUN_VARIABLE, SCRATCH_VARIABLE
from markov_poisoning.study.run.trial import as_trial
from markov_poisoning.study.spec.design import Study
from markov_poisoning.study.spec.load import default_study_file, load_module_config, load_study
from markov_poisoning.study.spec.study_keys import StudyKeys
from markov_poisoning.yaml_file import merged

PLANS_VARIABLE = "MARKOV_POISONING_PLANS"  # the run's saved plans, in the Snakefile's order
JOB_VARIABLES = (RUN_VARIABLE, SCRATCH_VARIABLE, PLANS_VARIABLE)


@dataclass(frozen=True)
class Invocation:
    """This is what Snakemake was asked to do."""

    study_files: list[Path]
    overrides: dict[str, Any]
    is_main_process: bool  # and not a job on a cluster's node
    quiet: bool = False
    wants_details: bool = True
    keeps_scratch: bool = True
    deploys_software: bool = False
    module_config: dict[str, Any] = field(default_factory=dict)
    moves_files: bool = False  # as a module's `prefix` does

    @classmethod
    def of(cls, workflow: Any, config: dict[str, Any]) -> "Invocation":
        try:
            return cls._from_settings(workflow, config)
        except (AttributeError, TypeError, ImportError):
            return cls._from_command_line(config)

    @classmethod
    def _from_settings(cls, workflow: Any, config: dict[str, Any]) -> "Invocation":
        if not workflow.is_main_process:
            return cls([], {}, is_main_process=False)
        output = workflow.output_settings
        outermost_config = workflow.modifier_stack[0].globals["config"]
        in_module = not workflow.modifier.is_main_snakefile()
        module_config = {} if config is outermost_config else config
        return cls(
            [*map(Path, workflow.configfiles)] if module_config else _study_files(workflow),
            _overrides(workflow, outermost_config),
            is_main_process=True,
            quiet=bool(output.quiet),
            # Snakemake does not run a module's handlers, so there the console cannot replace it.
            wants_details=bool(
                in_module or output.dryrun or output.verbose or output.printshellcmds
            ),
            keeps_scratch=workflow.storage_settings.notemp,
            deploys_software=bool(workflow.deployment_settings.deployment_method),
            module_config=module_config,
            moves_files=any(
                workflow.modifier.path_modifier.replace_prefix(folder) != folder
                for folder in ("results/", "figures/", "logs/")
            ),
        )

    @classmethod
    def _from_command_line(cls, config: dict[str, Any]) -> "Invocation":
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("--configfile", "--configfiles", nargs="+", default=[])
        parser.add_argument("--directory", "-d")
        given = parser.parse_known_args()[0]
        start = Path(os.environ.get("PWD", "") if given.directory else "")  # Snakemake has left it
        files = [start / name for name in given.configfile]
        in_files: dict[str, Any] = {}
        for file in files:
            in_files = merged(in_files, yaml.safe_load(file.read_bytes()))
        return cls(files, _changes(in_files, config), RUN_VARIABLE not in os.environ)


def launch(workflow: Any, config: dict[str, Any]) -> tuple[Plan, Console]:
    """Plan the study that Snakemake was asked for. Mistakes end the run."""
    call = Invocation.of(workflow, config)
    terminal = Terminal(call.quiet)
    # Jobs inherit these. glibc would hand each replicate's memory back, and fault it in again.
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**26))
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    make_caches_writable()

    earlier_plans = vars(workflow).setdefault("markov_poisoning_plans", [])  # of other modules
    if not call.is_main_process:
        # A cluster's job parses the Snakefile again, when the study file may have been edited.
        saved = os.environ[PLANS_VARIABLE].split(os.pathsep)[len(earlier_plans)]
        earlier_plans.append(saved)
        plan = Plan.load(saved)
        return plan, Console(plan, terminal)

    os.environ[RUN_VARIABLE] = uuid.uuid4().hex
    terminal.handle_ctrl_c()
    try:
        study = _load(call, Path(workflow.basedir))
        plan = Plan(as_trial(study) if study.quick else study)
        plan.follow_rounds()
    except InputError as error:
        _refuse(str(error))
    if warning := linind_warning(plan.study.scenarios, plan.linind):
        terminal.alert(warning)
    plan.save()
    plan.request_outputs_if_stale()
    earlier_plans.append(plan.file)
    os.environ[PLANS_VARIABLE] = os.pathsep.join(earlier_plans)
    deletes = study.has_rounds and not call.keeps_scratch
    os.environ[SCRATCH_VARIABLE] = "delete" if deletes else "leave"

    if call.deploys_software:
        terminal.alert(
            f"Note: --sdm applies only to rules of your own. The jobs of the study {study.name} "
            f"run in Snakemake's own Python, {sys.executable}.\n  To use conda or a container, "
            "install markov-poisoning in it and start Snakemake from there."
        )
    console = Console(plan, terminal)
    if not call.wants_details:
        terminal.filter_snakemake(console.worth_showing)
    return plan, console


def job(stage: str, plan: Plan | None = None) -> Callable[..., list[str]]:
    """Return a function that gives a rule the start of its command, as one of its `params`.

    Snakemake does not record a parameter whose function takes `output`. So no job is redone merely
    because Python has moved, or the plan has another name.
    """
    command = [sys.executable, "-P", "-m", "markov_poisoning.study", stage]
    if plan:
        command.append(plan.file)
    return lambda wildcards, output: command


def no_later_configfile(workflow: Any, config: dict[str, Any]) -> Callable[..., list[str]]:
    """Return an input function, of no files, that refuses a study file which was named too late.

    Snakemake calls it once it has read the whole Snakefile.
    """
    at_include = Invocation.of(workflow, config)
    in_use = at_include.study_files or [default_study_file(Path())]

    def check(wildcards: Any) -> list[str]:
        for file in Invocation.of(workflow, config).study_files:
            if file not in in_use and not at_include.module_config:
                _refuse(
                    f"The Snakefile names the study file {file} after it includes the rules, "
                    "which is too late. Move `configfile:` above `include:`."
                )
        return []

    return check


def batches_to_fit(workflow: Any) -> list[str] | None:
    """Return the batches that this run will fit, or None if Snakemake does not tell."""
    try:
        jobs = workflow.dag.needrun_jobs()
        return [each.wildcards.batch for each in jobs if each.rule.name == "fit"]
    except (AttributeError, TypeError):
        return None


def _load(call: Invocation, snakefile_folder: Path) -> Study:
    """Read the study's files again, because Snakemake's `config` has lost any repeated keys."""
    if call.moves_files:
        raise InputError(
            "The module of a study cannot have a `prefix` or `replace_prefix`. Remove it: a "
            "study's `name` already keeps its files apart, in results/NAME and figures/NAME."
        )
    if call.module_config:
        return load_module_config(call.module_config, call.study_files)
    _require_text_as_typed(call.overrides)
    return load_study(call.study_files or [default_study_file(snakefile_folder)], call.overrides)


def _study_files(workflow: Any) -> list[Path]:
    """Return the study's files.

    Those of --configfile stand alone, so that no scenario of a `configfile:` leaks into them.
    """
    if given := workflow.config_settings.configfiles:
        return list(given)
    return [file for file in _directive_files(workflow) if _is_study_file(file)]


def _directive_files(workflow: Any) -> list[Path]:
    """Return the files of `configfile:`, which Snakemake lists after those of --configfile."""
    given = workflow.config_settings.configfiles
    return [Path(name) for name in workflow.configfiles[len(given) :]]


def _is_study_file(file: Path) -> bool:
    """Return whether it has any key of a study. If not, it belongs to the user's other rules."""
    return any(key in StudyKeys.model_fields for key in _as_snakemake_reads(file))


def _as_snakemake_reads(file: Path) -> dict[str, Any]:
    from snakemake.common.configfile import load_configfile  # type: ignore[import-untyped]

    return load_configfile(file)


def _overrides(workflow: Any, config: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of --config, and any keys of a study that the Snakefile's code set."""
    given = workflow.config_settings
    layers = [*map(_as_snakemake_reads, _directive_files(workflow)), given.overwrite_config]
    changed = _changes(reduce(merged, layers), config)
    of_study = {key: value for key, value in changed.items() if key in StudyKeys.model_fields}
    return merged(dict(given.config), of_study)


def _changes(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of `after`, at any depth, that are new or have another value."""
    changes = {}
    for key, value in after.items():
        old = before.get(key)
        if isinstance(value, dict) and isinstance(old, dict):
            if nested := _changes(old, value):
                changes[key] = nested
        elif repr(value) != repr(old):  # NaN would differ from itself
            changes[key] = value
    return changes


def _require_text_as_typed(overrides: dict[str, Any]) -> None:
    for key in ("name", "description"):
        value = overrides.get(key, "")
        if isinstance(value, int | float) and f"{key}={value}" not in sys.argv:
            raise InputError(
                f"--config {key}: Snakemake has turned what you typed into the number {value}. "
                "Start it with a letter, or set it in the study file."
            )


def _refuse(message: str) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(2)
