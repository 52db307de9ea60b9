from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import S2
from scipy import integrate, signal, stats

from markov_poisoning.model.gold_standards import (
    Arma,
    ArmaGarch,
    CustomProcess,
    GaussianAR1,
    Moving,
)
from markov_poisoning.model.laws import Mixture, Named, Normal, Resampled, Rescaled
from markov_poisoning.model.poisoning import Model
from markov_poisoning.model.training import CleanSeries, ExactLaw, from_columns


def from_zero(rng, size, phi):
    return signal.lfilter([1], [1, -phi], rng.normal(1, 1, size))


# Each with its mean, variance and lag-one correlation, from the textbook formulas.
GOLDS = [
    (GaussianAR1(0.7, Normal(1, 1)), 1 / 0.3, 1 / 0.51, 0.7),
    (GaussianAR1(-0.9, Normal(-2, 3)), -2 / 1.9, 9 / 0.19, -0.9),
    (Arma((0.5, 0.3), (), Normal(1, 1)), 5, 0.7 / (1.3 * (0.49 - 0.25)), 0.5 / 0.7),
    (Arma((0.5,), (0.4,), Normal(0, 1)), 0, 1.56 / 0.75, 1.2 * 0.9 / 1.56),
    (Arma((), (0.8,), Named("uniform", {})), 0.9, 1.64 / 12, 0.8 / 1.64),
    (Arma((0.7,), (), Named("expon", {})), 1 / 0.3, 1 / 0.51, 0.7),
    (CustomProcess(from_zero, {"phi": 0.7}, 100, 50), 1 / 0.3, 1 / 0.51, 0.7),
]


@pytest.mark.parametrize(("gold", "mean", "variance", "rho"), GOLDS)
def test_paths_and_pairs_have_the_stationary_law(rng, gold, mean, variance, rho):
    sd, count = np.sqrt(variance), 3000
    np.testing.assert_allclose(gold.moments(), (mean, sd), atol=0.03 * sd)
    starts = np.array([gold.path(rng, 2) for _ in range(count)]).T
    sample = gold.pairs(rng, count)
    for values in (*starts, sample.values, sample.first, sample.second):
        assert abs(values.mean() - mean) < 4 * sd / np.sqrt(count)
        assert values.std() == pytest.approx(sd, rel=0.08)
    for pair, expected in (
        (starts, rho),
        (sample.pairs(), rho),
        ((sample.values, sample.first), 0),
    ):
        assert np.corrcoef(*pair)[0, 1] == pytest.approx(expected, abs=4 / np.sqrt(count))
    if law := gold.exact_law():
        assert (law.mean, law.sd, law.correlation) == pytest.approx((mean, sd, rho))


@pytest.mark.parametrize("phi", [0.7, -0.95, 0.9999])
def test_the_vectorised_ar1_is_the_recursion(phi):
    noise = np.random.default_rng(1).standard_normal(3000)
    noise[0] /= np.sqrt(1 - phi**2)
    path = GaussianAR1(phi, Normal()).path(np.random.default_rng(1), 3000)
    np.testing.assert_allclose(path, signal.lfilter([1], [1, -phi], noise), atol=1e-9)


def test_the_observed_series_has_the_mixture_law(rng):
    values = S2.simulate(rng, 200_000).values[::40]
    mixture = 2 / 3 * stats.norm(1 / 0.3, 0.51**-0.5).cdf(values)
    mixture += 1 / 3 * stats.norm(2 / 0.3, 0.8 * 0.51**-0.5).cdf(values)
    np.testing.assert_allclose(S2.cdf(values), mixture)
    assert stats.kstest(mixture, "uniform").pvalue > 0.001


def test_the_gold_standard_keeps_running_while_hidden(rng):
    drawn = S2.simulate(rng, 200_000)
    across = ~drawn.poisoned[:-2] & drawn.poisoned[1:-1] & ~drawn.poisoned[2:]
    found = np.corrcoef(drawn.values[:-2][across], drawn.values[2:][across])[0, 1]
    assert found == pytest.approx(0.7**2, abs=0.03)


