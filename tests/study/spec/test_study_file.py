import json

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import ROOT, scenario, write_study
from scipy import stats

from markov_poisoning.errors import InputError
from markov_poisoning.study.spec import (
    estimator_keys,
    law_keys,
    process_keys,
    study_keys,
)
from markov_poisoning.study.spec.key_types import Keys
from markov_poisoning.study.spec.load import load_study
from markov_poisoning.study.spec.schema import study_schema

TEXT = """\
name: t
seed: 1
replicates: 10
scenarios:
  A:
    alpha: 0.2
    beta: 0.4
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 2, sd_ratio: 0.8}
    sizes: [500]
"""
POISON, GOLD = "distribution: normal, mean_ratio: 2, sd_ratio: 0.8", "process: ar1, phi: 0.7"
SHIPPED = sorted((ROOT / "config").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def load(text, **overrides):
        (tmp_path / "study.yaml").write_bytes(text.encode())
        return load_study([tmp_path / "study.yaml"], overrides)

    return load


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("replicates:", "replicats:", "replicats: is not a known key. Did you mean 'replicates'?"),
        ("alpha:", "alfa:", "scenarios.A.alfa: is not a known key. Did you mean 'alpha'?"),
        ("phi: 0.7", "phi:0.7", "Put a space after the colon"),
        ("phi: 0.7", "phi: 0,7", "write 0.5, not 0,5"),
        ("    beta: 0.4\n", "", "scenarios.A.beta: is missing"),
        ("    sizes: [500]\n", "", "scenarios.A.sizes: is missing"),
        (
            "beta: 0.4",
            "beta: 0.4\n    beta: 0.5",
            "scenarios.A.beta: is repeated, on lines 7 and 8",
        ),
        ("alpha: 0.2", "alpha: 1.2", "scenarios.A.alpha: 1.2 is out of range"),
        ("alpha: 0.2", "alpha: .nan", "'.nan' is not finite"),
        ("alpha: 0.2", "alpha: no", "'no' is not a number"),
        ("alpha: 0.2", "alpha:", "an empty value is not a number"),
        ("alpha: 0.2", "alpha: [0.2, 0.20]", "repeated entry"),
        ("alpha: 0.2", "alpha: []", "cannot be swept"),
        ("[500]", "[1,000, 5,000]", "sizes: '[1,000, 5,000]' reads as 4 numbers"),
        ("[500]", "[1,500]", "Write 1500, not 1,500"),
        ("[500]", "[1e9]", "Give at most 5,000,000"),
        ("[500]", "[500.5]", "not a whole number"),
        ("[500]", "[500", "line 11: this is not YAML"),
        ("replicates: 10", "replicates: 1e12", "replicates: 1000000000000 is beyond the limit"),
        (
            "replicates: 10",
            "estimators: [integrl]",
            "  estimators: 'integrl' is not a known estimator",
        ),
        ("replicates: 10", "estimators: ['absent:f']", "cannot be imported"),
        ("replicates: 10", "estimators: ['math:sqr']", "Did you mean 'sqrt'?"),
        (
            "replicates: 10",
            "training: {kind: pair}",
            "training.kind: 'pair' is not known. Did you mean",
        ),
        ("replicates: 10", "training: {size_ratio: 0.001}", "gives 0 training values"),
        ("replicates: 10", "tables: {a: {kind: bias_sd, scenarios: [B]}}", "'B' is not a scenario"),
        ("replicates: 10", "tables: {a: {kind: coverage}}", "needs intervals: true"),
        ("replicates: 10", "tables: {a: {kind: gain, capton: x}}", "Did you mean 'caption'?"),
        ("replicates: 10", "figures: {a: {kind: methods, sizes: 99}}", "99 is in none"),
        ("replicates: 10", "audit: {readings: {r: {scenarios: [A]}}}", "published figures"),
        ("replicates: 10", "x-a: &a [*a]", "anchor hold itself"),
        ("name: t", "name: ../t", "name: '../t' cannot name a file"),
        ("  A:", "  a b:", "'a b' cannot name a file"),
        (
            "  A:",
            "  a: {alpha: .1, beta: .1, gold: {phi: .5}, poison: {}, sizes: 99}\n  A:",
            "share its files",
        ),
        ("phi: 0.7", "phi: 1", "scenarios.A.gold.phi: 1.0 is not stationary"),
        ("replicates: 10", "training: {kind: none}\nestimators: sup", "'sup' needs training data"),
        ("phi: 0.7", "phi: 0.7, drift: 0.1", "Use series or none"),
        ("phi: 0.7", "phi: 0.7, garch: {shock: 0.2, carry: 0.8}", "no finite variance"),
        ("    poison: {" + POISON + "}\n", "", "scenarios.A.poison: is missing"),
        ("phi: 0.7", "phi: 0", "not identifiable"),
        ("A:", "A:\n    recording: {hold: 500}", "A.recording.hold: 500 could hold one value"),
        ("A:", "A:\n    recording: {resolution: 0}", "recording.resolution: 0.0 is out of range"),
        ("A:", "A:\n    recording: {floor: 50}", "makes a constant"),
        ("A:", "A:\n    recording: {flor: 0}", "Did you mean 'floor'?"),
        ("A:", "A:\n    recording: {hold: 2}\n    training: {kind: exact}", "without recording"),
        (POISON, "phi: 1.2", "poison.phi: 1.2 is not stationary"),
        (POISON, "phi: 0.5, distribution: t", "poison.distribution: has no meaning for a process"),
        (POISON, "phi: 0.5, drift: 1", "no stationary law"),
        (GOLD, "process: arma, ar: [0.6, 0.5]", "gold.ar: [0.6, 0.5] is not stationary"),
        (GOLD, "process: arma, ar: [0, 0.5]", "not identifiable"),
        (GOLD, "process: arma, ar: [0.5], ma: [-0.5]", "not identifiable"),
        (GOLD, "process: arma, phi: 0.5", "gold.phi: has no meaning for arma"),
        (GOLD, "phi: 0.5, noise: {mean: 0}", "mean_ratio: 2.0 needs a gold standard"),
        (
            GOLD + "}",
            "phi: 0.5, noise: {distribution: expon}}\n    training: {kind: exact}",
            "closed form",
        ),
        (POISON, "mean_ratio: 1, sd_ratio: 1", "gold standard's own law"),
        (POISON, "mean: 1, mean_ratio: 2", "both mean and mean_ratio"),
        (POISON, "distribution: cauchy, sd: 1", "Use loc and scale"),
        (POISON, "distribution: poisson", "not a continuous distribution"),
        (POISON, "distribution: exponential", "Did you mean 'expon'?"),
        (POISON, "distribution: t", "Write shape: {df: …}"),
        (POISON, "distribution: t, df: 3", "shape: {df: …}"),
        (POISON, "distribution: t, shape: {df: -1}", "out of range for t"),
        (
            POISON,
            "distribution: mixture, components: [{}, {sd: 0}]",
            "components[2].sd: 0.0 is out",
        ),
        (POISON, "distribution: mixture, components: [{wieght: 1}]", "Did you mean 'weight'?"),
        (POISON, "distribution: resample, file: absent.csv", "'absent.csv' is not a file"),
    ],
)
def test_a_mistake_gets_one_message_with_its_place_and_remedy(load, old, new, words):
    with pytest.raises(InputError) as caught:
        load(TEXT.replace(old, new))
    assert words in str(caught.value)
    assert len(str(caught.value).splitlines()) == 2


