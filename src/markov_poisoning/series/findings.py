"""An estimate's flags and repairs, once the user has had their say; and what is suspect."""

from functools import cached_property
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.series.bursts import burst_columns
from markov_poisoning.series.review import Limits, Review, ReviewState, learn_limits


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
        if self.tolerance and (found > 0.5).any():
            bursts = self._bursts(self.series, found, self.estimate.repair(found)[0])
            small[found > 0.5] = np.repeat(
                np.abs(bursts["size"]) < self.tolerance, bursts["length"]
            )
        return small if self._known is None else small & (self._known != 1)

    @cached_property
    def probabilities(self) -> Array:
        return np.where(self.left_alone, 0.0, self._untolerated)

    @cached_property
    def repair(self) -> tuple[Array, Array]:
        return self.estimate.repair(self.probabilities)

    @cached_property
    def bursts(self) -> dict[str, Any]:
        if not len(self.series):  # a fit that was loaded
            return self._bursts(np.zeros(1), np.zeros(1), np.zeros(1))
        has_any = (self.probabilities > 0.5).any()  # or else gaps need no repair yet
        return self._bursts(
            self.series, self.probabilities, self.repair[0] if has_any else self.series
        )

    @cached_property
    def review(self) -> Review:
        kept = self.probabilities <= 0.5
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
            found |= self._doubted & (self.probabilities <= 0.5)
        return found

    @cached_property
    def stretches(self) -> dict[str, Any]:
        return self.review.stretches(self.suspect, ~np.isnan(self.series))

    def _bursts(self, series: Array, probabilities: Array, repaired: Array) -> dict[str, Any]:
        turn = self.estimate.choices().get("wraps_at")
        return burst_columns(series, probabilities, repaired, turn)
