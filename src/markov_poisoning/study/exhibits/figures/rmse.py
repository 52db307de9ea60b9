"""Figures of the root mean squared error, and of the bias."""

from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from markov_poisoning.plotting.style import GREY, legend_below, look_of, panels
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, Scenario

_JOINT = "RMSE of (α, β)"
_BARS: dict[str, Any] = {"elinewidth": 0.7, "capsize": 2, "capthick": 0.7}
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_SHORT_LABEL = 32  # characters: three such fit across a figure
_LEGEND_LINE = 0.17  # inches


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
            found = [results.row(scenario, n, estimator, "alpha") for n in scenario.sizes]
            errors = [row.joint_rmse for row in found]
            bars = np.nan_to_num([row.joint_rmse_mcse for row in found])
            look = look_of(estimator, exhibit.estimators)
            axes.errorbar(sizes, errors, bars, label=estimator, ms=2.5, **_BARS, **look)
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
            f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in scenario.swept.items()
            if key != exhibit.parameter
        ]
        lines.setdefault(", ".join(settings), []).append(scenario)
    numeric = all(isinstance(each.swept[exhibit.parameter], float) for each in exhibit.scenarios)
    sizes = exhibit.sizes_of(exhibit.scenarios[0])

    looks, legend = _looks_and_legend(list(lines), exhibit.estimators)
    columns = 3 if max(map(len, legend)) <= _SHORT_LABEL else 2
    height = 4.4 + _LEGEND_LINE * -(-len(legend) // columns)
    figure, grid = panels(2, len(sizes), height, sharex=True, sharey="row")
    for (row, parameter), (column, n) in product(enumerate(("alpha", "beta")), enumerate(sizes)):
        axes = grid[row, column]
        for others, estimator in product(lines, exhibit.estimators):
            members = lines[others]
            if numeric:
                members = sorted(members, key=lambda each: each.swept[exhibit.parameter])
            found = [results.row(each, n, estimator, parameter) for each in members]
            axes.errorbar(
                [(float if numeric else str)(each.swept[exhibit.parameter]) for each in members],
                [getattr(each, statistic) for each in found],
                np.nan_to_num([getattr(each, f"{statistic}_mcse") for each in found]),
                **looks[others, estimator],
            )
        grid[0, column].set_title(f"n = {n:,}")
        grid[1, column].set_xlabel(exhibit.parameter)
        grid[row, 0].set_ylabel(f"{label} of {SYMBOLS[parameter]}")
    figure.suptitle(exhibit.scenarios[0].family)
    samples = [Line2D([], [], **look) for look in legend.values()]
    figure.legend(samples, list(legend), loc="outside lower center", ncols=columns)
    return figure


def _looks_and_legend(
    settings: list[str], estimators: tuple[str, ...]
) -> tuple[dict[tuple[str, str], dict[str, Any]], dict[str, dict[str, Any]]]:
    """Dashes tell the settings apart. If there are too few of those, colours do."""
    own = {name: look_of(name, estimators) for name in estimators}
    if len(settings) <= len(_DASHES):
        of_settings = {
            each: {"ls": dashes} for each, dashes in zip(settings, _DASHES, strict=False)
        }
    else:
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(settings)))
        of_settings = {each: {"color": c} for each, c in zip(settings, colours, strict=True)}
        for name, dashes in zip(estimators, cycle(_DASHES)):
            own[name] |= {"color": GREY, "ls": dashes}
    looks = {(s, name): own[name] | of_settings[s] for s, name in product(settings, estimators)}
    return looks, own | {s: {"color": "black"} | look for s, look in of_settings.items() if s}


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
