"""A fit is drawn here: the series and its verdicts, its worst bursts, the laws and the region."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from markov_poisoning.arrays import MIN_VALUES, Array, present
from markov_poisoning.errors import InputError
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.uncertainty import REGION_QUANTILE, Intervals
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.plotting.style import BLUE, GREY, VERMILION, WIDTH, drawable, styled
from markov_poisoning.series.findings import Findings, signed, worst_first
from markov_poisoning.series.prepared import Prepared

# All these limits were set by eye.
_MOST_DRAWN = 20_000  # values in a line. A longer series is drawn as a band between its extremes
_BAND_PIECES = 2000  # of that band, which is more than a page resolves
_MOST_MARKED = 3000  # flagged values: more would hide the series
_MOST_MARKED_LARGE = 1000  # from so many on, the marks are smaller
_MOST_SHADED = 200  # suspect stretches, the worst first
_CLOSE_VIEWS = 3  # of bursts, side by side
_AROUND, _LONGEST_VIEW = 20, 400  # values in a close view: at each side, and of the burst itself
_REACH = 10  # times the gold standard's range. Values that lie farther out are off the scale
_MARGIN = 0.04  # of the range that is shown, at each end
_LEAST_STUCK_SHARE, _LEAST_STUCK = 0.15, 5  # of the poison, and values: an atom that is drawn
_LEAST_OFF_SCALE = 0.02  # of the poison: less is not worth a line in the legend
_HEIGHTS = {1: 2.2, 2: 4.4, 3: 6.8}  # in inches, by the number of rows of panels
_SUSPECT = "#fbe3a6"  # a pale orange


def plot_fit(findings: Findings, intervals: Intervals | None, prepared: Prepared) -> Figure:
    """Return the figure. Without `intervals`, or with few values, it has no laws or region."""
    estimate, series, flagged = findings.estimate, findings.series, findings.flagged
    if np.isnan(series).all():
        raise InputError("This fit has no values to plot. Apply it to some first.")
    clean, label = estimate.problem.training.representative(), "clean data"
    if not (estimate.uses_training and len(clean)):
        clean, label = gold_values(series, findings.probabilities), "values not flagged"
    window = shown_range(series, clean)
    times, time_label = _times(prepared.axis.times, len(series))
    quantity = drawable(" ".join(prepared.name.split())[:60]) or "value"
    if unit := drawable(prepared.unit[:20]):
        quantity += f" ({unit})"
    bursts = _worst_bursts(findings.bursts)
    has_laws = intervals is not None and len(present(series)) >= MIN_VALUES and bool(np.ptp(clean))
    count = 1 + bool(bursts) + has_laws
    with styled():
        figure = Figure(figsize=(WIDTH, _HEIGHTS[count]), layout="constrained")
        rows: Any = figure.add_gridspec(count, 1)
        axes = figure.add_subplot(rows[0])
        _draw_series(axes, findings, times, window)
        axes.set(xlabel=time_label, ylabel=quantity)
        if has_laws:
            left, right = map(figure.add_subplot, rows[-1].subgridspec(1, 2))
            _draw_densities(left, estimate, int(flagged.sum()), clean, label, window)
            left.set_xlabel(quantity)
            _draw_region(right, estimate, intervals or {})
        if bursts:
            close_ups = list(map(figure.add_subplot, rows[1].subgridspec(1, len(bursts))))
            for axes, (start, stop, title) in zip(close_ups, bursts, strict=True):
                _draw_burst(
                    axes, series.clip(*window), flagged, findings.repair, times, start, stop
                )
                axes.set_title(title)
            close_ups[0].set_ylabel(f"{quantity},\nand repair ± 2 sd")
    return figure


def gold_values(series: Array, probabilities: Array) -> Array:
    """Return the values that are not flagged or, if that leaves nothing to draw, all of them."""
    kept = series[probabilities <= FLAG_THRESHOLD]
    return kept if len(np.unique(kept)) > 1 else present(series)


def shown_range(series: Array, clean: Array) -> tuple[float, float]:
    """Return the values' range, without any so wild that the gold standard would look flat."""
    values = present(np.concatenate([series, clean]))
    low, high = np.quantile(present(clean), [0.01, 0.99])
    reach = _REACH * ((high - low) or np.ptp(present(clean)))
    near = values[(values >= low - reach) & (values <= high + reach)]
    margin = _MARGIN * (np.ptp(near) or abs(near[0])) or 1
    return float(near.min() - margin), float(near.max() + margin)


def _times(index: Any, length: int) -> tuple[Any, str]:
    """Return the horizontal position of each value, and the label of that axis."""
    if index is None:
        return np.arange(1, length + 1), "position"
    if index.dtype.kind == "m":
        return index.total_seconds().to_numpy() / 3600, "hours"
    local = index.tz_localize(None) if index.dtype.kind == "M" else index
    return local.to_numpy(), drawable(str(index.name or "")) or "time"


def _worst_bursts(bursts: dict[str, Any]) -> list[tuple[int, int, str]]:
    """Return the start, stop and title of the worst few bursts that do not share a view."""
    chosen: list[tuple[int, int, str]] = []
    for start, length, size, kind in worst_first(bursts):
        stop = start + length
        if all(start > end + _AROUND or stop < begin - _AROUND for begin, end, _ in chosen):
            extent = f", {length:,} long" if length > 1 else ""
            chosen.append((start, stop, f"{kind.capitalize()}: {signed(size)}{extent}"))
        if len(chosen) == _CLOSE_VIEWS:
            break
    return chosen


