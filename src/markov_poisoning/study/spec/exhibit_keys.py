"""This module lists a study's tables and figures, both those it asks for and the standard ones."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import get_args

from markov_poisoning.errors import NO_VALUE, MistakeError, Where, suggest
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.study.spec.design import Audit, Exhibit, Published, Question, Scenario
from markov_poisoning.study.spec.key_types import (
    Parameter,
    require_meaning_for_labels,
    require_statistic,
)
from markov_poisoning.study.spec.law_keys import refuse_misplaced
from markov_poisoning.study.spec.measures import COUNTS, MEASURES
from markov_poisoning.study.spec.study_keys import FigureKeys, StudyKeys, TableKeys
from markov_poisoning.study.spec.sweep_exhibits import (
    ESTIMAND,
    ESTIMATOR,
    FAMILY,
    OVER_SWEEPS,
    STATISTIC,
    over_sweeps,
    paired_along,
    standard_figures,
    summary_table,
    with_layout,
)

_REFITTED = ("poison_density", "cdf_process")
_ONE_A_SCENARIO = (
    *("trajectory", "histograms", "bivariate", "poison_cdf", "observed_cdf", "zip"),
    *_REFITTED,
)
_OF_THE_PAPERS_MODEL = ("covariance", "bivariate", "poison_cdf")
_ONLY_OF_NUMBERS = (*_OF_THE_PAPERS_MODEL, *_REFITTED, "observed_cdf")
_PANELS_A_PAGE = 16
_ONLY_FOR = {
    "tables": {
        **{key: ["summary"] for key in ("rows", "columns", "statistics", "parameter", "digits")},
        "along": ["paired"],
    },
    "figures": {
        **{key: list(OVER_SWEEPS) for key in ("x", "statistic", "parameter")},
        **{key: ["curve", "bias"] for key in ("colour", "log")},
        "panels": ["curve", "bias", "heatmap"],
        "y": ["heatmap"],
    },
}


def select(names: list[str] | None, scenarios: list[Scenario], where: Where) -> list[Scenario]:
    """Return the scenarios that are named, or all. A sweep's name stands for its members."""
    if names is None:
        return scenarios
    chosen: dict[str, Scenario] = {}
    for name in names:
        matches = {each.name: each for each in scenarios if name in (each.name, each.family)}
        if not matches:
            advice = suggest(name, (each.family for each in scenarios))
            raise MistakeError(
                where, name, f"is not a scenario. Add it, or remove it here. {advice}"
            )
        chosen |= matches
    return list(chosen.values())


def select_estimators(
    names: list[str] | None, scenarios: list[Scenario], where: Where
) -> tuple[str, ...]:
    """Return the names of these scenarios' estimators, chosen as `select` chooses scenarios."""
    families = {name: name for each in scenarios for name in each.estimators}
    families |= {name: v.family for each in scenarios for name, v in each.variants.items()}
    chosen = [] if names else list(families)
    for name in names or ():
        if not (matches := [each for each in families if name in (each, families[each])]):
            advice = suggest(name, families.values())
            raise MistakeError(where, name, f"is in none of its scenarios. {advice}")
        chosen += matches
    return tuple(dict.fromkeys(chosen))


def build_exhibits(
    keys: StudyKeys,
    scenarios: list[Scenario],
    published: Published,
    audit: Audit | None,
    questions: tuple[Question, ...],
) -> tuple[tuple[Exhibit, ...], tuple[Exhibit, ...]]:
    """Return the study's tables and its figures."""
    _require_known_titles(keys.titles, scenarios, questions)
    tables = list(_asked_for("tables", keys.tables, scenarios, published))
    figures = list(_asked_for("figures", keys.figures, scenarios, published))

    entries = (*keys.tables.values(), *keys.figures.values())
    named = {name for entry in entries for name in entry.scenarios or ()}
    drawn = {s.name for each in figures if each.kind in OVER_SWEEPS for s in each.scenarios}
    if audit:
        named |= {each.name for reading in audit.readings for each in reading.scenarios}
        tables += [Exhibit("agreement", "agreement"), Exhibit("outside", "outside")]
        figures.append(Exhibit("agreement", "agreement"))
    unnamed = [each for each in scenarios if not named & {each.name, each.family}]
    extra_tables = [_standard_table(*each) for each in _families(unnamed).items()]
    for kind, switch in (
        ("coverage", "intervals"),
        ("decoding", "decoding"),
        ("detection", "detection"),
    ):
        shown = {each.name for table in tables if table.kind == kind for each in table.scenarios}
        if rest := [s for s in scenarios if getattr(s.analysis, switch) and s.name not in shown]:
            extra_tables.append(_exhibit(kind, kind, rest))
    extra_tables += _further_measures(scenarios, tables)
    solved = {each.scenario.family for each in questions}
    extra_figures = [
        _exhibit(f"{kind}_{each.name}", kind, [each])
        for kind in ("trajectory", "histograms")
        for each in unnamed
        if each.name not in drawn and each.family not in solved
    ]
    extra_figures += _error_figures([each for each in scenarios if each.name not in drawn])
    if questions:
        extra_tables.append(Exhibit("solutions", "solutions"))
        extra_figures += _solution_figures(questions)
    all_tables = _named_apart("tables", tables, extra_tables)
    return all_tables, _named_apart("figures", figures, extra_figures)


