"""This module draws a statistic over a sweep, as curves, as heat maps or in one nested loop."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from markov_poisoning.arrays import Array
from markov_poisoning.plotting.style import (
    BARS,
    GREY,
    WIDTH,
    log_scale,
    look_of,
    mark_root_n,
    nth_look,
)
from markov_poisoning.study.exhibits.figures.factors import Factors, Level
from markov_poisoning.study.exhibits.wording import setting, shown, with_error
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import EXACT, Exhibit
from markov_poisoning.study.spec.sweep_exhibits import ESTIMAND, ESTIMATOR, FAMILY

_IDEAL = {"bias": 0.0, "median_bias": 0.0, "coverage": 0.95, "band_coverage": 0.95}
_BASELINE_DASHES = ("--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)))
_DODGE = 0.012  # of the axis: how far apart the unjoined points of neighbouring lines stand
_FEW_PANELS = 12  # with more, a swept key takes the colours from the estimators
_WIDE_RANGE = 10  # a ratio of ends that calls for a logarithmic scale
_CELL = 0.42  # inches across, for a number and its error
_BRIGHTNESS_OF_RGB = (0.3, 0.6, 0.1)  # roughly, as the eye weighs red, green and blue


def curve(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the statistic against one key. Other factors become colours and panels."""
    x, everything = exhibit.parameter, Factors.of(exhibit, results)
    factors, baselines = everything.apart_from_baselines()
    coloured = _coloured_factor(factors, x)
    factors = factors.within_a_page(x, coloured)
    for factor in factors.averaged:
        baselines = baselines.mean_over(factor)
    figure, facets = factors.facets([x, coloured], 5, 1.35, sharey=True)

    levels, lines, log = factors.levels(x), factors.levels(coloured), exhibit.options.get("log")
    is_log_x = _is_logarithmic(levels) if log is None else "x" in log
    is_log_y = _suits_a_log_scale(everything, is_log_x) if log is None else "y" in log
    places = dict(zip(levels, _places(levels, is_log_x), strict=True))
    looks = dict(zip(lines, _looks(factors, coloured), strict=True))
    dodges = _DODGE * np.linspace(-1, 1, len(lines)) * min(len(lines) - 1, 3)
    columns = facets[0][0].get_gridspec().ncols
    width = exhibit.options.get("size", [WIDTH])[0]
    ticks = _spaced(places, 0.4 * columns / width)
    for axes, cells in facets:
        for line, dodge in zip(lines, dodges, strict=True):
            style = {"label": setting(coloured, line), **looks[line]}
            _draw_line(axes, cells[cells[coloured] == line], x, places, dodge, style)
        _draw_baselines(axes, _beside(baselines, cells), x, places, coloured, looks)
        if x == "n" and is_log_x and is_log_y:
            sizes = sorted(set(cells["n"]))
            firsts = cells["value"][cells["n"] == sizes[0]]
            mark_root_n(axes, [places[n] for n in sizes], sizes, list(firsts))
        _mark_ideal(axes, exhibit)
        axes.set_xticks([places[each] for each in ticks], map(shown, ticks), size=7)
        axes.set_xlim(-0.08, 1.08)
    _scale_values(facets[0][0], everything, is_log_y)
    figure.supylabel(factors.measure.label)
    for axes, _ in facets[-columns:]:
        axes.set_xlabel(x)
    return figure


sweep = bias = curve  # the kinds whose statistic and key the study file need not name


def _draw_line(
    axes: Any,
    cells: pd.DataFrame,
    x: str,
    places: dict[Level, float],
    dodge: float,
    style: dict[str, Any],
) -> None:
    """Draw one line. Levels that are numbers are joined, and those that are texts stand alone."""
    points = cells.sort_values(x, key=lambda levels: levels.map(places))
    is_text = points[x].map(lambda level: isinstance(level, str)).astype(bool)
    for part, shift, joining in ((points[~is_text], 0, {}), (points[is_text], dodge, {"ls": ""})):
        if len(part):
            at, errors = part[x].map(places) + shift, part["mcse"].fillna(0)
            axes.errorbar(at, part["value"], errors, ms=2.5, **(style | joining), **BARS)
    for limit in points["value"][points[x] == EXACT]:
        axes.axhline(limit, color=style["color"], lw=0.6, ls=":")


