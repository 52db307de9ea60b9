import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit_all, forks, scenario, write_study
from scipy.spatial.distance import dice

import markov_poisoning as mp
from markov_poisoning.errors import InputError
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.fingerprint import code_digest
from markov_poisoning.storage import atomic
from markov_poisoning.study.analysis.summary import summarise_fits
from markov_poisoning.study.run import parquet, worker
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.rows import fit_row
from markov_poisoning.study.spec.load import load_study


@pytest.mark.parametrize("kind", ["pairs", "series", "exact"])
def test_batch_size_and_row_groups_change_no_estimate(tmp_path, monkeypatch, kind):
    settings = {"replicates": 11, "training": {"kind": kind, "replicates_per_sample": 3}}
    whole = fit_all(tmp_path, **settings)
    monkeypatch.setattr(parquet, "_GROUP_ROWS", 500)
    for size in (1, 4, 11):
        pd.testing.assert_frame_equal(
            fit_all(tmp_path, batch_size=size, **settings), whole, check_exact=True
        )
    assert whole["alpha"].add(whole["beta"]).nunique() == 11


def test_each_part_of_the_key_changes_the_stream(tmp_path):
    (found,) = load_study([write_study(tmp_path)]).scenarios
    keys = [(1, "A", 200), (2, "A", 200), (1, "B", 200), (1, "A", 201)]
    cells = [Cell(*key, found.model, found.training) for key in keys]
    draws = [
        c.stream(use, i).random() for c in cells for use in ("series", "training") for i in (1, 2)
    ]
    assert len(set(draws)) == 16
    np.testing.assert_array_equal(
        cells[0].trajectory(3).values, Cell.of(found, 200).trajectory(3).values
    )


@forks
def test_ten_times_the_replicates_take_the_same_memory(tmp_path, monkeypatch):
    def with_the_workers_peak(*arguments):
        return replace(fit_row(*arguments), alpha=tracemalloc.get_traced_memory()[1])

    def peak(replicates):
        tracemalloc.start()
        fits = fit_all(tmp_path, replicates=replicates, sizes=[20_000], knots=16, batch_size=1000)
        used = max(tracemalloc.get_traced_memory()[1], *fits["alpha"])
        tracemalloc.stop()
        return used

    monkeypatch.setattr(worker, "fit_row", with_the_workers_peak)
    peak(1)  # imports
    assert peak(100) < 1.2 * peak(10)


@pytest.mark.parametrize(
    ("changes", "kept", "new"),
    [
        ({"scenarios": {"B": scenario(), "A": scenario()}}, 8, 0),
        ({"estimators": ["likelihood", "integral"], "description": "x"}, 8, 0),
        ({"scenarios": {"A": scenario(), "B": scenario(), "C": scenario()}}, 8, 4),
        ({"scenarios": {"A": scenario(), "B": scenario(alpha=0.3)}}, 4, 4),
        ({"sizes": [300, 200]}, 8, 8),
        ({"replicates": 6}, 4, 8),
        ({"estimators": ["integral", "sup", "likelihood"]}, 4, 4),
        ({"seed": 2}, 0, 8),
        ({"training": {"kind": "series"}}, 0, 8),
    ],
)
def test_an_edit_renames_just_the_batches_that_it_affects(tmp_path, changes, kept, new):
    base = {"scenarios": {"A": scenario(), "B": scenario()}, "replicates": 3, "batch_size": 2}
    base["estimators"] = ["integral", "likelihood"]
    before, after = (
        set(Plan(load_study([write_study(tmp_path, **base | edit)])).batches)
        for edit in ({}, changes)
    )
    assert (len(before & after), len(after - before)) == (kept, new)


