"""Score the default fit's verdicts, beside its rivals: `faults.py DATA_FOLDER OUT_FOLDER`.

Real series, with faults or sound, go to faults.csv, and made-up ones to plain.csv. Their means go
to faults.md and plain.md. docs/real-series.md describes the data.
"""

import os
import sys
import time
from collections.abc import Iterator
from importlib.metadata import version
from itertools import chain, product
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import numpy as np
import pandas as pd
import plain
import rivals
import verdicts
from joblib import Parallel, delayed

import markov_poisoning as mp
from markov_poisoning.arrays import Array, Flags, runs_of

OURS = "markov-poisoning"
PEERS = {
    "Hampel filter (11 values, 3 sd)": rivals.hampel,
    "SaQC's UniLOF": rivals.uni_lof,
    "ioos_qc's QARTOD tests": rivals.qartod_tests,
}
SEEDS = range(200, 220)
REAL = ("faults", "more_faults", "good")
SET_ASIDE = ("grid", "groundwater")  # sources that played no part in choosing the defaults
Case = dict[str, Any]


def verdicts_of(series: pd.Series) -> Iterator[tuple[str, Flags, Flags, float]]:
    """Each method's name, flags, suspects and seconds. The peers use no times, and get no gaps."""
    rivals.warm_up()
    seen = series.notna().to_numpy()
    for name in (OURS, *PEERS):
        start, (flagged, suspect) = time.process_time(), np.zeros((2, len(series)), dtype=bool)
        if name == OURS:
            fit = mp.fit(series)
            flagged[:], suspect[:], _ = fit.flagged, fit.suspect, fit.repaired
        else:
            flagged[seen] = PEERS[name](series.to_numpy()[seen])[0]
        yield name, flagged, suspect, time.process_time() - start


def counts(flagged: Flags, faults: Flags, good: Flags) -> Case:
    hits, false = flagged[faults].sum(), flagged[good].sum()
    return {
        "faults": faults.sum(),
        "found": hits,
        "f1": 2 * hits / (faults.sum() + hits + false) if faults.any() else np.nan,
        "good_flagged": false / good.sum(),
    }


def gross_among(faults: Flags, good: Flags, values: Array) -> Flags:
    """Further from the line between good neighbours than the good values' central 90% is wide."""
    rows = np.arange(len(values))
    line = np.interp(rows, rows[good], values[good])
    return faults & (np.abs(values - line) > np.ptp(np.quantile(values[good], [0.05, 0.95])))


def real_cases(path: Path) -> list[Case]:
    table = pd.read_csv(path)
    values, labelled = table["value"].to_numpy(float), np.asarray(table.get("fault", 0)) == 1
    scored = ~np.isnan(values) & (np.asarray(table.get("ignore", 0)) == 0)
    faults, good = scored & labelled, scored & ~labelled
    gross = gross_among(faults, good, values)
    series = pd.Series(values, pd.DatetimeIndex(table["time"]) if "time" in table else None)

    def of_gross(found: Flags) -> float:
        return found[gross].mean() if gross.any() else np.nan

    return [
        {"folder": path.parent.name, "series": path.stem, "method": method}
        | counts(flagged, faults, good)
        | {"gross": gross.sum(), "gross_found": of_gross(flagged), "seconds": seconds}
        | {"set": path.parents[1].name, "set_aside": path.parent.name in SET_ASIDE}
        | {"gross_shown": of_gross(flagged | suspect), "good_suspect": suspect[good].mean()}
        | {"stretches": len(runs_of(suspect[~np.isnan(values)]))}
        for method, flagged, suspect, seconds in verdicts_of(series)
    ]


def plain_cases(names: Case, values: Array, faults: Flags) -> list[Case]:
    def is_right(flagged: Flags, suspect: Flags) -> bool:
        if names["set"].startswith("verdict"):
            return verdicts.is_right(names["kind"], flagged, suspect, faults)
        return plain.is_right(flagged, faults)

    return [
        names
        | {"method": method, "right": is_right(flagged, suspect)}
        | counts(flagged, faults, ~faults)
        | {"seconds": seconds}
        for method, flagged, suspect, seconds in verdicts_of(pd.Series(values))
    ]