def _beside(baselines: Factors, panel: pd.DataFrame) -> Factors:
    """Return the baselines' cells that saw the same data as those of the `panel`."""
    shared = [each for each in baselines.cells if each not in ("value", "mcse", ESTIMATOR)]
    return replace(baselines, cells=baselines.cells.merge(panel[shared].drop_duplicates()))


def _draw_baselines(
    axes: Any,
    baselines: Factors,
    x: str,
    places: dict[Level, float],
    coloured: str,
    looks: dict[Level, dict[str, Any]],
) -> None:
    """Draw them dashed, and in black unless the colours stand for a factor that they have too."""
    has_colours = coloured != ESTIMATOR and coloured in baselines.cells
    variants = {name for each in baselines.exhibit.scenarios for name in each.variants}
    names = [name for name in baselines.exhibit.estimators if name not in variants]
    dashes = dict(zip(names, cycle(_BASELINE_DASHES)))
    for levels, cells in baselines.groups([ESTIMATOR, coloured] if has_colours else [ESTIMATOR]):
        style = {
            "label": ", ".join(setting(*each) for each in levels.items()) + " (baseline)",
            "color": looks[levels[coloured]]["color"] if has_colours else "black",
            "ls": dashes[str(levels[ESTIMATOR])],
            "lw": 0.8,
        }
        if x in cells:
            _draw_line(axes, cells, x, places, 0, style)
        else:  # x is an argument that it does not have, so one value holds all along
            value, mcse = cells[["value", "mcse"]].iloc[0]
            axes.axhline(value, **style)
            axes.axhspan(value - mcse, value + mcse, color=style["color"], alpha=0.1, lw=0)


def _coloured_factor(factors: Factors, x: str) -> str:
    """Return the factor that gets the colours.

    It is the estimator, unless there is only one, or a key with more levels spares many panels.
    """
    if asked := factors.asked("colour"):
        return asked[0]
    free = factors.varying(x, ESTIMAND, *factors.asked("panels"))
    has_room = factors.count(factors.varying(x, ESTIMATOR)) <= _FEW_PANELS
    if ESTIMATOR in free and has_room:
        return ESTIMATOR
    if not free:  # each panel has one line
        return ESTIMATOR
    return max(free, key=lambda each: len(factors.levels(each)))


def _looks(factors: Factors, factor: str) -> list[dict[str, Any]]:
    levels = factors.levels(factor)
    if factor == ESTIMATOR:
        return [look_of(str(each), tuple(map(str, levels))) for each in levels]
    if factor in (FAMILY, ESTIMAND):
        return [nth_look(index) for index in range(len(levels))]
    shades = colormaps["viridis"](np.linspace(0, 0.8, len(levels)))
    return [{"color": shade, "marker": "o"} for shade in shades]


def _is_logarithmic(levels: list[Level]) -> bool:
    numbers = [each for each in levels if not isinstance(each, str)]
    return len(numbers) > 1 and 0 < _WIDE_RANGE * numbers[0] <= numbers[-1]


def _places(levels: list[Level], is_logarithmic: bool) -> Array:
    """Return the levels' places on an axis from 0 to 1.

    Numbers keep their distances, and each text stands apart after them.
    """
    numbers = np.array([each for each in levels if not isinstance(each, str)])
    numbers = np.log(numbers) if is_logarithmic else numbers
    gap = np.ptp(numbers) / 3 if len(numbers) > 1 else 1
    last_number = numbers.max() if len(numbers) else 0
    texts = last_number + gap * np.arange(1, len(levels) - len(numbers) + 1)
    places = np.append(numbers, texts)
    return (places - places[0]) / np.ptp(places) if len(places) > 1 else np.array([0.5])


