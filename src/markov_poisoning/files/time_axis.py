"""Values put in time order, without repeats, and with a gap for each time that was skipped."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from markov_poisoning.arrays import MAX_VALUES, Array, Flags, Integers
from markov_poisoning.files.rulers import Ruler, ruler_for

_CUTS = (101, 10, 1)  # the lengths that long gaps are cut to. The filters forget within the first
_WINDOW = 30  # steps, over which jitter must not add up


class DisagreementError(Exception):
    """Two `rows` have one time and different values."""

    def __init__(self, rows: Integers) -> None:
        self.rows = sorted(rows.tolist())


@dataclass(frozen=True, eq=False)
class Axis:
    values: Array  # in time order, with NaN at gaps
    times: pd.Index | None  # of each of those
    places: Integers  # of each given row among them, or −1 if it has none
    step: str | None = None  # if it is regular
    moved: int = 0
    repeats: int = 0
    skipped: int = 0  # times, which became gaps
    shortened: int = 0  # gaps

    @classmethod
    def as_given(cls, values: Array, times: pd.Index | None = None) -> "Axis":
        return cls(values, times, np.arange(len(values)))

    def rows(self) -> Integers:
        """For each value, a given row that has it; −1 for a skipped time."""
        rows, placed = np.full(len(self.values), -1), np.flatnonzero(self.places >= 0)
        rows[self.places[placed]] = placed
        return rows

    def by_row(self, results: Array) -> Array:
        """Results for the values, in the order of the given rows."""
        return np.append(results, np.nan)[self.places]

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
    ruler = ruler_for(times)
    empty = np.isnan(values)
    order = np.lexsort((empty, ruler.ticks))  # of the rows at one time, those with a value lead
    leads = np.diff(ruler.ticks[order], prepend=-np.inf) > 0
    rows, time_number = order[leads], np.cumsum(leads) - 1
    leaders = rows[time_number]
    if len(clashes := np.flatnonzero(~empty[order] & (values[order] != values[leaders]))):
        raise DisagreementError(np.array([leaders[clashes[0]], order[clashes[0]]]))

    step = regular_step(np.diff(ruler.ticks[rows[~empty[rows]]]))
    kept = _on_the_grid(ruler.ticks[rows], empty[rows], step) if step else np.full(len(rows), True)
    rows = rows[kept]
    skips = np.zeros(len(rows) - 1, dtype=np.intp)
    if step:
        skips = np.rint(np.diff(ruler.ticks[rows]) / step).clip(1, 1e15).astype(np.intp) - 1
    gaps = _affordable(skips)
    slots = np.append(0, np.cumsum(gaps + 1))

    laid = np.full(slots[-1] + 1, np.nan)
    laid[slots] = values[rows]
    place_of_time = np.full(len(kept), -1)
    place_of_time[kept] = slots
    places = np.empty(len(values), dtype=np.intp)
    places[order] = place_of_time[time_number]
    return Axis(
        laid,
        _filled(times[rows], ruler.ticks[rows], slots, ruler, step) if step else times[rows],
        places,
        step=ruler.in_words(step) if step else None,
        moved=int(np.count_nonzero(rows != np.sort(rows))),
        repeats=int(np.count_nonzero(~leads)),
        skipped=int(skips.sum()),
        shortened=int(np.count_nonzero(gaps < skips)),
    )


def regular_step(steps: Array) -> float | None:
    """The step that the times keep to, if they do.

    Either nearly all `steps` are whole multiples of it, or they jitter about a fixed grid.
    Heartbeats do neither: their departures add up.
    """
    if len(steps) < 5:
        return None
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


def _affordable(skips: Integers) -> Integers:
    """The gaps, of which the longest are cut short if they would far outnumber the values."""
    budget = max(min(max(3 * len(skips), 10_000), MAX_VALUES - len(skips) - 1), 0)
    gaps = skips.copy()
    for cut in _CUTS:
        if (excess := gaps.sum() - budget) > 0:
            longest = np.argsort(-gaps)[: np.count_nonzero(gaps > cut)]
            needed = np.searchsorted(np.cumsum(gaps[longest] - cut), excess) + 1
            gaps[longest[:needed]] = cut
    return gaps


def _filled(times: pd.Index, ticks: Array, slots: Integers, ruler: Ruler, step: float) -> pd.Index:
    """With a time for each gap, counted on from the row before it."""
    gaps = np.setdiff1d(np.arange(slots[-1] + 1), slots, assume_unique=True)
    if not len(gaps):
        return times
    before = np.searchsorted(slots, gaps) - 1
    added = ruler.times_at(ticks[before] + (gaps - slots[before]) * step)
    if times.dtype.kind in "iu":
        added = pd.Index(np.rint(added).astype(np.int64))
    return times.append(added)[np.argsort(np.append(slots, gaps))].rename(times.name)
