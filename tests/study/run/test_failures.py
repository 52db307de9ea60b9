"""Whatever goes wrong in a fit is recorded, and costs no other fit."""

import json
import os
import signal

import pandas as pd
import pytest
from helpers import fit_all, forks, write_study

from markov_poisoning.estimation.contrast import sup
from markov_poisoning.study.analysis.summary import summarise_fits
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.spec.load import load_study


def first_values(folder):
    """Of the four replicates, so that a test can single one out."""
    cell = Cell.of(load_study([write_study(folder)]).scenarios[0], 200)
    return [float(cell.trajectory(replicate).values[0]) for replicate in (1, 2, 3, 4)]


def own(folder, by_replicate):
    """An estimator that first runs the statement given for its replicate."""
    starts = first_values(folder)
    lines = [f"    if z[0] == {starts[k - 1]!r}: {line}" for k, line in by_replicate.items()]
    head = "import os, pickle, subprocess, warnings\ndef f(z, y):"
    (folder / f"{folder.name}.py").write_text("\n".join([head, *lines, "    return 0.1, 0.2\n"]))
    return [f"{folder.name}:f"]


def test_a_fit_that_kills_its_process_is_one_row_that_names_the_signal(tmp_path, capfd):
    fits = fit_all(tmp_path, estimators=own(tmp_path, {2: "os.abort()", 4: "os._exit(0)"}))
    assert fits["alpha"].notna().tolist() == [True, False, True, False]
    assert "SIGABRT" in fits["error"][1] and "exit status 0" in fits["error"][3]
    log = capfd.readouterr().err
    assert f'{tmp_path.name}.py", line 3 in f' in log and "replicate 2" in log
    assert Record.of(tmp_path / "fits").retry and not list(tmp_path.glob("log.*"))


@forks
def test_a_crash_in_a_built_in_method_moves_no_other_estimate(tmp_path, monkeypatch):
    settings = {"estimators": ["integral", "sup", "sup_local"]}
    second, estimate = first_values(tmp_path)[1], sup.estimate
    unbroken = fit_all(tmp_path, **settings)

    def crashing(problem):
        if problem.series[0] == second:
            os.kill(os.getpid(), signal.SIGKILL)
        return estimate(problem)

    monkeypatch.setattr(sup, "estimate", crashing)
    fits = fit_all(tmp_path, **settings)
    assert fits.loc[4, ["replicate", "estimator"]].tolist() == [2, "sup"]
    assert "SIGKILL" in fits["error"][4]
    pd.testing.assert_frame_equal(fits.drop(4), unbroken.drop(4), check_exact=True)


def test_a_fit_that_hangs_becomes_a_failed_row(tmp_path):
    hanging = own(tmp_path, {2: "sum(range(10**15))  # which no signal interrupts"})
    fits = fit_all(tmp_path, estimators=hanging, time_limit=2)
    assert fits["alpha"].notna().tolist() == [True, False, True, True]
    assert "time_limit of 2 s" in fits["error"][1] and Record.of(tmp_path / "fits").retry


@pytest.mark.parametrize(
    ("failing", "retried"),
    [
        ({2: "pickle.load(open(__file__ + '.cache', 'rb'))"}, True),
        ({2: "subprocess.run(['false'], check=True)"}, True),
        ({2: "float(subprocess.getoutput('echo Error in library'))"}, True),
        ({2: "assert os.system('false') == 0"}, True),
        (dict.fromkeys((1, 2, 3, 4), "os.environ['A_LICENCE_KEY']"), True),
        ({1: "os.system('true')", 2: "1 / 0"}, False),
    ],
)
def test_a_failure_is_tried_again_unless_the_data_alone_caused_it(tmp_path, failing, retried):
    (tmp_path / f"{tmp_path.name}.py.cache").write_text("damaged")
    fits = fit_all(tmp_path, estimators=own(tmp_path, failing))
    assert fits["error"].notna()[1] and Record.of(tmp_path / "fits").retry == retried


def test_warnings_are_counted_by_message_once_for_each_fit(tmp_path):
    twice = "[warnings.warn('flat,\\n really', FutureWarning) for _ in 'ab']"
    other = "warnings.warn('steep', FutureWarning)"
    estimators = own(tmp_path, {1: twice, 2: f"{twice}; {other}; 1 / 0", 4: twice})
    fits = fit_all(tmp_path, estimators=estimators)
    row, _ = summarise_fits(load_study([tmp_path / "study.yaml"]).scenarios[0], fits)
    assert (row["warned"], row["failures"]) == (3, 1)
    counts = {"FutureWarning: flat, really": 3, "FutureWarning: steep": 1}
    assert json.loads(row["warnings"]) == counts


def test_messages_that_never_repeat_are_counted_together(tmp_path):
    (tmp_path / "chatty.py").write_text(
        "import warnings\ndef f(z, y): warnings.warn(f'{z[0]}', FutureWarning); return 0.1, 0.2"
    )
    fits = fit_all(tmp_path, estimators=["chatty:f"], replicates=25)
    row, _ = summarise_fits(load_study([tmp_path / "study.yaml"]).scenarios[0], fits)
    assert list(json.loads(row["warnings"]).values()) == [1] * 10 + [15]


def test_an_estimator_may_leave_a_pool_of_its_own_processes_running(tmp_path):
    (tmp_path / "pooled.py").write_text(
        "from joblib import Parallel, delayed\n"
        "def f(z, y): return Parallel(2)(delayed(abs)(each) for each in (-0.1, -0.2))"
    )
    assert fit_all(tmp_path, estimators=["pooled:f"])["beta"].tolist() == [0.2] * 4
