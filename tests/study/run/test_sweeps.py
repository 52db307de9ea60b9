"""Swept values as columns, common data, the exact limit, and swept arguments."""

import numpy as np
import pandas as pd
import pytest
from helpers import estimates, run_in_process, scenario, write_study

from markov_poisoning.study.exhibits.tables import build_table
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.rows import Row, columns_of
from markov_poisoning.study.spec.load import load_study
from markov_poisoning.study.spec.measures import further_columns


def cells(folder, n=5000, **keys):
    study = load_study([write_study(folder, {"A": scenario(**keys)})])
    return [Cell.of(each, n) for each in study.scenarios]


def test_swept_values_are_columns_everywhere(here):
    swept = scenario(alpha=[0.1234567, 0.3], training={"size_ratio": [1, "exact"]})
    results, _ = run_in_process(here, {"A": swept, "B": scenario()})
    fits, summary = estimates(here), results.summary
    assert list(fits)[-2:] == ["true_alpha", "training.size_ratio"]
    assert list(summary.loc[:, :"mean_error"])[-3:-1] == ["alpha", "training.size_ratio"]
    assert fits.groupby("scenario")["true_alpha"].first().tolist() == [0.1234567] * 2 + [
        0.3
    ] * 2 + [0.2]
    assert summary["alpha"].iloc[0] == 0.1234567
    limit = summary[summary["training.size_ratio"] == "exact"]
    assert len(limit) == 4 and (limit["training_samples"] == 0).all()
    table = build_table(results.study.tables[0], results)
    assert table.header[:2] == ["alpha", "training.size_ratio"]
    assert table.rows[1][:2] == ["0.1234567", "exact"]


def test_no_usual_column_can_pass_for_a_users_number(here):
    results, _ = run_in_process(here, intervals=True, decoding=True, detection=True)
    assert further_columns([*columns_of([Row("", 0, 0, "", 0)]), *results.summary]) == []


def test_a_sweep_of_knots_shares_its_data_only_if_asked(tmp_path):
    for is_common in (True, False):
        first, second = cells(tmp_path, knots=[16, 32], common_data=is_common)
        assert np.array_equal(first.trajectory(3).values, second.trajectory(3).values) == is_common
        assert np.array_equal(first.training(3).second, second.training(3).second) == is_common
    assert not np.array_equal(first.trajectory(3).values, first.trajectory(4).values)


@pytest.mark.parametrize("noise", ["normal", "laplace"])
def test_common_data_share_the_noise_and_keep_the_law(tmp_path, noise):
    gold = {"phi": [0.3, 0.8], "noise": {"distribution": noise}}
    found = cells(tmp_path, 50_000, alpha=[0.2, 0.21], gold=gold, common_data=True)
    drawn = [each.trajectory(1) for each in found]
    shocks = [z.gold[1:] - phi * z.gold[:-1] for z, phi in zip(drawn, [0.3, 0.8] * 2, strict=True)]
    np.testing.assert_allclose(shocks[1:], [shocks[0]] * 3, atol=1e-9)
    assert [shocks[0].mean(), shocks[0].std()] == pytest.approx([1, 1], abs=0.02)
    low, high = drawn[0], drawn[2]
    assert (low.poisoned <= high.poisoned).all() and np.mean(low.poisoned != high.poisoned) < 0.02
    assert low.poisoned.mean() == pytest.approx(1 / 3, abs=0.012)
    assert (low.values == high.values)[low.poisoned].all()


def test_a_larger_common_training_sample_holds_the_smaller(tmp_path):
    small, large = cells(tmp_path, training={"size_ratio": [0.5, 3]}, common_data=True)
    assert np.array_equal(small.training(1).pairs(), np.array(large.training(1).pairs())[:, :2500])


def test_levels_are_compared_in_pairs(here):
    tables = {"t": {"kind": "paired", "along": "knots"}}
    settings = {"tables": tables, "common_data": True, "replicates": 20, "sizes": [2000]}
    results, _ = run_in_process(here, {"A": scenario(knots=[64, 128])}, **settings)
    differences = (
        estimates(here).pivot(index="replicate", columns="knots", values="alpha").diff(axis=1)[128]
    )
    (row,) = build_table(results.study.tables[0], results).rows
    shown = [float(each.replace("−", "-")) for each in row[5].split(" ± ")]
    assert shown == pytest.approx([differences.mean(), differences.sem()], abs=6e-5)
    assert differences.sem() < results.summary["bias_mcse"].iloc[0] / 3


def test_arguments_of_a_built_in_method_are_swept_on_the_same_data(here):
    entry = {"name": "coarse", "method": "integral", "arguments": {"knots": [8, 128]}}
    fixed = {"name": "none", "method": "likelihood", "arguments": {"model": {"chain": False}}}
    run_in_process(here, estimators=["integral", entry, fixed], replicates=2, sizes=[500])
    fits = estimates(here)
    alphas = fits.pivot(index="replicate", columns="estimator", values="alpha")
    assert alphas["coarse_knots128"].equals(alphas["integral"]) and (alphas["none"] < 0.02).all()
    assert not alphas["coarse_knots8"].equals(alphas["integral"])
    assert fits.groupby("estimator")["arguments.knots"].first().dropna().tolist() == [128, 8]


def test_a_users_standard_errors_and_further_numbers_reach_the_summary(here):
    (here / "numbered.py").write_text(
        "def guess(z, y, shift):\n"
        "    more = {'steps': z[0], 'n': 7, 'text': 'x'} if z[0] > 3 else {}\n"
        "    return {'alpha': 0.2 + shift, 'beta': 0.4, 'alpha_se': 0.05, 'beta_se': 0.1} | more\n"
    )
    entry = {"name": "g", "function": "numbered:guess", "arguments": {"shift": [0.09, 0.11]}}
    results, _ = run_in_process(
        here, estimators=["sup", entry], intervals=True, replicates=9, batch_size=3
    )
    fits, rows = estimates(here), results.summary.set_index(["estimator", "parameter"])
    steps = fits.query("estimator == 'g_shift0.09'")["steps"].dropna()
    assert 1 < len(steps) < 9 and set(fits["own_n"].dropna()) == {7} and "text" not in fits
    near, far = rows.loc["g_shift0.09", "alpha"], rows.loc["g_shift0.11", "alpha"]
    assert (near["coverage"], far["coverage"], near["mean_se"]) == (1, 0, 0.05)
    found = near[["steps", "steps_mcse", "steps_replicates"]].tolist()
    assert found == pytest.approx([steps.mean(), steps.sem(), len(steps)], rel=1e-5)
    assert pd.isna(rows.loc[("sup", "alpha"), "steps"])
