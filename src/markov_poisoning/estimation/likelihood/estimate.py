"""What the likelihood's first-order and general fits share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.posterior import Posterior
from markov_poisoning.estimation.likelihood.general.repair import repair
from markov_poisoning.estimation.wilson import wilson_distance, wilson_intervals


class LikelihoodEstimate(Estimate):
    marginal: Any  # it maps values to `scores`, and back by `values_of`
    gold_model: GoldModel  # on those scores
    _logit_covariance: Array  # of (logit α̂, logit β̂)

    @abstractmethod
    def _poisoned(self) -> Array:
        """P(poisoned), for the values that are present."""

    @abstractmethod
    def evidence(self) -> Posterior:
        """The fit on the data that the test for poison takes."""

    def probabilities(self) -> Array:
        probabilities = self.problem.series.copy()
        probabilities[~np.isnan(probabilities)] = self._poisoned()
        return probabilities

    def repair(self) -> tuple[Array, Array]:
        return repair(self.problem.series, self.probabilities(), self.marginal, self.gold_model)

    def intervals(self) -> Intervals:
        return wilson_intervals(self.alpha, self.beta, self._logit_covariance)

    def covariance(self) -> Array:
        slopes = np.array([self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)])
        return self._logit_covariance * np.outer(slopes, slopes)

    def distance(self) -> Callable[[Array, Array], Array]:
        return wilson_distance(self.alpha, self.beta, self._logit_covariance)
