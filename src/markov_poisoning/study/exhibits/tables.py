"""Writing a study's tables."""

from markov_poisoning.storage import write_text
from markov_poisoning.study.exhibits import method_tables, table_kinds
from markov_poisoning.study.exhibits.markup import Table, to_latex, to_markdown
from markov_poisoning.study.exhibits.wording import replicates_of, table_caption
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_KINDS = vars(table_kinds) | vars(method_tables)


def build_table(table: Exhibit, results: Results) -> Table:
    header, rows, labels = _KINDS[table.kind](table, results)
    caption = table_caption(table)
    if table.kind == "gain" and header[-1] == "printed":
        caption += " Printed is the better of the paper's two estimators, from its bias and sd."
    caption += replicates_of(table)
    if any(text.endswith("]") for row in rows for text in row[labels:]):
        caption += " Square brackets mark figures that rest on fewer."
    return Table(caption, header, rows, labels)


def write_tables(results: Results) -> None:
    for exhibit in results.study.tables:
        table = build_table(exhibit, results)
        write_text(f"{results.folder}/tables/{exhibit.name}.md", to_markdown(table))
        write_text(f"{results.folder}/tables/{exhibit.name}.tex", to_latex(table))
