"""The likelihood's simplest case: q is a Gaussian AR(1)'s j-step density, learnt from training.

Z is `problem.series`, q comes from `marginal`, f1 is the mixture in `_poison`, and log L is
`best.log_likelihood`. `filter` does the sum over paths exactly.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
from markov_poisoning.estimation.likelihood.first_order.objective import Objective
from markov_poisoning.estimation.likelihood.first_order.optimiser import FINE, steepness
from markov_poisoning.estimation.likelihood.first_order.search import maximise
from markov_poisoning.estimation.likelihood.first_order.uncertainty import logit_covariance
from markov_poisoning.estimation.likelihood.general.marginal import FARTHEST
from markov_poisoning.estimation.likelihood.general.model import (
    CONTEXTS,
    Model,
    Observations,
    PoisonModel,
)
from markov_poisoning.estimation.likelihood.general.observations import observe, observe_clean
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.search import SEARCH_SIZE
from markov_poisoning.estimation.likelihood.general.starts import first_order_gold
from markov_poisoning.estimation.likelihood.ties import find_ties
from markov_poisoning.estimation.likelihood.wording import describe_gold, describe_poison
from markov_poisoning.estimation.problem import Problem

_NEVER_SEEN = 0.1  # an expected count of some move below this puts α or β at 0 or 1


class FirstOrderEstimate(LikelihoodEstimate):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._times = np.flatnonzero(~np.isnan(problem.series))
        values = problem.series[self._times]
        self.marginal = learn_copula(problem.training)
        ties = find_ties(values, problem.training, self.marginal.scores)
        self.objective = Objective(values, self._times, self.marginal, ties)
        self.best = maximise(self.objective)
        self._poison = self.best.parameters
        self.alpha, self.beta = self._poison.alpha, self._poison.beta
        self.converged = steepness(self.objective, self.best) <= FINE
        self.on_boundary = bool(self.best.posterior.moves.min() < _NEVER_SEEN)
        self.gold_model = first_order_gold(self.marginal.correlation, 0, 1)

    def _poisoned(self) -> Array:
        return self.best.posterior.poisoned

    @cached_property
    def in_general_form(self) -> tuple[Observations, Observations, Model]:
        """The series, the clean data and the fit."""

        def to_scores(values: Array) -> Array:
            return self.marginal.scores(values).clip(-FARTHEST, FARTHEST)

        series = observe(self.objective.values, self._times, to_scores, self.problem.training)
        clean = observe_clean(self.problem.training, series, to_scores)
        found, count = self._poison, len(self._poison.means)
        weights = np.tile(np.insert(found.weights, count, 1e-4), (CONTEXTS, 1))
        entering = np.array([self.alpha, 1 - self.beta, 1 - self.beta])
        poison = PoisonModel(entering, weights, found.means, found.sds, np.zeros(count, dtype=bool))
        return series, clean, Model(self.gold_model, poison)

    def evidence(self) -> Posterior:
        series, clean, model = self.in_general_form
        data = series.part(series.stretches(SEARCH_SIZE))
        return smooth(
            data.followed_by(clean) if self.problem.training.in_time_order else data, model
        )

    def description(self) -> list[str]:
        return [
            describe_gold(self.gold_model, self.marginal),
            describe_poison(self.in_general_form[2].poison),
        ]

    @cached_property
    def _logit_covariance(self) -> Array:  # type: ignore[override]
        return logit_covariance(self.objective, self.best, self.problem.training)

    @cached_property
    def _masses(self) -> tuple[Array, Array, Array]:
        """The weights of the normals; and the places and weights of the atoms and strays."""
        objective, best, size = self.objective, self.best, len(self._poison.means)
        strays = best.posterior.poisoned * objective.floor / best.density
        notable = strays > 0.01
        places = np.concatenate([objective.ties.atoms, objective.values[notable]])
        weights = np.concatenate([best.counts + 1e-9, strays[notable]])
        weights /= weights.sum()
        order = np.argsort(places)
        return weights[:size], places[order], weights[size:][order]

    def _residuals(self, x: Array) -> Array:
        return (self.marginal.scores(x)[..., None] - self._poison.means) / self._poison.sds

    def poison_cdf(self, x: Array) -> Array:
        of_normals, places, of_points = self._masses
        steps = np.append(0, of_points.cumsum())[np.searchsorted(places, x, side="right")]
        return np.minimum(ndtr(self._residuals(x)) @ of_normals + steps, 1)

    def poison_pdf(self, x: Array) -> Array:
        heights = self._masses[0] / (self._poison.sds * math.sqrt(2 * math.pi))
        return np.exp(-0.5 * self._residuals(x) ** 2) @ heights * self.marginal.slopes(x)
