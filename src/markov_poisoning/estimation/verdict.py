"""A fit to a user's series, where nobody knows the truth: the estimate, and what to doubt."""

from dataclasses import replace

from markov_poisoning.estimation import diagnostics
from markov_poisoning.estimation.methods import estimator
from markov_poisoning.estimation.problem import Estimate, Problem
from markov_poisoning.model.training import CleanSeries


class Verdict:
    """The likelihood's modules load numba, so they are imported only where they are needed."""

    def __init__(self, method: str, problem: Problem) -> None:
        self.method = method
        self._about_clean: list[str | None] = []
        if method == "likelihood" and isinstance(problem.training, CleanSeries):
            self.estimate = self._tested_likelihood(problem, problem.training)
        else:
            self.estimate = estimator(method)(problem)

    def _tested_likelihood(self, problem: Problem, clean: CleanSeries) -> Estimate:
        from markov_poisoning.estimation.evidence import Unpoisoned, likelihood_finds_poison
        from markov_poisoning.estimation.likelihood.estimator import LikelihoodEstimate

        tamed, about_wild_values = diagnostics.without_wild_values(clean.values)
        clean, checks = CleanSeries(tamed), diagnostics.CleanChecks(tamed)
        misfits = [checks.not_first_order(), checks.lumpy()]
        self._about_clean = [about_wild_values, *misfits]
        fit = LikelihoodEstimate(replace(problem, training=clean))
        return fit if likelihood_finds_poison(fit, clean, any(misfits)) else Unpoisoned(fit)

    def warnings(self) -> list[str]:
        from markov_poisoning.estimation.evidence import marginals_differ

        estimate, problem = self.estimate, self.estimate.problem
        found = [
            diagnostics.on_edge(estimate) if estimate.alpha else diagnostics.NO_EVIDENCE,
            None if estimate.converged else diagnostics.NOT_CONVERGED,
            *self._about_clean,
        ]
        if isinstance(problem.training, CleanSeries):
            series, clean = problem.series, problem.training.values
            if self.method != "likelihood":
                if not marginals_differ(series, clean):
                    found.insert(0, diagnostics.NO_VISIBLE_EVIDENCE)
                # A contrast's own decoding is too rough to tell which part is unpoisoned.
                estimate = Verdict("likelihood", problem).estimate
            probabilities, checks = estimate.probabilities(), diagnostics.CleanChecks(clean)
            found += [
                checks.weak_dependence(),
                checks.short(len(series)),
                checks.unlike(series, probabilities),
                diagnostics.dependent_poison(series, probabilities),
            ]
        return [warning for warning in found if warning]
