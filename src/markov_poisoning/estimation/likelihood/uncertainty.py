"""Intervals for the likelihood estimator: observed information, plus the training noise."""

import math

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.gold import jackknife_models
from markov_poisoning.estimation.likelihood.objective import Evaluation, Objective
from markov_poisoning.estimation.problem import NORMAL_QUANTILE, PARAMETERS, Intervals
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.training import Training

_GROUPS = 20
_STEP = 1e-3  # in standard errors
_FLATTEST = 1e-5  # curvature, relative to known states: flatter directions get wide intervals


def logit_covariance(objective: Objective, best: Evaluation, training: Training) -> Array:
    """The covariance of (logit α̂, logit β̂)."""
    inverse = _inverse_information(objective, best)[:2]
    # The training noise: how far one Newton step moves the estimate when the gold standard is
    # learnt without a part of its data. The poison keeps the scale of scores that it has.
    slopes, gradient = objective.gold.slopes(objective.values), best.gradient()
    shifts = []
    for model in jackknife_models(training, objective.gold, _GROUPS):
        densities = objective.timeline.gold_densities(
            model.scores(objective.values), model.correlation
        )
        densities *= (model.slopes(objective.values) / slopes)[:, None]
        moved = objective.evaluate(best.parameters, densities)
        shifts.append(inverse @ (moved.gradient() - gradient))
        del densities  # or two tables of this size would be alive while the next is made
    from_training = (_GROUPS - 1) * np.cov(np.array(shifts).T, bias=True) if shifts else 0
    return inverse[:, :2] + from_training


def _inverse_information(objective: Objective, best: Evaluation) -> Array:
    """By differences of the exact gradient. Components at their narrowest stay there."""
    now, scales, gradient = best.parameters, best.scales(), best.gradient()
    size, position = len(now.means), now.vector()
    scales[2 + size : 2 + 2 * size] *= now.sds > objective.narrowest * (1 + 1e-6)
    rows = [
        (gradient - objective.evaluate(now.at(position + _STEP * step)).gradient()) * scales / _STEP
        for step in np.diag(scales)
    ]
    curvatures, axes = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
    axes *= scales[:, None]
    return (axes / np.maximum(np.abs(curvatures), _FLATTEST)) @ axes.T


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
