"""This module evaluates the H4M's log-likelihood and its gradient, with the training data's."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from markov_poisoning.arrays import Array, Integers, complete_pairs, present
from markov_poisoning.estimation.h4m.filter import forward_backward
from markov_poisoning.estimation.h4m.process import Mesh, Path, Sample
from markov_poisoning.estimation.likelihood.first_order.filter import Timeline
from markov_poisoning.estimation.likelihood.general.model import Marginal
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.model.training import ExactLaw, Training

# A process has forgotten a value once their correlation is below FORGOTTEN. While the search only
# compares models, the looser limit saves most of the work.
FORGOTTEN, ROUGHLY_FORGOTTEN = 1e-3, 0.1
# The filter remembers between these numbers of steps. Its work grows in proportion.
_LEAST_MEMORY, _MOST_MEMORY = 3, 300
_LEAST_CORRELATION = 0.1  # the memory is sized for at least this |φ|, whose logarithm is finite
# A known law is replaced by four pairs, each weighted by this many times the series' length. That
# makes it all but fixed.
_EXACT = 2500


@dataclass(frozen=True, eq=False)
class H4MParameters:
    """The coordinates of the chain and of both processes, on scales that have no edges."""

    chain: Array  # logit α and logit β
    gold: Array  # the coordinates of a process, as the module `process` describes them
    poison: Array

    def vector(self) -> Array:
        """Return all the coordinates in one array."""
        return np.concatenate([self.chain, self.gold, self.poison])

    def at(self, vector: Array) -> "H4MParameters":
        """Return the parameters of the same sizes that have the coordinates `vector`."""
        return H4MParameters(*np.split(vector, [2, 2 + len(self.gold)]))

    def swapped(self) -> "H4MParameters":
        """Return the same model with the roles of gold standard and poison exchanged."""
        return H4MParameters(self.chain[::-1], self.poison, self.gold)

    def memory(self, forgotten: float) -> int:
        """Return the steps after which neither process has a correlation above `forgotten`."""
        gold_phi, poison_phi = math.tanh(self.gold[0]), math.tanh(self.poison[0])
        slowest = max(abs(gold_phi), abs(poison_phi), _LEAST_CORRELATION)
        steps = math.ceil(math.log(forgotten) / math.log(slowest))
        return min(max(steps, _LEAST_MEMORY), _MOST_MEMORY)


@dataclass(frozen=True, eq=False)
class H4MEvaluation:
    """The log-likelihood at some parameters, with its gradient and each value's P(poisoned)."""

    parameters: H4MParameters
    log_likelihood: float
    gradient: Array
    poisoned: Array
    ranks: Array  # each value's place in its predictive law, if that was asked for


