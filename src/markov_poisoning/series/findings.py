"""What a fit found once the user has had their say: flags, repairs, bursts, suspect stretches."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.review import Limits, Review, ReviewState, learn_limits

_SPIKE = 2  # readings, as a beat that comes early and the pause after it
_MOSTLY = 0.8  # of a burst's values
_FALLEN = 0.5  # of the gold standard: a value below it lies nearer to zero
_STEADY = 3.0  # in the series' usual steps: an offset moves no more than this


def burst_columns(
    series: Array, probabilities: Array, repaired: Array, turn: float | None = None
) -> dict[str, Any]:
    """A row for each burst. Its `size` is its farthest departure from the repair, with the sign."""
    flagged = probabilities > FLAG_THRESHOLD
    starts, stops = runs_of(flagged).T
    lengths, departures = stops - starts, (series - repaired)[flagged]
    if turn:
        departures = (departures + turn / 2) % turn - turn / 2
    firsts = lengths.cumsum() - lengths
    low, high = (extreme.reduceat(departures, firsts) for extreme in (np.minimum, np.maximum))

    def mean(values: Array | Flags) -> Array:
        return np.add.reduceat(values.astype(float), firsts) / lengths

    values, gold = series[flagged], repaired[flagged]
    steps, good = np.diff(series, prepend=np.nan), series[probabilities <= FLAG_THRESHOLD]
    changes = np.flatnonzero(steps != 0)
    sound_runs = np.diff(changes, append=len(series))[~flagged[changes]]
    hold = np.median(sound_runs) if len(sound_runs) else 1  # the rows that one reading fills
    moves = np.abs(np.diff(good))
    usual_step = np.median(np.append(moves[moves > 0], 0))
    repeats, inner_steps = steps[flagged] == 0, np.abs(np.diff(departures, prepend=0))
    inner_steps[firsts] = 0
    # Falling towards zero means something only where zero is an end of the scale.
    has_zero = not turn and ((good >= 0).all() or (good <= 0).all())
    fallen = (values == 0) | (has_zero & (np.abs(values) < _FALLEN * np.abs(gold)))
    is_brief, one_sided = lengths <= _SPIKE * hold, np.abs(mean(np.sign(departures))) > _MOSTLY
    kinds = {  # the first that applies
        "dropout": (mean(fallen) > 0.5) & (~is_brief | (mean(values == 0) == 1)),
        "stuck": mean(repeats) * lengths > _MOSTLY * (lengths - 1) + is_brief * (hold - 1) * _SPIKE,
        "spike": is_brief,
        "offset": one_sided & (mean(inner_steps) < _STEADY * usual_step),
    }
    return {
        "start": starts,
        "end": stops - 1,
        "length": lengths,
        "probability": np.minimum(mean(probabilities[flagged]), 1),
        "size": np.where(high > -low, high, low),
        "kind": np.select(list(kinds.values()), list(kinds), "noise"),
    }


def worst_first(bursts: dict[str, Any]) -> Iterator[tuple[int, int, float, str]]:
    """Each one's start, length, size and kind, as a sum of squared errors would rank them."""
    order = np.argsort(-np.abs(bursts["size"]) * np.sqrt(bursts["length"]), kind="stable")
    columns = (bursts[name][order].tolist() for name in ("start", "length", "size", "kind"))
    return zip(*columns, strict=True)


def signed(size: float) -> str:
    """To three digits, and in full below a million."""
    return f"{float(f'{size:.3g}'):+,g}"


class Findings:
    """All is on the time axis, and is computed when first used.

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
        found = self.estimate.probabilities()
        if self._known is None:
            return found
        return np.where(np.isnan(self._known) | np.isnan(found), found, self._known)

    @cached_property
    def left_alone(self) -> Any:
        """Whether each value lies in a burst that is smaller than the tolerance."""
        small, found = np.zeros(len(self.series), dtype=bool), self._untolerated
        if self.tolerance and (found > FLAG_THRESHOLD).any():
            bursts = self._bursts(self.series, found, self.estimate.repair(found)[0])
            small[found > FLAG_THRESHOLD] = np.repeat(
                np.abs(bursts["size"]) < self.tolerance, bursts["length"]
            )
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
        return self.estimate.repair(self.probabilities)

    @cached_property
    def bursts(self) -> dict[str, Any]:
        if not len(self.series):  # a fit that was loaded
            return self._bursts(np.zeros(1), np.zeros(1), np.zeros(1))
        has_any = (self.probabilities > FLAG_THRESHOLD).any()  # or else gaps need no repair yet
        return self._bursts(
            self.series, self.probabilities, self.repair[0] if has_any else self.series
        )

    @cached_property
    def review(self) -> Review:
        kept = self.probabilities <= FLAG_THRESHOLD
        if self._earlier:
            return Review(self.series, kept, *self._earlier)
        turn = self.estimate.choices().get("wraps_at")
        limits = learn_limits(self.estimate.sound_values(self.probabilities), turn)
        return Review(self.series, kept, limits, ReviewState.fresh())

    @cached_property
    def suspect(self) -> Flags:
        """What the review finds, but for values that are known to be clean or are tolerated."""
        review = self.review
        found = review.is_flat | (np.abs(review.sizes) > self.tolerance)
        if self._known is not None:
            found &= self._known != 0
        if self._doubted is not None:
            found |= self._doubted & (self.probabilities <= FLAG_THRESHOLD)
        return found

    @cached_property
    def stretches(self) -> dict[str, Any]:
        return self.review.stretches(self.suspect, ~np.isnan(self.series))

    def _bursts(self, series: Array, probabilities: Array, repaired: Array) -> dict[str, Any]:
        turn = self.estimate.choices().get("wraps_at")
        return burst_columns(series, probabilities, repaired, turn)
