"""Only what changed reruns, and nothing is lost to a kill."""

import os
import re
import shutil
import signal
import subprocess
import time

import pandas as pd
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


def test_rounds_give_the_same_on_any_cores_and_after_a_kill(tmp_path, monkeypatch):
    question = {"vary": "n", "between": [50, 400], "statistic": "sd", "parameter": "alpha"}
    settings = {
        "replicates": {"until": {"sd_mcse": 1e-4}, "at_least": 4, "at_most": 6},
        "solve": {"q": question | {"target": 0.2, "at_most": 230}},
    }
    (tmp_path / "alone").mkdir()
    monkeypatch.chdir(tmp_path / "alone")
    run_in_process(tmp_path / "alone", **settings)

    write_study(tmp_path, **settings)
    command = snakemake_command(tmp_path, "collect", "solve")
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        while process.poll() is None and not any(tmp_path.glob("results/t/batches/round.1.*")):
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    finished = batches(tmp_path)
    assert not list(tmp_path.glob("results/t/tra*/**/*1-*.parquet"))  # though a checkpoint waits
    snakemake(tmp_path, "collect", "solve", "--nolock")
    assert finished.items() < batches(tmp_path).items()
    pd.testing.assert_frame_equal(
        estimates(tmp_path), estimates(tmp_path / "alone"), check_exact=True
    )
    for name in ("solutions", "probes"):
        ours, alone = (each / f"results/t/{name}.csv" for each in (tmp_path, tmp_path / "alone"))
        assert ours.read_text() == alone.read_text()


TARGETS = [
    *("results/t/estimates.parquet", "results/t/summary.csv", "results/t/solutions.csv"),
    *("results/t/tables/spread.md", "figures/t/errors_A.png", "results/t/report.html"),
]


def test_with_rounds_every_output_is_remade_after_every_edit_and_only_then(tmp_path):
    def write(alpha=0.2, bias_mcse=1e-4, target=0.2):
        question = {"vary": "n", "between": [50, 400], "statistic": "sd", "parameter": "alpha"}
        write_study(
            tmp_path,
            {"A": scenario(alpha=alpha)},
            estimators=["mine:f"],
            replicates={"until": {"bias_mcse": bias_mcse}, "at_least": 4, "at_most": 6},
            solve={"q": question | {"target": target, "at_most": 20}},
            tables={"spread": {"kind": "bias_sd"}},
            figures={"errors": {"kind": "histograms"}},
        )

    def remade(target, *arguments):
        planned = snakemake(tmp_path, target, "--dry-run", *arguments)
        return any(target in line for line in re.findall("output: .*", planned))

    def left_stale(*arguments):
        return [target for target in TARGETS if not remade(target, *arguments)]

    code = tmp_path / "mine.py"
    code.write_text("def f(z, y): return z.mean(), 0.5")
    write()
    snakemake(tmp_path)
    assert "Nothing to be done" in snakemake(tmp_path, "all", *TARGETS)

    write(alpha=0.3)
    assert left_stale() == []
    write(bias_mcse=1, target=0.1)
    assert left_stale("--rerun-triggers", "mtime") == []
    write()
    code.write_text("def f(z, y): return z.mean(), 0.6")
    assert left_stale() == []
    code.write_text("def f(z, y): return z.mean(), 0.5")
    assert "Nothing to be done" in snakemake(tmp_path)

    # Only a later round differs, as it does when one of its fits must be tried again.
    next(tmp_path.glob("results/t/batches/A/*/own.5-6.*")).unlink()
    assert left_stale() == []
    assert refitted(tmp_path, "results/t/summary.csv") == ["A own.5-6"]

    write(alpha=0.3)
    snakemake(tmp_path, "results/t/summary.csv")
    summary = pd.read_csv(tmp_path / "results/t/summary.csv")
    assert summary[["truth", "replicates"]].to_numpy().tolist() == [[0.3, 6], [0.4, 6]]
