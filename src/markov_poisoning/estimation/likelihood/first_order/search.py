"""This module evaluates and maximises the exact first-order log-likelihood.

On the gold standard's scores, the poison's density is

    f(y) = Σ_k w_k·N(y; μ_k, σ_k²) + Σ_j w_j·[y is the atom j] / width_j + floor.

The faint floor takes stray values, such as a lone 9999, so that they count as poisoned and bend no
component. Each start takes a few steps of EM, and the best goes on by L-BFGS-B. Normals are added
for as long as they pay their penalty. The tuning numbers were set by trial, unless a reason fixes
them.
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

# The objective.
LEAST = 1e-9  # of α, β, their complements and the weights, which keeps their logarithms finite
_WIDEST = 150  # of a normal's log sd, which keeps its variance finite
_PRIOR_COUNT = 1e-3  # of each move and each part, so that EM rules none out
_FLOOR = 1e-6  # the normal density about five standard deviations out
OUTLYING = 4.0  # in scores: the gold standard goes further once in 16,000 values
_FEW_OUTLYING = 10  # values: if more are outlying, their spread lowers the floor

# The search.
MAX_COMPONENTS = 8  # it bounds the work
_AIC_PENALTY = 3.0  # for a normal's three parameters
_SEARCH_SIZE = 50_000  # a longer series is searched on stretches of it, and polished on all
_STRETCH = 1000  # values in each stretch
_ENOUGH_POISON = 500  # values in those stretches, to show its law
_FIRST_STEPS, _LATER_STEPS = 4, 2  # of EM: for the first starts, and for those with one more normal
ROUGH, FINE = 0.05, 0.002  # on the gradient, in log-likelihood for each standard error
MAX_STEPS = 50  # of L-BFGS-B, between two rescalings of the coordinates
_FINE_ROUNDS = 4  # of such rescalings, in the last climb

# The first starts.
_COMMON = 0.4  # α and β, in the start that takes half of the values for poison
_FIRST_BETA = 0.5  # in the other starts, whose bursts last two values on average
_MOST_STUCK, _MOST_ALPHA = 0.6, 0.5  # the atoms' share of the values, and α, in those starts
_LEAST_SURPRISING, _ONE_IN = 3, 100  # the rare start takes at least 3 values, and one in 100
_LEAST_FIRST_SD = 0.5  # in scores: a narrower normal could miss the rest of the poison
_ONE_SD = 0.16  # the share of a normal law that lies over one sd below its mean

# The starts with one more normal.
# The offsets and the sds of two halves, in the whole's sd. It nearly keeps the variance.
_SPLIT = 0.7
_BINS = 192  # of the values, over which a new normal's gain is summed
_SPANS = (8, 24, 64, 128)  # in bins: the widths of the normals that are tried
_TRIMMED = 4  # bins at each end, which one of the two widest normals leaves out
_NEW_WEIGHTS = np.array([0.003, 0.02, 0.1, 0.4])  # that are tried for each


FirstOrderGold = CopulaAR1 | MarkovGold


@dataclass(frozen=True, eq=False)
class Parameters:
    """The chain's α and β, and the poison's mixture."""

    alpha: float
    beta: float
    means: Array  # (K,)
    sds: Array  # (K,)
    weights: Array  # of the K normals, then of the atoms

    def vector(self) -> Array:
        """Return coordinates without constraints: logit α, logit β, means, log sds, log weights."""
        transitions = logit([self.alpha, self.beta])
        return np.concatenate([transitions, self.means, np.log(self.sds), np.log(self.weights)])

    def at(self, vector: Array) -> "Parameters":
        """Return the parameters of the same size that have the coordinates `vector`."""
        size = len(self.means)
        logits, means, log_sds, log_weights = np.split(vector, [2, 2 + size, 2 + 2 * size])
        alpha, beta = expit(logits).tolist()
        weights = np.exp(log_weights - log_weights.max())
        return Parameters(alpha, beta, means, np.exp(log_sds), weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood at some parameters, with the sums that its gradient and EM need."""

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
        """Return the log-likelihood's gradient, in the coordinates of `Parameters.vector`."""
        by_mean = self.sums[0] / self.parameters.sds
        by_sd = self.sums[1] - self.counts[: len(by_mean)]
        by_weight = self.counts - self.counts.sum() * self.parameters.weights
        return np.concatenate([self.posterior.score, by_mean, by_sd, by_weight])

    def scales(self) -> Array:
        """Return rough standard errors of the coordinates, were the hidden states known."""
        now = self.parameters
        theta, normals = np.array([now.alpha, now.beta]), self.counts[: len(now.means)]
        transitions = self.posterior.moves.sum(axis=1) * theta * (1 - theta)
        information = np.concatenate([transitions, normals, 2 * normals, self.counts])
        scales = 1 / np.sqrt(1 + np.maximum(information, 0))
        scales[2 : 2 + len(normals)] *= now.sds
        return scales


