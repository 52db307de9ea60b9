import numpy as np
import pandas as pd
import pytest

from markov_poisoning.study.analysis.summary import paired_differences, standard_error_check

TRUTH = np.array([0.2, 0.4])


def fits(errors, **columns):
    frame = pd.DataFrame(errors + np.array([0.2, 0.4]), columns=["alpha", "beta"])
    return frame.assign(training_sample=np.arange(len(frame)), **columns)


def test_paired_errors_leave_out_the_noise_that_is_shared(rng):
    shared, own = rng.normal(0, 0.1, (2000, 2)), rng.normal(0.003, 0.01, (2000, 2))
    first, second = fits(shared + own), fits(shared)
    first.loc[:9, ["alpha", "beta"]] = np.nan
    count, (of_alpha, _, of_rmse, closer) = paired_differences(first, second, TRUTH, TRUTH)
    squares = [(each[10:] ** 2).sum(axis=1) for each in (shared + own, shared)]
    roots = np.sqrt(np.mean(squares, axis=1))
    by_delta_method = np.std(squares[0] / roots[0] - squares[1] / roots[1]) / 2 / np.sqrt(1990)
    assert count == 1990 and closer[0] == pytest.approx(np.mean(squares[0] < squares[1]))
    assert of_alpha == pytest.approx((own[10:, 0].mean(), own[10:, 0].std(ddof=1) / np.sqrt(1990)))
    assert of_rmse == pytest.approx((roots[0] - roots[1], by_delta_method), rel=0.01)


def test_paired_errors_take_a_shared_training_sample_as_one_unit(rng):
    by_sample = rng.normal(0.05, 0.02, (200, 2))
    first, second = fits(np.repeat(by_sample, 10, axis=0)), fits(rng.normal(0, 1e-9, (2000, 2)))
    first.loc[:499, ["alpha", "beta"]] = 0.2, 0.4  # so it is the closer in the first 50 samples
    by_sample[:50] = 0
    first["training_sample"] = second["training_sample"] = np.arange(2000) // 10
    _, measured = paired_differences(first, second, TRUTH, TRUTH)
    squares = (by_sample**2).sum(axis=1)
    units = [*by_sample.T, squares / (2 * np.sqrt(squares.mean())), squares == 0]
    expected = np.std(units, axis=1, ddof=1) / np.sqrt(200)
    assert [mcse for _, mcse in measured] == pytest.approx(expected, rel=0.01)


def test_an_overconfident_standard_error_shows(rng):
    errors, claimed = rng.normal(0, 0.02, (4000, 2)), np.tile([0.006, 0.0128], 2000)
    count, (se, sd, ratio) = standard_error_check(fits(errors, alpha_se=claimed), "alpha")
    assert count == 4000 and se[0] == pytest.approx(np.sqrt(np.mean(claimed**2)))
    assert sd[0] == pytest.approx(errors[:, 0].std(ddof=1))
    assert ratio == pytest.approx((se[0] / sd[0], 0.5 / np.sqrt(2 * 4000)), rel=0.15)


def test_an_estimator_that_is_always_the_closer_still_has_an_error():
    _, measured = paired_differences(fits(np.zeros((96, 2))), fits(np.ones((96, 2))), TRUTH, TRUTH)
    assert measured[-1] == pytest.approx((1, np.sqrt(0.98 * 0.02 / 100)))


def test_a_constant_estimate_has_an_infinite_ratio_and_gives_no_warning():
    constant = fits(np.zeros((4, 2)), alpha_se=0.1).assign(alpha=0.5)
    assert standard_error_check(constant, "alpha")[1][-1][0] == np.inf
