"""This module has the kinds of table that compare methods. Each is the function of its name."""

from collections.abc import Iterator

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.study.analysis.summary import paired_differences, standard_error_check
from markov_poisoning.study.exhibits.table_kinds import Content, cells_of, fits_of
from markov_poisoning.study.exhibits.wording import (
    ABSENT,
    SYMBOLS,
    answer_of,
    number,
    statistic_of,
    with_error,
)
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit, Point, Scenario, label_of


def paired(table: Exhibit, results: Results) -> Content:
    """Return each estimator's or level's difference from the first, on the same data."""

    def truth_of(scenario: Scenario) -> Array:
        return np.array([scenario.model.alpha, scenario.model.beta])

    rows = []
    for scenario, n in cells_of(table):
        for label, ours, (first, theirs) in _pairs(table, scenario):
            fits, reference = results.fits(scenario, n, ours), results.fits(first, n, theirs)
            truths = truth_of(scenario), truth_of(first)
            count, (*differences, closer) = paired_differences(fits, reference, *truths)
            names = [scenario.name, f"{n:,}", label, f"{count:,}"]
            texts = [with_error(*each, 4) for each in differences]
            rows.append([*names, *texts, with_error(100 * closer[0], 100 * closer[1], 1)])
    header = ["scenario", "n", "difference", "pairs", "bias α", "bias β", "RMSE", "closer %"]
    return header, rows, 3


def _pairs(table: Exhibit, scenario: Scenario) -> Iterator[tuple[str, str, tuple[Scenario, str]]]:
    """Yield each comparison's label, its estimator, and what that is compared with."""
    names, key = table.estimators_of(scenario), table.parameter
    if not key:
        yield from ((f"{name} − {names[0]}", name, (scenario, names[0])) for name in names[1:])
        return

    def other_levels(each: Scenario) -> Point:
        return {path: level for path, level in each.swept.items() if path != key}

    siblings = (each for each in table.scenarios if each.family == scenario.family)
    first = next(each for each in siblings if other_levels(each) == other_levels(scenario))
    levels = " − ".join(label_of(each.swept[key]) for each in (scenario, first))
    if first is not scenario:
        yield from ((f"{name}: {levels}", name, (first, name)) for name in names)


def solutions(table: Exhibit, results: Results) -> Content:
    """Return each question of `solve`, with its answer."""
    rows = []
    for question, (_, found) in zip(
        results.study.questions, results.solutions.iterrows(), strict=True
    ):
        size = "" if question.vary == "n" else f", n = {question.scenario.sizes[0]:,}"
        asked = [question.scenario.name + size, question.estimator]
        asked += [f"{statistic_of(question)} = {question.target:g}", question.vary]
        failed = f", {found['failures']:,} failed" if found["failures"] else ""
        fits = f"{found['fits']:,}{failed}"
        rows.append([question.entry, *asked, found["status"], answer_of(found), fits])
    return ["question", "of", "estimator", "target", "varied", "status", "answer", "fits"], rows, 6


def standard_errors(table: Exhibit, results: Results) -> Content:
    """Return the standard errors that the fits claim, beside the sd of their estimates."""
    rows = []
    for scenario, n, estimator in fits_of(table):
        fits = results.fits(scenario, n, estimator)
        for parameter in ("alpha", "beta"):
            count, (claimed, spread, ratio) = standard_error_check(fits, parameter)
            if count:
                names = [scenario.name, f"{n:,}", estimator, SYMBOLS[parameter]]
                median = number(fits[f"{parameter}_se"].median(), 4)
                texts = [with_error(*claimed, 4), with_error(*spread, 4), with_error(*ratio, 2)]
                rows.append([*names, f"{count:,}", median, *texts])
    header = ["scenario", "n", "estimator", "of", "fits", "median SE", "SE", "sd", "SE / sd"]
    return header, rows, 4


def time(table: Exhibit, results: Results) -> Content:
    """Return each estimator's median time for a fit, in milliseconds."""
    rows = []
    for scenario, n in cells_of(table):
        texts = [
            number(1000 * results.fits(scenario, n, name, ["seconds"])["seconds"].median(), 1)
            if name in scenario.estimators
            else ABSENT
            for name in table.estimators
        ]
        rows.append([scenario.name, f"{n:,}", *texts])
    return ["scenario", "n", *table.estimators], rows, 2