def plain_series(folder: Path) -> Iterator[tuple[Case, Array, Flags]]:
    families = (("", "plain/*.csv", plain), ("verdict ", "verdicts/*/*.csv", verdicts))
    for prefix, pattern, family in families:
        for path in sorted(folder.glob(pattern)):
            table, names = pd.read_csv(path), {"set": f"{prefix}files", "kind": path.stem}
            faults = table["fault"].to_numpy() == 1
            yield names | {"seed": ""}, table["value"].to_numpy(float), faults
        for kind, seed in product(family.KINDS, SEEDS):
            yield {"set": f"{prefix}draws", "kind": kind, "seed": seed}, *family.draw(kind, seed)


def markdown(table: pd.DataFrame) -> str:
    header = [table.index.name, *table.columns]
    rows = [header, ["---", *["--:"] * len(table.columns)], *table.itertuples()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def real_table(cases: pd.DataFrame) -> pd.DataFrame:
    by_method = cases.groupby("method", sort=False)
    table = pd.DataFrame(index=by_method.size().index)
    if cases["faults"].any():
        f1 = cases.pivot_table("f1", "method", "folder", sort=False)
        table = f1.assign(mean=f1.mean(axis=1)).map("{:.2f}".format).add_prefix("F1: ")
        table["gross faults flagged"] = by_method["gross_found"].mean().map("{:.0%}".format)
        table["flagged or suspect"] = by_method["gross_shown"].mean().map("{:.0%}".format)
    table["good flagged: mean"] = by_method["good_flagged"].mean().map("{:.2%}".format)
    table["worst"] = by_method["good_flagged"].max().map("{:.1%}".format)
    table["series over 1%"] = by_method["good_flagged"].agg(
        lambda x: f"{sum(x > 0.01)} of {len(x)}"
    )
    table["good suspect"] = by_method["good_suspect"].mean().map("{:.2%}".format)
    table["stretches"] = by_method["stretches"].mean().map("{:.1f}".format)
    table["seconds"] = by_method["seconds"].mean().map("{:.2f}".format)
    return table


def real_summary(cases: pd.DataFrame) -> Iterator[str]:
    for group, rows in cases.groupby("set", sort=False):
        yield from (f"**{group}**", markdown(real_table(rows)))
        if len(aside := rows[rows["set_aside"]]):
            yield from (
                f"**{group}: only the sources that were set aside**",
                markdown(real_table(aside)),
            )
    yield f"SaQC {version('saqc')}: {rivals.UNI_LOF_SETTINGS}"
    yield f"ioos_qc {version('ioos_qc')}: {rivals.QARTOD_SETTINGS}"


def plain_summary(cases: pd.DataFrame) -> Iterator[str]:
    def share(right: pd.Series) -> str:
        return f"{right.mean():.0%}"

    for group, rows in cases.groupby("set", sort=False):
        table = rows.pivot_table("right", "kind", "method", share, sort=False)
        if group.endswith("files"):
            table = table.replace({"100%": "right", "0%": "wrong"})
        by_method = rows.groupby("method")["right"]
        table.loc["all"] = by_method.agg(lambda x: f"{x.sum()} of {len(x)} ({share(x)})")
        yield f"**{group}**" + f", seeds {SEEDS[0]} to {SEEDS[-1]}" * group.endswith("draws")
        yield markdown(table)


if __name__ == "__main__":
    data, out = map(Path, sys.argv[1:])
    if not (paths := [path for each in REAL for path in sorted(data.glob(f"{each}/*/*.csv"))]):
        sys.exit(f"{data} has no faults/*/*.csv. See docs/real-series.md for what it must hold.")
    out.mkdir(parents=True, exist_ok=True)
    for name, jobs, summary in (
        ("faults", map(delayed(real_cases), paths), real_summary),
        ("plain", (delayed(plain_cases)(*each) for each in plain_series(data)), plain_summary),
    ):
        cases = pd.DataFrame(chain.from_iterable(Parallel(n_jobs=-1)(jobs)))
        cases.to_csv(out / f"{name}.csv", index=False, float_format="%.4g")
        (out / f"{name}.md").write_text("\n\n".join(summary(cases)) + "\n", encoding="utf-8")
        print((out / f"{name}.md").read_text(encoding="utf-8"))
