import numpy as np
import pytest

from markov_poisoning.model.chain import (
    chain_from_uniforms,
    from_linear,
    linear_jacobian,
    poisoned_share,
    share_gradient,
    simulate_chain,
    to_linear,
)


def test_the_change_of_variable_inverts(rng):
    theta = rng.uniform(0.01, 0.99, (2, 1000))
    np.testing.assert_allclose(from_linear(to_linear(*theta)), theta, rtol=1e-8)


def test_the_jacobian_matches_differences(rng):
    for theta in rng.uniform(0.05, 0.95, (20, 2)):
        columns = [to_linear(*theta + step) - to_linear(*theta - step) for step in 1e-6 * np.eye(2)]
        np.testing.assert_allclose(linear_jacobian(*theta), np.array(columns).T / 2e-6, atol=1e-6)
        rises = [
            poisoned_share(*theta + step) - poisoned_share(*theta) for step in 1e-7 * np.eye(2)
        ]
        np.testing.assert_allclose(share_gradient(*theta), np.array(rises) / 1e-7, atol=1e-4)


@pytest.mark.parametrize(("alpha", "beta"), [(0.2, 0.4), (0.99, 0.95), (0.002, 0.3)])
def test_transitions_have_their_probabilities(rng, alpha, beta):
    states = simulate_chain(rng, 400_000, alpha, beta)
    for start, leaving in ((False, alpha), (True, beta)):
        moved = states[1:][states[:-1] == start] != start
        assert abs(moved.mean() - leaving) < 4 * np.sqrt(leaving * (1 - leaving) / len(moved))


def test_the_chain_is_stationary_from_its_first_step(rng):
    states = np.array([simulate_chain(rng, 6, 0.1, 0.3) for _ in range(5000)])
    np.testing.assert_allclose(states.mean(axis=0), 0.25, atol=4 * np.sqrt(0.25 * 0.75 / 5000))


def test_a_stay_longer_than_the_series_takes_no_memory(rng):
    assert simulate_chain(rng, 50, 1e-15, 0.5).tolist() == [False] * 50


@pytest.mark.parametrize(("alpha", "beta"), [(0.2, 0.4), (0.9, 0.7), (0.5, 0.5), (0, 0.3)])
def test_the_chain_by_inversion_is_that_of_a_loop(rng, alpha, beta):
    uniforms = rng.random(500)
    states = [uniforms[0] < alpha / (alpha + beta)]
    for uniform in uniforms[1:]:
        states.append(uniform < (1 - beta if states[-1] else alpha))
    assert chain_from_uniforms(uniforms, alpha, beta).tolist() == states
