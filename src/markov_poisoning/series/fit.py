"""`Fit` gives a user the results of a fit, in the shape of the data that they gave."""

import json
import os
from collections.abc import Callable
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from markov_poisoning.arrays import LARGEST, Array, Flags
from markov_poisoning.errors import FitWarning, InputError
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.series.adapters import flag_attributes, on_the_grid_of
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.series.inputs import refuse_unsuited
from markov_poisoning.series.prepared import prepare
from markov_poisoning.storage import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """This is the result of `fit`. It holds the estimates, and computes the rest on first use.

    To keep it, `save` it. A pickle may not open directly in a later release; see `from_pickle`.

    Attributes:
        alpha, beta: P(clean → poisoned) and P(poisoned → clean). A burst lasts 1/beta on average.
            If no poison is found, alpha is 0, and beta is an arbitrary 0.5.
        rate: The share of poison in the long run, alpha / (alpha + beta).
        poison_coefficient: With "h4m", the correlation of the poison's neighbouring normal scores.
        n, missing: The number of values, and of gaps.
        tolerance: The tolerance that `fit` was given, or 0 if it was given none.
        method, converged, on_boundary: The method's name, whether its search converged, and whether
            alpha or beta lies at an end of its allowed range.
        notes: What was done to the input: its step, and the rows moved, dropped or taken as gaps.
    """

    def __init__(self, fitted: FittedSeries) -> None:
        estimate = fitted.estimate
        self._fitted, self._findings, self._estimate = fitted, fitted.findings, estimate
        # `from_pickle` looks for the inputs under these two names, in the pickle of any release.
        self._problem, self._prepared = fitted.problem, fitted.prepared
        self.method, self.notes = fitted.method, fitted.prepared.notes
        self.tolerance = fitted.findings.tolerance
        self.alpha, self.beta, self.rate = estimate.alpha, estimate.beta, estimate.rate
        self.poison_coefficient = estimate.poison_coefficient
        self.converged, self.on_boundary = estimate.converged, estimate.on_boundary
        self.n, self.missing = fitted.n, fitted.missing

    @cached_property
    def intervals(self) -> Intervals:
        """This dict holds a 95% interval, (lower, upper), for "alpha", "beta" and "rate".

        "h4m" adds "poison_coefficient". If a clean series was used, they allow for its sampling
        error. The methods "sup" and "sup_local" have no limit theory, and so no intervals.
        """
        return self._estimate.intervals() or _NoIntervals()

    @cached_property
    def covariance(self) -> Array | None:
        """This is the large-sample covariance of (alpha, beta), or None if the fit has none.

        It misleads if either is near an end of its range, so prefer `intervals`.
        """
        return self._estimate.covariance()

    @cached_property
    def model(self) -> dict[str, Any]:
        """This holds every choice that "likelihood" made, in the form that `model=` takes."""
        return dict(self._estimate.choices())

    @cached_property
    def probabilities(self) -> Any:
        """This is P(poisoned) for each value, and NaN at gaps.

        If you gave a pandas Series, it is a Series with the same index.
        """
        return self._indexed(self._findings.probabilities, "probability")

    @cached_property
    def flagged(self) -> Any:
        """This says of each value whether its entry in `probabilities` is above 0.5.

        It is shaped like `probabilities`.
        """
        return self._marks(self._findings.flagged, "flagged")

    @cached_property
    def suspect(self) -> Any:
        """This says of each value whether it is unusual, but was left as it is.

        A person should look at these values. None of them is `flagged`. It is shaped like
        `probabilities`.
        """
        return self._marks(self._findings.suspect, "suspect")

    @cached_property
    def repaired(self) -> Any:
        """This is the series with each flagged value and gap replaced by its expected true value.

        Other values are unchanged. Repairs are clipped, so that they overshoot those values' range
        by at most 5% of its width. It is shaped like `probabilities`. Labels get the likeliest true
        sequence, with None where the poison added a label instead of replacing one.
        """
        return self._indexed(self._findings.repair[0], "repaired")

    @cached_property
    def repaired_sd(self) -> Any:
        """This is each repair's standard deviation, given the flags, and 0 for other values."""
        return self._indexed(self._findings.repair[1], "repaired_sd")

    @cached_property
    def bursts(self) -> pd.DataFrame:
        """This table has a row for each run of flagged values.

        `start` and `end` are its first and last entries in the series' index, or positions from 0.
        Then come its `length`, its mean `probability`, its `size` (the value less its repair, where
        they differ most) and its `kind`: spike, dropout, stuck, offset or noise. For labels,
        [the columns differ](labels.md#what-you-get).
        """
        return self._as_table(self._findings.bursts)

    @cached_property
    def review(self) -> pd.DataFrame:
        """This table has a row for each stretch of suspect values, worst first.

        `start`, `end` and `length` are as in `bursts`. Its `kind` is flat (one value, for far too
        long), shift (to another level) or excursion (far out and back). Its `size` is its farthest
        departure from the level before it; or, if it is flat, from the series' median.
        """
        return self._as_table(self._findings.stretches)

    def _as_table(self, stretches: dict[str, Any]) -> pd.DataFrame:
        """Return the bursts or stretches as a table, with their ends as the caller's labels."""
        columns, index = dict(stretches), self._prepared.index
        if index is not None:
            rows = self._prepared.axis.rows()
            columns |= {end: index[rows[columns[end]]].to_flat_index() for end in ("start", "end")}
        return pd.DataFrame(columns)

    def _indexed(self, values: Array, name: str) -> Any:
        """Return results on the time axis in the caller's index and order."""
        axis, index = self._prepared.axis, self._prepared.index
        if (like := self._prepared.like) is not None:
            return on_the_grid_of(like, axis.by_row(values)).rename(name)
        return values if index is None else pd.Series(axis.by_row(values), index, name=name)

    def _marks(self, marked: Flags, name: str) -> Any:
        marks = self._indexed(marked.astype(float), name) == 1
        if self._prepared.like is None:
            return marks
        return marks.assign_attrs(flag_attributes({0: f"not_{name}", 1: name}))

    @cached_property
    def warnings(self) -> list[FitWarning]:
        """This lists the reasons to doubt the fit. Each is a string with a stable `code`."""
        return self._fitted.warnings

    @cached_property
    def poison_probabilities(self) -> Any:
        """For labels, this is the poison's law as a Series, commonest first. Else it is None."""
        return None

    def poison_cdf(self, x: ArrayLike, *, raw: bool = False) -> Any:
        """Return the poison's cdf at x, or NaN if there is no poison.

        With `raw`, it is not made monotone.
        """
        cdf = self._estimate.raw_poison_cdf if raw else self._estimate.poison_cdf
        return _evaluate(cdf, x)

    def poison_pdf(self, x: ArrayLike) -> Any:
        """Return the poison's density at x. With "likelihood", it leaves out stuck values."""
        return _evaluate(self._estimate.poison_pdf, x)

    def poison_band(self, x: ArrayLike) -> tuple[Any, Any]:
        """Return the lower and upper curves of a 95% band for the poison's cdf.

        Only the method "integral" has one.
        """
        if not self._estimate.has_band:
            raise InputError(f"The method {self.method} has no band. Use method='integral'.")
        lower, upper = _evaluate(self._estimate.poison_band, x)
        return lower, upper

    def summary(self) -> str:
        """Return the worst bursts and stretches, the estimates, model, notes and warnings."""
        return self._fitted.summary()

    def plot(self) -> "Figure":
        """Draw the series, its worst bursts, the poison's density and the confidence region."""
        from markov_poisoning.series.plot import plot_fit

        return plot_fit(self._findings, self.intervals, self._prepared)

    def apply(
        self,
        values: ArrayLike,
        *,
        follows: bool | None = None,
        missing: Any = None,
        cases: Any = None,
    ) -> "Fit":
        """Flag and repair new `values`, as few as one, with this model, and return their `Fit`.

        For numbers, this fit must be by "likelihood". The new values are judged as a continuation
        of this fit's series, unless their times start at or before its end. `follows=True` always
        continues it, and `follows=False` never does. For the next batch, call `apply` on the
        result. New labels with `cases` never continue earlier ones.
        """
        refuse_unsuited(False, cases, None)
        prepared = prepare(values, "The new series", missing)
        return Fit(FittedSeries.applied(self._fitted.saved, prepared, self.tolerance, follows))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its last state as JSON, for `load`. The series is not saved."""
        write_text(at_home(os.fspath(path)), self._as_json() + "\n")

    def _as_json(self) -> str:
        from markov_poisoning.series.exports import as_json

        return as_json(self._fitted)

    @staticmethod
    def from_pickle(path: str | os.PathLike[str]) -> "Fit":
        """Return a new fit of the inputs in a pickle of any release. This is a static method.

        Opening a pickle can run code, so give only one that you trust.
        """
        from markov_poisoning.series.saved.files import pickled_inputs

        return Fit(FittedSeries.estimated(*pickled_inputs(os.fspath(path))))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"

    def __repr__(self) -> str:
        numbers = f"alpha={self.alpha:.4g}, beta={self.beta:.4g}, rate={self.rate:.4g}"
        return f"Fit(method={self.method!r}, {numbers}, n={self.n})"


def saved_record(fit: Fit) -> dict[str, Any]:
    """Return what `Fit.save` writes, whether the fit is of numbers or of labels."""
    return json.loads(fit._as_json())


class _NoIntervals(Intervals):
    def __missing__(self, key: str) -> tuple[float, float]:
        raise KeyError("The sup contrast has no limit theory, so no intervals. Use integral.")


def _evaluate(function: Callable[[Array], Any], x: ArrayLike) -> Any:
    """Return the `function` at an x of any shape, with a number for a number and NaN for NaN."""
    points = np.asarray(x, dtype=float)
    flat = points.ravel()
    finite = np.nan_to_num(flat).clip(-LARGEST, LARGEST)
    values = np.where(np.isnan(flat), np.nan, function(finite))
    curves = values.shape[:-1]  # a band has two
    return values.reshape((*curves, *points.shape))[()]
