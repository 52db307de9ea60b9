"""The likelihood estimator, which is not in the paper. Over α, β and f1, it maximises

    L = Σ over paths x of  P(x | α, β) · Π_{t: x_t = 1} f1(Z_t) · Π_{t: x_t = 0} q_{t−s}(Z_t | Z_s),

where s is the last clean time before t, and q_j is the gold standard's j-step density.
Z is `problem.series`, q comes from `gold`, f1 is the mixture in `_poison`, and log L is
`best.log_likelihood`. `filter` does the sum.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood.copula import learn_copula
from markov_poisoning.estimation.likelihood.objective import Objective
from markov_poisoning.estimation.likelihood.optimiser import FINE, steepness
from markov_poisoning.estimation.likelihood.search import maximise
from markov_poisoning.estimation.likelihood.ties import find_ties
from markov_poisoning.estimation.likelihood.uncertainty import logit_covariance, wilson_intervals
from markov_poisoning.estimation.problem import Problem

_NEVER_SEEN = 0.1  # an expected count of some move below this puts α or β at 0 or 1


class LikelihoodEstimate(Estimate):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._times = np.flatnonzero(~np.isnan(problem.series))
        values = problem.series[self._times]
        self.gold = learn_copula(problem.training)
        ties = find_ties(values, problem.training, self.gold)
        self.objective = Objective(values, self._times, self.gold, ties)
        self.best = maximise(self.objective)
        self._poison = self.best.parameters
        self.alpha, self.beta = self._poison.alpha, self._poison.beta
        self.converged = steepness(self.objective, self.best) <= FINE
        self.on_boundary = bool(self.best.posterior.moves.min() < _NEVER_SEEN)

    def probabilities(self) -> Array:
        probabilities = np.full(len(self.problem.series), np.nan)
        probabilities[self._times] = self.best.posterior.poisoned
        return probabilities

    @cached_property
    def _logit_covariance(self) -> Array:
        return logit_covariance(self.objective, self.best, self.problem.training)

    def intervals(self) -> Intervals:
        return wilson_intervals(self.alpha, self.beta, self._logit_covariance)

    def covariance(self) -> Array:
        slopes = np.array([self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)])
        return self._logit_covariance * np.outer(slopes, slopes)

    def distance(self) -> Callable[[Array, Array], Array]:
        centre = np.array([self.alpha, self.beta])
        precision = np.linalg.pinv(self._logit_covariance)

        def distance(alpha: Array, beta: Array) -> Array:
            # The score form, as in Wilson's interval: finite even if the estimate is at an edge.
            theta = np.stack([alpha, beta], axis=-1)
            offset = (theta - centre) / np.sqrt(theta * (1 - theta) * centre * (1 - centre))
            return np.vecdot(offset @ precision, offset)

        return distance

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
        return (self.gold.scores(x)[..., None] - self._poison.means) / self._poison.sds

    def poison_cdf(self, x: Array) -> Array:
        of_normals, places, of_points = self._masses
        steps = np.append(0, of_points.cumsum())[np.searchsorted(places, x, side="right")]
        return np.minimum(ndtr(self._residuals(x)) @ of_normals + steps, 1)

    def poison_pdf(self, x: Array) -> Array:
        heights = self._masses[0] / (self._poison.sds * math.sqrt(2 * math.pi))
        return np.exp(-0.5 * self._residuals(x) ** 2) @ heights * self.gold.slopes(x)


estimate = LikelihoodEstimate
