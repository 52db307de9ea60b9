"""This module decodes a numeric series with the true model, as a yardstick for the estimators."""

import math

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import pair_rule
from markov_poisoning.estimation.likelihood.first_order.copula import ar1_densities
from markov_poisoning.estimation.likelihood.first_order.filter import Timeline
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Normal
from markov_poisoning.model.poisoning import Model, PoisonProcess

_DENSITY_RANGE = (1e-100, 1e100)  # so that a product of two neither vanishes nor overflows


def bayes_probabilities(model: Model, series: Array) -> Array | None:
    """Return P(poisoned | the whole series), or None where the filter would not be exact.

    It is exact for a Gaussian AR(1), with independent poison that has a density.
    """
    density = _poison_density(model, series)
    if not isinstance(model.gold, GaussianAR1) or density is None:
        return None
    mean, sd = model.gold.moments()
    timeline = Timeline(np.arange(len(series)))
    gold = ar1_densities((series - mean) / sd, timeline.times, model.gold.phi)
    poison = (density * sd).clip(*_DENSITY_RANGE)
    return timeline.smooth(gold, poison, model.alpha, model.beta).poisoned


def pair_rule_probabilities(model: Model, series: Array) -> Array | None:
    """Return the paper's rule with the true θ and densities, or None without a closed form."""
    law, density = model.gold.exact_law(), _poison_density(model, series)
    if law is None or density is None:
        return None
    scores = (series - law.mean) / law.sd
    gold = Normal().pdf(scores)
    poison = (density * law.sd).clip(*_DENSITY_RANGE)
    first, second = scores[:-1:2], scores[1::2]
    innovation = Normal(0, math.sqrt(1 - law.correlation**2))
    gold_pair = Normal().pdf(first) * innovation.pdf(second - law.correlation * first)
    if len(series) % 2:  # the last value's partner has density one, which sums it out
        gold_pair = np.append(gold_pair, gold[-1])
        gold, poison = np.append(gold, 1), np.append(poison, 1)
    gold, poison = gold.reshape(-1, 2).T, poison.reshape(-1, 2).T
    return pair_rule(gold_pair, gold, poison, model.alpha, model.beta)[: len(series)]


def _poison_density(model: Model, series: Array) -> Array | None:
    """Return the poison's density at each value, or None if the rules' model does not hold.

    Both rules assume that independent draws replace some values.
    """
    is_independent = not isinstance(model.poison, PoisonProcess)
    return model.poison.pdf(series) if model.replaces_some and is_independent else None