@pytest.mark.parametrize(
    ("module", "body", "words"),
    [
        ("iid", "rng.normal(size=size)", "not identifiable"),
        ("walk", "rng.normal(size=size).cumsum()", "does not look stationary"),
        ("unseeded", "np.random.normal(size=size).cumsum()", "not reproducible"),
        ("short", "rng.normal(size=3)", "returned the shape (3,)"),
    ],
)
def test_an_unusable_process_is_refused(load, tmp_path, module, body, words):
    (tmp_path / f"gold_{module}.py").write_text(
        f"import numpy as np\ndef f(rng, size): return {body}"
    )
    with pytest.raises(InputError) as caught:
        load(TEXT.replace(GOLD, f"process: custom, function: 'gold_{module}:f'"))
    assert words in str(caught.value)


def test_harmless_ways_of_writing_simply_work(load):
    text = TEXT.replace("[500]", "[1e4, 5_000, 0100]").replace("A:", "no: &base")
    text += "  phi0.9_low-2: {<<: *base, beta: 5e-1}\n  1.10: *base\n"
    study = load("\ufeff" + text.replace("\n", "\r\n"))
    assert [each.name for each in study.scenarios] == ["no", "phi0.9_low-2", "1.10"]
    assert [each.model.beta for each in study.scenarios] == [0.4, 0.5, 0.4]
    assert study.scenarios[0].sizes == (100, 5000, 10_000)


