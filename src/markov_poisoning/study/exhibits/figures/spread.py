"""Figures of how the estimates scatter, on the √n scale of the central limit theorem."""

from itertools import product

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from markov_poisoning.estimation.estimate import REGION_QUANTILE
from markov_poisoning.model.laws import Normal
from markov_poisoning.plotting.style import BLUE, VERMILION, look_of, panels
from markov_poisoning.study.analysis.covariance import centred, scaled_thetas
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_SCALED = "√n × (estimate − mean)"
_ON_EDGE = "fits with α or β on an edge of Θ"


def histograms(exhibit: Exhibit, results: Results) -> Figure:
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
    """The histograms' labels are always short, and to measure them would take a third longer."""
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
            axes.plot(*(directions * np.sqrt(variances.clip(0))) @ circle, label=label, **line)
        axes.set_title(f"n = {n:,}")
    row[(len(row) - 1) // 2].set_xlabel(f"α: {_SCALED}")
    row[0].set_ylabel(f"β: {_SCALED}")
    bar = figure.colorbar(mesh, ax=row, label="replicates in a bin", pad=0.02, format="%g")
    bar.minorticks_off()
    figure.suptitle(scenario.name)
    return figure
