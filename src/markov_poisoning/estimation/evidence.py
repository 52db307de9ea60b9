"""Is there any poison at all? Without it, β and the poison's law mean nothing."""

import math

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.blocks import Batches
from markov_poisoning.estimation.likelihood.estimator import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.gold import GoldModel, Sample
from markov_poisoning.estimation.problem import Estimate, Intervals, Problem
from markov_poisoning.estimation.surfaces import Grid
from markov_poisoning.model.training import CleanSeries

_LEVELS = np.array([0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995])
_CRITICAL = 3.4  # two-sided 1% for the 15 levels together, by Bonferroni


def marginals_differ(series: Array, clean: Array) -> bool:
    """Whether F differs from F0, which is all the poison that the contrasts can see."""
    grid = Grid.at_quantiles(np.concatenate([series, clean]), _LEVELS)
    cdfs, variances, sizes = [], [], []
    for values in (series, clean):
        cells = grid.cells(values)
        batches = Batches.serial(np.where(np.isnan(values), np.nan, cells))
        cdfs.append(grid.cdf(cells))
        variances.append((batches.error_of_cdf(cells, grid.missing) ** 2).sum(axis=0))
        sizes.append(len(present(values)))
    # Without poison both have one long-run variance, and the longer series knows it better.
    long_run = np.average(np.array(variances) * np.c_[sizes], axis=0, weights=sizes)
    variance = np.maximum(long_run, _LEVELS * (1 - _LEVELS)) * (1 / sizes[0] + 1 / sizes[1])
    return bool((np.abs(cdfs[0] - cdfs[1]) > _CRITICAL * np.sqrt(variance)).any())


def likelihood_finds_poison(fit: LikelihoodEstimate, clean: CleanSeries, misfit: bool) -> bool:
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
    rival, sample = Sample.of(both).fit(len(fit.gold.knots)), Sample.of(clean)
    if _gain(fit, rival) + fit.gold.log_likelihood(sample) - rival.log_likelihood(sample) > price:
        return True
    pooled = LikelihoodEstimate(Problem(series, both))
    return _gain(pooled, pooled.gold) > price


def _gain(fit: LikelihoodEstimate, rival: GoldModel) -> float:
    """The series' log-likelihood under the fit, less that under `rival` without poison."""
    values = fit.objective.values
    scores = rival.scores(values)
    slope = np.append(0, rival.correlation ** np.diff(fit.objective.timeline.times))
    variance = 1 - slope**2
    squares = (scores - slope * np.roll(scores, 1)) ** 2 / variance
    unpoisoned = -(squares + np.log(2 * np.pi * variance)).sum() / 2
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
