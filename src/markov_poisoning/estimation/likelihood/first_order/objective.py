"""The log-likelihood of a series, with its gradient and its EM step.

On the gold standard's normal scores, the poison is a mixture of normals and of atoms, over a
faint constant floor. The floor takes stray values, such as a lone 9999, so that they count as
poisoned and bend no component.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.first_order.timeline import Posterior, Timeline
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT
from markov_poisoning.estimation.likelihood.recording import ROUNDING_SD
from markov_poisoning.estimation.likelihood.ties import NARROWEST, Ties
from markov_poisoning.estimation.mixture import maximised_normals

FirstOrderGold = CopulaAR1 | MarkovGold

LEAST = 1e-9  # of α, β, their complements and the weights
OUTLYING = 4.0  # in scores
_PRIOR_COUNT = 1e-3  # of each move and each part, so that EM rules none out
_FLOOR = 1e-6  # the normal density about five standard deviations out


@dataclass(frozen=True, eq=False)
class Parameters:
    alpha: float
    beta: float
    means: Array  # (K,)
    sds: Array  # (K,)
    weights: Array  # of the K normals, then of the atoms

    def vector(self) -> Array:
        """Coordinates without constraints: logit α, logit β, means, log sds, log weights."""
        transitions = logit([self.alpha, self.beta])
        return np.concatenate([transitions, self.means, np.log(self.sds), np.log(self.weights)])

    def at(self, vector: Array) -> "Parameters":
        """The parameters of the same size that have the coordinates `vector`."""
        size = len(self.means)
        alpha, beta = expit(vector[:2]).tolist()
        weights = np.exp(vector[2 + 2 * size :] - vector[2 + 2 * size :].max())
        sds = np.exp(vector[2 + size : 2 + 2 * size])
        return Parameters(alpha, beta, vector[2 : 2 + size], sds, weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Evaluation:
    parameters: Parameters
    posterior: Posterior
    density: Array  # of the poison at each value, (n,)
    counts: Array  # the expected number of values from each normal and each atom
    sums: Array  # of their standardised residuals, and of the squares: (2, K)

    @property
    def log_likelihood(self) -> float:
        return self.posterior.log_likelihood

    @property
    def position(self) -> Array:
        return self.parameters.vector()

    @property
    def gradient(self) -> Array:
        """In the coordinates of `Parameters.vector`."""
        by_mean = self.sums[0] / self.parameters.sds
        by_sd = self.sums[1] - self.counts[: len(by_mean)]
        by_weight = self.counts - self.counts.sum() * self.parameters.weights
        return np.concatenate([self.posterior.score, by_mean, by_sd, by_weight])

    def scales(self) -> Array:
        """Rough standard errors of the coordinates, were the hidden states known."""
        now = self.parameters
        theta, normals = np.array([now.alpha, now.beta]), self.counts[: len(now.means)]
        transitions = self.posterior.moves.sum(axis=1) * theta * (1 - theta)
        information = np.concatenate([transitions, normals, 2 * normals, self.counts])
        scales = 1 / np.sqrt(1 + np.maximum(information, 0))
        scales[2 : 2 + len(normals)] *= now.sds
        return scales


class Objective:
    def __init__(self, values: Array, times: Integers, gold: FirstOrderGold, ties: Ties) -> None:
        self.values, self.gold, self.ties = values, gold, ties
        self.timeline = Timeline(times)
        self.scores = gold.scores(values)
        self.gold_densities = gold.densities(self.scores, times)
        self.at_atoms = [np.flatnonzero(values == atom) for atom in ties.atoms]
        self.off_atoms = ~np.isin(values, ties.atoms)
        # A normal narrower than the rounding would gain by sitting on one rounded value.
        self.narrowest = max(NARROWEST, ROUNDING_SD * ties.resolution)
        outlying = self.scores[self.off_atoms & (np.abs(self.scores) > OUTLYING)]
        spread = np.median(np.abs(outlying - np.median(outlying))) if len(outlying) > 10 else 1
        self.floor = _FLOOR / max(1.0, float(spread))

    def part(self, chosen: Integers) -> "Objective":
        """The same for the observations at the increasing positions `chosen`."""
        return Objective(self.values[chosen], self.timeline.times[chosen], self.gold, self.ties)

    def bounds(self, parameters: Parameters) -> tuple[Array, Array]:
        size = len(parameters.means)
        repeats = [2, size, size, len(parameters.weights)]
        far = -math.log(LEAST)
        lower = np.repeat([-far, -np.inf, math.log(self.narrowest), -far], repeats)
        return lower, np.repeat([far, np.inf, 150, far], repeats)

    def evaluate(self, parameters: Parameters, gold_densities: Array | None = None) -> Evaluation:
        size = len(parameters.means)
        residuals = (self.scores - parameters.means[:, None]) / parameters.sds[:, None]
        squares = residuals**2
        # Far tails are cut off well under the floor: exp is slow where it underflows.
        normals = np.exp(np.maximum(-0.5 * squares, LEAST_EXPONENT))
        heights = parameters.weights[:size] / (parameters.sds * math.sqrt(2 * math.pi))
        density = heights @ normals + self.floor
        atom_heights = parameters.weights[size:] / self.ties.widths
        for where, height in zip(self.at_atoms, atom_heights, strict=True):
            density[where] += height

        gold = self.gold_densities if gold_densities is None else gold_densities
        posterior = self.timeline.smooth(gold, density, parameters.alpha, parameters.beta)

        per_density = posterior.poisoned / density
        normals *= per_density
        normals[squares > -2 * LEAST_EXPONENT] = 0
        atom_counts = atom_heights * [per_density[where].sum() for where in self.at_atoms]
        counts = np.concatenate([heights * normals.sum(axis=1), atom_counts])
        sums = heights * np.array([np.vecdot(normals, residuals), np.vecdot(normals, squares)])
        return Evaluation(parameters, posterior, density, counts, sums)

    def em_step(self, evaluation: Evaluation) -> Parameters:
        """A safe first approach to the maximum. It ignores gaps and the first state."""
        now, moves = evaluation.parameters, np.maximum(evaluation.posterior.moves, 0) + _PRIOR_COUNT
        alpha, beta = (moves[[0, 1], [1, 0]] / moves.sum(axis=1)).clip(LEAST, 1 - LEAST).tolist()
        counts = evaluation.counts + _PRIOR_COUNT
        shift, square = evaluation.sums / counts[: len(now.means)]
        means, sds = maximised_normals(now.means, now.sds, shift, square, self.narrowest)
        return Parameters(alpha, beta, means, sds, counts / counts.sum())
