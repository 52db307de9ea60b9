"""This module writes report.html, which holds the whole study in one file that opens offline."""

import json
import math
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from markov_poisoning.storage import write_text
from markov_poisoning.study.analysis.audit import disagreements
from markov_poisoning.study.analysis.summary import with_wild_fits
from markov_poisoning.study.exhibits.ademp import design_of
from markov_poisoning.study.exhibits.markup import TextTable
from markov_poisoning.study.exhibits.tables import build_table
from markov_poisoning.study.exhibits.wording import (
    NOTES,
    Titles,
    caption_of,
    number,
    replicates_of,
    with_error,
)
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_WITHOUT_ALL_REPLICATES = (
    *("model", "trajectory", "observed_cdf"),
    *("poison_cdf", "poison_density", "cdf_process"),
)


def write_report(results: Results, output: str) -> None:
    """Fill in the report's template with the design, the tables, the figures and any trouble."""
    study, titled = results.study, Titles(results.study)
    figures = [
        {
            "name": figure.name,
            "kind": figure.kind,
            "caption": caption_of(figure, titled) + _basis(figure, results),
            "note": note if figure.kind != "agreement" else "",  # that note is the table's
            "png": b64encode(
                Path(study.figures_folder, f"{figure.name}.png").read_bytes()
            ).decode(),
        }
        for figure, note in _with_notes(study.figures)
    ]
    fits = results.summary[results.summary["parameter"] == "alpha"]
    lost = fits["failures"] == fits["replicates"]
    hopeless = lost.groupby(fits["estimator"]).transform("all")
    totals = fits[["replicates", "failures", "not_converged", "warned"]].sum()
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["grouped"] = "{:,}".format
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        study=study,
        design=design_of(results),
        tables=[(t.name, build_table(t, results), note) for t, note in _with_notes(study.tables)],
        figures=figures,
        totals=totals.to_dict(),
        unconverged=list(fits.loc[fits["not_converged"] > 0, "estimator"].unique()),
        hopeless=list(fits[hopeless].drop_duplicates("estimator").itertuples()),
        lost=list(fits[lost & ~hopeless].itertuples()),
        printed=_against_print(results),
        audited=_audited(results),
        failures=_failures(results).retitled(titled),
        warnings=_warnings(results).retitled(titled),
        edges=_edges(results).retitled(titled),
        capped=_capped(results).retitled(titled),
        wild=_wild(results).retitled(titled),
        unsolved=_unsolved(results),
        provenance=results.provenance(),
    )
    write_text(output, page)


def _with_notes(exhibits: tuple[Exhibit, ...]) -> Iterator[tuple[Exhibit, str]]:
    """Yield each exhibit with the note on how to read it, which only the first of a kind gets."""
    unsaid = dict(NOTES)
    return ((exhibit, unsaid.pop(exhibit.kind, "")) for exhibit in exhibits)


def _against_print(results: Results) -> dict[str, Any] | None:
    """Return how many printed figures were tested and how many differ, or None if none was.

    Each figure counts once. Where two scenarios show it, the one of its own name decides.
    """
    tables = [table for table in results.study.tables if table.kind == "comparison"]
    shown = [(table, scenario) for table in tables for scenario in table.scenarios]
    verdicts: dict[tuple[Any, str], bool] = {}
    for table, scenario in sorted(shown, key=lambda each: each[1].name == each[1].printed_as):
        for figure in results.study.published.figures:
            cell = figure.scenario == scenario.printed_as and figure.n in table.sizes_of(scenario)
            if cell and figure.estimator in table.estimators:
                found = disagreements(results, scenario, figure)
                verdicts |= {(figure, statistic): found[statistic] for statistic in found}
    if not verdicts:
        return None
    return {"table": tables[0].name, "tested": len(verdicts), "differ": sum(verdicts.values())}


def _audited(results: Results) -> list[dict[str, Any]]:
    """Return, for each reading, how many printed figures there are and how many agree."""
    readings = results.study.audit.readings if results.study.audit else ()
    counts = []
    for reading in readings:
        inside = results.agreement.loc[results.agreement["reading"] == reading.name, "inside"]
        counts.append(
            {"reading": reading.description, "tested": len(inside), "inside": inside.sum()}
        )
    return counts


