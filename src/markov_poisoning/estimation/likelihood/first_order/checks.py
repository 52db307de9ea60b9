"""Whether the exact first-order fit may stand: the general model finds nothing to add to it."""

import math

import numpy as np

from markov_poisoning.estimation.likelihood.first_order.estimator import FirstOrderFit
from markov_poisoning.estimation.likelihood.general.evidence import margin
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.observations import observe, observe_clean
from markov_poisoning.estimation.likelihood.general.posterior import smooth, smooth_pieces
from markov_poisoning.estimation.likelihood.general.search import MOST_POISON, SEARCH_SIZE
from markov_poisoning.estimation.likelihood.general.starts import gold_given
from markov_poisoning.estimation.likelihood.numerics import TINY
from markov_poisoning.estimation.likelihood.readings import Readings

_PROBE_SIZE = 5000  # values: a departure that they do not show hardly moves the estimate
_CAUTION = 2  # on BIC's penalty, as a dozen forms are tried


def is_borne_out(fit: FirstOrderFit) -> bool:
    """Whether one step of the general fit, on the series or on the clean data, finds nothing."""
    model, series = fit.model, observe(fit.readings, fit.marginal, fit.ties)
    if fit.poisoned.mean() > MOST_POISON:
        return False
    clean = Readings.of_clean(fit.training, fit.readings.recording, _PROBE_SIZE)
    for data in (series, observe_clean(clean, fit.marginal, series)):
        posterior = smooth(data.part(data.stretches(_PROBE_SIZE)), model, negligible=1e-4)
        gold = gold_step(posterior, grow=True, caution=_CAUTION)
        if gold.parameter_count() > model.gold.parameter_count():
            return False
        # The gain from moving its mean, correlation and variance, against BIC's penalty for three.
        moves = (gold.coefficients - model.gold.coefficients) @ posterior.regressors
        moves += gold.intercepts - model.gold.intercepts
        by_mean = moves**2 / posterior.spread / 2
        by_scale = (gold.scale[0] - model.gold.scale[0]) ** 2 / 4
        if posterior.by_step @ (by_mean + by_scale) > 1.5 * math.log(len(posterior.data)):
            return False
    return True


def sees_poison(fit: FirstOrderFit) -> bool:
    """Whether it clearly beats its own gold standard alone, and one fitted to the series alone."""
    data = observe(fit.readings, fit.marginal)
    part = data.part(data.stretches(SEARCH_SIZE))
    model = gold_given(part, np.zeros(len(part), dtype=bool), {}).model
    refitted = sum(piece.log_likelihood for piece in smooth_pieces(data, model))
    own = np.log(fit.objective.gold_densities[:, 0] + TINY).sum()
    null = max(own, refitted - model.bic_penalty(len(data)))
    return fit.best.log_likelihood - fit.penalty - null > margin(len(data))
