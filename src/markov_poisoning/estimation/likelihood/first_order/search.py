"""The first-order log-likelihood, and its maximum with the poison's mixture sized by BIC.

Each start takes a few steps of EM, and the best goes on by L-BFGS-B.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from markov_poisoning.arrays import Array, Integers, even_stretches
from markov_poisoning.estimation import maximum
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.filter import ChainPosterior, Timeline
from markov_poisoning.estimation.likelihood.first_order.markov_gold import MarkovGold
from markov_poisoning.estimation.likelihood.numerics import LEAST_EXPONENT, ROUNDOFF
from markov_poisoning.estimation.likelihood.recording import ROUNDING_SD
from markov_poisoning.estimation.likelihood.ties import NARROWEST, Ties
from markov_poisoning.estimation.mixture import maximised_normals

# The log-likelihood of a series, with its gradient and its EM step.
#
# On the gold standard's normal scores, the poison is a mixture of normals and of atoms, over a
# faint constant floor. The floor takes stray values, such as a lone 9999, so that they count as
# poisoned and bend no component.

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
    posterior: ChainPosterior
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


MAX_COMPONENTS = 8
_SEARCH_SIZE = 50_000  # a longer series is searched on stretches of it, and polished on all
_STRETCH = 1000
_ENOUGH_POISON = 500  # values in those stretches, to show its law
_AIC_PENALTY = 3.0  # for a normal's three parameters
_COMMON = 0.4  # α and β, in the start that takes half of the values for poison
_BINS = 192  # of the values, over which a new normal's gain is summed
_ONE_SD = 0.16  # the share of a normal law that lies over one sd below its mean
ROUGH, FINE = 0.05, 0.002  # on the gradient, in log-likelihood for each standard error
MAX_STEPS = 50  # between two rescalings of the coordinates


def maximise(objective: Objective) -> Evaluation:
    found = None
    if len(objective.values) > _SEARCH_SIZE:
        on_part = _search(_part_of(objective))
        if on_part.posterior.poisoned.sum() >= _ENOUGH_POISON:
            found = objective.evaluate(on_part.parameters)
    return towards_maximum(objective, found or _search(objective), FINE, rounds=4)


def _part_of(objective: Objective) -> Objective:
    count = _SEARCH_SIZE // _STRETCH
    return objective.part(even_stretches(len(objective.values), count, _STRETCH))


def _search(objective: Objective) -> Evaluation:
    penalty = _AIC_PENALTY * math.log(len(objective.values)) / 2  # BIC's

    def best_of(starts: Iterator[Parameters], steps: int) -> Evaluation:
        def criterion(evaluation: Evaluation) -> float:
            return evaluation.log_likelihood - penalty * len(evaluation.parameters.means)

        warmed = max((warm_up(objective, start, steps) for start in starts), key=criterion)
        return towards_maximum(objective, warmed, ROUGH, rounds=1)

    best = best_of(_first_starts(objective), steps=4)
    while len(best.parameters.means) < MAX_COMPONENTS:
        larger = best_of(_larger_starts(objective, best), steps=2)
        if not larger.log_likelihood - best.log_likelihood > penalty:
            break
        # Once the poison is known not to be normal, too smooth a law would bias the chain.
        best, penalty = larger, _AIC_PENALTY
    return best


def _first_starts(objective: Objective) -> Iterator[Parameters]:
    """Poison that is common and anywhere; rare and surprising; or only at the atoms."""
    scores, n = objective.scores, len(objective.scores)
    stuck = np.array([len(where) for where in objective.at_atoms]) / n

    def start(alpha: float, beta: float, poison: Array) -> Parameters:
        low, middle, high = np.quantile(poison, [_ONE_SD, 0.5, 1 - _ONE_SD])
        sd = max((high - low) / 2, 0.5, objective.narrowest)
        weights = np.append(alpha, stuck)
        return Parameters(alpha, beta, np.array([middle]), np.array([sd]), weights / weights.sum())

    if len(stuck):
        share = min(stuck.sum(), 0.6)
        alpha, no_normals = share / (1 - share) / 2, np.empty(0)
        yield Parameters(alpha, 0.5, no_normals, no_normals, stuck / stuck.sum())
    if not objective.off_atoms.any():
        return
    yield start(_COMMON, _COMMON, scores[objective.off_atoms])
    # A value is surprising if neither its predecessor nor a fresh start explains it.
    explained = objective.gold_densities[:, [0, -1]].sum(axis=1)
    explained[~objective.off_atoms] = np.inf
    outlying = int((np.abs(scores) > OUTLYING).sum())
    count = min(max(3, n // 100, outlying), objective.off_atoms.sum())
    surprising = np.argpartition(explained, count - 1)[:count]
    yield start(min(count / n, 0.5), 0.5, scores[surprising])


def _larger_starts(objective: Objective, current: Evaluation) -> Iterator[Parameters]:
    """One more normal: where it promises most, or by splitting the one with most values."""
    now = current.parameters
    size = len(now.means)
    mean, sd, weight = _most_promising_normal(objective, current)
    weights = np.insert(now.weights, size, weight) / (1 + weight)
    means, sds = np.append(now.means, mean), np.append(now.sds, sd)
    yield replace(now, means=means, sds=sds, weights=weights)
    if size:
        split = int(now.weights[:size].argmax())
        means, sds = np.append(now.means, now.means[split]), np.append(now.sds, now.sds[split])
        weights = np.insert(now.weights, size, now.weights[split])
        halves = [split, size]
        means[halves] += [-0.7 * sds[split], 0.7 * sds[split]]
        sds[halves] = max(0.7 * sds[split], objective.narrowest)
        weights[halves] /= 2
        yield replace(now, means=means, sds=sds, weights=weights)


def _most_promising_normal(objective: Objective, current: Evaluation) -> tuple[float, ...]:
    """The mean, sd and weight that promise the largest gain, among a few hundred.

    Adding a density w·φ gains about Σ log(1 + w·φ·s) − w·ΣP, where s = P(poisoned) / f1 is the
    derivative of the log-likelihood in f1 at each value. The sum is taken over bins.
    """
    order = np.argsort(objective.scores)
    scores, density = objective.scores[order], current.density[order]
    poisoned = current.posterior.poisoned[order] + ROUNDOFF
    total = poisoned.sum()
    strays = poisoned * objective.floor / density
    # Bins and candidates are spread over the poison, the strays and the whole series alike.
    attention = np.cumsum(poisoned / total + strays / (strays.sum() + 1) + 1 / len(scores))
    starts = np.unique(np.searchsorted(attention, np.linspace(0, attention[-1], _BINS + 1)[:-1]))
    centres = scores[(starts + np.append(starts[1:], len(scores))) // 2]
    sensitivity = poisoned / density
    first, second = np.add.reduceat([sensitivity, sensitivity**2], starts, axis=1)
    typical, effective_count = second / first, first**2 / second  # of s in each bin

    spans = [
        (i, i + width) for width in (8, 24, 64, 128) for i in range(0, _BINS - width, width // 2)
    ]
    spans += [(0, _BINS - 1), (4, _BINS - 5)]
    low, high = centres[np.transpose(spans) * len(centres) // _BINS]  # equal bins were merged
    means, sds = (low + high) / 2, np.maximum((high - low) / 2, objective.narrowest)
    normals = np.exp(-0.5 * ((centres - means[:, None]) / sds[:, None]) ** 2)
    normals /= sds[:, None] * math.sqrt(2 * math.pi)
    weights = np.array([0.003, 0.02, 0.1, 0.4])
    added = weights[:, None, None] * normals  # w·φ, by weight, candidate and bin
    gains = np.log1p(added * typical) @ effective_count - weights[:, None] * total
    weight, best = np.unravel_index(gains.argmax(), gains.shape)
    return float(means[best]), float(sds[best]), float(weights[weight])


def warm_up(objective: Objective, start: Parameters, steps: int) -> Evaluation:
    evaluation = objective.evaluate(start)
    for _ in range(steps):
        evaluation = objective.evaluate(objective.em_step(evaluation))
    return evaluation


def steepness(objective: Objective, evaluation: Evaluation) -> float:
    bounds = objective.bounds(evaluation.parameters)
    return maximum.steepness(evaluation, evaluation.scales(), bounds)


def towards_maximum(
    objective: Objective, start: Evaluation, tolerance: float, rounds: int
) -> Evaluation:
    """The best point reached. Only `steepness` tells whether it is a maximum."""

    def evaluate(position: Array) -> Evaluation:
        return objective.evaluate(start.parameters.at(position))

    best, bounds = start, objective.bounds(start.parameters)
    for _ in range(rounds):
        if steepness(objective, best) <= tolerance:
            break
        best = maximum.climb(evaluate, best, best.scales(), bounds, tolerance / 2, MAX_STEPS)
    return best
