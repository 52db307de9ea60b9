"""What the likelihood's first-order and general fits share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import NORMAL_QUANTILE, PARAMETERS, Estimate, Intervals
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.posterior import Posterior
from markov_poisoning.estimation.likelihood.general.repair import repair
from markov_poisoning.model.chain import poisoned_share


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
        centre = np.array([self.alpha, self.beta])
        precision = np.linalg.pinv(self._logit_covariance)

        def distance(alpha: Array, beta: Array) -> Array:
            # The score form, as in Wilson's interval: finite even if the estimate is at an edge.
            theta = np.stack([alpha, beta], axis=-1)
            offset = (theta - centre) / np.sqrt(theta * (1 - theta) * centre * (1 - centre))
            return np.vecdot(offset @ precision, offset)

        return distance


def wilson_intervals(alpha: float, beta: float, covariance: Array) -> Intervals:
    """Wilson's interval for each parameter, as a proportion of the count that has its variance.

    Inside (0, 1) this is close to a Wald interval on the logit scale. Unlike that, it stays
    informative at an edge, as when every burst lasts one step.
    """
    of_rate = np.array([1 - alpha, beta - 1])  # logit r = log α − log β
    estimates = (alpha, beta, poisoned_share(alpha, beta))
    variances = (covariance[0, 0], covariance[1, 1], of_rate @ covariance @ of_rate)
    intervals = {}
    for name, share, variance in zip(PARAMETERS, estimates, variances, strict=True):
        ratio = NORMAL_QUANTILE**2 * float(variance) * share * (1 - share)  # z² over the count
        half = math.sqrt(ratio * share * (1 - share) + ratio**2 / 4)
        lower, upper = ((share + ratio / 2 + side * half) / (1 + ratio) for side in (-1, 1))
        intervals[name] = (max(0.0, lower), min(1.0, upper))
    return intervals
