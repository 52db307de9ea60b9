"""What the minimum-contrast estimators share once θ is found."""

from functools import cached_property

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast.pair_decoding import decode_pairs
from markov_poisoning.estimation.contrast.plug_in_cdf import PlugInCdf
from markov_poisoning.estimation.contrast.poison_density import InvertedDensity
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.problem import Problem

_EDGE = 1e-4  # as close to an edge as a simplex search can be trusted to get


class ContrastEstimate(Estimate):
    def __init__(self, problem: Problem, theta: Array, converged: bool = True) -> None:
        self.problem = problem
        self.alpha, self.beta = theta.tolist()
        self.converged = converged
        margin = min(self.alpha, self.beta, 1 - self.alpha, 1 - self.beta)
        self.on_boundary = margin < problem.options.delta + _EDGE

    @cached_property
    def plug_in(self) -> PlugInCdf:
        return PlugInCdf(self.problem.series, self.problem.training)

    @cached_property
    def _density(self) -> InvertedDensity:
        return InvertedDensity(self.problem.series, self.problem.training, self.rate)

    def probabilities(self) -> Array:
        return decode_pairs(self.problem.series, self.problem.training, self.alpha, self.beta)

    def poison_cdf(self, x: Array) -> Array:
        return self.plug_in.proper(x, self.rate)

    def raw_poison_cdf(self, x: Array) -> Array:
        return self.plug_in.raw(x, self.rate)

    def poison_pdf(self, x: Array) -> Array:
        return self._density(x)
