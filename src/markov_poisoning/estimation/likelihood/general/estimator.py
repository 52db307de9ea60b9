"""This module finishes the fit of a general model whose form has been chosen.

A long series was searched on stretches, and is polished here on all of its values. `ChainFit` is
what this fit and the exact first-order one both offer.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.general import search
from markov_poisoning.estimation.likelihood.general.coordinates import Coordinates, logit_covariance
from markov_poisoning.estimation.likelihood.general.model import SwitchingModel
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.general.poison_step import chain_from, chain_moves
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth_pieces
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.likelihood.readings import POISONED, Readings
from markov_poisoning.estimation.likelihood.ties import Ties
from markov_poisoning.estimation.problem import Choices

# The polish of a long series. These were set by trial.
_PASSES = 8  # over the whole series, each of which takes seconds
_SAMPLE = 10  # pieces, evenly spread, that give the first step
_NEAR = 1.0  # in standard errors of the chain: one more step from so near is enough
# In log-likelihood a value: the steps do not quite climb it, so this is no fault.
_SLIGHT_FALL = 1e-4
_RIDGE = 4  # added to the information, so that a flat coordinate takes a bounded step

_BAR_SHARE = 0.6  # of the progress bar, which the passes fill


class ChainFit(ABC):
    """A fitted gold standard and chain, with what the estimate needs to know of the fit."""

    readings: Readings
    marginal: Any  # it maps values to `scores`, and back by `values_of`
    model: SwitchingModel  # on those scores
    ties: Ties  # with the atoms of its poison
    poisoned: Array  # P(poisoned), for each reading
    criterion: float  # BIC as a log-likelihood, of the values in their own unit
    converged: bool
    has_chain = True  # or only lone strays
    uses_training = True
    roles_in_doubt = False
    is_vouched_for = True  # by clean data or labels, which show what the gold standard is like
    stands_out = False  # whether its poison does, as a whole
    why_no_chain = ""  # a sentence, if a chain fitted better and was still turned down

    @abstractmethod
    def logit_covariance(self) -> Array:
        """Return the covariance of (logit α̂, logit β̂)."""

    def choices(self) -> Choices:
        """Return the form of the model, under the keys of `fit.model`."""
        return self.model.gold.choices() | {
            "transform": bool(self.marginal.is_curved),
            "free_step": False,
            "chain": self.has_chain,
            "alternating": bool(self.model.poison.alternating),
        }

    def poison_law(self) -> Any:
        """Return an object with a `cdf` and a `pdf` if the poison has one law, or else None."""
        return None


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model as fitted to the stretches that are searched."""

    marginal: Any
    ties: Ties
    data: Observations  # the whole series, on its scores
    log_slopes: Array  # of the scores, at each searched value: they make scales comparable
    posterior: Posterior
    pooled: Posterior | None = None  # with the clean data too, if they are like the series

    def criterion(self) -> float:
        """Return the log-likelihood less the BIC penalty, for the values that are in question.

        Known poison is no evidence, for a chain or against it.
        """
        fit, poison = self.posterior, self.posterior.model.poison
        is_known = fit.data.known == POISONED
        is_open = ~(is_known | np.append(False, is_known[:-1]))  # the next value pays for its end
        # Known poison is refunded its share of the penalty, and of the starts that were not taken.
        poison_penalty = poison.parameter_count() * math.log(len(is_known)) / 2
        cost = poison_penalty + poison.alpha * is_open.sum()
        refund = cost * is_known.sum() / (fit.poisoned.sum() + SLIGHT)
        penalty = fit.model.bic_penalty(len(is_known)) - refund
        return float((fit.log_densities + self.log_slopes) @ is_open - penalty)


class GeneralFit(ChainFit):
    """The candidate that was `found`, run to convergence on all the readings."""

    def __init__(
        self, readings: Readings, found: Candidate, has_chain: bool, progress: Progress
    ) -> None:
        self.readings, self.marginal, self.has_chain = readings, found.marginal, has_chain
        self.ties, data, best = found.ties, found.data, found.pooled or found.posterior
        self._best, self.converged = search.converge(best) if has_chain else (best, True)
        self.model, self.poisoned = self._best.model, self._best.poisoned[: len(data)]
        log_likelihood = self._best.log_densities[: len(data)].sum()
        if len(found.posterior.data) < len(data):
            progress.advance("fitting")
            if has_chain:
                log_likelihood, self.model, self.poisoned, self.converged = polish(
                    data, self.model, progress
                )
            else:
                pieces = [
                    (each.log_likelihood, each.poisoned) for each in smooth_pieces(data, self.model)
                ]
                log_likelihood = sum(piece[0] for piece in pieces)
                self.poisoned = np.concatenate([piece[1] for piece in pieces])
        slopes = self.marginal.log_slopes(readings.values) - math.log(self.marginal.unit)
        self.criterion = log_likelihood + slopes.sum() - self.model.bic_penalty(len(data))

    def logit_covariance(self) -> Array:
        """Return the sandwich covariance of (logit α̂, logit β̂).

        A long series takes it from the searched stretches, scaled by their share of the poison.
        """
        share = (self._best.poisoned.sum() + 1) / (self.poisoned.sum() + 1)
        return logit_covariance(self._best) * share


def polish(
    data: Observations, model: SwitchingModel, progress: Progress
) -> tuple[float, SwitchingModel, Array, bool]:
    """Return the log-likelihood, the model, each P(poisoned), and whether the steps had settled.

    The stretches that were searched hold more than their share of rare poison, so the first step
    recounts the chain's moves. The others are Newton's, with the equations' own variance for their
    slope (Berndt, Hall, Hall and Hausman, 1974). The last is too small to move the probabilities.
    """
    pieces = smooth_pieces(data, model, _SAMPLE)
    counts = [np.sum(chain_moves(piece), axis=-1) for piece in pieces]
    entered, left = np.sum(counts, axis=0)
    model = replace(model, poison=chain_from(entered, left, model.poison))

    best = (-np.inf, model, np.empty(0))
    for _ in range(_PASSES):
        coordinates, log_likelihood, poisoned, terms = Coordinates(model), 0.0, [], []
        for piece in smooth_pieces(data, model):
            log_likelihood += piece.log_likelihood
            poisoned.append(piece.poisoned)
            terms.append(coordinates.block_sums(piece))
            progress.advance("fitting", len(piece.poisoned) / len(data) * _BAR_SHARE / _PASSES)
        if log_likelihood < best[0] - _SLIGHT_FALL * len(data):
            break
        best = (log_likelihood, model, np.concatenate(poisoned))
        blocks = np.hstack(terms) * coordinates.unbounded()[:, None]
        information = np.cov(blocks) * blocks.shape[1] + _RIDGE * np.eye(len(blocks))
        inverse = np.linalg.inv(information)
        step = inverse @ blocks.sum(axis=1)
        bounded_step = step / max(np.abs(step).max(), 1)
        model = coordinates.model_at(coordinates.of(model) + bounded_step)
        is_near = np.abs(step) < _NEAR * np.sqrt(np.diag(inverse))
        if is_near[coordinates.chain].all():
            return log_likelihood, model, best[2], True
    return *best, False