def _spaced(places: dict[Level, float], room: float) -> list[Level]:
    """Return the levels whose labels do not collide, chosen from the last backwards."""
    kept: list[Level] = []
    for level in reversed(places):
        size = (len(shown(level)) + len(shown(kept[-1]))) / 10 + 0.2 if kept else 0
        if not kept or places[kept[-1]] - places[level] >= room * size or isinstance(level, str):
            kept.append(level)
    return kept[::-1]


def _mark_ideal(axes: Any, exhibit: Exhibit) -> None:
    if exhibit.statistic in _IDEAL:
        axes.axhline(_IDEAL[exhibit.statistic], color=GREY, lw=0.5, zorder=0)


def _suits_a_log_scale(factors: Factors, is_log_x: bool) -> bool:
    values = sorted(factors.cells["value"].dropna())
    return factors.measure.scale == "log" and (is_log_x or _is_logarithmic(values))


def _scale_values(axes: Any, factors: Factors, is_logarithmic: bool) -> None:
    if is_logarithmic:
        log_scale(axes, "y", list(factors.cells["value"].dropna()))
    elif factors.measure.scale == "log":
        axes.set_ylim(bottom=0)
    elif factors.measure.scale == "logit" and factors.exhibit.statistic not in _IDEAL:
        axes.set_ylim(-0.04, 1.04)


