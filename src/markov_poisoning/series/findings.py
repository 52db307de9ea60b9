"""An estimate is turned here into flags, repairs, bursts and suspect stretches.

The user's tolerance, and what the user knows of single values, overrule the estimate.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.review import Limits, Review, ReviewState, learn_limits

# These name a burst's kind, and do not affect what is flagged. They are rules of thumb.
_SPIKE = 2  # readings, as a beat that comes early and the pause after it
_MOSTLY = 0.8  # of a burst's values repeat if it is stuck, or lie to one side if it is an offset
_HALF = 0.5  # of a dropout's values have fallen, at least
_FALLEN = 0.5  # of the gold standard: a value below it lies nearer to zero
_STEADY = 3.0  # in the series' usual steps: an offset moves no more than this


def burst_columns(
    series: Array, probabilities: Array, repaired: Array, turn: float | None = None
) -> dict[str, Any]:
    """Return the columns of a table with a row for each burst.

    A burst's `size` is its farthest departure from the repair, with the sign. A direction, which
    wraps at a whole `turn`, departs by the shorter way round.
    """
    flagged = probabilities > FLAG_THRESHOLD
    starts, stops = runs_of(flagged).T
    lengths, departures = stops - starts, (series - repaired)[flagged]
    if turn:
        departures = (departures + turn / 2) % turn - turn / 2
    firsts = lengths.cumsum() - lengths  # where each burst starts among the flagged values
    lowest = np.minimum.reduceat(departures, firsts)
    highest = np.maximum.reduceat(departures, firsts)

    def burst_means(values: Array | Flags) -> Array:
        return np.add.reduceat(values.astype(float), firsts) / lengths

    values, gold = series[flagged], repaired[flagged]
    steps, good = np.diff(series, prepend=np.nan), series[probabilities <= FLAG_THRESHOLD]
    hold = _rows_per_reading(steps, flagged)
    is_brief = lengths <= _SPIKE * hold

    # Falling towards zero means something only where zero is an end of the scale.
    has_zero = not turn and ((good >= 0).all() or (good <= 0).all())
    has_fallen = (values == 0) | (has_zero & (np.abs(values) < _FALLEN * np.abs(gold)))
    is_all_zero = burst_means(values == 0) == 1
    is_dropout = (burst_means(has_fallen) > _HALF) & (~is_brief | is_all_zero)

    repeats = burst_means(steps[flagged] == 0) * lengths
    repeats_by_holding = is_brief * (hold - 1) * _SPIKE
    is_stuck = repeats > _MOSTLY * (lengths - 1) + repeats_by_holding

    moves = np.abs(np.diff(good))
    usual_step = np.median(np.append(moves[moves > 0], 0))
    inner_steps = np.abs(np.diff(departures, prepend=0))
    inner_steps[firsts] = 0
    is_one_sided = np.abs(burst_means(np.sign(departures))) > _MOSTLY
    is_offset = is_one_sided & (burst_means(inner_steps) < _STEADY * usual_step)

    # A burst is of the first kind that applies.
    kinds = {"dropout": is_dropout, "stuck": is_stuck, "spike": is_brief, "offset": is_offset}
    return {
        "start": starts,
        "end": stops - 1,
        "length": lengths,
        "probability": np.minimum(burst_means(probabilities[flagged]), 1),
        "size": np.where(highest > -lowest, highest, lowest),
        "kind": np.select(list(kinds.values()), list(kinds), "noise"),
    }


def _rows_per_reading(steps: Array, flagged: Flags) -> float:
    """Return how many rows a sound value usually fills, as a logger may repeat each reading."""
    changes = np.flatnonzero(steps != 0)
    sound_runs = np.diff(changes, append=len(steps))[~flagged[changes]]
    return np.median(sound_runs) if len(sound_runs) else 1


def worst_first(bursts: dict[str, Any]) -> Iterator[tuple[int, int, float, str]]:
    """Return each burst's start, length, size and kind, ranked by its sum of squared errors."""
    harm = np.abs(bursts["size"]) * np.sqrt(bursts["length"])
    order = np.argsort(-harm, kind="stable")
    columns = (bursts[name][order].tolist() for name in ("start", "length", "size", "kind"))
    return zip(*columns, strict=True)


