"""Writing a study's tables."""

from markov_poisoning.storage import write_text
from markov_poisoning.study.exhibits import table_kinds
from markov_poisoning.study.exhibits.markup import Table, to_latex, to_markdown
from markov_poisoning.study.exhibits.wording import table_caption
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit


def build_table(table: Exhibit, results: Results) -> Table:
    counts = {scenario.replicates for scenario in table.scenarios}
    replicates = f" Replicates: {counts.pop():,}." if len(counts) == 1 else ""
    return Table(
        table_caption(table) + replicates, *getattr(table_kinds, table.kind)(table, results)
    )


def write_tables(results: Results) -> None:
    for exhibit in results.study.tables:
        table = build_table(exhibit, results)
        write_text(f"{results.folder}/tables/{exhibit.name}.md", to_markdown(table))
        write_text(f"{results.folder}/tables/{exhibit.name}.tex", to_latex(table))
