"""The measured figures of the manual, from the committed results. cog writes them in."""

import re
from pathlib import Path

import cog
import numpy as np
import pandas as pd
from reference import markdown

from markov_poisoning.study.spec.load import load_study

ROOT = Path(__file__).parents[1]
OURS = "markov-poisoning"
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


def _cells(table: str) -> list[list[str]]:
    """Return the cells of a Markdown table's body, row by row."""
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def _rows(study: str, families: list[str], estimator: str) -> pd.DataFrame:
    summary = pd.read_csv(ROOT / f"results/{study}/summary.csv")
    family = summary["scenario"].str.replace(r"_(mean_ratio|phi)[-\d.]+$", "", regex=True)
    return summary[family.isin(families) & (summary["estimator"] == estimator)]


def _rmse(families: list[str], estimator: str) -> float:
    """Return the RMSE of (α, β), as a geometric mean over the cells."""
    rows = _rows("beyond", families, estimator).query("parameter != 'rate'")
    squares = (rows["rmse"] ** 2).groupby([rows["scenario"], rows["n"]]).sum()
    return float(np.exp(np.log(squares).mean() / 2))


def _real(which: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "benchmarks/real_series/faults.csv").query(which)


def _span(values: pd.Series, form: str) -> str:
    ends = (format(end, form).replace("-", "−") for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def table(study: str, name: str, without: str = "") -> None:
    """Write one of a study's tables, leaving out words that its headers repeat."""
    text = (ROOT / f"results/{study}/tables/{name}.md").read_text(encoding="utf-8")
    _write(text.replace(without, ""))


def reference() -> None:
    _write(markdown())


def _mean_f1(rows: pd.DataFrame) -> tuple[float, float]:
    """Return our F1 and the best other tool's, each averaged within fields and then over them."""
    by_tool = rows.pivot_table("f1", "folder", "method").mean()
    return by_tool[OURS], by_tool.drop(OURS).max()


def _label_row(name: str) -> list[str]:
    rows = _cells((ROOT / "benchmarks/sequences.md").read_text(encoding="utf-8"))
    return next(row for row in rows if row and row[0] == f"**{name}**")


def reproduces() -> None:
    inside = pd.read_csv(ROOT / "results/audit/agreement.csv").groupby("reading", sort=False)
    as_written, *_, reread = inside["inside"].sum()
    gain = _rmse(PAPER, "integral") / _rmse(PAPER, "likelihood")
    _write(f"""
- **We could not reproduce the paper's tables from its description.** They print {inside.size().iloc[0]} biases and standard
  deviations. About 95% of them should agree with ours within simulation error, and {as_written} do. With
  [three guesses](docs/reproduction.md) at how the authors ran their study, {reread} do. That is weak evidence, since we chose the guesses
  to fit these tables, and one of them widens the simulation error.
- **Our default estimator, `likelihood`, finds α and β more accurately.** Over the paper's scenarios, its root mean
  squared error is typically [{gain:.1f} times smaller](docs/choosing.md) than that of `integral`, the better of the paper's two. It
  assumes more than the paper does, such as an autoregressive gold standard, and in those scenarios it assumes rightly.
""")  # noqa: E501


def on_real_series() -> None:
    faults, sound = _real("set != 'good'"), _real("set == 'good' and method == @OURS")
    fields = faults.pivot_table("f1", "folder", "method")
    losses = (fields.drop(columns=OURS).max(axis=1) > fields[OURS]).sum()
    aside = faults[faults["set_aside"]]
    (ours, theirs), (ours_aside, theirs_aside) = _mean_f1(faults), _mean_f1(aside)
    changed = sound["good_flagged"]
    lead = round(ours_aside, 2) - round(theirs_aside, 2)
    outcome = "beat" if lead > 0 else "trail" if lead < 0 else "only tie with"
    _write(f"""
- **On real faults from new sources, we {outcome} the best of [{fields.shape[1] - 1} general tools](docs/real-series.md).** The measure is the F1 score
  of the flagged values, where 1 is a perfect match with the labelled faults. On {aside["folder"].nunique()} sources that played no part in our choices,
  we score {ours_aside:.2f} and that tool {theirs_aside:.2f}. Over all {len(fields)} sources, including those we developed on, we score {ours:.2f} and the best
  tool {theirs:.2f}, though some tool beats us on {losses} of them.
- **We change few values in real series that have no known faults:** {changed.mean():.2%} on average over {len(sound)} series, and {changed.max():.1%} in
  the worst. We developed on all but {sound["set_aside"].sum()} of them, so expect more on yours.
""")  # noqa: E501


def on_real_labels() -> None:
    *_, mean, flagged = _label_row("all")
    ours, theirs = map(float, re.findall(r"[\d.]+", mean))
    ours_aside, theirs_aside = map(float, re.findall(r"[\d.]+", _label_row("set aside")[-2]))
    _write(f"""
- **In real logs and other sequences, we find bursts of labels that we put in at random** with an F1 score of {ours:.2f}.
  A rule that flags rare runs of labels scores {theirs:.2f}, when it is tuned with the truth in hand. On the sequences that played no part
  in our choices, we score {ours_aside:.2f} and the rule {theirs_aside:.2f}. Such bursts follow our model, and real ones may not. With no bursts put in,
  we flag {flagged} of the labels. [The full results](benchmarks/sequences.md) mark the cases that we lose.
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
`make detection` runs this on {len(clean)} [kinds of clean series](../results/detection/tables/size.md). Poison is falsely reported in
{np.average(clean["detected"], weights=clean["replicates"]):.1%} of the series, and in {worst:.0%} for the worst kind. The test is cautious. In series with about four bursts, poison is
reported in {mild["detected"]:.0%} of the series when the bursts lie four standard deviations of the innovations out, and in
{plain["detected"]:.0%} when they lie six out. See [its power](../results/detection/tables/power.md),
and [the intervals' coverage](../results/detection/tables/coverage.md).
""")  # noqa: E501


def audit() -> None:
    inside = pd.read_csv(ROOT / "results/audit/agreement.csv").groupby("reading", sort=False)
    as_written, *later = inside["inside"].sum()
    _write(
        f"As the study is written, {as_written} of the {inside.size().iloc[0]} figures are inside. "
        f"Adding the readings below in turn\nraises that to {', then '.join(map(str, later))}."
    )


def faults() -> None:
    rows = _real("set != 'good'")
    lines = []
    for field, cases in rows.groupby("folder", sort=False):
        own, peers = cases[cases["method"] == OURS], cases[cases["method"] != OURS]
        name = field.replace("_", ", ") + " (set aside)" * bool(own["set_aside"].any())
        scores = (own["f1"].mean(), peers.groupby("method")["f1"].mean().max())
        gross = own[["gross_found", "gross_shown"]].mean()
        shares = ["–" if np.isnan(share) else f"{share:.0%}" for share in gross]
        good = [f"{share:.1%}" for share in own[["good_flagged", "good_suspect"]].mean()]
        lines.append([name, str(len(own)), *map("{:.2f}".format, scores), *shares, *good])
    header = ["field", "series", "our F1", "best F1 of SaQC, ioos_qc and Hampel"]
    _write(_table([*header, "gross flagged", "gross shown", "good flagged", "good suspect"], lines))


def sound() -> None:
    rows = _real("set == 'good'")
    lines = [
        [
            name,
            f"{shares.mean():.2%}",
            f"{shares.max():.1%}",
            f"{sum(shares > 0.01)} of {len(shares)}",
        ]
        for name, shares in rows.groupby("method", sort=False)["good_flagged"]
    ]
    own = rows[rows["method"] == OURS]
    _write(
        _table(["tool", "mean flagged", "worst series", "series with over 1% flagged"], lines),
        f"We also mark {own['good_suspect'].mean():.2%} of the values as suspect. On average that "
        f"leaves {own['stretches'].mean():.1f} stretches in a series for someone to review.",
    )


def poisoned() -> None:
    summary = (ROOT / "benchmarks/real_series/summary.md").read_text(encoding="utf-8")
    lines = []
    for name, table in re.findall(r"\*\*(.+)\*\*\n\n((?:\|.*\n?)+)", summary):
        rows = _cells(table)
        (_, f1, mean, worst, *_), peers = rows[0], [row for row in rows if OURS not in row[0]]
        best = max(peers, key=lambda row: row[1])
        lines.append([name, f1, f"{best[1]} ({best[0]})", mean, worst])
    header = ["set", "our F1", "the best other F1", "good flagged", "in the worst series"]
    _write(_table(header, lines))


def performance() -> None:
    rows = _cells((ROOT / "benchmarks/results.md").read_text(encoding="utf-8"))

    def line(task: str, start: str, rival: str = "", beside: str = "") -> list[str]:
        _, takes, _, _, compared = next(
            row for row in rows if row[0].startswith(start) and row[2].startswith(rival)
        )
        takes, compared = (text.partition(" (")[0] for text in (takes, compared))
        joint = "as" if compared.endswith("same") else "than"
        return [task, takes, f"{compared} {joint} {beside}" if beside else ""]

    lines = [
        line("Run the paper's study on two cores", "the paper"),
        line("Fit 5,000 values by `integral`", "`integral`", "direct", "a direct transcription"),
        line("Fit 5,000 values by `likelihood`", "`likelihood`", "hmmlearn", "hmmlearn"),
        line(
            "Fit and repair a million values with rare spikes",
            "a million values with rare",
            "a Hampel",
            "a Hampel filter",
        ),
        line("Fit a million values, a third of them poison", "a million values of S2"),
        line("Clean 40 columns of 35,040 values on two cores", "`clean`", "one core", "one core"),
        line("Apply a saved fit to 35,040 values", "`apply`", "fitting", "a new fit"),
        line("Read three files, each of a million dated rows", "`read`", "`pandas", "pandas"),
    ]
    _write(_table(["task", "time", "comparison"], lines))


def split() -> None:
    rows = pd.read_csv(ROOT / "results/dependent/summary.csv").query("parameter == 'alpha'")
    rows = rows[rows["scenario"].str.startswith("split")]
    errors = np.exp(np.log(rows["joint_rmse"]).groupby(rows["estimator"]).mean())
    five, two = (errors[f"extras:split_in_{size}"] / errors["h4m"] for size in (5, 2))
    _write(
        "[The split-data likelihood's error](../results/dependent/tables/gain_split.md) is "
        f"{five:.1f} times that of the exact one\nwith blocks of 5 values, and {two:.1f} times "
        "with blocks of 2. See also "
        "[the differences on the same series](../results/dependent/tables/paired_split.md)."
    )


def plain() -> None:
    cases, lines = pd.read_csv(ROOT / "benchmarks/real_series/plain.csv"), []
    for name, group in (("plain.py", "draws"), ("verdicts.py", "verdict draws")):
        right = cases[cases["set"] == group].groupby("method")["right"]
        counts = right.sum()
        lines.append([name, *map(str, (right.size().max(), counts.pop(OURS), counts.max()))])
    _write(
        _table(["cases from", "series", "we get right", "the best other tool does"], lines),
        "[plain.csv](../benchmarks/real_series/plain.csv) has every draw.",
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
        f"No fit is left out. Of {summary['replicates'].sum():,} fits, "
        f"{summary['failures'].sum()} failed, and {summary['not_converged'].sum()} did not "
        "converge.",
    )


def frontier() -> None:
    rows = pd.read_csv(ROOT / "results/frontier/summary.csv").query("parameter == 'alpha'")
    maps = rows[rows["scenario"].str.startswith("map")]
    works = (maps["joint_rmse"] < 0.1).groupby(maps["estimator"])
    scarce = rows[rows["scenario"].str.startswith("scarce")]
    errors = scarce.pivot(index="training.size_ratio", columns="estimator", values="joint_rmse")
    excess = errors.drop("exact").rename(float).sort_index() / errors.loc["exact"]
    needed = []
    for name in excess:
        enough = excess.index[excess[name] < 1.25]
        size = f"{enough[0]:g}" if len(enough) else f"more than {excess.index.max():g}"
        needed.append(f"`{name}` needs {size}")
    found = pd.read_csv(ROOT / "results/frontier/solutions.csv")
    lengths = [
        [f"`{name}`", *(f"{r.value:,} ({r.lower:,} to {r.upper:,})" for r in answers.itertuples())]
        for name, answers in found.groupby("estimator", sort=False)
    ]
    counts = works.sum().sort_values(ascending=False)
    best_cell = maps.groupby("estimator")["joint_rmse"].min()
    _write(
        f"The map has {works.size().max()} cells. The RMSE is under 0.1 in "
        + _listed([f"{count or 'none'} of them for `{name}`" for name, count in counts.items()])
        + f". In its best cell, `integral` has an RMSE of {best_cell['integral']:.2f}, and `sup` "
        f"of {best_cell['sup']:.2f}.",
        "More clean data help only [up to a point](../figures/frontier/scarce.png). In the paper's "
        f"scenario S2, we tried clean data from {excess.index.min():g} to {excess.index.max():g} "
        "times as long as the series. To come within 25% of the error that endless clean data "
        f"would give, {_listed(needed)}.",
        "How long a series is enough? For the default method and the paper's better one, the "
        "table gives the n at which the RMSE of α alone falls to 0.02, with a 95% interval. The "
        "columns are [four of the paper's scenarios](paper.md#the-scenarios).",
        _table(["method", *found["scenario"].unique()], lengths),
    )


def coverage() -> None:
    def lowest(method: str) -> str:
        cells = []
        for case, families in CASES.items():
            more = _rows("coverage", families, method)
            cells.append(
                (more if len(more) else _rows("beyond", families, method)).assign(case=case)
            )
        worst = pd.concat(cells).sort_values("coverage").iloc[0]
        share = f"{100 * worst['coverage']:.0f} ± {100 * worst['coverage_mcse']:.0f}%"
        return f"- `{method}` covers {share} of the time, in a cell of “{worst['case']}”."

    _write("\n".join(map(lowest, ["likelihood", "pairwise", "integral"])))


def integral_coverage() -> None:
    cells = _rows("coverage", PAPER, "integral")
    intervals, band = (_span(cells[column], ".0%") for column in ("coverage", "band_coverage"))
    width = _span(cells["band_width"], ".2f")
    _write(
        f"Over the paper's 18 cells, in `make coverage`, the intervals contain the truth "
        f"{intervals} of the\ntime, and the band {band}. Depending on the cell, the band's "
        f"greatest width is {width}."
    )


def dependent() -> None:
    rows = pd.read_csv(ROOT / "results/dependent/summary.csv").query("parameter == 'alpha'")
    rows = rows[rows["scenario"].str.startswith("S2_phi")]
    errors = rows.pivot(index="scenario", columns="estimator", values="joint_rmse")
    ratios = errors.drop(columns="h4m").div(errors["h4m"], axis=0)
    spans = [f"{_span(ratios[name], '.1f')} for `{name}`" for name in ratios]
    _write(
        "At n = 5,000, over [coefficients](../results/dependent/tables/gain.md) from "
        f"{_span(rows['poison.phi'].astype(float), 'g')}, each other method's RMSE divided by that "
        f"of `h4m` is\n{_listed(spans)}."
    )


def coefficient() -> None:
    estimates = "parameter == 'poison_coefficient'"
    rows = _rows("dependent", ["S2"], "h4m").query(estimates)
    others = _rows("dependent", ["exponential", "two_humps", "heavy_tails"], "h4m").query(estimates)
    _write(
        "In `make dependent`, for normal poison with coefficients from "
        f"{_span(rows['truth'], 'g')}, that interval contains the truth\nin "
        f"{_span(rows['coverage'], '.0%')} of the series, and is {_span(rows['width'], '.2f')} "
        f"wide. For the three other laws, it does so in {_span(others['coverage'], '.0%')}."
    )


def _theorems(scenario: str, estimator: str = "integral") -> pd.DataFrame:
    return _rows("theorems", [scenario], estimator).query("parameter == 'alpha'").set_index("n")


def _with_error(row: pd.Series, statistic: str, factor: float = 1, digits: int = 2) -> str:
    value, error = factor * row[statistic], factor * row[f"{statistic}_mcse"]
    return f"{value:.{digits}f} ± {error:.{digits}f}".replace("-", "−")


def consistency() -> None:
    names = {"easy": "easy", "hard": "hard", "independent": "independent neighbours"}
    names |= {"same_law": "F1 = F0", "two_states": "two states"}
    sizes, lines = (2000, 32000), []
    for scenario, name in names.items():
        cells = [_theorems(scenario, each).loc[n] for each in ("integral", "sup") for n in sizes]
        errors = [_with_error(cell, "mean_error", digits=3) for cell in cells]
        lines.append([name, f"{cells[0]['linind']:.2f}", *errors])
    columns = [f"`{each}`, n = {n:,}" for each in ("integral", "sup") for n in sizes]
    _write(_table(["mean of ‖θ̂ − θ‖", "`linind`", *columns], lines))


def limit_of_theta() -> None:
    text = (ROOT / "results/theorems/tables/covariance.md").read_text(encoding="utf-8")
    rows, lines = _cells(text[text.index("\n|") + 1 :]), []
    for scenario in ("easy", "hard"):
        first = next(index for index, row in enumerate(rows) if row[0] == scenario)
        theory = next(index for index in range(first, len(rows)) if rows[index][1] == "limit")
        lines += [[scenario, row[1], *row[-3:]] for row in rows[theory - 2 : theory + 1]]
    _write(_table(["scenario", "n", "n·var α̂", "n·cov(α̂, β̂)", "n·var β̂"], lines))


def limit_of_cdf() -> None:
    lines = []
    for scenario in ("easy", "hard"):
        for n, row in _theorems(scenario).iterrows():
            spread = np.sqrt(row["at_median_square"])
            shape = f"{row['at_median_size'] / spread:.2f}"
            lines.append(
                [scenario, f"{n:,}", _with_error(row, "at_median_z"), f"{spread:.2f}", shape]
            )
    header = ["scenario", "n", "mean of Z", "root mean square of Z"]
    _write(_table([*header, "mean of \\|Z\\| ÷ root mean square"], lines))


def bounds() -> None:
    lines = [
        [name, f"{n:,}", *(_with_error(row, each, n**0.5) for each in ("mean_error", "cdf_error"))]
        for name in ("easy", "hard")
        for n, row in _theorems(name).iterrows()
    ]
    header = ["scenario", "n", "√n × mean of ‖θ̂ − θ‖", "√n × mean of sup \\|F̂1 − F1\\|"]
    _write(_table(header, lines))


def density() -> None:
    lines = []
    for scenario in ("easy", "hard"):
        errors = _theorems(scenario)["density_error"]
        power = np.polyfit(np.log(errors.index), np.log(errors), 1)[0]
        first, last = (f"{errors[n]:.3f} at n = {n:,}" for n in errors.index[[0, -1]])
        lines.append(
            f"- In the {scenario} scenario, ∫ |f̂1 − f1| falls from {first} to {last}, as n to the "
            f"power −{-power:.2f}."
        )
    _write("\n".join(lines))


def pair_rule() -> None:
    rules = ("mislabelled", "pair_rule_mislabelled", "bayes_mislabelled")
    lines = [
        [scenario, f"{n:,}", *(_with_error(row, rule, 100) for rule in rules)]
        for scenario in ("easy", "hard")
        for n, row in _theorems(f"{scenario}_decoded").loc[[2000, 32000]].iterrows()
    ]
    _write(_table(["% mislabelled", "n", "estimated rule", "true rule", "Bayes rule"], lines))
