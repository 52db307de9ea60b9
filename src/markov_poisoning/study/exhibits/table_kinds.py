"""The kinds of table. Each is the function of its name, and gives a header and rows."""

import math
from collections.abc import Iterator
from itertools import groupby, product
from typing import Any

import numpy as np

from markov_poisoning.study.analysis.audit import disagreements
from markov_poisoning.study.analysis.theory import ENTRIES, covariance_with_errors, scaled_thetas
from markov_poisoning.study.exhibits.wording import (
    ABSENT,
    DIFFERS,
    SYMBOLS,
    number,
    with_error,
)
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, PrintedFigure, Scenario
from markov_poisoning.study.spec.measures import measure_of

_THETA = ("alpha", "beta")
_NOISES = {"series": "series alone", "total": "series and training"}
_TRUE_RULES = {"true pair rule": "pair_rule_mislabelled", "Bayes rule": "bayes_mislabelled"}

Content = tuple[list[str], list[list[str]], int]  # header, rows, and the number of label columns


def cells_of(table: Exhibit) -> Iterator[tuple[Scenario, int]]:
    return ((scenario, n) for scenario in table.scenarios for n in table.sizes_of(scenario))


def fits_of(table: Exhibit) -> Iterator[tuple[Scenario, int, str]]:
    return ((s, n, name) for s, n in cells_of(table) for name in table.estimators_of(s))


def shortfall(row: Any, statistic: str) -> str:
    """A note, if the statistic rests on fewer replicates than the caption says."""
    count = getattr(row, f"{statistic}_replicates", 0)
    if row.failures == row.replicates:
        return " [ALL FAILED]"
    return f" [{count:,.0f} of {row.replicates:,}]" if 0 < count < row.replicates else ""


def _pair(bias: float, sd: float) -> str:
    return f"({number(bias)}, {number(sd)})"


def _ours(results: Results, scenario: Scenario, n: int, estimator: str, parameter: str) -> str:
    if estimator not in scenario.estimators:
        return ABSENT
    row = results.row(scenario, n, estimator, parameter)
    return _pair(row.bias, row.sd) + shortfall(row, "bias")


def _printed(results: Results, scenario: Scenario, n: int) -> dict[tuple[str, str], PrintedFigure]:
    return {
        (figure.estimator, figure.parameter): figure
        for figure in results.study.published.figures
        if (figure.scenario, figure.n) == (scenario.printed_as, n)
    }


def bias_sd(table: Exhibit, results: Results) -> Content:
    """The paper's layout, with a line of Monte Carlo errors under each of its rows."""
    columns, rows = list(product(table.estimators, _THETA)), []
    for scenario, n in cells_of(table):
        found = {
            column: results.row(scenario, n, *column)
            for column in columns
            if column[0] in scenario.estimators
        }
        edges = [
            number(100 * found[name, "alpha"].boundary_rate, 1)
            if (name, "alpha") in found
            else ABSENT
            for name in table.estimators
        ]
        errors = [
            f"± {_pair(found[each].bias_mcse, found[each].sd_mcse)}" if each in found else ""
            for each in columns
        ]
        figures = [_ours(results, scenario, n, *column) for column in columns]
        rows.append([scenario.name, f"{n:,}", *figures, *edges])
        rows.append([scenario.name, "", *errors, *[""] * len(edges)])
    header = ["scenario", "n", *(f"{name} {SYMBOLS[p]}" for name, p in columns)]
    return [*header, *(f"{name} edge %" for name in table.estimators)], rows, 2


def comparison(table: Exhibit, results: Results) -> Content:
    in_print = {figure.estimator for figure in results.study.published.figures}
    columns = [
        (name, printed)
        for name in table.estimators
        for printed in ([True, False] if name in in_print else [False])
    ]
    rows = []
    for (scenario, n), parameter in product(cells_of(table), _THETA):
        figures, row = _printed(results, scenario, n), [scenario.name, f"{n:,}", SYMBOLS[parameter]]
        for name, printed in columns:
            if not printed:
                row.append(_ours(results, scenario, n, name, parameter))
            elif figure := figures.get((name, parameter)):
                differs = disagreements(results, scenario, figure)
                bias, sd = (DIFFERS * differs.get(each, False) for each in ("bias", "sd"))
                row.append(f"({number(figure.bias)}{bias}, {number(figure.sd)}{sd})")
            else:
                row.append(ABSENT)
        rows.append(row)
    names = [f"printed {name}" if printed else name for name, printed in columns]
    return ["scenario", "n", "of", *names], rows, 3