def _draw_burst(
    axes: Any,
    series: Array,
    flagged: Any,
    repair: tuple[Array, Array],
    times: Any,
    start: int,
    stop: int,
) -> None:
    view = slice(max(start - _AROUND, 0), min(stop, start + _LONGEST_VIEW) + _AROUND)
    times, values, flagged = times[view], series[view], flagged[view]
    repaired, sds = (each[view] for each in repair)
    axes.fill_between(times, repaired - 2 * sds, repaired + 2 * sds, color=BLUE, alpha=0.2, lw=0)
    axes.plot(times, values, color=GREY, lw=0.5)
    axes.plot(times, repaired, color=BLUE, lw=0.9)
    axes.plot(times[flagged], values[flagged], "^", color=VERMILION, ms=3)
    if times.dtype.kind == "M":
        _label_dates(axes, 2, 5)
    else:
        axes.locator_params("x", nbins=3)
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")


def _label_dates(axes: Any, fewest: int, most: int) -> None:
    """Give the axis about so many dates, or more if only one is left, which shows no scale."""
    first, last = axes.get_xlim()
    for more in (0, 1):
        locator = AutoDateLocator(minticks=fewest + more, maxticks=most + 2 * more)
        axes.xaxis.set_major_locator(locator)
        if sum(first <= tick <= last for tick in locator()) > 1:
            break
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_series(axes: Any, findings: Findings, times: Any, window: tuple[float, float]) -> None:
    series, flagged, stretches = findings.series, findings.flagged, findings.stretches
    shown = series.clip(*window)
    if len(series) <= _MOST_DRAWN:
        axes.plot(times, shown, color=BLUE, lw=0.4)
    else:
        starts = np.linspace(0, len(series), _BAND_PIECES, endpoint=False).astype(int)
        ends = (extreme.reduceat(shown, starts) for extreme in (np.fmin, np.fmax))
        axes.fill_between(times[starts], *ends, color=BLUE, lw=0)
    marked = np.flatnonzero(flagged)
    stride = 1 + len(marked) // _MOST_MARKED
    size = 2.8 if len(marked) < _MOST_MARKED_LARGE else 1.2
    drawn = marked[::stride]
    axes.plot(times[drawn], shown[drawn], "^", c=VERMILION, ms=size, clip_on=False, in_layout=False)

    title = f"{len(marked):,} of {len(present(series)):,} values flagged (▲)"
    if stride > 1:
        title += f", one in {stride} drawn"
    if suspect := stretches["length"].sum():
        title += f"; {suspect:,} suspect (shaded)"
    for start, end in zip(stretches["start"][:_MOST_SHADED], stretches["end"], strict=False):
        axes.axvspan(times[start], times[end], color=_SUSPECT, lw=2, zorder=0)
    if outside := int((present(shown) != present(series)).sum()):
        title += f"; {outside:,} off the scale, drawn at its edge"
    axes.set(title=title, ylim=window, xmargin=0.005)
    if times.dtype.kind == "M":
        _label_dates(axes, 3, 9)


def _draw_densities(
    axes: Any, estimate: Estimate, count: int, clean: Array, label: str, window: tuple[float, float]
) -> None:
    distinct = np.unique(clean)
    bins: Any = int(np.clip(np.sqrt(len(clean)), 10, 50))
    if len(distinct) < 2 * bins:  # rounded values get a bar each, or the bars would comb
        middles = (distinct[1:] + distinct[:-1]) / 2
        bins = [2 * distinct[0] - middles[0], *middles, 2 * distinct[-1] - middles[-1]]
    heights, edges = np.histogram(clean.clip(*window), bins, density=True)
    axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.4, label=label)
    if estimate.alpha:
        x = np.linspace(window[0], window[1], 600)
        density = estimate.poison_pdf(x)
        axes.plot(x, density, color=VERMILION, label="poison")
        # What the cdf gains beyond the density is a stuck value, if it is several of the `count`.
        under_the_density = np.diff(x) * (density[1:] + density[:-1]) / 2
        jumps = np.diff(estimate.poison_cdf(x)) - under_the_density
        least_jump = max(_LEAST_STUCK_SHARE, _LEAST_STUCK / (count + 1))
        for step in np.flatnonzero(jumps > least_jump):
            axes.axvline(x[step], color=VERMILION, ls="--", label=f"{jumps[step]:.0%} at one value")
        below, up_to = estimate.poison_cdf(np.array(window))
        if (beyond := 1 + below - up_to) > _LEAST_OFF_SCALE:
            axes.plot([], [], " ", label=f"{beyond:.0%} is off the scale")
    axes.set_title("The poison and the gold standard")
    axes.set(ylabel="density", xlim=window)
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.legend(ncols=2, loc="upper center", columnspacing=1)


def _draw_region(axes: Any, estimate: Estimate, intervals: Intervals) -> None:
    axes.set(xlabel="α = P(clean → poisoned)", ylabel="β = P(poisoned → clean)")
    if (distance := estimate.distance()) is None:
        reason = "This method has no confidence region" if estimate.alpha else "No poison was found"
        if estimate.alpha and intervals:
            reason = "The estimate and its 95% intervals"
            axes.hlines(estimate.beta, *intervals["alpha"], GREY)
            axes.vlines(estimate.alpha, *intervals["beta"], GREY)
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
