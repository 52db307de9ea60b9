"""What a run prints, overrides, and what it leaves behind."""

import json
import shutil

from helpers import scenario, snakemake, write_study


def test_a_run_prints_a_screenful_and_an_override_is_announced_and_recorded(tmp_path):
    write_study(tmp_path, tables={"t": {"kind": "bias_sd", "scenarios": ["A"]}})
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


def test_a_name_is_used_as_typed_or_refused(tmp_path):
    write_study(tmp_path)
    for name in ("1.10", "007"):
        assert "into the number" in snakemake(tmp_path, "-n", "--config", f"name={name}", status=2)
    assert "results/2024/report" in snakemake(tmp_path, "-n", "--config", "name=2024")


def test_a_fresh_clone_loses_what_an_older_study_made_and_nothing_else(tmp_path):
    write_study(tmp_path)
    snakemake(tmp_path)
    for ignored in (".snakemake", "results/t/batches"):
        shutil.rmtree(tmp_path / ignored)
    (tmp_path / "figures/t/my_own.png").touch()
    with (tmp_path / "results/t/exhibits.txt").open("a") as file:
        file.write("study.yaml\nresults/t/../../study.yaml\n")

    write_study(
        tmp_path, {"B": scenario()}, tables={"new": {"kind": "bias_sd", "scenarios": ["B"]}}
    )
    snakemake(tmp_path)
    left = [*tmp_path.glob("results/t/tables/*"), *tmp_path.glob("figures/t/*")]
    assert {path.stem for path in left} == {"new", "my_own"}
    assert (tmp_path / "study.yaml").exists()
