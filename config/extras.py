"""Processes, estimators and measures for the shipped studies, written as a user's would be."""

from typing import Any

import numpy as np

import markov_poisoning as mp
from markov_poisoning.arrays import Array
from markov_poisoning.model.chain import FLAG_THRESHOLD, simulate_chain
from markov_poisoning.model.training import Training

_FORGETTING = 300  # steps of a gap, across which the h4m remembers nothing


def threshold(
    rng: np.random.Generator, size: int, left: float, right: float, top: float, jump: float
) -> list[float]:
    """The next y is N(0, 1) plus: top + left·y if y < 0, and otherwise top + jump + right·y."""
    path, y = [], 0.0
    for noise in rng.standard_normal(size).tolist():
        y = top + (left * y if y < 0 else jump + right * y) + noise
        path.append(y)
    return path


def two_states(rng: np.random.Generator, size: int, up: float, down: float) -> Array:
    """A Markov chain that goes from 0 to 1 with probability `up`, and back with `down`."""
    return simulate_chain(rng, size, up, down).astype(float)


def split_in_2(series: Array, training: Training) -> mp.Fit:
    return _split_data(series, training, 2)


def split_in_5(series: Array, training: Training) -> mp.Fit:
    return _split_data(series, training, 5)


def _split_data(series: Array, training: Training, length: int) -> mp.Fit:
    """The split-data likelihood of Vandekerkhove (2005): the exact one, restarted at each block."""
    blocks = series[: len(series) // length * length].reshape(-1, length)
    apart = np.pad(blocks, [(0, 0), (0, _FORGETTING)], constant_values=np.nan)
    return mp.fit(apart.ravel(), training, "h4m")


def at_median(fit: Any, truth: Any) -> dict[str, float]:
    """Z = √n(F̂1 − F1) at the poison's median, and what tells whether its law is normal."""
    values = np.sort(truth.series)
    median = np.interp([0.5], truth.poison_cdf(values), values)
    error = fit.raw_poison_cdf(median) - truth.poison_cdf(median)
    z = np.sqrt(len(values)) * error.item()
    return {"z": z, "size": abs(z), "square": z**2}


def bayes_f1(fit: Any, truth: Any) -> float | None:
    """Return the F1 score of the Bayes rule, which knows the true model and ignores the fit."""
    if not truth.states.any():
        return None
    flagged = truth.bayes_probabilities > FLAG_THRESHOLD
    return 2 * (flagged & truth.states).sum() / (flagged.sum() + truth.states.sum())
