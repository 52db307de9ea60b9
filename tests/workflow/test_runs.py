"""Whole studies through Snakemake, on tiny n."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import BIN, estimates, importing_from, run, scenario, snakemake, write_study

import markov_poisoning as mp

OWN_CODE = """\
import numpy as np
import markov_poisoning as mp

def logistic(rng, size, noise):
    shocks = rng.normal(0, noise, size + 1)
    return np.tanh(shocks[1:] + shocks[:-1])

def wrapped(series, training):
    return mp.fit(series, training, "integral", "uniform")

def moody(series, training):
    first = series[0]
    series[:] = 0
    if first > 4:
        raise RuntimeError("<b>too high</b>")
    return 0.1, 0.2
"""


@pytest.mark.slow
def test_other_models_sweeps_and_users_code_run_to_a_report(tmp_path):
    folder = tmp_path / "a folder's name"
    mixture = [
        {"distribution": "cauchy", "loc": 9, "scale": 1},
        {"distribution": "resample", "file": "values.csv", "mean": 7, "sd": 1},
    ]
    scenarios = {
        "NA": scenario(estimators=["own:moody", "own:wrapped", "integral"], replicates=12),
        "arma": scenario(
            gold={
                "process": "arma",
                "ar": [0.5],
                "ma": [0.3],
                "noise": {"distribution": "laplace"},
            },
            poison={"distribution": "mixture", "components": mixture},
        ),
        "custom": scenario(
            gold={
                "process": "custom",
                "function": "own:logistic",
                "arguments": {"noise": [0.5, 1]},
            },
            poison={"mean": 2, "sd_ratio": 1},
        ),
        "sized": scenario(
            gold={"phi": -0.6}, sizes=[100, 200], training={"kind": "exact"}, replicates=1
        ),
    }
    tables = {
        "rest": {"kind": "bias_sd", "scenarios": ["arma", "custom", "sized"], "caption": "<i>{x}"}
    }
    write_study(folder, scenarios, tables=tables)
    (folder / "own.py").write_text(OWN_CODE)
    (folder / "values.csv").write_text("x\n1\n2\n4\n8\n")
    printed = snakemake(folder)

    fits, results = estimates(folder), folder / "results/t"
    by_method = fits[fits["scenario"] == "NA"].set_index(["estimator", "replicate"]).sort_index()
    assert by_method.loc["own:wrapped", "alpha"].equals(by_method.loc["integral", "alpha"])
    failed = fits[fits["error"].notna()]
    assert 0 < len(failed) < 12 and set(failed["error"]) == {"RuntimeError: <b>too high</b>"}
    assert f"{len(failed)} of 12 fits failed for own:moody" in printed
    summary = pd.read_csv(results / "summary.csv")
    assert summary["failures"].sum() == 2 * len(failed)

    names = ["error_vs_n", "histograms_NA", "sweep_custom_gold_arguments_noise", "trajectory_NA"]
    drawn = sorted(path.name for path in (folder / "figures/t").iterdir())
    assert drawn == [f"{name}.{form}" for name in names for form in ("pdf", "png")]
    page = (results / "report.html").read_text()
    assert page.count("data:image/png") == 4 and not re.search(r'(src|href)="(?!data:|#)', page)
    assert "&lt;b&gt;too high" in page and "&lt;i&gt;{x}" in page
    provenance = json.loads((results / "provenance.json").read_text())
    assert provenance["format_version"] == 1 and provenance["versions"]["numpy"] == np.__version__
    assert provenance["settings"]["scenarios"][0]["model"]["poison"]["mean"] == 2 / (1 - 0.7)
    assert not list(results.glob("tra*/**/*.parquet"))

    printed = snakemake(folder)
    assert "Nothing to be done" in printed and "fits failed for own:moody" in printed
    snakemake(folder, "--report", "snakemake.html")
    assert "histograms_NA" in (folder / "snakemake.html").read_text()


# As on macOS and Windows.
ALWAYS_SPAWN = """\
import multiprocessing

usual = multiprocessing.get_context
multiprocessing.get_context = lambda method=None: usual("spawn" if method == "fork" else method)
"""


def test_cores_threads_and_batches_change_nothing_and_any_replicate_replays(tmp_path):
    settings = {
        "estimators": ["sup", "integral"],
        "training": {"kind": "series", "replicates_per_sample": 2},
    }
    one, two = tmp_path / "one", tmp_path / "two"
    write_study(one, replicates=7, **settings)
    write_study(two, batch_size=6, **settings)
    snakemake(one, "collect", "--notemp", cores=1)
    (tmp_path / "sitecustomize.py").write_text(ALWAYS_SPAWN)
    threads = ["--set-threads", "fit=2", "--config", "replicates=7"]
    snakemake(two, "collect", *threads, env=importing_from(tmp_path))
    pd.testing.assert_frame_equal(estimates(one), estimates(two), check_exact=True)
    timings = pd.read_parquet(one / "results/t/timings.parquet")
    assert (timings.pop("seconds") > 0).all() and timings.equals(estimates(one)[list(timings)])

    replay = ["simulate", "A", "--study", "study.yaml", "--replicate", "6"]
    run([BIN / "markov-poisoning", *replay, "--out", "z.csv", "--training", "y.csv"], cwd=one)
    series, clean = (pd.read_csv(one / name, engine="pyarrow") for name in ("z.csv", "y.csv"))
    kept = pd.read_parquet(next(one.glob("results/t/trajectories/**/*.parquet"))).query(
        "replicate == 6"
    )
    assert (
        series[["value", "poisoned"]].to_numpy().tolist()
        == kept[["value", "poisoned"]].to_numpy().tolist()
    )
    fit = mp.fit(series["value"], clean["value"], "sup", "uniform")
    stored = estimates(one).query("replicate == 6 and estimator == 'sup'").iloc[0]
    assert (fit.alpha, fit.beta) == (stored["alpha"], stored["beta"])


def test_a_mistake_stops_the_run_before_any_job(tmp_path):
    write_study(tmp_path, {"A": scenario(alpha=2)})
    printed = snakemake(tmp_path, status=2)
    assert "scenarios.A.alpha: 2.0 is out of range" in printed and "Traceback" not in printed
    assert not (tmp_path / "results").exists()
