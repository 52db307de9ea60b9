"""This module fits the H4M of the paper's section 2.1, in which the poison is dependent.

H4M stands for Hidden Markov Mixture of Markov Models. Both Y0 and Y1 keep running while they are
hidden. Each has a free marginal and a Gaussian copula, as `process` describes. The estimator
maximises

    L = Σ over paths x of  P(x | α, β) · Π_t q_j(Z_t | the last value seen of process j = x_t)

over the chain and both processes, with the training data as more of Y0. The paper calls this sum
intractable; `filter` computes it in linear time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import expit, ndtr

from markov_poisoning.arrays import Array
from markov_poisoning.errors import FitWarning, warning
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.h4m import search
from markov_poisoning.estimation.h4m.objective import FORGOTTEN, H4MObjective
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.repair import repair_plainly
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import (
    NORMAL_QUANTILE,
    Intervals,
    wilson_distance,
    wilson_intervals,
)
from markov_poisoning.model.laws import Mixture, Normal, Rescaled, quantiles

# A repair maps values to normal scores through these knots, if the gold standard is not normal.
_REPAIR_SCORES = np.linspace(-5, 5, 41)
# Without clean data, poison that is more than this share is nearly as common as the gold standard,
# and the two could as well be exchanged. The figure is a matter of judgement.
_DOUBTFUL_RATE = 0.3

# An estimate is on an edge if any of these holds. They are round figures.
_FEWEST_SWITCHES = 0.1  # n·α or n·β is below it, so that the chain all but never leaves a state
_MOST_SWITCHING = 0.999  # α or β is above it
_NARROW = 1.1  # every sd of a process is below this multiple of the narrowest allowed
_NEAR_BOUND = 1e-6  # a process's artanh φ is this close to its bound

# The check of the fit uses polynomials up to this degree, and correlations up to this lag.
_DEGREES, _LAGS = 4, 5
_PLAIN_MISFIT = 4  # standard errors: one of 24 statistics passes it by chance in under 0.2% of fits
_LEAST_MISFIT = 0.05  # a correlation: a long series shows smaller ones, which hardly matter


class H4mEstimate(Estimate):
    """The maximum likelihood fit of the H4M, with intervals from its observed information."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._seen = np.flatnonzero(~np.isnan(problem.series))
        objective = H4MObjective(problem.series[self._seen], self._seen, problem.training)
        best, self.converged = search.maximise(objective)

        self.uses_training = bool(objective.training.size)
        self._memory = best.parameters.memory(FORGOTTEN)
        if not self.uses_training and best.poisoned.mean() > 0.5:  # the rarer is the poison
            best = objective.evaluate(best.parameters.swapped(), self._memory)
        self._objective, self._best, self._parameters = objective, best, best.parameters
        self.alpha, self.beta = expit(self._parameters.chain).tolist()
        self.poison_coefficient = math.tanh(self._parameters.poison[0])
        self.roles_in_doubt = not self.uses_training and self.rate > _DOUBTFUL_RATE
        self.on_boundary = bool(
            min(self.alpha, self.beta) * len(self._seen) < _FEWEST_SWITCHES
            or max(self.alpha, self.beta) > _MOST_SWITCHING
            or any(map(self._is_degenerate, (self._parameters.gold, self._parameters.poison)))
        )

    def _is_degenerate(self, process: Array) -> bool:
        """Return whether its coefficient is on its bound, or its whole law is on single values."""
        mesh = self._objective.mesh
        is_narrow = mesh.mixture(process).sds.max() < _NARROW * mesh.narrowest
        return is_narrow or abs(process[0]) > search.MOST_ARTANH - _NEAR_BOUND

    @cached_property
    def sees_poison(self) -> bool:  # type: ignore[override]
        """Return whether the fit beats a single process by BIC, with a margin for the search."""
        objective, n = self._objective, len(self._seen)
        alone = search.fit_alone(objective, objective.unpoisoned_sample())
        penalty = search.bic_penalty(objective, len(self._best.gradient) - len(alone.position))
        margin = math.log(n)  # the best of several searches gains something by chance
        return self._best.log_likelihood - alone.log_likelihood > penalty + margin

    @cached_property
    def _position_covariance(self) -> Array:
        return search.covariance(self._objective, self._best, self._memory)

    @property
    def _chain_covariance(self) -> Array:
        """Return the covariance of logit α and logit β."""
        return self._position_covariance[:2, :2]

    def intervals(self) -> Intervals:
        variances = self._parameters.at(np.diag(self._position_covariance))
        centre = self._parameters.poison[0]  # artanh φ, the scale of Fisher's transformation
        half_width = NORMAL_QUANTILE * variances.poison[0] ** 0.5
        coefficient = (math.tanh(centre - half_width), math.tanh(centre + half_width))
        of_chain = wilson_intervals(self.alpha, self.beta, self._chain_covariance)
        return of_chain | {"poison_coefficient": coefficient}

    def covariance(self) -> Array:
        slopes = np.array([self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)])
        return self._chain_covariance * np.outer(slopes, slopes)

    def distance(self) -> Callable[[Array, Array], Array]:
        return wilson_distance(self.alpha, self.beta, self._chain_covariance)

    def doubts(self) -> Iterator[FitWarning]:
        ranks = self._objective.evaluate(self._parameters, self._memory, ranked=True).ranks
        if _misfit(ranks) > max(_PLAIN_MISFIT / math.sqrt(len(ranks)), _LEAST_MISFIT):
            yield warning(
                "model_misfit",
                "The model of h4m does not fit this series: its errors of prediction show a "
                "pattern. A process may have a longer memory, a season or a changing spread. The "
                "estimates and their intervals may be far off, so compare with another method.",
            )

    def probabilities(self) -> Array:
        probabilities = self.problem.series.copy()
        probabilities[self._seen] = self._best.poisoned
        return probabilities

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        law, phi = self._law(self._parameters.gold), math.tanh(self._parameters.gold[0])
        scores = np.array([0.0, 1.0]) if isinstance(law.base, Normal) else _REPAIR_SCORES
        knots = law.loc + law.scale * quantiles(law.base, ndtr(scores))
        copula = CopulaAR1(knots, scores, phi)
        return repair_plainly(self.problem.series, probabilities, copula, GoldModel.ar1(phi, 0, 1))

    def _law(self, process: Array) -> Rescaled:
        """Return the process's marginal law, in the series' own units."""
        mixture, units = self._objective.mesh.mixture(process), self._objective.units
        normals = tuple(map(Normal, mixture.means.tolist(), mixture.sds.tolist()))
        law = Mixture(tuple(mixture.weights.tolist()), normals) if len(normals) > 1 else normals[0]
        return Rescaled(law, units.centre, units.unit)

    def poison_cdf(self, x: Array) -> Array:
        return self._law(self._parameters.poison).cdf(x)

    def poison_pdf(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(self._law(self._parameters.poison).pdf(x))

    def description(self) -> list[str]:
        lower, upper = self.intervals()["poison_coefficient"]
        verdict = "may be independent" if lower <= 0 <= upper else "is dependent"
        gold, poison = self._parameters.gold, self._parameters.poison
        roles = [] if self.uses_training else ["With no clean stretch, the rarer is the poison."]
        return [
            f"Both processes are first-order. The gold standard is {self._name(gold)}, with "
            f"coefficient {math.tanh(gold[0]):.2f}. The poison is {self._name(poison)}, and "
            f"{verdict}.",
            *roles,
        ]

    def _name(self, process: Array) -> str:
        """Return the process's marginal law in words."""
        normals = len(self._objective.mesh.mixture(process).means)
        kind = f"a mixture of {normals} normals " if normals > 1 else "normal"
        mean, sd = self._law(process).moments()
        return f"{kind}(mean {mean:.4g}, sd {sd:.4g})"


def _misfit(ranks: Array) -> float:
    """Return the largest sign that the predictive `ranks` are not independent and uniform.

    Under the model they are both (Rosenblatt's transform). Then each Legendre polynomial of a rank
    has mean zero, as in Neyman's smooth test, and so has its product with one of an earlier rank.
    The result is the largest of those means, in absolute value.
    """
    norms = np.sqrt(2 * np.arange(_DEGREES + 1) + 1)
    polynomials = (legvander(2 * ranks - 1, _DEGREES) * norms)[:, 1:]
    sums = [polynomials.sum(axis=0)]
    level_and_spread = polynomials[:, :2]
    for lag in range(1, _LAGS + 1):
        sums.append((level_and_spread[lag:].T @ level_and_spread[:-lag]).ravel())
    return float(np.abs(np.concatenate(sums)).max() / len(ranks))


def estimate(problem: Problem) -> H4mEstimate:
    """Return the H4M's fit, for which values that cannot be clean leave the training data."""
    return H4mEstimate(replace(problem, training=problem.training.without_strays()))
