"""The tables and figures of a study: those it asks for, and those every study gets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from markov_poisoning.errors import suggest
from markov_poisoning.study.spec.design import Audit, Exhibit, Published, Scenario
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, Where
from markov_poisoning.study.spec.study_keys import FigureKeys, StudyKeys, TableKeys

_ONE_A_SCENARIO = ("trajectory", "histograms", "bivariate", "poison_cdf", "observed_cdf", "zip")
_OF_THE_PAPERS_MODEL = ("covariance", "bivariate", "poison_cdf")
_PANELS_A_PAGE = 16


def select(names: list[str] | None, scenarios: list[Scenario], where: Where) -> list[Scenario]:
    """The scenarios that are named, or all. A sweep's name stands for its members."""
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


def build_exhibits(
    keys: StudyKeys, scenarios: list[Scenario], published: Published, audit: Audit | None
) -> tuple[tuple[Exhibit, ...], tuple[Exhibit, ...]]:
    tables = list(_asked_for("tables", keys.tables, scenarios, published))
    figures = list(_asked_for("figures", keys.figures, scenarios, published))

    entries = (*keys.tables.values(), *keys.figures.values())
    named = {name for entry in entries for name in entry.scenarios or ()}
    if audit:
        named |= {each.name for reading in audit.readings for each in reading.scenarios}
        tables += [Exhibit("agreement", "agreement"), Exhibit("outside", "outside")]
        figures.append(Exhibit("agreement", "agreement"))
    unnamed = [each for each in scenarios if not named & {each.name, each.family}]
    extra_tables = [
        _exhibit(f"bias_sd_{family}", "bias_sd", members)
        for family, members in _families(unnamed).items()
    ]
    for kind, switch in (
        ("coverage", "intervals"),
        ("decoding", "decoding"),
        ("detection", "detection"),
    ):
        shown = {each.name for table in tables if table.kind == kind for each in table.scenarios}
        if rest := [s for s in scenarios if getattr(s.analysis, switch) and s.name not in shown]:
            extra_tables.append(_exhibit(kind, kind, rest))
    extra_figures = [
        _exhibit(f"{kind}_{each.name}", kind, [each])
        for kind in ("trajectory", "histograms")
        for each in unnamed
    ]
    extra_figures += _error_figures(scenarios)
    all_tables = _named_apart("tables", tables, extra_tables)
    return all_tables, _named_apart("figures", figures, extra_figures)


def _exhibit(name: str, kind: str, scenarios: list[Scenario]) -> Exhibit:
    estimators = dict.fromkeys(name for each in scenarios for name in each.estimators)
    return Exhibit(name, kind, tuple(scenarios), tuple(estimators))


def _families(scenarios: list[Scenario]) -> dict[str, list[Scenario]]:
    families: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        families.setdefault(scenario.family, []).append(scenario)
    return families


def _error_figures(scenarios: list[Scenario]) -> Iterator[Exhibit]:
    for family, members in _families(scenarios).items():
        for parameter in members[0].swept:
            name = "".join(c if c.isascii() and c.isalnum() else "_" for c in parameter)
            yield replace(_exhibit(f"sweep_{family}_{name}", "sweep", members), parameter=parameter)
    several = [each for each in scenarios if len(each.sizes) > 1]
    several = [each for each in several if not each.has_one_training_sample] or several
    if not several and len({each.sizes for each in scenarios}) > 1:
        several = scenarios
    for page, start in enumerate(range(0, len(several), _PANELS_A_PAGE), 1):
        name = "error_vs_n" if page == 1 else f"error_vs_n_{page}"
        yield _exhibit(name, "error_vs_n", several[start : start + _PANELS_A_PAGE])


def _asked_for(
    section: str,
    entries: Mapping[str, TableKeys | FigureKeys],
    scenarios: list[Scenario],
    published: Published,
) -> Iterator[Exhibit]:
    for name, keys in entries.items():
        where = (section, name)
        if keys.kind == "model":
            yield Exhibit(name, keys.kind, caption=keys.caption)
            continue
        chosen = select(keys.scenarios, scenarios, (*where, "scenarios"))
        whole = _exhibit(name, keys.kind, chosen)
        available = {"estimators": whole.estimators, "sizes": {n for s in chosen for n in s.sizes}}
        for key, known in available.items():
            for value in getattr(keys, key) or ():
                if value not in known:
                    advice = suggest(str(value), map(str, known))
                    raise MistakeError(
                        (*where, key), value, f"is in none of its scenarios. {advice}"
                    )
        whole = replace(
            whole,
            estimators=tuple(keys.estimators or whole.estimators),
            sizes=tuple(keys.sizes or ()),
            caption=keys.caption,
        )
        for scenario in chosen:
            _require_content(whole, scenario, published, where)
        if keys.kind in _ONE_A_SCENARIO:
            yield from (replace(whole, name=f"{name}_{s.name}", scenarios=(s,)) for s in chosen)
        elif keys.kind == "bias":
            if len(_families(chosen)) > 1:
                raise MistakeError(where, NO_VALUE, "shows one sweep. Name it under scenarios.")
            yield replace(whole, parameter=next(iter(chosen[0].swept)))
        else:
            yield whole


def _require_content(
    exhibit: Exhibit, scenario: Scenario, published: Published, where: Where
) -> None:
    kind, estimators = exhibit.kind, exhibit.estimators_of(scenario)
    in_print = any(figure.scenario == scenario.printed_as for figure in published.figures)
    needs = {
        "one of the sizes shown": not exhibit.sizes_of(scenario),
        "one of the estimators shown": not estimators,
        "intervals: true": kind in ("coverage", "standard_errors", "zip")
        and not scenario.analysis.intervals,
        "decoding: true": kind == "decoding" and not scenario.analysis.decoding,
        "detection: true": kind == "detection" and not scenario.analysis.detection,
        "poison that replaces, training data and no recording": kind in _OF_THE_PAPERS_MODEL
        and not (scenario.model.replaces_some and scenario.training.kind != "none"),
        "the estimator integral": kind in ("covariance", "bivariate")
        and "integral" not in estimators,
        "a second estimator": len(estimators) < 2
        and (kind == "paired" or (kind == "gain" and not in_print)),
        "one swept key": kind == "bias" and len(scenario.swept) != 1,
        "published figures of its name, or printed_as": kind == "comparison" and not in_print,
    }
    for need, unmet in needs.items():
        if unmet:
            remedy = (
                f"needs {need} in the scenario {scenario.name}. Add that, or leave it out here."
            )
            raise MistakeError(where, NO_VALUE, remedy)


def _named_apart(section: str, asked: list[Exhibit], extra: list[Exhibit]) -> tuple[Exhibit, ...]:
    """All of them, without the standard ones that the study has asked for by their name."""
    by_name: dict[str, Exhibit] = {}
    for index, exhibit in enumerate([*asked, *extra]):
        twin = by_name.setdefault(exhibit.name.casefold(), exhibit)
        covered = {s.name for s in exhibit.scenarios} <= {s.name for s in twin.scenarios}
        superseded = index >= len(asked) and twin.kind == exhibit.kind and covered
        if twin is not exhibit and not superseded:
            raise MistakeError((section,), exhibit.name, "would name two files. Rename the entry.")
    return tuple(by_name.values())
