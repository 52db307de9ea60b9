import os
import time
from pathlib import Path

import psutil
from helpers import fit_all, forks, write_study

from markov_poisoning.study.run.console import Console, Terminal
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.status import Status
from markov_poisoning.study.spec.load import load_study


def test_progress_counts_fits_and_names_one_that_hangs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = Plan(load_study([write_study(tmp_path, replicates=30, batch_size=10)]))
    finished, running, _ = plan.batches
    for path in map(Path, (plan.batch_file(finished), plan.fit_log(running))):
        path.parent.mkdir(parents=True)
        path.touch()
    console = Console(plan, Terminal(quiet=False))
    console._started = time.time() - 600

    with Status(Path(plan.fit_log(running)), 11) as status:
        status.write(4, "a much longer name of an earlier fit")
        status.write(5, "mine:slow on A")
        assert console._progress([*plan.batches]) == ("15 of 30 fits, about 10 min left", 0.5, [])
        os.utime(next(tmp_path.rglob("*.running")), (0, time.time() - 300))
        assert console._progress([*plan.batches])[2] == [
            "  still fitting mine:slow on A, after 5 min"
        ]


@forks
def test_a_job_clears_its_files_away_and_deletes_none_that_is_open(here, monkeypatch):
    unlink, job = Path.unlink, psutil.Process()

    def as_on_windows(path, missing_ok=False):
        for process in (job, *job.children()):
            if str(path) in (file.path for file in process.open_files()):
                (here / "deleted while open").touch()
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", as_on_windows)
    assert fit_all(here)["error"].isna().all()
    assert {path.name for path in here.iterdir()} == {"study.yaml", "series", "training", "fits"}
