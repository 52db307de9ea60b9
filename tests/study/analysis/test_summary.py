import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, scenario, summarised, write_study

from markov_poisoning.estimation.problem import Problem
from markov_poisoning.storage import FORMAT_VERSION
from markov_poisoning.study.analysis.summary import (
    median_with_error,
    share_with_error,
    shortfall,
    summarise_fits,
    with_wild_fits,
    write_csv,
)
from markov_poisoning.study.run.batches import batches_of
from markov_poisoning.study.run.rows import Row, fit_row
from markov_poisoning.study.spec.design import Precision
from markov_poisoning.study.spec.load import load_study


@pytest.fixture
def summarise(tmp_path):
    (found,) = load_study([write_study(tmp_path)]).scenarios
    blank = asdict(Row("A", 200, 1, "integral", 1, beta=0.4, converged=True))
    del blank["further"]

    def summarise(alpha, samples, parameter="alpha", intervals=False, **columns):
        fits = pd.DataFrame(blank | {"alpha": alpha, "training_sample": samples} | columns)
        asked = replace(found, analysis=replace(found.analysis, intervals=intervals))
        return next(row for row in summarise_fits(asked, fits) if row["parameter"] == parameter)

    return summarise


def root_mean_square(values):
    return np.sqrt(np.mean(values**2))


def agresti_coull(events, trials):
    share = (events + 2) / (trials + 4)
    return np.sqrt(share * (1 - share) / (trials + 4))


@pytest.mark.parametrize("parameter", ["alpha", "beta", "rate", "poison_coefficient"])
def test_every_column_is_what_leaving_out_each_training_sample_gives(rng, summarise, parameter):
    samples, failed = np.arange(60) // 6, np.arange(60) < 2

    def clustered():
        return (rng.uniform(size=10)[samples] + 0.3 * rng.uniform(size=60)) / 1.3

    means = ["mislabelled", "bayes_mislabelled", "band_width", "f1", "clean_flagged"]
    means += ["repair_error", "steps", "pair_rule_mislabelled", "cdf_error", "density_error"]
    given = {name: clustered() for name in ["alpha", "beta", "poison_coefficient", *means]}
    given |= {name: clustered() > 0.5 for name in ("on_boundary", "detected", "band_covers")}
    truth = {"alpha": 0.2, "beta": 0.4, "rate": 1 / 3, "poison_coefficient": 0}[parameter]
    lower, upper, se = truth + clustered() - 0.55, truth + clustered() - 0.2, clustered()
    given |= {f"{parameter}_lower": lower, f"{parameter}_upper": upper, f"{parameter}_se": se}
    texts = {"error": ["boom", "bang", *[None] * 58], "warnings": [*[None] * 58, "a b\né", "é"]}
    converged = np.arange(60) > 4
    row = summarise(
        samples=samples, parameter=parameter, intervals=True, converged=converged, **given, **texts
    )

    def by_brute_force(name, values, statistic=np.mean, kept=~failed):
        without = [statistic(values[kept & (samples != k)]) for k in range(10)]
        measured = {name: statistic(values[kept]), f"{name}_mcse": 3 * np.std(without)}
        return measured | {f"{name}_replicates": kept.sum()}

    alpha, beta, everyone = given["alpha"], given["beta"], np.full(60, True)
    errors = given.get(parameter, alpha / (alpha + beta)) - truth
    covered = (lower <= truth) & (truth <= upper) & ~failed
    expected = {
        **{"scenario": "A", "n": 200, "estimator": "integral", "parameter": parameter},
        **{"truth": truth, "replicates": 60, "failures": 2, "not_converged": 3},
        **{"training_samples": 10, "first_error": "boom", "format_version": FORMAT_VERSION},
        **{"warned": 2, "warnings": '{"é": 2, "a b": 1}'},
        **by_brute_force("bias", errors),
        **by_brute_force("sd", errors, lambda values: values.std(ddof=1)),
        **by_brute_force("rmse", errors, root_mean_square),
        **by_brute_force("joint_rmse", np.hypot(alpha - 0.2, beta - 0.4), root_mean_square),
        **by_brute_force("mean_error", np.hypot(alpha - 0.2, beta - 0.4)),
        **by_brute_force("median_bias", errors, np.median),
        **by_brute_force("boundary_rate", given["on_boundary"]),
        **by_brute_force("detected", given["detected"]),
        **by_brute_force("mean_se", se),
        **by_brute_force("width", upper - lower),
        **by_brute_force("coverage", covered, kept=everyone),
        **by_brute_force("band_coverage", given["band_covers"] & ~failed, kept=everyone),
    }
    for name in means:
        expected |= by_brute_force(name, given[name])
    del expected["joint_rmse_replicates"]
    del expected["median_bias_mcse"], row["median_bias_mcse"]  # it is not the jackknife's
    assert row == pytest.approx(expected)


