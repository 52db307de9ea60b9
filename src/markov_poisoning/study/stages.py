"""This module holds the jobs that concern a whole study. Each imports only what it needs."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from markov_poisoning.storage import write_text
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.spec.design import Study

if TYPE_CHECKING:
    from markov_poisoning.study.run.results import Results


def replace_manifest(study: Study, manifest: str, current: list[str]) -> None:
    """List the `current` files, and delete those that only an older design listed.

    The manifest's name holds the design's digest, and all that follows the fits depends on it.
    As it is the only one left, any other design finds none, and so makes its outputs afresh,
    even if Snakemake's own records are lost. exhibits.txt is the part of the list that travels
    with committed results.
    """
    folders = [Path(study.results_folder), Path(study.figures_folder)]
    portable = folders[0] / "exhibits.txt"
    for older in [*Path(manifest).parent.glob("manifest.*.txt"), *folders[0].glob(portable.name)]:
        for path in map(Path, set(older.read_text(encoding="utf-8").splitlines()) - set(current)):
            # A list that was copied from another study names that study's files.
            if ".." not in path.parts and any(map(path.is_relative_to, folders)):
                path.unlink(missing_ok=True)
        older.unlink()
    write_text(portable, "".join(f"{path}\n" for path in current if not path.endswith(".json")))
    write_text(manifest, "".join(f"{path}\n" for path in current))


def _results(plan: Plan) -> "Results":
    from markov_poisoning.study.run.results import Results

    return Results(plan.study)


def manifest(plan: Plan) -> None:
    """List the study's outputs, and delete those of an older design."""
    replace_manifest(plan.study, plan.manifest, plan.listed_files())


def next_round(plan: Plan, name: str) -> None:
    """Decide which batches the round of this name will fit."""
    from markov_poisoning.study.analysis.rounds import write_round

    write_round(plan, name)


def rounds(plan: Plan) -> None:
    """Record what the rounds made, once the last of them is over."""
    plan.record_rounds()


def solve(plan: Plan) -> None:
    """Write the answers to the questions of `solve`."""
    from markov_poisoning.study.analysis.rounds import write_solutions

    write_solutions(plan)


def collect(plan: Plan, provenance: str) -> None:
    """Gather the batches into estimates.parquet, and write their provenance."""
    from markov_poisoning.study.run.collect import collect, write_provenance

    collect(plan.study, plan.batch_files, plan.estimates)
    write_provenance(plan.study, provenance)


def summarise(plan: Plan) -> None:
    """Write summary.csv from the estimates."""
    from markov_poisoning.study.analysis.summary import write_summary

    write_summary(plan.study.scenarios, plan.estimates, plan.summary, plan.linind)


def theory(plan: Plan, scenario: str, output: str) -> None:
    """Write the scenario's covariance according to the central limit theorem."""
    from markov_poisoning.study.analysis.theory import write_theory

    write_theory(plan.scenarios[scenario], output)


def audit(plan: Plan, output: str) -> None:
    """Write whether each printed figure agrees with the repeated studies."""
    from markov_poisoning.study.analysis.audit import write_agreement

    write_agreement(_results(plan), output)


def tables(plan: Plan) -> None:
    """Write every table, as Markdown and as LaTeX."""
    from markov_poisoning.study.exhibits.tables import write_tables

    write_tables(_results(plan))


def draw(plan: Plan, *names: str) -> None:
    """Draw the figures that have these names."""
    from markov_poisoning.study.exhibits.figures.draw import write_figures

    write_figures(tuple(each for each in plan.study.figures if each.name in names), _results(plan))


def report(plan: Plan, output: str) -> None:
    """Write report.html."""
    from markov_poisoning.study.exhibits.report import write_report

    write_report(_results(plan), output)


STAGES: dict[str, Callable[..., None]] = {
    stage.__name__: stage
    for stage in (
        manifest,
        next_round,
        rounds,
        solve,
        collect,
        summarise,
        theory,
        audit,
        tables,
        draw,
        report,
    )
}
