"""This module draws the estimates of (α, β): their error, their scatter and their intervals."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from markov_poisoning.estimation.uncertainty import REGION_QUANTILE
from markov_poisoning.model.laws import Normal
from markov_poisoning.plotting.style import (
    BARS,
    BLUE,
    GREY,
    SKY,
    VERMILION,
    log_scale,
    look_of,
    mark_root_n,
    panels,
)
from markov_poisoning.study.analysis.theory import centred, scaled_thetas
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_JOINT = "RMSE of (α, β)"
_SCALED = "√n × (estimate − mean)"
_ON_EDGE = "fits with α or β on an edge of Θ"
_MOST_DRAWN = 1000  # intervals in a panel of a zip plot; more could not be told apart


def error_vs_n(exhibit: Exhibit, results: Results) -> Figure:
    """Draw each estimator's RMSE against n, in a panel for each scenario."""
    count = len(exhibit.scenarios)
    columns = min(count, 3 if count in (5, 6, 9) else 4)
    rows = math.ceil(count / columns)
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
        most_ticks = 12 // columns
        ticks = sizes[:: math.ceil(len(sizes) / most_ticks)]
        axes.set_xticks(ticks, [f"{n / 1000:g}k" if n >= 1000 else str(n) for n in ticks])
        axes.set_xticks([], minor=True)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(_JOINT)
    log_scale(grid[0, 0], "y", everything)
    return figure


def methods(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the estimators' RMSEs side by side, on a line for each scenario and size."""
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


def histograms(exhibit: Exhibit, results: Results) -> Figure:
    """Draw histograms of √n times the centred estimates, with normal curves."""
    (scenario,) = exhibit.scenarios
    sizes, estimators = exhibit.sizes_of(scenario), exhibit.estimators_of(scenario)
    figure, grid = panels(len(sizes), 2 * len(estimators), 0.95 + 1.3 * len(sizes))
    if "size" not in exhibit.options:
        _set_margins(figure, *grid.shape)
    for (row, n), (pair, estimator) in product(enumerate(sizes), enumerate(estimators)):
        fits = results.fits(scenario, n, estimator, ["alpha", "beta", "on_boundary"]).dropna()
        on_edge = fits["on_boundary"].to_numpy(dtype=bool)
        for index, parameter in enumerate(("alpha", "beta")):
            axes = grid[row, 2 * pair + index]
            values = np.sqrt(n) * (fits[parameter] - fits[parameter].mean()).to_numpy()
            if row == 0:
                axes.set_title(f"{estimator} {SYMBOLS[parameter]}")
            if len(values) < 2 or values.std() < 1e-9:
                reason = "no spread" if len(values) else "every fit failed"
                axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
                continue
            bins = int(np.clip(1.3 * np.sqrt(len(values)), 5, 50))
            colour = look_of(estimator, exhibit.estimators)["color"]
            counts, edges = np.histogram(values, bins)
            area = len(values) * np.diff(edges)
            axes.stairs(counts / area, edges, fill=True, color=colour, alpha=0.55)
            if on_edge.any():
                heights = np.histogram(values[on_edge], edges)[0] / area
                axes.stairs(heights, edges, fill=True, color="0.35", label=_ON_EDGE)
            normal = Normal(0, values.std(ddof=1))
            x = np.linspace(-3.3, 3.3, 100) * normal.sd
            axes.plot(x, normal.pdf(x), color="black", lw=0.9)
            axes.xaxis.set_major_locator(MaxNLocator(4, symmetric=True))
            axes.yaxis.set_major_locator(MaxNLocator(3))
        grid[row, 0].set_ylabel(f"n = {n:,}\ndensity")
    figure.suptitle(scenario.name, y=1 - 0.05 / figure.get_figheight())
    # A label for the whole figure would lie under the legend.
    for axes in grid[-1]:
        axes.set_xlabel(_SCALED, size=6.5)
    return figure


def _set_margins(figure: Figure, rows: int, columns: int) -> None:
    """Fix the margins, because measuring the short labels would take a third longer."""
    width, height = figure.get_size_inches()
    left, right, top, bottom = 0.8, 0.15, 0.45, 0.7  # inches
    between_columns, between_rows = 0.48, 0.27
    panel_width = (width - left - right - (columns - 1) * between_columns) / columns
    panel_height = (height - top - bottom - (rows - 1) * between_rows) / rows
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=between_columns / panel_width,
        hspace=between_rows / panel_height,
    )


