"""Figures of the root mean squared error of (α, β)."""

import numpy as np
from matplotlib.figure import Figure

from markov_poisoning.plotting.style import BARS, GREY, log_scale, look_of, mark_root_n, panels
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_JOINT = "RMSE of (α, β)"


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
            axes.errorbar(sizes, errors, bars, label=estimator, ms=2.5, **BARS, **look)
            firsts.append(errors[0])
            everything += errors
        mark_root_n(axes, sizes, sizes, firsts)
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
    log_scale(grid[0, 0], "y", everything)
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
    log_scale(axes, "x", everything)
    axes.grid(axis="x", color="0.9", lw=0.5)
    return figure
