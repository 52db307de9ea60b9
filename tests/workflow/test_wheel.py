import os
import sys

import pytest
from helpers import BIN, estimates, installed_wheel, run


@pytest.mark.slow
def test_an_installed_wheel_carries_the_workflow_and_needs_no_home_nor_a_plain_path(tmp_path):
    site, folder = installed_wheel(tmp_path), tmp_path / "study"
    # The wheel comes first on the path, and borrows only its dependencies from this environment.
    environment = os.environ | {"PYTHONPATH": str(site)}
    run([site / "bin/markov-poisoning", "init", folder], env=environment)
    where = "from markov_poisoning.scaffold import SNAKEFILE; print(SNAKEFILE)"
    assert run([sys.executable, "-c", where], env=environment).stdout.startswith(str(site))

    (tmp_path / "my env's").symlink_to(sys.prefix)
    (tmp_path / "home").touch()  # not even root can write under a file
    bare = {key: value for key, value in environment.items() if not key.startswith(("XDG", "MPL"))}
    bare |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    snakemake = [tmp_path / "my env's/bin/python", "-m", "snakemake", "--cores", "2"]
    printed = run([*snakemake, "--config", "quick=true"], cwd=folder, env=bare).stderr
    assert "This is a trial" in printed and "atplotlib" not in printed
    assert len(estimates(folder, "mine-quick")) == 8 and not (folder / "results/mine").exists()
    assert "This is a trial" in (folder / "results/mine-quick/report.html").read_text()
    assert (folder / "results/mine-quick/tables/bias_sd_S2.md").read_text().startswith("TRIAL")
    plan = run(
        [BIN / "snakemake", "-n", "--configfile", "config/paper.yaml"], cwd=folder, env=environment
    )
    assert "results/paper/tables/table1.tex" in plan.stdout
