"""Measure the fit of labels on simulated and real sequences, beside two rivals, and at scale.

    python benchmarks/sequences.py [FOLDER] > benchmarks/sequences.md

FOLDER has the real sequences, as docs/labels.md describes them. Times are processor time.
"""

import resource
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import markov_poisoning as mp
from markov_poisoning.labels.chain import LabelChain, LabelPoisoning
from markov_poisoning.model.chain import FLAG_THRESHOLD

KINDS, N, REPLICATES = 12, 5000, 100
SET_ASIDE = ("loans", "openstack")  # nothing was tuned on these
POISONS = ("shuffled", "inserted", "heavy")
# Each has α, β, the action, the method, and the number of clean labels or else the gold's source.
SCENARIOS = [
    (0.2, 0.4, "replace", "likelihood", 5000),
    (0.01, 0.1, "replace", "likelihood", 5000),
    (0.02, 0.15, "insert", "likelihood", 500),
    (0.05, 0.2, "replace", "likelihood", "transitions"),
    (0.05, 0.2, "replace", "likelihood", "nothing"),
    (0.05, 0.2, "replace", "h4m", 5000),
    (0.2, 0.4, "replace", "pairwise", 5000),
    (0.2, 0.4, "replace", "integral", 5000),
]


def random_chain(rng: np.random.Generator, kinds: int) -> LabelChain:
    """Return a chain in which each label leads to three at random, and to the next in a ring."""
    table = 0.3 * np.roll(np.eye(kinds), 1, axis=1)
    for row in table:
        row[rng.choice(kinds, 3, replace=False)] += rng.dirichlet([2, 2, 2])
    return LabelChain(tuple(range(kinds)), table / table.sum(axis=1, keepdims=True))


def random_truth(
    rng: np.random.Generator, kinds: int, alpha: float, beta: float, action: str, markov: bool
) -> LabelPoisoning:
    law = LabelChain.from_probabilities(dict(enumerate(rng.dirichlet(np.full(kinds, 3.0)))))
    poison = random_chain(rng, kinds) if markov else law
    return LabelPoisoning(alpha, beta, random_chain(rng, kinds), poison, action)


def fitted(
    rng: np.random.Generator, truth: LabelPoisoning, series: Any, gold: Any, **options: Any
) -> mp.Fit:
    """Return the fit, where `gold` is "transitions", "nothing" or a number of clean labels."""
    if gold == "transitions":
        rows = {k: dict(enumerate(row)) for k, row in enumerate(truth.gold.transitions)}
        return mp.fit(series, model={"transitions": rows}, **options)
    clean = None if gold == "nothing" else truth.gold.path(rng, gold)
    return mp.fit(series, clean, categorical=True, **options)


def f1(flagged: np.ndarray, states: np.ndarray) -> float:
    return 2 * (flagged & states).sum() / max(flagged.sum() + states.sum(), 1)


def simulated() -> Iterator[dict[str, str]]:
    for seed, (alpha, beta, action, method, gold) in enumerate(SCENARIOS):
        rng, rows = np.random.default_rng([1, seed]), []
        for _ in range(REPLICATES):
            truth = random_truth(rng, KINDS, alpha, beta, action, markov=method == "h4m")
            sample = truth.simulate(rng, N)
            fit = fitted(rng, truth, sample.series, gold, method=method)
            true = {"alpha": alpha, "beta": beta, "rate": alpha / (alpha + beta)}
            covers = [low <= true[name] <= high for name, (low, high) in fit.intervals.items()]
            bayes = truth.bayes_probabilities(sample.series) > FLAG_THRESHOLD
            error = np.hypot(fit.alpha - alpha, fit.beta - beta)
            rows.append([error, f1(fit.flagged, sample.states), f1(bayes, sample.states), *covers])
        error, own, best, *coverage = np.mean(rows, axis=0)
        yield {
            "α, β, action": f"{alpha}, {beta}, {action}",
            "method": method,
            "gold standard from": gold if isinstance(gold, str) else f"{gold:,} clean labels",
            "mean error": f"{error:.3f}",
            "F1": f"{own:.3f}",
            "Bayes rule's F1": f"{best:.3f}",
            "coverage of α, β, share": ", ".join(f"{each:.0%}" for each in coverage),
        }


