"""Check that the tests of study/analysis/ can fail, by making small wrong edits with mutmut.

    python tests/mutants.py FOLDER [--max-children CORES]

The edits are made to a copy of the project in FOLDER. At the end, each edit that no test noticed
is printed. A second run in the same folder retries only what a change may have affected.
"""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

from mutmut.mutation.diff_apply import get_diff_for_mutant

ROOT = Path(__file__).resolve().parents[1]
MUTATED = "src/markov_poisoning/study/analysis"
# Tests with real fits, or with many seeds, are too slow to repeat for every edit.
SETTINGS = f"""\
[mutmut]
source_paths = src
only_mutate = {MUTATED}/*
also_copy = config
use_git_change_detection = false
pytest_add_cli_args_test_selection =
    tests/study/analysis
    -k
    not real_fits and not many_seeds
"""


class Undecorate(ast.NodeTransformer):
    """Write `@property def f` as `f = property(f)`, since mutmut skips decorated functions."""

    def visit_FunctionDef(self, function):
        self.generic_visit(function)
        decorators, function.decorator_list = function.decorator_list, []
        calls = [f"{function.name} = {ast.unparse(each)}({function.name})" for each in decorators]
        return [function, *ast.parse("\n".join(reversed(calls))).body]


def copy_project(folder):
    for name in ("src", "config", "tests/study/analysis"):
        shutil.rmtree(folder / name, ignore_errors=True)
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "tests/conftest.py", "tests/helpers.py"):
        shutil.copy(ROOT / name, folder / name)
    (folder / "setup.cfg").write_text(SETTINGS)
    for path in (folder / MUTATED).glob("*.py"):
        tree = Undecorate().visit(ast.parse(path.read_bytes()))
        path.write_text(ast.unparse(tree), encoding="utf-8")


def main(folder, *arguments):
    copy_project(Path(folder))
    os.chdir(folder)
    mutmut = [sys.executable, "-m", "mutmut"]
    subprocess.run([*mutmut, "run", *arguments], check=True)
    unnoticed = subprocess.check_output([*mutmut, "results"], text=True).splitlines()
    for line in unnoticed:
        name = line.partition(":")[0].strip()
        print(line.strip(), get_diff_for_mutant(name), sep="\n", end="\n\n")
    print(f"{len(unnoticed)} edits made no test fail.")


if __name__ == "__main__":
    main(*sys.argv[1:])
