"""Writing a study's tables."""

from markov_poisoning.storage import write_text
from markov_poisoning.study.analysis.printed import FEWEST_REPLICATES
from markov_poisoning.study.exhibits import method_tables, table_kinds
from markov_poisoning.study.exhibits.latex import to_latex
from markov_poisoning.study.exhibits.markup import Table, to_markdown
from markov_poisoning.study.exhibits.wording import caption_of, replicates_of
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_KINDS = vars(table_kinds) | vars(method_tables)


def build_table(table: Exhibit, results: Results) -> Table:
    header, rows, labels = _KINDS[table.kind](table, results)
    caption = "TRIAL RUN. " * results.study.quick + caption_of(table) + replicates_of(table)
    if table.kind == "gain" and header[-1] == "printed":
        caption += " Printed is the better of the paper's two estimators."
    if table.kind == "comparison" and any(
        each.replicates < FEWEST_REPLICATES for each in table.scenarios
    ):
        caption += f" Under {FEWEST_REPLICATES} replicates, nothing is marked."
    if any(text.endswith("]") for row in rows for text in row[labels:]):
        caption += " Square brackets mark figures that rest on fewer."
    return Table(caption, header, rows, labels)


def write_tables(results: Results) -> None:
    for exhibit in results.study.tables:
        table = build_table(exhibit, results)
        write_text(f"{results.folder}/tables/{exhibit.name}.md", to_markdown(table))
        latex = to_latex(table, f"tab:{results.study.name}:{exhibit.name}")
        write_text(f"{results.folder}/tables/{exhibit.name}.tex", latex)