def test_scenarios_inherit_key_by_key_and_overrides_may_be_text(load):
    text = TEXT + "    training: {kind: series}\n"
    (found,) = load(text, replicates="1e3", training={"size_ratio": "5"}).scenarios
    assert (found.replicates, found.training.kind, found.training.size_ratio) == (1000, "series", 5)


@pytest.mark.parametrize(
    ("poison", "expected"),
    [
        ({"mean_ratio": 2, "sd_ratio": 0.8}, stats.norm(2 / 0.3, 0.8 / 0.51**0.5)),
        ({"distribution": "expon", "mean": 5, "sd": 2}, stats.expon(3, 2)),
        ({"distribution": "expon", "sd": 2}, stats.expon(-1, 2)),
        ({"distribution": "t", "shape": {"df": 4}, "mean": 1, "sd": 2**0.5}, stats.t(4, 1)),
        ({"distribution": "cauchy", "loc": 7, "scale": 3}, stats.cauchy(7, 3)),
        (
            {"distribution": "mixture", "components": [{"mean": 1, "weight": 3}, {"mean": 5}]},
            stats.Mixture([stats.Normal(mu=1), stats.Normal(mu=5)], weights=[0.75, 0.25]),
        ),
    ],
)
def test_a_poison_is_placed_where_the_file_says(tmp_path, poison, expected):
    (found,) = load_study([write_study(tmp_path, {"A": scenario(poison=poison)})]).scenarios
    x = np.linspace(-3, 12, 31)
    np.testing.assert_allclose(found.model.poison.cdf(x), expected.cdf(x), atol=1e-12)


def test_lists_sweep_and_coefficients_do_not(tmp_path):
    gold = {"process": "arma", "ar": [[0.5], [0.5, 0.2]], "ma": [0.1, 0.2]}
    study = load_study([write_study(tmp_path, {"A": scenario(gold=gold, alpha=["1e-1", 0.3])})])
    assert {each.name: (each.model.alpha, each.model.gold.ar) for each in study.scenarios} == {
        "A_alpha0.1_ar0.5": (0.1, (0.5,)),
        "A_alpha0.1_ar0.5_0.2": (0.1, (0.5, 0.2)),
        "A_alpha0.3_ar0.5": (0.3, (0.5,)),
        "A_alpha0.3_ar0.5_0.2": (0.3, (0.5, 0.2)),
    }
    assert [each.parameter for each in study.figures if each.kind == "sweep"] == [
        "alpha",
        "gold.ar",
    ]


def test_only_a_scenario_that_nothing_names_gets_the_standard_outputs(tmp_path):
    tables = {"mine": {"kind": "accuracy", "scenarios": ["A"]}}
    study = load_study([write_study(tmp_path, {"A": scenario(), "B": scenario()}, tables=tables)])
    assert [each.name for each in study.tables + study.figures] == [
        *("mine", "bias_sd_B", "trajectory_B", "histograms_B")
    ]


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_studies_load_and_fit_the_schema(path):
    assert load_study([path]).scenarios
    content = yaml.safe_load(path.read_text())
    jsonschema.validate(content, study_schema())
    next(iter(content["scenarios"].values()))["alfa"] = 0.1
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(content, study_schema())


def test_the_committed_schema_is_current():
    assert json.loads((ROOT / "config/study.schema.json").read_text()) == study_schema()


def test_every_key_and_kind_is_documented():
    manual = (ROOT / "config/README.md").read_text()
    models = [
        each
        for module in (estimator_keys, law_keys, process_keys, study_keys)
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Keys)
    ]
    names = {name for model in models for name in model.model_fields}
    for model in (study_keys.TableKeys, study_keys.FigureKeys):
        names |= set(model.model_fields["kind"].annotation.__args__)
    assert {name for name in names if f"`{name}`" not in manual} == set()


def test_error_against_n_leaves_out_a_scenario_with_one_training_sample():
    study = load_study([ROOT / "config/config.yaml"])
    (figure,) = (each for each in study.figures if each.kind == "error_vs_n")
    assert {each.name for each in study.scenarios} - {each.name for each in figure.scenarios} == {
        "S0strong_clt"
    }