@pytest.mark.parametrize(
    ("edited", "addition", "affected"),
    [
        ("estimation/contrast/estimate.py", "X = 1", {"integral", "sup"}),
        ("estimation/contrast/sup.py", "X = 1", {"sup"}),
        ("estimation/likelihood/first_order/filter.py", "X = 1", {"likelihood"}),
        ("model/chain.py", "X = 1", {"integral", "sup", "likelihood"}),
        ("model/chain.py", "# a comment", set()),
        ("plotting/style.py", "X = 1", set()),
    ],
)
def test_a_code_edit_reaches_just_the_methods_that_import_it(tmp_path, edited, addition, affected):
    package = shutil.copytree(ROOT / "src/markov_poisoning", tmp_path / "markov_poisoning")

    def digests():
        names = ("integral", "sup", "likelihood")
        return {name: code_digest([METHODS[name].module], tmp_path) for name in names}

    before = digests()
    (package / edited).write_text((package / edited).read_text() + addition)
    assert {name for name, digest in digests().items() if digest != before[name]} == affected


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / ".a.123.partial").write_text("left by a killed job")
    with pytest.raises(ZeroDivisionError), atomic(tmp_path / "a") as partial:
        partial.write_text("new")
        raise ZeroDivisionError
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_too_many_jobs_are_refused(tmp_path):
    with pytest.raises(InputError, match="the limit is 60,000"):
        Plan(load_study([write_study(tmp_path, replicates=10**6, batch_size=2)]))


@pytest.mark.parametrize("kind", ["none", "series"])
def test_as_fit_gives_what_a_user_gets(tmp_path, kind):
    settings = {"estimators": ["likelihood"] + ["integral"] * (kind == "series"), "replicates": 2}
    settings |= {"as_fit": True, "detection": True, "training": {"kind": kind}, "sizes": [600]}
    for alpha in (0, 0.05):
        own = scenario(alpha=alpha, action="add", poison={"mean": 8})
        rows = fit_all(tmp_path, scenarios={"A": own}, **settings)
        cell = Cell.of(load_study([tmp_path / "study.yaml"]).scenarios[0], 600)
        for row in rows.itertuples():
            drawn = cell.trajectory(row.replicate)
            fit = mp.fit(drawn.values, cell.training(row.replicate), row.estimator)
            flagged = fit.probabilities > 0.5
            assert (row.alpha, row.beta, row.detected) == (fit.alpha, fit.beta, fit.alpha > 0)
            assert row.clean_flagged == flagged[~drawn.poisoned].mean()
            assert row.repair_error == pytest.approx(
                np.linalg.norm(fit.repaired - drawn.gold) / 600**0.5
            )
            if alpha:
                assert row.f1 == pytest.approx(1 - dice(flagged, drawn.poisoned))
        assert rows.query("estimator == 'likelihood'")["detected"].tolist() == [alpha > 0] * 2


def test_dependent_poison_keeps_running_and_its_coefficient_is_reported(tmp_path):
    poison = {"phi": 0.8, "mean_ratio": 2, "sd_ratio": 0.8}
    settings = {"scenarios": {"A": scenario(poison=poison)}, "estimators": ["h4m"], "sizes": [1500]}
    (found,) = load_study([write_study(tmp_path, **settings)]).scenarios
    drawn = found.model.simulate(np.random.default_rng(1), 200_000)
    seen = np.where(drawn.poisoned, drawn.values, np.nan)
    assert (np.nanmean(seen), np.nanstd(seen)) == pytest.approx((6.667, 1.12), abs=0.03)
    across_a_clean_value = pd.Series(seen).shift(2).where(np.isnan(np.roll(seen, 1)))
    assert across_a_clean_value.corr(pd.Series(seen)) == pytest.approx(0.8**2, abs=0.02)

    rows = fit_all(tmp_path, intervals=True, replicates=2, **settings)
    *_, last = summarise_fits(found, rows)
    assert (last["parameter"], last["truth"]) == ("poison_coefficient", 0.8)
    assert abs(last["bias"]) < 0.06 and 0 < last["width"] < 0.15