def covariance(table: Exhibit, results: Results) -> Content:
    rows = []
    for scenario in table.scenarios:
        is_exact = scenario.training.kind == "exact"  # so that training adds no noise
        shared = scenario.training.replicates_per_sample > 1
        for n in table.sizes_of(scenario):
            scaled, samples = scaled_thetas(results, scenario, n, "integral")
            count, several = len(np.unique(samples)), len(np.unique(samples)) > 1
            among = f"{count:,} training samples" if several else "one training sample"
            sources = (
                {True: f" within {among}", False: f" across {among}"} if shared else {False: ""}
            )
            for within in [each for each in sources if each or several]:
                texts = map(with_error, *covariance_with_errors(scaled, samples, within=within))
                source = f"{len(scaled):,} replicates{sources[within]}"
                rows.append(
                    [
                        scenario.name,
                        f"{n:,}",
                        source,
                        _NOISES["series" if within or is_exact else "total"],
                        *texts,
                    ]
                )
            rows += [
                [
                    scenario.name,
                    f"{n:,}",
                    "printed",
                    "",
                    *map(number, (c.var_alpha, c.cov, c.var_beta)),
                ]
                for c in results.study.published.covariances
                if (c.scenario, c.n) == (scenario.printed_as, n)
            ]
        theory = results.theory(scenario)
        for key in ["series"] if is_exact else _NOISES:
            texts = map(with_error, theory[key][ENTRIES], theory[f"{key}_mcse"][ENTRIES])
            rows.append([scenario.name, "limit", "theory", _NOISES[key], *texts])
    return ["scenario", "n", "source", "noise of", "var α", "cov", "var β"], rows, 4


def coverage(table: Exhibit, results: Results) -> Content:
    rows = []
    for scenario, n, estimator in fits_of(table):
        each = [results.row(scenario, n, estimator, parameter) for parameter in SYMBOLS]
        first, counts = each[0], {row.width_replicates for row in each}
        if counts == {0} and isinstance(scenario.methods[estimator], str) and not first.failures:
            continue  # it has no limit theory
        given = "/".join(
            f"{row.width_replicates:,}" for row in (each if len(counts) > 1 else [first])
        )
        covered = [with_error(100 * row.coverage, 100 * row.coverage_mcse, 1) for row in each]
        widths = [number(row.width) for row in each]
        band = with_error(100 * first.band_coverage, 100 * first.band_coverage_mcse, 1)
        names = [scenario.name, f"{n:,}", estimator, f"{given} of {first.replicates:,}"]
        rows.append([*names, *covered, *widths, band, number(first.band_width, 2)])
    header = ["scenario", "n", "estimator", "intervals", *SYMBOLS.values()]
    header += [f"width {symbol}" for symbol in SYMBOLS.values()]
    if table.has_only_labels:
        return header, [row[: len(header)] for row in rows], 3
    return [*header, "band", "its width"], rows, 3


def decoding(table: Exhibit, results: Results) -> Content:
    """Each estimator's share mislabelled, beside those of the rules that know the truth."""

    def percent(scenario: Scenario, n: int, estimator: str, statistic: str) -> str:
        if estimator not in scenario.estimators:
            return ABSENT
        share, mcse = results.measured(scenario, n, estimator, "alpha", statistic)
        row = results.row(scenario, n, estimator, "alpha")
        return with_error(100 * share, 100 * mcse, 2) + shortfall(row, statistic)

    true_rules = {
        heading: statistic
        for heading, statistic in _TRUE_RULES.items()
        if measure_of(statistic).for_labels or not table.has_only_labels
    }
    rows = []
    for scenario, n in cells_of(table):
        shares = [percent(scenario, n, name, "mislabelled") for name in table.estimators]
        # The rules are computed with each fit that succeeds, so one estimator has most of them.
        failures = {e: results.row(scenario, n, e, "alpha").failures for e in scenario.estimators}
        soundest = min(failures, key=failures.__getitem__)
        rules = [percent(scenario, n, soundest, statistic) for statistic in true_rules.values()]
        rows.append([scenario.name, f"{n:,}", *shares, *rules])
    return ["scenario", "n", *table.estimators, *true_rules], rows, 2


