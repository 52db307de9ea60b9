from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, store_estimates, write_study

from markov_poisoning.estimation.problem import Problem
from markov_poisoning.study.analysis.summary import summarise_fits, write_summary
from markov_poisoning.study.run.batches import batches_of
from markov_poisoning.study.run.rows import Row, fit_row
from markov_poisoning.study.spec.load import load_study


@pytest.fixture
def summarise(tmp_path):
    (found,) = load_study([write_study(tmp_path)]).scenarios
    blank = asdict(Row("A", 200, 1, "integral", 1, beta=0.4, converged=True))
    del blank["further"]

    def summarise(alpha, samples, **columns):
        fits = pd.DataFrame(blank | {"alpha": alpha, "training_sample": samples} | columns)
        return next(summarise_fits(found, fits))

    return summarise


def test_statistics_are_the_plain_formulas_and_failures_are_counted(rng, summarise):
    alpha = rng.normal(0.25, 0.1, 50)
    errors, bounds = alpha[1:] - 0.2, {"alpha_lower": alpha - 0.1, "alpha_upper": alpha + 0.1}
    row = summarise(
        alpha, np.arange(50), error=["boom"] + [None] * 49, on_boundary=alpha > 0.3, **bounds
    )
    expected = {
        "replicates": 50,
        "failures": 1,
        "bias": errors.mean(),
        "bias_mcse": errors.std(ddof=1) / 7,
        "sd": errors.std(ddof=1),
        "rmse": np.sqrt(np.mean(errors**2)),
        "boundary_rate": np.mean(errors > 0.1),
        "coverage": np.sum(abs(errors) <= 0.1) / 50,
        "coverage_replicates": 50,
        "rmse_replicates": 49,
        "width": 0.2,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_a_missing_interval_or_band_covers_nothing(summarise):
    one_of_eight = np.array([1.0, *[np.nan] * 7])
    given = {
        "alpha_lower": 0 * one_of_eight,
        "alpha_upper": one_of_eight,
        "band_covers": one_of_eight,
    }
    row = summarise(np.full(8, 0.2), np.arange(8), **given)
    assert (row["coverage"], row["band_coverage"], row["coverage_replicates"]) == (1 / 8, 1 / 8, 8)
    assert (row["width"], row["width_replicates"]) == (1, 1)
    assert np.isnan(summarise(np.full(8, 0.2), np.arange(8))["coverage"])


@pytest.mark.parametrize("shared", [1, 10])
def test_monte_carlo_errors_match_repeated_studies_of_skewed_and_clustered_estimates(
    rng, summarise, shared
):
    samples = np.arange(400) // shared
    rows = pd.DataFrame(
        summarise(rng.exponential(size=400) + rng.normal(size=400)[samples], samples)
        for _ in range(150)
    )
    for name in ("bias", "sd", "rmse"):
        assert rows[f"{name}_mcse"].mean() == pytest.approx(rows[name].std(), rel=0.2)


def test_todays_code_gives_the_committed_summary():
    found = load_study([ROOT / "config/config.yaml"]).scenarios[1]
    batch = next(batches_of(found))
    cell, rows = batch.cell, []
    for number in batch.replicates:
        problem = Problem(cell.trajectory(number).values, cell.training(number))
        rows += [fit_row(batch, number, each, problem) for each in batch.analysis.estimators]
    fits = pd.DataFrame(rows).groupby("estimator")
    ours = pd.DataFrame(row for _, each in fits for row in summarise_fits(found, each))
    committed = pd.read_csv(ROOT / "results/paper/summary.csv").query(
        "scenario == 'S0weak' and n == 1000"
    )
    columns = ["bias", "sd", "rmse_mcse", "boundary_rate"]
    np.testing.assert_allclose(ours[columns], committed[columns], atol=1e-4)


def test_the_committed_summary_agrees_with_an_independent_implementation(outside_data):
    ours = pd.read_csv(ROOT / "results/paper/summary.csv")
    keys = ["scenario", "n", "estimator", "parameter"]
    both = ours.merge(pd.read_csv(outside_data / "reference.csv"), on=keys, suffixes=("", "_ref"))
    error = both["sd_ref"] * np.sqrt(1 / both["replicates"] + 1 / both["replicates_ref"])
    scores = (both["bias"] - both["bias_ref"]) / error
    assert len(both) == 48 and scores.abs().max() < 3.5
    # The sd of 100 such heavy-tailed estimates is too rough to judge one cell at a time.
    assert abs(np.log(both["sd"] / both["sd_ref"]).mean()) < 0.1


def test_the_audits_larger_pools_agree_with_it_cell_by_cell(outside_data):
    keys = ["scenario", "n", "estimator", "parameter"]
    ours = pd.read_csv(ROOT / "results/audit/summary.csv")
    both = ours.merge(pd.read_csv(outside_data / "reference.csv"), on=keys, suffixes=("", "_ref"))
    widening = np.sqrt(1 + both["replicates"] / both["replicates_ref"])
    for name in ("bias", "sd"):
        scores = (both[name] - both[f"{name}_ref"]) / (both[f"{name}_mcse"] * widening)
        assert len(scores) == 48 and scores.abs().max() < 3.5


def test_the_share_is_summarised_from_each_replicates_own_alpha_and_beta(tmp_path):
    path = write_study(tmp_path, replicates=2, intervals=True)
    columns = {"alpha": [0.1, 0.3], "beta": [0.4, 0.2], "alpha_se": [0.01, 0.03]}
    results = store_estimates(path, lambda n, count: columns)
    write_summary(results.study.scenarios, tmp_path / "estimates.parquet", tmp_path / "summary.csv")
    rows = results.summary.set_index("parameter")
    assert rows.loc["rate", "bias"] == pytest.approx((0.2 + 0.6) / 2 - 1 / 3, abs=1e-6)
    assert rows.loc["alpha", "mean_se"] == 0.02
