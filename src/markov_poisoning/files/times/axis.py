"""This module puts values in time order, with a gap for each skipped time.

It also warns of signs that the times were misread. Times are measured in ticks, on a scale from
`rulers.py` on which regular times are evenly spaced.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import MAX_VALUES, Array, Flags, Integers, present
from markov_poisoning.errors import FitWarning, warning
from markov_poisoning.files.request import GIVE_FORMAT, IGNORE_TIMES
from markov_poisoning.files.times.rulers import Ruler, in_a_skipped_hour, ruler_for

# These decide whether the times have a regular step.
_LEAST_STEPS = 5  # fewer steps may be alike by chance
_MOSTLY = 0.8  # the step is regular if more than this share of the steps keeps to it
_SHORT_STEP = 0.2  # the search for the step starts at this quantile, since gaps only lengthen steps
_EXACT = 0.01  # a step is a whole multiple if it is off by under this share of the step
_LONGEST_JITTERED = 5.5  # jitter is measured only on intervals of fewer steps than this
_WINDOW = 30  # jitter must not add up over so many steps
_MOST_JITTER, _MOST_DRIFT = 0.23, 0.3  # upper quartiles of the departures, in steps

# These decide whether the logger's step was changed.
_REGIME = 12  # so many equal steps in a row are the logger's setting, and no run of gaps
_OTHER_SETTING = 1.4  # two settings differ by at least this factor

# Gaps may add three values for each row, or 10,000 if that is more. Then the longest are cut.
_GAPS_A_ROW, _LEAST_BUDGET = 3, 10_000
_CUTS = (101, 10, 1)  # the lengths that they are cut to, in turn. Filters forget within the first

# These decide whether sorting the rows is a cause for doubt.
_NEWEST_FIRST = 0.9  # a file is simply in reverse if this share of its steps goes backwards
_FEW_GAPS = 0.2  # misread times would hardly sort onto a grid with fewer gaps than this for a row
_ROUGHER = 1.5  # the factor by which sorting must change the values' total variation to count


class DisagreementError(Exception):
    """This error says that two `rows` have the same time, but different values."""

    def __init__(self, rows: Integers) -> None:
        self.rows = sorted(rows.tolist())


@dataclass(frozen=True, eq=False)
class Axis:
    """An axis holds a series in time order, and maps the given rows to their places in it."""

    values: Array  # they are in time order, with NaN at gaps
    times: Any  # a pandas index with the time of each value, or None
    places: Integers  # the position of each given row among the values, or −1 if it has none
    step: str | None = None  # the step in words, if it is regular
    moved: int = 0  # the number of rows that sorting moved
    repeats: int = 0  # the number of repeated rows that were dropped
    skipped: int = 0  # the number of skipped times, which became gaps
    shortened: int = 0  # the number of gaps that were cut short
    step_changes: bool = False
    steps: Integers | None = None  # each value's steps since the first, if any gap was cut short

    @classmethod
    def as_given(cls, values: Array, times: pd.Index | None = None) -> "Axis":
        """Return an axis on which the values stay in their order, with no gaps added."""
        return cls(values, times, np.arange(len(values)))

    def clock(self) -> Integers:
        """Return the time of each value, in steps since the first."""
        return np.arange(len(self.values)) if self.steps is None else self.steps

    def rows(self) -> Integers:
        """Return, for each value, a given row that has it, or −1 for a skipped time."""
        rows, placed = np.full(len(self.values), -1), np.flatnonzero(self.places >= 0)
        rows[self.places[placed]] = placed
        return rows

    def only(self, kept: Flags) -> "Axis":
        """Return the axis with only the values that are `kept`."""
        places = np.where(kept, np.cumsum(kept) - 1, -1)[self.places]
        return replace(self, values=self.values[kept], times=self.times[kept], places=places)

    def by_row(self, results: Array) -> Array:
        """Return the values' `results` in the order of the given rows, or NaN for a dropped one."""
        return np.append(results, np.nan)[self.places]

    def from_rows(self, given: Array) -> Array:
        """Return numbers for the given rows in the order of the values, undoing `by_row`.

        Of several rows at one time, any that has a number speaks for all.
        """
        placed, results = (self.places >= 0) & ~np.isnan(given), np.full(len(self.values), np.nan)
        results[self.places[placed]] = given[placed]
        return results

    def notes(self) -> list[str]:
        """Return sentences that say what the step is, and what was done to the rows."""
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
    """Return the values in time order, with a gap for each time that a regular step skips."""
    # Empty rows in the hour that clocks skip are dropped, if the times then show daylight saving.
    unreal = in_a_skipped_hour(times, np.isnan(values))
    if unreal.any():
        axis = _laid_out(times[~unreal], values[~unreal])
        if "daylight" in (axis.step or ""):
            places = np.full(len(values), -1)
            places[~unreal] = axis.places
            return replace(axis, places=places)
    return _laid_out(times, values)


