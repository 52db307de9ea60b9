"""From a start to a local maximum of the likelihood: a few EM steps, then L-BFGS-B."""

import numpy as np
from scipy.optimize import Bounds, minimize

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.likelihood.first_order.objective import (
    Evaluation,
    Objective,
    Parameters,
)

# Gradients are measured in log-likelihood per standard error, so these suit any n and units.
ROUGH, FINE = 0.05, 0.002
MAX_STEPS = 50  # between two rescalings of the coordinates


def warm_up(objective: Objective, start: Parameters, steps: int) -> Evaluation:
    evaluation = objective.evaluate(start)
    for _ in range(steps):
        evaluation = objective.evaluate(objective.em_step(evaluation))
    return evaluation


def steepness(objective: Objective, evaluation: Evaluation) -> float:
    """The largest scaled gradient in a direction that the bounds leave open."""
    position, scales = evaluation.parameters.vector(), evaluation.scales()
    lower, upper = objective.bounds(evaluation.parameters)
    reached = (position + evaluation.gradient() * scales**2).clip(lower, upper)
    return float(np.abs((reached - position) / scales).max())


def towards_maximum(
    objective: Objective, start: Evaluation, tolerance: float, rounds: int
) -> Evaluation:
    """The best point reached. Only `steepness` tells whether it is a maximum."""
    best = start
    for _ in range(rounds):
        if steepness(objective, best) <= tolerance:
            break
        best = _quasi_newton(objective, best, tolerance / 2)
    return best


def _quasi_newton(objective: Objective, start: Evaluation, tolerance: float) -> Evaluation:
    origin, scales = start.parameters.vector(), start.scales()
    best = start

    def loss(step: Array) -> tuple[float, Array]:
        nonlocal best
        moved = step.any()
        here = objective.evaluate(start.parameters.at(origin + scales * step)) if moved else start
        if here.log_likelihood >= best.log_likelihood:
            best = here
        return start.log_likelihood - here.log_likelihood, -here.gradient() * scales

    lower, upper = ((bound - origin) / scales for bound in objective.bounds(start.parameters))
    minimize(
        loss,
        np.zeros(len(origin)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower, upper),
        options={"gtol": tolerance, "ftol": 0, "maxiter": MAX_STEPS, "maxcor": 20},
    )
    return best