def bivariate(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the joint histogram of the integral estimates, with the limit law's ellipses."""
    (scenario,) = exhibit.scenarios
    sizes, theory = exhibit.sizes_of(scenario), results.theory(scenario)
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(REGION_QUANTILE) * np.array([np.cos(angles), np.sin(angles)])
    shared = scenario.training.replicates_per_sample > 1
    fits = (scaled_thetas(results, scenario, n, "integral") for n in sizes)
    clouds = [
        centred(scaled, samples if shared else np.zeros_like(samples)) for scaled, samples in fits
    ]
    reach = np.abs(np.vstack([*clouds, 3 * np.sqrt(np.diag(theory["total"]))])).max(axis=0)
    edges = [np.linspace(-limit, limit, 56) for limit in reach]
    counts = [np.histogram2d(cloud[:, 0], cloud[:, 1], bins=edges)[0].T for cloud in clouds]
    shades = LinearSegmentedColormap.from_list("counts", ["#D5E8F3", BLUE, "#002B44"])
    scale = LogNorm(1, max(np.max(counts), 2))

    figure, (row,) = panels(1, len(sizes), 3.0, sharex=True, sharey=True)
    for axes, n, count in zip(row, sizes, counts, strict=True):
        mesh = axes.pcolormesh(*edges, count, cmap=shades, norm=scale, rasterized=True)
        for key, label, line in (
            ("series", "95% in theory: series alone", {"color": VERMILION}),
            ("total", "with training noise", {"color": "black", "ls": "--", "lw": 0.8}),
        ):
            variances, directions = np.linalg.eigh(theory[key])
            ellipse = (directions * np.sqrt(variances.clip(0))) @ circle
            axes.plot(*ellipse, label=label, **line)
        axes.set_title(f"n = {n:,}")
    row[(len(row) - 1) // 2].set_xlabel(f"α: {_SCALED}")
    row[0].set_ylabel(f"β: {_SCALED}")
    bar = figure.colorbar(mesh, ax=row, label="replicates in a bin", pad=0.02, format="%g")
    bar.minorticks_off()
    figure.suptitle(scenario.name)
    return figure


def zip_plot(exhibit: Exhibit, results: Results) -> Figure:
    """Draw a column of intervals for each estimator, and a row for each size and parameter."""
    (scenario,) = exhibit.scenarios
    sizes, names = exhibit.sizes_of(scenario), exhibit.estimators_of(scenario)
    fits = {(n, name): results.fits(scenario, n, name) for n in sizes for name in names}
    shown = [name for name in names if fits[sizes[0], name]["alpha_lower"].notna().any()] or names
    rows = [(n, parameter) for n in sizes for parameter in ("alpha", "beta")]
    figure, grid = panels(len(rows), len(shown), 0.5 + 1.8 * len(rows), sharex="row", sharey=True)
    for row, (n, parameter) in enumerate(rows):
        truth = getattr(scenario.model, parameter)
        for axes, name in zip(grid[row], shown, strict=True):
            covered = _draw_intervals(axes, fits[n, name], parameter, truth)
            axes.set(
                title=f"{name}: {covered:.1%} cover", xlabel=f"{SYMBOLS[parameter]}, n = {n:,}"
            )
        grid[row, 0].set_ylabel("centile")
    figure.suptitle(scenario.name)
    return figure


def _draw_intervals(axes: Any, fits: pd.DataFrame, parameter: str, truth: float) -> float:
    """Draw the intervals in order of how nearly they miss, and return their coverage."""
    centre, lower, upper = (fits[parameter + end].to_numpy() for end in ("", "_lower", "_upper"))
    covers = (lower <= truth) & (truth <= upper)
    towards_truth = np.where(truth > centre, upper - centre, centre - lower)
    strain = np.abs(truth - centre) / np.maximum(towards_truth, 1e-12)  # above 1, it misses
    order = np.lexsort((strain, ~covers))
    centiles = 100 * (np.argsort(order) + 0.5) / len(order)
    drawn = order[:: math.ceil(len(order) / _MOST_DRAWN)]
    colours = np.where(covers, SKY, VERMILION)[drawn]
    thickness = min(95 / len(drawn), 1.5)
    axes.hlines(centiles[drawn], lower[drawn], upper[drawn], colours, lw=thickness)
    axes.axvline(truth, color="black", lw=0.7)
    axes.axhline(95, color="black", lw=0.5, ls=":")
    axes.set(ylim=(0, 101), yticks=[5, 50, 95])
    return float(covers.mean())
