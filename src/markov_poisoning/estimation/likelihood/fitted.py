"""A fitted model as plain parameters: all that decoding needs, and none of the data."""

from dataclasses import dataclass

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.episodes.parameters import EpisodeParameters
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.general.marginal import Marginal
from markov_poisoning.estimation.likelihood.general.model import (
    CONTEXTS,
    SCALE_TERMS,
    SIZE,
    GoldModel,
    Model,
)
from markov_poisoning.estimation.likelihood.recording import Recording
from markov_poisoning.estimation.likelihood.ties import Ties


@dataclass(frozen=True, eq=False)
class FittedModel:
    recording: Recording
    marginal: Marginal | CopulaAR1 | MarkovGold  # the last two have an exact filter
    model: Model  # of the gold standard and the chain, on the marginal's scores
    ties: Ties
    episodes: EpisodeParameters | None  # None if all poison is the chain's
    least_size: float  # of a value that stands out from the steps; 0 if none need
    least_change: float  # in the series' unit, of one that stands out from the rounding
    stationary_gold: GoldModel  # for repairs, which must not drift off in a long gap
    extremes: Array  # of the gold standard: its quantiles 0.001 and 0.999

    def range(self) -> Array:
        """The `extremes` as values are written down. A direction may lie anywhere on its circle."""
        turn, seam = self.recording.turn, self.recording.seam
        return np.array([seam, seam + turn]) if turn else self.extremes

    def is_whole(self) -> bool:
        """Whether its arrays have the shapes that the compiled filter takes on trust."""
        poison, normals = self.model.poison, len(self.model.poison.means)
        golds = (self.model.gold, self.stationary_gold)
        return (
            all((g.coefficients.shape, g.scale.shape) == ((SIZE,), (SCALE_TERMS,)) for g in golds)
            and all(g.intercepts.ndim == 1 and len(g.intercepts) for g in golds)
            and poison.entering.shape == (CONTEXTS,)
            and poison.means.shape == poison.sds.shape == poison.relative.shape == (normals,)
            and poison.weights.shape == (CONTEXTS, normals + 1 + len(self.ties.atoms))
        )
