"""An episode stands only if the fitted gold standard, too, cannot take it as ordinary steps.

The coarse walk knows of no skewed marginal or moving scale. This gold standard does, and it is
fitted with the episodes left out, so that it cannot bend to absorb them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Flags, runs_of
from markov_poisoning.estimation.likelihood.general.innovations import LIGHT
from markov_poisoning.estimation.likelihood.general.model import Model, PoisonModel
from markov_poisoning.estimation.likelihood.general.observations import observe
from markov_poisoning.estimation.likelihood.general.posterior import smooth_pieces
from markov_poisoning.estimation.likelihood.readings import Readings

_ORDINARY = 4.5  # in sds of the prediction: normal noise goes further once in 150,000 values


def unconfirmed(
    readings: Readings, in_episode: Flags, stuck: Flags, fit: Callable[[], tuple[Any, Model] | None]
) -> Flags:
    """The rows of the episodes that do not stand. Those with a `stuck` row always do.

    `fit` gives the gold standard's marginal and model, if there are any.
    """
    runs = [(start, stop) for start, stop in runs_of(in_episode) if not stuck[start:stop].any()]
    found = np.zeros_like(stuck)
    if not (runs and (fitted := fit())) or fitted[1].gold.df < LIGHT:
        return found
    marginal, model = fitted
    model = replace(model, poison=PoisonModel.strays(model.poison.alpha, points=1))
    chances = [  # of an ordinary step
        np.bincount(
            each.positions, each.by_step * (np.abs(each.unskewed(each.residuals)[0]) < _ORDINARY)
        )
        for each in smooth_pieces(observe(readings, marginal), model)
    ]
    is_ordinary = readings.by_row(np.concatenate(chances)) > 0.5
    for start, stop in runs:
        found[start:stop] = is_ordinary[start : stop + 1].all()
    return found