def false_alarms() -> Iterator[dict[str, str]]:
    cells = [("likelihood", gold) for gold in (5000, 300, "transitions", "nothing")]
    for seed, (method, gold) in enumerate([*cells, ("h4m", 5000)]):
        rng, alarms = np.random.default_rng([2, seed]), 0
        for _ in range(REPLICATES // 2):
            truth = random_truth(rng, KINDS, 0, 0.5, "replace", markov=False)
            alarms += fitted(rng, truth, truth.gold.path(rng, 2000), gold, method=method).alpha > 0
        yield {
            "method": method,
            "gold standard from": gold if isinstance(gold, str) else f"{gold:,} clean labels",
            "poison reported": f"{alarms} of {REPLICATES // 2}",
        }


def surprisals(series: list[str], clean: list[str], order: int) -> np.ndarray:
    """Return −log P(label | the `order` before it), by Witten and Bell's rule on clean counts."""
    chances = np.full(len(series), 1 / len({*series, *clean}))
    for length in range(order + 1):
        grams = Counter(tuple(clean[t - length : t + 1]) for t in range(length, len(clean)))
        totals, varieties = Counter[Any](), Counter(gram[:-1] for gram in grams)
        for gram, count in grams.items():
            totals[gram[:-1]] += count
        for t in range(length, len(series)):
            gram = tuple(series[t - length : t + 1])
            if variety := varieties[gram[:-1]]:
                chances[t] = (grams[gram] + variety * chances[t]) / (totals[gram[:-1]] + variety)
    return -np.log(chances)


def best_ngram_rule(series: list[str], clean: list[str], states: np.ndarray) -> float:
    """Return the best F1 of a running mean of surprisal, over orders, widths and thresholds."""
    best = 0.0
    for order in range(1, 5):
        scores = surprisals(series, clean, order)
        for width in range(1, 16):
            running_sums = np.convolve(scores, np.ones(width), "same")
            ranked = states[np.argsort(-running_sums, kind="stable")]
            every_f1 = 2 * ranked.cumsum() / (np.arange(1, len(ranked) + 1) + states.sum())
            best = max(best, every_f1.max())
    return best


def beside_rival(own: float, rival: float) -> str:
    return f"{own:.3f} ({rival:.3f})" + (" ✗" if own < rival else "")


def real(folder: Path) -> Iterator[dict[str, str]]:
    scores = {}
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path)
        clean, rest = list(table["gold"][: len(table) // 2]), table[len(table) // 2 :]
        own, rival = [], []
        for poison in POISONS:
            series, states = list(rest[poison]), rest[f"{poison}_state"].to_numpy() == 1
            own.append(f1(mp.fit(series, clean).flagged, states))
            rival.append(best_ngram_rule(series, clean, states))
        scores[path.stem] = [*own, *rival, mp.fit(rest["gold"], clean).flagged.mean()]
    rows = pd.DataFrame(scores).T
    is_set_aside = rows.index.isin(SET_ASIDE)
    means = {"in-sample": rows[~is_set_aside], "set aside": rows[is_set_aside], "all": rows}
    mean_rows = [(f"**{name}**", group.mean()) for name, group in means.items()]
    for name, row in [*rows.iterrows(), *mean_rows]:
        pairs = dict(zip(POISONS, zip(row[:3], row[3:6], strict=True), strict=True))
        pairs["mean"] = (row[:3].mean(), row[3:6].mean())
        yield {
            "sequence": f"{name} (set aside)" if name in SET_ASIDE else str(name),
            **{column: beside_rival(*pair) for column, pair in pairs.items()},
            "flagged with no poison added": f"{row.iloc[6]:.1%}",
        }


def by_hmmlearn(series: np.ndarray, clean: np.ndarray, knows_chain: bool) -> np.ndarray:
    """Return its flags, with two states or with a clean and a poisoned state for each label.

    The second starts from the clean pairs and from the same α and β as ours.
    """
    from hmmlearn.hmm import CategoricalHMM

    pairs = np.full((KINDS, KINDS), 0.01)
    np.add.at(pairs, (clean[:-1], clean[1:]), 1)
    gold = pairs / pairs.sum(axis=1, keepdims=True) if knows_chain else np.ones((1, 1))
    shown = np.eye(KINDS) if knows_chain else pairs.sum(axis=1)[None] / pairs.sum()
    model = CategoricalHMM(2 * len(gold), n_iter=100, init_params="", implementation="scaling")
    model.startprob_ = np.full(2 * len(gold), 1 / (2 * len(gold)))
    model.transmat_ = np.kron([[0.95, 0.05], [0.3, 0.7]], gold)
    model.emissionprob_ = np.vstack([shown, np.full(shown.shape, 1 / KINDS)])
    by_state = model.fit(series[:, None]).predict_proba(series[:, None])
    return by_state[:, len(gold) :].sum(axis=1) > FLAG_THRESHOLD


def beside_hmmlearn() -> Iterator[dict[str, str]]:
    rivals: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
        "ours": lambda series, clean: mp.fit(series, clean, categorical=True).flagged,
        "hmmlearn, 2 states": lambda series, clean: by_hmmlearn(series, clean, False),
        f"hmmlearn, {2 * KINDS} states": lambda series, clean: by_hmmlearn(series, clean, True),
    }
    for alpha, beta, *_ in SCENARIOS[:2]:
        row = {"α, β": f"{alpha}, {beta}"}
        for name, flag in rivals.items():
            rng, results = np.random.default_rng(3), []
            for _ in range(10):
                truth = random_truth(rng, KINDS, alpha, beta, "replace", markov=False)
                sample, clean = truth.simulate(rng, N), truth.gold.path(rng, N)
                start = time.process_time()
                score = f1(flag(sample.series, clean), sample.states)
                results.append((score, time.process_time() - start))
            row[name] = "F1 {:.3f}, {:.2f} s".format(*np.median(results, axis=0))
        yield row


def long_fit(n: int) -> dict[str, str]:
    rng = np.random.default_rng(4)
    truth = random_truth(rng, 50, 0.02, 0.15, "replace", markov=False)
    sample, names = truth.simulate(rng, n), np.array([f"type {k}" for k in range(50)], object)
    series, clean = names[sample.series], names[truth.gold.path(rng, n)]
    start = time.process_time()
    score = f1(mp.fit(series, clean).flagged, sample.states)
    return {
        "labels": f"{n:,}",
        "F1": f"{score:.3f}",
        "seconds": f"{time.process_time() - start:.1f}",
        "peak memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    }


def at_scale() -> Iterator[dict[str, str]]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_process:
        yield from fresh_process.map(long_fit, (100_000, 1_000_000))


def show(title: str, caption: str, rows: Iterator[dict[str, str]]) -> None:
    table = list(rows)
    lines = [list(table[0]), ["---"] * len(table[0]), *(list(row.values()) for row in table)]
    print(f"\n## {title}\n\n{caption}\n")
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def main() -> None:
    print("# Sequences of labels\n\n`make bench-labels` measured these on one core.")
    show(
        "Simulated sequences",
        f"Each row has {REPLICATES} sequences of {N:,} labels of {KINDS} kinds, each from a random "
        "chain of its own. The poison is a Markov chain for `h4m`, and is otherwise independent. "
        "The error is the distance of the estimated (α, β) from the truth. Coverage is how often "
        "the 95% intervals hold the truth, and it has a standard error of about "
        f"{100 * np.sqrt(0.95 * 0.05 / REPLICATES):.0f} percentage points.",
        simulated(),
    )
    show("False alarms", "Each sequence has 2,000 labels, and no poison.", false_alarms())
    if len(sys.argv) > 1 and sys.argv[1]:  # make passes an empty word if DATA is not set
        show(
            "Real sequences",
            "Each cell has our F1, and in brackets that of the n-gram rule with its order, width "
            "and threshold tuned on that cell's truth. A ✗ marks a loss. The last column is the "
            "share that we flag when the sequence has no added poison.",
            real(Path(sys.argv[1])),
        )
    show(
        "Beside hmmlearn",
        "These are medians of 10 sequences, for the fit and the flags. With 2 states, "
        "`CategoricalHMM` sees only the labels' frequencies. With a clean and a poisoned state for "
        "each label, it starts from the clean data's pairs.",
        beside_hmmlearn(),
    )
    show(
        "Long sequences",
        "The labels are of 50 kinds, with as many clean ones. The time is for the fit and flags.",
        at_scale(),
    )


if __name__ == "__main__":
    main()
