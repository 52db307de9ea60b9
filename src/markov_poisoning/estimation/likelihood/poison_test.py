"""Is there any poison at all? Without it, β and the poison's law mean nothing."""

import math

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood.copula import CopulaAR1, CopulaFitter, log_step_density
from markov_poisoning.estimation.likelihood.estimator import LikelihoodEstimate
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.training import CleanSeries


def finds_poison(fit: LikelihoodEstimate, clean: CleanSeries, misfit: bool) -> bool:
    """Whether poison beats no poison by BIC's price for α, β and one normal.

    If the gold model `misfit`s the clean series, "poison" would gain there too, by mending the
    model. The series must then gain twice as much a value.
    """
    series = fit.problem.series
    price = 2 * math.log(len(fit.objective.values))
    if misfit:
        control = LikelihoodEstimate(Problem(clean.values, clean))
        share = len(fit.objective.values) / len(control.objective.values)
        price += 2 * share * max(0.0, _gain(control, control.gold))
    if _gain(fit, fit.gold) <= price:
        return False

    # The gain may come from chance differences between the two series, or from drift. A gold
    # standard learnt from both takes those up. If it does as well, seek poison on top of it.
    both = CleanSeries(np.concatenate([clean.values, [np.nan], series]))
    rival = CopulaFitter(both).fit(len(fit.gold.knots))
    gain_on_clean = fit.gold.log_likelihood(clean) - rival.log_likelihood(clean)
    if _gain(fit, rival) + gain_on_clean > price:
        return True
    pooled = LikelihoodEstimate(Problem(series, both))
    return _gain(pooled, pooled.gold) > price


def _gain(fit: LikelihoodEstimate, rival: CopulaAR1) -> float:
    """The series' log-likelihood under the fit, less that under `rival` without poison."""
    values = fit.objective.values
    scores = rival.scores(values)
    slope = np.append(0, rival.correlation ** np.diff(fit.objective.timeline.times))
    unpoisoned = log_step_density(scores, np.roll(scores, 1), slope).sum()
    change_of_scale = np.log(fit.gold.slopes(values) / rival.slopes(values)).sum()
    return float(fit.best.log_likelihood + change_of_scale - unpoisoned)


class Unpoisoned(Estimate):
    """The fit without poison. Any β suits it, and the rejected fit bounds α and the share."""

    def __init__(self, rejected: Estimate) -> None:
        self._rejected, self.problem = rejected, rejected.problem
        self.alpha, self.beta = 0.0, rejected.beta
        self.on_boundary = self.converged = True

    def probabilities(self) -> Array:
        return np.where(np.isnan(self.problem.series), np.nan, 0.0)

    def poison_cdf(self, x: Array) -> Array:
        return np.full_like(x, np.nan)

    poison_pdf = poison_cdf

    def intervals(self) -> Intervals:
        intervals = {name: (0.0, upper) for name, (_, upper) in self._rejected.intervals().items()}
        return intervals | {"beta": (0.0, 1.0)}
