"""What Snakemake was asked to do.

Only its undocumented settings tell that exactly. Should they move, the command line and `config`
tell which study to run, and all that is lost is the quiet console.
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from markov_poisoning.study.run.record import RUN_VARIABLE
from markov_poisoning.study.spec.yaml_file import merged


@dataclass(frozen=True)
class Invocation:
    study_files: list[Path]
    overrides: dict[str, Any]
    is_main_process: bool  # and not a job on a cluster's node
    quiet: bool = False
    wants_details: bool = True
    keeps_scratch: bool = True

    @classmethod
    def of(cls, workflow: Any, config: dict[str, Any]) -> "Invocation":
        try:
            given, output = workflow.config_settings, workflow.output_settings
            details = bool(output.dryrun or output.verbose or output.printshellcmds)
            files, is_main = list(given.configfiles), workflow.is_main_process
            keeps = workflow.storage_settings.notemp
            return cls(files, dict(given.config), is_main, bool(output.quiet), details, keeps)
        except (AttributeError, TypeError):
            return cls._from_command_line(config)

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
        overrides = {key: value for key, value in config.items() if in_files.get(key) != value}
        return cls(files, overrides, RUN_VARIABLE not in os.environ)


def batches_to_fit(workflow: Any) -> list[str] | None:
    """None if Snakemake does not tell."""
    try:
        jobs = workflow.dag.needrun_jobs()
        return [job.wildcards.batch for job in jobs if job.rule.name == "fit"]
    except (AttributeError, TypeError):
        return None
