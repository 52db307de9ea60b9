"""Results of users' code are never stale, and its failures are never quiet."""

import os
import shutil

import pandas as pd
import pytest
from helpers import ROOT, estimates, scenario, snakemake, write_study

FILES = {
    "pkg/__init__.py": "BETA = 0.5",
    "pkg/sub.py": "",
    "far/away.py": "BETA = 0.5",
    "script.py": "BETA = 0.5",
    "noise.py": "WEIGHT = 0.5",
    "by_package.py": "import pkg.sub\ndef f(z, y): return 0.1, pkg.BETA",
    "by_path.py": "import sys\ndef f(z, y):\n"
    " sys.path.append('far'); return 0.1, __import__('away').BETA",
    "by_runpy.py": "import runpy\ndef f(z, y): return 0.1, runpy.run_path('script.py')['BETA']",
    "by_library.py": "import markov_poisoning as mp\ndef f(z, y): return mp.fit(z, y, 'sup')",
    "untouched.py": "import os\ndef f(z, y): return 0.1, os.getpid()",
    "process.py": "def f(rng, size):\n"
    " e = rng.normal(size=size + 1); return e[1:] + __import__('noise').WEIGHT * e[:-1]",
}


@pytest.mark.slow
def test_an_edit_to_any_code_that_ran_refits_it_and_nothing_else(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "study"
    library = shutil.copytree(ROOT / "src/markov_poisoning", site / "markov_poisoning")
    environment = os.environ | {"PYTHONPATH": str(site)}
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    own = [f"{name[:-3]}:f" for name in FILES if name.startswith(("by_", "untouched"))]
    custom = scenario(gold={"process": "custom", "function": "process:f"}, poison={"mean": 3})
    write_study(
        folder,
        {"A": scenario(estimators=own), "B": custom | {"estimators": own[-1:]}},
        replicates=1,
    )

    def betas():
        snakemake(folder, "collect", env=environment)
        return estimates(folder).set_index(["scenario", "estimator"])["beta"]

    before = betas()
    for name in ("pkg/__init__.py", "far/away.py", "script.py", "noise.py"):
        (folder / name).write_text(FILES[name].replace("0.5", "0.7"))
    with (library / "estimation/contrast/sup.py").open("a") as file:
        file.write("\nminimise = lambda surfaces, delta: np.array([0.1, 0.7])\n")
    (folder / "untouched.py").write_text(FILES["untouched.py"] + "  # only a comment\n")
    after = betas()

    assert after["A"].drop("untouched:f").tolist() == [0.7] * 4
    assert after["A", "untouched:f"] == before["A", "untouched:f"]
    assert after["B", "untouched:f"] != before["B", "untouched:f"]
    assert "Nothing to be done" in snakemake(folder, "collect", env=environment)


@pytest.mark.slow
def test_an_estimator_that_never_succeeds_fails_the_run_and_is_tried_again(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def needy(z, y):\n    import latecomer\n    return 0.1, 0.2\n"
        "def wrong(z, y):\n    return 1 / (len(z) - 200), 0.2\n"
    )
    write_study(
        tmp_path,
        estimators=["mine:needy", "mine:wrong"],
        sizes=[200, 300],
        tables={"t": {"kind": "bias_sd", "scenarios": ["A"]}},
    )
    printed = snakemake(tmp_path, status=1)
    assert "EVERY FIT FAILED. 4 of 4 fits failed for mine:needy" in printed
    assert "ERROR: no fit succeeded for mine:needy." in printed.splitlines()[-1]
    logs = [path.read_text() for path in tmp_path.glob("logs/t/fit/A/*/*.log")]
    assert any("Traceback" in log and 'mine.py", line 2' in log for log in logs)
    opening = (tmp_path / "results/t/report.html").read_text().partition("</h1>")[2].splitlines()
    assert "This study failed" in opening[1] and "mine:needy" in opening[2]
    assert "ALL FAILED" in (tmp_path / "results/t/tables/t.md").read_text()

    # One that fails in a single cell is loud, but is a result.
    (tmp_path / "latecomer.py").touch()
    printed = snakemake(tmp_path, "summarise")
    assert "12 fits to do, 4 already done" in printed
    assert "4 of 4 fits failed for mine:wrong" in printed
    summary = pd.read_csv(tmp_path / "results/t/summary.csv")
    assert summary["failures"].tolist() == [0, 0, 4, 4, 0, 0, 0, 0]


def test_a_dependency_that_changes_during_a_run_stops_it(tmp_path):
    (tmp_path / "beta.txt").write_text("0.5")
    (tmp_path / "mine.py").write_text("def f(z, y): return 0.1, open('beta.txt', 'a').write('5')")
    write_study(tmp_path, estimators=[{"function": "mine:f", "depends_on": "beta.txt"}])
    assert "beta.txt has changed since this run began" in snakemake(tmp_path, "collect", status=1)


def test_code_that_changes_during_a_run_stops_it(tmp_path):
    (tmp_path / "helper.py").write_text("BETA = 0.5\n")
    (tmp_path / "mine.py").write_text(
        "import helper\ndef f(z, y):\n"
        "    if helper.BETA == 0.5: open('helper.py', 'w').write('BETA = 0.75')\n"
        "    return 0.1, helper.BETA\n"
    )
    write_study(tmp_path, estimators=["mine:f"])
    assert "helper.py has changed since this run began" in snakemake(tmp_path, "collect", status=1)
    snakemake(tmp_path, "collect")
    assert set(estimates(tmp_path)["beta"]) == {0.75}
