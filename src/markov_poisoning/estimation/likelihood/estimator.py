"""The estimator: select a model of the series, and then decode the series under that model."""

from dataclasses import replace

from markov_poisoning.errors import InputError
from markov_poisoning.estimation.likelihood.decoding import Decoding
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.selection import select
from markov_poisoning.estimation.problem import Problem


def estimate(problem: Problem) -> LikelihoodEstimate:
    if 2 * (period := problem.model.get("period") or 1) > len(problem.series):
        raise InputError(f"The model's period is {period}. Give at most half the series' length.")
    problem = replace(problem, training=problem.training.without_strays())
    fitted, chain = select(problem)
    decoding = Decoding(fitted, problem.series, problem.times, problem.known)
    return LikelihoodEstimate(problem, chain, decoding)
