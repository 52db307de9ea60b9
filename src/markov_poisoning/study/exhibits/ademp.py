"""This module words a study's design under the headings of Morris, White and Crowther (2019).

They are the aims, the data-generating mechanisms, the estimands, the methods and the performance
measures: ADEMP. The sentences that do not depend on the study are in the report's template.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.study.exhibits.markup import TextTable
from markov_poisoning.study.exhibits.wording import SYMBOLS
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import (
    Estimator,
    Renamed,
    Scenario,
    Setting,
    Study,
)

METHOD_DESCRIPTIONS = {
    "integral": "Lacour and Vandekerkhove's minimum-contrast estimator. It minimises the integral "
    "of Δ², weighted by H, and finds the global minimum over Θ.",
    "sup": "Their second estimator. It minimises the largest |Δ| on the knots of H, and finds the "
    "global minimum over Θ.",
    "sup_local": "The contrast of sup, minimised by a local search (Nelder–Mead from α = β = 0.5), "
    "which may miss the global minimum. It has not converged if it runs out of evaluations.",
    "likelihood": "Maximum likelihood under an explicit model of the gold standard, of how values "
    "are recorded, and of the poison. It needs no training data, and uses any that there are.",
    "pairwise": "A composite likelihood of pairs of values, counted in cells. Like the contrasts, "
    "it takes the gold standard from the training data, and leaves the poison's law free.",
    "h4m": "Maximum likelihood in the hidden Markov mixture of Markov models (Vandekerkhove, "
    "2005), where the poison too is a first-order process.",
}
_CONTRASTS = {name for name, method in METHODS.items() if method.family == "contrasts"}
_TRAINING = {
    "pairs": "N independent values of the gold standard, and N independent pairs of neighbours.",
    "series": "One clean series of N values.",
    "exact": "The gold standard's true law of one value and of two neighbours.",
    "none": "No clean data.",
}


def design_of(results: Results) -> dict[str, Any]:
    """Return what the report's template needs to describe the design."""
    study, scenarios = results.study, results.study.scenarios
    numeric = [each for each in scenarios if not each.has_labels]
    with_contrasts = [s for s in scenarios if _CONTRASTS & {*s.methods.values()}]
    common = set(scenarios[0].stated).intersection(*(each.stated for each in scenarios))
    common = {setting for setting in common if "." in setting.path}
    return {
        "scenarios": _scenarios(results, common),
        "keys": _keys(scenarios, common),
        "methods": _methods(study),
        "estimators": list(dict.fromkeys(name for each in scenarios for name in each.estimators)),
        "contrasts": _grouped(with_contrasts, _contrast_settings),
        "as_fit": _names([each for each in scenarios if each.analysis.options.test], scenarios),
        "common_data": _names([each for each in scenarios if each.common_data], scenarios),
        "measures": {m.name: str(m.function) for s in scenarios for m in s.analysis.measures},
        "titles": study.titles,
        "labels": _names([each for each in scenarios if each.has_labels], scenarios),
        "numbers": bool(numeric),
        "dependent_poison": any("h4m" in each.methods.values() for each in numeric),
        **{
            switch: any(getattr(each.analysis, switch) for each in scenarios)
            for switch in ("intervals", "decoding", "detection", "poison_law")
        },
    }


def _scenarios(results: Results, common: set[Setting]) -> TextTable:
    """Return the table of scenarios, which has a column for each key that any of them gives."""
    scenarios = results.study.scenarios
    paths = (setting.path for each in scenarios for setting in each.stated)
    keys = [path for path in dict.fromkeys(paths) if "." not in path]
    rows = [
        [
            each.name,
            *(_under(key, each, common) for key in keys),
            f"{each.model.rate:.1%}",
            str(each.training),
            "\n".join(f"{n:,}" for n in each.sizes),
            results.replicates([each]),
        ]
        for each in scenarios
    ]
    header = ["scenario", *(SYMBOLS.get(key, key) for key in keys), "r", "training", "n"]
    return TextTable("The scenarios.", [*header, "replicates"], rows, len(header) - 1)


