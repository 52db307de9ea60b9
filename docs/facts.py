"""The measured figures of the manual, from the committed results. cog writes them in."""

from pathlib import Path

import cog
import numpy as np
import pandas as pd
from reference import markdown

from markov_poisoning.study.spec.load import load_study

ROOT = Path(__file__).parents[1]
PAPER = ["S0strong", "S0weak", "S1", "S2", "S3", "S4"]
CASES = {
    "the paper's cells": PAPER,
    "skewed poison": ["skewed"],
    "heavy-tailed poison": ["heavy"],
    "bounded poison": ["bounded"],
    "bimodal poison": ["bimodal"],
    "smooth AR(2) gold standard": ["ar2_smooth"],
    "cyclic AR(2) gold standard": ["ar2_cyclic"],
    "exponential noise": ["skewed_noise"],
    "threshold gold standards": ["tent", "saw"],
}


def _write(*paragraphs: str) -> None:
    cog.out("\n" + "\n\n".join(each.strip() for each in paragraphs) + "\n\n")


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _rows(study: str, families: list[str], estimator: str) -> pd.DataFrame:
    summary = pd.read_csv(ROOT / f"results/{study}/summary.csv")
    family = summary["scenario"].str.replace(r"_(mean_ratio|phi)[-\d.]+$", "", regex=True)
    return summary[family.isin(families) & (summary["estimator"] == estimator)]


def _rmse(families: list[str], estimator: str) -> float:
    """Of (α, β), in geometric mean over the cells."""
    rows = _rows("beyond", families, estimator).query("parameter != 'rate'")
    squares = (rows["rmse"] ** 2).groupby([rows["scenario"], rows["n"]]).sum()
    return float(np.exp(np.log(squares).mean() / 2))


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def include(path: str) -> None:
    _write((ROOT / path).read_text(encoding="utf-8"))


def reference() -> None:
    _write(markdown())


def headlines() -> None:
    inside = pd.read_csv(ROOT / "results/audit/agreement.csv").groupby("reading", sort=False)
    as_written, *_, reread = inside["inside"].sum()
    wrong = inside[["inside_at_next_n", "inside_at_previous_n"]].sum().iloc[-1]
    gains = [_rmse(PAPER, "integral") / _rmse(PAPER, each) for each in ("likelihood", "pairwise")]
    cases = pd.read_csv(ROOT / "benchmarks/real_series/cases.csv")
    f1 = cases.query("set == 'hearts' and poisoned >= 40").groupby("method")["f1"].mean()
    rivals = f1[~f1.index.str.startswith("markov-poisoning")]
    clean = pd.read_csv(ROOT / "results/detection/summary.csv").query(
        "parameter == 'alpha' and truth == 0"
    )
    faults = pd.read_csv(ROOT / "benchmarks/real_series/faults.csv")
    fields = faults.pivot_table("f1", "folder", "method")
    ours, peers = fields.pop("markov-poisoning"), fields
    best = peers.max(axis=1)
    unbeaten = [name.replace("_", ", ") for name in ours.index[best > ours]]
    losses = f" Another does better on: {'; '.join(unbeaten)}." if unbeaten else ""
    own = faults.query("method == 'markov-poisoning'")
    _write(f"""
- **Real faults**, in {len(own)} series from rivers, eye trackers and surgery. Our flags have an F1 score of {ours.mean():.2f},
  where 1 is perfect, and {ours.min():.2f} in the worst field. The best of [{peers.shape[1]} general tools](docs/real-series.md) has {peers.mean().max():.2f}.{losses}
  We miss {1 - own["gross_found"].mean():.0%} of the gross faults, and flag {own["good_flagged"].mean():.1%} of the good values.
- **Real heartbeats.** On ectopic beats we have {f1["markov-poisoning"]:.2f}, and the best of {len(rivals)} other methods has {rivals.max():.2f}.
  We developed our defaults on these records and on those faults, so expect less on yours.
- **False alarms.** Poison was reported in {(clean["detected"] * clean["replicates"]).sum():.0f} of {clean["replicates"].sum()} [simulated clean series](docs/likelihood.md#is-there-any-poison),
  some of which drift, cycle, have heavy tails, or are rounded, held or floored.
- **The paper's scenarios.** Our default estimator's error in α and β is [{gains[0]:.1f} times lower](docs/choosing.md) than
  that of the paper's better one, on the same data. The error of `pairwise`, which assumes no more
  than the paper does, is {gains[1]:.1f} times lower.
- **The paper's tables.** They print {inside.size().iloc[0]} biases and sds. Its estimators as written reproduce {as_written}.
  With three unconfirmed guesses at how the study was run, [{reread} agree](docs/reproduction.md); but then so do {wrong.min()} to {wrong.max()}
  when held against the wrong sample size.
""")  # noqa: E501


def detection() -> None:
    rows = pd.read_csv(ROOT / "results/detection/summary.csv").query("parameter == 'alpha'")
    clean, by_name = rows[rows["truth"] == 0], rows.set_index("scenario")
    worst, mild, plain = (
        clean["detected"].max(),
        by_name.loc["added_mean4"],
        by_name.loc["added_mean6"],
    )
    _write(f"""
`make detection` runs this on {len(clean)} [kinds of clean series](../results/detection/tables/size.md). Poison is reported in
{np.average(clean["detected"], weights=clean["replicates"]):.1%} of them, and in {worst:.0%} of the worst kind. The test is cautious: about four bursts are found in
{mild["detected"]:.0%} of series if they lie four shocks out, and in {plain["detected"]:.0%} at six. See [its power](../results/detection/tables/power.md),
and [the intervals' coverage](../results/detection/tables/coverage.md).
""")  # noqa: E501


