"""Polishing a fit on a series too long for its table to be kept: a piece at a time."""

from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.general.coordinates import Coordinates
from markov_poisoning.estimation.likelihood.general.model import Model
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.general.poison_step import chain_from, chain_moves
from markov_poisoning.estimation.likelihood.general.posterior import smooth_pieces
from markov_poisoning.estimation.likelihood.progress import Progress

_PASSES = 8  # over the whole series, each of which takes seconds
_SAMPLE = 10  # pieces, evenly spread, that give the first step
_NEAR = 1.0  # in standard errors of the chain: one more step from so near is enough


def polish(
    data: Observations, model: Model, progress: Progress
) -> tuple[float, Model, Array, bool]:
    """The log-likelihood, the model, P(poisoned) for each value, and whether the steps had settled.

    The stretches that were searched hold more than their share of rare poison, so the first step
    recounts the chain's moves. The others are Newton's, with the equations' own variance for their
    slope (Berndt, Hall, Hall and Hausman, 1974). The last is too small to move the probabilities.
    """
    pieces = smooth_pieces(data, model, _SAMPLE)
    entered, left = np.sum([np.sum(chain_moves(piece), axis=-1) for piece in pieces], axis=0)
    model = replace(model, poison=chain_from(entered, left, model.poison))

    best = (-np.inf, model, np.empty(0))
    for _ in range(_PASSES):
        coordinates, log_likelihood, poisoned, terms = Coordinates(model), 0.0, [], []
        for piece in smooth_pieces(data, model):
            log_likelihood += piece.log_likelihood
            poisoned.append(piece.poisoned)
            terms.append(coordinates.block_sums(piece))
            progress.advance("fitting", len(piece.poisoned) / len(data) * 0.6 / _PASSES)
        # These steps do not quite climb the likelihood, so a slight fall is no fault.
        if log_likelihood < best[0] - 1e-4 * len(data):
            break
        best = (log_likelihood, model, np.concatenate(poisoned))
        blocks = np.hstack(terms) * coordinates.unbounded()[:, None]
        inverse = np.linalg.inv(np.cov(blocks) * blocks.shape[1] + 4 * np.eye(len(blocks)))
        step = inverse @ blocks.sum(axis=1)
        model = coordinates.model_at(coordinates.of(model) + step / max(np.abs(step).max(), 1))
        if (np.abs(step) < _NEAR * np.sqrt(np.diag(inverse)))[coordinates.chain].all():
            return log_likelihood, model, best[2], True
    return *best, False
