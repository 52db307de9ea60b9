from itertools import product

import numpy as np
import pytest
from helpers import S2
from scipy import stats

from markov_poisoning.estimation.likelihood.first_order.copula import ar1_densities, learn_copula
from markov_poisoning.estimation.likelihood.first_order.filter import Timeline
from markov_poisoning.estimation.likelihood.first_order.search import Objective, Parameters
from markov_poisoning.estimation.likelihood.ties import find_ties


def sum_over_paths(values, poison, alpha, beta, rho):
    """Over every path of the chain, gaps included. A path's clean values are jointly normal."""
    moves, times = np.array([[1 - alpha, alpha], [beta, 1 - beta]]), np.arange(len(values))
    paths, weights = np.array(list(product([0, 1], repeat=len(values)))), []
    for path in paths:
        weight = (beta, alpha)[path[0]] / (alpha + beta) * moves[path[:-1], path[1:]].prod()
        weight *= poison[(path == 1) & ~np.isnan(values)].prod()
        clean = times[(path == 0) & ~np.isnan(values)]
        if len(clean):
            weight *= stats.multivariate_normal.pdf(
                values[clean], cov=rho ** abs(clean[:, None] - clean)
            )
        weights.append(weight)
    return np.log(sum(weights)), weights @ paths / sum(weights)


@pytest.mark.parametrize("gaps", [[], [3], [1, 4, 5]])
@pytest.mark.parametrize("rho", [0.8, -0.6])
def test_the_filter_equals_the_sum_over_all_paths(rng, gaps, rho):
    values, poison = rng.normal(size=8), rng.uniform(0.02, 0.6, 8)
    values[gaps] = np.nan
    alpha, beta = rng.uniform(0.05, 0.95, 2)
    times = np.flatnonzero(~np.isnan(values))
    timeline = Timeline(times)
    gold = ar1_densities(values[times], times, rho)
    assert gold.shape[1] >= 8  # so no states are merged
    found = timeline.smooth(gold, poison[times], alpha, beta)
    log_likelihood, poisoned = sum_over_paths(values, poison, alpha, beta, rho)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-11)
    np.testing.assert_allclose(found.poisoned, poisoned[times], atol=1e-11)


@pytest.mark.parametrize("lags", [2, 3, 5])
def test_merged_states_agree_with_a_plain_recursion_over_matrices(rng, lags):
    gold, poison = rng.uniform(0.01, 1, (60, lags)), rng.uniform(0.01, 1, 60)
    steps = np.zeros((60, lags, lags))
    for t, k in product(range(60), range(lags)):
        steps[t, k, 0] = (0.25 if k else 0.7) * gold[t, k]
        steps[t, k, min(k + 1, lags - 1)] = (0.75 if k else 0.3) * poison[t]
    forward, backward = [np.zeros(lags)], [np.ones(lags)]
    forward[0][[0, -1]] = 0.25 / 0.55 * gold[0, -1], 0.3 / 0.55 * poison[0]
    for t in range(1, 60):
        forward.append(forward[-1] @ steps[t])
        backward.insert(0, steps[60 - t] @ backward[0])
    found, total = Timeline(np.arange(60)).smooth(gold, poison, 0.3, 0.25), forward[-1].sum()
    assert found.log_likelihood == pytest.approx(np.log(total))
    np.testing.assert_allclose(
        1 - found.poisoned, (np.array(forward) * backward)[:, 0] / total, atol=1e-12
    )


def test_the_gradient_matches_differences_with_gaps_and_an_atom(rng):
    values, training = S2.simulate(rng, 600).values, S2.gold.exact_law()
    values[np.arange(600) % 27 < 3] = 2.0
    times = np.flatnonzero(rng.random(600) < 0.8)
    gold = learn_copula(training)
    objective = Objective(
        values[times], times, gold, find_ties(values[times], training, gold.scores)
    )
    start = Parameters(
        0.3, 0.5, np.array([1.0, 3.0]), np.array([0.7, 1.2]), np.array([0.3, 0.5, 0.2])
    )

    def height(step):
        return objective.evaluate(start.at(start.vector() + step)).log_likelihood

    differences = [(height(step) - height(-step)) / 2e-5 for step in 1e-5 * np.eye(9)]
    np.testing.assert_allclose(objective.evaluate(start).gradient, differences, atol=1e-4)
