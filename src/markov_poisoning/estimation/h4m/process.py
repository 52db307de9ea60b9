"""This module models one process of the H4M, by a mixture of normals and a Gaussian copula.

The process has the marginal cdf F. Its normal scores z = Φ⁻¹(F(y)) are an AR(1) with variance 1 and
coefficient φ. So the density of a value is that of its score times the Jacobian dz/dy. With one
normal, the process is a Gaussian AR(1).

A process with K normals is an array of 3K coordinates: artanh φ, the means, the logarithms of the
sds' excess over the narrowest allowed, and the log odds of each weight against the last. A name
that starts with `by_` holds a derivative of the log-likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.likelihood.recording import ROUNDING_SD
from markov_poisoning.estimation.mixture import NormalMixture

PER_NORMAL = 3  # each normal adds so many coordinates to a process
# The mesh has this many times √n nodes of each of two kinds, so its error shrinks with the noise.
_NODES_PER_ROOT = 3
_NODE_DIGITS = 3  # rounding merges nodes so close that the slope between them would be noise
_NARROWEST = 0.007  # the least sd in standardised units; without a bound the likelihood has poles
_LEAST_JACOBIAN = 1e-9  # between distant humps, the scores differ only by rounding
_LARGEST_LOG = 30  # it bounds an sd and the odds, so that a wild trial step overflows nothing
_MOST_FIRST_CORRELATION = 0.98  # a start keeps |φ| below it, since artanh φ is infinite at 1


@dataclass(frozen=True, eq=False)
class Scores:
    """The normal scores at the mesh's nodes, and the Jacobian in each cell between two nodes.

    Each comes with its derivatives in the coordinates of the marginal.
    """

    at_nodes: Array
    derivatives: Array
    log_jacobians: Array
    log_jacobian_derivatives: Array


class Mesh:
    """Scores are computed at nodes that span the data, and interpolated linearly between them.

    So the mixture is evaluated at few points. The Jacobian is the slope of the
    interpolant, which keeps the density proper, and exact for a normal marginal.
    """

    def __init__(self, series: Array, clean: Array) -> None:
        values = np.append(series, clean)
        count = round(_NODES_PER_ROOT * math.sqrt(len(series)))
        where_dense = np.quantile(series, np.linspace(0, 1, count))
        lowest, highest = math.asinh(values.min()), math.asinh(values.max())
        into_tails = np.sinh(np.linspace(lowest, highest, count))
        self.nodes = np.unique(np.append(where_dense, into_tails).round(_NODE_DIGITS))
        self.widths = np.diff(self.nodes)
        self.midpoints = self.nodes[:-1] + self.widths / 2
        # The gaps between distinct values show any rounding, unless they are as wide as the law.
        resolution = np.quantile(np.diff(np.unique(series)), 0.25, method="lower")
        self.narrowest = max(_NARROWEST, ROUNDING_SD * min(resolution, 1.0))

    def mixture(self, process: Array) -> NormalMixture:
        """Return the marginal law that the coordinates of the `process` stand for."""
        size = len(process) // PER_NORMAL
        logarithms = process[1 + size :].clip(-_LARGEST_LOG, _LARGEST_LOG)
        log_excess, log_odds = logarithms[:size], logarithms[size:]
        weights = softmax(np.append(log_odds, 0))
        sds = self.narrowest + np.exp(log_excess)
        return NormalMixture(weights, process[1 : 1 + size], sds)

    def process(self, artanh_phi: float, mixture: NormalMixture) -> Array:
        """Return the coordinates of a process. An sd on its bound is moved off, so it can climb."""
        excess = np.maximum(mixture.sds - self.narrowest, self.narrowest / 2)
        log_odds = np.log(mixture.weights[:-1] / mixture.weights[-1])
        return np.concatenate([[artanh_phi], mixture.means, np.log(excess), log_odds])

    def scores(self, process: Array) -> Scores:
        """Return the normal scores and Jacobians of the process on the mesh."""
        mixture = self.mixture(process)
        scores, derivatives = mixture.scores(self.nodes)
        size = len(mixture.means)
        derivatives[:, size : 2 * size] *= mixture.sds - self.narrowest  # the chain rule
        derivatives = derivatives[:, :-1]  # the last weight is the reference
        rises = np.maximum(np.diff(scores), _LEAST_JACOBIAN * self.widths)
        of_log_jacobians = np.diff(derivatives, axis=0) / rises[:, None]
        return Scores(scores, derivatives, np.log(rises / self.widths), of_log_jacobians)


class Path:
    """Values in time order, with the matrix `from_nodes` that interpolates from a mesh to them."""

    def __init__(self, mesh: Mesh, values: Array) -> None:
        self.mesh, self.values = mesh, values
        cells = np.searchsorted(mesh.nodes[1:-1], values)
        self.cells = cells
        along = (values - mesh.nodes[cells]) / mesh.widths[cells]
        weights = np.column_stack([1 - along, along]).ravel()
        columns = np.column_stack([cells, cells + 1]).ravel()
        row_starts = 2 * np.arange(len(values) + 1)
        shape = (len(values), len(mesh.nodes))
        self.from_nodes = csr_array((weights, columns, row_starts), shape=shape)
        self._to_nodes = self.from_nodes.T

    def counts(self, weights: Array) -> Array:
        """Return the total weight of the values in each cell."""
        return np.bincount(self.cells, weights, len(self.mesh.widths)).astype(float)

    def gradient(self, scores: Scores, by_score: Array, counts: Array) -> Array:
        """Return the gradient in the marginal's coordinates, by the chain rule.

        `by_score` is the gradient in each value's score, and `counts` weigh the cells' Jacobians.
        """
        of_scores = self._to_nodes @ by_score @ scores.derivatives
        return of_scores + counts @ scores.log_jacobian_derivatives


@dataclass(frozen=True, eq=False)
class ProcessEvaluation:
    """The log-likelihood at a position, and its gradient."""

    position: Array
    log_likelihood: float
    gradient: Array


class Sample:
    """The likelihood of weighted values that are known to come from one process.

    The share `linked` of a value's weight is a step from the value before it. The rest starts
    afresh, from the marginal.
    """

    def __init__(self, path: Path, weights: Array, linked: Array) -> None:
        self.path, self.mesh = path, path.mesh
        self.size, self.counts = float(weights.sum()), path.counts(weights)
        self._weights, self._starts = weights, weights * (1 - linked)
        self._steps = (weights * linked)[1:]

    def evaluate(self, process: Array) -> ProcessEvaluation:
        """Return the log-likelihood of the `process`, and its gradient."""
        return self.evaluate_at(process, self.mesh.scores(process))

    def evaluate_at(self, process: Array, scores: Scores) -> ProcessEvaluation:
        """Return the same as `evaluate`, given the process's `scores` on the mesh."""
        phi = math.tanh(process[0])
        z = self.path.from_nodes @ scores.at_nodes
        innovation_variance = 1 - phi**2
        innovations = z[1:] - phi * z[:-1]
        scaled_innovations = self._steps * innovations / innovation_variance
        squares = scaled_innovations @ innovations
        step_count = self._steps.sum()

        log_constant = self.size * math.log(2 * math.pi)
        log_constant += step_count * math.log(innovation_variance)
        of_scores = -(log_constant + squares + self._starts @ z**2) / 2
        log_likelihood = float(of_scores + self.counts @ scores.log_jacobians)

        by_score = -self._starts * z
        by_score[1:] -= scaled_innovations
        by_score[:-1] += phi * scaled_innovations
        by_marginal = self.path.gradient(scores, by_score, self.counts)
        through_mean = innovation_variance * (scaled_innovations @ z[:-1])
        through_variance = phi * (step_count - squares)
        by_artanh_phi = through_mean + through_variance
        return ProcessEvaluation(process, log_likelihood, np.append(by_artanh_phi, by_marginal))

    def information(self, process: Array) -> Array:
        """Return the Gauss–Newton information matrix, with no terms between φ and the marginal."""
        phi, scores = math.tanh(process[0]), self.mesh.scores(process)
        of_scores = self.path.from_nodes @ scores.derivatives
        of_innovations = of_scores[1:] - phi * of_scores[:-1]
        # One observation's worth for each coordinate leaves none without a scale.
        information = np.eye(len(process))
        means = np.arange(1, 1 + len(process) // PER_NORMAL)
        information[means, means] = self.mesh.mixture(process).sds ** -2
        information[0, 0] += self._steps.sum()
        for derivatives, weights in (
            (of_scores, self._starts),
            (of_innovations, self._steps / (1 - phi**2)),
            (scores.log_jacobian_derivatives, self.counts),
        ):
            information[1:, 1:] += (derivatives.T * weights) @ derivatives
        return information

    def gaussian(self) -> Array:
        """Return the coordinates of the Gaussian AR(1) that has the sample's moments."""
        mean = self._weights @ self.path.values / self.size
        centred = self.path.values - mean
        sd = math.sqrt(self._weights @ centred**2 / self.size)
        x, y = centred[:-1], centred[1:]
        phi = 2 * self._steps @ (x * y) / (self._steps @ (x**2 + y**2) + SLIGHT)  # Burg's estimate
        phi = np.clip(phi, -_MOST_FIRST_CORRELATION, _MOST_FIRST_CORRELATION)
        normal = NormalMixture(np.ones(1), np.array([mean]), np.array([sd]))
        return self.mesh.process(math.atanh(phi), normal)

    def resized(
        self, process: Array, change: Callable[[NormalMixture, int], NormalMixture]
    ) -> Array:
        """Return the process after `change` has split or removed one of its normals.

        Each normal is tried in turn. After EM, the mixture that best fits the cells' counts is
        kept.
        """
        mixture, x = self.mesh.mixture(process), self.mesh.midpoints
        options = [
            change(mixture, k).improved(x, self.counts, self.mesh.narrowest)
            for k in range(len(mixture.means))
        ]
        best = max(options, key=lambda each: self.counts @ np.log(each.parts(x).sum(axis=1)))
        return self.mesh.process(process[0], best)