def _exhibit(name: str, kind: str, scenarios: list[Scenario]) -> Exhibit:
    estimators = dict.fromkeys(name for each in scenarios for name in each.estimators)
    return Exhibit(name, kind, tuple(scenarios), tuple(estimators))


def _standard_table(family: str, members: list[Scenario]) -> Exhibit:
    """Return the paper's layout, or for a sweep a compact one that does not grow sideways."""
    is_swept = any(each.swept or each.variants for each in members)
    return _exhibit(f"bias_sd_{family}", "sweep_summary" if is_swept else "bias_sd", members)


def _further_measures(scenarios: list[Scenario], asked: list[Exhibit]) -> Iterator[Exhibit]:
    """Yield a table of the poison's law and the user's measures, unless others show them all."""
    shown = {name for table in asked for name in table.options.get("statistics", ())}
    statistics: dict[str, None] = {}
    measured = []
    for scenario in scenarios:
        of_the_law = ["density_error"] if scenario.has_labels else ["cdf_error", "density_error"]
        names = of_the_law if scenario.analysis.poison_law else []
        names += [name for measure in scenario.analysis.measures for name in measure.returns]
        if unshown := [name for name in names if name not in shown]:
            statistics |= dict.fromkeys(unshown)
            measured.append(scenario)
    if measured and "measures" not in (table.name.casefold() for table in asked):
        options = {"statistics": list(statistics), "digits": 3}
        yield replace(_exhibit("measures", "summary", measured), options=options)


def _require_known_titles(
    titles: Mapping[str, str], scenarios: list[Scenario], questions: tuple[Question, ...]
) -> None:
    """Refuse a title for a name that no table or figure could print."""
    names = [FAMILY, ESTIMATOR, ESTIMAND, STATISTIC, "n", *get_args(Parameter)]
    names += [*METHODS, *MEASURES, *COUNTS]
    for question in questions:
        names += [question.name, question.entry, question.vary]
    for scenario in scenarios:
        names += [scenario.name, scenario.family, *scenario.estimators]
        names += [setting.path for setting in scenario.stated]
        names += [variant.family for variant in scenario.variants.values()]
        for point in map(scenario.levels_of, scenario.estimators):
            names += [*point, *(level for level in point.values() if isinstance(level, str))]
    for name, title in titles.items():
        if not title.strip():
            raise MistakeError(("titles", name), NO_VALUE, "is empty. Give a text, or remove it.")
        if name not in names and not _is_statistic(name, scenarios):
            advice = suggest(name, dict.fromkeys(names))
            remedy = f"is not a scenario, estimator, key or statistic of this study. {advice}"
            raise MistakeError(("titles",), name, remedy)


def _is_statistic(name: str, scenarios: list[Scenario]) -> bool:
    for scenario in scenarios:
        with suppress(MistakeError):
            require_statistic(name, [scenario.analysis], ())
            return True
    return False


def _families(scenarios: list[Scenario]) -> dict[str, list[Scenario]]:
    families: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        families.setdefault(scenario.family, []).append(scenario)
    return families


def _error_figures(scenarios: list[Scenario]) -> Iterator[Exhibit]:
    """Yield the standard figures of the error along each sweep, and against n."""
    for family, members in _families(scenarios).items():
        yield from standard_figures(_exhibit(f"sweep_{family}", "sweep", members))
    several = [each for each in scenarios if len(each.sizes) > 1]
    several = [each for each in several if not each.has_one_training_sample] or several
    if not several and len({each.sizes for each in scenarios}) > 1:
        several = scenarios
    for page, start in enumerate(range(0, len(several), _PANELS_A_PAGE), 1):
        name = "error_vs_n" if page == 1 else f"error_vs_n_{page}"
        yield _exhibit(name, "error_vs_n", several[start : start + _PANELS_A_PAGE])


def _solution_figures(questions: tuple[Question, ...]) -> Iterator[Exhibit]:
    for entry, members in groupby(questions, lambda each: each.entry):
        names = tuple(each.name for each in members)
        for page, start in enumerate(range(0, len(names), _PANELS_A_PAGE), 1):
            name = f"solve_{entry}" if page == 1 else f"solve_{entry}_{page}"
            yield Exhibit(name, "solution", questions=names[start : start + _PANELS_A_PAGE])


