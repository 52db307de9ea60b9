"""Benchmarks of a study's questions: the fits that `solve` needs, and the cost of calling R."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from commands import own_study
from joblib import Parallel, delayed
from outcome import Outcome

from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.analysis.solving import Search
from markov_poisoning.study.analysis.summary import _sd, jackknife
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.design import Question
from markov_poisoning.study.spec.load import load_study
from markov_poisoning.study.spec.solve_keys import probe

SEEDS, TARGET, ON_THE_GRID = 60, 0.04, 100
KNOWN_ANSWER = 14.3 / TARGET**2  # the limit variance of integral's α in S0strong, over the target's
STUDY = {
    "name": "bench",
    "sizes": [500],
    "estimators": ["integral"],
    "training": {"kind": "exact"},
    "knots": 48,  # fewer than usual, for speed
    "scenarios": {
        "S0strong": {"alpha": 0.7, "beta": 0.8, "gold": {"phi": 0.7}}
        | {"poison": {"mean_ratio": 2.5, "sd_ratio": 0.8}}
    },
    "solve": {
        "enough": {"vary": "n", "between": [500, 50_000]}
        | {"statistic": "sd", "parameter": "alpha", "target": TARGET}
    },
}


def _alphas(question: Question, n: float, replicates: range) -> list[float]:
    scenario = probe(question, n)
    cell, options = Cell.of(scenario, int(n)), scenario.analysis.options
    problems = (Problem(cell.trajectory(k).values, cell.training(k), options) for k in replicates)
    return [integral.estimate(problem).alpha for problem in problems]


def _both_answers(path: Path, seed: int) -> dict[str, float]:
    (question,) = load_study([path], {"seed": seed}).questions
    wanted = {float(each.sizes[0]): each.replicates for each in question.first}
    found: dict[float, list[float]] = {}
    while wanted:
        for n, more in wanted.items():
            done = found.setdefault(n, [])
            done += _alphas(question, n, range(len(done) + 1, len(done) + more + 1))
        rows = [[n, len(a), 0, *jackknife(_sd, a, range(len(a)))] for n, a in sorted(found.items())]
        columns = ["value", "replicates", "failures", "estimate", "mcse"]
        search = Search(question, pd.DataFrame(rows, columns=columns))
        wanted = search.next_probes()

    grid = np.geomspace(*question.between, 10).round()
    fresh = range(10**5, 10**5 + ON_THE_GRID)
    sds = np.log([np.std(_alphas(question, n, fresh), ddof=1) for n in grid])
    by_grid = np.interp(np.log(TARGET), np.sort(sds), np.log(grid)[::-1])
    slope, intercept = np.polyfit(np.log(grid), sds, 1)
    return search.solution() | {"grid": by_grid, "line": (np.log(TARGET) - intercept) / slope}


def solve() -> Iterator[Outcome]:
    """A grid's error falls as 1/√fits, so each grid is scaled to the error that `solve` has."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "study.yaml")).write_text(json.dumps(STUDY))
        found = pd.DataFrame(Parallel(-1)(delayed(_both_answers)(path, k) for k in range(SEEDS)))
    covered = ((found["lower"] <= KNOWN_ANSWER) & (found["upper"] >= KNOWN_ANSWER)).sum()
    median = f"median {found['value'].median():,.0f} for {KNOWN_ANSWER:,.0f}"
    what = f"`solve` ({median}, covers {covered} of {SEEDS})"
    for name, rival in (("grid", "interpolated"), ("line", "with one straight line")):
        fits = 10 * ON_THE_GRID * found[name].var() / np.log(found["value"]).var()
        yield Outcome(what, [found["fits"].mean()], f"a ten-point grid, {rival}", [fits], "fits")


def calling_r() -> Iterator[Outcome]:
    if not shutil.which("Rscript"):
        return
    with TemporaryDirectory() as folder:
        Path(folder, "idle.R").write_text("idle <- function(series, training) c(0.2, 0.4)\n")
        own_study(folder, "collect", estimators=[{"r": "idle.R:idle"}], replicates=1000)
        seconds = pd.read_parquet(Path(folder, "results/bench/timings.parquet"))["seconds"]
    yield Outcome("a fit in R that does nothing", seconds.to_numpy().reshape(5, -1).mean(axis=1))
