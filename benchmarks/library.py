"""Benchmarks of the estimators, on the paper's six scenarios at n = 5000."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from direct import direct_fit
from hmmlearn.hmm import GaussianHMM
from outcome import ROOT, ROUNDS, Outcome, Rounds

import markov_poisoning as mp
from markov_poisoning.arrays import Array, Flags
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.load import load_study

N = 5000
CELLS = [Cell.of(each, N) for each in load_study([ROOT / "config/config.yaml"]).scenarios[:6]]


def in_turns(*groups: list[Callable[[], Any]], rounds: int = ROUNDS) -> list[Rounds]:
    """Return each group's mean seconds for a task, by round. Turns let drift hit all alike."""

    def seconds(group: list[Callable[[], Any]]) -> float:
        start = time.perf_counter()
        for task in group:
            task()
        return (time.perf_counter() - start) / len(group)

    for group in groups:  # which loads its modules and compiled code
        group[0]()
    return list(zip(*([*map(seconds, groups)] for _ in range(rounds)), strict=True))


def data(replicates: int) -> list[tuple[Cell, Any, Array]]:
    return [
        (cell, cell.trajectory(number), cell.model.gold.path(cell.stream("clean", number), 2 * N))
        for cell in CELLS
        for number in range(1, replicates + 1)
    ]


def contrasts() -> Iterator[Outcome]:
    cases = data(3)
    for method in ("integral", "sup"):
        tasks = (
            [partial(fit, drawn.values, clean, method, "uniform") for _, drawn, clean in cases]
            for fit in (mp.fit, direct_fit)
        )
        ours, direct = in_turns(*tasks)
        yield Outcome(f"`{method}`", ours, "direct transcription", direct)


def pairwise() -> Iterator[Outcome]:
    cases = data(3)
    tasks = (
        [partial(mp.fit, drawn.values, clean, method) for _, drawn, clean in cases]
        for method in ("pairwise", "integral")
    )
    ours, contrast = in_turns(*tasks)
    yield Outcome("`pairwise`", ours, "`integral`", contrast)


def likelihood() -> Iterator[Outcome]:
    cases = data(5)
    errors: dict[str, dict[int, tuple[float, float]]] = {"ours": {}, "hmm": {}}

    def record(who: str, cell: Cell, drawn: Any, theta: Any, flagged: Flags) -> None:
        square = (theta[0] - cell.model.alpha) ** 2 + (theta[1] - cell.model.beta) ** 2
        errors[who][id(drawn)] = square, np.mean(flagged != drawn.poisoned)

    def ours(cell: Cell, drawn: Any, clean: Array) -> None:
        fit = mp.fit(drawn.values, clean)
        record("ours", cell, drawn, (fit.alpha, fit.beta), fit.flagged)

    def hmm(cell: Cell, drawn: Any, clean: Array) -> None:
        column = drawn.values[:, None]
        model = GaussianHMM(2, n_iter=10_000, random_state=0).fit(column)  # its own tolerance
        poison = int(np.abs(model.means_[:, 0] - clean.mean()).argmax())
        theta = model.transmat_[1 - poison, poison], model.transmat_[poison, 1 - poison]
        record("hmm", cell, drawn, theta, model.predict_proba(column).argmax(axis=1) == poison)

    def accuracy(who: str) -> str:
        square, wrong = np.mean([*errors[who].values()], axis=0)
        return f"RMSE {np.sqrt(square):.3f}, {wrong:.1%} mislabelled"

    times = in_turns(*([partial(fit, *case) for case in cases] for fit in (ours, hmm)))
    yield Outcome(
        f"`likelihood` ({accuracy('ours')})", times[0], f"hmmlearn ({accuracy('hmm')})", times[1]
    )


def growth_in_n() -> Iterator[Outcome]:
    model, rng = CELLS[3].model, np.random.default_rng(0)

    def task(method: str, size: int) -> Callable[[], Any]:
        clean = model.gold.path(rng, 2 * size)
        return partial(mp.fit, model.simulate(rng, size).values, clean, method)

    for method in ("integral", "likelihood"):
        longer, shorter = in_turns(*([task(method, size)] for size in (1_000_000, 100_000)))
        yield Outcome(f"`{method}`, a million values", longer, "100,000", shorter)
