"""Benchmarks of whole commands, each run in a temporary folder."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from outcome import ROOT, ROUNDS, Outcome

BIN = Path(sys.executable).parent
SCENARIO = {"alpha": 0.2, "beta": 0.4, "gold": {"phi": 0.7}, "poison": {"mean_ratio": 2}}


@dataclass
class Usage:
    seconds: float = 0
    processor_seconds: float = 0
    total_mb: float = 0  # of all its processes together
    job_mb: float = 0  # of the largest process that it starts
    scratch_mb: float = 0


def measure(folder: str, *command: str | Path, every: float = 0.0) -> Usage:
    """Run a command. Memory and disk are sampled `every` so many seconds, or never."""
    usage, start, before = Usage(), time.perf_counter(), os.times()
    log = Path(folder, "benchmark.log")
    with (
        log.open("w") as file,
        subprocess.Popen(command, cwd=folder, stdout=file, stderr=file) as process,
    ):
        watched = psutil.Process(process.pid)
        while every and process.poll() is None:
            with suppress(psutil.Error, OSError):  # processes and files come and go
                jobs = [child.memory_info().rss / 1e6 for child in watched.children(recursive=True)]
                usage.total_mb = max(usage.total_mb, watched.memory_info().rss / 1e6 + sum(jobs))
                usage.job_mb = max([usage.job_mb, *jobs])
                sizes = (path.stat().st_size for path in Path(folder).glob("results/*/tra*/*/*/*"))
                usage.scratch_mb = max(usage.scratch_mb, sum(sizes) / 1e6)
            time.sleep(every)
        if process.wait():
            sys.exit(log.read_text())
    usage.seconds, after = time.perf_counter() - start, os.times()
    usage.processor_seconds = after.children_user - before.children_user
    usage.processor_seconds += after.children_system - before.children_system
    return usage


def snakemake(folder: str, *arguments: str | Path, cores: int = 2, every: float = 0.0) -> Usage:
    command = (BIN / "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", str(cores))
    return measure(folder, *command, *arguments, every=every)


def own_study(folder: str, *arguments: str, every: float = 0.0, **settings: object) -> Usage:
    study = {"name": "bench", "seed": 1, "sizes": [5000], "scenarios": {"A": SCENARIO}}
    Path(folder, "study.yaml").write_text(json.dumps(study | settings))
    return snakemake(folder, *arguments, "--configfile", "study.yaml", every=every)


def growth_in_replicates() -> Iterator[Outcome]:
    def usage(replicates: int) -> list[float]:
        with TemporaryDirectory() as folder:
            found = own_study(folder, replicates=replicates, every=0.05)
        return [found.seconds, found.job_mb]

    more, usual = np.moveaxis([[usage(5000), usage(500)] for _ in range(ROUNDS)], 0, -1)
    yield Outcome("5,000 replicates", more[0], "500", usual[0])
    yield Outcome("its largest job's memory", more[1], "500", usual[1], "MB")


def starting_up() -> Iterator[Outcome]:
    many = {"scenarios": {f"A{index}": SCENARIO for index in range(200)}, "sizes": [1000, 5000]}
    with TemporaryDirectory() as folder:
        planning = [own_study(folder, "--dry-run", **many).seconds for _ in range(ROUNDS)]
        helping = [measure(folder, BIN / "markov-poisoning", "--help").seconds for _ in range(5)]
    yield Outcome("planning 200 scenarios of two sizes", planning)
    yield Outcome("`markov-poisoning --help`", helping)
