"""Intervals for the likelihood estimator: observed information, plus the training noise."""

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.first_order.objective import (
    Evaluation,
    FirstOrderGold,
    Objective,
    Parameters,
)
from markov_poisoning.estimation.maximum import observed_information
from markov_poisoning.model.training import Training

_GROUPS = 20
_PIECE = 50_000  # a long series is taken in pieces, to save a second table of its densities
_STEP = 1e-3  # in standard errors
_FLATTEST = 1e-5  # curvature, relative to known states: flatter directions get wide intervals


def logit_covariance(objective: Objective, best: Evaluation, training: Training) -> Array:
    """The covariance of (logit α̂, logit β̂)."""
    inverse = _inverse_information(objective, best)[:2]
    models = [objective.gold.learnt_from(rest) for rest in training.leave_outs(_GROUPS)]
    if not models:
        return inverse[:, :2]
    # The training noise: how far one Newton step moves the estimate when the gold standard is
    # learnt without a part of its data.
    size = len(objective.values)
    pieces = map(objective.part, np.array_split(np.arange(size), 1 + size // _PIECE))
    gradients = sum(_gradients(piece, best.parameters, models) for piece in pieces)
    return inverse[:, :2] + (_GROUPS - 1) * np.cov(inverse @ np.transpose(gradients), bias=True)


def _gradients(objective: Objective, parameters: Parameters, models: list[FirstOrderGold]) -> Array:
    """The gradient under each gold standard. The poison keeps the scale of scores that it has."""
    values, gradients = objective.values, []
    slopes = objective.gold.slopes(values)
    for model in models:
        densities = model.densities(model.scores(values), objective.timeline.times)
        densities *= (model.slopes(values) / slopes)[:, None]
        gradients.append(objective.evaluate(parameters, densities).gradient)
    return np.array(gradients)


def _inverse_information(objective: Objective, best: Evaluation) -> Array:
    """Components at their narrowest stay there."""
    now, scales, size = best.parameters, best.scales(), len(best.parameters.means)
    scales[2 + size : 2 + 2 * size] *= now.sds > objective.narrowest * (1 + 1e-6)
    curvatures, axes = observed_information(
        lambda position: objective.evaluate(now.at(position)), best, scales, _STEP
    )
    return (axes / np.maximum(np.abs(curvatures), _FLATTEST)) @ axes.T
