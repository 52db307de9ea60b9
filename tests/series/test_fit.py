"""The public function: what it takes, gives, refuses and warns about."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, S2, STRONG, paper_model

import markov_poisoning as mp
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.model.gold_standards import Arma, GaussianAR1
from markov_poisoning.model.laws import Normal


@pytest.fixture
def data(rng):
    return STRONG.simulate(rng, 3000).values, STRONG.gold.path(rng, 6000)


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.parametrize("method", ["likelihood", "integral", "sup", "sup_local"])
def test_lists_arrays_and_series_give_one_answer(data, method):
    series, clean = data
    series[7] = np.nan
    original, index = series.copy(), pd.date_range("2024-01-01", periods=3000, freq="h", tz="UTC")
    plain = mp.fit(series, clean, method)
    as_list = [None if np.isnan(value) else value for value in series]
    masked = np.ma.masked_equal(np.nan_to_num(series, nan=-1), -1)
    for given in (as_list, masked, pd.Series(series, index, dtype="Float64")):
        fit = mp.fit(given, list(clean), method)
        assert (fit.alpha, fit.beta, fit.n, fit.missing) == (plain.alpha, plain.beta, 2999, 1)
        np.testing.assert_array_equal(fit.probabilities, plain.probabilities)
    np.testing.assert_array_equal(series, original)
    assert fit.probabilities.index.equals(index)
    assert np.flatnonzero(np.isnan(plain.probabilities)).tolist() == [7]
    assert fit.warnings == []
    assert "1 missing" in fit.summary() and f"{fit.alpha:.3f}" in fit.summary()
    assert len(fit.plot().axes) == 6
    assert fit.repaired.index.equals(index) and np.isfinite(fit.repaired).all()
    assert fit.repaired_sd.iloc[7] > 0 and fit.bursts["start"].isin(index).all()


@pytest.mark.parametrize("method", ["likelihood", "integral"])
def test_curves_keep_the_shape_of_their_argument(data, method):
    fit = mp.fit(*data, method)
    assert isinstance(fit.poison_cdf(8), float) and isinstance(fit.poison_pdf(8), float)
    assert fit.poison_pdf(np.ones((2, 3))).shape == (2, 3)
    np.testing.assert_allclose(fit.poison_cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1])


def test_only_integral_has_a_band_and_sup_says_why_it_has_no_intervals(data):
    fit = mp.fit(*data, "integral")
    lower, upper = fit.poison_band(8.3)
    assert 0 < lower < fit.poison_cdf(8.3) < upper < 1
    assert np.diff(fit.poison_cdf(np.linspace(0, 6, 200), raw=True)).min() < 0
    fit = mp.fit(*data, "sup")
    assert not fit.intervals and fit.covariance is None and "no limit theory" in fit.summary()
    with pytest.raises(KeyError, match="no limit theory"):
        fit.intervals["alpha"]
    with pytest.raises(mp.InputError, match="no band"):
        fit.poison_band(0)


def test_one_wild_value_does_not_move_the_default_weight(data):
    series, clean = data
    before = mp.fit(series, clean, "integral")
    series[series.argmax()] = 1e6
    assert mp.fit(series, clean, "integral").alpha == before.alpha


@pytest.mark.parametrize(
    ("series", "options", "words"),
    [
        ([1.0, 2.0], {}, "too short"),
        ([3] * 50, {}, "constant"),
        ([*range(50), np.inf], {}, "infinite at position 50"),
        ([*range(50), "x"], {}, "'x' at position 50"),
        (np.ones((50, 2)), {}, "one column"),
        ([[1], [1, 2]], {}, "unequal length"),
        ("series.csv", {}, "Give an array"),
        (np.arange(50) * 1j, {}, "real numbers"),
        ([np.nan, 1, np.nan, 2] * 30, {}, "too many gaps"),
        (range(5_000_001), {}, "limit"),
        (range(50), {"method": "integrl"}, "Did you mean 'integral'"),
        (range(50), {"weight": 3}, "uniform, quantile"),
        (range(50), {"knots": 2}, "8 to 1024"),
        (range(50), {"delta": np.nan}, "below 0.5"),
    ],
)
def test_bad_input_is_refused_in_words(series, options, words):
    with pytest.raises(mp.InputError, match=words):
        mp.fit(series, range(50), **options)


@pytest.mark.parametrize(
    ("gold", "change", "clean_size"),
    [
        (S2.gold, np.asarray, 4000),
        (S2.gold, np.asarray, 200),
        (S2.gold, np.round, 4000),
        (S2.gold, np.exp, 4000),
        (Arma((1.12, -0.6), (), Normal()), np.asarray, 4000),
    ],
)
def test_a_series_without_poison_is_reported_as_such(rng, gold, change, clean_size):
    for _ in range(4):
        series, clean = change(gold.path(rng, 3000)), change(gold.path(rng, clean_size))
        fit = mp.fit(series, clean)
        assert warned(fit, "no evidence of poisoning")
        assert np.isnan(fit.poison_cdf([1, 2])).all()
        assert fit.rate == 0 and not fit.probabilities.any()
        assert fit.intervals["rate"][0] == 0 and fit.intervals["beta"] == (0, 1)
    assert "not identified" in fit.summary() and len(fit.plot().axes) == 3
    assert warned(mp.fit(series, clean, "integral"), "no evidence of poisoning")


def test_a_gold_standard_with_hardly_any_dependence_is_named(rng):
    gold = GaussianAR1(0.01, Normal(3, 1))
    fit = mp.fit(replace(S2, gold=gold).simulate(rng, 3000).values, gold.path(rng, 6000))
    assert warned(fit, "too little dependence") and not warned(fit, "no evidence")


def test_a_contrast_says_that_it_needs_a_clean_stretch(data):
    with pytest.raises(mp.InputError, match="sup needs a clean stretch"):
        mp.fit(data[0], method="sup")


def test_small_counts_and_dependent_poison_are_named(rng):
    drawn = replace(S2, alpha=0.02, beta=0.2).simulate(rng, 3000)
    other = 20 + 8 * GaussianAR1(0.8, Normal()).path(rng, 3000)
    assert warned(
        mp.fit(np.where(drawn.poisoned, other, drawn.gold)), "flagged values are correlated"
    )
    assert warned(mp.fit(np.where(drawn.poisoned, 50, (drawn.gold / 2).round())), "a few values")


@pytest.mark.parametrize("method", ["likelihood", "integral"])
@pytest.mark.parametrize("change", [lambda x: x + 1, lambda x: 1000 * x, lambda x: x[::3]])
def test_a_clean_series_from_elsewhere_is_noticed(rng, method, change):
    fit = mp.fit(S2.simulate(rng, 3000).values, change(S2.gold.path(rng, 9000)), method)
    assert warned(fit, "unlike")


def test_short_and_spoilt_clean_series_are_noticed(data):
    series, clean = data
    assert warned(mp.fit(series, clean[:100], "integral"), "is short (100 values)")
    before = mp.fit(series, clean)
    clean[5] = 1e30
    fit = mp.fit(series, clean)
    assert warned(fit, "wild values, such as 1e+30")
    assert fit.rate == pytest.approx(before.rate, abs=1e-3)


def test_an_estimate_on_an_edge_is_announced(rng):
    model = paper_model(0.05, 0.4, k=3)
    fit = mp.fit(
        model.simulate(rng, 5000).values, model.gold.path(rng, 10_000), "integral", delta=0.2
    )
    assert fit.on_boundary and warned(fit, "on an edge")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("change", [np.asarray, np.exp])
def test_a_fit_survives_pickling_before_and_after_use(data, method, change):
    series, clean = change(data[0]), change(data[1][:150])
    clean[5] = 1e30  # for a warning
    fit = mp.fit(pd.Series(series), clean, method)
    fresh = pickle.dumps(fit)
    summary, probabilities, cdf = fit.summary(), fit.probabilities, fit.poison_cdf(series)
    for copy in map(pickle.loads, (fresh, pickle.dumps(fit))):
        assert copy.summary() == summary and copy.probabilities.equals(probabilities)
        np.testing.assert_array_equal(copy.poison_cdf(series), cdf)
        assert [each.code for each in copy.warnings] == [each.code for each in fit.warnings] != []


def test_warnings_are_strings_whose_codes_are_documented(data):
    (warning,) = mp.fit(data[0], data[1][:250], "integral").warnings
    assert isinstance(warning, str) and warning.code == "clean_short"
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.py"))
    codes = set(re.findall(r'\bwarning\(\s*"(\w+)"', source))
    manual = (ROOT / "docs/api.md").read_text()
    assert len(codes) >= 10 and {code for code in codes if f"`{code}`" not in manual} == set()
