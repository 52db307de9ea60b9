"""Writing a study's tables."""

from markov_poisoning.storage import write_text
from markov_poisoning.study.analysis.printed import FEWEST_REPLICATES
from markov_poisoning.study.exhibits import method_tables, table_kinds
from markov_poisoning.study.exhibits.latex import to_latex
from markov_poisoning.study.exhibits.markup import Table, to_markdown
from markov_poisoning.study.exhibits.wording import caption_of, replicates_of
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, label_of

_KINDS = vars(table_kinds) | vars(method_tables)


def build_table(table: Exhibit, results: Results) -> Table:
    header, rows, labels = _KINDS[table.kind](table, results)
    header, rows, labels = _with_levels(table, (header, rows, labels))
    caption = (
        "TRIAL RUN. " * results.study.quick + caption_of(table) + replicates_of(table, results)
    )
    if table.kind == "gain" and header[-1] == "printed":
        caption += " Printed is the better of the paper's two estimators."
    if table.kind == "comparison" and any(
        each.replicates < FEWEST_REPLICATES for each in table.scenarios
    ):
        caption += f" Under {FEWEST_REPLICATES} replicates, nothing is marked."
    if any(text.endswith("]") for row in rows for text in row[labels:]):
        caption += " Square brackets mark figures that rest on fewer."
    return Table(caption, header, rows, labels)


def _with_levels(table: Exhibit, content: table_kinds.Content) -> table_kinds.Content:
    """With a column for each swept key, after the scenario's name or the estimator's."""
    header, rows, labels = content
    by_scenario = {each.name: each.levels for each in table.scenarios}
    variants = {name: v for each in table.scenarios for name, v in each.variants.items()}
    by_estimator = {name: variants[name].swept for name in table.estimators if name in variants}
    for column, points, swept in (
        ("estimator", by_estimator, by_estimator.values()),
        ("scenario", by_scenario, (each.swept for each in table.scenarios)),
    ):
        if column in header[:labels]:
            keys, after = list({key: 0 for each in swept for key in each}), header.index(column) + 1
            for number, row in enumerate(rows):
                point = points.get(row[after - 1], {})
                is_repeat = column == "scenario" and number and rows[number - 1][0] == row[0]
                row[after:after] = ["" if is_repeat else label_of(point.get(k, "")) for k in keys]
            header, labels = [*header[:after], *keys, *header[after:]], labels + len(keys)
    return header, rows, labels


def write_tables(results: Results) -> None:
    for exhibit in results.study.tables:
        table = build_table(exhibit, results)
        write_text(f"{results.folder}/tables/{exhibit.name}.md", to_markdown(table))
        latex = to_latex(table, f"tab:{results.study.name}:{exhibit.name}")
        write_text(f"{results.folder}/tables/{exhibit.name}.tex", latex)
