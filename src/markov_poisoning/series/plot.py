"""One figure of a fit: the flagged series, the two densities, and the confidence region."""

from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.estimate import REGION_QUANTILE, Estimate, Intervals
from markov_poisoning.plotting.style import BLUE, GREY, VERMILION, WIDTH, styled

_MOST_DRAWN = 20_000


def plot_fit(estimate: Estimate, probabilities: Array, intervals: Intervals, index: Any) -> Figure:
    series, clean = estimate.problem.series, estimate.problem.training.representative()
    window = shown_range(series, clean)
    with styled():
        figure = Figure(figsize=(WIDTH, 5.0), layout="constrained")
        axes = figure.subplot_mosaic([["series", "series"], ["densities", "region"]])
        _draw_series(axes["series"], series, probabilities > 0.5, index, window)
        _draw_densities(axes["densities"], estimate, clean, window)
        _draw_region(axes["region"], estimate, intervals)
    return figure


def shown_range(series: Array, clean: Array) -> tuple[float, float]:
    """The range of the values, but for any so wild that the gold standard would be a line."""
    values = present(np.concatenate([series, clean]))
    low, high = np.quantile(present(clean), [0.01, 0.99])
    reach = 10 * ((high - low) or np.ptp(present(clean)))
    near = values[(values >= low - reach) & (values <= high + reach)]
    margin = 0.04 * np.ptp(near)
    return float(near.min() - margin), float(near.max() + margin)


def _draw_series(
    axes: Any, series: Array, flagged: Any, index: Any, window: tuple[float, float]
) -> None:
    usable = index is not None and index.dtype.kind in "fiuM" and index.is_monotonic_increasing
    if usable and index.dtype.kind == "M":
        index = index.tz_localize(None)
    times = index.to_numpy() if usable else np.arange(1, len(series) + 1)
    shown = series.clip(*window)
    if len(series) <= _MOST_DRAWN:
        axes.plot(times, shown, color=BLUE, lw=0.4)
    else:
        starts = np.linspace(0, len(series), 2000, endpoint=False).astype(int)
        ends = (extreme.reduceat(shown, starts) for extreme in (np.fmin, np.fmax))
        axes.fill_between(times[starts], *ends, color=BLUE, lw=0)
    marked = np.flatnonzero(flagged)
    stride = 1 + len(marked) // _MOST_DRAWN
    size = 2.8 if len(marked) < 1000 else 1.2
    drawn = marked[::stride]
    axes.plot(times[drawn], shown[drawn], "^", c=VERMILION, ms=size, clip_on=False, in_layout=False)

    title = f"{len(marked):,} of {len(present(series)):,} values flagged (▲)"
    if stride > 1:
        title += f", one in {stride} drawn"
    if outside := int((present(shown) != present(series)).sum()):
        title += f"; {outside:,} off the scale, drawn at its edge"
    label = str(index.name or "time") if usable else "position"
    axes.set(title=title, xlabel=label, ylabel="value", ylim=window, xmargin=0.005)
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def _draw_densities(
    axes: Any, estimate: Estimate, clean: Array, window: tuple[float, float]
) -> None:
    distinct = np.unique(clean)
    bins: Any = int(np.clip(np.sqrt(len(clean)), 10, 50))
    if len(distinct) < 2 * bins:  # rounded values get a bar each, or the bars would comb
        middles = (distinct[1:] + distinct[:-1]) / 2
        bins = [2 * distinct[0] - middles[0], *middles, 2 * distinct[-1] - middles[-1]]
    heights, edges = np.histogram(clean.clip(*window), bins, density=True)
    axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.4, label="clean series")
    if estimate.alpha:
        x = np.linspace(window[0], window[1], 600)
        density = estimate.poison_pdf(x)
        axes.plot(x, density, color=VERMILION, label="poison")
        # What the cdf gains beyond the density is a stuck value.
        jumps = np.diff(estimate.poison_cdf(x)) - np.diff(x) * (density[1:] + density[:-1]) / 2
        for step in np.flatnonzero(jumps > 0.1):
            axes.axvline(x[step], color=VERMILION, ls="--", label=f"{jumps[step]:.0%} at one value")
        below, up_to = estimate.poison_cdf(np.array(window))
        if (beyond := 1 + below - up_to) > 0.02:
            axes.plot([], [], " ", label=f"{beyond:.0%} is off the scale")
    axes.set_title("The poison and the gold standard")
    axes.set(xlabel="value", ylabel="density", xlim=window)
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.legend(ncols=2, loc="upper center", columnspacing=1)


def _draw_region(axes: Any, estimate: Estimate, intervals: Intervals) -> None:
    axes.set(xlabel="α = P(clean → poisoned)", ylabel="β = P(poisoned → clean)")
    if (distance := estimate.distance()) is None:
        reason = "This method has no confidence region" if estimate.alpha else "No poison was found"
        axes.set(title=reason, xlim=(0, 1), ylim=(0, 1))
    else:
        sides = []
        for lower, upper in (intervals["alpha"], intervals["beta"]):
            margin = 0.6 * (upper - lower) + 1e-6
            sides.append(np.linspace(max(lower - margin, 1e-9), min(upper + margin, 1 - 1e-9), 250))
        distances = distance(*np.meshgrid(*sides))
        axes.contourf(*sides, distances, [-np.inf, REGION_QUANTILE], colors=[GREY], alpha=0.35)
        axes.set_title("The estimate and its 95% region")
        axes.locator_params(nbins=5)
    if estimate.alpha:
        axes.plot(estimate.alpha, estimate.beta, "o", color="black", clip_on=False)
