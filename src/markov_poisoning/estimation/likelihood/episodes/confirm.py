"""An episode stands only if the fitted gold standard, too, cannot take it as ordinary steps.

The coarse walk knows of no skewed marginal or moving scale. This gold standard does, and it is
fitted with the episodes left out, so that it cannot bend to absorb them.
"""

from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.estimation.likelihood.general.innovations import LIGHT
from markov_poisoning.estimation.likelihood.general.model import PoisonModel
from markov_poisoning.estimation.likelihood.general.observations import observe
from markov_poisoning.estimation.likelihood.general.posterior import smooth_pieces
from markov_poisoning.estimation.likelihood.general.selector import Searcher
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import Recording
from markov_poisoning.estimation.problem import Problem

_ORDINARY = 4.5  # in sds of the prediction: normal noise goes further once in 150,000 values


def unconfirmed(
    series: Array, recording: Recording, in_episode: Flags, stuck: Flags, problem: Problem
) -> Flags:
    """The rows of the episodes that do not stand. Those with a `stuck` row always do."""
    runs = [(start, stop) for start, stop in runs_of(in_episode) if not stuck[start:stop].any()]
    rest, found = Readings.of(np.where(in_episode, np.nan, series), recording), np.zeros_like(stuck)
    if not (runs and rest.can_be_fitted):
        return found
    null, readings = Searcher(rest, problem).without_chain(), Readings.of(series, recording)
    model = null.posterior.model
    if model.gold.df < LIGHT:
        return found
    model = replace(model, poison=PoisonModel.strays(model.poison.alpha, points=1))
    chances = [  # of an ordinary step
        np.bincount(
            each.positions, each.by_step * (np.abs(each.unskewed(each.residuals)[0]) < _ORDINARY)
        )
        for each in smooth_pieces(observe(readings, null.marginal), model)
    ]
    is_ordinary = readings.by_row(np.concatenate(chances)) > 0.5
    for start, stop in runs:
        found[start:stop] = is_ordinary[start : stop + 1].all()
    return found
