"""From a fit to what is saved of it."""

from dataclasses import replace

from markov_poisoning.estimation.likelihood.applying.estimate import Applied
from markov_poisoning.estimation.likelihood.applying.learnt import Learnt
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.series.findings import Findings
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.saved.estimate import AppliedEstimate
from markov_poisoning.series.saved.record import Estimates, Saved
from markov_poisoning.series.saved.sequel import Ending


def saved_from(method: str, findings: Findings, prepared: Prepared) -> Saved:
    estimate, axis, flagged = findings.estimate, prepared.axis, findings.probabilities > 0.5
    if isinstance(estimate, AppliedEstimate):
        return replace(estimate.saved_after(flagged), tolerance=findings.tolerance)
    learnt = carried = None
    if isinstance(estimate, LikelihoodEstimate):
        learnt = Learnt.of(estimate)
        carried = Applied(learnt, findings.series, None, episodes=estimate.episodes).carried_on(
            flagged
        )
    ending = None if axis.times is None else Ending.of(axis.times, axis.step)
    estimates = Estimates.of(method, estimate)
    return Saved(
        estimates, prepared.name, prepared.unit, findings.tolerance, learnt, carried, ending
    )
