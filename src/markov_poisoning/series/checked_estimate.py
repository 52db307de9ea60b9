"""An estimate on a user's series, where nobody knows the truth, and the reasons to doubt it."""

from dataclasses import replace
from typing import Any

from markov_poisoning.errors import FitWarning
from markov_poisoning.estimation.contrast.marginal_test import marginals_differ
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS, Method
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.training import CleanSeries
from markov_poisoning.series import diagnostics


class CheckedEstimate:
    def __init__(self, method: Method, problem: Problem, test: bool = True) -> None:
        self._checks: diagnostics.CleanChecks | None = None
        self._about_clean: list[FitWarning | None] = []
        if not (test and method.first_order and problem.training.in_time_order):
            self.estimate = method.estimate(problem)
            return
        # Imported here, because it loads numba.
        from markov_poisoning.estimation.likelihood.poison_test import Unpoisoned, finds_poison

        tamed, about_wild_values = diagnostics.without_wild_values(
            problem.training.columns()["value"]
        )
        clean, self._checks = CleanSeries(tamed), diagnostics.CleanChecks(tamed)
        misfits = [self._checks.not_first_order(), self._checks.lumpy()]
        self._about_clean = [about_wild_values, *misfits]
        fit: Any = method.estimate(replace(problem, training=clean))
        self.estimate = fit if finds_poison(fit, clean, any(misfits)) else Unpoisoned(fit)

    def warnings(self) -> list[FitWarning]:
        estimate, problem = self.estimate, self.estimate.problem
        found = [
            diagnostics.on_edge(estimate) if estimate.alpha else diagnostics.NO_EVIDENCE,
            None if estimate.converged else diagnostics.NOT_CONVERGED,
            *self._about_clean,
        ]
        if problem.training.in_time_order:
            decoder = self
            if self._checks is None:
                if not marginals_differ(problem.series, problem.training.columns()["value"]):
                    found.insert(0, diagnostics.NO_VISIBLE_EVIDENCE)
                # A contrast's own decoding is too rough to tell which part is unpoisoned.
                decoder = CheckedEstimate(METHODS[DEFAULT_METHOD], problem)
            checks, probabilities = decoder._checks, decoder.estimate.probabilities()
            assert checks is not None
            found += [
                checks.weak_dependence(),
                checks.short(len(problem.series)),
                checks.unlike(problem.series, probabilities),
                diagnostics.dependent_poison(problem.series, probabilities),
            ]
        return [each for each in found if each]
