"""Only what changed reruns, and nothing is lost to a kill."""

import os
import re
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest
from helpers import estimates, run_in_process, scenario, snakemake, snakemake_command, write_study


def batches(folder):
    root = folder / "results/t/batches"
    return {path.relative_to(root): path.stat().st_mtime_ns for path in root.rglob("*.parquet")}


def refitted(folder, *arguments):
    """Run the study, and name the batches that it wrote."""
    before = batches(folder)
    snakemake(folder, *arguments)
    written = batches(folder).items() - before.items()
    return sorted(f"{path.parts[0]} {path.name.rsplit('.', 2)[0]}" for path, _ in written)


def test_edits_redo_only_what_depends_on_them(tmp_path):
    scenarios = {
        "A": scenario(),
        "own": scenario(estimators=["mine:guess"]),
        "file": scenario(poison={"distribution": "resample", "file": "values.csv"}),
        "reads": scenario(estimators=[{"function": "reader:guess", "depends_on": ["beta.txt"]}]),
    }
    (tmp_path / "mine.py").write_text(
        "from helper import BETA\ndef guess(z, y): return 0.1, BETA\n"
    )
    (tmp_path / "helper.py").write_text("BETA = 0.5\n")
    (tmp_path / "values.csv").write_text("9\n7\n8\n")
    (tmp_path / "reader.py").write_text("def guess(z, y): return 0.1, open('beta.txt').read()")
    (tmp_path / "beta.txt").write_text("0.5")
    write_study(tmp_path, scenarios, batch_size=4)
    assert len(refitted(tmp_path, "collect")) == 4

    path = write_study(tmp_path, dict(reversed(scenarios.items())), batch_size=4)
    path.write_text("# reordered\n" + path.read_text())
    (tmp_path / "values.csv").write_text("value\r\n9.0\r\n7\r\n8\r\n")
    assert refitted(tmp_path, "collect") == []

    (tmp_path / "helper.py").write_text("BETA = 0.6\n")
    (tmp_path / "values.csv").write_text("9\n7\n6\n")
    (tmp_path / "beta.txt").write_text("0.6")
    write_study(tmp_path, scenarios | {"A": scenario(replicates=6)}, batch_size=4)
    expected = ["A contrasts.5-6", "file contrasts.1-4", "own own.1-4", "reads own.1-4"]
    assert refitted(tmp_path, "collect") == expected
    fits = estimates(tmp_path)
    assert len(fits) == 18 and set(fits.query("scenario in ('own', 'reads')")["beta"]) == {0.6}


@pytest.mark.slow
def test_an_older_design_never_lingers_even_in_a_fresh_clone_and_nothing_else_goes(tmp_path):
    def outputs():
        summary = pd.read_csv(tmp_path / "results/t/summary.csv")
        files = [*tmp_path.glob("results/t/tables/*"), *tmp_path.glob("figures/t/*")]
        return set(summary["scenario"]), {path.stem for path in files}

    def write(name, alpha):
        figures = {"path": {"kind": "trajectory", "scenarios": [name]}}
        write_study(tmp_path, {name: scenario(alpha=alpha)}, figures=figures)

    write("A", alpha=0.2)
    snakemake(tmp_path)
    (tmp_path / "figures/t/my_own.png").touch()
    with (tmp_path / "results/t/exhibits.txt").open("a") as file:
        file.write("study.yaml\nresults/t/../../study.yaml\n")
    # A clone has neither Snakemake's records nor a manifest.
    shutil.rmtree(tmp_path / ".snakemake")
    next(tmp_path.glob("results/t/batches/manifest.*")).unlink()
    write("B", alpha=0.2)
    assert refitted(tmp_path, "summarise", "figures/t/path_B.png") == ["B contrasts.1-4"]
    assert outputs() == ({"B"}, {"path_B", "my_own"}) and (tmp_path / "study.yaml").exists()

    picture = tmp_path / "figures/t/path_B.png"
    before = picture.read_bytes()
    write("B", alpha=0.5)
    shutil.rmtree(tmp_path / ".snakemake")
    snakemake(tmp_path, "figures/t/path_B.png")
    assert picture.read_bytes() != before

    write("A", alpha=0.2)
    shutil.rmtree(tmp_path / ".snakemake")
    assert refitted(tmp_path, "results/t/summary.csv") == []
    assert outputs() == ({"A"}, {"my_own"})


SLOW = """\
import pathlib, time

def guess(series, training):
    if pathlib.Path("hold").exists() and any(pathlib.Path("results/t/batches").rglob("*.parquet")):
        pathlib.Path("held").touch()
        time.sleep(120)
    return series.mean(), training.values.mean()
"""


