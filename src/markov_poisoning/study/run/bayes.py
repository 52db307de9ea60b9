"""The Bayes rule: the decoding that knows the true model, against which the others are judged."""

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.first_order.copula import ar1_densities
from markov_poisoning.estimation.likelihood.first_order.timeline import Timeline
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.poisoning import Model


def bayes_probabilities(model: Model, series: Array) -> Array | None:
    """None unless the filter is exact: a Gaussian AR(1), and poison that has a density."""
    density = model.poison.pdf(series)
    if not isinstance(model.gold, GaussianAR1) or density is None or not model.replaces_some:
        return None
    mean, sd = model.gold.moments()
    timeline = Timeline(np.arange(len(series)))
    gold = ar1_densities((series - mean) / sd, timeline.times, model.gold.phi)
    poison = (density * sd).clip(1e-100, 1e100)
    return timeline.smooth(gold, poison, model.alpha, model.beta).poisoned
