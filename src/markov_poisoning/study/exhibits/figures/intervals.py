"""The zip plot, which shows every interval and on which side the misses lie."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from markov_poisoning.plotting.style import SKY, VERMILION, panels
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_MOST_DRAWN = 1000


def zip_plot(exhibit: Exhibit, results: Results) -> Figure:
    """A column for each estimator that has intervals, and a row for each size and parameter."""
    (scenario,) = exhibit.scenarios
    sizes, names = exhibit.sizes_of(scenario), exhibit.estimators_of(scenario)
    fits = {(n, name): results.fits(scenario, n, name) for n in sizes for name in names}
    shown = [name for name in names if fits[sizes[0], name]["alpha_lower"].notna().any()] or names
    rows = [(n, parameter) for n in sizes for parameter in ("alpha", "beta")]
    figure, grid = panels(len(rows), len(shown), 0.5 + 1.8 * len(rows), sharex="row", sharey=True)
    for row, (n, parameter) in enumerate(rows):
        for axes, name in zip(grid[row], shown, strict=True):
            covered = _draw(axes, fits[n, name], parameter, getattr(scenario.model, parameter))
            axes.set(
                title=f"{name}: {covered:.1%} cover", xlabel=f"{SYMBOLS[parameter]}, n = {n:,}"
            )
        grid[row, 0].set_ylabel("centile")
    figure.suptitle(scenario.name)
    return figure


def _draw(axes: Any, fits: pd.DataFrame, parameter: str, truth: float) -> float:
    """It returns the coverage."""
    centre, lower, upper = (fits[parameter + end].to_numpy() for end in ("", "_lower", "_upper"))
    covers = (lower <= truth) & (truth <= upper)
    towards_truth = np.where(truth > centre, upper - centre, centre - lower)
    strain = np.abs(truth - centre) / np.maximum(towards_truth, 1e-12)  # above 1, it misses
    order = np.lexsort((strain, ~covers))
    centiles = 100 * (np.argsort(order) + 0.5) / len(order)
    drawn = order[:: -(-len(order) // _MOST_DRAWN)]
    colours = np.where(covers, SKY, VERMILION)[drawn]
    thickness = min(95 / len(drawn), 1.5)
    axes.hlines(centiles[drawn], lower[drawn], upper[drawn], colours, lw=thickness)
    axes.axvline(truth, color="black", lw=0.7)
    axes.axhline(95, color="black", lw=0.5, ls=":")
    axes.set(ylim=(0, 101), yticks=[5, 50, 95])
    return float(covers.mean())
