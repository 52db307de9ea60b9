"""The paper's density of the poison, equation (19): f1 = (f − p·f0) / r."""

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.estimation.smoothing import KernelDensity, silverman_bandwidth
from markov_poisoning.model.training import Training


class InvertedDensity(KernelDensity):
    """From kernel estimates of f and f0, cut at zero and scaled to integrate to 1."""

    def __init__(self, series: Array, training: Training, rate: float) -> None:
        values = present(series)
        super().__init__(values, silverman_bandwidth(values, np.ones(len(values)), len(values)))
        gold = self.smoothed(training.representative())
        masses = np.maximum(self.smoothed(values) - (1 - rate) * gold, 0)
        self.masses = masses / masses.sum()
