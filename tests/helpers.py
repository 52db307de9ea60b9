"""Models, study files and commands that many tests share."""

import os
import shutil
import subprocess
import sys
from dataclasses import asdict
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from warm_start import run_snakemake

from markov_poisoning.codec import canonical_json
from markov_poisoning.estimation.problem import Options, Problem
from markov_poisoning.model.gold_standards import GaussianAR1
from markov_poisoning.model.laws import Normal
from markov_poisoning.model.poisoning import Model
from markov_poisoning.model.training import CleanSeries
from markov_poisoning.study import stages
from markov_poisoning.study.analysis.summary import write_summary
from markov_poisoning.study.run import job
from markov_poisoning.study.run.batches import Batch, batches_of
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.run.rows import Row
from markov_poisoning.study.spec.load import load_study

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
forks = pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker sees a patch")


def paper_model(alpha, beta, phi=0.7, k=2.0):
    gold = GaussianAR1(phi, Normal(1, 1))
    mean, sd = gold.moments()
    return Model(alpha, beta, gold, Normal(k * mean, 0.8 * sd))


STRONG, WEAK = paper_model(0.7, 0.8, k=2.5), paper_model(0.3, 0.2, k=2.5)
S1, S2 = paper_model(0.2, 0.4, k=1.5), paper_model(0.2, 0.4)


def draw_problem(rng, model, n, kind="pairs", ratio=2, **options):
    series, size = model.simulate(rng, n).values, round(ratio * n)
    if kind == "exact":
        training = model.gold.exact_law()
    else:
        training = (
            model.gold.pairs(rng, size)
            if kind == "pairs"
            else CleanSeries(model.gold.path(rng, size))
        )
    return Problem(series, training, Options(**options))


def scenario(**changes):
    usual = {"alpha": 0.2, "beta": 0.4, "gold": {"phi": 0.7}, "poison": {"mean_ratio": 2}}
    return usual | changes


def write_study(folder, scenarios=None, **changes):
    usual = {"name": "t", "seed": 1, "replicates": 4, "sizes": [200], "estimators": ["integral"]}
    content = usual | {"scenarios": scenarios or {"A": scenario()}} | changes
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "study.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return folder / "study.yaml"


def snakemake_command(folder, *arguments, cores=2):
    where = ["--snakefile", ROOT / "Snakefile", "--directory", folder]
    return [
        BIN / "snakemake",
        *where,
        "--configfile",
        folder / "study.yaml",
        "--cores",
        str(cores),
        *arguments,
    ]


def run(command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def installed_wheel(folder):
    """Build the wheel and install it under `folder`. Gives the place to put on PYTHONPATH."""
    site = folder / "site"
    run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index"]
    run([*install, "--target", site, next(folder.glob("*.whl"))])
    # numba's compiled code goes with the date of its source. Lending both saves half a minute.
    for compiled in (ROOT / "src").rglob("*.nb[ic]"):
        source = compiled.parents[1] / f"{compiled.name.partition('.')[0]}.py"
        if source.exists():
            shutil.copy(compiled, site / compiled.relative_to(ROOT / "src"))
            shutil.copystat(source, site / source.relative_to(ROOT / "src"))
    return site


def importing_from(folder):
    """An environment in which Python also finds the modules in `folder`."""
    folders = [str(folder), os.environ.get("PYTHONPATH", "")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}


def snakemake(folder, *arguments, cores=2, status=0, env=None):
    command = snakemake_command(folder, *arguments, cores=cores)
    if env is None:
        return run_snakemake(command, ROOT, status)
    done = run(command, status, env=env)
    return done.stdout + done.stderr


def estimates(folder, name="t"):
    return pd.read_parquet(folder / "results" / name / "estimates.parquet")


def store_estimates(path, columns):
    """Results of the study at `path`, from made-up `columns(n, count)` in place of fits."""
    study, frames = load_study([path]), []
    for each in study.scenarios:
        replicates = np.arange(1, each.replicates + 1)
        for n, estimator in product(each.sizes, each.estimators):
            blank = asdict(Row(each.name, n, 0, estimator, 0, converged=True))
            del blank["further"]
            numbers = {
                "replicate": replicates,
                "training_sample": each.training.sample_of(replicates),
            }
            frames.append(pd.DataFrame(blank | numbers | columns(n, each.replicates)))
    table = pa.Table.from_pandas(pd.concat(frames), preserve_index=False)
    with pq.ParquetWriter(path.parent / "estimates.parquet", table.schema) as writer:
        for _, cell in table.to_pandas().groupby(["scenario", "n"], sort=False):
            writer.write_table(pa.Table.from_pandas(cell, table.schema, preserve_index=False))
    return Results(study, path.parent)


def summarised(folder, columns, **settings):
    """The same for a study with these settings, and with its summary."""
    results = store_estimates(write_study(folder, **settings), columns)
    scenarios, linind = results.study.scenarios, Plan(results.study).linind
    write_summary(scenarios, folder / "estimates.parquet", folder / "summary.csv", linind)
    return results


def fit_all(folder, **changes):
    """The three jobs of each batch, in this process."""
    (found,) = load_study([write_study(folder, **changes)]).scenarios
    frames = []
    for batch in batches_of(found):
        paths = [str(folder / name) for name in ("series", "training", "fits")]
        job.main("simulate", canonical_json(batch), paths[0])
        job.main("gold_standard", canonical_json(batch), paths[1])
        job.main("fit", canonical_json(batch), *paths, str(folder / "log"), "1")
        frames.append(pd.read_parquet(paths[2]))
    return pd.concat(frames, ignore_index=True).drop(columns="seconds")


@patch.object(Batch, "code_that_ran", lambda batch: {})  # it would watch the other tests too
def run_in_process(folder, scenarios=None, **changes):
    """All the rounds of a study in `folder`, the working directory. Gives the new batches too."""
    plan, fitted = Plan(load_study([write_study(folder, scenarios, **changes)])), []

    def fit_missing(names):
        for name in (each for each in names if not Path(plan.batch_file(each)).exists()):
            encoded = plan.batches[name].encoded
            job.main("simulate", encoded, "series")
            job.main("gold_standard", encoded, "training")
            job.main("fit", encoded, "series", "training", plan.batch_file(name), "log", "1")
            fitted.append(plan.batches[name])

    def decide(name):
        fit_missing(plan.evidence[name])
        stages.next_round(plan, name)

    plan.follow_rounds(decide)
    fit_missing(plan.current)
    stages.collect(plan, f"{plan.results}/provenance.json")
    stages.summarise(plan)
    if plan.study.questions:
        stages.solve(plan)
    return Results(plan.study), fitted


def gold_path(seed, n=500):
    """A slow AR(1) near 20, with noise of sd 0.3, to two decimals."""
    return (20 + 0.3 * GaussianAR1(0.9, Normal(0, 1)).path(np.random.default_rng(seed), n)).round(2)


def logger_table(seed=0, n=500, start="2024-03-01"):
    """Row 100 of `temp` is a spike and row 200 a gap. Rows 300 to 305 of `level` drop out."""
    temp, level = gold_path(seed, n), (gold_path(seed + 100, n) + 280).round(2)
    temp[100], temp[200], level[300:306] = 35.0, np.nan, 17.0
    columns = {"record": np.arange(n), "temp": temp, "note": "ok", "level": level, "qc_flag": 0}
    return pd.DataFrame({"time": pd.date_range(start, periods=n, freq="15min")} | columns)
