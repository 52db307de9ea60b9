"""Checks of a fit's assumptions. Each gives a warning in plain words, or None.

A check speaks only if the departure is both beyond chance and large enough to matter.
"""

import math

import numpy as np

from markov_poisoning.arrays import Array, neighbours, present
from markov_poisoning.errors import FitWarning, warning
from markov_poisoning.estimation.blocks import correlation
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.model.laws import empirical_cdf

NO_EVIDENCE = warning(
    "no_poison",
    "There is no evidence of poisoning: the series is explained as well without it. Beta and "
    "the poison's law are then not identified.",
)
NO_VISIBLE_EVIDENCE = warning(
    "no_visible_poison",
    "There is no evidence of poisoning that this method can see: both series have the same "
    "distribution, within chance, so the estimates mean little. For rare poison, use the "
    "method likelihood.",
)
NOT_CONVERGED = warning(
    "not_converged", "The search did not converge, so the estimates may be short of the best ones."
)


def _matters(size: float, least: float, standard_error: float) -> bool:
    return abs(size) > max(least, 4 * standard_error)


def _normal_scores(values: Array, reference: Array) -> Array:
    """Of the ranks of `values` among `reference`. Ties take their middle rank, and gaps stay."""
    from scipy.special import ndtri

    ordered = np.sort(present(reference))
    # Searching in increasing order is many times quicker on a long series.
    distinct, position = np.unique(values, return_inverse=True)
    below = empirical_cdf(ordered, np.nextafter(distinct, -np.inf))
    levels = (below + empirical_cdf(ordered, distinct)) / 2
    edge = 0.5 / len(ordered)
    return np.where(np.isnan(values), np.nan, ndtri(levels.clip(edge, 1 - edge))[position])


def without_wild_values(clean: Array) -> tuple[Array, FitWarning | None]:
    """The clean series with gaps for any sentinels, which would stretch the gold standard."""
    low, high = np.quantile(present(clean), [0.05, 0.95])
    wild = np.abs(clean - (low + high) / 2) > 100 * (high - low)
    if high == low or not wild.any():
        return clean, None
    return np.where(wild, np.nan, clean), warning(
        "clean_wild_values",
        f"The clean series has wild values, such as {clean[wild][0]:g}. They were taken as gaps "
        f"({wild.sum():,} in all).",
    )