def _basis(figure: Exhibit, results: Results) -> str:
    """Return a sentence on the replicates that a figure of the estimates rests on."""
    if figure.kind in _WITHOUT_ALL_REPLICATES:
        return ""
    failed = sum(
        results.row(scenario, n, estimator, "alpha").failures
        for scenario in figure.scenarios
        for n in figure.sizes_of(scenario)
        for estimator in figure.estimators_of(scenario)
    )
    left_out = f" Left out: {failed:,} fits that failed." if failed else ""
    return replicates_of(figure, results) + left_out


def _capped(results: Results) -> TextTable:
    """Return the table of the cells that ran out of replicates before their precision."""
    rows, scenarios = [], {each.name: each for each in results.study.scenarios}
    for row in results.summary.to_dict("records"):
        if row.get("capped") and (precision := scenarios[row["scenario"]].precision):
            names = [row["scenario"], f"{row['n']:,}", row["estimator"], row["parameter"]]
            errors = (
                f"{name}_mcse {row.get(f'{name}_mcse', math.nan):.2g}, for {wanted:g}"
                for name, wanted in precision.until.items()
            )
            rows.append([*names, "; ".join(errors), f"{row['replicates']:,}"])
    caption = "Cells that hit the cap on replicates before they reached the precision."
    return TextTable(
        caption, ["scenario", "n", "estimator", "of", "reached", "replicates"], rows, 5
    )


def _wild(results: Results) -> TextTable:
    """Return the table of the cells whose spread a few wild fits decide."""
    rows = []
    for row in with_wild_fits(results.summary).itertuples():
        names = [row.scenario, f"{row.n:,}", row.estimator, row.parameter]
        rows.append([*names, with_error(row.sd, row.sd_mcse, 4), f"{row.sd_replicates:,}"])
    caption = (
        "Cells in which a few wild fits make most of the spread. Their bias, sd and RMSE may be "
        "further off than their Monte Carlo errors say, and more replicates would tell."
    )
    return TextTable(caption, ["scenario", "n", "estimator", "of", "sd", "fits"], rows, 4)


def _unsolved(results: Results) -> list[dict[str, Any]]:
    found = results.solutions.to_dict("records") if results.study.questions else []
    return [each for each in found if each["status"] != "solved"]


def _failures(results: Results) -> TextTable:
    troubled = results.summary.query("parameter == 'alpha' and failures + not_converged > 0")
    rows = [
        [r.scenario, f"{r.n:,}", r.estimator, r.first_error, str(r.failures), str(r.not_converged)]
        for r in troubled.fillna({"first_error": ""}).itertuples()
    ]
    caption = "A failed fit has no estimate. One that did not converge is kept in every statistic."
    header = ["scenario", "n", "estimator", "first error", "failed", "not converged"]
    return TextTable(caption, header, rows, 4)


def _warnings(results: Results) -> TextTable:
    warned = results.summary.query("parameter == 'alpha' and warned > 0")
    rows = [
        [row.scenario, f"{row.n:,}", row.estimator, message, f"{count:,} of {row.replicates:,}"]
        for row in warned.itertuples()
        for message, count in json.loads(row.warnings).items()
    ]
    caption = "Warnings. A fit that gave one is kept in every statistic."
    return TextTable(caption, ["scenario", "n", "estimator", "message", "fits"], rows, 4)


def _edges(results: Results) -> TextTable:
    """Return the table of the share of fits that end on an edge."""
    shares = results.summary.query("parameter == 'alpha'")
    estimators = list(shares["estimator"].unique())
    rows = []
    for (scenario, n), cell in shares.groupby(["scenario", "n"], sort=False):
        found = cell.set_index("estimator")["boundary_rate"].reindex(estimators)
        rows.append([scenario, f"{n:,}", *(number(100 * share, 1) for share in found)])
    caption = (
        "Fits that end on an edge of the parameter space, in %. They are kept in every statistic."
    )
    return TextTable(caption, ["scenario", "n", *estimators], rows, 2)
