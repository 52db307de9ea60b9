"""The general filter and the smoother, against dense normal algebra and the exact filter."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import S2
from scipy import integrate, linalg, signal, stats

from markov_poisoning.estimation.likelihood.first_order.copula import ar1_densities
from markov_poisoning.estimation.likelihood.first_order.filter import Timeline
from markov_poisoning.estimation.likelihood.general import posterior
from markov_poisoning.estimation.likelihood.general.model import (
    SIZE,
    GoldModel,
    Marginal,
    PoisonModel,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.moves import unskew
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.general.posterior import smooth
from markov_poisoning.estimation.likelihood.general.repair import repair_plainly
from markov_poisoning.estimation.likelihood.readings import CLEAN, FREE, GOLD, POISONED
from markov_poisoning.model.gold_standards import Arma
from markov_poisoning.model.laws import Normal

POISON = stats.norm(2, 1.2)


def gold_of(ar, variance=0.5):
    scale = np.array([np.log(variance), 0, 0, 0])
    return GoldModel(np.pad(ar, (0, SIZE - len(ar))), np.zeros(1), scale, variance)


def covariance_of(ar, n, variance=0.5):
    weights = Arma(tuple(ar), (), Normal()).impulse_response
    return variance * linalg.toeplitz(
        np.correlate(weights, weights, "full")[len(weights) - 1 :][:n]
    )


def smoothed(values, gold, alpha=0.2, beta=0.4, negligible=0.0, known=FREE, censoring=0):
    times = np.flatnonzero(~np.isnan(values))
    known, censoring = (np.broadcast_to(each, values.shape)[times] for each in (known, censoring))
    nothing = np.zeros((len(times), 1))
    data = Observations(values[times], times, known, censoring, nothing[:, 0], nothing)
    chain, weights = np.array([alpha, 1 - beta, 1 - beta]), np.tile([1.0, 0.0], (3, 1))
    poison = PoisonModel(chain, weights, np.array([2.0]), np.array([1.2]), np.array([False]))
    return smooth(data, SwitchingModel(gold, poison), negligible)


def sum_over_paths(values, covariance, alpha=0.2, beta=0.4, allowed=lambda path: True):
    moves, seen = np.array([[1 - alpha, alpha], [beta, 1 - beta]]), ~np.isnan(values)
    paths, weights = np.array(list(product([0, 1], repeat=len(values)))), []
    for path in paths:
        weight = (beta, alpha)[path[0]] / (alpha + beta) * moves[path[:-1], path[1:]].prod()
        weight *= POISON.pdf(values[(path == 1) & seen]).prod()
        if (clean := (path == 0) & seen).any():
            weight *= stats.multivariate_normal.pdf(values[clean], cov=covariance[clean][:, clean])
        weights.append(weight * allowed(path))
    return np.log(sum(weights)), (weights @ paths / sum(weights))[seen]


@pytest.mark.parametrize("gaps", [[], [3, 4]])
@pytest.mark.parametrize(
    ("ar", "tolerance"),
    [([0.7], 1e-5), ([-0.6], 1e-5), ([1.1, -0.6], 0.02), ([0.5, -0.3, 0.5], 0.15)],
)
def test_the_filter_is_close_to_the_sum_over_all_paths(rng, ar, tolerance, gaps):
    """Merging states loses nothing at order 1, and more as the order nears the state's memory."""
    covariance = covariance_of(ar, 9)
    for _ in range(3):
        values = rng.multivariate_normal(np.zeros(9), covariance)
        values = np.where(rng.random(9) < 0.35, POISON.rvs(9, rng), values)
        values[gaps] = np.nan
        found, (log_likelihood, poisoned) = (
            smoothed(values, gold_of(ar)),
            sum_over_paths(values, covariance),
        )
        assert found.log_likelihood == pytest.approx(log_likelihood, abs=2 * tolerance)
        np.testing.assert_allclose(found.poisoned, poisoned, atol=tolerance)


def test_on_a_long_ar1_with_gaps_it_is_the_exact_filter_even_in_pieces(rng, monkeypatch):
    values = (S2.simulate(rng, 5000).values - 3.33) / 1.4
    values[rng.random(5000) < 0.1] = values[2000:2300] = np.nan
    times = np.flatnonzero(~np.isnan(values))
    timeline = Timeline(times)
    exact = timeline.smooth(
        ar1_densities(values[times], times, 0.7), POISON.pdf(values[times]), 0.2, 0.4
    )
    monkeypatch.setattr(posterior, "_PIECE", 1500)
    found = smoothed(values, gold_of([0.7], 0.51), negligible=posterior.NEGLIGIBLE)
    np.testing.assert_allclose(found.poisoned, exact.poisoned, atol=0.02)
    assert np.abs(found.poisoned - exact.poisoned).mean() < 1e-4
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.3)
    assert found.by_poison.sum() == pytest.approx(exact.poisoned.sum(), rel=0.005)


