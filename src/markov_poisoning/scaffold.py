"""The workflow that comes with the package, and new folders that use it."""

from pathlib import Path

from markov_poisoning.errors import InputError
from markov_poisoning.storage import write_text

_PACKAGE = Path(__file__).parent
# A wheel carries the workflow inside the package; a clone has it at its root.
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
# Users' Snakefiles import this name, so it must stay.
SNAKEFILE = str(BUNDLE / "Snakefile")

_SNAKEFILE = """\
# The rules come from the installed package, so they always match its code.
from markov_poisoning.scaffold import SNAKEFILE


include: SNAKEFILE


rule study:
    default_target: True
    input:
        rules.all.input,
"""
_STUDY = """\
# yaml-language-server: $schema=study.schema.json
# README.md, beside this file, explains each key.
name: mine
seed: 1
replicates: 100
estimators: [integral, sup]
scenarios:
  S2:
    alpha: 0.2
    beta: 0.4
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 2, sd_ratio: 0.8}
    sizes: [5000, 10000]
"""
_COPIED = (
    *("config/README.md", "config/study.schema.json"),
    *("config/published.csv", "config/published_covariance.csv"),
    *("profiles/default/config.yaml", "profiles/slurm/config.yaml"),
)


def create_study_folder(folder: Path) -> None:
    """Write a folder in which Snakemake runs an example study. No file is overwritten."""
    files = {"Snakefile": _SNAKEFILE, "config/config.yaml": _STUDY}
    files["config/paper.yaml"] = (BUNDLE / "config/config.yaml").read_text(encoding="utf-8")
    files |= {name: (BUNDLE / name).read_text(encoding="utf-8") for name in _COPIED}
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(
            f"{folder / taken[0]} exists, and would be overwritten. Choose a new folder."
        )
    for name, text in files.items():
        write_text(folder / name, text)