def _under(key: str, scenario: Scenario, common: set[Setting]) -> str:
    """Return the scenario's own settings under a key, after any law or process that they make."""
    settings = [each for each in scenario.stated if each.path.partition(".")[0] == key]
    given = ", ".join(
        f"{each.path.partition('.')[2]} {each.value}".strip()
        for each in settings
        if each.value and each not in common
    )
    if settings and key in ("gold", "poison"):
        built = str(getattr(scenario.model, key))
        return f"{built}\n[{given}]" if given else built
    return given


def _keys(scenarios: tuple[Scenario, ...], common: set[Setting]) -> TextTable:
    """Return the table that explains each setting, with its value if all scenarios share it."""
    meanings = {
        re.sub(r"\.\d+(?=\.)", "", setting.path): [
            setting.meaning,
            setting.value if setting in common else "",
        ]
        for each in scenarios
        for setting in each.stated
        if setting.value and setting.path not in SYMBOLS
    }
    tops = list(dict.fromkeys(path.partition(".")[0] for path in meanings))
    paths = sorted(meanings, key=lambda path: tops.index(path.partition(".")[0]))
    kinds = dict.fromkeys(each.training.kind for each in scenarios)
    rows = [[path, *meanings[path]] for path in paths]
    rows += [[f"training {kind}", _TRAINING[kind], ""] for kind in kinds]
    return TextTable(
        "What the settings mean.", ["setting", "meaning", "in every scenario"], rows, 3
    )


def _methods(study: Study) -> TextTable:
    """Return the table that describes each estimator, and names the scenarios that use it."""

    def described(estimator: Estimator) -> str:
        if isinstance(estimator, Renamed):
            arguments = ", ".join(f"{key} = {value}" for key, value in estimator.arguments.items())
            suffix = f" Its arguments: {arguments}." if arguments else ""
            return described(estimator.method) + suffix
        if isinstance(method := estimator, str):
            return METHOD_DESCRIPTIONS[method]
        files = ", ".join(each.path for each in method.depends_on)
        reads = f", which reads {files}" if files else ""
        return f"The study's own function {method}{reads}. {study.docstrings[str(method)]}"

    users: dict[Estimator, list[Scenario]] = {}
    for scenario in study.scenarios:
        for entry in scenario.analysis.estimators:
            users.setdefault(entry, []).append(scenario)
    rows = [
        [str(estimator), described(estimator), _names(scenarios, study.scenarios)]
        for estimator, scenarios in users.items()
    ]
    return TextTable("The estimators.", ["estimator", "what it is", "run on"], rows, 3)


def _contrast_settings(scenario: Scenario) -> str:
    options = scenario.analysis.options
    if scenario.has_labels:
        return (
            "the probabilities of labels and of their pairs stand for the distribution functions, "
            f"and H gives every pair the same weight; δ = {options.delta:g}"
        )
    placed = "equally spaced over" if options.weight == "uniform" else "at quantiles of"
    return (
        f"H has {options.knots} knots an axis, {placed} the series' values; δ = {options.delta:g}"
    )


def _grouped(scenarios: list[Scenario], describe: Callable[[Scenario], str]) -> dict[str, str]:
    """Return each description, with the names of the scenarios that it is true of."""
    found: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        found.setdefault(describe(scenario), []).append(scenario)
    return {text: _names(members, scenarios) for text, members in found.items()}


def _names(some: list[Scenario], among: Sequence[Scenario]) -> str:
    """Return the scenarios' names as text. A sweep that is there whole goes by its own name."""
    names = {each.name for each in some}
    absent = {each.family for each in among if each.name not in names}
    listed = dict.fromkeys(each.name if each.family in absent else each.family for each in some)
    return ", ".join(listed) if absent else "all scenarios"