def gain(table: Exhibit, results: Results) -> Content:
    def errors(scenario: Scenario, n: int) -> list[float]:
        squares: dict[str, float] = {}
        for (name, _), figure in _printed(results, scenario, n).items():
            squares[name] = squares.get(name, 0) + figure.bias**2 + figure.sd**2
        ours = [results.joint_rmse(scenario, n, name) for name in table.estimators]
        return [*ours, math.sqrt(min(squares.values(), default=math.nan))]

    def shown(values: np.ndarray) -> list[str]:
        first, *others = values[:width]
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = [
                f"{number(v, 4)} ({number(v / first, 1)})" if v >= 0 else ABSENT for v in others
            ]
        return [number(first, 4), *rest]

    def mean_of(cells: list[tuple[Scenario, int]]) -> list[str]:
        roots = [found[scenario.name, n] ** (1 / len(cells)) for scenario, n in cells]
        return ["geometric mean", *shown(np.prod(roots, axis=0))]

    found = {(scenario.name, n): np.array(errors(scenario, n)) for scenario, n in cells_of(table)}
    width = len(table.estimators) + any(math.isfinite(values[-1]) for values in found.values())
    rows = []
    for family, members in groupby(cells_of(table), lambda cell: cell[0].family):
        cells = list(members)
        for scenario, n in cells:
            texts = shown(found[scenario.name, n])
            for index, name in enumerate(table.estimators):
                if name in scenario.estimators:
                    texts[index] += shortfall(results.row(scenario, n, name, "alpha"), "rmse")
            rows.append([scenario.name, f"{n:,}", *texts])
        if cells[0][0].swept and len(cells) < len(found):
            rows.append([family, *mean_of(cells)])
    rows.append(["all", *mean_of(list(cells_of(table)))])
    return ["scenario", "n", *[*table.estimators, "printed"][:width]], rows, 2


def agreement(table: Exhibit, results: Results) -> Content:
    assert results.study.audit is not None
    estimators, rows = list(results.agreement["estimator"].unique()), []
    for reading in results.study.audit.readings:
        figures = results.agreement[results.agreement["reading"] == reading.name]
        parts = [figures, *(figures[figures["estimator"] == name] for name in estimators)]
        counts = [f"{part['inside'].sum()} of {len(part)}" for part in parts]
        control = figures[["inside_at_next_n", "inside_at_previous_n"]].dropna()
        wrong = "{} and {} of {}".format(*control.sum(), len(control)) if len(control) else ABSENT
        widths = [
            number(figures["width"][figures["statistic"] == s].median()) for s in ("bias", "sd")
        ]
        rows.append([reading.name, reading.description, *counts, wrong, *widths])
    header = [
        "reading",
        "meaning",
        "inside",
        *estimators,
        "at the wrong n",
        "width, bias",
        "width, sd",
    ]
    return header, rows, 2


def outside(table: Exhibit, results: Results) -> Content:
    assert results.study.audit is not None
    figures = results.agreement
    outside = figures[
        (figures["reading"] == results.study.audit.readings[-1].name) & ~figures["inside"]
    ]
    rows = [
        [
            *(row.scenario, f"{row.n:,}", row.estimator),
            f"{row.statistic} of {SYMBOLS[row.parameter]}",
            *map(number, (row.published, row.lower, row.upper)),
        ]
        for row in outside.itertuples()
    ]
    return ["scenario", "n", "estimator", "figure", "printed", "from", "to"], rows, 4
