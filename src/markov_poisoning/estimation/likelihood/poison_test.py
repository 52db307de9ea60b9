"""Is there any poison at all? Without it, β and the poison's law mean nothing."""

import math
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.repair import repair
from markov_poisoning.estimation.likelihood.general.search import MOST_POISON
from markov_poisoning.estimation.likelihood.general.starts import gold_given, improve_gold
from markov_poisoning.estimation.likelihood.wording import describe_gold

_LEAST_MARGIN = 7.0  # BIC alone is too lenient with a short series


def tested(fit: LikelihoodEstimate) -> Estimate:
    """`fit`, if it clearly beats the best gold standard that explains every value by itself."""
    evidence = fit.evidence()
    data, criterion = evidence.data, evidence.criterion()
    nothing = np.zeros(len(data), dtype=bool)
    afresh = gold_given(data, nothing, len(fit.gold_model.intercepts), steps=3)
    continued = smooth(afresh.data, replace(afresh.model, gold=fit.gold_model))
    null = max(improve_gold(afresh, 2), improve_gold(continued, 3), key=Posterior.criterion)
    margin = max(math.log(len(data)), _LEAST_MARGIN)  # for the search, which BIC does not count
    leaves_gold = fit.uses_training or fit.rate < MOST_POISON
    if leaves_gold and criterion - null.criterion() > margin:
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
