"""What the minimum-contrast estimators share once θ is found."""

from functools import cached_property

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.kernel import InvertedDensity, decode_pairs
from markov_poisoning.estimation.plugin import PluginCdf
from markov_poisoning.estimation.problem import Estimate, Problem

_EDGE = 1e-4  # as close to an edge as a simplex search can be trusted to get


class ContrastEstimate(Estimate):
    def __init__(self, problem: Problem, theta: Array, converged: bool = True) -> None:
        self.problem = problem
        self.alpha, self.beta = theta.tolist()
        self.converged = converged
        margin = min(self.alpha, self.beta, 1 - self.alpha, 1 - self.beta)
        self.on_boundary = margin < problem.options.delta + _EDGE

    @cached_property
    def plugin(self) -> PluginCdf:
        return PluginCdf(self.problem.series, self.problem.training)

    @cached_property
    def _density(self) -> InvertedDensity:
        return InvertedDensity(self.problem.series, self.problem.training, self.rate)

    def probabilities(self) -> Array:
        return decode_pairs(self.problem.series, self.problem.training, self.alpha, self.beta)

    def poison_cdf(self, x: Array) -> Array:
        return self.plugin.proper(x, self.rate)

    def poison_pdf(self, x: Array) -> Array:
        return self._density(x)
