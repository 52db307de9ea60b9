"""Dependent poison with a marginal of its own, from a study's keys to its draws."""

import numpy as np
import pytest
from helpers import scenario, write_study
from scipy import stats

from markov_poisoning.errors import InputError
from markov_poisoning.model.laws import Mixture, Named, Normal, Rescaled, quantiles
from markov_poisoning.study.spec.load import load_study

EXPONENTIAL = {"phi": 0.8, "marginal": {"distribution": "expon"}, "mean_ratio": 1.5}


def model_of(folder, poison):
    study = load_study([write_study(folder, {"A": scenario(poison=poison)})])
    return study.scenarios[0].model


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Rescaled(Named("expon", {}), 1e6, 1e-2), stats.expon(1e6, 1e-2)),
        (Named("cauchy", {}), stats.cauchy()),
        (Mixture((0.5, 0.5), (Normal(-3, 2), Normal(-3, 2))), stats.norm(-3, 2)),
    ],
)
def test_quantiles_are_scipys(law, reference):
    levels = np.array([1e-6, 0.1, 0.6, 0.999])
    np.testing.assert_allclose(quantiles(law, levels), reference.ppf(levels), rtol=1e-9)


def test_the_poison_has_the_marginal_and_the_copula_that_were_asked_for(tmp_path, rng):
    model, law = model_of(tmp_path, EXPONENTIAL), stats.expon(4)  # its mean is 1.5 × 10 / 3
    scores = stats.norm.ppf(law.cdf(model.poison.draw(rng, 20_000)))
    assert stats.kstest(scores[::20], "norm").pvalue > 0.01
    assert scores.std() == pytest.approx(1, abs=0.04)
    assert np.corrcoef(scores[1:], scores[:-1])[0, 1] == pytest.approx(0.8, abs=0.015)
    assert model.poison_coefficient == 0.8
    x = np.linspace(3.1, 9, 7)
    np.testing.assert_allclose([model.poison.cdf(x), model.poison.pdf(x)], [law.cdf(x), law.pdf(x)])
    drawn = model.simulate_aligned(rng, 500)
    assert 4 < drawn.values[drawn.poisoned].min() < 4.2


@pytest.mark.parametrize(
    ("poison", "words"),
    [
        ({"marginal": {"distribution": "expon"}}, "poison.phi: is missing"),
        (
            EXPONENTIAL | {"marginal": {"distribution": "exponential"}},
            "marginal.distribution.*expon",
        ),
        (EXPONENTIAL | {"marginal": {"distribution": "cauchy"}}, "this cauchy has no mean"),
        (EXPONENTIAL | {"noise": {"sd": 2}}, "poison.noise: has no meaning beside marginal"),
        (EXPONENTIAL | {"process": "custom"}, "poison.process: .* beside marginal"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, poison, words):
    with pytest.raises(InputError, match=words):
        model_of(tmp_path, poison)
