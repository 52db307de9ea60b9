"""A fit to a user's series, where nobody knows the truth: the estimate, and what to doubt."""

from functools import cached_property
from typing import TYPE_CHECKING

from markov_poisoning.arrays import present
from markov_poisoning.estimation.methods import estimator
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.training import CleanSeries

if TYPE_CHECKING:
    from markov_poisoning.estimation.diagnostics import CleanChecks


class Verdict:
    """The checks need scipy and numba, so a contrast loads them only if it is asked to warn."""

    def __init__(self, method: str, problem: Problem) -> None:
        self.method, self._problem = method, problem
        self.estimate = estimator(method)(problem)
        if method == "likelihood" and isinstance(problem.training, CleanSeries):
            from markov_poisoning.estimation.evidence import Unpoisoned, likelihood_finds_poison
            from markov_poisoning.estimation.likelihood.estimator import LikelihoodEstimate

            assert isinstance(self.estimate, LikelihoodEstimate)
            if not likelihood_finds_poison(self.estimate, problem.training, bool(self._misfits)):
                self.estimate = Unpoisoned(self.estimate)

    @cached_property
    def _checks(self) -> "CleanChecks":
        from markov_poisoning.estimation.diagnostics import CleanChecks

        assert isinstance(self._problem.training, CleanSeries)
        return CleanChecks(self._problem.training.values)

    @cached_property
    def _misfits(self) -> list[str]:
        return list(filter(None, [self._checks.not_first_order(), self._checks.lumpy()]))

    def warnings(self) -> list[str]:
        from markov_poisoning.estimation import diagnostics
        from markov_poisoning.estimation.evidence import marginals_differ

        estimate, series, training = self.estimate, self._problem.series, self._problem.training
        found = [
            diagnostics.on_edge(estimate) if estimate.alpha else diagnostics.NO_EVIDENCE,
            None if estimate.converged else diagnostics.NOT_CONVERGED,
        ]
        if isinstance(training, CleanSeries):
            decoded = estimate
            if self.method == "likelihood":
                found += self._misfits
            else:
                if not marginals_differ(series, training.values):
                    found.insert(0, diagnostics.NO_VISIBLE_EVIDENCE)
                # A contrast's own decoding is too rough to tell which part is unpoisoned.
                decoded = Verdict("likelihood", self._problem).estimate
            probabilities = decoded.probabilities()
            found += [
                self._checks.weak_dependence(),
                self._checks.short(len(present(series))),
                self._checks.unlike(series, probabilities),
                diagnostics.dependent_poison(series, probabilities),
            ]
        return [warning for warning in found if warning]
