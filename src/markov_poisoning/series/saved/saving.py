"""From a fit to what is saved of it."""

from dataclasses import replace

from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.series.findings import Findings
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.saved.estimate import AppliedEstimate, usual_log_density
from markov_poisoning.series.saved.record import Estimates, Saved
from markov_poisoning.series.saved.sequel import Ending


def saved_from(method: str, findings: Findings, prepared: Prepared) -> Saved:
    estimate, axis, flagged = findings.estimate, prepared.axis, findings.probabilities > 0.5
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
