"""The H4M's filter against the sum over all paths, and its fit against the truth."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import S2, draw_problem
from scipy.special import expit
from scipy.stats import multivariate_normal

import markov_poisoning as mp
from markov_poisoning.estimation.h4m.objective import Objective, moments_of_training
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Normal
from markov_poisoning.model.poisoning import PoisonProcess

NO_TRAINING = np.zeros((2, 6))


def with_poison(phi):
    process = GaussianAR1(phi, Normal(0, np.sqrt(1 - phi**2)))
    return replace(S2, poison=PoisonProcess(process, *S2.poison.moments()))


def over_all_paths(values, times, position):
    """From the joint normal law of each process's values, which knows nothing of the filter."""
    alpha, beta = expit(position[:2])
    move, weights = np.array([[1 - alpha, alpha], [beta, 1 - beta]]), []
    paths = np.array(list(product((0, 1), repeat=len(values))))
    for path in paths:
        weight = (beta, alpha)[path[0]] / (alpha + beta)
        for before, after, steps in zip(path, path[1:], np.diff(times), strict=False):
            weight *= np.linalg.matrix_power(move, steps)[before, after]
        for process, (mean, log_sd, slope) in enumerate(position[2:].reshape(2, 3)):
            if len(own := times[path == process]):
                covariance = np.exp(2 * log_sd) * np.tanh(slope) ** np.abs(own[:, None] - own)
                weight *= multivariate_normal.pdf(values[path == process] - mean, cov=covariance)
        weights.append(weight)
    return np.log(np.sum(weights)), weights @ paths / np.sum(weights)


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_is_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([1, 1, 2, 4], 8)) if seed % 2 else np.arange(8)
    values, position = rng.normal(size=8), rng.normal(0, 0.8, 8)
    found = Objective(values, times, NO_TRAINING).evaluate(position, memory=40)
    log_likelihood, poisoned = over_all_paths(values, times, position)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-10)
    np.testing.assert_allclose(found.poisoned, poisoned, atol=1e-10)


@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
@pytest.mark.parametrize("memory", [3, 30])
def test_the_gradient_matches_differences(rng, kind, memory):
    problem, times = draw_problem(rng, S2, 200, kind), np.flatnonzero(rng.random(200) < 0.8)
    moments = moments_of_training(problem.training, 4, 2, size=0.01)
    objective = Objective((problem.series[times] - 4) / 2, times, moments)
    position = rng.normal(0, 0.5, 8)

    def height(step):
        return objective.evaluate(position + step, memory).log_likelihood

    differences = [(height(step) - height(-step)) / 2e-5 for step in 1e-5 * np.eye(8)]
    np.testing.assert_allclose(
        objective.evaluate(position, memory).gradient, differences, atol=1e-4
    )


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
    fits = [mp.fit(model.simulate(rng, 400).values, S2.gold.exact_law(), "h4m") for _ in range(60)]
    claimed = [
        [*np.sqrt(np.diag(f.covariance)), np.ptp(f.intervals["poison_coefficient"]) / 3.92]
        for f in fits
    ]
    spread = np.std([(fit.alpha, fit.beta, fit.poison_coefficient) for fit in fits], axis=0)
    np.testing.assert_allclose(np.mean(claimed, axis=0), spread, rtol=0.27)


def test_a_clean_series_is_owned_up_to(rng):
    fit = mp.fit(S2.gold.path(rng, 1000), method="h4m")
    assert "no_visible_poison" in [each.code for each in fit.warnings]
