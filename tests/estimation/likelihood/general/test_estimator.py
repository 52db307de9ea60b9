"""The general fit, on simulated series whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import S1, S2, STRONG, paper_model

import markov_poisoning as mp
from markov_poisoning.estimation.likelihood.general import search
from markov_poisoning.model.gold_standards import Arma, ArmaGarch, GaussianAR1, Moving
from markov_poisoning.model.laws import Named, Normal
from markov_poisoning.model.poisoning import Model

AR1, AR2 = S2.gold, Arma((1.12, -0.6), (), Normal(1.6, 0.8))
GARCH, DRIFTING = ArmaGarch((0.7,), (), Normal(1, 1), 0.1, 0.85), Moving(AR1, 0.3, 1, 0)
SPIKES = Model(0.01, 0.5, DRIFTING, Normal(10, 1.5), "add")


def f1(fit, poisoned):
    flagged = np.asarray(fit.probabilities) > 0.5
    return 2 * (flagged & poisoned).sum() / (flagged.sum() + poisoned.sum())


def said(fit):
    return " ".join(fit.summary().split())


def codes(fit):
    return [warning.code for warning in fit.warnings]


@pytest.mark.parametrize(
    ("gold", "words"),
    [
        (AR1, "order 1, with normal noise."),
        (AR2, "order 2, with normal noise."),
        (Arma((0.7,), (), Named("t", {"df": 4})), "heavy tails"),
        (Arma((0.7,), (), Named("gamma", {"a": 3})), "skew"),
        (GARCH, "a moving scale"),
        (Moving(GaussianAR1(0.2, Normal()), 0.1, 1, 0), "a drifting level"),
    ],
)
def test_a_clean_series_has_no_poison_and_its_form_is_named(rng, gold, words):
    fits = [mp.fit(gold.path(rng, 3000)) for _ in range(3)]
    assert [fit.rate for fit in fits] == [0, 0, 0]
    assert sum(words in said(fit) for fit in fits) >= 2


@pytest.mark.parametrize(
    "change",
    [
        lambda x, t: np.exp(x),
        lambda x, t: x + 15 * (t % 24 == 3),
        lambda x, t: x + 25 * (t % 700 > 400),
        lambda x, t: np.maximum(x - 4, 0),
        lambda x, t: (x / 2).round(),
        lambda x, t: np.where(np.abs(x - x.round()) < 0.04, x.round(), x),
        lambda x, t: np.sin(t / 9),
    ],
    ids=["skewed", "a daily peak", "shifts of level", "rain", "rounded", "partly so", "noiseless"],
)
def test_what_real_series_do_is_not_poison(rng, change):
    fit = mp.fit(change(AR1.path(rng, 2000), np.arange(2000)))
    assert (fit.probabilities > 0.5).mean() < 0.003


@pytest.mark.parametrize("model", [S2, STRONG, replace(S2, gold=AR2, poison=Normal(6.5, 1))])
def test_common_poison_is_estimated_with_no_clean_stretch(rng, model):
    drawn = model.simulate(rng, 4000)
    fit, before, after = mp.fit(drawn.values), drawn.poisoned[:-1], drawn.poisoned[1:]
    errors = np.array([fit.alpha - after[~before].mean(), fit.beta - (~after[before]).mean()])
    assert (np.abs(errors) < 2.5 * np.sqrt(np.diag(fit.covariance))).all()
    assert np.diag(fit.covariance).max() < 0.03**2 and fit.converged
    x = model.poison.mean + model.poison.sd * np.linspace(-2, 2, 9)
    np.testing.assert_allclose(fit.poison_cdf(x), model.poison.cdf(x), atol=0.07)
    np.testing.assert_allclose(fit.poison_pdf(x), model.poison.pdf(x), atol=0.06)


@pytest.mark.slow
def test_the_sandwich_matches_the_spread_of_the_estimates(rng):
    model = Model(0.1, 0.4, AR2, Normal(6, 1))
    fits = [mp.fit(model.simulate(rng, 1000).values) for _ in range(50)]
    claimed = np.sqrt(np.mean([np.diag(fit.covariance) for fit in fits[:15]], axis=0))
    spread = np.std([(fit.alpha, fit.beta) for fit in fits], axis=0)
    np.testing.assert_allclose(claimed, spread, rtol=0.3)


@pytest.mark.parametrize("alternating", [False, True])
def test_the_errors_of_alpha_and_beta_are_linked_as_in_the_exact_fit(rng, alternating):
    """Missing a short burst lowers both, and the rate's interval rests on that sign."""
    series, law = S1.simulate(rng, 6000).values, S1.gold.exact_law()
    exact = mp.fit(series, law).covariance
    general = mp.fit(
        series, S1.gold.path(rng, 6000), model={"order": 2, "alternating": alternating}
    ).covariance
    links = [each[0, 1] / np.sqrt(np.diag(each).prod()) for each in (exact, general)]
    assert abs(links[0]) > 0.2 and links[1] == pytest.approx(links[0], abs=0.25)


