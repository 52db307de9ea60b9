"""This module makes the exact first-order fit, and tests whether that fit may stand.

The poison is a mixture of normals and atoms, and `filter` does the sum over paths exactly. The
covariance is the inverse observed information, plus the training noise.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.first_order.search import (
    FINE,
    Evaluation,
    FirstOrderGold,
    Objective,
    Parameters,
    maximise,
    steepness,
)
from markov_poisoning.estimation.likelihood.general.estimator import ChainFit
from markov_poisoning.estimation.likelihood.general.evidence import margin
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.model import (
    CONTEXTS,
    GoldModel,
    PoisonModel,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.observations import observe, observe_clean
from markov_poisoning.estimation.likelihood.general.posterior import smooth, smooth_pieces
from markov_poisoning.estimation.likelihood.general.search import (
    MOST_POISON,
    SEARCH_SIZE,
    gold_given,
)
from markov_poisoning.estimation.likelihood.numerics import SLIGHT, TINY
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.ties import find_ties
from markov_poisoning.estimation.maximum import observed_information
from markov_poisoning.estimation.problem import Choices
from markov_poisoning.model.training import Training

_STRAYS = 1e-4  # their weight in the general form, which stands in for the objective's floor
_NOTABLE = 0.01  # a value that is less likely to be a stray is left out of the poison's law

# The covariance. These were set by trial.
_GROUPS = 20  # of the clean data, which the jackknife leaves out in turn
_PIECE = 50_000  # a long series is taken in pieces, to save a second table of its densities
_STEP = 1e-3  # of the finite differences, in standard errors
_AT_BOUND = 1e-6  # a normal's sd is at its lower bound if it is within this share of it
_FLATTEST = 1e-5  # curvature, relative to known states: flatter directions get wide intervals

# The probe by one step of the general fit. These were set by trial too.
_PROBE_SIZE = 5000  # values: a departure that they do not show hardly moves the estimate
_PROBE_NEGLIGIBLE = 1e-4  # the filter drops less probable moves, to save time
_CAUTION = 2  # on BIC's penalty, as a dozen forms are tried

_AR1_PARAMETERS = 3  # its mean, correlation and variance


class FirstOrderFit(ChainFit):
    """The exact fit. Its `model` restates it in the general form, for the repair and the probe."""

    def __init__(self, readings: Readings, training: Training, gold: FirstOrderGold) -> None:
        self.readings, self.training, self.marginal = readings, training, gold
        self.ties = ties = find_ties(readings.values, training, gold.scores)
        self.objective = Objective(readings.values, readings.times, gold, ties)
        self.best = maximise(self.objective)
        self.converged = steepness(self.objective, self.best) <= FINE
        self.poisoned = self.best.posterior.poisoned

        found, count = self.best.parameters, len(self.best.parameters.means)
        weights = np.tile(np.insert(found.weights, count, _STRAYS), (CONTEXTS, 1))
        entering = np.array([found.alpha, 1 - found.beta, 1 - found.beta])
        poison = PoisonModel(entering, weights, found.means, found.sds, np.zeros(count, dtype=bool))
        self.model = SwitchingModel(GoldModel.ar1(gold.correlation, 0, 1), poison)
        self.penalty = poison.parameter_count() * math.log(len(readings.values)) / 2
        slopes = np.log(gold.slopes(readings.values)).sum()
        self.criterion = self.best.log_likelihood + slopes - self.penalty

    def choices(self) -> Choices:
        return super().choices() | {"free_step": isinstance(self.marginal, MarkovGold)}

    def logit_covariance(self) -> Array:
        return logit_covariance(self.objective, self.best, self.training)

    def poison_law(self) -> "FirstOrderFit":
        return self

    @cached_property
    def _masses(self) -> tuple[Array, Array, Array]:
        """Return the weights of the normals, and the places and weights of the atoms and strays."""
        objective, best, size = self.objective, self.best, len(self.best.parameters.means)
        strays = best.posterior.poisoned * objective.floor / best.density
        notable = strays > _NOTABLE
        places = np.concatenate([objective.ties.atoms, objective.values[notable]])
        weights = np.concatenate([best.counts + SLIGHT, strays[notable]])
        weights /= weights.sum()
        order = np.argsort(places)
        return weights[:size], places[order], weights[size:][order]

    def _residuals(self, x: Array) -> Array:
        """Return the scores of `x`, standardised by each of the poison's normals."""
        found = self.best.parameters
        return (self.marginal.scores(x)[..., None] - found.means) / found.sds

    def cdf(self, x: Array) -> Array:
        """Return the poison's cdf at `x`."""
        of_normals, places, of_points = self._masses
        steps = np.append(0, of_points.cumsum())[np.searchsorted(places, x, side="right")]
        return np.minimum(ndtr(self._residuals(x)) @ of_normals + steps, 1)

    def pdf(self, x: Array) -> Array:
        """Return the density at `x` of the poison's continuous part."""
        heights = self._masses[0] / (self.best.parameters.sds * math.sqrt(2 * math.pi))
        return np.exp(-0.5 * self._residuals(x) ** 2) @ heights * self.marginal.slopes(x)


