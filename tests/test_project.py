"""The project's files agree with each other."""

import re
import tomllib

import pytest
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.spec.load import load_study

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_agrees_with_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    expected = {*PROJECT["dependencies"], "pip", "python" + PROJECT["requires-python"]}
    assert {entry for entry in listed if isinstance(entry, str)} == expected


def test_the_pins_satisfy_pyproject():
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements.txt").read_text(), re.M))
    for needed in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ):
        assert pins[canonicalize_name(needed.name)] in needed.specifier


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


@pytest.mark.parametrize(
    "name", ["config", "audit", "coverage", "beyond", "detection", "dependent"]
)
def test_each_shipped_study_has_its_tables_and_pictures_committed(name):
    plan = Plan(load_study([ROOT / f"config/{name}.yaml"]))
    kept = [plan.summary, *plan.table_files(), *plan.figure_files("png"), *plan.agreement]
    assert [path for path in kept if not (ROOT / path).is_file()] == []


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", ROOT / "config/README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []
