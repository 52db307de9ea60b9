import numpy as np
import pytest
from helpers import store_estimates, write_study

from markov_poisoning.study.analysis.theory import ENTRIES, covariance_with_errors, scaled_thetas

WITHIN = np.array([[4.0, -1.0], [-1.0, 1.0]])


@pytest.mark.parametrize(
    ("samples", "shared", "within"),
    [(30, 4, True), (30, 4, False), (1, 120, True), (120, 1, False)],
)
def test_estimates_and_errors_match_the_spread_over_many_seeds(rng, samples, shared, within):
    labels = np.arange(samples * shared) // shared

    def study():
        offsets = rng.normal(0, 3, (samples, 2))[labels]
        values = offsets + rng.multivariate_normal([5, 7], WITHIN, len(labels))
        return covariance_with_errors(values, labels, within=within)

    estimates, errors = np.transpose([study() for _ in range(600)], (1, 0, 2))
    expected = WITHIN if within else WITHIN + 9 * np.eye(2)
    np.testing.assert_allclose(estimates.mean(axis=0), expected[ENTRIES], rtol=0.04, atol=0.15)
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0)), estimates.std(axis=0), rtol=0.12)


@pytest.mark.parametrize("within", [True, False])
def test_the_errors_are_those_of_a_mean_over_the_training_samples(rng, within):
    values = rng.normal(size=(3, 4, 2))
    deviations = values - values.mean(axis=1 if within else (0, 1), keepdims=True)
    sums = np.array([(each.T @ each)[ENTRIES] for each in deviations])
    by_sample = sums / (3 if within else 11 / 3)
    found = covariance_with_errors(values.reshape(12, 2), np.arange(12) // 4 + 5, within=within)
    np.testing.assert_allclose(found, [by_sample.mean(0), by_sample.std(0, ddof=1) / np.sqrt(3)])


def test_one_training_sample_leaves_the_replicates_as_the_units(rng):
    values = rng.normal(size=(9, 2))
    np.testing.assert_allclose(
        covariance_with_errors(values, np.zeros(9, int), within=True),
        covariance_with_errors(values, np.arange(9), within=False),
    )


def test_too_few_fits_give_no_error_or_no_estimate(rng):
    values, nothing = rng.normal(size=(2, 2)), [np.nan] * 3
    across, within = (
        covariance_with_errors(values, np.arange(2), within=each) for each in (False, True)
    )
    np.testing.assert_allclose(across, [np.cov(values.T)[ENTRIES], nothing])
    np.testing.assert_allclose(within, [nothing, nothing])


def test_the_fits_that_succeeded_are_scaled_by_root_n(tmp_path):
    path = write_study(tmp_path, sizes=[100], training={"replicates_per_sample": 2})
    results = store_estimates(path, lambda *_: {"alpha": [1, np.nan, 2, 3], "beta": 0.5})
    scaled, samples = scaled_thetas(results, results.study.scenarios[0], 100, "integral")
    assert scaled.tolist() == [[10, 5], [20, 5], [30, 5]] and samples.tolist() == [0, 1, 1]