class Objective:
    """The log-likelihood of a series under a fixed gold standard."""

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
        spread = 1.0
        if len(outlying) > _FEW_OUTLYING:
            spread = float(np.median(np.abs(outlying - np.median(outlying))))
        self.floor = _FLOOR / max(1.0, spread)

    def part(self, chosen: Integers) -> "Objective":
        """Return the objective of the observations at the increasing positions `chosen`."""
        return Objective(self.values[chosen], self.timeline.times[chosen], self.gold, self.ties)

    def bounds(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the lower and the upper bounds of the coordinates."""
        size = len(parameters.means)
        repeats = [2, size, size, len(parameters.weights)]
        far = -math.log(LEAST)
        lower = np.repeat([-far, -np.inf, math.log(self.narrowest), -far], repeats)
        return lower, np.repeat([far, np.inf, _WIDEST, far], repeats)

    def evaluate(self, parameters: Parameters, gold_densities: Array | None = None) -> Evaluation:
        """Return the evaluation at the `parameters`, with other `gold_densities` if given."""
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
        """Return the parameters after one step of EM, which ignores gaps and the first state."""
        now, moves = evaluation.parameters, np.maximum(evaluation.posterior.moves, 0) + _PRIOR_COUNT
        switches = moves[[0, 1], [1, 0]]
        alpha, beta = (switches / moves.sum(axis=1)).clip(LEAST, 1 - LEAST).tolist()
        counts = evaluation.counts + _PRIOR_COUNT
        shift, square = evaluation.sums / counts[: len(now.means)]
        means, sds = maximised_normals(now.means, now.sds, shift, square, self.narrowest)
        return Parameters(alpha, beta, means, sds, counts / counts.sum())


def maximise(objective: Objective) -> Evaluation:
    """Return the evaluation at the best local maximum that the search finds."""
    found = None
    if len(objective.values) > _SEARCH_SIZE:
        on_part = _search(_part_of(objective))
        if on_part.posterior.poisoned.sum() >= _ENOUGH_POISON:
            found = objective.evaluate(on_part.parameters)
    return towards_maximum(objective, found or _search(objective), FINE, _FINE_ROUNDS)


def _part_of(objective: Objective) -> Objective:
    count = _SEARCH_SIZE // _STRETCH
    return objective.part(even_stretches(len(objective.values), count, _STRETCH))


def _search(objective: Objective) -> Evaluation:
    """Return a rough maximum, with as many normals as pay their penalty."""
    penalty = _AIC_PENALTY * math.log(len(objective.values)) / 2  # BIC's

    def best_of(starts: Iterator[Parameters], steps: int) -> Evaluation:
        def criterion(evaluation: Evaluation) -> float:
            return evaluation.log_likelihood - penalty * len(evaluation.parameters.means)

        warmed = max((warm_up(objective, start, steps) for start in starts), key=criterion)
        return towards_maximum(objective, warmed, ROUGH, rounds=1)

    best = best_of(_first_starts(objective), _FIRST_STEPS)
    while len(best.parameters.means) < MAX_COMPONENTS:
        larger = best_of(_larger_starts(objective, best), _LATER_STEPS)
        if not larger.log_likelihood - best.log_likelihood > penalty:
            break
        # Once the poison is known not to be normal, too smooth a law would bias the chain.
        best, penalty = larger, _AIC_PENALTY
    return best


def _first_starts(objective: Objective) -> Iterator[Parameters]:
    """Yield starts with poison at the atoms only, common poison, and rare, surprising poison."""
    scores, n = objective.scores, len(objective.scores)
    stuck = np.array([len(where) for where in objective.at_atoms]) / n

    def start(alpha: float, beta: float, poison: Array) -> Parameters:
        low, middle, high = np.quantile(poison, [_ONE_SD, 0.5, 1 - _ONE_SD])
        sd = max((high - low) / 2, _LEAST_FIRST_SD, objective.narrowest)
        weights = np.append(alpha, stuck)
        return Parameters(alpha, beta, np.array([middle]), np.array([sd]), weights / weights.sum())

    if len(stuck):
        share = min(stuck.sum(), _MOST_STUCK)
        alpha, no_normals = share / (1 - share) * _FIRST_BETA, np.empty(0)
        yield Parameters(alpha, _FIRST_BETA, no_normals, no_normals, stuck / stuck.sum())
    if not objective.off_atoms.any():
        return
    yield start(_COMMON, _COMMON, scores[objective.off_atoms])
    # A value is surprising if neither its predecessor nor a fresh start explains it.
    explained = objective.gold_densities[:, [0, -1]].sum(axis=1)
    explained[~objective.off_atoms] = np.inf
    outlying = int((np.abs(scores) > OUTLYING).sum())
    count = min(max(_LEAST_SURPRISING, n // _ONE_IN, outlying), objective.off_atoms.sum())
    surprising = np.argpartition(explained, count - 1)[:count]
    yield start(min(count / n, _MOST_ALPHA), _FIRST_BETA, scores[surprising])


def _larger_starts(objective: Objective, current: Evaluation) -> Iterator[Parameters]:
    """Yield starts with one more normal: where it promises most, and by splitting the largest."""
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
        means[halves] += [-_SPLIT * sds[split], _SPLIT * sds[split]]
        sds[halves] = max(_SPLIT * sds[split], objective.narrowest)
        weights[halves] /= 2
        yield replace(now, means=means, sds=sds, weights=weights)


def _most_promising_normal(objective: Objective, current: Evaluation) -> tuple[float, ...]:
    """Return the mean, sd and weight that promise the largest gain, among a few hundred.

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

    spans = [(i, i + width) for width in _SPANS for i in range(0, _BINS - width, width // 2)]
    spans += [(0, _BINS - 1), (_TRIMMED, _BINS - 1 - _TRIMMED)]
    low, high = centres[np.transpose(spans) * len(centres) // _BINS]  # equal bins were merged
    means, sds = (low + high) / 2, np.maximum((high - low) / 2, objective.narrowest)
    normals = np.exp(-0.5 * ((centres - means[:, None]) / sds[:, None]) ** 2)
    normals /= sds[:, None] * math.sqrt(2 * math.pi)
    added = _NEW_WEIGHTS[:, None, None] * normals  # w·φ, by weight, candidate and bin
    gains = np.log1p(added * typical) @ effective_count - _NEW_WEIGHTS[:, None] * total
    weight, best = np.unravel_index(gains.argmax(), gains.shape)
    return float(means[best]), float(sds[best]), float(_NEW_WEIGHTS[weight])


def warm_up(objective: Objective, start: Parameters, steps: int) -> Evaluation:
    """Return the evaluation after some `steps` of EM."""
    evaluation = objective.evaluate(start)
    for _ in range(steps):
        evaluation = objective.evaluate(objective.em_step(evaluation))
    return evaluation


def steepness(objective: Objective, evaluation: Evaluation) -> float:
    """Return the size of the gradient within the bounds, in log-likelihood a standard error."""
    bounds = objective.bounds(evaluation.parameters)
    return maximum.steepness(evaluation, evaluation.scales(), bounds)


def towards_maximum(
    objective: Objective, start: Evaluation, tolerance: float, rounds: int
) -> Evaluation:
    """Return the best point that L-BFGS-B reaches. Only `steepness` tells if it is a maximum."""

    def evaluate(position: Array) -> Evaluation:
        return objective.evaluate(start.parameters.at(position))

    best, bounds = start, objective.bounds(start.parameters)
    for _ in range(rounds):
        if steepness(objective, best) <= tolerance:
            break
        best = maximum.climb(evaluate, best, best.scales(), bounds, tolerance / 2, MAX_STEPS)
    return best
