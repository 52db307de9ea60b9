"""The decodings that know the true model, against which the others are judged."""

import math

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.estimate import pair_rule
from markov_poisoning.estimation.likelihood.first_order.copula import ar1_densities
from markov_poisoning.estimation.likelihood.first_order.filter import Timeline
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Normal
from markov_poisoning.model.poisoning import Model, PoisonProcess


def bayes_probabilities(model: Model, series: Array) -> Array | None:
    """None unless the filter is exact: a Gaussian AR(1), and poison that has a density."""
    density = _poison_density(model, series)
    if not isinstance(model.gold, GaussianAR1) or density is None:
        return None
    mean, sd = model.gold.moments()
    timeline = Timeline(np.arange(len(series)))
    gold = ar1_densities((series - mean) / sd, timeline.times, model.gold.phi)
    poison = (density * sd).clip(1e-100, 1e100)
    return timeline.smooth(gold, poison, model.alpha, model.beta).poisoned


def pair_rule_probabilities(model: Model, series: Array) -> Array | None:
    """The paper's rule with the true θ and densities. None unless those have a closed form."""
    law, density = model.gold.exact_law(), _poison_density(model, series)
    if law is None or density is None:
        return None
    scores = (series - law.mean) / law.sd
    gold, poison = Normal().pdf(scores), (density * law.sd).clip(1e-100, 1e100)
    first, second = scores[:-1:2], scores[1::2]
    innovation = Normal(0, math.sqrt(1 - law.correlation**2))
    gold_pair = Normal().pdf(first) * innovation.pdf(second - law.correlation * first)
    if len(series) % 2:  # the last value's partner has density one, which sums it out
        gold_pair = np.append(gold_pair, gold[-1])
        gold, poison = np.append(gold, 1), np.append(poison, 1)
    gold, poison = gold.reshape(-1, 2).T, poison.reshape(-1, 2).T
    return pair_rule(gold_pair, gold, poison, model.alpha, model.beta)[: len(series)]


def _poison_density(model: Model, series: Array) -> Array | None:
    """None unless independent draws replace some values, as both rules assume."""
    is_independent = not isinstance(model.poison, PoisonProcess)
    return model.poison.pdf(series) if model.replaces_some and is_independent else None
