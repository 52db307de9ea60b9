"""Values put in time order with a gap for each skipped time, and signs of misread times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import MAX_VALUES, Array, Flags, Integers, present
from markov_poisoning.errors import FitWarning, warning
from markov_poisoning.files.request import GIVE_FORMAT, IGNORE_TIMES
from markov_poisoning.files.times.rulers import Ruler, in_a_skipped_hour, ruler_for

_CUTS = (101, 10, 1)  # the lengths that long gaps are cut to. The filters forget within the first
_REGIME = 12  # equal steps in a row, which are the logger's setting and no run of gaps
_LEAST_STEPS = 5  # fewer may be alike by chance
_WINDOW = 30  # steps, over which jitter must not add up


class DisagreementError(Exception):
    """Two `rows` have one time and different values."""

    def __init__(self, rows: Integers) -> None:
        self.rows = sorted(rows.tolist())


@dataclass(frozen=True, eq=False)
class Axis:
    values: Array  # in time order, with NaN at gaps
    times: Any  # a pandas index of them, or None
    places: Integers  # of each given row among them, or −1 if it has none
    step: str | None = None  # if it is regular
    moved: int = 0
    repeats: int = 0
    skipped: int = 0  # times, which became gaps
    shortened: int = 0  # gaps
    step_changes: bool = False
    steps: Integers | None = None  # since the first value, if any gap was shortened

    @classmethod
    def as_given(cls, values: Array, times: pd.Index | None = None) -> "Axis":
        return cls(values, times, np.arange(len(values)))

    def clock(self) -> Integers:
        """The time of each value, in steps since the first."""
        return np.arange(len(self.values)) if self.steps is None else self.steps

    def rows(self) -> Integers:
        """For each value, a given row that has it; −1 for a skipped time."""
        rows, placed = np.full(len(self.values), -1), np.flatnonzero(self.places >= 0)
        rows[self.places[placed]] = placed
        return rows

    def only(self, kept: Flags) -> "Axis":
        places = np.where(kept, np.cumsum(kept) - 1, -1)[self.places]
        return replace(self, values=self.values[kept], times=self.times[kept], places=places)

    def by_row(self, results: Array) -> Array:
        """Results for the values, in the order of the given rows."""
        return np.append(results, np.nan)[self.places]

    def from_rows(self, given: Array) -> Array:
        """The inverse of `by_row`. Of the rows at one time, any with a number speaks for all."""
        placed, results = (self.places >= 0) & ~np.isnan(given), np.full(len(self.values), np.nan)
        results[self.places[placed]] = given[placed]
        return results

    def notes(self) -> list[str]:
        """What was done, in words."""
        counted = {
            "Rows moved into time order": self.moved,
            "Repeated rows dropped": self.repeats,
            "Empty rows between steps dropped": int((self.places < 0).sum()),
            "Skipped times taken as gaps": self.skipped,
            "Long gaps shortened": self.shortened,
        }
        irregular = "The times have no regular step, so the values are taken as consecutive."
        changes = [f"{words}: {count:,}." for words, count in counted.items() if count]
        return [f"The step is {self.step}." if self.step else irregular, *changes]


def lay_out(times: pd.Index, values: Array) -> Axis:
    if (unreal := in_a_skipped_hour(times, np.isnan(values))).any():
        axis, places = _laid_out(times[~unreal], values[~unreal]), np.full(len(values), -1)
        places[~unreal] = axis.places
        if "daylight" in (axis.step or ""):
            return replace(axis, places=places)
    return _laid_out(times, values)


def _laid_out(times: pd.Index, values: Array) -> Axis:
    ruler, axis = ruler_for(times), Axis.as_given(values, times)
    ticks = ruler.ticks
    if not (ticks[1:] > ticks[:-1]).all():
        axis = _in_order(axis, ticks)
        ticks = ticks[axis.rows()]
    empty = np.isnan(axis.values)
    if np.count_nonzero(~empty) <= _LEAST_STEPS:  # then only the empty rows can show the step
        empty[:] = False
    steps = np.diff(ticks[~empty] if empty.any() else ticks)
    if (local := _changing_step(np.diff(ticks))) is not None:
        words = ", then ".join(map(ruler.in_words, local[np.diff(local, prepend=0) != 0][:5]))
        axis = replace(axis, step=words, step_changes=True)
        return _with_gaps(axis, ticks, np.diff(ticks), local, ruler)
    if not (step := regular_step(steps)):
        return axis
    if empty.any():
        kept = _on_the_grid(ticks, empty, step)
        axis, ticks = axis.only(kept), ticks[kept]
        steps = np.diff(ticks)
    return _with_gaps(replace(axis, step=ruler.in_words(step)), ticks, steps, step, ruler)


def _in_order(axis: Axis, ticks: Array) -> Axis:
    """With one row for each time."""
    values, empty = axis.values, np.isnan(axis.values)
    order = np.lexsort((empty, ticks))  # of the rows at one time, those with a value lead
    leads = np.diff(ticks[order], prepend=-np.inf) > 0
    rows, places = order[leads], np.empty(len(values), dtype=np.intp)
    places[order] = np.cumsum(leads) - 1
    if len(clashes := np.flatnonzero(~empty & (values != values[rows[places]]))):
        raise DisagreementError(np.array([rows[places[clashes[0]]], clashes[0]]))
    moved, repeats = int(np.count_nonzero(rows != np.sort(rows))), len(values) - len(rows)
    return Axis(values[rows], axis.times[rows], places, moved=moved, repeats=repeats)


def _changing_step(steps: Array) -> Array | None:
    """The logger's setting at each step, if long runs of equal steps show more than one."""
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(steps)) > 1e-6 * steps[1:]))
    starts = starts[np.diff(starts, append=len(steps)) >= _REGIME]
    if not len(starts) or steps[starts].max() < 1.4 * steps[starts].min():
        return None
    latest = (np.searchsorted(starts, np.arange(len(steps)), side="right") - 1).clip(0)
    return steps[starts[latest]]


