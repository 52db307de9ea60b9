"""This module draws the model, and replicates that it simulates again from their seeds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import PlugInCdf
from markov_poisoning.estimation.contrast.intervals import Influence
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import NORMAL_QUANTILE
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.laws import empirical_cdf
from markov_poisoning.plotting.style import BLUE, GREY, VERMILION, look_of, panels
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, Renamed, Scenario
from markov_poisoning.study.spec.label_model import LabelledModel

# The diagram of the model: its hidden states, and the height, name and colour of each process.
_STATES = (0, 1, 1, 0)
_ROWS = (
    (1.5, "gold standard\n(dependent, known)", BLUE),
    (0.0, "poison\n(i.i.d., unknown)", VERMILION),
)
_RADIUS = 0.42

_SHOWN_STEPS = 200
_MOST_NAMED_LABELS = 16  # more names would overlap on the axis
_CURVES = 10
_PATHS = 20  # about one of them then lies outside a 95% band, at each value
_LONG_SERIES = 100_000  # values, from which the limit's spread is known to a few per cent
_MOST_TRAINING = 1_000_000  # values for that series: more would fill the drawing job's memory


def model(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the diagram of the hidden chain, the two processes and the observed series."""
    figure, ((axes,),) = panels(1, 1, 2.7)
    axes.set(xlim=(-3.1, 8.4), ylim=(-1.35, 2.65), aspect="equal")
    axes.axis("off")
    times = [2.3 * step for step in range(len(_STATES))]

    def write(x: float, y: float, words: str, **style: object) -> None:
        axes.text(x, y, words, **{"ha": "center", "va": "center", "parse_math": True, **style})

    def arrow(start: tuple[float, float], end: tuple[float, float], **style: object) -> None:
        shape = {"arrowstyle": "-|>", "mutation_scale": 10, "shrinkA": 20, "shrinkB": 20}
        axes.add_patch(FancyArrowPatch(start, end, **shape, **style))  # type: ignore[arg-type]

    for source, (y, label, colour) in enumerate(_ROWS):
        write(-3.0, y, label, ha="left", color=colour, size=9)
        for step, (x, state) in enumerate(zip(times, _STATES, strict=True), 1):
            seen = state == source
            axes.add_patch(Circle((x, y), _RADIUS, fc=colour if seen else "white", ec=colour, lw=1))
            write(x, y, f"$Y^{source}_{step}$", color="white" if seen else colour, size=11)
        write(times[-1] + 1.1, y, "…", size=12)
    for start, end in pairwise(times):
        arrow((start, _ROWS[0][0]), (end, _ROWS[0][0]), color=GREY)
    observed = [(x, _ROWS[state][0]) for x, state in zip(times, _STATES, strict=True)]
    for here, there in pairwise(observed):
        arrow(here, there, color="black", lw=1.5)

    write(-3.0, 2.4, "hidden chain", ha="left", size=9)
    write(-3.0, -0.95, "observed series", ha="left", size=9)
    for step, (x, state) in enumerate(zip(times, _STATES, strict=True), 1):
        write(x, 2.4, f"$X_{step} = {state}$", size=10)
        write(x, -0.95, f"$Z_{step} = Y^{state}_{step}$", size=10)
    return figure


