"""`fit` and its result: the library's public face."""

from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markov_poisoning.arrays import Array
from markov_poisoning.display.summary import summarise
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.contrast import ContrastEstimate
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Intervals, Options, Problem
from markov_poisoning.estimation.surfaces import WEIGHTS
from markov_poisoning.estimation.verdict import Verdict
from markov_poisoning.model.training import CleanPairs, CleanSeries, ExactLaw
from markov_poisoning.reading.checks import checked_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit(
    series: ArrayLike,
    clean: ArrayLike,
    method: str = "likelihood",
    weight: str = "quantile",
    *,
    knots: int = 128,
    delta: float = 0.01,
) -> "Fit":
    """Estimate how `series` is poisoned, given a `clean` stretch of the same process.

    A hidden chain turns to poison with probability alpha at each step, and back with
    probability beta. While it is poisoned, i.i.d. draws of unknown law replace the values.

    Args:
        series, clean: Arrays, lists or pandas Series, in time order. NaN or None is a gap.
        method: "likelihood" is the most accurate, and assumes a first-order clean process.
            The paper's contrasts, "integral" and "sup", do not. "sup_local" is for audits.
        weight: The contrasts' knots: at the series' quantiles, or "uniform" as in the paper,
            which one wild value ruins.
        knots: The number of knots an axis, for the contrasts.
        delta: The contrasts search alpha and beta in [delta, 1 − delta].

    Raises:
        InputError: If an argument is unusable. The message says how to mend it.
    """
    for name, value, choices in (("method", method, METHODS), ("weight", weight, WEIGHTS)):
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"The {name} {value!r} is not known. {suggest(str(value), choices)}")
    if not (isinstance(knots, Integral) and 8 <= knots <= 1024):
        raise InputError(f"knots is {knots!r}. Give a whole number from 8 to 1024.")
    if not (isinstance(delta, Real) and 1e-6 <= delta < 0.5):
        raise InputError(f"delta is {delta!r}. Give a number from 1e-6 to below 0.5.")

    values = checked_series(series, "The series")
    # A user's estimator in a study may pass on the training data that it was given.
    given: Any = clean
    is_training = isinstance(given, CleanPairs | ExactLaw)
    training = given if is_training else CleanSeries(checked_series(clean, "The clean series"))
    problem = Problem(values, training, Options(weight, int(knots), float(delta)))
    return Fit(Verdict(method, problem), series)


class Fit:
    """What `fit` found. Intervals, probabilities and warnings are computed when first used.

    Attributes:
        alpha, beta: P(clean → poisoned) and P(poisoned → clean). A burst lasts 1/beta on average.
        rate: The poisoned share, alpha / (alpha + beta).
        n, missing: The number of values, and of gaps.
        method, converged, on_boundary: How the estimate was reached.
    """

    def __init__(self, verdict: Verdict, given: Any) -> None:
        self._verdict, self._estimate = verdict, verdict.estimate
        # A list has an `index` too, but that is a method.
        index = getattr(given, "index", None)
        self._index = None if callable(index) else index
        estimate = self._estimate
        self.method = verdict.method
        self.alpha, self.beta, self.rate = estimate.alpha, estimate.beta, estimate.rate
        self.converged, self.on_boundary = estimate.converged, estimate.on_boundary
        self.missing = int(np.isnan(estimate.problem.series).sum())
        self.n = len(estimate.problem.series) - self.missing

    @cached_property
    def intervals(self) -> Intervals:
        """95% intervals for "alpha", "beta" and "rate", with the clean series' noise included.

        Empty for "sup" and "sup_local", which have no limit theory.
        """
        return self._estimate.intervals() or _NoIntervals()

    @cached_property
    def covariance(self) -> Array | None:
        """The large-sample covariance of (alpha, beta), if the method has one.

        Near an edge it misleads, and `intervals` does not.
        """
        return self._estimate.covariance()

    @cached_property
    def probabilities(self) -> Any:
        """P(poisoned) for each value, NaN at gaps. A Series with the same index, if given one."""
        probabilities = self._estimate.probabilities()
        if self._index is None:
            return probabilities
        import pandas as pd

        return pd.Series(probabilities, self._index, name="probability")

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to doubt the fit, in plain words."""
        return self._verdict.warnings()

    def poison_cdf(self, x: ArrayLike, *, raw: bool = False) -> Any:
        """The poison's cdf. With `raw`, a contrast's (F − p·F0)/r as it is, not made monotone."""
        estimate = self._estimate
        if raw and isinstance(estimate, ContrastEstimate):
            return _evaluate(lambda points: estimate.plugin.raw(points, self.rate), x)
        return _evaluate(estimate.poison_cdf, x)

    def poison_pdf(self, x: ArrayLike) -> Any:
        """The poison's density. With "likelihood", stuck and stray values are in the cdf only."""
        return _evaluate(self._estimate.poison_pdf, x)

    def poison_band(self, x: ArrayLike) -> tuple[Any, Any]:
        """The lower and upper curves of a 95% band for the poison's cdf, for "integral" only."""
        if self.method != "integral":
            raise InputError(f"The method {self.method} has no band. Use method='integral'.")
        lower, upper = _evaluate(self._estimate.poison_band, x)
        return lower, upper

    def summary(self) -> str:
        return summarise(self.method, self._estimate, self.intervals, self.warnings)

    def plot(self) -> "Figure":
        """The series with its flagged values, the poison's density, and the confidence region."""
        from markov_poisoning.display.overview import overview

        return overview(self._estimate, np.asarray(self.probabilities), self.intervals, self._index)

    def __repr__(self) -> str:
        numbers = f"alpha={self.alpha:.4g}, beta={self.beta:.4g}, rate={self.rate:.4g}"
        return f"Fit(method={self.method!r}, {numbers}, n={self.n})"


class _NoIntervals(Intervals):
    def __missing__(self, key: str) -> tuple[float, float]:
        raise KeyError("The sup contrast has no limit theory, so no intervals. Use integral.")


def _evaluate(function: Any, x: ArrayLike) -> Any:
    """`function` at x of any shape, with a number for a number and NaN for NaN."""
    points = np.asarray(x, dtype=float)
    flat = points.ravel()
    values = np.where(np.isnan(flat), np.nan, function(np.nan_to_num(flat).clip(-1e150, 1e150)))
    return values.reshape((*values.shape[:-1], *points.shape))[()]
