"""This module puts the numbers and the captions of tables and figures into words."""

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from markov_poisoning.study.spec.design import Exhibit, Point, Question, Study, label_of
from markov_poisoning.study.spec.measures import MEASURES, measure_of
from markov_poisoning.study.spec.sweep_exhibits import ESTIMAND, ESTIMATOR, FAMILY

if TYPE_CHECKING:  # the Snakefile imports this module, and must not wait for pandas
    from markov_poisoning.study.run.results import Results

SYMBOLS = {"alpha": "α", "beta": "β", "rate": "r"}
ABSENT = "–"
DIFFERS = "†"
_MCSE = "± gives Monte Carlo standard errors."

# A caption says what is shown. A note says how to read it, and the report gives it only once.
_CAPTIONS = {
    "summary": "{}. " + _MCSE,
    "sweep_summary": f"Bias and sd of the estimates, and the fits on an edge of Θ. {_MCSE}",
    "bias_sd": f"(Bias, sd) of the estimates, and the fits on an edge of Θ. {_MCSE}",
    "accuracy": f"Root mean squared error, and the fits on an edge of Θ. {_MCSE}",
    "comparison": f"(Bias, sd) as printed, and here. {DIFFERS} marks a printed figure that differs "
    "from ours beyond Monte Carlo error.",
    "covariance": f"Covariance of √n times the integral estimator. {_MCSE}",
    "coverage": f"Coverage in % and mean width of 95% intervals and bands. {_MCSE}",
    "decoding": f"Values mislabelled, in %. {_MCSE}",
    "detection": "Series in which poison is reported, the flags' F1 score, clean values flagged, "
    f"and the repair's RMSE. {_MCSE}",
    "gain": "Root mean squared error of (α, β). In brackets: its ratio to that of the first "
    "estimator.",
    "paired": f"Each estimator less the first, on the same data. {_MCSE}",
    "standard_errors": f"The standard errors that fits claim, against their true sd. {_MCSE}",
    "time": "Median milliseconds for one estimate, without its intervals.",
    "agreement": "Printed figures inside the central 95% of repeated studies, for each reading.",
    "outside": "The printed figures that stay outside their range under the last reading.",
    "model": "The hidden chain X picks which value is observed.",
    "trajectory": "The start of the first replicate, and its hidden states.",
    "histograms": "The estimates about their mean, times √n.",
    "bivariate": "The integral estimates about their mean, times √n, and the limit law.",
    "poison_cdf": "Plug-in estimates of the poison's cdf from the first ten replicates.",
    "poison_density": "Estimates of the poison's density from the first ten replicates.",
    "cdf_process": "The error of the poison's estimated cdf, times √n, in the first 20 replicates.",
    "observed_cdf": "Empirical cdfs of the first ten observed series.",
    "methods": "Root mean squared error of (α, β) for each estimator, on a log scale.",
    "zip": "Each replicate's 95% interval, ranked by how nearly it misses the truth.",
    **dict.fromkeys(["bias", "sweep", "curve"], "{} against {}, ± one Monte Carlo standard error."),
    "heatmap": "{} over {} and {}, ± one Monte Carlo standard error.",
    "nested_loop": "{} in every combination of the factors, ± one Monte Carlo standard error.",
    "solutions": "The value at which each statistic meets its target, with a 95% interval.",
    "solution": "The values that were tried, ± one Monte Carlo standard error, and the answers.",
    "error_vs_n": "Root mean squared error of (α, β) against n, ± one Monte Carlo standard error.",
}
_CAPTIONS_FOR_LABELS = {
    "coverage": f"Coverage in % and mean width of 95% intervals. {_MCSE}",
    "decoding": f"Labels wrongly taken for poison or for clean, in %. {_MCSE}",
    "detection": "Sequences in which poison is reported, the flags' F1 score, and clean labels "
    f"flagged. {_MCSE}",
}
NOTES = {
    "bias_sd": "The line under each row holds the errors of its biases and sds.",
    "comparison": "Each mark is a two-sided test at 5%, which allows for the Monte Carlo errors of "
    "both studies and for rounding. It takes the printed replicates to be independent. "
    "A printed column is tested against the estimator of its name. A figure that is shown "
    "for two scenarios is marked in both, but counted only under its own.",
    "covariance": "Compare rows that have the same noise. Within a training sample, replicates are "
    "centred at that sample's mean. The errors take the samples as the independent units; with "
    "one sample, they are conditional on it, and leave out how far it moves the whole matrix.",
    "coverage": "A band is for the poison's cdf, and its width is taken where it is widest.",
    "decoding": "On numbers, the contrasts decode two values at a time. The true pair rule does "
    "the same with the true parameters, so their gap to it is the cost of estimation. The Bayes "
    "rule knows the true model and sees the whole series. A rule is left out where it cannot be "
    "computed.",
    "paired": "The errors are those of paired differences, over the replicates in which both "
    "succeeded. The last column gives those in which the estimator was the closer to the truth.",
    "standard_errors": "SE is the root mean square of the claims, so a ratio under 1 is "
    "overconfident. Estimators that give none are left out.",
    "time": "Unlike every other table, this one depends on the machine, and differs between runs.",
    "agreement": "Wide ranges agree with anything. So, as a control, each figure is also held "
    "against the ranges of its scenario's next and previous n. The widths are medians.",
    "histograms": "The curve is the normal density of the same spread. The dark part of a bar "
    "holds the fits in which α or β ended on an edge of Θ.",
    "bivariate": "The solid ellipse has the noise of the series alone. It suits replicates that "
    "share a training sample, which are centred at its own mean. The dashed one adds the training "
    "noise. A sharp dark line holds the fits on an edge of Θ.",
    "poison_cdf": "They are neither clipped nor made monotone.",
    "cdf_process": "If the limit theorem holds, the paths look alike at every large n. For the "
    "integral estimator, the band holds 95% of the limit process at each value, with the noise of "
    "the training data. The contrasts' cdfs are neither clipped nor made monotone.",
    "zip": "This is a zip plot (Morris, White and Crowther, 2019). Intervals that miss are orange, "
    "and should fill just the 5% above the dotted line.",
    "nested_loop": "The steps below show each factor's level (Rücker and Schwarzer, 2014).",
    "solutions": "Each answer has its own replicates, drawn in rounds ever nearer to it. They are "
    "in probes.csv, and in no other table.",
    "error_vs_n": "Both scales are logarithmic. A scenario with one training sample for each n "
    "mostly shows that sample's error, so it is left out, or else marked.",
}


