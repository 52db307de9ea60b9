"""The paper's plug-in cdf of the poison, equation (17): F1 = (F − p·F0) / r. r is `rate`."""

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.model.laws import empirical_cdf
from markov_poisoning.model.training import Training


class PlugInCdf:
    def __init__(self, series: Array, training: Training) -> None:
        self._ordered = np.sort(present(series))
        self._training = training
        self._jumps = np.union1d(self._ordered, training.ordered)

    def raw(self, x: Array, rate: float) -> Array:
        """As the paper plots it: it may fall, and may leave [0, 1]."""
        return (empirical_cdf(self._ordered, x) - (1 - rate) * self._training.cdf(x)) / rate

    def proper(self, x: Array, rate: float) -> Array:
        """The monotone function nearest to `raw` in the sup norm, kept within [0, 1].

        It is never further from a true cdf than `raw` is, so a band for one serves both.
        """
        raw = self.raw(self._jumps, rate)
        highest_before = np.maximum.accumulate(raw)
        lowest_after = np.minimum.accumulate(raw[::-1])[::-1]
        monotone = (highest_before + lowest_after) / 2
        steps = np.concatenate([[0], monotone[:-1].clip(0, 1), [1]])
        return steps[np.searchsorted(self._jumps, x, side="right")]
