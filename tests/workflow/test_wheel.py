import os
import sys

from helpers import BIN, ROOT, estimates, run


def test_an_installed_wheel_carries_the_workflow(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "study"
    run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site]
    run([*install, next(tmp_path.glob("*.whl"))])
    # The wheel comes first on the path, and borrows only its dependencies from this environment.
    environment = os.environ | {"PYTHONPATH": str(site)}
    run([site / "bin/markov-poisoning", "init", folder], env=environment)
    where = "from markov_poisoning.scaffold import SNAKEFILE; print(SNAKEFILE)"
    assert run([sys.executable, "-c", where], env=environment).stdout.startswith(str(site))

    run(
        [BIN / "snakemake", "--cores", "2", "--config", "replicates=3"], cwd=folder, env=environment
    )
    assert len(estimates(folder, "mine")) == 12
    assert (folder / "results/mine/report.html").is_file()
    plan = run(
        [BIN / "snakemake", "-n", "--configfile", "config/paper.yaml"], cwd=folder, env=environment
    )
    assert "results/paper/tables/table1.tex" in plan.stdout
