"""This module decides which factors a table or a figure runs along.

A factor is anything that tells two numbers of the summary apart: the scenario, a swept key, n, the
estimator or the parameter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from markov_poisoning.errors import NO_VALUE, MistakeError, Where, suggest
from markov_poisoning.study.spec.design import Exhibit, Point, Scenario
from markov_poisoning.study.spec.key_types import require_parameter, require_statistic
from markov_poisoning.study.spec.measures import COUNTS, measure_of
from markov_poisoning.study.spec.study_keys import FigureKeys, TableKeys

OVER_SWEEPS = ("curve", "heatmap", "nested_loop")
ESTIMAND, ESTIMATOR, FAMILY, STATISTIC = "parameter", "estimator", "scenario", "statistic"
_THETA = ("alpha", "beta")
_CURVES = ("curve", "sweep")
_SIGNED = ("bias", "median_bias")
_LEAST_INCHES, _MOST_INCHES = 1.5, 40  # less has no room for labels, and more is not in inches


def point_of(scenario: Scenario, n: int, estimator: str) -> Point:
    """Return the factors' levels for one set of fits. A sweep's members go by the sweep's name."""
    variant = scenario.variants.get(estimator)
    family, arguments = (variant.family, variant.swept) if variant else (estimator, {})
    return {
        ESTIMATOR: family,
        FAMILY: scenario.family,
        **scenario.swept,
        **arguments,
        "n": float(n),
    }


def summary_table(table: Exhibit, keys: TableKeys, where: Where) -> Exhibit:
    """Return the table with the statistics and the layout that its keys ask for."""
    analyses = [each.analysis for each in table.scenarios]
    for statistic in keys.statistics:
        require_statistic(statistic, analyses, (*where, "statistics"), also=COUNTS)
    require_parameter(keys.parameter or "alpha", analyses, (*where, "parameter"))
    rows, columns = keys.rows or [], keys.columns or []
    _require_factors(table, {"rows": rows, "columns": columns}, where, also=[STATISTIC])
    options = {"rows": rows, "columns": columns, "statistics": keys.statistics}
    estimands = (keys.parameter,) if keys.parameter else _THETA
    return replace(table, estimands=estimands, options=options | {"digits": keys.digits})


def with_layout(figure: Exhibit, keys: FigureKeys, where: Where) -> Exhibit:
    """Return the figure with the keys colour, panels, log and size, where they are given."""
    roles = {
        "x": [figure.parameter] if figure.parameter else [],
        "y": [figure.second_key] if figure.second_key else [],
        "colour": [keys.colour] if keys.colour is not None else [],
        "panels": keys.panels or [],
    }
    _require_factors(figure, roles, where)
    log = [keys.log] if isinstance(keys.log, str) else keys.log
    for axis in log or ():
        _require_positive(figure, axis, (*where, "log"))
    if keys.size is not None:
        in_range = all(_LEAST_INCHES <= side <= _MOST_INCHES for side in keys.size)
        if len(keys.size) != 2 or not in_range:
            remedy = (
                f"is not a width and a height of {_LEAST_INCHES} to {_MOST_INCHES} inches. "
                "Give them as in [6, 3]."
            )
            raise MistakeError((*where, "size"), keys.size, remedy)
    given = {"colour": roles["colour"], "panels": roles["panels"], "log": log, "size": keys.size}
    return replace(figure, options={key: given[key] for key in given if given[key] is not None})


def _require_factors(
    exhibit: Exhibit, roles: dict[str, list[str]], where: Where, also: Sequence[str] = ()
) -> None:
    """Refuse a name that is not a factor of the exhibit, or that is given two roles."""
    swept = [key for each in exhibit.scenarios for key in _swept_in(each, exhibit)]
    factors = list(dict.fromkeys([FAMILY, *swept, "n", ESTIMATOR, ESTIMAND, *also]))
    role_of: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            if name not in factors:
                remedy = f"is not a factor of its scenarios. {suggest(name, factors)}"
                raise MistakeError((*where, role), name, remedy)
            if name in role_of:
                remedy = f"is already used for {role_of[name]}. Use each factor once."
                raise MistakeError((*where, role), name, remedy)
            role_of[name] = role


def _require_positive(figure: Exhibit, axis: str, where: Where) -> None:
    """Refuse a logarithmic axis that cannot hold the curve."""
    if axis not in ("x", "y"):
        raise MistakeError(where, axis, "is not an axis. Give x, y or [x, y].")
    if axis == "y" and figure.statistic in _SIGNED:
        remedy = f"cannot be logarithmic, as {figure.statistic} may be negative. Remove it."
        raise MistakeError(where, axis, remedy)
    for scenario in figure.scenarios if axis == "x" else ():
        for name in figure.estimators_of(scenario):
            level = scenario.levels_of(name).get(figure.parameter, "")
            if not isinstance(level, str) and level <= 0:
                remedy = f"cannot be logarithmic, as {figure.parameter} is {level:g}. Remove it."
                raise MistakeError(where, axis, remedy)


def standard_figures(sweep: Exhibit) -> Iterator[Exhibit]:
    """Yield figures of one family's RMSE: a curve along each key, and one of several keys."""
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
    """Return the figure with its axes. One that is left open gets the next swept key, or n."""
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
    """Return the table as a comparison between the levels of this swept key."""
    swept = dict.fromkeys(each for scenario in table.scenarios for each in scenario.swept)
    if key not in swept:
        advice = suggest(key, swept) if swept else "Sweep it."
        raise MistakeError((*where, "along"), key, f"is swept in none of its scenarios. {advice}")
    return _along(replace(table, parameter=key))


def _swept_in(scenario: Scenario, exhibit: Exhibit) -> list[str]:
    variants = (each for name, each in scenario.variants.items() if name in exhibit.estimators)
    return list(dict.fromkeys([*scenario.swept, *(key for each in variants for key in each.swept)]))


def _along(exhibit: Exhibit) -> Exhibit:
    """Return the exhibit without the scenarios and the estimators that do not sweep its keys.

    A curve keeps its baselines: the estimators that have no swept argument.
    """
    keys = {exhibit.parameter, exhibit.second_key} - {"", "n"}
    shown = [
        (scenario, name)
        for scenario in exhibit.scenarios
        for name in exhibit.estimators_of(scenario)
        if keys <= {*_swept_in(scenario, exhibit)} & {*scenario.levels_of(name)}
    ]
    scenarios = {scenario.name: scenario for scenario, _ in shown}
    estimators = dict.fromkeys(name for _, name in shown)
    if exhibit.kind in _CURVES:
        for scenario in scenarios.values():
            names = exhibit.estimators_of(scenario)
            estimators |= dict.fromkeys(name for name in names if name not in scenario.variants)
    return replace(exhibit, scenarios=tuple(scenarios.values()), estimators=tuple(estimators))
