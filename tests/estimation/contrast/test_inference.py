"""The integral estimator's error bars, against Monte Carlo and dense search."""

import numpy as np
import pytest
from helpers import STRONG, WEAK, draw_problem
from scipy import signal, stats

from markov_poisoning.estimation.contrast import integral
from markov_poisoning.estimation.contrast.intervals import Region, sup_quantile
from markov_poisoning.estimation.uncertainty import Blocks
from markov_poisoning.model.chain import linear_jacobian, to_linear
from markov_poisoning.model.grid import Grid


@pytest.mark.parametrize("phi", [0.0, 0.7, 0.95])
def test_batch_means_give_the_long_run_variance_of_an_ar1(rng, phi):
    values = signal.lfilter([1], [1, -phi], rng.standard_normal(400_000))
    error = Blocks.serial(values).noise_of_mean(values[:, None])
    assert 400_000 * (error**2).sum() == pytest.approx(1 / (1 - phi) ** 2, rel=0.2)


@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
def test_standard_errors_match_the_spread_of_the_estimates(rng, kind):
    # So little training that leaving out its noise would fail.
    fits = [
        integral.estimate(draw_problem(rng, STRONG, 20_000, kind, 0.3, knots=32))
        for _ in range(400)
    ]
    spread = np.std([(fit.alpha, fit.beta) for fit in fits], axis=0)
    claimed = np.mean([np.sqrt(np.diag(fit.covariance())) for fit in fits[:60]], axis=0)
    np.testing.assert_allclose(claimed, spread, rtol=0.15)

    spread = np.std([(fit.alpha, fit.beta, fit.rate) for fit in fits], axis=0)
    widths = np.mean([np.ptp([*fit.intervals().values()], axis=1) for fit in fits[:60]], axis=0)
    np.testing.assert_allclose(widths, 2 * 1.96 * spread, rtol=0.15)

    # The plug-in cdf, where the training sample, the share and the series each matter most.
    fits, knots = fits[:200], [20, 55, 100]
    x = fits[0].influence.grid.knots[knots]
    spread = np.std([fit.raw_poison_cdf(x) for fit in fits], axis=0)
    noises = [fit.influence.poison_cdf_noise()[:, knots] for fit in fits[:30]]
    claimed = np.mean([np.linalg.norm(noise, axis=0) for noise in noises], axis=0)
    np.testing.assert_allclose(claimed, spread, rtol=0.2)


@pytest.mark.parametrize("model", [STRONG, WEAK])
def test_intervals_and_band_cover(rng, model):
    x, covered = np.linspace(-3, 14, 500), []
    for _ in range(150):
        fit = integral.estimate(draw_problem(rng, model, 3000, "series", knots=32))
        lower, upper = fit.poison_band(x)
        assert lower.min() >= 0 and upper.max() <= 1
        in_band = ((lower <= model.poison.cdf(x)) & (model.poison.cdf(x) <= upper)).all()
        covered.append(
            [*(a <= getattr(model, k) <= b for k, (a, b) in fit.intervals().items()), in_band]
        )
    assert np.mean(covered, axis=0).min() >= 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 150)
    if model is STRONG:
        assert np.ptp(fit.intervals()["beta"]) < 0.1 and (upper - lower).max() < 0.5


def test_intervals_are_the_ranges_of_a_dense_search_of_the_region(rng):
    alpha, beta = np.meshgrid(*[np.linspace(0.01, 0.99, 500)] * 2)
    for _ in range(15):
        root = rng.normal(0, 0.04, (2, 2)) + 0.05 * np.eye(2)
        centre = to_linear(*rng.uniform(0.1, 0.9, 2)) + rng.normal(0, 0.08, 2)
        offsets = to_linear(alpha, beta).reshape(2, -1) - centre[:, None]
        distance = (np.linalg.solve(root, offsets) ** 2).sum(axis=0).reshape(alpha.shape)
        near, best = distance <= distance.min() + 1.96**2, distance.argmin()
        found = Region(centre, root @ root.T, 0.01).intervals(
            np.array([alpha.flat[best], beta.flat[best]])
        )
        for name, values in (("alpha", alpha), ("beta", beta), ("rate", alpha / (alpha + beta))):
            assert found[name] == pytest.approx((values[near].min(), values[near].max()), abs=0.025)


def test_a_small_region_gives_walds_intervals():
    sds, jacobian = np.array([1e-4, 3e-4]), linear_jacobian(0.3, 0.6)
    region = Region(to_linear(0.3, 0.6), jacobian @ np.diag(sds**2) @ jacobian.T, 0.01)
    found = region.intervals(np.array([0.3, 0.6]))
    widths = [np.ptp(found[name]) for name in ("alpha", "beta")]
    np.testing.assert_allclose(widths, 2 * stats.norm.ppf(0.975) * sds, rtol=1e-3)


def test_the_band_of_a_plain_empirical_cdf_is_kolmogorovs(rng):
    values = rng.random(200_000)
    grid = Grid.over(values, "quantile", 128)
    noise = Blocks.independent(len(values)).noise_of_cdf(grid.bins(values), grid.missing)
    expected = stats.kstwobign.ppf(0.95) / np.sqrt(len(values))
    assert sup_quantile(noise, 0.95) == pytest.approx(expected, rel=0.04)


def test_every_value_counts_in_the_noise_of_a_mean():
    blocks = Blocks.independent(40)
    variances = [(blocks.noise_of_mean(one[:, None]) ** 2).sum() for one in np.eye(40)]
    np.testing.assert_allclose(variances, 1 / 40**2, rtol=1e-9)  # as s²/n is
