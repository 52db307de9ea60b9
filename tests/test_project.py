"""The project's files agree with each other."""

import re
import shutil
import tomllib
from itertools import chain

import pytest
import yaml
from helpers import ROOT, run
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.spec.load import load_study

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_agrees_with_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    needed = [each for each in PROJECT["dependencies"] if not each.startswith("snakemake")]
    expected = {*needed, "pip", "python" + PROJECT["requires-python"]}
    assert {entry for entry in listed if isinstance(entry, str)} == expected


def test_the_pins_satisfy_pyproject():
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements.txt").read_text(), re.M))
    extras = [PROJECT["optional-dependencies"][name] for name in ("netcdf", "test", "lint", "docs")]
    for needed in map(Requirement, chain(PROJECT["dependencies"], *extras)):
        if needed.name != PROJECT["name"]:
            assert pins[canonicalize_name(needed.name)] in needed.specifier


def test_the_paper_installs_no_tool_that_it_does_not_need(tmp_path):
    for name in ("Makefile", "pyproject.toml", "requirements.txt"):
        shutil.copy(ROOT / name, tmp_path)
    for target, expected in (("paper", {"."}), ("test", {".", "'.[test]'"})):
        planned = run(["make", "--dry-run", target], cwd=tmp_path).stdout
        assert set(re.findall(r"--editable (\S+)", planned)) == expected
        assert "--requirement" not in planned


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


@pytest.mark.parametrize(
    "name",
    [
        *("config", "audit", "coverage", "beyond", "detection"),
        *("dependent", "frontier", "theorems", "fingerprint"),
    ],
)
def test_each_shipped_study_has_its_tables_and_pictures_committed(name):
    plan = Plan(load_study([ROOT / f"config/{name}.yaml"]))
    kept = [plan.summary, *plan.table_files(), *plan.figure_files("png"), *plan.agreement]
    assert [path for path in kept if not (ROOT / path).is_file()] == []


def test_the_map_from_the_paper_names_code_that_is_there():
    page = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    places = re.findall(r"`(?:\w+\.)?(\w+)` in \[.*?\]\((.*?)\)", page)
    assert len(places) >= 10
    for name, path in places:
        assert re.search(
            rf"(def|class) {name}\b", (ROOT / "docs" / path).read_text(encoding="utf-8")
        )
