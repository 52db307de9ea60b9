"""The H4M's filter against the sum over all paths, and its fit against the truth."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import S2, draw_problem
from scipy import stats
from scipy.special import expit, ndtr

import markov_poisoning as mp
from markov_poisoning.estimation.h4m.estimator import estimate
from markov_poisoning.estimation.h4m.objective import H4MObjective, H4MParameters
from markov_poisoning.estimation.mixture import NormalMixture
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.gold_standards import Arma, GaussianAR1
from markov_poisoning.model.laws import Mixture, Normal
from markov_poisoning.model.poisoning import CopulaPoison, PoisonProcess
from markov_poisoning.model.training import CleanSeries, NoTraining


def with_poison(phi):
    process = GaussianAR1(phi, Normal(0, np.sqrt(1 - phi**2)))
    return replace(S2, poison=PoisonProcess(process, *S2.poison.moments()))


def random_parameters(rng, gold_normals, poison_normals):
    sizes = (2, 3 * gold_normals, 3 * poison_normals)
    return H4MParameters(*(rng.normal(0, 0.6, size) for size in sizes))


def over_all_paths(objective, times, parameters):
    """From the joint normal law of each process's scores, which knows nothing of the filter.

    It gives the log-likelihood, P(poisoned), and the last value's cdf given the others.
    """
    values, nodes = objective.values, objective.mesh.nodes
    alpha, beta = expit(parameters.chain)
    move = np.array([[1 - alpha, alpha], [beta, 1 - beta]])
    processes = []
    for process in (parameters.gold, parameters.poison):
        mixture = objective.mesh.mixture(process)
        below = stats.norm.cdf(nodes[:, None], mixture.means, mixture.sds) @ mixture.weights
        above = stats.norm.sf(nodes[:, None], mixture.means, mixture.sds) @ mixture.weights
        at_nodes = np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(above))
        cells = (np.searchsorted(nodes, values) - 1).clip(0, len(nodes) - 2)
        jacobians = (np.diff(at_nodes) / np.diff(nodes))[cells]
        scores = at_nodes[cells] + jacobians * (values - nodes[cells])
        processes.append((scores, jacobians, np.tanh(process[0]) ** abs(times[:, None] - times)))

    paths, weights, last_densities, last_cdfs = (
        list(product((0, 1), repeat=len(values))),
        [],
        [],
        [],
    )
    for path in np.array(paths):
        weight = (beta, alpha)[path[0]] / (alpha + beta)
        for before, after, steps in zip(path, path[1:], np.diff(times), strict=False):
            weight *= np.linalg.matrix_power(move, steps)[before, after]
        for j, (scores, jacobians, correlations) in enumerate(processes):
            own = path == j
            root = np.linalg.cholesky(correlations[own][:, own])
            innovations = np.linalg.solve(root, scores[own])
            densities = np.exp(-(innovations**2) / 2) * jacobians[own] / np.diag(root)
            densities /= np.sqrt(2 * np.pi)
            weight *= densities.prod()
            if own[-1]:
                last_densities.append(densities[-1])
                last_cdfs.append(ndtr(innovations[-1]))
        weights.append(weight)
    weights = np.array(weights)
    last_rank = np.average(last_cdfs, weights=weights / last_densities)
    return np.log(weights.sum()), weights @ paths / weights.sum(), last_rank


@pytest.mark.parametrize(("seed", "normals"), [(0, (1, 1)), (1, (1, 1)), (2, (2, 3)), (3, (3, 2))])
def test_the_filter_is_the_sum_over_all_paths(seed, normals):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([1, 1, 2, 4], 8)) if seed % 2 else np.arange(8)
    objective = H4MObjective(rng.uniform(size=8), times, NoTraining())
    parameters = random_parameters(rng, *normals)
    found = objective.evaluate(parameters, memory=40, ranked=True)
    log_likelihood, poisoned, last_rank = over_all_paths(objective, times, parameters)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)
    np.testing.assert_allclose(found.poisoned, poisoned, atol=1e-8)
    assert found.ranks[-1] == pytest.approx(last_rank, abs=1e-8)


def test_scores_stay_exact_far_into_both_tails():
    x = np.array([-1e4, -50, 0, 50, 1e4])
    scores, derivatives = NormalMixture(np.ones(1), np.array([3.0]), np.array([2.0])).scores(x)
    np.testing.assert_allclose(scores, (x - 3) / 2)
    np.testing.assert_allclose(derivatives.T, [np.full(5, -1 / 2), (3 - x) / 4, np.zeros(5)])


@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
@pytest.mark.parametrize("memory", [3, 30])
def test_the_gradient_matches_differences(rng, kind, memory):
    problem, times = draw_problem(rng, S2, 200, kind), np.flatnonzero(rng.random(200) < 0.8)
    objective = H4MObjective(problem.series[times], times, problem.training)
    parameters = random_parameters(rng, 2, 3)

    def height(step):
        return objective.evaluate(parameters.at(parameters.vector() + step), memory).log_likelihood

    differences = [(height(step) - height(-step)) / 2e-4 for step in 1e-4 * np.eye(17)]
    gradient = objective.evaluate(parameters, memory).gradient
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("phi", "kind"), [(-0.8, "pairs"), (0, "exact"), (0.8, "series"), (0.8, "")]
)
def test_the_poisons_coefficient_is_found_and_tells_if_it_is_independent(rng, phi, kind):
    model = with_poison(phi)
    problem = draw_problem(rng, model, 3000, kind or "pairs")
    problem.series[100:130] = np.nan
    fit = mp.fit(problem.series, problem.training if kind else None, "h4m")
    for name, truth in {"alpha": 0.2, "beta": 0.4, "poison_coefficient": phi}.items():
        lower, upper = fit.intervals[name]
        assert abs(getattr(fit, name) - truth) < upper - lower < 0.2
    assert ("is dependent" in " ".join(fit.summary().split())) == bool(phi)
    assert fit.converged and "dependent_poison" not in [each.code for each in fit.warnings]
    assert np.isfinite(fit.repaired).all() and fit.plot().axes


def test_the_standard_errors_match_the_spread(rng):
    model = with_poison(0.5)
    fits = [mp.fit(model.simulate(rng, 400).values, S2.gold.exact_law(), "h4m") for _ in range(24)]
    claimed = [
        [*np.sqrt(np.diag(f.covariance)), np.ptp(f.intervals["poison_coefficient"]) / 3.92]
        for f in fits
    ]
    errors = np.array([(f.alpha, f.beta, f.poison_coefficient) for f in fits]) - (0.2, 0.4, 0.5)
    # The root mean square of 72 standard normals has an sd of 0.083.
    assert np.sqrt(np.mean((errors / claimed) ** 2)) == pytest.approx(1, abs=0.25)


def with_law(law, phi, rng, n):
    """A path with that marginal and a Gaussian copula."""
    return law.ppf(ndtr(GaussianAR1(phi, Normal(0, np.sqrt(1 - phi**2))).path(rng, n)))


@pytest.mark.parametrize(
    ("gold", "poison"),
    [(stats.norm(3.3, 1.4), stats.expon(3.6, 1.4)), (stats.lognorm(0.5), stats.uniform(1.5, 2))],
)
def test_laws_that_are_not_normal_are_found(rng, gold, poison):
    n, poisoned = 1500, S2.simulate(rng, 1500).poisoned
    hidden = with_law(gold, 0.7, rng, n)
    series = np.where(poisoned, with_law(poison, 0.8, rng, n), hidden)
    found = estimate(Problem(series, CleanSeries(with_law(gold, 0.7, rng, n))))
    for name, truth in {"alpha": 0.2, "beta": 0.4, "poison_coefficient": 0.8}.items():
        lower, upper = found.intervals()[name]
        assert abs(getattr(found, name) - truth) < upper - lower < 0.2
    assert abs(found.rate - poisoned.mean()) < 0.03
    levels = np.linspace(0.02, 0.98, 25)
    np.testing.assert_allclose(found.poison_cdf(poison.ppf(levels)), levels, atol=0.09)
    repaired, sds = found.repair(poisoned.astype(float))
    assert ((repaired - hidden)[poisoned] ** 2).mean() == pytest.approx(
        (sds[poisoned] ** 2).mean(), rel=0.3
    )
    assert found.converged and found.sees_poison and not list(found.doubts())


def test_a_hump_of_the_poison_that_lies_among_the_gold_values_is_found(rng):
    humps = Mixture((0.5, 0.5), (Normal(3.3, 0.6), Normal(7.5, 0.6)))
    poison = CopulaPoison(GaussianAR1(0.8, Normal(0, 0.6)), marginal=humps)
    found = estimate(draw_problem(rng, replace(S2, poison=poison), 2000, "exact"))
    assert found.poison_cdf(np.array([5.4])) == pytest.approx(0.5, abs=0.1)
    assert "poison is a mixture of 2 normals" in found.description()[0]


def test_a_clean_series_is_owned_up_to_even_if_it_is_skewed(rng):
    fit = mp.fit(with_law(stats.lognorm(0.5), 0.7, rng, 500), method="h4m")
    assert "no_visible_poison" in [each.code for each in fit.warnings]


def test_a_process_of_second_order_is_warned_of(rng):
    model = replace(S2, gold=Arma((1.2, -0.7), (), Normal(1, 1)))
    problem = draw_problem(rng, model, 1500, "series")
    fit = mp.fit(problem.series, problem.training, "h4m")
    assert "model_misfit" in [each.code for each in fit.warnings]
