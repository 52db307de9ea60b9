"""This module builds and writes a study's tables. The general kind is `summary`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from markov_poisoning.storage import write_text
from markov_poisoning.study.analysis.audit import FEWEST_REPLICATES
from markov_poisoning.study.exhibits import method_tables, table_kinds
from markov_poisoning.study.exhibits.markup import TextTable, to_latex, to_markdown
from markov_poisoning.study.exhibits.wording import (
    ABSENT,
    SYMBOLS,
    Titles,
    caption_of,
    replicates_of,
    setting,
    shown,
    with_error,
)
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, Point, label_of
from markov_poisoning.study.spec.measures import COUNTS, measure_of
from markov_poisoning.study.spec.sweep_exhibits import (
    ESTIMAND,
    ESTIMATOR,
    FAMILY,
    STATISTIC,
    point_of,
)

_KINDS = vars(table_kinds) | vars(method_tables)

Labels = dict[str, str]  # the level of each factor, as it is printed


@dataclass(frozen=True)
class _Format:
    """How a statistic is printed."""

    statistic: str
    heading: str
    digits: int = 3
    multiplier: int = 1


_EDGE = _Format("boundary_rate", "edge %", 1, 100)
_PRESETS = {
    "sweep_summary": [_Format("bias", "bias"), _Format("sd", "sd"), _EDGE],
    "accuracy": [
        _Format("rmse", "RMSE"),
        _EDGE,
        _Format("not_converged", "not converged"),
        _Format("failures", "failed"),
    ],
    "detection": [
        _Format("detected", "poison reported %", 1, 100),
        _Format("f1", "F1"),
        _Format("clean_flagged", "clean flagged %", 2, 100),
        _Format("repair_error", "repair"),
    ],
}


def build_table(exhibit: Exhibit, results: Results) -> TextTable:
    """Return the exhibit's table, with its caption and the study's titles."""
    titled = Titles(results.study)
    if exhibit.kind == "summary" or exhibit.kind in _PRESETS:
        table = _summary(exhibit, results)
    else:
        table = _with_levels(exhibit, TextTable("", *_KINDS[exhibit.kind](exhibit, results)))

    caption = caption_of(exhibit, titled) + titled(table.caption) + replicates_of(exhibit, results)
    if results.study.quick:
        caption = f"TRIAL RUN. {caption}"
    if exhibit.kind == "gain" and table.header[-1] == "printed":
        caption += " Printed is the better of the paper's two estimators."
    if exhibit.kind == "comparison" and any(
        each.replicates < FEWEST_REPLICATES for each in exhibit.scenarios
    ):
        caption += f" Under {FEWEST_REPLICATES} replicates, nothing is marked."
    if any(text.endswith("]") for row in table.rows for text in row[table.labels :]):
        caption += " Square brackets mark figures that rest on fewer."
    return replace(table.retitled(titled), caption=caption)


def _summary(exhibit: Exhibit, results: Results) -> TextTable:
    """Return a table with each factor down the side, across the top, or in the caption."""
    entries = _entries(exhibit, results)
    factors = list(dict.fromkeys(factor for labels, _ in entries for factor in labels))
    levels = {
        factor: list(dict.fromkeys(labels.get(factor, "") for labels, _ in entries))
        for factor in factors
    }
    down, across = _layout(exhibit, levels)

    def in_order(side: list[str]) -> list[tuple[str, ...]]:
        found = {tuple(labels.get(factor, "") for factor in side) for labels, _ in entries}
        orders = [levels[factor] for factor in side]
        return sorted(found, key=lambda combination: list(map(list.index, orders, combination)))

    texts = {
        tuple(labels.get(factor, "") for factor in down + across): text for labels, text in entries
    }
    columns = in_order(across)
    rows = [[*row, *(texts.get(row + each, ABSENT) for each in columns)] for row in in_order(down)]
    headings = [_heading(dict(zip(across, each, strict=True))) for each in columns]
    constants = [factor for factor in factors if factor not in down + across]
    settings = [setting(each, levels[each][0]) for each in constants]
    return TextTable(
        caption=f" For {', '.join(settings)}." if settings else "",
        header=[*down, *(own for _, own in headings)],
        rows=rows,
        labels=len(down),
        spanners=[""] * len(down) + [shared for shared, _ in headings],
    )


def _entries(exhibit: Exhibit, results: Results) -> list[tuple[Labels, str]]:
    """Return each number of a summary table as text, after the levels that it belongs to."""
    formats = _PRESETS.get(exhibit.kind) or [
        _Format(name, measure_of(name).label, exhibit.options["digits"])
        for name in exhibit.options["statistics"]
    ]
    if exhibit.has_only_labels:
        formats = [form for form in formats if measure_of(form.statistic).for_labels]
    entries = []
    for (scenario, n, estimator), form in product(table_kinds.fits_of(exhibit), formats):
        point = point_of(scenario, n, estimator)
        labels = {factor: shown(level) for factor, level in point.items()}
        by_parameter = measure_of(form.statistic).by_parameter
        for parameter in (exhibit.estimands or ("alpha", "beta")) if by_parameter else ("alpha",):
            value, mcse = results.measured(scenario, n, estimator, parameter, form.statistic)
            if form.statistic in COUNTS:
                text = f"{value:,}"
            else:
                text = with_error(form.multiplier * value, form.multiplier * mcse, form.digits)
                with suppress(KeyError):  # only h4m has a row for poison_coefficient
                    row = results.row(scenario, n, estimator, parameter)
                    text += table_kinds.shortfall(row, form.statistic)
            symbol = SYMBOLS.get(parameter, parameter) if by_parameter else ""
            entries.append((labels | {STATISTIC: form.heading, ESTIMAND: symbol}, text))
    return entries


def _layout(exhibit: Exhibit, levels: dict[str, list[str]]) -> tuple[list[str], list[str]]:
    """Return the factors of the rows and of the columns. Each one that varies gets a place."""
    down, across = (
        [factor for factor in exhibit.options.get(side, ()) if factor in levels]
        for side in ("rows", "columns")
    )
    free = [factor for factor in levels if factor not in down + across]
    across += [factor for factor in (STATISTIC, ESTIMAND) if factor in free]
    varying = [factor for factor in free if factor not in across and len(levels[factor]) > 1]
    # The scenario opens a group of rows, and the estimators stand together to be compared.
    if FAMILY in varying:
        down.insert(0, FAMILY)
    arguments = [factor for factor in varying if factor.startswith("arguments.")]
    last = [factor for factor in ("n", ESTIMATOR) if factor in varying] + arguments
    down += [factor for factor in varying if factor not in (FAMILY, *last)] + last
    return down or [factor for factor in (ESTIMATOR,) if factor in free], across


def _heading(column: Labels) -> tuple[str, str]:
    """Return the heading that a column shares with its neighbours, and its own below that."""
    own = [column[factor] for factor in (STATISTIC, ESTIMAND) if column.get(factor)]
    shared = [
        setting(factor, level)
        for factor, level in column.items()
        if level and factor not in (STATISTIC, ESTIMAND)
    ]
    if not own:
        shared, own = shared[:-1], shared[-1:]
    return ", ".join(shared), " ".join(own)


def _with_levels(exhibit: Exhibit, table: TextTable) -> TextTable:
    """Return the table with a sweep's members under the sweep's name, and their swept keys."""
    variants = {name: v for each in exhibit.scenarios for name, v in each.variants.items()}
    variants = {name: variants[name] for name in exhibit.estimators if name in variants}
    scenarios = {each.name: (each.family, each.levels) for each in exhibit.scenarios}
    estimators = {name: (each.family, each.swept) for name, each in variants.items()}
    table = _spelt_out(table, ESTIMATOR, estimators, [each.swept for each in variants.values()])
    return _spelt_out(table, FAMILY, scenarios, [each.swept for each in exhibit.scenarios])


def _spelt_out(
    table: TextTable, column: str, members: dict[str, tuple[str, Point]], swept: list[Point]
) -> TextTable:
    """Return the table with a column for each swept key after the `column` that names members."""
    if column not in table.header[: table.labels]:
        return table
    keys = list(dict.fromkeys(key for each in swept for key in each))
    at = table.header.index(column)
    rows, previous = [], None
    for row in table.rows:
        family, point = members.get(row[at], (row[at], {}))
        is_repeat = column == FAMILY and row[at] == previous
        levels = ["" if is_repeat else label_of(point.get(key, "")) for key in keys]
        rows.append([*row[:at], family, *levels, *row[at + 1 :]])
        previous = row[at]
    header = [*table.header[: at + 1], *keys, *table.header[at + 1 :]]
    return TextTable(table.caption, header, rows, table.labels + len(keys))


def write_tables(results: Results) -> None:
    """Write each of the study's tables as Markdown and as LaTeX."""
    for exhibit in results.study.tables:
        table = build_table(exhibit, results)
        write_text(f"{results.folder}/tables/{exhibit.name}.md", to_markdown(table))
        latex = to_latex(table, f"tab:{results.study.name}:{exhibit.name}")
        write_text(f"{results.folder}/tables/{exhibit.name}.tex", latex)
