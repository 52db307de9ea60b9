"""Figures of the replicates themselves, which are drawn again from their seeds."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.plug_in_cdf import PlugInCdf
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.laws import empirical_cdf
from markov_poisoning.plotting.style import BLUE, GREY, VERMILION, legend_below, panels
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit

_SHOWN_STEPS = 200
_CURVES = 10


def trajectory(exhibit: Exhibit, results: Results) -> Figure:
    (scenario,) = exhibit.scenarios
    drawn = Cell.of(scenario, exhibit.sizes_of(scenario)[0]).trajectory(1)
    values, poisoned = drawn.values[:_SHOWN_STEPS], drawn.poisoned[:_SHOWN_STEPS]
    times = np.arange(1, len(values) + 1)

    figure, ((top,), (bottom,)) = panels(2, 1, 2.7, sharex=True, height_ratios=[5, 1])
    top.plot(times, values, color=GREY, lw=0.5)
    top.plot(times[~poisoned], values[~poisoned], "o", color=BLUE, ms=2.5, label="gold standard")
    top.plot(times[poisoned], values[poisoned], "^", color=VERMILION, ms=3, label="poison")
    title = f"{scenario.name}: α = {scenario.model.alpha:g}, β = {scenario.model.beta:g}"
    top.set(ylabel="observed value Z", title=title)
    bottom.stairs(poisoned, np.append(times, len(times) + 1) - 0.5, fill=True, color=VERMILION)
    bottom.set(xlabel="time", ylabel="state X", yticks=[0, 1], xlim=(0, len(times) + 1))
    figure.align_ylabels()
    legend_below(figure)
    return figure


def observed_cdf(exhibit: Exhibit, results: Results) -> Figure:
    (scenario,) = exhibit.scenarios

    def curves(cell: Cell, x: Array) -> Iterator[Array]:
        for replicate in range(1, min(_CURVES, scenario.replicates) + 1):
            yield empirical_cdf(np.sort(cell.trajectory(replicate).values), x)

    return _cdf_panels(exhibit, curves, scenario.model.cdf, "cdf of Z", "empirical")


def poison_cdf(exhibit: Exhibit, results: Results) -> Figure:
    (scenario,) = exhibit.scenarios
    estimator = exhibit.estimators_of(scenario)[0]

    def curves(cell: Cell, x: Array) -> Iterator[Array]:
        thetas = results.thetas(scenario, cell.n, estimator)[:_CURVES]
        for replicate, theta in enumerate(thetas, 1):
            training = cell.training(cell.plan.sample_of(replicate))
            plugin = PlugInCdf(cell.trajectory(replicate).values, training)
            yield plugin.raw(x, poisoned_share(*theta))

    label = f"plug-in, from {estimator}"
    return _cdf_panels(exhibit, curves, scenario.model.poison.cdf, "cdf of the poison", label)


def _cdf_panels(
    exhibit: Exhibit,
    curves: Callable[[Cell, Array], Iterator[Array]],
    truth: Callable[[Array], Array],
    quantity: str,
    label: str,
) -> Figure:
    (scenario,) = exhibit.scenarios
    cells = [Cell.of(scenario, n) for n in exhibit.sizes_of(scenario)]
    low, high = np.quantile(cells[-1].trajectory(1).values, [0.001, 0.999])
    x = np.linspace(low, high, 400)
    figure, (row,) = panels(1, len(cells), 3.0, sharey=True)
    for axes, cell in zip(row, cells, strict=True):
        for curve in curves(cell, x):
            axes.plot(x, curve, color=BLUE, lw=0.6, alpha=0.7, label=label, zorder=3)
        axes.plot(x, truth(x), color="black", lw=2.2, label="truth")
        axes.set(xlabel="value", title=f"{scenario.name}, n = {cell.n:,}")
    row[0].set_ylabel(quantity)
    legend_below(figure)
    return figure