@pytest.mark.parametrize(("shared_by", "edge"), [(1, -np.inf), (5, -np.inf), (1, -0.4)])
def test_the_error_of_a_median_is_its_spread_over_repeated_studies(rng, shared_by, edge):
    samples = np.arange(200) // shared_by
    studies = rng.normal(size=(400, 200))[:, samples] + rng.normal(0, 0.5, (400, 200))
    medians, errors = np.transpose([median_with_error(z.clip(edge), samples) for z in studies])
    assert errors.mean() == pytest.approx(medians.std(), rel=0.12)  # 3.4 standard errors


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_no_share_has_an_error_of_zero(summarise, share):
    of_values = ["mislabelled", "bayes_mislabelled", "f1", "clean_flagged"]
    given = dict.fromkeys(["on_boundary", "detected", "band_covers", "mine", *of_values], share)
    interval = {"alpha_lower": 0.2, "alpha_upper": 0.2 * share}  # an interval holds its ends
    row = summarise(np.full(96, 0.2), np.arange(96), **given, **interval, steps=2.0)
    for name in ("boundary_rate", "detected", "band_coverage", "coverage", "mine"):
        assert (row[name], row[f"{name}_mcse"]) == (share, pytest.approx(0.014))
    for name in of_values:
        assert (row[name], row[f"{name}_mcse"]) == (share, pytest.approx(0.014 / 200))
    assert (row["steps_mcse"], row["warnings"], row["first_error"]) == (0, "", "")
    assert np.isnan(row["mean_se"])


@pytest.mark.parametrize("events", [1, 5, 50, 97])
def test_a_shares_error_is_the_larger_of_the_usual_one_and_agresti_and_coulls(events):
    share = events / 100
    error = max(np.sqrt(share * (1 - share) / 99), agresti_coull(events, 100))
    assert share_with_error(np.arange(100) < events, range(100)) == pytest.approx((share, error))


def test_a_spread_needs_two_fits_and_one_training_sample_leaves_out_single_fits(summarise):
    assert np.isnan(summarise([0.3], [1])["sd"])
    row = summarise([0.0, 0.4], [1, 1], beta=[0, -0.4])  # which have no poisoned share
    assert (row["sd"], row["bias_mcse"]) == pytest.approx((0.08**0.5, 0.2))


def test_only_the_ten_commonest_warnings_are_listed(summarise):
    messages = [*"abcdefghij" * 3, "k", "k", "l"]
    listed = json.loads(summarise(np.full(33, 0.2), np.arange(33), warnings=messages)["warnings"])
    assert listed == dict.fromkeys([*"abcdefghij", "2 other messages, in estimates.parquet"], 3)


def test_a_precision_is_judged_by_its_worst_statistic_among_those_that_were_given():
    row = {"bias": 1, "bias_mcse": 0.3, "sd": 1, "sd_mcse": 0.05, "f1": np.nan, "rmse": 1}

    def needed(*statistics):
        return shortfall(row, Precision(dict.fromkeys(statistics, 0.1), 999))

    assert [needed("sd", "bias"), needed("sd", "f1")] == pytest.approx([9, 0.25])
    assert needed("steps") == 0 and needed("rmse") == np.inf


