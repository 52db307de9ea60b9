"""The search for episodes and the free one-step law, against brute force and closed forms."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import stats

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.episodes.model import length_prior
from markov_poisoning.estimation.likelihood.episodes.search import best_disjoint
from markov_poisoning.estimation.likelihood.first_order.copula import CopulaAR1
from markov_poisoning.estimation.likelihood.first_order.markov_gold import _divergence
from markov_poisoning.estimation.likelihood.free_step import FreeStep
from markov_poisoning.estimation.likelihood.recording_selector import choose_recording
from markov_poisoning.model.chain import simulate_chain


def tent(rng, n):
    path = [0.0]
    for noise in rng.normal(size=n):
        path.append(3 + (0.9 if path[-1] < 0 else -1.4) * path[-1] + noise)
    return np.array(path[1:])


def test_the_best_disjoint_spans_are_those_of_trying_every_set(rng):
    for _ in range(30):
        starts, gains = np.sort(rng.integers(20, size=8)), rng.normal(1, 2, 8)
        spans = np.column_stack([starts, starts + rng.integers(1, 8, 8)])
        sets = [list(each) for size in range(9) for each in combinations(range(8), size)]
        apart = [
            each for each in sets if all(spans[i, 1] <= spans[j, 0] for i, j in pairwise(each))
        ]
        assert sorted(best_disjoint(spans, gains)) == max(apart, key=lambda each: gains[each].sum())


def test_the_lengths_of_episodes_have_a_law():
    shorter = length_prior(np.arange(1, 400), open_ended=False).sum()
    assert shorter + length_prior(np.array(400), open_ended=True) == pytest.approx(1)


def test_a_free_step_finds_a_threshold_and_skewed_noise(rng):
    path = tent(rng, 8000)
    law = FreeStep.chosen(path[:-1], path[1:], 0, penalty=4)
    last, following = np.meshgrid([-3.0, -1, 1, 3], np.linspace(-4, 4, 17))
    true = stats.norm.pdf(following, 3 + np.where(last < 0, 0.9, -1.4) * last)
    np.testing.assert_allclose(law.density(last, following), true, atol=0.025)

    last, following = rng.normal(size=8000), np.linspace(0.5, 4, 8)
    law = FreeStep.chosen(last, 0.7 * last + rng.exponential(size=8000), 0, penalty=1)
    np.testing.assert_allclose(law.density(0 * following, following), np.exp(-following), atol=0.04)


def test_poison_in_a_threshold_process_is_estimated_and_repaired_from_clean_data(rng):
    gold, poisoned = tent(rng, 3000), simulate_chain(rng, 3000, 0.2, 0.4) == 1
    fit = mp.fit(np.where(poisoned, rng.normal(2, 1, 3000), gold), tent(rng, 6000))
    assert fit.model["free_step"] and "threshold" in fit.summary()
    errors = np.abs([fit.alpha - 0.2, fit.beta - 0.4])
    assert (errors < 3 * np.sqrt(np.diag(fit.covariance))).all() and errors.max() < 0.08
    found = fit.flagged & poisoned
    assert ((fit.repaired - gold) / fit.repaired_sd.clip(1e-9))[found].std() == pytest.approx(
        1, abs=0.3
    )


def test_the_screen_for_a_free_step_measures_the_divergence_from_the_copula(rng):
    first, copula = rng.normal(size=200_000), CopulaAR1(np.array([0.0, 1]), np.array([0.0, 1]), 0.6)
    noise = 0.8 * rng.normal(size=200_000)
    assert _divergence(copula, first, 0.6 * first + noise) < 3e-4  # 63 / 2n by chance
    # A shift of half an sd has the divergence 1/8, of which a grid can only lose a little.
    assert 0.11 < _divergence(copula, first, 0.6 * first + noise + 0.4) < 0.127


def test_the_resolution_survives_a_correction_for_drift(rng):
    rounded = np.round(rng.normal(0, 0.1, 3000).cumsum(), 1)
    rounded = rounded[np.diff(rounded, prepend=np.inf) != 0]
    drifting = rounded + np.linspace(0, 0.004, len(rounded)).cumsum()
    assert choose_recording(drifting, {}).resolution == pytest.approx(0.1, rel=0.05)
