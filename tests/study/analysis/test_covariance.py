import numpy as np
import pytest

from markov_poisoning.study.analysis.covariance import ENTRIES, covariance

WITHIN = np.array([[4.0, -1.0], [-1.0, 1.0]])


@pytest.mark.parametrize(
    ("samples", "shared", "within"),
    [(30, 4, True), (30, 4, False), (1, 120, True), (120, 1, False)],
)
def test_estimates_and_errors_match_repeated_studies(rng, samples, shared, within):
    labels = np.arange(samples * shared) // shared

    def study():
        offsets = rng.normal(0, 3, (samples, 2))[labels]
        values = offsets + rng.multivariate_normal([5, 7], WITHIN, len(labels))
        return covariance(values, labels, within=within)

    estimates, errors = np.transpose([study() for _ in range(600)], (1, 0, 2))
    expected = WITHIN if within else WITHIN + 9 * np.eye(2)
    np.testing.assert_allclose(estimates.mean(axis=0), expected[ENTRIES], rtol=0.04, atol=0.15)
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0)), estimates.std(axis=0), rtol=0.12)