def _laid_out(times: pd.Index, values: Array) -> Axis:
    """Return the axis after sorting the rows, finding their step, and adding the gaps."""
    ruler, axis = ruler_for(times), Axis.as_given(values, times)
    ticks = ruler.ticks
    if not (ticks[1:] > ticks[:-1]).all():
        axis = _in_order(axis, ticks)
        ticks = ticks[axis.rows()]
    empty = np.isnan(axis.values)
    if np.count_nonzero(~empty) <= _LEAST_STEPS:  # then only the empty rows can show the step
        empty[:] = False
    if (settings := _changing_step(np.diff(ticks))) is not None:
        in_turn = settings[np.diff(settings, prepend=0) != 0]
        words = ", then ".join(map(ruler.in_words, in_turn[:5]))
        axis = replace(axis, step=words, step_changes=True)
        return _with_gaps(axis, ticks, np.diff(ticks), settings, ruler)

    steps = np.diff(ticks[~empty] if empty.any() else ticks)
    step = regular_step(steps)
    if not step:
        return axis
    if empty.any():
        kept = _on_the_grid(ticks, empty, step)
        axis, ticks = axis.only(kept), ticks[kept]
        steps = np.diff(ticks)
    return _with_gaps(replace(axis, step=ruler.in_words(step)), ticks, steps, step, ruler)


def _in_order(axis: Axis, ticks: Array) -> Axis:
    """Return the axis sorted, with one value for each time, or raise if two values disagree."""
    values, empty = axis.values, np.isnan(axis.values)
    order = np.lexsort((empty, ticks))  # of the rows at one time, those with a value lead
    is_first_at_its_time = np.diff(ticks[order], prepend=-np.inf) > 0
    rows = order[is_first_at_its_time]
    places = np.empty(len(values), dtype=np.intp)
    places[order] = np.cumsum(is_first_at_its_time) - 1

    kept_row = rows[places]  # for each given row, the one that speaks for its time
    clashes = np.flatnonzero(~empty & (values != values[kept_row]))
    if len(clashes):
        raise DisagreementError(np.array([kept_row[clashes[0]], clashes[0]]))
    moved = int(np.count_nonzero(rows != np.sort(rows)))
    repeats = len(values) - len(rows)
    return Axis(values[rows], axis.times[rows], places, moved=moved, repeats=repeats)


def _changing_step(steps: Array) -> Array | None:
    """Return the logger's setting at each step, or None if it has only one.

    A long run of equal steps shows a setting, which holds until the next such run.
    """
    differs = np.abs(np.diff(steps)) > 1e-6 * steps[1:]  # by more than rounding
    run_starts = np.flatnonzero(np.append(True, differs))
    run_lengths = np.diff(run_starts, append=len(steps))
    starts = run_starts[run_lengths >= _REGIME]
    settings = steps[starts]
    if not len(settings) or settings.max() < _OTHER_SETTING * settings.min():
        return None
    latest = np.searchsorted(starts, np.arange(len(steps)), side="right") - 1
    return settings[latest.clip(0)]


