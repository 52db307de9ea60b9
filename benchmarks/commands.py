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
        yield Outcome.within(
            what, "the same work in one process", parallel.seconds, alone.seconds, 1
        )
        yield Outcome.faster(what, "`--cores 1`", parallel.seconds, serial.seconds, 1.7)
        yield Outcome.under("its memory, all processes", parallel.total_mb, 2000, "MB")
        yield Outcome.under("its scratch files", parallel.scratch_mb, 2000, "MB")
        yield Outcome.under(
            "a run with nothing to do", min(snakemake(two).seconds for _ in range(3)), 3
        )


def the_machine() -> Iterator[Outcome]:
    """What two cores can give at best. On shared or hyperthreaded ones, that is well under 2."""
    work = "import numpy as np\nfor _ in range(4000): np.random.normal(size=50_000).cumsum()"

    def at_once(copies: int) -> float:
        start = time.perf_counter()
        for process in [subprocess.Popen([sys.executable, "-c", work]) for _ in range(copies)]:
            process.wait()
        return time.perf_counter() - start

    yield Outcome.faster(
        "for scale: two numpy loops at once", "in turn", at_once(2), 2 * at_once(1), 1.7
    )


def growth_in_replicates() -> Iterator[Outcome]:
    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        usual = own_study(first, replicates=1000, every=0.05)
        more = own_study(second, replicates=10_000, every=0.05)
    yield Outcome.within("10,000 replicates", "1,000", more.seconds, usual.seconds, 12)
    yield Outcome.within("its largest job's memory", "1,000", more.job_mb, usual.job_mb, 1.2, "MB")


def starting_up() -> Iterator[Outcome]:
    with TemporaryDirectory() as folder:
        smoke = snakemake(folder, "--configfile", ROOT / "config/smoke.yaml")
        yield Outcome.under("the smoke study", smoke.seconds, 20)
        many = {f"A{index}": SCENARIO for index in range(200)}
        planning = own_study(folder, "--dry-run", scenarios=many, sizes=[1000, 5000])
        yield Outcome.under("planning 200 scenarios of two sizes", planning.seconds, 10)
        helping = min(measure(folder, BIN / "markov-poisoning", "--help").seconds for _ in range(3))
        yield Outcome.under("`markov-poisoning --help`", helping, 0.5)


def arrow_buffers() -> Iterator[Outcome]:
    """A whole process that turns one array into a table, as most batch jobs are."""
    start = "import numpy as np, pyarrow as pa, markov_poisoning.study.run.parquet as ours; "
    with TemporaryDirectory() as folder:
        by_hand, converted = (
            min(measure(folder, sys.executable, "-c", start + call).seconds for _ in range(5))
            for call in ("ours.to_table({'x': np.ones(9)})", "pa.table({'x': np.ones(9)})")
        )
    yield Outcome.faster(
        "a job with raw Arrow buffers", "pyarrow's converters", by_hand, converted, 1.5
    )


def a_million_values() -> Iterator[Outcome]:
    with TemporaryDirectory() as folder:
        files = ("--out", "series.csv", "--clean", "clean.csv")
        measure(folder, BIN / "markov-poisoning", "simulate", "S2", "--n", "1000000", *files)
        command = ("fit", "series.csv", "--clean", "clean.csv", "--out", "out")
        usage = measure(folder, BIN / "markov-poisoning", *command, every=0.02)
    yield Outcome.under("`fit --out` on a million values and two million clean", usage.seconds, 60)
    yield Outcome.under("its memory", usage.total_mb, 1000, "MB")
