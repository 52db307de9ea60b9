"""The default method's intervals, against closed forms and Monte Carlo."""

import numpy as np
import pytest
from helpers import S1, S2, STRONG, draw_problem
from scipy import special, stats

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.estimator import estimate
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import wilson_intervals


@pytest.mark.parametrize(("hits", "count"), [(30, 100), (1, 12), (995, 1000)])
def test_the_interval_of_a_binomial_share_is_wilsons(hits, count):
    share = hits / count
    logit_variance = 1 / (count * share * (1 - share))
    expected = stats.binomtest(hits, count).proportion_ci(method="wilson")
    assert wilson_intervals(share, 0.5, np.diag([logit_variance, 1]))["alpha"] == pytest.approx(
        expected
    )
    assert wilson_intervals(0.5, share, np.diag([1, logit_variance]))["beta"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("correlation", [-0.8, 0.8])
def test_the_interval_of_the_share_is_that_of_simulated_estimates(rng, correlation):
    covariance = 0.002 * np.array([[1, correlation], [correlation, 1]])
    logits = rng.multivariate_normal(special.logit([0.2, 0.4]), covariance, 200_000)
    alpha, beta = special.expit(logits.T)
    expected = np.quantile(alpha / (alpha + beta), [0.025, 0.975])
    assert wilson_intervals(0.2, 0.4, covariance)["rate"] == pytest.approx(expected, abs=5e-4)


def test_with_poison_in_plain_sight_the_covariance_is_that_of_counted_moves(rng):
    drawn = S2.simulate(rng, 5000)
    fit = estimate(Problem(drawn.values + 1000 * drawn.poisoned, S2.gold.exact_law()))
    stays = np.array([(~drawn.poisoned[:-1]).sum(), drawn.poisoned[:-1].sum()])
    theta = np.array([fit.alpha, fit.beta])
    expected = np.diag(theta * (1 - theta) / stays)
    np.testing.assert_allclose(fit.covariance(), expected, rtol=0.01, atol=1e-7)
    two_errors_off = theta + 2 * np.sqrt(np.diag(expected))
    assert fit.distance()(*two_errors_off) == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("kind", ["pairs", "series"])
@pytest.mark.slow
def test_intervals_widen_by_the_spread_that_training_samples_cause(rng, kind):
    """One series and many training samples, so that their noise stands alone."""
    series = S1.simulate(rng, 5000).values
    trainings = [draw_problem(rng, S1, 5000, kind, ratio=0.15).training for _ in range(60)]
    fits = [estimate(Problem(series, training)) for training in trainings]

    def claimed_variance(fit):
        return (np.ptp(fit.intervals()["rate"]) / (2 * 1.96)) ** 2

    without = claimed_variance(estimate(Problem(series, S1.gold.exact_law())))
    added = np.mean([claimed_variance(fit) for fit in fits[:20]]) - without
    assert 0.5 < added / np.var([fit.rate for fit in fits], ddof=1) < 2


@pytest.mark.parametrize("model", [STRONG, S2])
@pytest.mark.slow
def test_the_intervals_that_users_get_cover_95_times_in_100(rng, model):
    covered, count = [], 150
    for _ in range(count):
        fit = mp.fit(model.simulate(rng, 800).values, model.gold.path(rng, 1600))
        covered.append([a <= getattr(model, name) <= b for name, (a, b) in fit.intervals.items()])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / count))


@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
@pytest.mark.slow
def test_standard_errors_match_the_spread_of_the_estimates(rng, kind):
    fits = [estimate(draw_problem(rng, S2, 2000, kind, ratio=0.25)) for _ in range(150)]
    spread = np.std([(fit.alpha, fit.beta) for fit in fits], axis=0)
    claimed = np.sqrt(np.mean([np.diag(fit.covariance()) for fit in fits[:40]], axis=0))
    np.testing.assert_allclose(claimed, spread, rtol=0.22)