def test_poison_beside_a_drifting_level_is_found_and_repaired_within_its_error(rng):
    drawn = SPIKES.simulate(rng, 20_000)
    index = pd.date_range("2024-01-01", periods=20_000, freq="h")
    fit = mp.fit(pd.Series(drawn.values, index))
    flagged = fit.probabilities.to_numpy() > 0.5
    assert f1(fit, drawn.poisoned) > 0.98 and "lands beside" in said(fit) and codes(fit) == []
    assert (fit.repaired == drawn.values)[~flagged].all() and not fit.repaired_sd[~flagged].any()
    errors = ((fit.repaired - drawn.gold) / fit.repaired_sd)[flagged & drawn.poisoned]
    assert errors.std() == pytest.approx(1, abs=0.2) and fit.repaired_sd.max() < 2.5

    rebuilt = pd.Series(False, index)
    for burst in fit.bursts.itertuples():
        rebuilt[burst.start : burst.end] = True
        within = fit.probabilities[burst.start : burst.end]
        assert (burst.length, burst.probability) == pytest.approx((len(within), within.mean()))
    assert (rebuilt == flagged).all()
    assert list(fit.bursts) == ["start", "end", "length", "probability", "size", "kind"]


@pytest.mark.parametrize("with_clean", [False, True])
def test_a_frozen_sensor_is_found(rng, with_clean):
    drawn = replace(SPIKES, gold=AR1, action="stick", beta=0.2).simulate(rng, 2000)
    fit = mp.fit(drawn.values, AR1.path(rng, 2000) if with_clean else None)
    assert f1(fit, drawn.poisoned) > 0.98 and set(fit.bursts["kind"]) == {"stuck"}


def test_a_dip_and_its_rebound_are_one_burst(rng):
    series, starts = DRIFTING.path(rng, 3000), np.arange(20, 2980, 60) + rng.integers(0, 30, 50)
    series[starts] -= 12
    series[starts + 1] += 6
    fit = mp.fit(series)
    assert fit.bursts[["start", "length"]].to_numpy().tolist() == [[start, 2] for start in starts]
    assert "alternates" in said(fit)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x[:60],
        lambda x: x + 1.5,
        lambda x: 1000 * x,
        lambda x: np.where(np.arange(1000) == 500, 400, x),
    ],
    ids=["short", "drifted", "other units", "a stray"],
)
def test_a_poor_clean_stretch_does_no_harm(rng, spoil):
    drawn = S2.simulate(rng, 3000)
    alone, helped = mp.fit(drawn.values), mp.fit(drawn.values, spoil(AR1.path(rng, 1000)))
    assert f1(helped, drawn.poisoned) > f1(alone, drawn.poisoned) - 0.01
    assert (helped.alpha, helped.beta) == pytest.approx((alone.alpha, alone.beta), abs=0.03)


def test_with_a_clean_stretch_the_papers_model_gets_the_simplest_fit(rng):
    model = paper_model(0.6, 0.3)
    series = model.simulate(rng, 3000).values
    helped = mp.fit(series, model.gold.path(rng, 6000))
    assert type(helped._estimate.chain).__name__ == "FirstOrderFit" and codes(helped) == []
    alone = mp.fit(series)
    assert "roles_in_doubt" in codes(alone) and "With no clean stretch" in said(alone)


def test_a_long_series_is_polished_to_the_same_answer(rng, monkeypatch):
    drawn = replace(SPIKES, alpha=0.03).simulate(rng, 25_000)
    monkeypatch.setattr(search, "SEARCH_SIZE", 25_000)
    whole = mp.fit(drawn.values)
    monkeypatch.setattr(search, "SEARCH_SIZE", 3000)
    polished = mp.fit(drawn.values)
    sds = np.sqrt(np.diag(whole.covariance))
    assert (np.abs([polished.alpha - whole.alpha, polished.beta - whole.beta]) < 0.6 * sds).all()
    np.testing.assert_allclose(np.sqrt(np.diag(polished.covariance)), sds, rtol=0.35)
    assert polished.converged


@pytest.mark.parametrize("size", [20, 200])
@pytest.mark.parametrize(
    "make",
    [
        lambda rng, n: np.arange(n) * 1.0,
        lambda rng, n: np.eye(n)[5],
        lambda rng, n: rng.integers(2, size=n),
        lambda rng, n: rng.standard_cauchy(n),
        lambda rng, n: np.where(rng.random(n) < 0.1, 1e300, rng.normal(size=n)),
        lambda rng, n: np.insert(rng.normal(size=n), 10, np.full(300, np.nan)),
    ],
)
def test_an_odd_series_still_gets_a_whole_answer(rng, make, size):
    fit = mp.fit(make(rng, size))
    assert np.isfinite([fit.repaired, fit.repaired_sd]).all()
    assert all(lower <= upper for lower, upper in fit.intervals.values())
    assert fit.summary() and fit.plot().axes


def test_real_series_are_scored_well_by_the_defaults(outside_data):
    for record, least in (("116", 0.97), ("119", 0.97), ("220", 0.9)):
        table = pd.read_csv(outside_data / f"hearts/{record}.csv")
        assert f1(mp.fit(table["interval_ms"]), table["ectopic"] == 1) > least
    for name in ("hearts/231", "backgrounds/server_load"):
        series = pd.read_csv(outside_data / f"{name}.csv").iloc[:, 0]
        assert (mp.fit(series).probabilities > 0.5).mean() < 0.01
