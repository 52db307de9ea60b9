"""The sup contrast by Nelder–Mead from (0.5, 0.5), which the paper's printed columns resemble.

The search often stalls short of the minimum. It is here to study the printed tables.
"""

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.contrast import ContrastEstimate
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import to_linear


def estimate(problem: Problem) -> ContrastEstimate:
    from scipy.optimize import minimize

    def contrast(theta: Array) -> float:
        deviation = problem.surfaces.deviation(*to_linear(*theta.tolist()).tolist())
        return max(deviation.max(), -deviation.min())

    delta = problem.options.delta
    result = minimize(contrast, [0.5, 0.5], method="Nelder-Mead", bounds=[(delta, 1 - delta)] * 2)
    return ContrastEstimate(problem, result.x, converged=bool(result.success))
