import os

# Before numpy loads: the tests run in parallel, and so do the jobs that they start.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from pathlib import Path

import numpy as np
import pytest

from markov_poisoning import cli


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def outside_data():
    """Data that the project may not hold a copy of. Tests that use them skip without them."""
    if not (folder := os.environ.get("MARKOV_POISONING_TEST_DATA")):
        pytest.skip("set MARKOV_POISONING_TEST_DATA to the folder of outside data")
    assert Path(folder).is_dir(), f"MARKOV_POISONING_TEST_DATA is {folder}, which is no folder"
    return Path(folder)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(here, monkeypatch, capsys):
    """Run the command in this process. Gives what it printed, or its message if it refused."""

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["markov-poisoning", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed
        return (status and printed.err) or printed.out

    return command