def heatmap(exhibit: Exhibit, results: Results) -> Figure:
    """Draw the statistic over two keys. Other factors become panels."""
    x, y = exhibit.parameter, exhibit.second_key
    factors = Factors.of(exhibit, results).within_a_page(x, y)
    across, up = factors.levels(x), factors.levels(y)
    columns = min(int((WIDTH - 1.3) / (_CELL * len(across) + 0.1)), 4)
    height = min(0.3 * len(up), 5) + 0.15
    figure, facets = factors.facets([x, y], max(columns, 1), height, sharex=True, sharey=True)
    colours, norm = _colours(factors)
    is_written = columns > 0 and height > 0.25 * len(up)
    for axes, cells in facets:
        values, errors = (_grid(cells, each, x, y, across, up) for each in ("value", "mcse"))
        image = axes.imshow(values, cmap=colours, norm=norm, origin="lower", aspect="auto")
        for (row, column), value in np.ndenumerate(values) if is_written else ():
            if np.isfinite(value):
                brightness = np.dot(image.to_rgba(value)[:3], _BRIGHTNESS_OF_RGB)
                ink = "white" if brightness < 0.5 else "black"
                text = _with_error(float(value), errors.item(row, column))
                axes.text(column, row, text, color=ink, size=6, ha="center", va="center")
        for side, levels, line in (("x", across, axes.axvline), ("y", up, axes.axhline)):
            ticks = range(len(levels) - 1, -1, -(1 + len(levels) // 20))
            getattr(axes, f"set_{side}ticks")(ticks, [shown(levels[k]) for k in ticks], size=7)
            if levels[-1] == EXACT:
                line(len(levels) - 1.5, color="white", lw=4)
    label, errors = factors.measure.label, factors.cells["mcse"].dropna()
    if not is_written and len(errors):
        label += f"\n(Monte Carlo errors: median {errors.median():.2g}, at most {errors.max():.2g})"
    shrink = min(1, 3 / figure.get_figheight())
    bar = figure.colorbar(image, ax=[axes for axes, _ in facets], label=label, shrink=shrink)
    if isinstance(norm, LogNorm):
        log_scale(bar.ax, "y", [norm.vmin, norm.vmax])
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    figure.supxlabel(x)
    figure.supylabel(y)
    return figure


def _grid(
    cells: pd.DataFrame, column: str, x: str, y: str, across: list[Level], up: list[Level]
) -> Array:
    grid = np.full((len(up), len(across)), np.nan)
    grid[list(map(up.index, cells[y])), list(map(across.index, cells[x]))] = cells[column]
    return grid


def _colours(factors: Factors) -> tuple[Any, Normalize]:
    """Return one colour map and scale for all panels, centred on any ideal value."""
    values = factors.cells["value"].dropna()
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    if (ideal := _IDEAL.get(factors.exhibit.statistic)) is not None:
        name, norm = "RdBu_r", CenteredNorm(ideal, max(high - ideal, ideal - low) or 1)
        return colormaps[name].with_extremes(bad="0.8"), norm
    is_log = factors.measure.scale == "log" and _is_logarithmic([low, high])
    scale = LogNorm(low, high) if is_log else Normalize(low, high)
    return colormaps["viridis"].with_extremes(bad="0.8"), scale


def _with_error(value: float, mcse: float) -> str:
    """Return the value above its error, both rounded to the error's first digit."""
    if not mcse > 0:
        return f"{value:.3g}".replace("-", "−")
    rounded_error = float(f"{mcse:.1g}")
    place_of_digit = -np.floor(np.log10(rounded_error))
    decimals = int(np.clip(place_of_digit, 0, 4))
    return with_error(value, mcse, decimals).replace(" ± ", "\n±")


def nested_loop(exhibit: Exhibit, results: Results) -> Figure:
    """Draw all combinations along one axis, as Rücker and Schwarzer (2014) do.

    Steps below the curves show the level of each factor.
    """
    factors = Factors.of(exhibit, results)
    loops = sorted(factors.varying(ESTIMAND, ESTIMATOR), key=exhibit.parameter.__eq__) or ["n"]
    combinations = [tuple(levels.values()) for levels, _ in factors.groups(loops)]
    place_of = {levels: place for place, levels in enumerate(combinations)}
    edges = np.arange(len(place_of) + 1)
    heights = [1.9] * len(exhibit.estimands) + [0.42 * len(loops)]  # inches
    size = (float(np.clip(len(place_of) / 25, WIDTH, 40)), sum(heights) + 0.8)
    figure = Figure(figsize=size, layout="constrained")
    *plots, steps = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    looks = dict(zip(factors.levels(ESTIMATOR), _looks(factors, ESTIMATOR), strict=True))
    for levels, cells in factors.groups([ESTIMAND, ESTIMATOR]):
        axes = plots[exhibit.estimands.index(str(levels[ESTIMAND]))]
        colour = looks[levels[ESTIMATOR]]["color"]
        values, errors = np.full((2, len(place_of)), np.nan)
        places = [place_of[each] for each in cells[loops].itertuples(index=False, name=None)]
        values[places], errors[places] = cells["value"], cells["mcse"].fillna(0)
        axes.stairs(values, edges, baseline=None, color=colour, lw=0.9, label=levels[ESTIMATOR])
        axes.bar(edges[:-1], 2 * errors, 1, values - errors, align="edge", color=colour, alpha=0.25)
    for axes, estimand in zip(plots, exhibit.estimands, strict=True):
        of = f" {setting(ESTIMAND, estimand)}" if factors.measure.by_parameter else ""
        axes.set_ylabel(factors.measure.label + of)
        axes.use_sticky_edges = False
        _mark_ideal(axes, exhibit)
        _scale_values(axes, factors, _suits_a_log_scale(factors, is_log_x=False))
    for row, factor in enumerate(loops):
        in_order = factors.levels(factor)
        ranks = np.array([in_order.index(combination[row]) for combination in combinations])
        rises = ranks / max(len(in_order) - 1, 1)
        steps.stairs(0.5 * rises - row, edges, baseline=None, color="0.3", lw=0.7)
        legend = f"{factor}: {', '.join(map(shown, in_order))}"
        steps.text(0, 0.58 - row, legend[:140], size=7)
    steps.set(xlim=(0, edges[-1]), xticks=[], ylim=(0.9 - len(loops), 0.95))
    steps.set_axis_off()
    figure.suptitle(factors.title())
    return figure