def signed(size: float) -> str:
    """Return the size to three digits, with its sign, and in full below a million."""
    rounded = float(f"{size:.3g}")
    return f"{rounded:+,g}"


class Findings:
    """These are a fit's results on the time axis. Each is computed when it is first used.

    New values are reviewed within the `earlier` limits, from the state that is given with them.
    The `doubted` values are suspect on the user's word, unless they are flagged.
    """

    def __init__(
        self,
        estimate: Estimate,
        tolerance: float,
        earlier: tuple[Limits, ReviewState] | None = None,
        doubted: Flags | None = None,
    ) -> None:
        self._doubted = doubted
        self.estimate, self.tolerance, self._earlier = estimate, tolerance, earlier
        self.series, self._known = estimate.problem.series, estimate.problem.known

    @cached_property
    def _untolerated(self) -> Array:
        """Return P(poisoned), as the known states overrule it and before the tolerance does."""
        found = self.estimate.probabilities()
        if self._known is None:
            return found
        return np.where(np.isnan(self._known) | np.isnan(found), found, self._known)

    @cached_property
    def left_alone(self) -> Any:
        """Return whether each value lies in a burst that is smaller than the tolerance."""
        small, found = np.zeros(len(self.series), dtype=bool), self._untolerated
        flagged = found > FLAG_THRESHOLD
        if self.tolerance and flagged.any():
            bursts = self._bursts(self.series, found, self.estimate.repair(found)[0])
            is_small = np.abs(bursts["size"]) < self.tolerance
            small[flagged] = np.repeat(is_small, bursts["length"])
        return small if self._known is None else small & (self._known != 1)

    @cached_property
    def probabilities(self) -> Array:
        return np.where(self.left_alone, 0.0, self._untolerated)

    @cached_property
    def flagged(self) -> Flags:
        return self.probabilities > FLAG_THRESHOLD

    @cached_property
    def kept(self) -> Flags:
        """Return whether each value is present and not flagged."""
        return self.probabilities <= FLAG_THRESHOLD

    @cached_property
    def repair(self) -> tuple[Array, Array]:
        """Return the repaired series, and the standard deviation of each repair."""
        return self.estimate.repair(self.probabilities)

    @cached_property
    def bursts(self) -> dict[str, Any]:
        if not len(self.series):  # a fit that was loaded
            return self._bursts(np.zeros(1), np.zeros(1), np.zeros(1))
        # With nothing flagged, the work of repairing the gaps can wait.
        repaired = self.repair[0] if self.flagged.any() else self.series
        return self._bursts(self.series, self.probabilities, repaired)

    @cached_property
    def review(self) -> Review:
        if self._earlier:
            return Review(self.series, self.kept, *self._earlier)
        turn = self.estimate.choices().get("wraps_at")
        limits = learn_limits(self.estimate.sound_values(self.probabilities), turn)
        return Review(self.series, self.kept, limits, ReviewState.fresh())

    @cached_property
    def suspect(self) -> Flags:
        """Return which values the review finds, but for those known as clean or tolerated."""
        review = self.review
        found = review.is_flat | (np.abs(review.sizes) > self.tolerance)
        if self._known is not None:
            found &= self._known != 0
        if self._doubted is not None:
            found |= self._doubted & self.kept
        return found

    @cached_property
    def stretches(self) -> dict[str, Any]:
        return self.review.stretches(self.suspect, ~np.isnan(self.series))

    def _bursts(self, series: Array, probabilities: Array, repaired: Array) -> dict[str, Any]:
        turn = self.estimate.choices().get("wraps_at")
        return burst_columns(series, probabilities, repaired, turn)
