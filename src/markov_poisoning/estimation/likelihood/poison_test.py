"""Is there any poison at all? Without it, β and the poison's law mean nothing."""

import math

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.repair import repair
from markov_poisoning.estimation.likelihood.general.starts import gold_given
from markov_poisoning.estimation.likelihood.wording import describe_gold

MARGIN = 1.0  # in units of log n, for the search that BIC does not count


def tested(fit: LikelihoodEstimate) -> Estimate:
    """`fit`, if it clearly beats the best gold standard that explains every value by itself."""
    data, criterion = fit.evidence()
    null = gold_given(data, np.zeros(len(data), dtype=bool), len(fit.gold_model.intercepts), 6)
    fit.gain = criterion - null.criterion()
    if criterion - null.criterion() > MARGIN * math.log(len(data)):
        return fit
    return Unpoisoned(fit, null.model.gold)


class Unpoisoned(Estimate):
    """The fit without poison. Any β suits it, and the rejected fit bounds α and the share."""

    def __init__(self, rejected: LikelihoodEstimate, gold: GoldModel) -> None:
        self._rejected, self._gold, self.problem = rejected, gold, rejected.problem
        self.alpha, self.beta, self.uses_training = 0.0, rejected.beta, rejected.uses_training
        self.on_boundary = self.converged = True

    def probabilities(self) -> Array:
        return np.where(np.isnan(self.problem.series), np.nan, 0.0)

    def repair(self) -> tuple[Array, Array]:
        return repair(
            self.problem.series, self.probabilities(), self._rejected.marginal, self._gold
        )

    def description(self) -> list[str]:
        return [describe_gold(self._gold, self._rejected.marginal)]

    def poison_cdf(self, x: Array) -> Array:
        return np.full_like(x, np.nan)

    poison_pdf = poison_cdf

    def intervals(self) -> Intervals:
        intervals = {name: (0.0, upper) for name, (_, upper) in self._rejected.intervals().items()}
        return intervals | {"beta": (0.0, 1.0)}
