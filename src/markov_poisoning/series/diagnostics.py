"""These checks find reasons to doubt a fit to a user's series, and put them in plain words.

A check speaks only if the departure is both beyond chance and large enough to matter.
"""

import math
from collections.abc import Iterator

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, neighbours, present, runs_of
from markov_poisoning.errors import FitWarning, warning
from markov_poisoning.estimation.contrast.estimate import marginals_differ
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS, Method
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.uncertainty import correlation
from markov_poisoning.labels.events import MAX_LABELS
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.findings import Findings
from markov_poisoning.series.prepared import Prepared

MUCH = 0.05  # of the values: a working sensor seldom fails more often
_CREEPING = 0.7  # of the steps are one level at most, as for a slow and coarse measurement
_RUN = 5  # pairs in a row go to one half, as single ones would split an alternation
_STRONG = 0.1  # χ²/n: a weaker dependence between neighbours shows too little of their kind
_SMOOTH = 0.3  # the share of it that a shift by one level leaves; for measurements, nearly all
_LONG = 24  # values: a shorter stretch matters little, however unsure its repair
_GUESSWORK = 1 / 12  # an sd, over the range: the band of ± 2 sds then covers a third of it
_RANGE = (0.001, 0.999)  # the quantiles that bound the gold standard's range, without its strays

# The limits below are rules of thumb.
_FEWEST_CODES = 4  # different values. With fewer, nearly every step is to the next level
_COARSE = 0.15  # of the values, which each of the two commonest must exceed
_VALUES_PER_CLEAN = 10  # a clean series should have one value for so many of the series
_LEAST_CLEAN, _AMPLE_CLEAN = 200, 1000  # values: fewer are always too few, and more always enough
_LAGS = (1, 2, 3)  # at which the gold standard's dependence is sought
_WEAK, _WEAK_ERRORS = 0.1, 3  # a correlation identifies the poison beyond this, and so many errors
_SURELY_POISON = 0.9  # a probability, so that few gold values make the poison look dependent
_DEPENDENT, _DEPENDENT_ERRORS = 0.35, 4  # the poison's correlation matters beyond both, likewise


def warnings_of(method: Method, problem: Problem, findings: Findings) -> Iterator[FitWarning]:
    """Yield the warnings about a new fit by that `method`."""
    estimate = findings.estimate
    yield from estimate.doubts()
    clean = problem.training.observations()[0] if problem.training.in_time_order else None
    if clean is not None and method.needs_training:
        yield from _of_relying_on(clean, problem.series)
    yield from _of_codes(problem.series)
    yield from _of_the_estimate(findings)
    if problem.training.kind == "none" or not estimate.uses_training:
        yield from _of_the_share(findings)

    if method.needs_training:
        if clean is None:
            return
        # A contrast's own decoding is too rough to tell which part is unpoisoned.
        estimate = METHODS[DEFAULT_METHOD].estimate(problem)
    if clean is not None:
        yield from _of_the_clean_series(clean, estimate, set_aside=not method.needs_training)
    yield from _of_the_dependence(estimate)
    if estimate.poison_coefficient is None:
        yield from _of_the_flagged(estimate)
    if estimate.alpha and not method.needs_training:
        yield from _of_coarse_values(present(problem.series))


def long_gaps(
    findings: Findings, prepared: Prepared, left_empty: Flags | bool = False
) -> Iterator[FitWarning]:
    """Warn of long stretches that were filled with little more than the series' usual level."""
    filled = runs_of(~(findings.kept | left_empty))
    long_runs = filled[filled[:, 1] - filled[:, 0] >= _LONG]
    if not len(long_runs):
        return
    sound = findings.estimate.sound_values(findings.probabilities)
    largest_sd = _GUESSWORK * np.ptp(np.quantile(sound, _RANGE, method="nearest"))
    _, sds = findings.repair
    guessed = [
        (stop - start, start) for start, stop in long_runs if sds[start:stop].max() > largest_sd
    ]
    if guessed:
        length, start = max(guessed)
        times = prepared.axis.times
        where = f"position {start + 1:,}" if times is None else times[start]
        others = f" So it is in {len(guessed) - 1:,} more." if len(guessed) > 1 else ""
        yield warning(
            "long_gap",
            f"A gap or a burst of {length:,} values, from {where}, is too long to repair: what "
            f"fills it is mere guesswork.{others} Leave such stretches out of any analysis.",
        )