def test_known_states_leave_only_the_paths_that_agree_with_them(rng):
    values, known = rng.normal(1, 1, 8), np.full(8, FREE)
    known[[2, 5]] = POISONED, CLEAN
    found = smoothed(values, gold_of([0.7]), known=known)
    log_likelihood, poisoned = sum_over_paths(
        values, covariance_of([0.7], 8), allowed=lambda path: path[2] == 1 and path[5] == 0
    )
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)
    np.testing.assert_allclose(found.poisoned, poisoned, atol=1e-5)


def test_clean_data_have_the_normal_likelihood_of_their_season_whatever_the_chain(rng):
    ar, times, intercepts = [1.1, -0.6], np.arange(-200, 40), rng.normal(0, 2, 5)
    means = signal.lfilter([1], [1, -1.1, 0.6], intercepts[times % 5])[200:]
    covariance, seen = covariance_of(ar, 40), ~np.isin(np.arange(40), [3, 11, 12, 20, 21, 22])
    values = np.where(seen, rng.multivariate_normal(means, covariance), np.nan)
    found = smoothed(values, replace(gold_of(ar), intercepts=intercepts), known=GOLD)
    law = stats.multivariate_normal(means[seen], covariance[seen][:, seen])
    assert found.log_likelihood == pytest.approx(law.logpdf(values[seen]), abs=1e-3)


def test_a_value_at_a_floor_counts_by_the_chance_of_lying_below_it():
    values, law = np.array([0.3, -0.5, 0.4]), stats.multivariate_normal(cov=covariance_of([0.7], 3))
    found = smoothed(values, gold_of([0.7]), known=GOLD, censoring=np.array([0, -1, 0]))
    exact = integrate.quad(lambda below: law.pdf([0.3, below, 0.4]), -10, -0.5)[0]
    assert found.log_densities[1] == pytest.approx(
        stats.norm(0.21, 0.5**0.5).logcdf(-0.5), abs=1e-4
    )
    assert found.log_likelihood == pytest.approx(np.log(exact), abs=0.01)  # by moment matching


@pytest.mark.parametrize(("skew", "freedom"), [(0, 5), (1.5, 1e6), (-3, 1e6), (0.6, 3)])
def test_the_skewed_law_is_a_density_with_mean_zero(skew, freedom):
    def moment(z, power):
        t, _, factor = unskew(z, skew, freedom)
        return z**power * factor * stats.t.pdf(t, freedom)

    total, mean = (integrate.quad(moment, -np.inf, np.inf, (power,))[0] for power in (0, 1))
    assert total == pytest.approx(1) and abs(mean) < 0.01


@pytest.mark.parametrize("intercepts", [[0.0], [2.0, -1.0, 0.0, 0.5, -1.5]])
def test_the_repair_is_the_conditional_normal_law(rng, intercepts):
    ar, n, intercepts = [1.1, -0.6], 40, np.array(intercepts)
    means = signal.lfilter([1], [1, -1.1, 0.6], intercepts[np.arange(-200, n) % len(intercepts)])[
        200:
    ]
    covariance = covariance_of(ar, n)
    series = rng.multivariate_normal(means, covariance)
    probabilities = np.where(np.isin(np.arange(n), [0, 5, 6, 7, 9, 39]), 0.9, 0.1)
    series[20] = probabilities[20] = np.nan
    hidden = ~(probabilities < 0.5)
    gain = covariance[hidden][:, ~hidden] @ np.linalg.inv(covariance[~hidden][:, ~hidden])
    left = covariance[hidden][:, hidden] - gain @ covariance[~hidden][:, hidden]
    expected = means[hidden] + gain @ (series - means)[~hidden]

    gold = replace(gold_of(ar), intercepts=intercepts)
    repaired, sds = repair_plainly(10 + 2 * series, probabilities, Marginal(10, 2), gold)
    np.testing.assert_allclose(repaired[hidden], 10 + 2 * expected, atol=1e-3)
    np.testing.assert_allclose(sds[hidden], 2 * np.sqrt(np.diag(left)), rtol=1e-3)
    assert (repaired == 10 + 2 * series)[~hidden].all() and not sds[~hidden].any()


@pytest.mark.parametrize("transformation", [0.0, 0.8, -0.5])
def test_the_marginal_inverts_and_has_its_slopes(transformation):
    marginal, values = Marginal(3, 2, transformation, 0.2), np.linspace(-20, 20, 101)
    np.testing.assert_allclose(marginal.values_of(marginal.scores(values)), values, atol=1e-9)
    slopes = (marginal.scores(values + 1e-6) - marginal.scores(values)) / 1e-6
    np.testing.assert_allclose(np.log(2 * slopes), marginal.log_slopes(values), atol=1e-4)