def plain() -> None:
    cases = pd.read_csv(ROOT / "benchmarks/real_series/plain.csv").query("set == 'draws'")
    shares = cases.groupby("method")["right"].mean()
    ours, draws = shares.pop("markov-poisoning"), len(cases) // cases["method"].nunique()
    _write(
        f"Of {draws} fresh draws we get {ours:.0%} right, and the best of the other tools "
        f"{shares.max():.0%}.\n[plain.csv](../benchmarks/real_series/plain.csv) has every draw."
    )


def scenarios() -> None:
    rows = []
    for each in load_study([ROOT / "config/config.yaml"]).scenarios[: len(PAPER)]:
        model, x = each.model, np.linspace(-20, 30, 5001)
        mean, sd = model.gold.moments()
        gold = np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        overlap = np.trapezoid(np.minimum(gold, model.poison.pdf(x)), x)
        numbers = (model.alpha, model.beta, model.gold.phi, model.poison.mean / mean)
        shares = (f"{model.rate:.0%}", f"{overlap:.0%}")
        rows.append(
            [each.name, *map("{:g}".format, numbers), *shares, ", ".join(map(str, each.sizes))]
        )
    _write(_table(["scenario", "α", "β", "φ", "k", "poisoned", "overlap", "n"], rows))


def accuracy() -> None:
    methods = ["likelihood", "pairwise", "integral", "sup"]
    rows = [[case, *(f"{_rmse(names, m):.3f}" for m in methods)] for case, names in CASES.items()]
    summary = pd.read_csv(ROOT / "results/beyond/summary.csv").query("parameter == 'alpha'")
    _write(
        _table(["RMSE of (α, β)", *(f"`{each}`" for each in methods)], rows),
        f"These are geometric means over cells. Of {summary['replicates'].sum():,} fits, "
        f"{summary['failures'].sum()} failed, and {summary['not_converged'].sum()} did not "
        "converge.",
    )


def frontier() -> None:
    rows = pd.read_csv(ROOT / "results/frontier/summary.csv").query("parameter == 'alpha'")
    works = (rows["joint_rmse"] < 0.1)[rows["scenario"].str.startswith("map")].groupby(
        rows["estimator"]
    )
    scarce = rows[rows["scenario"].str.startswith("scarce")]
    errors = scarce.pivot(index="training.size_ratio", columns="estimator", values="joint_rmse")
    excess = errors.drop("exact").rename(float).sort_index() / errors.loc["exact"]
    enough = {name: excess.index[excess[name] < 1.25][0] for name in excess}
    found = pd.read_csv(ROOT / "results/frontier/solutions.csv")
    lengths = [
        [f"`{name}`", *(f"{r.value:,} ({r.lower:,} to {r.upper:,})" for r in answers.itertuples())]
        for name, answers in found.groupby("estimator", sort=False)
    ]
    _write(
        f"Of these {works.size().max()} cells, the RMSE is under 0.1 in "
        + ", ".join(f"{count} for `{name}`" for name, count in works.sum().items())
        + ".",
        "In S2, the error is within 25% of [its limit](../figures/frontier/scarce.png) once N/n is "
        + ", ".join(f"{ratio:g} for `{name}`" for name, ratio in enough.items())
        + ".",
        _table(["n for an RMSE of 0.02 in α", *found["scenario"].unique()], lengths),
    )


def coverage() -> None:
    def lowest(families: list[str], method: str) -> str:
        more = _rows("coverage", families, method)
        rows = more if len(more) else _rows("beyond", families, method)
        worst = rows.loc[rows["coverage"].idxmin()]
        return f"{100 * worst['coverage']:.0f} ± {100 * worst['coverage_mcse']:.0f}"

    methods = ["likelihood", "pairwise", "integral"]
    rows = [[case, *(lowest(names, m) for m in methods)] for case, names in CASES.items()]
    _write(_table(["case", *(f"`{each}`" for each in methods)], rows))


def integral_coverage() -> None:
    rows = []
    for name in PAPER:
        cells = _rows("coverage", [name], "integral")
        spans = (_span(cells[column], ".1%") for column in ("coverage", "band_coverage"))
        rows.append([name, *spans, _span(cells["band_width"], ".2f")])
    _write(_table(["scenario", "intervals cover", "band covers", "its widest width"], rows))


def dependent() -> None:
    rows = pd.read_csv(ROOT / "results/dependent/summary.csv").query("parameter == 'alpha'")
    rows = rows[rows["scenario"].str.startswith("S2_phi")]
    errors = rows.pivot(index="scenario", columns="estimator", values="joint_rmse")
    ratios = errors.drop(columns="h4m").div(errors["h4m"], axis=0)
    spans = ", ".join(f"`{name}` {_span(ratios[name], '.1f')}" for name in ratios)
    _write(
        f"Over [its coefficients](../results/dependent/tables/gain.md), the others have these "
        f"multiples of `h4m`'s error:\n{spans}."
    )


def coefficient() -> None:
    rows = _rows("dependent", ["S2"], "h4m").query("parameter == 'poison_coefficient'")
    _write(
        f"For coefficients from {_span(rows['truth'], 'g')}, in `make dependent`, that interval "
        f"covers {_span(rows['coverage'], '.0%')} of the\ntime, and is "
        f"{_span(rows['width'], '.2f')} wide."
    )
