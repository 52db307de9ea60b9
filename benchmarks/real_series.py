"""Score the default fit on real series, beside its rivals: `real_series.py DATA_FOLDER OUT_FOLDER`.

docs/real-series.md describes the data. Every case goes to cases.csv, and the means to summary.md.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import numpy as np
import pandas as pd
import rivals
from joblib import Parallel, delayed
from statsmodels.datasets import co2, elec_equip, elnino, macrodata, sunspots

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.model.chain import simulate_chain

POISONS = {"spikes": (0.01, 0.6), "light": (0.03, 0.3), "heavy": (0.2, 0.4)}
TUNED = "Hampel filter, tuned on the truth"
Case = dict[str, Any]
Job = tuple[Any, ...]  # a call of `scored`, for joblib to make


def score(
    method: Callable[[Array], rivals.Found], series: Array, poisoned: Flags, gold: Any
) -> Case:
    start = time.process_time()
    try:
        flagged, repaired = method(series)
    except (np.linalg.LinAlgError, RuntimeError):  # it counts as having flagged nothing
        return {"f1": 0.0 if poisoned.any() else np.nan, "clean_flagged": 0.0, "failed": True}
    seconds, hits = time.process_time() - start, (flagged & poisoned).sum()
    known = repaired is not None and gold is not None
    return {
        "f1": 2 * hits / (flagged.sum() + poisoned.sum()) if poisoned.any() else np.nan,
        "clean_flagged": flagged[~poisoned].mean(),
        "repair_rmse": np.sqrt(np.mean((repaired - gold) ** 2)) if known else np.nan,
        "seconds": seconds,
        "failed": False,
    }


@delayed
def scored(
    names: Case, series: Array, poisoned: Flags, gold: Any, clean: Any, more: dict[str, Any]
) -> list[Case]:
    rivals.warm_up()
    methods = {"markov-poisoning": rivals.ours}
    if clean is not None:
        methods["markov-poisoning, with a clean stretch"] = partial(rivals.ours, clean=clean)
    methods |= {"Hampel filter (11 values, 3 sd)": rivals.hampel, **more}
    methods["statsmodels' MarkovAutoregression"] = rivals.markov_autoregression
    names = names | {"poisoned": poisoned.sum()}
    scores = {name: score(method, series, poisoned, gold) for name, method in methods.items()}
    if gold is not None and poisoned.any():
        settings = (partial(rivals.hampel, width=w, threshold=t) for w, t in rivals.HAMPEL_SETTINGS)
        tried = pd.DataFrame(score(each, series, poisoned, gold) for each in settings)
        best = {"f1": tried["f1"].max(), "repair_rmse": tried["repair_rmse"].min(), "failed": False}
        scores[TUNED] = best
    return [names | {"method": name} | each for name, each in scores.items()]


def hearts(folder: Path) -> Iterator[Job]:
    more = {
        "20% from the running median of 11": rivals.twenty_percent,
        "NeuroKit2's Lipponen–Tarvainen": rivals.lipponen_tarvainen,
    }
    for path in sorted(folder.glob("hearts/*.csv")):
        record = pd.read_csv(path)
        intervals, ectopic = record["interval_ms"].to_numpy(), record["ectopic"].to_numpy() == 1
        start, stop = max(runs_of(~ectopic), key=np.ptp)
        names = {"set": "hearts", "series": path.stem, "poison": "ectopic"}
        yield scored(names, intervals, ectopic, None, intervals[start:stop][:600], more)


def poisoned_on_purpose(group: str, name: str, table: pd.DataFrame, clean: Any) -> Iterator[Job]:
    gold = table["gold"].to_numpy()
    for poison in ("gold", *POISONS):
        states = table[f"{poison}_state"] if poison in POISONS else np.zeros(len(gold))
        names = {"set": group, "series": name, "poison": poison if poison in POISONS else "none"}
        yield scored(names, table[poison].to_numpy(), np.asarray(states) == 1, gold, clean, {})


def backgrounds(folder: Path) -> Iterator[Job]:
    for path in sorted(folder.glob("backgrounds/*.csv")):
        table = pd.read_csv(path)
        clean, rest = table["gold"].to_numpy()[: len(table) // 3], table[len(table) // 3 :]
        yield from poisoned_on_purpose("backgrounds", path.stem, rest, clean)


def held_out() -> Iterator[Job]:
    """Series of 200 values or more that come with statsmodels, poisoned like the backgrounds."""
    macro = macrodata.load_pandas().data
    found = {
        "co2": co2.load_pandas().data.dropna(),
        "elnino": elnino.load_pandas().data.drop(columns="YEAR"),
        "sunspots": sunspots.load_pandas().endog,
        "elec_equip": elec_equip.load().data,
        **{name: macro[name] for name in ("unemp", "infl", "realgdp")},
    }
    rng = np.random.default_rng(1)
    for name, values in found.items():
        table = pd.DataFrame({"gold": (gold := np.ravel(values))})
        for poison, rates in POISONS.items():
            states, n = simulate_chain(rng, len(gold), *rates), len(gold)
            spikes = gold + rng.choice([-1, 1], n) * rng.uniform(4, 12, n) * np.diff(gold).std()
            draws = rng.normal(gold.mean() + 2 * gold.std(), 0.8 * gold.std(), n)
            table[poison] = np.where(states, spikes if poison == "spikes" else draws, gold)
            table[f"{poison}_state"] = states
        yield from poisoned_on_purpose("held out", name, table, None)


def summary(cases: pd.DataFrame) -> Iterator[str]:
    for group, rows in cases.groupby("set", sort=False):
        yield f"\n**{group}**\n"
        yield "| method | F1 | clean flagged: mean | worst | repair's error | seconds | failed |"
        yield "|---|--:|--:|--:|--:|--:|--:|"
        tuned = rows[rows["method"] == TUNED].set_index(["series", "poison"])["repair_rmse"]
        for method, own in rows.set_index(["series", "poison"]).groupby("method", sort=False):
            labelled = own[own["poisoned"] >= (40 if group == "hearts" else 1)]
            flagged = own["clean_flagged"][(own["poisoned"] == 0) | (group == "hearts")]
            repair = (
                np.exp(np.log(labelled["repair_rmse"] / tuned).mean()) if len(tuned) else np.nan
            )
            figures = [
                f"{labelled['f1'].mean():.3f}",
                f"{flagged.mean():.2%}",
                f"{flagged.max():.1%}",
            ]
            figures += [f"{repair:.2f}", f"{own['seconds'].mean():.2f}", f"{own['failed'].sum()}"]
            yield f"| {method} | {' | '.join('–' if 'nan' in each else each for each in figures)} |"


if __name__ == "__main__":
    data, out = map(Path, sys.argv[1:])
    if not any(data.glob("hearts/*.csv")):
        sys.exit(f"{data} has no hearts/*.csv. See docs/real-series.md for what it must hold.")
    jobs = chain(hearts(data), backgrounds(data), held_out())
    cases = pd.DataFrame(chain.from_iterable(Parallel(n_jobs=-1)(jobs)))
    out.mkdir(parents=True, exist_ok=True)
    cases.to_csv(out / "cases.csv", index=False, float_format="%.4g")
    (out / "summary.md").write_text("\n".join(summary(cases)).lstrip() + "\n", encoding="utf-8")
    print((out / "summary.md").read_text(encoding="utf-8"))
