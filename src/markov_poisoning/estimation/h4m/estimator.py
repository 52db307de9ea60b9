"""The H4M estimator, for the model of the paper's section 2.1, in which the poison is dependent.

Both Y0 and Y1 are Gaussian AR(1) processes that keep running while they are hidden. It maximises

    L = Σ over paths x of  P(x | α, β) · Π_t q_j(Z_t | the last value seen of process j = x_t)

over the chain and both processes, with the training data as more of Y0. The paper calls this
sum intractable; `filter` computes it in linear time.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import NORMAL_QUANTILE, Estimate, Intervals
from markov_poisoning.estimation.h4m import search
from markov_poisoning.estimation.h4m.objective import (
    CHAIN,
    FORGOTTEN,
    GOLD,
    POISON,
    Objective,
    ar1_from,
    memory_at,
    moments_of_path,
    moments_of_training,
    training_terms,
)
from markov_poisoning.estimation.likelihood.general.marginal import Marginal
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.repair import repair_plainly
from markov_poisoning.estimation.maximum import observed_information
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.wilson import wilson_distance, wilson_intervals
from markov_poisoning.model.laws import Normal

_SWAPPED = [1, 0, 5, 6, 7, 2, 3, 4]


class H4mEstimate(Estimate):
    def __init__(self, problem: Problem) -> None:
        self.problem, self._seen = problem, np.flatnonzero(~np.isnan(problem.series))
        self._marginal = marginal = Marginal.straight(problem.series[self._seen])
        training = problem.training
        moments = moments_of_training(training, marginal.centre, marginal.unit, len(self._seen))
        scores = marginal.scores(problem.series[self._seen])
        self._objective = Objective(scores, self._seen, moments)
        best, self.converged = search.maximise(self._objective)

        self.uses_training = bool(moments.any())
        self._memory = memory_at(best.position, FORGOTTEN)
        if not self.uses_training and best.poisoned.mean() > 0.5:  # the rarer is the poison
            best = self._objective.evaluate(best.position[_SWAPPED], self._memory)
        self._best, position = best, best.position
        self.alpha, self.beta = expit(position[CHAIN]).tolist()
        self.poison_coefficient = math.tanh(position[POISON][2])
        self.roles_in_doubt = not self.uses_training and self.rate > 0.3
        self.on_boundary = bool(
            min(self.alpha, self.beta) * len(scores) < 0.1
            or max(self.alpha, self.beta) > 0.999
            or np.minimum(position - search.LOWER, search.UPPER - position).min() < 1e-6
        )

    @cached_property
    def sees_poison(self) -> bool:  # type: ignore[override]
        """Whether it beats one process by BIC, with the likelihood's margin for the search."""
        scores = self._marginal.scores(self.problem.series)
        moments = moments_of_path(scores) + self._objective.training_moments
        alone = training_terms(ar1_from(moments), moments)[0]
        return self._best.log_likelihood - alone > 3.5 * math.log(len(self._seen))

    @cached_property
    def _position_covariance(self) -> Array:
        """The inverse of the observed information. A flat direction gets a large variance."""
        scales = search.standard_errors(self._objective, self._best.position)
        evaluate = partial(self._objective.evaluate, memory=self._memory)
        curvatures, axes = observed_information(evaluate, self._best, scales, step=0.01)
        return (axes / np.maximum(curvatures, 1e-6)) @ axes.T

    def intervals(self) -> Intervals:
        covariance, slope = self._position_covariance, self._best.position[POISON][2]
        half_width = NORMAL_QUANTILE * math.sqrt(covariance[-1, -1])
        coefficient = (math.tanh(slope - half_width), math.tanh(slope + half_width))
        of_chain = wilson_intervals(self.alpha, self.beta, covariance[CHAIN, CHAIN])
        return of_chain | {"poison_coefficient": coefficient}

    def covariance(self) -> Array:
        slopes = np.array([self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)])
        return self._position_covariance[CHAIN, CHAIN] * np.outer(slopes, slopes)

    def distance(self) -> Callable[[Array, Array], Array]:
        return wilson_distance(self.alpha, self.beta, self._position_covariance[CHAIN, CHAIN])

    def probabilities(self) -> Array:
        probabilities = self.problem.series.copy()
        probabilities[self._seen] = self._best.poisoned
        return probabilities

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        mean, log_sd, slope = self._best.position[GOLD]
        gold = GoldModel.ar1(math.tanh(slope), mean, math.exp(2 * log_sd))
        return repair_plainly(self.problem.series, probabilities, self._marginal, gold)

    def _law(self, process: slice) -> Normal:
        mean, log_sd, _ = self._best.position[process]
        return Normal(float(self._marginal.values_of(mean)), self._marginal.unit * math.exp(log_sd))

    def poison_cdf(self, x: Array) -> Array:
        return self._law(POISON).cdf(x)

    def poison_pdf(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return self._law(POISON).pdf(x)

    def description(self) -> list[str]:
        lower, upper = self.intervals()["poison_coefficient"]
        verdict = "may be independent" if lower <= 0 <= upper else "is dependent"
        phi = math.tanh(self._best.position[GOLD][2])
        roles = [] if self.uses_training else ["With no clean stretch, the rarer is the poison."]
        return [
            f"Both processes are first-order. The gold standard is {self._law(GOLD)}, with "
            f"coefficient {phi:.2f}. The poison is {self._law(POISON)}, and {verdict}.",
            *roles,
        ]


def estimate(problem: Problem) -> H4mEstimate:
    return H4mEstimate(replace(problem, training=problem.training.without_strays()))
