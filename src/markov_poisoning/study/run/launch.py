"""Where the Snakefile starts: from what Snakemake was asked, to a plan and a console."""

import os
import sys
import uuid
from pathlib import Path
from typing import Any

from markov_poisoning.caches import make_caches_writable
from markov_poisoning.errors import InputError
from markov_poisoning.study.run.console import Console
from markov_poisoning.study.run.invocation import Invocation, batches_to_fit
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import RUN_VARIABLE, SCRATCH_VARIABLE
from markov_poisoning.study.run.terminal import Terminal
from markov_poisoning.study.run.trial import as_trial
from markov_poisoning.study.spec.load import default_study_file, load_study

__all__ = ["RUN_VARIABLE", "SCRATCH_VARIABLE", "batches_to_fit", "launch"]


def launch(workflow: Any, config: dict[str, Any] | None = None) -> tuple[Plan, Console]:
    """For the study that Snakemake was asked for. Mistakes end the run.

    The files are read again here: Snakemake's `config` has already lost repeated keys.
    """
    call = Invocation.of(workflow, config or {})
    terminal = Terminal(call.quiet)
    if call.is_main_process:
        os.environ[RUN_VARIABLE] = uuid.uuid4().hex
        terminal.handle_ctrl_c()
    # Jobs inherit these. glibc would hand each replicate's memory back, and fault it in again.
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**26))
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    make_caches_writable()

    paths = call.study_files or [default_study_file(Path(workflow.basedir))]
    try:
        if call.is_main_process:
            _require_text_as_typed(call.overrides)
        study = load_study(paths, call.overrides)
        plan = Plan(as_trial(study) if study.quick else study)
    except InputError as error:
        terminal.alert(str(error))
        raise SystemExit(2) from None

    if call.is_main_process:
        deletes = study.has_rounds and not call.keeps_scratch
        os.environ[SCRATCH_VARIABLE] = "delete" if deletes else "leave"
        plan.save()
    plan.follow_rounds()
    console = Console(plan, terminal)
    if call.is_main_process and not call.wants_details:
        terminal.filter_snakemake(console.worth_showing)
    return plan, console


def _require_text_as_typed(overrides: dict[str, Any]) -> None:
    for key in ("name", "description"):
        value = overrides.get(key, "")
        if isinstance(value, int | float) and f"{key}={value}" not in sys.argv:
            raise InputError(
                f"--config {key}: Snakemake has turned what you typed into the number {value}. "
                "Start it with a letter, or set it in the study file."
            )
