"""From a start to a local maximum of the likelihood: a few EM steps, then L-BFGS-B."""

from markov_poisoning.arrays import Array
from markov_poisoning.estimation import maximum
from markov_poisoning.estimation.likelihood.first_order.objective import (
    Evaluation,
    Objective,
    Parameters,
)

ROUGH, FINE = 0.05, 0.002  # on the gradient, in log-likelihood for each standard error
MAX_STEPS = 50  # between two rescalings of the coordinates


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
