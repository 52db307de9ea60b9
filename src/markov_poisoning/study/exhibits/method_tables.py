"""The kinds of table that compare methods. Each is the function of its name."""

import numpy as np

from markov_poisoning.study.analysis.comparison import paired_differences, standard_error_check
from markov_poisoning.study.exhibits.table_kinds import Content, cells_of, fits_of
from markov_poisoning.study.exhibits.wording import ABSENT, SYMBOLS, number, with_error
from markov_poisoning.study.run.results import Results
from markov_poisoning.study.spec.design import Exhibit


def paired(table: Exhibit, results: Results) -> Content:
    rows = []
    for scenario, n in cells_of(table):
        first, *others = table.estimators_of(scenario)
        reference = results.fits(scenario, n, first)
        truth = np.array([scenario.model.alpha, scenario.model.beta])
        for other in others:
            fits = results.fits(scenario, n, other)
            count, (*differences, closer) = paired_differences(fits, reference, truth)
            names = [scenario.name, f"{n:,}", f"{other} − {first}", f"{count:,}"]
            texts = [with_error(*each, 4) for each in differences]
            rows.append([*names, *texts, with_error(100 * closer[0], 100 * closer[1], 1)])
    header = ["scenario", "n", "difference", "pairs", "bias α", "bias β", "RMSE", "closer %"]
    return header, rows, 3


def standard_errors(table: Exhibit, results: Results) -> Content:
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
