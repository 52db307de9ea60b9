"""Benchmarks of whole commands, each run in a temporary folder."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from outcome import ROOT, Outcome

BIN = Path(sys.executable).parent
SCENARIO = {"alpha": 0.2, "beta": 0.4, "gold": {"phi": 0.7}, "poison": {"mean_ratio": 2}}


@dataclass
class Usage:
    seconds: float = 0
    total_mb: float = 0  # of all its processes together
    job_mb: float = 0  # of the largest process that it starts
    scratch_mb: float = 0


def measure(folder: str, *command: str | Path, every: float = 0.0) -> Usage:
    """Run a command. Memory and disk are sampled `every` so many seconds, or never."""
    usage, start = Usage(), time.perf_counter()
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
    usage.seconds = time.perf_counter() - start
    return usage


def snakemake(folder: str, *arguments: str | Path, cores: int = 2, every: float = 0.0) -> Usage:
    command = (BIN / "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", str(cores))
    return measure(folder, *command, *arguments, every=every)


def own_study(folder: str, *arguments: str, every: float = 0.0, **settings: object) -> Usage:
    study = {"name": "bench", "seed": 1, "sizes": [5000], "scenarios": {"A": SCENARIO}}
    Path(folder, "study.yaml").write_text(json.dumps(study | settings))
    return snakemake(folder, *arguments, "--configfile", "study.yaml", every=every)


def paper() -> Iterator[Outcome]:
    with TemporaryDirectory() as two, TemporaryDirectory() as one, TemporaryDirectory() as plain:
        parallel = snakemake(two, every=0.5)
        alone = measure(plain, sys.executable, ROOT / "benchmarks/one_process.py")
        serial = snakemake(one, cores=1, every=0.5)
        summaries = {
            Path(each, "results/paper/summary.csv").read_bytes() for each in (two, one, plain)
        }
        if len(summaries) > 1:
            sys.exit("The three runs of the paper gave different summaries.")
        what = "the paper, `--cores 2`"
        yield Outcome(what, parallel.seconds, "the same work in one process", alone.seconds)
        yield Outcome(what, parallel.seconds, "`--cores 1`", serial.seconds)
        yield Outcome("its memory, all processes", parallel.total_mb, unit="MB")
        yield Outcome("its scratch files", parallel.scratch_mb, unit="MB")
        yield Outcome("a run with nothing to do", min(snakemake(two).seconds for _ in range(3)))


def growth_in_replicates() -> Iterator[Outcome]:
    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        usual = own_study(first, replicates=1000, every=0.05)
        more = own_study(second, replicates=10_000, every=0.05)
    yield Outcome("10,000 replicates", more.seconds, "1,000", usual.seconds)
    yield Outcome("its largest job's memory", more.job_mb, "1,000", usual.job_mb, "MB")


def starting_up() -> Iterator[Outcome]:
    with TemporaryDirectory() as folder:
        smoke = snakemake(folder, "--configfile", ROOT / "config/smoke.yaml")
        yield Outcome("the smoke study", smoke.seconds)
        many = {f"A{index}": SCENARIO for index in range(200)}
        planning = own_study(folder, "--dry-run", scenarios=many, sizes=[1000, 5000])
        yield Outcome("planning 200 scenarios of two sizes", planning.seconds)
        helping = min(measure(folder, BIN / "markov-poisoning", "--help").seconds for _ in range(3))
        yield Outcome("`markov-poisoning --help`", helping)


def arrow_buffers() -> Iterator[Outcome]:
    """A whole process that turns one array into a table, as most batch jobs are."""
    start = "import numpy as np, pyarrow as pa, markov_poisoning.study.run.parquet as ours; "
    with TemporaryDirectory() as folder:
        by_hand, converted = (
            min(measure(folder, sys.executable, "-c", start + call).seconds for _ in range(5))
            for call in ("ours.to_table({'x': np.ones(9)})", "pa.table({'x': np.ones(9)})")
        )
    yield Outcome("a job with raw Arrow buffers", by_hand, "pyarrow's converters", converted)


def a_million_values() -> Iterator[Outcome]:
    with TemporaryDirectory() as folder:
        files = ("--out", "series.csv", "--clean", "clean.csv")
        measure(folder, BIN / "markov-poisoning", "simulate", "S2", "--n", "1000000", *files)
        for clean, words in (((), "alone"), (files[2:], "with two million clean ones")):
            command = ("fit", "series.csv", *clean, "--out", "out")
            usage = measure(folder, BIN / "markov-poisoning", *command, every=0.02)
            yield Outcome(f"`fit --out` on a million values, {words}", usage.seconds)
            yield Outcome("its memory", usage.total_mb, unit="MB")
