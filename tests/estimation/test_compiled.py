"""Kernels in a copy of the package, which the tests may edit."""

import os
import shutil
import subprocess
import sys

import pytest

from markov_poisoning.fingerprint import SOURCE

KERNEL = """
from markov_poisoning.constant import FACTOR
from markov_poisoning.estimation.compiled import compiled

@compiled
def scaled(x):
    return FACTOR * x
"""
CALL = """
from markov_poisoning.kernel import scaled
print(scaled(10), "cached" if scaled.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "markov_poisoning"
    shutil.copytree(SOURCE / "markov_poisoning", copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "kernel.py").write_text(KERNEL)
    (copy / "constant.py").write_text("FACTOR = 2\n")
    return copy


def call(package, **variables):
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", CALL]
    return subprocess.check_output(command, env=environment | variables, text=True).strip()


def test_cached_code_follows_an_edit_to_a_file_that_it_imports(package):
    assert [call(package), call(package)] == ["20 compiled", "20 cached"]
    (package / "constant.py").write_text("FACTOR = 3\n")
    assert call(package) == "30 compiled"


def test_a_kernel_runs_where_no_cache_can_be_written(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file in a folder's place stops root too
    assert call(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "20 compiled"