@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.999])
def test_the_exact_joint_cdf_matches_quadrature(rho):
    knots = np.array([-7.0, -1.0, 1.0, 1.5, 6.0])  # one is the mean, where the formula is 0/0

    def density_times_next_cdf(x):
        next_cdf = stats.norm.cdf(knots, 1 + rho * (x - 1), 2 * np.sqrt(1 - rho**2))
        return stats.norm.pdf(x, 1, 2) * next_cdf

    expected = [integrate.quad_vec(density_times_next_cdf, -20, knot)[0] for knot in knots]
    np.testing.assert_allclose(ExactLaw(1, 2, rho).joint_cdf(knots), expected, atol=1e-8)


@pytest.mark.parametrize(
    "law",
    [
        Normal(2, 3),
        Rescaled(Named("gamma", {"a": 2}), -1, 0.5),
        Mixture((0.2, 0.8), (Normal(-3, 1), Named("uniform", {}))),
        Resampled(SimpleNamespace(values=np.array([1.0, 1.0, 2.0, 7.0]))),
    ],
)
def test_a_law_agrees_with_its_own_draws(rng, law):
    values, x = law.draw(rng, 40_000), np.linspace(-12, 16, 5601)
    assert law.moments() == pytest.approx((values.mean(), values.std()), abs=0.06)
    np.testing.assert_allclose(
        law.cdf(x), np.searchsorted(np.sort(values), x, "right") / 40_000, atol=0.01
    )
    if law.pdf(x) is not None:
        np.testing.assert_allclose(law.pdf(x).cumsum() * 0.005, law.cdf(x), atol=0.006)


def test_every_law_and_process_draws_from_the_given_stream_alone_and_can_be_described():
    mixture = Mixture((0.25, 0.75), (Normal(-3, 1), Rescaled(Named("t", {"df": 3}), 1, 2)))
    assert str(mixture) == "mixture(25% normal(mean -3, sd 1), 75% 1 + 2 × t(df 3))"
    for gold, *_ in GOLDS:
        model = Model(0.3, 0.4, gold, mixture)
        once, again = (model.simulate(np.random.default_rng(5), 60).values for _ in range(2))
        np.testing.assert_array_equal(once, again)


def test_the_observed_cdf_needs_no_closed_form(rng):
    model = Model(0.2, 0.4, Arma((0.5,), (), Named("expon", {})), Normal(5, 1))
    values, x = model.simulate(rng, 100_000).values, np.linspace(0, 8, 17)
    np.testing.assert_allclose(model.cdf(x), (values[:, None] <= x).mean(axis=0), atol=0.012)


def test_training_data_come_back_from_their_columns(rng):
    series = CleanSeries(S2.gold.path(rng, 30))
    np.testing.assert_array_equal(np.asarray(series), series.values)
    for training in (series, S2.gold.pairs(rng, 30), S2.gold.exact_law()):
        copy = from_columns(training.columns())
        assert copy.kind == training.kind
        np.testing.assert_equal(copy.columns(), training.columns())


def test_garch_noise_has_its_variance_and_the_textbook_correlation_of_squares(rng):
    values = ArmaGarch((), (), Normal(1, 2), 0.1, 0.8).path(rng, 400_000)
    squares = (values - 1) ** 2
    assert squares.mean() == pytest.approx(4, rel=0.02)
    expected = 0.1 * (1 - 0.1 * 0.8 - 0.8**2) / (1 - 2 * 0.1 * 0.8 - 0.8**2)  # Bollerslev, 1986
    assert np.corrcoef(squares[1:], squares[:-1])[0, 1] == pytest.approx(expected, abs=0.015)


def test_drift_and_season_are_added(rng):
    still = GaussianAR1(0.5, Normal(0, 1e-9))
    assert np.diff(Moving(still, 0.3, 1, 0).path(rng, 10_000)).std() == pytest.approx(0.3, rel=0.03)
    wave = Moving(still, 0, 24, 3).path(rng, 240)
    np.testing.assert_allclose(wave[12:], -wave[:-12], atol=1e-6)
    assert wave.std() == pytest.approx(3 / np.sqrt(2))


def test_poison_may_be_added_or_stick_or_be_absent(rng):
    added, stuck = (replace(S2, action=each).simulate(rng, 5000) for each in ("add", "stick"))
    assert (added.values - added.gold)[added.poisoned].mean() == pytest.approx(2 / 0.3, abs=0.1)
    assert ((np.diff(stuck.values) == 0) == stuck.poisoned[1:]).all()
    for drawn in (added, stuck):
        assert (drawn.values == drawn.gold)[~drawn.poisoned].all()
    assert not replace(S2, alpha=0).simulate(rng, 100).poisoned.any()