class CleanChecks:
    def __init__(self, clean: Array) -> None:
        self._clean = clean
        self._size = len(present(clean))
        self._scores = _normal_scores(clean, clean)
        self._rho = correlation(*neighbours(self._scores))

    def short(self, n: int) -> FitWarning | None:
        if self._size >= min(max(200, n / 10), 1000):
            return None
        return warning(
            "clean_short",
            f"The clean series is short ({self._size:,} values), so the gold standard is known "
            "only roughly. A thousand or more would do better.",
        )

    def weak_dependence(self) -> FitWarning | None:
        if _matters(self._rho, 0.1, 0.75 / math.sqrt(self._size)):
            return None
        return warning(
            "weak_dependence",
            f"The clean series has too little dependence (correlation {self._rho:z.2f} between "
            "neighbours) to identify the poisoning reliably.",
        )

    def not_first_order(self) -> FitWarning | None:
        lagged = np.array([1, *(correlation(*neighbours(self._scores, k)) for k in range(1, 6))])
        toeplitz = lagged[abs(np.arange(5)[:, None] - np.arange(5))]
        yule_walker = [np.linalg.lstsq(toeplitz[:k, :k], lagged[1 : k + 1])[0] for k in range(2, 6)]
        partial = [coefficients[-1] for coefficients in yule_walker]
        previous, current = neighbours(self._scores)
        residuals = current - self._rho * previous
        shapes = [
            (residuals, previous**2),
            (abs(residuals), previous),
            (abs(residuals), abs(previous)),
        ]
        error = 1 / math.sqrt(len(residuals))
        excess_kurtosis = np.mean(residuals**4) / (np.mean(residuals**2) ** 2 + 1e-12) - 3
        if any(_matters(each, 0.1, 0.8 * error) for each in partial):
            finding = "is not first-order: values further back than the last help to predict it"
        elif any(_matters(correlation(*pair), 0.1, error) for pair in shapes):
            finding = "is not first-order in the Gaussian way: its steps change with its level"
        elif _matters(excess_kurtosis, 0.5, math.sqrt(24) * error):
            finding = "is not first-order in the Gaussian way: its steps are not bell-shaped"
        else:
            return None
        return warning(
            "clean_not_first_order",
            f"The clean series {finding}. The likelihood assumes otherwise, and may take the "
            "misfit for poison. Compare with the method integral, which does not assume it.",
        )

    def lumpy(self) -> FitWarning | None:
        distinct, counts = np.unique(present(self._clean), return_counts=True)
        padded = np.pad(counts, 1)
        beside = np.maximum(padded[:-2], padded[2:])
        lumps = (counts > 3 * beside) & (counts > max(0.03 * self._size, 5))
        if len(distinct) > 4 and not lumps.any():
            return None
        top = (counts * lumps if lumps.any() else counts).argmax()
        return warning(
            "clean_not_continuous",
            f"The clean series is far from continuous: {counts[top] / self._size:.0%} of it equals "
            f"{distinct[top]:g}. The likelihood may take that value for poison. Compare with the "
            "method integral, which allows it.",
        )

    def unlike(self, series: Array, probabilities: Array) -> FitWarning | None:
        if not (finding := self._difference(series, np.nan_to_num(1 - probabilities))):
            return None
        return warning(
            "clean_unlike_series",
            f"The clean series is unlike the unpoisoned part of the series: {finding}. Check that "
            "both come from the same source, in the same units, without drift.",
        )

    def _difference(self, series: Array, weights: Array) -> str | None:
        """How the values, weighted by their chance of being clean, differ from the clean series."""
        count = weights.sum()
        if count < 0.02 * len(present(series)):
            return "hardly any value resembles it"
        scores, own = np.nan_to_num(_normal_scores(series, self._clean)), present(self._scores)
        mean = np.average(scores, weights=weights)
        variance = np.average((scores - mean) ** 2, weights=weights)
        rho = min(abs(self._rho), 0.999)
        error = math.sqrt((1 + rho) / (1 - rho) * (1 / count + 1 / self._size))
        if _matters(mean - own.mean(), 0.25, error):
            return f"that part lies {'higher' if mean > own.mean() else 'lower'}"
        if _matters(math.log(variance / own.var() + 1e-12) / 2, 0.2, 0.6 * error):
            return f"that part varies {'more' if variance > own.var() else 'less'}"
        both = weights[1:] * weights[:-1]
        if both.sum() > 20 and variance > 0:
            steps = np.average(np.diff(scores) ** 2, weights=both)
            error = math.sqrt(1 / both.sum() + 1 / self._size)
            if _matters(1 - steps / (2 * variance) - self._rho, 0.15, 1.5 * error):
                return "its neighbours are correlated differently"
        return None


def dependent_poison(series: Array, probabilities: Array) -> FitWarning | None:
    flagged = np.where(probabilities > 0.9, series, np.nan)
    if len(present(flagged)) < 30:
        return None
    first, second = neighbours(_normal_scores(flagged, flagged))
    if (rho := correlation(first, second)) < max(0.35, 4 / math.sqrt(len(first) + 1)):
        return None
    return warning(
        "dependent_poison",
        f"Neighbouring flagged values are correlated ({rho:.2f}), though poison is independent. "
        "They may be unpoisoned values at a level that is unlike the clean series.",
    )


def on_edge(estimate: Estimate) -> FitWarning | None:
    if not estimate.on_boundary:
        return None
    return warning(
        "on_edge",
        f"The estimate is on an edge of the allowed range (alpha {estimate.alpha:.3g}, beta "
        f"{estimate.beta:.3g}). The truth is there or beyond, or the data cannot pin it down.",
    )
