"""The likelihood estimator, which is not in the paper. It maximises

    L = Σ over paths x of  P(x | α, β) · Π_{t: x_t = 1} f1(Z_t) · Π_{t: x_t = 0} q(Z_t | clean past)

over α, β and the poison's density f1. q is the gold standard's predictive density.

Where training data give a first-order Gaussian q and the series bears it out, the sum is exact
and quick: see `first_order`. Otherwise q is learnt from the series too, and grows with the
evidence: see `general`.
"""

import math
from dataclasses import replace

from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.first_order.estimator import FirstOrderEstimate
from markov_poisoning.estimation.likelihood.general.estimator import GeneralEstimate
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.observations import at_limits
from markov_poisoning.estimation.likelihood.general.posterior import smooth
from markov_poisoning.estimation.likelihood.general.search import MOST_POISON
from markov_poisoning.estimation.likelihood.poison_test import tested
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.problem import Problem

_PROBE_SIZE = 5000


def estimate(problem: Problem) -> Estimate:
    problem = replace(problem, training=problem.training.without_strays())
    with Progress(len(problem.series)) as progress:
        fit = _fit(problem, progress)
        progress.advance("testing", 0.1)
        return tested(fit) if problem.options.test else fit


def _fit(problem: Problem, progress: Progress) -> LikelihoodEstimate:
    if problem.training.kind == "none":
        return GeneralEstimate(problem, None, progress)
    progress.advance("trying the simplest model", 0)
    simple = FirstOrderEstimate(problem)
    if _is_borne_out(simple):
        return simple
    return GeneralEstimate(problem, simple.best.posterior.poisoned > 0.5, progress)


def _is_borne_out(simple: FirstOrderEstimate) -> bool:
    """Whether one step of the general fit, on the series or on the clean data, finds nothing."""
    if at_limits(simple.objective.values).any():
        return False
    series, clean, model = simple.in_general_form
    if simple.rate > MOST_POISON or series.points.shape[1] != 1 + len(simple.objective.ties.atoms):
        return False  # the series is unlike the clean data, or its values repeat in other ways
    for data in (series, clean):
        posterior = smooth(data.part(data.stretches(_PROBE_SIZE)), model, negligible=1e-4)
        gold = gold_step(posterior, grow=True, caution=2)  # a dozen forms are tried on each
        if gold.parameter_count() > model.gold.parameter_count():
            return False
        # The gain from moving its mean, correlation and variance to suit these data alone.
        moves = (gold.coefficients - model.gold.coefficients) @ posterior.regressors
        moves += gold.intercepts - model.gold.intercepts
        by_mean = moves**2 / posterior.spread / 2
        by_scale = (gold.scale[0] - model.gold.scale[0]) ** 2 / 4
        if posterior.by_clean @ (by_mean + by_scale) > 1.5 * math.log(len(posterior.data)):
            return False
    return True
