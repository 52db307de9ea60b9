"""What a run prints, overrides, and what it leaves behind."""

import json

import pytest
from helpers import BIN, estimates, run, snakemake, write_study


def test_a_run_prints_a_screenful_and_an_override_is_announced_and_recorded(tmp_path):
    write_study(tmp_path, tables={"t": {"kind": "bias_sd", "scenarios": ["A"]}}, figures={})
    lines = snakemake(tmp_path).splitlines()
    assert len(lines) < 15 and "4 fits to do" in "".join(lines)
    assert lines[-1].endswith("results/t/report.html")
    (log,) = tmp_path.glob(".snakemake/log/*.log")
    assert "rule fit:" in log.read_text()

    printed = snakemake(tmp_path, "--config", "replicates=2")
    assert printed.index("add name=OTHER") < printed.index("2 fits to do")
    assert "--config replicates=2" in (tmp_path / "results/t/report.html").read_text()
    provenance = json.loads((tmp_path / "results/t/provenance.json").read_text())
    assert provenance["settings"]["overrides"] == {"replicates": "2"}


WITHOUT_PRIVATE_SETTINGS = """\
from types import SimpleNamespace
from markov_poisoning.scaffold import SNAKEFILE
from markov_poisoning.study.run import launch as ours

def blind(function):
    return lambda workflow, *rest: function(SimpleNamespace(basedir=workflow.basedir), *rest)

ours.launch, ours.batches_to_fit = blind(ours.launch), blind(ours.batches_to_fit)

include: SNAKEFILE
"""


@pytest.mark.slow
def test_without_snakemakes_private_settings_only_the_quiet_is_lost(tmp_path):
    write_study(tmp_path / "config", estimators=["beside:f"])
    (tmp_path / "config/beside.py").write_text("def f(z, y): return 0.1, 0.2")
    (tmp_path / "Snakefile").write_text(WITHOUT_PRIVATE_SETTINGS)
    study = ["--configfile", "config/study.yaml", "--config", "replicates=3"]
    printed = run([BIN / "snakemake", "collect", "--cores", "2", *study], cwd=tmp_path).stderr
    assert "3 fits to do" in printed and "rule fit:" in printed
    assert estimates(tmp_path)["beta"].tolist() == [0.2] * 3


def test_a_name_is_used_as_typed_or_refused(tmp_path):
    write_study(tmp_path)
    for name in ("1.10", "007"):
        assert "into the number" in snakemake(tmp_path, "-n", "--config", f"name={name}", status=2)
    assert "results/2024/report" in snakemake(tmp_path, "-n", "--config", "name=2024")
