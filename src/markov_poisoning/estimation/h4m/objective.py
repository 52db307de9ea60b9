"""The H4M's log-likelihood and its gradient, with the training data's added."""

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

FORGOTTEN, ROUGHLY_FORGOTTEN = 1e-3, 0.1  # correlations: for the answer, and for the search
_MOST_MEMORY = 300  # steps
_EXACT = 2500  # times the series' length: the weight of each value that stands for a known law


@dataclass(frozen=True, eq=False)
class H4MParameters:
    chain: Array  # logit α and logit β
    gold: Array  # the coordinates of a process
    poison: Array

    def vector(self) -> Array:
        return np.concatenate([self.chain, self.gold, self.poison])

    def at(self, vector: Array) -> "H4MParameters":
        """The parameters of the same sizes that have the coordinates `vector`."""
        return H4MParameters(*np.split(vector, [2, 2 + len(self.gold)]))

    def swapped(self) -> "H4MParameters":
        return H4MParameters(self.chain[::-1], self.poison, self.gold)

    def memory(self, forgotten: float) -> int:
        """The steps after which neither process has more than that correlation."""
        slowest = max(abs(math.tanh(self.gold[0])), abs(math.tanh(self.poison[0])), 0.1)
        return min(max(math.ceil(math.log(forgotten) / math.log(slowest)), 3), _MOST_MEMORY)


@dataclass(frozen=True, eq=False)
class H4MEvaluation:
    parameters: H4MParameters
    log_likelihood: float
    gradient: Array
    poisoned: Array
    ranks: Array  # each value's place in its predictive law, if that was asked for


class H4MObjective:
    """The `series` holds the values that were seen, at the `times`."""

    def __init__(self, series: Array, times: Integers, training: Training) -> None:
        self.units = Marginal.straight(series)
        self.values, self._timeline = self.units.scores(series), Timeline(times)
        self._is_linked = np.append(False, np.diff(times) == 1)
        clean, self._clean_links = _as_path(training)
        clean = self.units.scores(clean)
        self.gold_is_known = isinstance(training, ExactLaw)
        weight = _EXACT * len(series) if self.gold_is_known else 1.0
        self._clean_weights = np.full(len(clean), weight)

        self.mesh = mesh = Mesh(self.values, clean)
        self._series, self._both = (
            Path(mesh, self.values),
            Path(mesh, np.append(self.values, clean)),
        )
        self.training = Sample(Path(mesh, clean), self._clean_weights, self._clean_links)

    def evaluate(
        self, parameters: H4MParameters, memory: int, ranked: bool = False
    ) -> H4MEvaluation:
        """Steps of `memory` or longer count as fresh starts."""
        alpha, beta = expit(parameters.chain)
        processes, timeline = (parameters.gold, parameters.poison), self._timeline
        scores = [self.mesh.scores(process) for process in processes]
        correlations, slopes = zip(*(_powers(each[0], memory) for each in processes), strict=True)
        moves, ranks = timeline.moves(alpha, beta), np.empty(len(self.values) if ranked else 0)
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
        of_training = self.training.height(parameters.gold, scores[0])
        gradients[1] += of_training.gradient
        log_likelihood += of_training.log_likelihood
        return H4MEvaluation(parameters, log_likelihood, np.concatenate(gradients), poisoned, ranks)

    def gold_sample(self, poisoned: Array) -> Sample:
        """The training data, and the series weighted by each value's chance of being clean."""
        weights = np.append(1 - poisoned, self._clean_weights)
        linked = np.append(self._is_linked * np.roll(1 - poisoned, 1), self._clean_links)
        return Sample(self._both, weights, linked)

    def unpoisoned_sample(self) -> Sample:
        """All the data, as if they were the gold standard's."""
        return self.gold_sample(poisoned=np.zeros(len(self.values)))

    def poison_sample(self, poisoned: Array) -> Sample:
        return Sample(self._series, poisoned, self._is_linked * np.roll(poisoned, 1))

    def information(self, point: H4MEvaluation) -> Array:
        """Roughly, as if the states were seen. It scales the search."""
        chain = expit(point.parameters.chain)
        visits = len(self.values) * chain[::-1] / chain.sum() + 1
        return block_diag(
            np.diag(visits * chain * (1 - chain) + 1),
            self.gold_sample(point.poisoned).information(point.parameters.gold),
            self.poison_sample(point.poisoned).information(point.parameters.poison),
        )


def _powers(artanh_phi: float, memory: int) -> tuple[Array, Array]:
    """The correlation φ^d over each number of steps d, and its derivative in artanh φ."""
    phi, steps = math.tanh(artanh_phi), np.arange(memory + 1).clip(min=1)
    remembered = steps < memory
    return remembered * phi**steps, remembered * steps * phi ** (steps - 1) * (1 - phi**2)


def _step_laws(correlations: Array) -> Array:
    variances = 1 - correlations**2
    return np.column_stack([correlations, 1 / variances, 1 / np.sqrt(2 * np.pi * variances)])


def _as_path(training: Training) -> tuple[Array, Array]:
    """The training values in a row, with 1 for each that follows the one before it, or else 0."""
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
