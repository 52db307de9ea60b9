"""Benchmarks beside the last release, which is taken from git. Each task has its own process."""

import compileall
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from commands import BIN, Usage, measure
from outcome import ROOT, ROUNDS, Outcome

COMMIT = "52a75f7"
RELEASE = f"the last release ({COMMIT})"
_SCRATCH = TemporaryDirectory()


def _unpack(commit: str, folder: str) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)


@cache
def _release() -> Path:
    _unpack(COMMIT, _SCRATCH.name)
    for checkout in (_SCRATCH.name, ROOT):  # as installing does, so that no job pays for it
        compileall.compile_dir(Path(checkout, "src"), quiet=1)
    return Path(_SCRATCH.name)


def _in_turns(run: Callable[[Path], list[float]]) -> np.ndarray:
    """Return what `run` measures, by checkout (this one, the release), by amount and by round."""
    rounds = [[run(checkout) for checkout in (ROOT, _release())] for _ in range(ROUNDS)]
    return np.moveaxis(rounds, 0, -1)


def _usage(checkout: Path, folder: str, *command: str | Path, every: float = 0) -> Usage:
    return measure(folder, "env", f"PYTHONPATH={checkout}/src", *command, every=every)


def _task(name: str, checkout: Path, **variables: str) -> list[float]:
    environment = os.environ | {"PYTHONPATH": f"{checkout}/src"} | variables
    command = [sys.executable, ROOT / "benchmarks/tasks.py", name]
    printed = subprocess.check_output(command, env=environment)
    return list(map(float, printed.split()))


def first_fit() -> Iterator[Outcome]:
    def run(checkout: Path) -> list[float]:
        with TemporaryDirectory() as empty:
            return _task("first_fit", checkout, NUMBA_CACHE_DIR=empty)

    (ours,), (theirs,) = _in_turns(run)
    yield Outcome("the first fit after installing", ours, RELEASE, theirs)


def long_series() -> Iterator[Outcome]:
    (ours, hampel), (theirs, _) = _in_turns(partial(_task, "rare_spikes"))
    what = "a million values with rare spikes"
    yield Outcome(what, ours, "a Hampel filter of 101 values", hampel)
    yield Outcome(what, ours, RELEASE, theirs)
    (ours,), (theirs,) = _in_turns(partial(_task, "heavy_poison"))
    yield Outcome("a million values of S2, no clean data", ours, RELEASE, theirs)

    with TemporaryDirectory() as folder:
        measure(folder, BIN / "markov-poisoning", "simulate", "S2", "--n=1000000", "--out=z.csv")

        def run(checkout: Path) -> list[float]:
            command = (BIN / "markov-poisoning", "fit", "z.csv", "--out=out")
            usage = _usage(checkout, folder, *command, every=0.05)
            return [usage.seconds, usage.total_mb]

        ours, theirs = _in_turns(run)
    yield Outcome("the same through `fit --out`", ours[0], RELEASE, theirs[0])
    yield Outcome("its memory", ours[1], RELEASE, theirs[1], "MB")


def papers_cells() -> Iterator[Outcome]:
    (ours,), (theirs,) = _in_turns(partial(_task, "papers_cells"))
    yield Outcome("`likelihood`", ours, RELEASE, theirs)


def both_contrasts() -> Iterator[Outcome]:
    (ours,), (theirs,) = _in_turns(partial(_task, "both_contrasts"))
    yield Outcome("`integral` and `sup` together", ours, RELEASE, theirs)


def installing() -> Iterator[Outcome]:
    """Time what `make` does in a fresh clone before it starts Snakemake. pip's cache is warm."""

    def run(checkout: Path) -> list[float]:
        target = ".venv/has-package" if checkout == ROOT else "setup"
        with TemporaryDirectory() as folder:
            _unpack("HEAD" if checkout == ROOT else COMMIT, folder)
            return [measure(folder, "make", target).seconds]

    (ours,), (theirs,) = _in_turns(run)
    yield Outcome("installing, in a fresh clone's `make`", ours, RELEASE, theirs)


def reading() -> Iterator[Outcome]:
    (ours, pandas), (theirs, _) = _in_turns(partial(_task, "dated_rows"))
    what = "`read`, a million dated rows in each of three styles"
    yield Outcome(what, ours, "`pandas.read_csv` with `parse_dates`", pandas)
    yield Outcome(what, ours, RELEASE, theirs)


def paper() -> Iterator[Outcome]:
    def run(checkout: Path) -> list[float]:
        with TemporaryDirectory() as folder:
            command = (BIN / "snakemake", "--cores=2", "--snakefile", checkout / "Snakefile")
            first, again = (_usage(checkout, folder, *command, every=every) for every in (0.5, 0))
        return [
            first.seconds,
            first.total_mb,
            first.scratch_mb,
            again.seconds,
            first.processor_seconds,
        ]

    ours, theirs = _in_turns(run)
    yield Outcome("the paper, `--cores 2`", ours[0], RELEASE, theirs[0])
    yield Outcome("its processor time", ours[4], RELEASE, theirs[4])
    yield Outcome("its memory, all processes", ours[1], RELEASE, theirs[1], "MB")
    yield Outcome("its scratch files", ours[2], RELEASE, theirs[2], "MB")
    yield Outcome("a run with nothing to do", ours[3], RELEASE, theirs[3])