class H4MObjective:
    """The log-likelihood of a `series` that was seen at the `times`, and of its training data."""

    def __init__(self, series: Array, times: Integers, training: Training) -> None:
        self.units = Marginal.straight(series)
        self.values = self.units.scores(series)
        self._timeline = Timeline(times)
        self._is_linked = np.append(False, np.diff(times) == 1)
        clean, self._clean_links = _as_path(training)
        clean = self.units.scores(clean)
        self.gold_is_known = isinstance(training, ExactLaw)
        weight = _EXACT * len(series) if self.gold_is_known else 1.0
        self._clean_weights = np.full(len(clean), weight)

        mesh = Mesh(self.values, clean)
        self.mesh = mesh
        self._series = Path(mesh, self.values)
        self._both = Path(mesh, np.append(self.values, clean))
        self.training = Sample(Path(mesh, clean), self._clean_weights, self._clean_links)

    def evaluate(
        self, parameters: H4MParameters, memory: int, ranked: bool = False
    ) -> H4MEvaluation:
        """Return the log-likelihood and its gradient, and if `ranked` the predictive ranks.

        A step of `memory` times or more counts as a fresh start from the marginal.
        """
        alpha, beta = expit(parameters.chain)
        processes, timeline = (parameters.gold, parameters.poison), self._timeline
        scores = [self.mesh.scores(process) for process in processes]
        correlations, slopes = zip(*(_powers(each[0], memory) for each in processes), strict=True)
        moves = timeline.moves(alpha, beta)
        ranks = np.empty(len(self.values) if ranked else 0)
        log_likelihood, poisoned, counts, by_score, by_correlation = forward_backward(
            np.array([self._series.from_nodes @ each.at_nodes for each in scores]),
            np.array([each.log_jacobians[self._series.cells] for each in scores]),
            timeline.times,
            np.array([_step_laws(each) for each in correlations]),
            moves,
            timeline.move_of,
            poisoned_share(alpha, beta),
            ranks,
        )

        # Fisher's identity: the gradient is that of the expected complete log-likelihood.
        gradients = [timeline.score(counts / moves, poisoned[0], alpha, beta)]
        for j, chances in enumerate([1 - poisoned, poisoned]):
            in_cells = self._series.counts(chances)
            by_marginal = self._series.gradient(scores[j], by_score[j], in_cells)
            gradients.append(np.append(by_correlation[j] @ slopes[j], by_marginal))
        of_training = self.training.evaluate_at(parameters.gold, scores[0])
        gradients[1] += of_training.gradient
        log_likelihood += of_training.log_likelihood
        return H4MEvaluation(parameters, log_likelihood, np.concatenate(gradients), poisoned, ranks)

    def gold_sample(self, poisoned: Array) -> Sample:
        """Return the training data, and the series weighted by each value's P(clean)."""
        weights = np.append(1 - poisoned, self._clean_weights)
        linked = np.append(self._is_linked * np.roll(1 - poisoned, 1), self._clean_links)
        return Sample(self._both, weights, linked)

    def unpoisoned_sample(self) -> Sample:
        """Return all the data, as if they were the gold standard's."""
        return self.gold_sample(poisoned=np.zeros(len(self.values)))

    def poison_sample(self, poisoned: Array) -> Sample:
        """Return the series weighted by each value's P(poisoned)."""
        return Sample(self._series, poisoned, self._is_linked * np.roll(poisoned, 1))

    def information(self, point: H4MEvaluation) -> Array:
        """Return a rough information matrix, as if the states were seen, to scale the search."""
        chain = expit(point.parameters.chain)
        visits = len(self.values) * chain[::-1] / chain.sum() + 1  # to the states 0 and 1
        return block_diag(
            np.diag(visits * chain * (1 - chain) + 1),
            self.gold_sample(point.poisoned).information(point.parameters.gold),
            self.poison_sample(point.poisoned).information(point.parameters.poison),
        )


def _powers(artanh_phi: float, memory: int) -> tuple[Array, Array]:
    """Return the correlation φ^d over each number of steps d, and its derivative in artanh φ."""
    phi, steps = math.tanh(artanh_phi), np.arange(memory + 1).clip(min=1)
    remembered = steps < memory
    correlations = remembered * phi**steps
    derivatives = remembered * steps * phi ** (steps - 1) * (1 - phi**2)
    return correlations, derivatives


def _step_laws(correlations: Array) -> Array:
    """Return the slope, precision and normalising constant of a step with each correlation."""
    variances = 1 - correlations**2
    return np.column_stack([correlations, 1 / variances, 1 / np.sqrt(2 * np.pi * variances)])


def _as_path(training: Training) -> tuple[Array, Array]:
    """Return the training values in a row, and 1 for each that follows the one before, else 0."""
    values, first, second = training.observations()
    if training.in_time_order:
        seen = ~np.isnan(values)
        return values[seen], np.append(0.0, seen[:-1])[seen]
    if isinstance(training, ExactLaw):
        # These four pairs have the law's first two moments, which are all that a normal's fit sees.
        rho = training.correlation
        scores, innovations = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
        first = training.mean + training.sd * scores
        second = training.mean + training.sd * (rho * scores + math.sqrt(1 - rho**2) * innovations)
    singles, pairs = present(values), np.column_stack(complete_pairs(first, second))
    linked = np.append(np.zeros(len(singles)), np.tile([0, 1], len(pairs)))
    return np.append(singles, pairs), linked