def regular_step(steps: Array) -> float | None:
    """The step that the times keep to, if they do.

    Either nearly all `steps` are whole multiples of it, or they jitter about a fixed grid.
    Heartbeats do neither: their departures add up.
    """
    if len(steps) < _LEAST_STEPS:
        return None
    if np.mean(steps == steps.min()) > 0.8:
        return float(steps.min())
    step = np.quantile(steps, 0.2, method="lower")
    for _ in range(3):
        single = steps[np.abs(steps / step - 1) < 0.5]
        step = np.quantile(single, 0.5, method="lower")
    if len(single) < len(steps) / 3:
        return None
    if np.mean(np.abs(steps / step - np.rint(steps / step)) < 0.01) > 0.8:
        return float(step)

    step = single.mean()
    short = steps[steps < 5.5 * step] / step
    offsets = short - np.rint(short)
    added_up = np.convolve(offsets, np.ones(min(_WINDOW, len(offsets) // 2)), "valid")
    jitter, drift = (np.quantile(np.abs(each), 0.75) for each in (offsets, added_up))
    return float(step) if jitter < 0.23 and drift < min(2 * jitter, 0.3) else None


def _on_the_grid(ticks: Array, empty: Flags, step: float) -> Flags:
    """All but the empty rows between two steps, such as the events that a logger records."""
    valued, marks = ticks[~empty], ticks[empty]
    after = np.searchsorted(valued, marks).clip(1, len(valued) - 1)
    distances = np.minimum(np.abs(marks - valued[after - 1]), np.abs(valued[after] - marks)) / step
    kept = ~empty
    kept[empty] = (distances > 0.5) & (np.abs(distances - np.rint(distances)) < 0.25)
    return kept


def _with_gaps(axis: Axis, ticks: Array, steps: Array, step: Array | float, ruler: Ruler) -> Axis:
    before = np.flatnonzero(steps > 1.5 * step)  # the rows that a gap follows
    if not len(before):
        return axis
    step = np.broadcast_to(step, steps.shape)
    skips = np.rint(steps[before] / step[before]).clip(2, 1e15).astype(np.intp) - 1
    gaps = _affordable(skips, len(ticks))
    previous = np.repeat(before, gaps)  # for each new row
    count = 1 + np.arange(len(previous)) - np.repeat(np.cumsum(gaps) - gaps, gaps)
    added = ruler.times_at(ticks[previous] + count * step[previous])
    if axis.times.dtype.kind in "iu":
        added = pd.Index(np.rint(added).astype(np.int64))

    rows = np.insert(np.arange(len(ticks)), previous + 1, len(ticks) + np.arange(len(added)))
    slots = np.append(np.flatnonzero(rows < len(ticks)), -1)
    elapsed = np.ones(len(rows), dtype=np.intp)
    elapsed[slots[before + 1]] += skips - gaps
    return replace(
        axis,
        values=np.insert(axis.values, previous + 1, np.nan),
        times=axis.times.append(added).take(rows).rename(axis.times.name),
        places=slots[axis.places],
        skipped=int(skips.sum()),
        shortened=int(np.count_nonzero(gaps < skips)),
        steps=elapsed.cumsum() - 1 if (gaps < skips).any() else None,
    )


def _affordable(skips: Integers, rows: int) -> Integers:
    """The gaps, of which the longest are cut short if they would far outnumber the `rows`."""
    budget = max(min(max(3 * rows, 10_000), MAX_VALUES - rows), 0)
    gaps = skips.copy()
    for cut in _CUTS:
        if (excess := gaps.sum() - budget) > 0:
            longest = np.argsort(-gaps)[: np.count_nonzero(gaps > cut)]
            needed = np.searchsorted(np.cumsum(gaps[longest] - cut), excess) + 1
            gaps[longest[:needed]] = cut
    return gaps


_FEW_GAPS = 0.2  # of the rows. Misread times would hardly sort onto a fuller grid
_ROUGHER = 1.5  # times the usual step between values, in the file's order


def doubts_of(axis: Axis, given: Array, source: str) -> Iterator[FitWarning]:
    """`given` has the values in the file's order."""
    advice = f"Check the years and --dates, {GIVE_FORMAT}, or {IGNORE_TIMES}."
    span = f"from {axis.times[0]} to {axis.times[-1]}"
    if axis.skipped > len(given):
        words = f"{source} has {len(given):,} rows, but its times, {span}, skip {axis.skipped:,}."
        yield warning("mostly_gaps", f"{words} {advice}")
    places = axis.places[axis.places >= 0]
    if axis.moved > len(given) / 2 and np.mean(np.diff(places) <= 0) < 0.9:  # or it is newest first
        is_a_grid = axis.step and axis.skipped <= _FEW_GAPS * len(given)
        after, before = (np.abs(np.diff(present(each))).sum() for each in (axis.values, given))
        if after > (_ROUGHER if is_a_grid else 1 / _ROUGHER) * before:
            words = f"{source} has times, {span}, that put most of its rows in another order."
            yield warning("rows_reordered", f"{words} {advice}")
    if axis.step_changes:
        yield warning(
            "step_changes",
            f"{source} changes its step: it is {axis.step}. The fit takes all steps alike, so it "
            "may do better on each part alone.",
        )
