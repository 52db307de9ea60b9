"""Which keys a table or a figure of a sweep runs along."""

from collections.abc import Iterator
from dataclasses import replace

from markov_poisoning.errors import suggest
from markov_poisoning.study.spec.design import Exhibit, Scenario
from markov_poisoning.study.spec.measures import COUNTS, measure_of
from markov_poisoning.study.spec.mistakes import NO_VALUE, MistakeError, Where
from markov_poisoning.study.spec.statistic_keys import require_parameter, require_statistic
from markov_poisoning.study.spec.study_keys import FigureKeys

OVER_SWEEPS = ("curve", "heatmap", "nested_loop")
_THETA = ("alpha", "beta")


def standard_figures(sweep: Exhibit) -> Iterator[Exhibit]:
    """Of one family's RMSE: a curve along each key, and one figure of several keys at once."""
    sweep = replace(sweep, statistic="rmse", estimands=_THETA)
    scenario = sweep.scenarios[0]
    for key in _swept_in(scenario, sweep):
        name = "".join(c if c.isascii() and c.isalnum() else "_" for c in key)
        yield _along(replace(sweep, name=f"{sweep.name}_{name}", parameter=key))
    if len(scenario.swept) == 2:
        across, up = scenario.swept
        yield replace(sweep, kind="heatmap", parameter=across, second_key=up)
    elif len(scenario.swept) > 2:
        yield replace(sweep, kind="nested_loop")


def over_sweeps(figure: Exhibit, keys: FigureKeys, where: Where) -> Exhibit:
    """An axis that the entry leaves open gets the next swept key, or else n."""
    swept = dict.fromkeys(key for each in figure.scenarios for key in _swept_in(each, figure))
    for axis in ("x", "y"):
        if (key := getattr(keys, axis)) not in (None, "n", *swept):
            remedy = f"is swept in none of its scenarios. {suggest(key, [*swept, 'n'])}"
            raise MistakeError((*where, axis), key, remedy)
    free = (key for key in (*swept, "n") if key not in (keys.x, keys.y))
    across = keys.x or ("" if figure.kind == "nested_loop" else next(free, "n"))
    up = keys.y or (next(free, across) if figure.kind == "heatmap" else "")
    if up and up == across:
        remedy = "needs two different keys as x and y. Sweep another, or draw a curve."
        raise MistakeError(where, NO_VALUE, remedy)

    figure = _along(replace(figure, parameter=across, second_key=up))
    if not figure.scenarios:
        raise MistakeError(where, NO_VALUE, f"needs a scenario that sweeps both {across} and {up}.")
    analyses = [each.analysis for each in figure.scenarios]
    require_statistic(keys.statistic, analyses, (*where, "statistic"), also=COUNTS)
    require_parameter(keys.parameter or "alpha", analyses, (*where, "parameter"))
    usual = _THETA if measure_of(keys.statistic).by_parameter else _THETA[:1]
    estimands = (keys.parameter,) if keys.parameter else usual
    return replace(figure, statistic=keys.statistic, estimands=estimands)


def paired_along(table: Exhibit, key: str, where: Where) -> Exhibit:
    swept = dict.fromkeys(each for scenario in table.scenarios for each in scenario.swept)
    if key not in swept:
        advice = suggest(key, swept) if swept else "Sweep it."
        raise MistakeError((*where, "along"), key, f"is swept in none of its scenarios. {advice}")
    return _along(replace(table, parameter=key))


def _swept_in(scenario: Scenario, exhibit: Exhibit) -> list[str]:
    variants = (each for name, each in scenario.variants.items() if name in exhibit.estimators)
    return list(dict.fromkeys([*scenario.swept, *(key for each in variants for key in each.swept)]))


def _along(exhibit: Exhibit) -> Exhibit:
    """Without the scenarios and the estimators that do not sweep its keys."""
    keys = {exhibit.parameter, exhibit.second_key} - {"", "n"}
    shown = [
        (scenario, name)
        for scenario in exhibit.scenarios
        for name in exhibit.estimators_of(scenario)
        if keys <= {*_swept_in(scenario, exhibit)} & {*scenario.levels_of(name)}
    ]
    scenarios = {scenario.name: scenario for scenario, _ in shown}
    estimators = dict.fromkeys(name for _, name in shown)
    return replace(exhibit, scenarios=tuple(scenarios.values()), estimators=tuple(estimators))