def regular_step(steps: Array) -> float | None:
    """Return the step that the times keep to, or None if they are irregular.

    Either most `steps` are whole multiples of it, or they jitter about a fixed grid. Heartbeats do
    neither, because their departures from the mean step add up.
    """
    if len(steps) < _LEAST_STEPS:
        return None
    if np.mean(steps == steps.min()) > _MOSTLY:
        return float(steps.min())

    # The guess is refined to the median of the steps that skip no time.
    step = np.quantile(steps, _SHORT_STEP, method="lower")
    for _ in range(3):
        single = steps[np.abs(steps / step - 1) < 0.5]
        step = np.quantile(single, 0.5, method="lower")
    if len(single) < len(steps) / 3:
        return None
    multiples = steps / step
    if np.mean(np.abs(multiples - np.rint(multiples)) < _EXACT) > _MOSTLY:
        return float(step)

    step = single.mean()
    multiples = steps[steps < _LONGEST_JITTERED * step] / step
    offsets = multiples - np.rint(multiples)
    window = np.ones(min(_WINDOW, len(offsets) // 2))
    jitter = np.quantile(np.abs(offsets), 0.75)
    drift = np.quantile(np.abs(np.convolve(offsets, window, "valid")), 0.75)
    is_on_a_grid = jitter < _MOST_JITTER and drift < min(2 * jitter, _MOST_DRIFT)
    return float(step) if is_on_a_grid else None


def _on_the_grid(ticks: Array, empty: Flags, step: float) -> Flags:
    """Return which rows to keep: all but the empty ones between two steps.

    A logger writes such rows to record events. An empty row on the grid is a true gap.
    """
    valued, marks = ticks[~empty], ticks[empty]
    after = np.searchsorted(valued, marks).clip(1, len(valued) - 1)
    distances = np.minimum(np.abs(marks - valued[after - 1]), np.abs(valued[after] - marks)) / step
    kept = ~empty
    off_the_grid = np.abs(distances - np.rint(distances))
    kept[empty] = (distances > 0.5) & (off_the_grid < 0.25)
    return kept


def _with_gaps(axis: Axis, ticks: Array, steps: Array, step: Array | float, ruler: Ruler) -> Axis:
    """Return the axis with NaN at each skipped time. `step` may differ from row to row."""
    before = np.flatnonzero(steps > 1.5 * step)  # the rows that a gap follows
    if not len(before):
        return axis
    step = np.broadcast_to(step, steps.shape)
    multiples = np.rint(steps[before] / step[before]).clip(2, 1e15)  # an integer must hold them
    skips = multiples.astype(np.intp) - 1
    gaps = _affordable(skips, len(ticks))

    # Each new value lies `count` steps after the given row `previous`.
    previous = np.repeat(before, gaps)
    first_of_its_gap = np.repeat(np.cumsum(gaps) - gaps, gaps)
    count = 1 + np.arange(len(previous)) - first_of_its_gap
    added = ruler.times_at(ticks[previous] + count * step[previous])
    if axis.times.dtype.kind in "iu":
        added = pd.Index(np.rint(added).astype(np.int64))

    # The new times are appended to the old, and `order` then interleaves them.
    order = np.insert(np.arange(len(ticks)), previous + 1, len(ticks) + np.arange(len(added)))
    new_places = np.append(np.flatnonzero(order < len(ticks)), -1)  # a place of −1 stays so
    is_shortened = gaps < skips
    elapsed = np.ones(len(order), dtype=np.intp)
    elapsed[new_places[before + 1]] += skips - gaps
    return replace(
        axis,
        values=np.insert(axis.values, previous + 1, np.nan),
        times=axis.times.append(added).take(order).rename(axis.times.name),
        places=new_places[axis.places],
        skipped=int(skips.sum()),
        shortened=int(np.count_nonzero(is_shortened)),
        steps=elapsed.cumsum() - 1 if is_shortened.any() else None,
    )


def _affordable(skips: Integers, rows: int) -> Integers:
    """Return the gaps' lengths, with the longest cut if they would far outnumber the `rows`."""
    room = max(MAX_VALUES - rows, 0)
    budget = min(max(_GAPS_A_ROW * rows, _LEAST_BUDGET), room)
    gaps = skips.copy()
    for cut in _CUTS:
        excess = gaps.sum() - budget
        if excess > 0:
            longest = np.argsort(-gaps)[: np.count_nonzero(gaps > cut)]
            savings = np.cumsum(gaps[longest] - cut)
            needed = np.searchsorted(savings, excess) + 1
            gaps[longest[:needed]] = cut
    return gaps


def doubts_of(axis: Axis, given: Array, source: str) -> Iterator[FitWarning]:
    """Yield a warning for each doubt about the times. `given` is the values in the file's order."""
    advice = f"Check the years and --dates, {GIVE_FORMAT}, or {IGNORE_TIMES}."
    span = f"from {axis.times[0]} to {axis.times[-1]}"
    if axis.skipped > len(given):
        words = f"{source} has {len(given):,} rows, but its times, {span}, skip {axis.skipped:,}."
        yield warning("mostly_gaps", f"{words} {advice}")
    if _is_reordered_in_doubt(axis, given):
        words = f"{source} has times, {span}, that put most of its rows in another order."
        yield warning("rows_reordered", f"{words} {advice}")
    if axis.step_changes:
        yield warning(
            "step_changes",
            f"{source} changes its step: it is {axis.step}. The fit takes all steps alike, so it "
            "may do better on each part alone.",
        )


def _is_reordered_in_doubt(axis: Axis, given: Array) -> bool:
    """Return whether sorting moved most rows, and the values do not confirm their new order."""
    if axis.moved <= len(given) / 2:
        return False
    places = axis.places[axis.places >= 0]
    if np.mean(np.diff(places) <= 0) >= _NEWEST_FIRST:
        return False
    variation = np.abs(np.diff(present(axis.values))).sum()
    variation_as_given = np.abs(np.diff(present(given))).sum()
    # Times that fill a grid are trusted unless the series gets rougher. Others must smooth it.
    is_a_grid = axis.step and axis.skipped <= _FEW_GAPS * len(given)
    allowed = _ROUGHER if is_a_grid else 1 / _ROUGHER
    return bool(variation > allowed * variation_as_given)
