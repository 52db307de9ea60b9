"""This module draws the audit."""

import textwrap

from matplotlib.figure import Figure

from markov_poisoning.plotting.style import SKY, VERMILION, panels
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_ROW, _COLUMN = ["scenario", "n"], ["estimator", "parameter", "statistic"]


def agreement(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the printed tables once for each reading, and mark whether each figure agrees."""
    assert results.study.audit is not None
    readings, table = results.study.audit.readings, results.agreement
    table = table.assign(
        row=table.groupby(_ROW, sort=False).ngroup(),
        column=table.groupby(_COLUMN, sort=False).ngroup(),
    )
    rows, columns = table.drop_duplicates("row"), table.drop_duplicates("column")

    figure, (grid,) = panels(1, len(readings), 2.3 + 0.17 * len(rows), sharey=True)
    for axes, reading in zip(grid, readings, strict=True):
        figures = table[table["reading"] == reading.name]
        above = figures["published"] > figures["upper"]
        below = figures["published"] < figures["lower"]
        for chosen, marker, colour, label in (
            (figures["inside"], "o", SKY, "inside the central 95%"),
            (above, "^", VERMILION, "printed figure is above"),
            (below, "v", "black", "printed figure is below"),
        ):
            marked = figures[chosen]
            axes.plot(marked["column"], marked["row"], marker, color=colour, ms=5, label=label)
        count = f"{figures['inside'].sum()} of {len(figures)} inside"
        axes.set_title(f"{textwrap.fill(reading.description, 22)}\n{count}", size=8)
        names = [
            f"{c.estimator}: {c.statistic} {SYMBOLS[c.parameter]}" for c in columns.itertuples()
        ]
        axes.set_xticks(columns["column"], names, rotation=90, size=7)
        axes.set(xlim=(-0.7, len(columns) - 0.3), ylim=(len(rows) - 0.4, -0.6))
        for start in rows.drop_duplicates("scenario")["row"].iloc[1:]:
            axes.axhline(start - 0.5, color="0.8", lw=0.5)
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
    names = [f"{row.scenario}, n = {row.n:,}" for row in rows.itertuples()]
    grid[0].set_yticks(rows["row"], names, size=7)
    return figure
