"""A saved fit on new values, as an estimate: its own numbers, and their flags and repairs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, present
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.estimation.choices import Choices, checked_choices
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood.applying.estimate import Applied
from markov_poisoning.estimation.methods import DEFAULT_METHOD
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.training import NoTraining
from markov_poisoning.series.saved.record import Saved
from markov_poisoning.series.saved.sequel import Sequel

_NOISIER = 0.4  # a value's loss of log density when normal noise grows by a third
_CALMER = 0.9  # the share of values above the old median density, when it shrinks by 60%
_ERRORS = 4  # standard errors of either statistic: so many, as its terms are dependent
_MUCH_POISON = 0.25  # of the new values, beyond twice the old share
_NEARLY_ALL = 0.95  # so that a fit with much poison can still warn


class AppliedEstimate(Estimate):
    """With no `new` values, it is the fit as it was loaded."""

    is_applied, uses_training = True, False

    def __init__(self, saved: Saved, new: Sequel | None = None) -> None:
        self.saved, self.new, self._known = saved, new, saved.estimates
        self.alpha, self.beta = self._known.alpha, self._known.beta
        self.converged, self.on_boundary = self._known.converged, self._known.on_boundary
        self.poison_coefficient = self._known.poison_coefficient
        self.problem = Problem(new.axis.values if new else np.empty(0), NoTraining())
        self.applied, self._skipped = None, 0
        if new is None:
            return
        if saved.learnt is None or saved.carried is None:
            raise InputError(
                f"A fit by {self._known.method} cannot be applied to new values. Fit by the "
                f"method {DEFAULT_METHOD}."
            )
        if new.follows:
            self._skipped = new.steps - 1
            self.applied = Applied(
                saved.learnt, self._padded(new.axis.values, np.nan), saved.carried
            )
        else:
            rows, hold = saved.carried.rows[-1] + new.steps, max(saved.learnt.recording.hold, 1)
            self.applied = Applied(
                saved.learnt, new.axis.values, None, saved.carried.time + rows // hold
            )

    def _padded(self, rows: Array | Flags, filler: float) -> Array:
        """With the steps that were skipped before the first."""
        return np.append(np.full(self._skipped, filler), rows)

    def probabilities(self) -> Array:
        return self.applied.probabilities[self._skipped :].copy() if self.applied else np.empty(0)

    def repair(self, probabilities: Array | None = None) -> tuple[Array, Array]:
        if not self.applied:
            return np.empty(0), np.empty(0)
        given = self.probabilities() if probabilities is None else probabilities
        repaired, sds = self.applied.repair(self._padded(given, np.nan))
        return repaired[self._skipped :], sds[self._skipped :]

    def saved_after(self, flagged: Flags) -> Saved:
        if not (self.applied and self.new):
            return self.saved
        carried = self.applied.carried_on(self._padded(flagged, 0) > 0)
        return replace(self.saved, carried=carried, ending=self.new.ending)

    def intervals(self) -> Intervals:
        return {
            name: (float(low), float(high)) for name, (low, high) in self._known.intervals.items()
        }

    def covariance(self) -> Array | None:
        return self._known.covariance

    def choices(self) -> Choices:
        return checked_choices(self._known.model)

    def poison_cdf(self, x: Array) -> Array:
        return np.interp(x, *self._known.poison[:2])

    def poison_pdf(self, x: Array) -> Array:
        outside, (values, _, densities) = 0 if self.alpha else np.nan, self._known.poison
        return np.interp(x, values, densities, outside, outside)

    def description(self) -> list[str]:
        source = f"The estimates and the model are those of an earlier {self._known.n:,} values."
        start = (
            "These start afresh, as they do not follow on."
            if self.new and not self.new.follows
            else ""
        )
        model = [each for each in self._known.description if " episode" not in each]
        return [*filter(None, (source, start)), *model]

    def doubts(self) -> Iterator[FitWarning]:
        if reason := self._how_unlike():
            yield warning(
                "unlike_before",
                f"The new values are unlike those that were fitted: {reason}. Check that they are "
                "of the same sensor and unit, or fit them anew.",
            )

    def _how_unlike(self) -> str:
        if not (self.applied and self.new and self.saved.learnt):
            return ""
        ending, step = self.saved.ending, self.new.axis.step
        if ending and ending.differs_in_step(step):
            return f"their step is {step}, and not {ending.step}"
        flagged = present(self.probabilities()) > 0.5
        too_many = min(2 * self.rate + _MUCH_POISON, _NEARLY_ALL)
        if len(flagged) >= MIN_VALUES and flagged.mean() > too_many:
            return f"{flagged.mean():.0%} are flagged, against {self.rate:.0%}"
        if len(densities := self.applied.log_densities) < MIN_VALUES:
            return ""
        surprise, error = self.saved.learnt.surprise(densities)
        if surprise - _ERRORS * error > _NOISIER:
            return "the model predicts them far worse"
        calm = (densities > self.saved.learnt.log_density[0]).mean()
        is_sure = calm > 0.5 + _ERRORS * 0.5 / len(densities) ** 0.5
        return "they are far calmer" if calm > _CALMER and is_sure else ""