@pytest.mark.parametrize(
    ("fits", "samples", "kurtosis", "is_wild"),
    [
        (100, 100, 9.1, True),
        (100, 100, 8.9, False),
        (1000, 1000, 41, True),
        (1000, 1000, 39, False),
        (10, 0, 20, True),
        (9, 100, 20, False),
        (100, 1, 20, True),
        (100, 2, 20, False),
    ],
)
def test_fits_are_wild_if_the_tails_are_heavy_and_few_are_in_them(fits, samples, kurtosis, is_wild):
    units = min(fits, samples) if samples > 1 else fits
    row = {"sd_replicates": fits, "training_samples": samples, "sd": 2}
    row["sd_mcse"] = np.sqrt((kurtosis - 1) / units)
    assert len(with_wild_fits(pd.DataFrame([row]))) == is_wild


def test_the_file_tells_each_rows_levels_and_whether_it_was_capped(tmp_path):
    def until(error):
        return {"until": {"bias_mcse": error}, "at_most": 2}

    swept = {"name": "e", "method": "sup", "arguments": {"knots": [16]}}
    scenarios = {
        "A": scenario(alpha=0, training={"kind": "exact"}),
        "B": scenario(replicates=until(0.09)),
        "C": scenario(replicates=until(0.11), estimators=[swept]),
    }
    columns = {"alpha": [0.1, 0.3], "beta": 0.4}
    rows = summarised(tmp_path, lambda *_: columns, scenarios=scenarios, replicates=2).summary
    assert rows["parameter"].tolist() == ["alpha", "beta"] * 3
    assert rows["capped"].tolist() == [False, False, True, False, False, False]
    assert rows["arguments.knots"].fillna(0).tolist() == [0, 0, 0, 0, 16, 16]
    assert rows["training_samples"].tolist() == [0, 0, 2, 2, 2, 2]
    assert rows["truth"].isna().tolist() == [False, True, *[False] * 4]  # no poison, so no beta


def test_without_poison_no_interval_for_beta_is_judged(tmp_path):
    columns = {"alpha": 0.0, "beta": 0.0, "beta_lower": 0.0, "beta_upper": 1.0}
    results = summarised(tmp_path, lambda *_: columns, scenarios={"A": scenario(alpha=0)})
    assert results.summary["coverage"].isna().all()


def test_a_csv_has_six_digits_and_no_rounding_noise(tmp_path):
    write_csv(pd.DataFrame({"x": [1 / 3, 4e-13, 2e-12]}), tmp_path / "x.csv")
    assert (tmp_path / "x.csv").read_bytes() == b"x\n0.333333\n0\n2e-12\n"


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
    assert np.isnan(summarise(np.full(8, 0.2), np.arange(8), alpha_lower=0.0)["coverage"])
    assert np.isnan(summarise(np.full(8, 0.2), np.arange(8))["coverage"])


@pytest.mark.parametrize("shared", [1, 10])
def test_errors_match_the_spread_over_many_seeds_of_skewed_and_clustered_estimates(
    rng, summarise, shared
):
    samples = np.arange(400) // shared
    rows = pd.DataFrame(
        summarise(rng.exponential(size=400) + rng.normal(size=400)[samples], samples)
        for _ in range(150)
    )
    for name in ("bias", "sd", "rmse"):
        assert rows[f"{name}_mcse"].mean() == pytest.approx(rows[name].std(), rel=0.2)


def test_real_fits_give_the_committed_summary():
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
    columns = {"alpha": [0.1, 0.3], "beta": [0.4, 0.2], "alpha_se": [0.01, 0.03]}
    results = summarised(tmp_path, lambda n, count: columns, replicates=2, intervals=True)
    rows = results.summary.set_index("parameter")
    assert rows.loc["rate", "bias"] == pytest.approx((0.2 + 0.6) / 2 - 1 / 3, abs=1e-6)
    assert rows.loc["alpha", "mean_se"] == 0.02