def _of_the_share(findings: Findings) -> Iterator[FitWarning]:
    """Warn if much is flagged, though no clean data show what the gold standard is like."""
    known, flagged = findings.estimate.problem.known, findings.flagged
    unasked = flagged if known is None else flagged & (known != 1)
    if (share := unasked.sum() / len(present(findings.series))) >= MUCH:
        yield warning(
            "much_flagged",
            f"{share:.0%} of the values are flagged and changed. A sound series can look like "
            "this, as overcast days do among sunny ones, so look at the plot. To overrule the "
            "fit, set the model's chain and episodes to false, give a tolerance, or label good "
            "values as known.",
        )


def _of_codes(series: Array) -> Iterator[FitWarning]:
    """Warn if whole numbers follow each other as the codes of labels do.

    Measurements that are close in size are followed by much the same, and codes are not. So for
    codes, the table of neighbours departs from independence in a way that recurs in both halves of
    the data, but that changes wholly from each row to the next.
    """
    levels = np.unique(present(series))
    if (levels % 1).any() or not _FEWEST_CODES <= len(levels) <= MAX_LABELS:
        return
    first, second = (np.searchsorted(levels, each) for each in neighbours(series))
    if np.mean(np.abs(second - first) <= 1) > _CREEPING:
        return
    halves = (np.arange(len(first)) // _RUN % 2 == half for half in (0, 1))
    one, other = (_dependence(first[half], second[half], len(levels)) for half in halves)
    recurring = (one * other).sum()
    shifted = (one[1:] * other[:-1] + one[:-1] * other[1:]).sum() / 2
    if recurring > _STRONG and shifted < _SMOOTH * recurring:
        yield warning(
            "looks_like_labels",
            "The values are whole numbers that follow each other as codes do, whatever their "
            "sizes. If they stand for labels, this fit means nothing: pass categorical=True, or "
            "--categorical.",
        )


def _dependence(first: Integers, second: Integers, levels: int) -> Array:
    """Return Pearson's residuals of the pairs, divided by √n. Their squares sum to χ²/n."""
    counts = np.zeros((levels, levels))
    np.add.at(counts, (first, second), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(first)
    # One more count keeps rare pairs from ruling, and a repeat shows nothing about sizes.
    residuals = (counts - expected) / np.sqrt((expected + 1) * len(first))
    np.fill_diagonal(residuals, 0)
    return residuals


def _of_coarse_values(values: Array) -> Iterator[FitWarning]:
    """Warn if a few values make up much of the series."""
    commonest = np.sort(np.unique(values, return_counts=True)[1])[::-1]
    if commonest[1] > _COARSE * len(values):
        yield warning(
            "coarse_values",
            "The series mostly takes a few values, as small counts do. The likelihood is for "
            "measurements, and may take some of those values for poison.",
        )


def _of_relying_on(clean: Array, series: Array) -> Iterator[FitWarning]:
    """Warn if a method that needs the `clean` series can learn little from it."""
    if not marginals_differ(series, clean):
        yield warning(
            "no_visible_poison",
            "There is no evidence of poisoning that this method can see: both series have the "
            "same distribution, within chance, so the estimates mean little. For rare poison, use "
            "the method likelihood.",
        )
    enough = np.clip(len(series) / _VALUES_PER_CLEAN, _LEAST_CLEAN, _AMPLE_CLEAN)
    if (size := len(present(clean))) < enough:
        yield warning(
            "clean_short",
            f"The clean series is short ({size:,} values), so the gold standard is known only "
            "roughly. A thousand or more would do better.",
        )


def _of_the_estimate(findings: Findings) -> Iterator[FitWarning]:
    """Warn if there is no evidence of poison, or if the search ended badly."""
    estimate = findings.estimate
    if not estimate.alpha:
        words = (
            "There is no evidence of poisoning: the series is explained as well without it. Beta "
            "and the poison's law are then not identified."
        )
        if findings.suspect.any():
            words = (
                "Some values are suspect, and need a look: they may be faults. Beyond them there "
                "is no evidence of poisoning, so beta and the poison's law are not identified."
            )
        yield warning("no_poison", words)
    elif not estimate.sees_poison:
        yield warning(
            "no_visible_poison",
            "There is no evidence of poisoning that this method can see: one process explains the "
            "series as well as two, so the estimates mean little.",
        )
    yield from of_the_search(estimate)


def of_the_search(estimate: Estimate) -> Iterator[FitWarning]:
    """Warn if the search ended on an edge, did not converge, or may have swapped the roles."""
    has_poison = estimate.alpha and estimate.sees_poison
    if has_poison and estimate.on_boundary and not estimate.edge_is_natural:
        yield warning(
            "on_edge",
            f"The estimate is on an edge of the allowed range (alpha {estimate.alpha:.3g}, beta "
            f"{estimate.beta:.3g}). The truth is there or beyond, or the data cannot pin it down.",
        )
    if not estimate.converged:
        yield warning(
            "not_converged",
            "The search did not converge, so the estimates may be short of the best ones.",
        )
    if estimate.roles_in_doubt:
        yield warning(
            "roles_in_doubt",
            "The roles could be swapped: what is flagged may be the gold standard, and the rest "
            "the poison. Look at the plot, or give a clean stretch like the series' own.",
        )


def _of_the_clean_series(clean: Array, estimate: Estimate, set_aside: bool) -> Iterator[FitWarning]:
    """Warn if the `clean` series has wild values, or is unlike the gold standard."""
    used = estimate.problem.training.observations()[0]
    strays = clean[np.isnan(used) & ~np.isnan(clean)]
    if len(strays):
        taken = "They were taken as gaps" if set_aside else "Check that it is clean"
        yield warning(
            "clean_wild_values",
            f"The clean series has wild values, such as {strays[0]:g} ({len(strays):,} in all). "
            f"{taken}.",
        )
    if not estimate.uses_training:
        advice = "Check that both come from the same source, in the same units, without drift."
        if set_aside:
            advice = (
                "It was set aside, and the gold standard was learnt from the series. If you know "
                "that they are alike, try the method pairwise, which needs no model."
            )
        yield warning(
            "clean_unlike_series",
            f"The clean series is unlike the unpoisoned part of the series. {advice}",
        )


def _of_the_dependence(estimate: Estimate) -> Iterator[FitWarning]:
    """Warn if the values that are not flagged are too nearly independent."""
    series, probabilities = estimate.problem.series, estimate.probabilities()
    kept = _ranks(np.where(probabilities <= FLAG_THRESHOLD, series, np.nan))
    rho = max((correlation(*neighbours(kept, lag)) for lag in _LAGS), key=abs)
    standard_error = 1 / math.sqrt(len(present(kept)) + 1)
    if abs(rho) < max(_WEAK, _WEAK_ERRORS * standard_error):
        yield warning(
            "weak_dependence",
            f"The unpoisoned values have too little dependence (correlation {rho:z.2f} between "
            "neighbours) to identify the poisoning reliably.",
        )


def _of_the_flagged(estimate: Estimate) -> Iterator[FitWarning]:
    """Warn if the flagged values are dependent, though the model says that poison is not."""
    series, probabilities = estimate.problem.series, estimate.probabilities()
    moved = np.diff(series, prepend=np.nan) != 0  # a stuck sensor is dependent, and is poison
    is_judged = (probabilities > _SURELY_POISON) & moved & ~estimate.in_episodes()
    flagged = np.where(is_judged, series, np.nan)
    standard_error = 1 / math.sqrt(len(neighbours(flagged)[0]) + 1)
    least = max(_DEPENDENT, _DEPENDENT_ERRORS * standard_error)
    rho = correlation(*neighbours(_ranks(flagged)))
    # Poison that lands beside the gold standard is independent in its distance from it.
    if rho > least and correlation(*neighbours(_ranks(flagged - estimate.repair()[0]))) > least:
        yield warning(
            "dependent_poison",
            f"Neighbouring flagged values are correlated ({rho:.2f}), though poison is taken as "
            "independent. They may be unpoisoned values at an unusual level. If they are poison, "
            "try the method h4m.",
        )


def _ranks(values: Array) -> Array:
    """Return each value's rank among the distinct values, and NaN at gaps."""
    return np.where(np.isnan(values), np.nan, np.unique(values, return_inverse=True)[1])