def logit_covariance(objective: Objective, best: Evaluation, training: Training) -> Array:
    """Return the covariance of (logit α̂, logit β̂)."""
    inverse = _inverse_information(objective, best)[:2]
    models = [objective.gold.learnt_from(rest) for rest in training.leave_outs(_GROUPS)]
    if not models:
        return inverse[:, :2]
    # The training noise: how far one Newton step moves the estimate when the gold standard is
    # learnt without a part of its data.
    size = len(objective.values)
    pieces = map(objective.part, np.array_split(np.arange(size), 1 + size // _PIECE))
    gradients = sum(_gradients(piece, best.parameters, models) for piece in pieces)
    newton_steps = inverse @ np.transpose(gradients)
    jackknife = (_GROUPS - 1) * np.cov(newton_steps, bias=True)
    return inverse[:, :2] + jackknife


def _gradients(objective: Objective, parameters: Parameters, models: list[FirstOrderGold]) -> Array:
    """Return the gradient under each gold standard. The poison keeps its scale of scores."""
    values, gradients = objective.values, []
    slopes = objective.gold.slopes(values)
    for model in models:
        densities = model.densities(model.scores(values), objective.timeline.times)
        densities *= (model.slopes(values) / slopes)[:, None]
        gradients.append(objective.evaluate(parameters, densities).gradient)
    return np.array(gradients)


def _inverse_information(objective: Objective, best: Evaluation) -> Array:
    """Return the inverse observed information. A normal at its narrowest is held there."""
    now, scales, size = best.parameters, best.scales(), len(best.parameters.means)
    is_free = now.sds > objective.narrowest * (1 + _AT_BOUND)
    log_sds = slice(2 + size, 2 + 2 * size)
    scales[log_sds] = np.where(is_free, scales[log_sds], 0)
    curvatures, axes = observed_information(
        lambda position: objective.evaluate(now.at(position)), best, scales, _STEP
    )
    return (axes / np.maximum(np.abs(curvatures), _FLATTEST)) @ axes.T


def is_borne_out(fit: FirstOrderFit) -> bool:
    """Return whether a step of the general fit finds nothing, on the series or the clean data."""
    model, series = fit.model, observe(fit.readings, fit.marginal, fit.ties)
    if fit.poisoned.mean() > MOST_POISON:
        return False
    clean = Readings.of_clean(fit.training, fit.readings.recording, _PROBE_SIZE)
    for data in (series, observe_clean(clean, fit.marginal, series)):
        probed = data.part(data.stretches(_PROBE_SIZE))
        posterior = smooth(probed, model, negligible=_PROBE_NEGLIGIBLE)
        gold = gold_step(posterior, grow=True, caution=_CAUTION)
        if gold.parameter_count() > model.gold.parameter_count():
            return False
        # The gain from moving its mean, correlation and variance, against BIC's penalty for three.
        moves = (gold.coefficients - model.gold.coefficients) @ posterior.regressors
        moves += gold.intercepts - model.gold.intercepts
        by_mean = moves**2 / posterior.spread / 2
        by_scale = (gold.scale[0] - model.gold.scale[0]) ** 2 / 4
        gain = posterior.by_step @ (by_mean + by_scale)
        if gain > _AR1_PARAMETERS / 2 * math.log(len(probed)):
            return False
    return True


def sees_poison(fit: FirstOrderFit) -> bool:
    """Return whether the fit clearly beats its own gold standard alone, and a refitted one."""
    data = observe(fit.readings, fit.marginal)
    part = data.part(data.stretches(SEARCH_SIZE))
    model = gold_given(part, np.zeros(len(part), dtype=bool), {}).model
    refitted = sum(piece.log_likelihood for piece in smooth_pieces(data, model))
    own = np.log(fit.objective.gold_densities[:, 0] + TINY).sum()
    null = max(own, refitted - model.bic_penalty(len(data)))
    return fit.best.log_likelihood - fit.penalty - null > margin(len(data))
