"""report.html: the whole study in one file that opens offline."""

from base64 import b64encode
from dataclasses import astuple
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from markov_poisoning.model.poisoning import Model
from markov_poisoning.storage import write_text
from markov_poisoning.study.exhibits.markup import Table
from markov_poisoning.study.exhibits.tables import build_table
from markov_poisoning.study.exhibits.wording import figure_caption, number, replicates_of
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, Study

_OF_THE_DESIGN = ("model", "trajectory")


def write_report(results: Results, output: str) -> None:
    study = results.study
    figures = [
        {
            "name": figure.name,
            "of_the_design": figure.kind in _OF_THE_DESIGN,
            "caption": figure_caption(figure) + _basis(figure, results),
            "png": b64encode(
                Path(study.figures_folder, f"{figure.name}.png").read_bytes()
            ).decode(),
        }
        for figure in study.figures
    ]
    fits = results.summary[results.summary["parameter"] == "alpha"]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        study=study,
        design=_design(study),
        tables={table.name: build_table(table, results) for table in study.tables},
        figures=figures,
        totals={key: int(fits[key].sum()) for key in ("replicates", "failures", "not_converged")},
        unconverged=list(fits.loc[fits["not_converged"] > 0, "estimator"].unique()),
        lost=list(fits[fits["failures"] == fits["replicates"]].itertuples()),
        failures=_failures(results),
        edges=_edges(results),
        provenance=results.provenance(),
    )
    write_text(output, page)


def _basis(figure: Exhibit, results: Results) -> str:
    """The replicates that a figure of the estimates rests on."""
    if figure.kind in (*_OF_THE_DESIGN, "observed_cdf", "poison_cdf"):
        return ""
    failed = sum(
        results.row(scenario, n, estimator, "alpha").failures
        for scenario in figure.scenarios
        for n in figure.sizes_of(scenario)
        for estimator in figure.estimators_of(scenario)
    )
    return replicates_of(figure) + (f" Left out: {failed:,} fits that failed." if failed else "")


def _design(study: Study) -> Table:
    header = ["scenario", "α", "β", "gold standard", "poison", "training", "H, knots, δ", "n"]
    rows = [
        [
            each.name,
            f"{each.model.alpha:g}",
            f"{each.model.beta:g}",
            str(each.model.gold),
            _poison(each.model),
            str(each.training),
            ", ".join(map(str, astuple(each.analysis.options)[:3])),
            "; ".join(f"{n:,}" for n in each.sizes),
            f"{each.replicates:,}",
        ]
        for each in study.scenarios
    ]
    return Table("The scenarios.", [*header, "replicates"], rows, len(header))


def _poison(model: Model) -> str:
    ways = {"replace": f"{model.poison}", "add": f"adds {model.poison}", "stick": "sticks"}
    return ways[model.action] if model.alpha else "none"


def _failures(results: Results) -> Table:
    troubled = results.summary.query("parameter == 'alpha' and failures + not_converged > 0")
    rows = [
        [r.scenario, f"{r.n:,}", r.estimator, r.first_error, str(r.failures), str(r.not_converged)]
        for r in troubled.fillna({"first_error": ""}).itertuples()
    ]
    caption = "A failed fit has no estimate. One that did not converge is kept in every statistic."
    header = ["scenario", "n", "estimator", "first error", "failed", "not converged"]
    return Table(caption, header, rows, 4)


def _edges(results: Results) -> Table:
    shares = results.summary.query("parameter == 'alpha'")
    estimators = list(shares["estimator"].unique())
    rows = []
    for (scenario, n), cell in shares.groupby(["scenario", "n"], sort=False):
        found = cell.set_index("estimator")["boundary_rate"].reindex(estimators)
        rows.append([scenario, f"{n:,}", *(number(100 * share, 1) for share in found)])
    caption = (
        "Fits that end on an edge of the parameter space, in %. They are kept in every statistic."
    )
    return Table(caption, ["scenario", "n", *estimators], rows, 2)