def stopped(folder, by):
    """What a run prints after this signal, which reaches it in its second batch."""
    with subprocess.Popen(
        snakemake_command(folder, "collect", cores=1),
        start_new_session=True,
        stderr=subprocess.PIPE,
        text=True,
        # Tests that run in the background inherit an order to ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (folder / "held").exists():
            assert process.poll() is None
            time.sleep(0.05)
        os.killpg(process.pid, by)
        printed = process.communicate()[1].partition("already done.\n")[2].splitlines()
    (folder / "held").unlink()
    assert len(batches(folder)) == 1 and process.returncode != 0
    return [line for line in printed if " fits" not in line]  # progress


@pytest.mark.slow
def test_an_interrupted_or_killed_study_finishes_with_the_same_numbers(tmp_path):
    killed, unbroken = tmp_path / "killed", tmp_path / "unbroken"
    for folder, size in ((killed, 2), (unbroken, 6)):
        write_study(folder, replicates=6, batch_size=size, estimators=["slow:guess"])
        (folder / "slow.py").write_text(SLOW)
    (killed / "hold").touch()
    (line,) = stopped(killed, signal.SIGINT)
    assert "run the same command again" in line
    stopped(killed, signal.SIGKILL)
    (killed / "hold").unlink()

    snakemake(killed, "--unlock")
    assert len(refitted(killed, "collect")) == 2
    snakemake(unbroken, "collect")
    pd.testing.assert_frame_equal(estimates(killed), estimates(unbroken), check_exact=True)


TARGETS = [
    *("results/t/estimates.parquet", "results/t/summary.csv", "results/t/solutions.csv"),
    *("results/t/tables/spread.md", "figures/t/solve_q.png", "results/t/report.html"),
]
MEAN = "def f(z, y): return z.mean(), 0.5"


def with_rounds(alpha=0.2, sd_mcse=1e-4):
    question = {"vary": "n", "between": [50, 400], "statistic": "sd", "parameter": "alpha"}
    return {
        "scenarios": {"A": scenario(alpha=alpha)},
        "estimators": ["series_mean:f"],
        "replicates": {"until": {"sd_mcse": sd_mcse}, "at_least": 4, "at_most": 6},
        "solve": {"q": question | {"target": 0.3, "at_most": 230}},
        "tables": {"spread": {"kind": "bias_sd"}},
        "figures": {},
    }


@pytest.mark.slow
def test_rounds_survive_a_kill_and_then_every_output_follows_every_edit(tmp_path, monkeypatch):
    """The two checks share a study, because finishing one takes most of the time."""
    alone = tmp_path / "alone"
    alone.mkdir()
    for folder in (tmp_path, alone):
        (folder / "series_mean.py").write_text(MEAN)
    monkeypatch.chdir(alone)
    run_in_process(alone, **with_rounds())

    write_study(tmp_path, **with_rounds())
    finish_after_a_kill(tmp_path)
    pd.testing.assert_frame_equal(estimates(tmp_path), estimates(alone), check_exact=True)
    for name in ("results/t/solutions.csv", "results/t/probes.csv"):
        assert (tmp_path / name).read_text() == (alone / name).read_text()
    check_every_edit(tmp_path)


def finish_after_a_kill(folder):
    command = snakemake_command(folder, "collect", "solve")
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        while process.poll() is None and not any(folder.glob("results/t/batches/round.1.*")):
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    finished = batches(folder)
    assert not list(folder.glob("results/t/tra*/**/*1-*.parquet"))  # though a checkpoint waits
    snakemake(folder, "--nolock")
    assert finished.items() < batches(folder).items()
    shutil.rmtree(folder / ".snakemake/locks")


def left_stale(folder, *arguments):
    """Name the outputs that would not be remade, were each the only target."""
    stale = []
    for target in TARGETS:
        planned = snakemake(folder, target, "--dry-run", *arguments)
        if not any(target in line for line in re.findall("output: .*", planned)):
            stale.append(target)
    return stale


def check_every_edit(folder):
    assert "Nothing to be done" in snakemake(folder, "all", *TARGETS)
    write_study(folder, **with_rounds(alpha=0.3))
    assert left_stale(folder, "--rerun-triggers", "mtime") == []

    write_study(folder, **with_rounds())
    (folder / "series_mean.py").write_text(MEAN.replace("0.5", "0.6"))
    assert left_stale(folder) == []
    (folder / "series_mean.py").write_text(MEAN)
    assert "Nothing to be done" in snakemake(folder)

    # Only a later round differs, as it does when one of its fits must be tried again.
    next(folder.glob("results/t/batches/A/*/own.5-6.*")).unlink()
    assert left_stale(folder) == []

    write_study(folder, **with_rounds(sd_mcse=10) | {"solve": {}})
    assert refitted(folder, "results/t/summary.csv") == []
    assert pd.read_csv(folder / "results/t/summary.csv")["replicates"].tolist() == [4, 4]
