"""This module has the tables with a layout of their own. Each kind is the function of its name."""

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
    """Yield each scenario and size that the table shows."""
    return ((scenario, n) for scenario in table.scenarios for n in table.sizes_of(scenario))


def fits_of(table: Exhibit) -> Iterator[tuple[Scenario, int, str]]:
    """Yield each scenario, size and estimator that the table shows."""
    return ((s, n, name) for s, n in cells_of(table) for name in table.estimators_of(s))


def shortfall(row: Any, statistic: str) -> str:
    """Return a note if the statistic rests on fewer replicates than the caption says."""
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
    """Return the paper's layout, with a line of Monte Carlo errors under each of its rows."""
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
    """Return the printed biases and sds beside ours, with a mark on those that differ."""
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
    """Return the covariance of √n·θ̂ as simulated, as printed and in theory."""
    rows = []
    for scenario in table.scenarios:
        is_exact = scenario.training.kind == "exact"  # so that training adds no noise
        for n in table.sizes_of(scenario):
            names = [scenario.name, f"{n:,}"]
            rows += [[*names, *row] for row in _simulated_covariances(results, scenario, n)]
            for printed in results.study.published.covariances:
                if (printed.scenario, printed.n) == (scenario.printed_as, n):
                    entries = (printed.var_alpha, printed.cov, printed.var_beta)
                    rows.append([*names, "printed", "", *map(number, entries)])
        theory = results.theory(scenario)
        for key in ["series"] if is_exact else _NOISES:
            texts = map(with_error, theory[key][ENTRIES], theory[f"{key}_mcse"][ENTRIES])
            rows.append([scenario.name, "limit", "theory", _NOISES[key], *texts])
    return ["scenario", "n", "source", "noise of", "var α", "cov", "var β"], rows, 4


def _simulated_covariances(results: Results, scenario: Scenario, n: int) -> Iterator[list[str]]:
    """Yield the source, the noise and the entries of each covariance that the replicates give.

    Replicates that share training samples give one within those samples, and one across them.
    """
    scaled, samples = scaled_thetas(results, scenario, n, "integral")
    count = len(np.unique(samples))
    if scenario.training.replicates_per_sample == 1:
        sources = [(False, "")] if count > 1 else []
    elif count > 1:
        among = f"{count:,} training samples"
        sources = [(True, f" within {among}"), (False, f" across {among}")]
    else:
        sources = [(True, " within one training sample")]
    for within, where in sources:
        noise = _NOISES["series" if within or scenario.training.kind == "exact" else "total"]
        entries = map(with_error, *covariance_with_errors(scaled, samples, within=within))
        yield [f"{len(scaled):,} replicates{where}", noise, *entries]


def coverage(table: Exhibit, results: Results) -> Content:
    """Return the coverage and the width of the intervals, and of the band for numbers."""
    rows = []
    for scenario, n, estimator in fits_of(table):
        by_parameter = [results.row(scenario, n, estimator, parameter) for parameter in SYMBOLS]
        first, counts = by_parameter[0], {row.width_replicates for row in by_parameter}
        if counts == {0} and isinstance(scenario.methods[estimator], str) and not first.failures:
            continue  # it has no limit theory
        counted = by_parameter if len(counts) > 1 else [first]
        given = "/".join(f"{row.width_replicates:,}" for row in counted)
        covered = [
            with_error(100 * row.coverage, 100 * row.coverage_mcse, 1) for row in by_parameter
        ]
        widths = [number(row.width) for row in by_parameter]
        band = with_error(100 * first.band_coverage, 100 * first.band_coverage_mcse, 1)
        names = [scenario.name, f"{n:,}", estimator, f"{given} of {first.replicates:,}"]
        rows.append([*names, *covered, *widths, band, number(first.band_width, 2)])
    header = ["scenario", "n", "estimator", "intervals", *SYMBOLS.values()]
    header += [f"width {symbol}" for symbol in SYMBOLS.values()]
    if table.has_only_labels:
        return header, [row[: len(header)] for row in rows], 3
    return [*header, "band", "its width"], rows, 3


def decoding(table: Exhibit, results: Results) -> Content:
    """Return each estimator's share mislabelled, beside those of the rules that know the truth."""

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
    """Return each estimator's RMSE and its ratio to the first one's, with geometric means."""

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
    """Return, for each reading, how many printed figures lie inside their range."""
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
    """Return the printed figures that lie outside their range under the last reading."""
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
