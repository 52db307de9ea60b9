"""Where the Snakefile meets Snakemake's `workflow` object.

Snakemake does not document its settings, so pyproject.toml bounds its version.
"""

import os
import sys
import uuid
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.study.run.console import Console
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import RUN_VARIABLE
from markov_poisoning.study.spec.load import default_study_file, load_study

__all__ = ["RUN_VARIABLE", "batches_to_fit", "launch"]


def launch(workflow: Any) -> tuple[Plan, Console]:
    """For the study that Snakemake was asked for. Mistakes end the run.

    The files are read again here: Snakemake's `config` has already lost repeated keys.
    """
    if workflow.is_main_process:
        os.environ[RUN_VARIABLE] = uuid.uuid4().hex
    # Jobs inherit these. glibc would hand each replicate's memory back, and fault it in again.
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**26))
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))

    settings, output = workflow.config_settings, workflow.output_settings
    paths = settings.configfiles or [default_study_file(Path(workflow.basedir))]
    try:
        if workflow.is_main_process:
            _require_text_as_typed(settings.config)
        plan = Plan(load_study(paths, settings.config))
    except InputError as error:
        print(error, file=sys.stderr)
        raise SystemExit(2) from None

    console = Console(plan, quiet=bool(output.quiet))
    wants_details = output.dryrun or output.verbose or output.printshellcmds
    if workflow.is_main_process and not wants_details:
        console.hush_snakemake()
    return plan, console


def batches_to_fit(workflow: Any) -> list[str]:
    return [job.wildcards.batch for job in workflow.dag.needrun_jobs() if job.rule.name == "fit"]


def _require_text_as_typed(overrides: dict[str, Any]) -> None:
    for key in ("name", "description"):
        value = overrides.get(key, "")
        if isinstance(value, int | float) and f"{key}={value}" not in sys.argv:
            raise InputError(
                f"--config {key}: Snakemake has turned what you typed into the number {value}. "
                "Start it with a letter, or set it in the study file."
            )
