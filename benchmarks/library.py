"""Benchmarks of the estimators, on the paper's six scenarios at n = 5000."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from direct import direct_fit
from hmmlearn.hmm import GaussianHMM
from outcome import ROOT, Outcome

import markov_poisoning as mp
from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.spec.load import load_study

N = 5000
CELLS = [Cell.of(each, N) for each in load_study([ROOT / "config/config.yaml"]).scenarios[:6]]


def best_times(*groups: list[Callable[[], Any]], rounds: int = 7) -> list[float]:
    """Mean seconds a task for each group. Groups take turns, so that drift hits all alike."""
    best = [np.full(len(group), np.inf) for group in groups]
    for _ in range(rounds):
        for group, times in zip(groups, best, strict=True):
            for index, task in enumerate(group):
                start = time.perf_counter()
                task()
                times[index] = min(times[index], time.perf_counter() - start)
    return [float(times.mean()) for times in best]


def data(replicates: int) -> list[tuple[Cell, Any, Array]]:
    return [
        (cell, cell.trajectory(number), cell.model.gold.path(cell.stream("clean", number), 2 * N))
        for cell in CELLS
        for number in range(1, replicates + 1)
    ]


def contrasts() -> Iterator[Outcome]:
    cases = data(3)
    for method in ("integral", "sup"):
        for weight in ("uniform", "quantile"):
            ours, direct = best_times(
                *(
                    [partial(fit, drawn.values, clean, method, weight) for _, drawn, clean in cases]
                    for fit in (mp.fit, direct_fit)
                )
            )
            yield Outcome(
                f"`{method}` through `fit`, {weight}", ours, "direct transcription", direct
            )


def pairwise() -> Iterator[Outcome]:
    def fit(method: str, series: Array, clean: Array, with_intervals: bool) -> Any:
        found = mp.fit(series, clean, method)
        return found.intervals if with_intervals else found

    cases = data(3)
    for with_intervals in (False, True):
        ours, contrast = best_times(
            *(
                [partial(fit, method, z.values, clean, with_intervals) for _, z, clean in cases]
                for method in ("pairwise", "integral")
            ),
            rounds=3,
        )
        yield Outcome(
            "`pairwise`" + ", with intervals" * with_intervals, ours, "`integral`", contrast
        )


def one_replicate() -> Iterator[Outcome]:
    rng = np.random.default_rng(0)

    def whole(cell: Cell, number: int) -> None:
        integral.estimate(Problem(cell.trajectory(number).values, cell.training(number)))

    def draws(cell: Cell) -> None:
        """Only what the simulator needs: a draw a stay, and poison only where it is seen."""
        rng.standard_exponential(round(2 * N * cell.model.rate * cell.model.beta))
        for size in (N, round(N * cell.model.rate), 2 * N, 2 * N, 2 * N):
            rng.standard_normal(size)

    ours, alone = best_times(
        [partial(whole, cell, number) for cell in CELLS for number in range(1, 21)],
        [partial(draws, cell) for cell in CELLS for _ in range(20)],
    )
    yield Outcome("simulate, train and fit `integral`", ours, "its random numbers alone", alone)


def likelihood() -> Iterator[Outcome]:
    cases = data(5)
    errors: dict[str, list[tuple[float, float]]] = {"ours": [], "hmm": []}

    def record(who: str, cell: Cell, drawn: Any, theta: Any, probabilities: Array) -> None:
        square = (theta[0] - cell.model.alpha) ** 2 + (theta[1] - cell.model.beta) ** 2
        errors[who].append((square, np.mean((probabilities > 0.5) != drawn.poisoned)))

    def ours(cell: Cell, drawn: Any, clean: Array) -> None:
        fit = mp.fit(drawn.values, clean)
        record("ours", cell, drawn, (fit.alpha, fit.beta), fit.probabilities)

    def hmm(cell: Cell, drawn: Any, clean: Array) -> None:
        column = drawn.values[:, None]
        model = GaussianHMM(2, n_iter=10_000, random_state=0).fit(column)  # its own tolerance
        poison = int(np.abs(model.means_[:, 0] - clean.mean()).argmax())
        theta = model.transmat_[1 - poison, poison], model.transmat_[poison, 1 - poison]
        record("hmm", cell, drawn, theta, model.predict_proba(column)[:, poison])

    def accuracy(who: str) -> str:
        square, wrong = np.mean(errors[who], axis=0)
        return f"RMSE {np.sqrt(square):.3f}, {wrong:.1%} mislabelled"

    times = best_times(*([partial(fit, *case) for case in cases] for fit in (ours, hmm)), rounds=2)
    yield Outcome(
        f"`likelihood` ({accuracy('ours')})", times[0], f"hmmlearn ({accuracy('hmm')})", times[1]
    )


def growth_in_n() -> Iterator[Outcome]:
    model, rng = CELLS[3].model, np.random.default_rng(0)

    def task(method: str, size: int, trained: bool) -> Callable[[], Any]:
        clean = model.gold.path(rng, 2 * size) if trained else None
        return partial(mp.fit, model.simulate(rng, size).values, clean, method)

    for method, trained in (("integral", True), ("likelihood", True), ("likelihood", False)):
        tasks = ([task(method, size, trained)] for size in (1_000_000, 100_000))
        longer, shorter = best_times(*tasks, rounds=2)
        what = f"`{method}`{'' if trained else ' with no clean data'}, a million values"
        yield Outcome(what, longer, "100,000", shorter)
