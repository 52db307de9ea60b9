"""The long form of an estimator's entry."""

import json

import jsonschema
import pytest
import yaml
from helpers import ROOT, fit_all, write_study

from markov_poisoning.errors import InputError
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.spec.load import load_study

OWN = {"name": "root", "function": "math:sqrt"}


def test_a_renamed_method_gives_the_same_estimates_under_its_name(tmp_path):
    fits = fit_all(tmp_path, estimators=["sup", {"name": "again", "method": "sup"}])
    thetas = fits.set_index("estimator")[["alpha", "beta"]]
    assert thetas.loc["again"].to_numpy().tolist() == thetas.loc["sup"].to_numpy().tolist()


def test_an_edit_to_a_dependency_renames_just_that_estimators_batch(tmp_path, monkeypatch):
    def batches(name, table, script):
        folder = tmp_path / name
        (folder / "scripts/deep").mkdir(parents=True)
        (folder / "table.csv").write_text(table)
        (folder / "scripts/deep/fit.R").write_text(script)
        monkeypatch.chdir(folder)
        entry = OWN | {"depends_on": ["table.csv", "scripts"]}
        path = write_study(folder, estimators=["sup", entry])
        schema = json.loads((ROOT / "config/study.schema.json").read_text())
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
        return set(Plan(load_study([path])).batches)

    first = batches("first", "1", "x")
    assert batches("moved", "1", "x") == first
    for edited in (batches("table", "2", "x"), batches("script", "1", "y")):
        (renamed,) = edited - first
        assert "/own." in renamed


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"name": "x"}, "estimators[2]: needs either a method or a function"),
        (OWN | {"method": "sup"}, "estimators[2]: needs either"),
        (OWN | {"name": "integral"}, "estimators[2].name: 'integral' is a built-in"),
        (OWN | {"name": "a/b"}, "cannot name a file"),
        (OWN | {"depend_on": "x"}, "Did you mean 'depends_on'?"),
        (OWN | {"depends_on": "absent.csv"}, "depends_on: 'absent.csv' is not a file"),
        (OWN | {"depends_on": "."}, "holds the study's own results"),
        ({"method": "integral", "depends_on": "study.yaml"}, "no meaning for a built-in"),
        ({"method": "sup"}, "'sup' is a repeated entry"),
        (["sup"], "must be keys and values"),
    ],
)
def test_a_mistake_in_an_entry_is_named(tmp_path, entry, words):
    with pytest.raises(InputError) as refusal:
        load_study([write_study(tmp_path, estimators=["sup", entry])])
    assert words in str(refusal.value)