class Titles:
    """Calling it puts the study's `titles` in place of the names in a heading or a label."""

    def __init__(self, study: Study) -> None:
        self._titles: dict[str, str] = {}
        for scenario in study.scenarios:
            self._add_member(study, scenario.name, scenario.family, scenario.swept)
            for name, variant in scenario.variants.items():
                self._add_member(study, name, variant.family, variant.swept)
        for name, title in study.titles.items():
            usual = MEASURES[name].label if name in MEASURES else SYMBOLS.get(name, name)
            self._titles |= {name: title, usual: title}
        # Only whole names are replaced: not the sup of sup_local, nor the n of √n.
        names = "|".join(map(re.escape, sorted(self._titles, key=len, reverse=True)))
        self._names = re.compile(rf"(?<![^\s(])(?:{names})(?=[.,:;)]?(?:\s|$))")

    def _add_member(self, study: Study, name: str, family: str, swept: Point) -> None:
        """Give a sweep's member a title, if its sweep or one of its keys has one."""
        if swept and study.titles.keys() & {family, *swept}:
            settings = (setting(study.titles.get(key, key), swept[key]) for key in swept)
            self._titles[name] = ", ".join([study.titles.get(family, family), *settings])

    def __call__(self, text: str) -> str:
        if not self._titles:
            return text
        return self._names.sub(lambda name: self._titles[name[0]], text)


def setting(factor: str, level: float | str) -> str:
    """Return a factor's level as a caption or a legend states it."""
    if factor == ESTIMAND:
        return f"of {SYMBOLS.get(str(level), level)}"
    return str(level) if factor in (ESTIMATOR, FAMILY) else f"{factor} = {shown(level)}"


def shown(level: float | str) -> str:
    """Return a level as text, with commas in a large whole number."""
    is_large_and_whole = not isinstance(level, str) and level >= 1000 and level % 1 == 0
    return f"{level:,.0f}" if is_large_and_whole else label_of(level)


def caption_of(exhibit: Exhibit, titled: Callable[[str], str] = str) -> str:
    """Return the exhibit's own caption, followed by the standard one of its kind."""
    standard = _CAPTIONS[exhibit.kind]
    if exhibit.has_only_labels:
        standard = _CAPTIONS_FOR_LABELS.get(exhibit.kind, standard)
    key, second_key = titled(exhibit.parameter), titled(exhibit.second_key)
    statistics = [exhibit.statistic] if exhibit.statistic else exhibit.options.get("statistics")
    if statistics:
        *others, last = (titled(measure_of(each).label) for each in statistics)
        labels = f"{', '.join(others)} and {last}" if others else last
        # The capital of a Greek letter would be another symbol.
        first = labels[0].upper() if labels[0].isascii() else labels[0]
        standard = standard.format(first + labels[1:], key, second_key)
    elif exhibit.kind == "paired" and key:
        standard = f"Each level of {key} less the first, on common data. {_MCSE}"
    return f"{exhibit.caption} {standard}".strip()


def replicates_of(exhibit: Exhibit, results: "Results") -> str:
    """Return a sentence on the number of replicates, which names the exceptions."""
    by_count: dict[str, list[str]] = {}
    for family in dict.fromkeys(each.family for each in exhibit.scenarios):
        members = (each for each in exhibit.scenarios if each.family == family)
        by_count.setdefault(results.replicates(members), []).append(family)
    if not by_count:
        return ""
    usual = max(by_count, key=lambda count: len(by_count[count]))
    titles = results.study.titles
    others = [
        f"{count} for {', '.join(titles.get(family, family) for family in families)}"
        for count, families in by_count.items()
        if count != usual
    ]
    exceptions = f", but {'; '.join(others)}" if others else ""
    return f" Replicates: {usual}{exceptions}."


def statistic_of(question: Question) -> str:
    """Return the words for the statistic that the question asks about."""
    measure, symbol = measure_of(question.statistic), SYMBOLS.get(question.parameter)
    if not measure.by_parameter:
        return measure.label
    return f"{measure.label} of {symbol or question.parameter}"


def answer_of(solution: Any) -> str:
    """Return the answer and its interval as text, from a row of solutions.csv."""
    ends = (f"{solution[key]:,.12g}".replace("-", "−") for key in ("value", "lower", "upper"))
    return ABSENT if math.isnan(solution["value"]) else "{} ({} to {})".format(*ends)


def number(value: float, decimals: int = 3) -> str:
    """Return the value with a true minus sign, or a dash if it is not finite."""
    return f"{value:z.{decimals}f}".replace("-", "−") if math.isfinite(value) else ABSENT


def with_error(value: float, mcse: float, decimals: int = 3) -> str:
    """Return the value as text, followed by any Monte Carlo error that it has."""
    shown = number(value, decimals)
    if 0 < mcse < 10**-decimals:  # rounded down to zero, it would claim that the figure is exact
        mcse = 10**-decimals
    return f"{shown} ± {number(mcse, decimals)}" if math.isfinite(mcse) else shown