def trajectory(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the start of the first replicate, above its hidden states."""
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
    if isinstance(scenario.model, LabelledModel):
        labels = scenario.model.labels
        stride = math.ceil(len(labels) / _MOST_NAMED_LABELS)
        top.set_yticks(range(0, len(labels), stride), labels[::stride], size=7, parse_math=False)
        top.set_ylabel("observed label Z")
    bottom.stairs(poisoned, np.append(times, len(times) + 1) - 0.5, fill=True, color=VERMILION)
    bottom.set(xlabel="time", ylabel="state X", yticks=[0, 1], xlim=(0, len(times) + 1))
    figure.align_ylabels()
    return figure


def observed_cdf(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the empirical cdfs of the first replicates, around the true cdf."""
    (scenario,) = exhibit.scenarios

    def curves(cell: Cell, x: Array) -> Iterator[Array]:
        for replicate in range(1, min(_CURVES, scenario.replicates) + 1):
            yield empirical_cdf(np.sort(cell.trajectory(replicate).values), x)

    return _cdf_panels(exhibit, curves, scenario.model.cdf, "cdf of Z", "empirical")


def poison_cdf(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the first replicates' plug-in estimates of the poison's cdf, around the true one."""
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


def poison_density(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the first replicates' estimates of the poison's density, around the true one."""
    (scenario,) = exhibit.scenarios
    figure, cases = _panel_for_each_fit(exhibit, "density of the poison")
    x = _usual_values(Cell.of(scenario, exhibit.sizes_of(scenario)[-1]))
    truth = np.gradient(scenario.model.poison.cdf(x), x)  # not every law knows its density
    for axes, n, name, style in cases:
        for fit in _refits(results, scenario, n, name, _CURVES):
            axes.plot(x, fit.poison_pdf(x), **style)
        axes.plot(x, truth, color="black", lw=1.6, label="truth")
    return figure


def cdf_process(exhibit: Exhibit, results: Results) -> Figure:
    """Draw paths of √n(F̂1 − F1), which tends to a Gaussian process by the paper's Theorem 3."""
    (scenario,) = exhibit.scenarios
    figure, cases = _panel_for_each_fit(exhibit, "√n × (estimated − true cdf)")
    x = _usual_values(Cell.of(scenario, exhibit.sizes_of(scenario)[-1]))
    truth = scenario.model.poison.cdf(x)
    integrals = {name for _, _, name, _ in cases if scenario.methods[name] == "integral"}
    has_limit = not scenario.unidentified  # the theorem assumes LinInd
    limits = {name: _limit_spread(scenario, name) for name in integrals if has_limit}
    for axes, n, name, style in cases:
        for fit in _refits(results, scenario, n, name, _PATHS):
            axes.plot(x, np.sqrt(n) * (fit.raw_poison_cdf(x) - truth), **style)
        if name in limits:
            knots, sds = limits[name]
            reach, label = NORMAL_QUANTILE * sds, "95% of the limit, at each value"
            axes.fill_between(knots, -reach, reach, color="0.85", lw=0, label=label)
        axes.axhline(0, color="black", lw=0.5)
    return figure


def _panel_for_each_fit(
    exhibit: Exhibit, quantity: str
) -> tuple[Figure, list[tuple[Any, int, str, dict[str, Any]]]]:
    """Return a figure with a row for each built-in estimator and a column for each size.

    Each panel comes with its size, its estimator and the style of its curves.
    """
    (scenario,) = exhibit.scenarios
    sizes, names = exhibit.sizes_of(scenario), exhibit.estimators_of(scenario)
    names = [name for name in names if isinstance(scenario.methods[name], str)]
    figure, grid = panels(len(names), len(sizes), 1.1 + 1.9 * len(names), sharex=True, sharey="row")
    cases = []
    for axes, (name, n) in zip(grid.flat, product(names, sizes), strict=True):
        axes.set_title(f"{name}, n = {n:,}")
        colour = look_of(name, exhibit.estimators)["color"]
        cases.append((axes, n, name, {"color": colour, "lw": 0.6, "alpha": 0.7, "label": name}))
    for axes in grid[-1]:
        axes.set_xlabel("value")
    figure.supylabel(quantity)
    figure.suptitle(scenario.name)
    return figure, cases


def _refits(
    results: Results, scenario: Scenario, n: int, name: str, count: int
) -> Iterator[Estimate]:
    """Yield the fits of the first `count` replicates, except those that failed in the study."""
    cell, method = Cell.of(scenario, n), METHODS[str(scenario.methods[name])]
    for replicate, (alpha, _) in enumerate(results.thetas(scenario, n, name)[:count], 1):
        if alpha > 0:  # a fit that found no poison has no law for it either
            yield method.estimate(_problem(scenario, name, cell, replicate))


def _problem(scenario: Scenario, name: str, cell: Cell, replicate: int) -> Problem:
    """Return the replicate as the study put it to this estimator."""
    entry = scenario.analysis.estimators[scenario.estimators.index(name)]
    arguments = entry.arguments if isinstance(entry, Renamed) else {}
    series = cell.trajectory(replicate).values
    training = cell.training(cell.plan.sample_of(replicate))
    if "model" in arguments:
        return Problem(series, training, scenario.analysis.options, model=arguments["model"])
    return Problem(series, training, replace(scenario.analysis.options, **arguments))


def _limit_spread(scenario: Scenario, name: str) -> tuple[Array, Array]:
    """Return a grid of values, and the limit process's sd at each of them.

    The sds come from the influence values of one long series.
    """
    length = min(_LONG_SERIES, round(_MOST_TRAINING / (scenario.training.size_ratio or 1)))
    length = max(length, scenario.sizes[0])
    problem = _problem(scenario, name, Cell.of(scenario, length), 1)
    influence = Influence(problem, scenario.model.alpha, scenario.model.beta)
    variances = length * (influence.poison_cdf_noise() ** 2).sum(axis=0)
    return influence.grid.knots, np.sqrt(variances)


def _usual_values(cell: Cell) -> Array:
    """Return a grid over all but the most extreme values of a series."""
    low, high = np.quantile(cell.trajectory(1).values, [0.001, 0.999])
    return np.linspace(low, high, 400)


def _cdf_panels(
    exhibit: Exhibit,
    curves: Callable[[Cell, Array], Iterator[Array]],
    truth: Callable[[Array], Array],
    quantity: str,
    label: str,
) -> Figure:
    """Draw the `curves` around the `truth`, in a panel for each size."""
    (scenario,) = exhibit.scenarios
    cells = [Cell.of(scenario, n) for n in exhibit.sizes_of(scenario)]
    x = _usual_values(cells[-1])
    figure, (row,) = panels(1, len(cells), 3.0, sharey=True)
    for axes, cell in zip(row, cells, strict=True):
        for curve in curves(cell, x):
            axes.plot(x, curve, color=BLUE, lw=0.6, alpha=0.7, label=label, zorder=3)
        axes.plot(x, truth(x), color="black", lw=2.2, label="truth")
        axes.set(xlabel="value", title=f"{scenario.name}, n = {cell.n:,}")
    row[0].set_ylabel(quantity)
    return figure
