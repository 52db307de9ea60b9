"""A study as one part of a larger workflow, and under Snakemake's other options."""

import json
import re

import pytest
import yaml
from helpers import BIN, ROOT, estimates, importing_from, run, scenario, snakemake, write_study
from warm_start import run_snakemake

IMPORT = "from markov_poisoning.scaffold import SNAKEFILE\n"
ROUNDS = {"until": {"bias_mcse": 1e-4}, "at_least": 4, "at_most": 6}


def own_workflow(folder, snakefile, *arguments, status=0):
    (folder / "Snakefile").write_text(IMPORT + snakefile)
    return run_snakemake(["snakemake", "--cores", "2", *arguments], folder, status)


def test_the_users_snakefile_may_name_the_study_and_change_it(tmp_path):
    write_study(tmp_path)
    write_study(tmp_path / "other", {"B": scenario()})
    (tmp_path / "unrelated.yaml").write_text("samples: [1, 2]")
    named = 'configfile: "study.yaml"\nconfigfile: "unrelated.yaml"\n'
    included = "include: SNAKEFILE\n"

    def batches(snakefile, *arguments):
        planned = own_workflow(tmp_path, snakefile, "-n", "collect", *arguments)
        return set(re.findall(r"batch=(\w+/n\d+/contrasts\.\d+-\d+)", planned))

    changed = named + 'config["replicates"] = 7\n' + included
    assert batches(changed, "--config", "sizes=[300]") == {"A/n300/contrasts.1-7"}
    assert batches(named + included, "--configfile", "other/study.yaml") == {"B/n200/contrasts.1-4"}
    write_study(tmp_path / "config").rename(tmp_path / "config/config.yaml")
    refusal = own_workflow(tmp_path, included + named, "-n", "collect", status=2)
    assert "Move `configfile:` above `include:`" in refusal and "Traceback" not in refusal


MODULES = """\
configfile: "config/both.yaml"

module first:
    snakefile: SNAKEFILE
    config: config["first"]

use rule * from first as first_*

module second:
    snakefile: SNAKEFILE
    config: config["second"]

use rule * from second as second_*
"""
# Like a cluster, it starts Snakemake again for each job. It notes the job, and edits the study.
CLUSTER = """\
import subprocess
from pathlib import Path

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.real import RealExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings, ExecMode

common_settings = CommonSettings(
    non_local_exec=True, implies_no_shared_fs=False, job_deploy_sources=False
)

class Executor(RealExecutor):
    cores = 2

    def run_job(self, job):
        with open("submitted", "a") as file:
            print(*sorted(job.rules), file=file)
        study = Path("config/both.yaml")
        study.write_text(study.read_text().replace("alpha: 0.2", "alpha: 0.9"))
        subprocess.run(self.format_job_exec(job), shell=True, check=True)
        self.report_job_success(SubmittedJobInfo(job))

    def get_exec_mode(self): return ExecMode.REMOTE
    def get_python_executable(self): return __import__("sys").executable
    def shutdown(self): pass
    def cancel(self): pass
"""


@pytest.mark.slow
def test_modules_run_on_a_cluster_as_they_were_submitted_with_one_job_a_batch(tmp_path):
    first = write_study(tmp_path, name="unused", estimators=["sup"]).read_text()
    second = write_study(tmp_path, replicates=ROUNDS, estimators=["beside:f"]).read_text()
    both = {"first": yaml.safe_load(first), "second": yaml.safe_load(second), "samples": [1]}
    (tmp_path / "config").mkdir()
    (tmp_path / "config/both.yaml").write_text(yaml.safe_dump(both))
    (tmp_path / "config/beside.py").write_text("def f(z, y): return z.mean(), 0.25")
    (tmp_path / "snakemake_executor_plugin_queue").mkdir()
    (tmp_path / "snakemake_executor_plugin_queue/__init__.py").write_text(CLUSTER)

    prefixed = MODULES.replace("    config:", '    prefix: "a"\n    config:')
    assert "cannot have a `prefix`" in own_workflow(tmp_path, prefixed, "-n", status=2)

    (tmp_path / "Snakefile").write_text(IMPORT + MODULES)
    command = [BIN / "snakemake", "second_collect", "--executor", "queue", "--jobs", "2"]
    run(command, cwd=tmp_path, env=importing_from(tmp_path))
    assert estimates(tmp_path)["beta"].tolist() == [0.25] * 6
    provenance = json.loads((tmp_path / "results/t/provenance.json").read_text())
    assert provenance["settings"]["scenarios"][0]["model"]["alpha"] == 0.2
    batch = "second_fit second_gold_standard second_simulate"
    assert (tmp_path / "submitted").read_text().splitlines() == [batch, batch, "second_collect"]


def test_the_linter_misses_only_conda_and_sdm_says_that_it_does_nothing(tmp_path):
    smoke = ["snakemake", "-s", ROOT / "Snakefile", "--configfile", ROOT / "config/smoke.yaml"]
    printed = run_snakemake([*smoke, "--lint"], tmp_path, status=1)
    lints = set(re.findall(r"\* (.*)", printed))
    assert lints == {"Specify a conda environment or container for each rule.:"}

    write_study(tmp_path)
    assert "--sdm applies only to rules of your own" in snakemake(
        tmp_path, "--list-rules", "--sdm", "conda"
    )
