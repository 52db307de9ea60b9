from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import S1, S2, draw_problem, paper_model

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.estimator import estimate
from markov_poisoning.estimation.likelihood.first_order import search
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Mixture, Named, Normal, Rescaled
from markov_poisoning.model.poisoning import Model
from markov_poisoning.study.run.bayes import bayes_probabilities


def mislabelled(probabilities, drawn):
    return np.mean((probabilities > 0.5) != drawn.poisoned)


@pytest.mark.parametrize(
    "poison",
    [
        Normal(5, 1.1),
        Normal(3.3, 4),
        Normal(3.3, 0.3),
        Rescaled(Named("expon", {}), 5, 1.5),
        Rescaled(Named("cauchy", {}), 6, 1),
        Rescaled(Named("uniform", {}), -1e6, 2e6),
        Mixture((0.5, 0.5), (Normal(0, 0.5), Normal(6.5, 0.5))),
    ],
)
def test_any_poison_is_decoded_nearly_as_well_as_by_the_bayes_rule(rng, poison):
    model = replace(S2, poison=poison)
    drawn = model.simulate(rng, 8000)
    fit = mp.fit(drawn.values, model.gold.path(rng, 16_000))
    assert (fit.alpha, fit.beta) == pytest.approx((0.2, 0.4), abs=0.06)
    bayes = mislabelled(bayes_probabilities(model, drawn.values), drawn)
    assert mislabelled(fit.probabilities, drawn) < bayes + 0.012
    x = np.quantile(drawn.values[drawn.poisoned], np.linspace(0.02, 0.98, 30))
    np.testing.assert_allclose(fit.poison_cdf(x), poison.cdf(x), atol=0.06)


@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        (lambda x: 1e-20 * x, 1e-4),
        (lambda x: 1e9 - 1e3 * x, 1e-4),
        (lambda x: x.round(1), 0.005),
        (np.round, 0.03),
        (np.exp, 0.04),
        (lambda x: np.arctan(x - 3), 0.04),
    ],
)
def test_units_rounding_and_the_marginal_hardly_matter(rng, change, tolerance):
    series, clean = S2.simulate(rng, 5000).values, S2.gold.path(rng, 10_000)
    plain, changed = mp.fit(series, clean), mp.fit(change(series), change(clean))
    assert (changed.alpha, changed.beta) == pytest.approx((plain.alpha, plain.beta), abs=tolerance)


@pytest.mark.parametrize("value", [0.0, 3.3, 9999.0])
@pytest.mark.parametrize("decimals", [1, 12])
def test_a_stuck_sensor_is_an_atom(rng, value, decimals):
    drawn = S2.simulate(rng, 4000)
    series = np.where(drawn.poisoned, value, drawn.values).round(decimals)
    fit = mp.fit(series, S2.gold.path(rng, 8000).round(decimals))
    assert mislabelled(fit.probabilities, drawn) < 0.03
    assert fit.poison_cdf(value) - fit.poison_cdf(value - 0.01) > 0.97


@pytest.mark.parametrize("sentinel", [9999, -1e9, np.finfo(float).max])
@pytest.mark.parametrize("count", [1, 5, 300])
def test_sentinels_are_flagged_and_hide_no_other_poison(rng, sentinel, count):
    series, clean = S1.simulate(rng, 3000).values, S1.gold.path(rng, 6000)
    before, where = mp.fit(series, clean), rng.choice(3000, count, replace=False)
    series[where] = sentinel
    fit = mp.fit(series, clean)
    assert fit.probabilities[where].min() > 0.999
    assert fit.rate == pytest.approx(before.rate + (1 - before.rate) * count / 3000, abs=0.05)
    assert fit.poison_pdf(5.0) > 0.15


def test_rare_poison_is_found(rng):
    model = paper_model(0.001, 0.3, k=2.5)
    drawn = model.simulate(rng, 30_000)
    fit = mp.fit(drawn.values, model.gold.path(rng, 10_000))
    assert 0.0005 < fit.alpha < 0.002
    assert mislabelled(fit.probabilities, drawn) < 0.15 * drawn.poisoned.mean()


def test_bursts_of_one_step_put_beta_on_its_edge_with_a_useful_interval(rng):
    fit = estimate(draw_problem(rng, paper_model(0.05, 1 - 1e-9, k=4), 4000))
    assert fit.on_boundary and fit.converged
    assert fit.intervals()["beta"] == pytest.approx((0.98, 1), abs=0.015)


def test_gaps_do_not_bias_the_chain(rng):
    series = S2.simulate(rng, 30_000).values
    series[rng.random(30_000) < 0.4] = np.nan
    fit = mp.fit(series, S2.gold.path(rng, 30_000))
    assert (fit.alpha, fit.beta) == pytest.approx((0.2, 0.4), abs=0.025)  # joined: 0.25 and 0.5


def test_searching_on_stretches_finds_the_same_maximum(rng, monkeypatch):
    problem = draw_problem(rng, S2, 12_000)
    whole = estimate(problem)
    monkeypatch.setattr(search, "_SEARCH_SIZE", 3000)
    assert estimate(problem).chain.best.log_likelihood == pytest.approx(
        whole.chain.best.log_likelihood, abs=1e-3
    )


def test_running_out_of_steps_is_not_convergence(rng, monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 1)
    fit = mp.fit(S1.simulate(rng, 3000).values, S1.gold.path(rng, 6000))
    assert not fit.converged
    assert any("did not converge" in warning for warning in fit.warnings)


def errors_of_the_best_threshold(values, poisoned):
    """Of flagging all outside some interval, such as three sigmas, chosen knowing the truth."""
    cuts = np.append(np.quantile(values, np.linspace(0, 1, 201)), [-np.inf, np.inf])
    return min(
        (((values < a) | (values > b)) != poisoned).sum() for a in cuts for b in cuts[cuts > a]
    )


def test_beats_that_stay_within_a_wandering_range_are_found(rng):
    """Early beats and the pauses after them, rounded as an ECG is, where no threshold works."""
    gold = GaussianAR1(0.97, Normal(24, 15))
    model = Model(0.02, 0.5, gold, Mixture((0.5, 0.5), (Normal(690, 20), Normal(910, 20))))
    drawn = model.simulate(rng, 3000)
    values, clean = (3 * (each / 3).round() for each in (drawn.values, gold.path(rng, 3000)))
    errors = ((mp.fit(values, clean).probabilities > 0.5) != drawn.poisoned).sum()
    assert errors < errors_of_the_best_threshold(values, drawn.poisoned) / 3


def test_poison_in_real_heartbeats_is_found_better_than_by_any_threshold(outside_data):
    record = pd.read_csv(outside_data / "backgrounds/heart_122.csv")
    clean, rest = record["gold"][: len(record) // 3], record[len(record) // 3 :]
    values, poisoned = rest["heavy"].to_numpy(), rest["heavy_state"].to_numpy() == 1
    errors = ((mp.fit(values, clean).probabilities > 0.5) != poisoned).sum()
    assert errors < errors_of_the_best_threshold(values, poisoned)
