"""The figure of a fit of labels shows where the poison lies, its longest burst, and its law."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.labels.estimate import LabelEstimate
from markov_poisoning.labels.events import GAP
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.plotting.style import BLUE, GREY, VERMILION, WIDTH, drawable, styled

_MOST_STEPS = 1500  # across the overview, which a page can still resolve
_MOST_ROWS = 20  # labels. The rarer ones share the last row
_AROUND = 25  # labels on each side of the burst in the close view
_LONGEST_VIEW = 100  # labels of the burst itself, beyond which the markers would overlap


def plot_labels(
    estimate: LabelEstimate, labels: list[Any], bursts: tuple[Integers, Integers], rows: Integers
) -> Figure:
    """Return the figure.

    `bursts` has their first and last positions, and `rows` has the caller's row of each position.
    """
    codes, probabilities = estimate.series.codes, estimate.probabilities()
    counts = np.bincount(codes[codes != GAP], minlength=len(labels))
    commonest = np.argsort(-counts, kind="stable")
    row_of = np.minimum(np.argsort(commonest), _MOST_ROWS - 1)
    names = [_short_name(labels[code]) for code in commonest]
    if len(names) > _MOST_ROWS:
        names[_MOST_ROWS - 1 :] = [f"({len(names) - _MOST_ROWS + 1} others)"]

    with styled():
        heights = (1.4, 1.2 + 0.14 * len(names))
        figure = Figure(figsize=(WIDTH, sum(heights)), layout="constrained")
        grid = figure.add_gridspec(2, 2, height_ratios=heights, width_ratios=(2.2, 1))
        _draw_overview(figure.add_subplot(grid[0, :]), probabilities[np.argsort(rows)])
        close = figure.add_subplot(grid[1, 0])
        _draw_longest_burst(close, estimate, row_of, bursts, rows)
        close.set_yticks(range(len(names)), names)
        close.set_ylim(len(names) - 0.5, -0.5)
        _draw_laws(figure.add_subplot(grid[1, 1], sharey=close), estimate, row_of)
    return figure


def _short_name(label: Any) -> str:
    on_one_line = " ".join(str(label).split())
    return drawable(on_one_line[:24]) or "?"


def _draw_overview(axes: Any, probabilities: Array) -> None:
    """Draw P(poisoned) along the log, as a mean where one step covers several labels."""
    n, width = len(probabilities), 1 + len(probabilities) // _MOST_STEPS
    edges = np.append(np.arange(0, n, width), n)
    means = np.add.reduceat(np.nan_to_num(probabilities), edges[:-1]) / np.diff(edges)
    axes.stairs(means, edges + 0.5, fill=True, color=VERMILION)
    flagged = probabilities > FLAG_THRESHOLD
    title = f"{flagged.sum():,} of {np.isfinite(probabilities).sum():,} labels flagged"
    quantity = f"P(poisoned),\nmean of {width:,}" if width > 1 else "P(poisoned)"
    axes.set(title=title, xlabel="position", ylabel=quantity, ylim=(0, 1), xmargin=0.005)


def _draw_longest_burst(
    axes: Any,
    estimate: LabelEstimate,
    row_of: Integers,
    bursts: tuple[Integers, Integers],
    rows: Integers,
) -> None:
    series, (firsts, lasts) = estimate.series, bursts
    first, last, title = 0, _AROUND, "The first labels"
    if len(firsts):
        longest = (lasts - firsts).argmax()
        first, last = firsts[longest], lasts[longest]
        title = f"The longest burst (▲), from position {rows[first] + 1:,}"
    cases = np.cumsum(series.starts)
    view = np.arange(max(first - _AROUND, 0), min(last, first + _LONGEST_VIEW) + _AROUND)
    view = view[view < len(series)]
    view = view[(cases[view] == cases[first]) & (series.codes[view] != GAP)]
    steps, heights = view - first, row_of[series.codes[view]]
    flagged = estimate.probabilities()[view] > FLAG_THRESHOLD
    axes.plot(steps, heights, color=GREY, lw=0.4)
    axes.plot(steps[~flagged], heights[~flagged], "o", color=BLUE, ms=3)
    axes.plot(steps[flagged], heights[flagged], "^", color=VERMILION, ms=4)
    within = ", in its case" if series.has_cases else ""
    axes.set(title=title, xlabel=f"labels from its start{within}")


def _draw_laws(axes: Any, estimate: LabelEstimate, row_of: Integers) -> None:
    laws = {"gold standard": (estimate.model.gold.laws[0, 0], BLUE, -0.2)}
    if estimate.alpha:
        laws["poison"] = (estimate.poison_law(), VERMILION, 0.2)
    for name, (law, colour, offset) in laws.items():
        shares = np.bincount(row_of, law)
        axes.barh(np.arange(len(shares)) + offset, shares, 0.4, color=colour, label=name)
    axes.set_xlabel("probability")
    axes.tick_params(labelleft=False)
    axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), borderpad=0, handlelength=1)
