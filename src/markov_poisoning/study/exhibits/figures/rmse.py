"""Figures of the root mean squared error, and of the bias."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from markov_poisoning.plotting.style import GREY, legend_below, look_of, panels
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, Scenario

_JOINT = "RMSE of (α, β)"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))


def _log_scale(axes: Any, side: str, values: list[float]) -> None:
    """With plain numbers as labels. It needs a positive value, which failed fits do not give."""
    if positive := [value for value in values if value > 0]:
        axes.set(**{f"{side}scale": "log"})
        axis = getattr(axes, f"{side}axis")
        narrow = max(positive) < 300 * min(positive)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def error_vs_n(exhibit: Exhibit, results: Results) -> Figure:
    count = len(exhibit.scenarios)
    columns = min(count, 3 if count in (5, 6, 9) else 4)
    rows = -(-count // columns)
    figure, grid = panels(rows, columns, 1.1 + 1.7 * rows, sharey=True)
    everything: list[float] = []
    for axes, scenario in zip(grid.flat, exhibit.scenarios, strict=False):
        sizes, firsts = np.array(scenario.sizes), []
        for estimator in scenario.estimators:
            errors = [results.joint_rmse(scenario, n, estimator) for n in scenario.sizes]
            axes.plot(sizes, errors, label=estimator, **look_of(estimator, exhibit.estimators))
            firsts += [error for error in errors[:1] if error > 0]
            everything += errors
        if firsts:
            slope = 0.8 * min(firsts) * np.sqrt(sizes[0] / sizes)
            axes.plot(sizes, slope, "--", color=GREY, lw=0.8, label="slope of 1/√n")
        axes.set(xscale="log", xlabel="n")
        note = "\n(one training sample)" if scenario.has_one_training_sample else ""
        axes.set_title(scenario.name + note, size=min(8.5, 700 / columns / len(scenario.name)))
        ticks = sizes[:: -(-len(sizes) // (12 // columns))]
        axes.set_xticks(ticks, [f"{n / 1000:g}k" if n >= 1000 else str(n) for n in ticks])
        axes.set_xticks([], minor=True)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(_JOINT)
    _log_scale(grid[0, 0], "y", everything)
    legend_below(figure)
    return figure


def sweep(exhibit: Exhibit, results: Results) -> Figure:
    figure = _against_swept(exhibit, results, "rmse", "RMSE")
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
    return figure


def bias(exhibit: Exhibit, results: Results) -> Figure:
    figure = _against_swept(exhibit, results, "bias", "bias")
    for axes in figure.axes:
        axes.axhline(0, color=GREY, lw=0.5, zorder=0)
    return figure


def _against_swept(exhibit: Exhibit, results: Results, statistic: str, label: str) -> Figure:
    """A column for each size, and a line for each estimator and setting of other swept keys."""
    lines: dict[str, list[Scenario]] = {}
    for scenario in exhibit.scenarios:
        settings = [
            f", {key} = {value:g}" if isinstance(value, float) else f", {key} = {value}"
            for key, value in scenario.swept.items()
            if key != exhibit.parameter
        ]
        lines.setdefault("".join(settings), []).append(scenario)
    numeric = all(isinstance(each.swept[exhibit.parameter], float) for each in exhibit.scenarios)
    sizes = exhibit.sizes_of(exhibit.scenarios[0])

    figure, grid = panels(2, len(sizes), 4.6, sharex=True, sharey="row")
    for (row, parameter), (column, n) in product(enumerate(("alpha", "beta")), enumerate(sizes)):
        axes = grid[row, column]
        for (index, others), estimator in product(enumerate(lines), exhibit.estimators):
            members = lines[others]
            if numeric:
                members = sorted(members, key=lambda each: each.swept[exhibit.parameter])
            found = [results.row(each, n, estimator, parameter) for each in members]
            axes.errorbar(
                [(float if numeric else str)(each.swept[exhibit.parameter]) for each in members],
                [getattr(each, statistic) for each in found],
                np.nan_to_num([getattr(each, f"{statistic}_mcse") for each in found]),
                ls=_DASHES[index % len(_DASHES)],
                label=estimator + (others if len(lines) <= len(_DASHES) else ""),
                **look_of(estimator, exhibit.estimators),
            )
        grid[0, column].set_title(f"n = {n:,}")
        grid[1, column].set_xlabel(exhibit.parameter)
        grid[row, 0].set_ylabel(f"{label} of {SYMBOLS[parameter]}")
    figure.suptitle(exhibit.scenarios[0].family)
    legend_below(figure, columns=3)
    return figure


def methods(exhibit: Exhibit, results: Results) -> Figure:
    cells = [(scenario, n) for scenario in exhibit.scenarios for n in exhibit.sizes_of(scenario)]
    figure, ((axes,),) = panels(1, 1, min(1.0 + 0.15 * len(cells), 60))
    everything: list[float] = []
    for estimator in exhibit.estimators:
        errors = [results.joint_rmse(scenario, n, estimator) for scenario, n in cells]
        look = look_of(estimator, exhibit.estimators)
        axes.plot(errors, range(len(cells)), ls="", ms=4, label=estimator, **look)
        everything += errors
    for row in range(1, len(cells)):
        if cells[row][0].family != cells[row - 1][0].family:
            axes.axhline(row - 0.5, color=GREY, lw=0.4)
    names = [f"{scenario.name}, n = {n:,}" for scenario, n in cells]
    axes.set_yticks(range(len(cells)), names, size=7)
    axes.set(xlabel=_JOINT, ylim=(len(cells) - 0.5, -0.5))
    _log_scale(axes, "x", everything)
    axes.grid(axis="x", color="0.9", lw=0.5)
    legend_below(figure)
    return figure
