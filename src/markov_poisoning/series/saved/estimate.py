"""A fit is reduced here to what is saved of it, and that is made an estimate on new values."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, present
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.likelihood.decoding import Decoding, likeliest_phase
from markov_poisoning.estimation.likelihood.estimator import LikelihoodEstimate
from markov_poisoning.estimation.methods import DEFAULT_METHOD
from markov_poisoning.estimation.problem import Choices, Problem, checked_choices
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.model.training import NoTraining
from markov_poisoning.series.findings import Findings
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.review import ReviewState
from markov_poisoning.series.saved.record import Ending, Estimates, Saved, Sequel

_NOISIER = 0.4  # a value's loss of log density when normal noise grows by a third
_CALMER = 0.9  # the share of values above the old median density, when it shrinks by 60%
_ERRORS = 4  # standard errors of either statistic: so many, as its terms are dependent
_MUCH_POISON = 0.25  # of the new values, beyond twice the old share
_NEARLY_ALL = 0.95  # so that a fit with much poison can still warn
_MOST_SURPRISE = 6.0  # below the median log density, so that no single value is a change


def usual_log_density(log_densities: Array) -> Array:
    """Return the log densities' median, and their mean and sd with the lowest drawn in."""
    median = np.median(log_densities)
    tamed = np.maximum(log_densities, median - _MOST_SURPRISE)
    return np.array([median, tamed.mean(), tamed.std()])


class AppliedEstimate(Estimate):
    """This is a saved fit on `new` values. With none, it is the fit as it was loaded."""

    is_applied, uses_training = True, False

    def __init__(self, saved: Saved, new: Sequel | None = None, known: Array | None = None) -> None:
        self.saved, self.new, self._estimates = saved, new, saved.estimates
        self.alpha, self.beta = self._estimates.alpha, self._estimates.beta
        self.converged, self.on_boundary = self._estimates.converged, self._estimates.on_boundary
        self.poison_coefficient = self._estimates.poison_coefficient
        self.problem = Problem(new.axis.values if new else np.empty(0), NoTraining(), known=known)
        self.decoding = _decoding(saved, new, known) if new else None
        is_afresh = new is not None and not new.follows
        review_state = ReviewState.fresh() if is_afresh else saved.review_state
        self.earlier_review = (saved.limits, review_state)

    def probabilities(self) -> Array:
        return self.decoding.probabilities.copy() if self.decoding else np.empty(0)

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        return self.decoding.repair(probabilities) if self.decoding else (np.empty(0), np.empty(0))

    def sound_values(self, probabilities: Array) -> Array:
        """Return the values that are not flagged, with the ends of the fitted ones' range.

        A few new values would not show that range by themselves.
        """
        kept = self.problem.series[probabilities <= FLAG_THRESHOLD]
        return np.append(kept, self.decoding.fitted.range()) if self.decoding else kept

    def saved_after(self, flagged: Flags) -> Saved:
        """Return the saved fit, with its state moved on to the end of the new values."""
        if not (self.decoding and self.new):
            return self.saved
        return replace(self.saved, state=self.decoding.next_state(flagged), ending=self.new.ending)

    def intervals(self) -> Intervals:
        return {
            name: (float(low), float(high))
            for name, (low, high) in self._estimates.intervals.items()
        }

    def covariance(self) -> Array | None:
        return self._estimates.covariance

    def choices(self) -> Choices:
        return checked_choices(self._estimates.model)

    def poison_cdf(self, x: Array) -> Array:
        values, cdf, _ = self._estimates.poison
        return np.interp(x, values, cdf)

    def poison_pdf(self, x: Array) -> Array:
        values, _, densities = self._estimates.poison
        outside = 0 if self.alpha else np.nan
        return np.interp(x, values, densities, outside, outside)

    def description(self) -> list[str]:
        n = self._estimates.n
        sentences = [f"The estimates and the model are those of an earlier {n:,} values."]
        if self.new and not self.new.follows:
            sentences.append("These start afresh, as they do not follow on.")
        # The earlier values' episodes say nothing of these.
        return sentences + [each for each in self._estimates.description if " episode" not in each]

    def doubts(self) -> Iterator[FitWarning]:
        if reason := self._how_unlike():
            yield warning(
                "unlike_before",
                f"The new values are unlike those that were fitted: {reason}. Check that they are "
                "of the same sensor and unit, or fit them anew.",
            )

    def _how_unlike(self) -> str:
        """Return how the new values are unlike the fitted ones, or "" if they are not."""
        if not (self.decoding and self.new) or self.saved.log_density is None:
            return ""
        ending, step = self.saved.ending, self.new.axis.step
        if ending and ending.differs_in_step(step):
            return f"their step is {step}, and not {ending.step}"
        found, known = self.probabilities(), self.problem.known
        flagged = present(found if known is None else found[known != 1]) > FLAG_THRESHOLD
        too_many = min(2 * self.rate + _MUCH_POISON, _NEARLY_ALL)
        if len(flagged) >= MIN_VALUES and flagged.mean() > too_many:
            return f"{flagged.mean():.0%} are flagged, against {self.rate:.0%}"
        if len(densities := self.decoding.log_densities) < MIN_VALUES:
            return ""
        median, mean, sd = self.saved.log_density
        surprise = mean - np.maximum(densities, median - _MOST_SURPRISE).mean()
        root_n = math.sqrt(len(densities))
        if surprise - _ERRORS * sd / root_n > _NOISIER:
            return "the model predicts them far worse"
        # If nothing has changed, this share has the mean 1/2 and the standard error 1/(2√n).
        calm = (densities > median).mean()
        is_sure = calm > 1 / 2 + _ERRORS / (2 * root_n)
        return "they are far calmer" if calm > _CALMER and is_sure else ""


def _decoding(saved: Saved, new: Sequel, known: Array | None) -> Decoding:
    """Return the decoding of the new values, from the right phase of any season."""
    fitted, state, values = saved.fitted, saved.state, new.axis.values
    if fitted is None or state is None:
        raise InputError(
            f"A fit by {saved.estimates.method} cannot be applied to new values. Fit by the "
            f"method {DEFAULT_METHOD}."
        )
    if new.steps is not None:
        first = state.last_step + new.steps
    else:
        first = state.last_step + 1 if new.follows else likeliest_phase(fitted, values)
    return Decoding(fitted, values, first + new.axis.clock(), known, state if new.follows else None)


def saved_from(method: str, findings: Findings, prepared: Prepared) -> Saved:
    """Return all that must be saved of a fit, whether it was estimated or applied."""
    estimate, axis, flagged = findings.estimate, prepared.axis, findings.flagged
    if isinstance(estimate, AppliedEstimate):
        saved, review_state = estimate.saved_after(flagged), findings.review.next_state
        return replace(saved, tolerance=findings.tolerance, review_state=review_state)
    fitted = log_density = state = None
    if isinstance(estimate, LikelihoodEstimate):
        decoding = estimate.decoding
        fitted, state = decoding.fitted, decoding.next_state(flagged)
        log_density = usual_log_density(decoding.log_densities)
    return Saved(
        estimates=Estimates.of(method, estimate),
        name=prepared.name,
        unit=prepared.unit,
        tolerance=findings.tolerance,
        fitted=fitted,
        log_density=log_density,
        state=state,
        limits=findings.review.limits,
        review_state=findings.review.next_state,
        ending=None if axis.times is None else Ending.of(axis.times, axis.step),
    )