def _asked_for(
    section: str,
    entries: Mapping[str, TableKeys | FigureKeys],
    scenarios: list[Scenario],
    published: Published,
) -> Iterator[Exhibit]:
    """Yield the exhibits that the entries of `tables` or `figures` ask for."""
    for name, keys in entries.items():
        where = (section, name)
        refuse_misplaced(keys, "kind", _ONLY_FOR[section], where)
        if isinstance(keys, FigureKeys) and keys.kind == "model":
            yield with_layout(Exhibit(name, keys.kind, caption=keys.caption), keys, where)
            continue
        chosen = select(keys.scenarios, scenarios, (*where, "scenarios"))
        sizes = {n for each in chosen for n in each.sizes}
        for n in sorted(set(keys.sizes or ()) - sizes):
            advice = suggest(str(n), map(str, sizes))
            raise MistakeError((*where, "sizes"), n, f"is in none of its scenarios. {advice}")
        estimators = select_estimators(keys.estimators, chosen, (*where, "estimators"))
        whole = Exhibit(
            name, keys.kind, tuple(chosen), estimators, tuple(keys.sizes or ()), keys.caption
        )
        if isinstance(keys, FigureKeys) and keys.kind in OVER_SWEEPS:
            whole = over_sweeps(whole, keys, where)
        if isinstance(keys, TableKeys) and keys.along:
            whole = paired_along(whole, keys.along, where)
        if isinstance(keys, TableKeys) and keys.kind == "summary":
            whole = summary_table(whole, keys, where)
        for scenario in whole.scenarios:
            _require_content(whole, scenario, published, where)
        if keys.kind == "bias":
            if len(_families(chosen)) > 1:
                raise MistakeError(where, NO_VALUE, "shows one sweep. Name it under scenarios.")
            (key,) = chosen[0].swept
            whole = replace(whole, parameter=key, statistic="bias", estimands=("alpha", "beta"))
        if isinstance(keys, FigureKeys):
            whole = with_layout(whole, keys, where)
        if keys.kind in _ONE_A_SCENARIO:
            yield from (replace(whole, name=f"{name}_{s.name}", scenarios=(s,)) for s in chosen)
        else:
            yield whole


def _require_content(
    exhibit: Exhibit, scenario: Scenario, published: Published, where: Where
) -> None:
    """Refuse an exhibit that would have nothing to show for this scenario."""
    kind, estimators = exhibit.kind, exhibit.estimators_of(scenario)
    if scenario.has_labels:
        if kind in _ONLY_OF_NUMBERS:
            remedy = (
                f"needs numbers, but the scenario {scenario.name} has labels. Leave it out here."
            )
            raise MistakeError((*where, "kind"), kind, remedy)
        asked = [exhibit.statistic, *exhibit.options.get("statistics", ()), *exhibit.estimands]
        require_meaning_for_labels(asked, scenario.name, where)
    in_print = any(figure.scenario == scenario.printed_as for figure in published.figures)
    analysis, replaces = scenario.analysis, scenario.model.replaces_some
    is_the_papers_model = replaces and scenario.training.kind != "none"
    has_built_in = any(isinstance(scenario.methods[name], str) for name in estimators)
    compares_levels = kind == "paired" and bool(exhibit.parameter)
    compares_estimators = kind == "paired" or (kind == "gain" and not in_print)
    # For each thing that an exhibit may need: whether this one needs it, and whether it has it.
    needs = {
        "one of the sizes shown": (True, exhibit.sizes_of(scenario)),
        "one of the estimators shown": (True, estimators),
        "intervals: true": (kind in ("coverage", "standard_errors", "zip"), analysis.intervals),
        "decoding: true": (kind == "decoding", analysis.decoding),
        "detection: true": (kind == "detection", analysis.detection),
        "poison that replaces, training data and no recording": (
            kind in _OF_THE_PAPERS_MODEL,
            is_the_papers_model,
        ),
        "poison that replaces, and no recording": (kind in _REFITTED, replaces),
        "a built-in estimator": (kind in _REFITTED, has_built_in),
        "the estimator integral": (kind in ("covariance", "bivariate"), "integral" in estimators),
        "a second estimator": (compares_estimators and not compares_levels, len(estimators) > 1),
        "common_data: true": (compares_levels, scenario.common_data),
        "one swept key": (kind == "bias", len(scenario.swept) == 1),
        "published figures of its name, or printed_as": (kind == "comparison", in_print),
    }
    for need, (applies, is_met) in needs.items():
        if applies and not is_met:
            remedy = (
                f"needs {need} in the scenario {scenario.name}. Add that, or leave it out here."
            )
            raise MistakeError(where, NO_VALUE, remedy)


def _named_apart(section: str, asked: list[Exhibit], extra: list[Exhibit]) -> tuple[Exhibit, ...]:
    """Return all the exhibits, except standard ones that the study asked for by their name."""
    by_name: dict[str, Exhibit] = {}
    for index, exhibit in enumerate([*asked, *extra]):
        twin = by_name.setdefault(exhibit.name.casefold(), exhibit)
        covered = {s.name for s in exhibit.scenarios} <= {s.name for s in twin.scenarios}
        is_alike = twin.kind == exhibit.kind or exhibit.kind == "sweep_summary"
        superseded = index >= len(asked) and is_alike and covered
        if twin is not exhibit and not superseded:
            raise MistakeError((section,), exhibit.name, "would name two files. Rename the entry.")
    return tuple(by_name.values())
