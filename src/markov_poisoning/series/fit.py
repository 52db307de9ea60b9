"""`fit` and its result: the library's public face."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from markov_poisoning.arrays import LARGEST, MIN_VALUES, Array, Flags, present
from markov_poisoning.errors import FitWarning, InputError, suggest
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.methods import DEFAULT_METHOD, METHODS
from markov_poisoning.estimation.problem import Options, Problem, checked_choices
from markov_poisoning.estimation.uncertainty import Intervals
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.model.training import Training
from markov_poisoning.series.adapters import flag_attributes, holds_labels, on_the_grid_of
from markov_poisoning.series.diagnostics import long_gaps, warnings_of
from markov_poisoning.series.findings import Findings
from markov_poisoning.series.inputs import (
    checked_labels,
    checked_series,
    checked_tolerance,
    checked_training,
    is_training_table,
    refuse_unsuited,
)
from markov_poisoning.series.prepared import Prepared, prepare
from markov_poisoning.series.printout import printout
from markov_poisoning.storage import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from markov_poisoning.series.saved.record import Saved


def fit(
    series: ArrayLike,
    clean: ArrayLike | Training | None = None,
    method: str = DEFAULT_METHOD,
    weight: str = "quantile",
    *,
    knots: int = 128,
    delta: float = 0.01,
    test: bool = True,
    missing: Any = None,
    tolerance: float | None = None,
    known: ArrayLike | None = None,
    model: Mapping[str, Any] | None = None,
    categorical: bool | None = None,
    cases: Any = None,
) -> "Fit":
    """Estimate how `series` is poisoned, flag and repair the poison, and show what is suspect.

    Args:
        series: An array or a list in time order, or a series of pandas, xarray or polars, or a
            table of a time and a value. NaN or None is a gap. Times give the order, and a skipped
            time is a gap too. Text and a Categorical are labels, which are taken in order.
        clean: A stretch of the same process without poison; or the table that
            `markov-poisoning simulate --training` writes.
        method: "likelihood" is the most accurate. "pairwise", "integral" and "sup" need no model,
            but need `clean`. "h4m" lets the poison be dependent. "sup_local" is for audits.
        weight: The contrasts' knots: at the series' quantiles, or "uniform" as in the paper,
            which one wild value ruins.
        knots: The number of knots an axis, for the contrasts.
        delta: The contrasts search alpha and beta in [delta, 1 − delta].
        test: With False, the likelihood's maximum is reported even if it is no evidence of poison,
            and a value is flagged even if it does not stand out.
        missing: Numbers that mark a gap. In a pandas Series, −9999 and its kin do so already,
            unless this is False.
        tolerance: In the series' unit. A burst whose `size` is smaller is neither flagged nor
            repaired, and gets probability 0. Alpha and beta still count it.
        known: A label for each value: True for poison, False for clean, and None or NaN where
            that is not known. The flags obey them, and "likelihood" also learns from them.
        model: For "likelihood": the choices to fix, such as `{"order": 2, "bounds": [0, None]}`.
            The others are made from the data. `Fit.model` lists them all. For labels, the keys are
            "transitions", "order" and "action".
        categorical: True if numbers are the codes of labels.
        cases: For labels: the id of each one's case or connection, which starts afresh. With
            `clean`, give a tuple of the series' ids and the clean ones.
    """
    options = Options(weight, knots, delta, test)
    if categorical is None:
        has_transitions = isinstance(model, Mapping) and "transitions" in model
        categorical = has_transitions or holds_labels(series, cases)
    refuse_unsuited(categorical, cases, tolerance)
    if categorical:
        from markov_poisoning.series.labelled.result import fit_labels

        return fit_labels(series, clean, method, options, cases, missing, known, model)
    prepared = prepare(series, "The series", missing)
    values = checked_series(prepared.axis.values, "The series")
    if not (clean is None or isinstance(clean, Training) or is_training_table(clean)):
        gold = prepare(clean, "The clean series", missing)
        clean = gold.axis.values
        prepared = replace(prepared, warnings=prepared.warnings + gold.warnings)
    training, labels = checked_training(clean, "The clean series"), checked_labels(known, prepared)
    problem = Problem(
        values, training, options, checked_choices(model), labels, prepared.axis.steps
    )
    return Fit(method, problem, prepared, checked_tolerance(tolerance))


def load(path: str | os.PathLike[str]) -> "Fit":
    """The fit that `Fit.save`, or the command's `--out`, wrote. It has no values until `apply`."""
    from markov_poisoning.series.saved.files import read_json

    return fit_in(read_json(os.fspath(path)), os.fspath(path))


def fit_in(record: Mapping[str, Any], source: str) -> "Fit":
    from markov_poisoning.series.saved.files import is_of_labels, saved_in, undamaged

    if not is_of_labels(record):
        return loaded(saved_in(record, source))
    from markov_poisoning.series.labelled.files import loaded_labels

    with undamaged(record, source):
        return loaded_labels(record["saved"])


def loaded(saved: "Saved") -> "Fit":
    from markov_poisoning.series.saved.estimate import AppliedEstimate

    estimate, nothing = AppliedEstimate(saved), Prepared(Axis.as_given(np.empty(0)))
    prepared = replace(nothing, name=saved.name, unit=saved.unit)
    fit = Fit(saved.estimates.method, estimate, prepared, saved.tolerance)
    fit.n = saved.estimates.n
    return fit


def applied(
    earlier: "Fit",
    prepared: Prepared,
    follows: bool | None = None,
    known: Array | None = None,
    doubted: Flags | None = None,
) -> "Fit":
    """The `earlier` fit on new values. `known` and `doubted` have an entry for each given row."""
    from markov_poisoning.series.saved.estimate import AppliedEstimate
    from markov_poisoning.series.saved.record import sequel

    if not len(prepared.axis.values):
        raise InputError("There are no new values. Give at least one.")
    saved, values = earlier._saved, prepared.axis.values.clip(-LARGEST, LARGEST)
    new = sequel(saved.ending, replace(prepared.axis, values=values))
    if follows is not None and follows != new.follows:
        new = replace(new, follows=follows, steps=1 if follows else new.steps)
    name, unit = prepared.name or saved.name, prepared.unit or saved.unit
    prepared = replace(prepared, axis=new.axis, name=name, unit=unit)
    estimate = AppliedEstimate(saved, new, None if known is None else new.axis.from_rows(known))
    return Fit(earlier.method, estimate, prepared, earlier.tolerance, doubted)


def _estimated(method: str, problem: Problem) -> Estimate:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"The method {method!r} is not known. {suggest(str(method), METHODS)}")
    if METHODS[method].needs_training and problem.training.kind == "none":
        raise InputError(
            f"The method {method} needs a clean stretch of the same process. Give one, or use "
            f"the method {DEFAULT_METHOD}, which does not."
        )
    if problem.model and method != DEFAULT_METHOD:
        raise InputError(
            f"The method {method} has no model to set. Leave the model out, or use the method "
            f"{DEFAULT_METHOD}."
        )
    if problem.known is not None and len(present(problem.series[problem.known != 1])) < MIN_VALUES:
        raise InputError(f"Nearly all values are known as poison. Leave at least {MIN_VALUES}.")
    return METHODS[method].estimate(problem)


class Fit:
    """What `fit` found. All but the estimates is computed when first used.

    To keep it, `save` it. A pickle is only for passing it between processes.

    Attributes:
        alpha, beta: P(clean → poisoned) and P(poisoned → clean). A burst lasts 1/beta on average.
        rate: The poisoned share, alpha / (alpha + beta).
        poison_coefficient: With "h4m", the correlation of the poison's neighbouring normal scores.
        n, missing: The number of values, and of gaps.
        tolerance: As it was given, or 0.
        method, converged, on_boundary: How the estimate was reached.
        notes: What was done to the input: its step, and the rows moved, dropped or taken as gaps.
    """

    def __init__(
        self,
        method: str,
        problem: Problem | Estimate,
        prepared: Prepared,
        tolerance: float = 0,
        doubted: Flags | None = None,
    ) -> None:
        estimate = _estimated(method, problem) if isinstance(problem, Problem) else problem
        self._problem = problem if isinstance(problem, Problem) else estimate.problem
        self.method, self._prepared, self._estimate = method, prepared, estimate
        self.notes = prepared.notes
        earlier = getattr(estimate, "earlier_review", None)
        if doubted is not None:
            doubted = prepared.axis.from_rows(np.where(doubted, 1.0, np.nan)) == 1
        self.tolerance, self._findings = tolerance, Findings(estimate, tolerance, earlier, doubted)
        self.alpha, self.beta, self.rate = estimate.alpha, estimate.beta, estimate.rate
        self.poison_coefficient = estimate.poison_coefficient
        self.converged, self.on_boundary = estimate.converged, estimate.on_boundary
        self.missing = int(np.isnan(estimate.problem.series).sum())
        self.n = len(estimate.problem.series) - self.missing

    @cached_property
    def intervals(self) -> Intervals:
        """95% intervals for "alpha", "beta" and "rate", with the clean series' noise included.

        "h4m" adds "poison_coefficient". Empty for "sup" and "sup_local", which have no limit
        theory.
        """
        return self._estimate.intervals() or _NoIntervals()

    @cached_property
    def covariance(self) -> Array | None:
        """The large-sample covariance of (alpha, beta), if the method has one.

        Near an edge it misleads, and `intervals` does not.
        """
        return self._estimate.covariance()

    @cached_property
    def model(self) -> dict[str, Any]:
        """Every choice that "likelihood" made, as JSON can hold it and `model=` takes it."""
        return dict(self._estimate.choices())

    @cached_property
    def probabilities(self) -> Any:
        """P(poisoned) for each value, NaN at gaps. A Series with the same index, if given one."""
        return self._indexed(self._findings.probabilities, "probability")

    @cached_property
    def flagged(self) -> Any:
        """Whether each value is more likely poisoned than not, shaped like `probabilities`."""
        return self._marks(self._findings.probabilities > FLAG_THRESHOLD, "flagged")

    @cached_property
    def suspect(self) -> Any:
        """Whether each value is unusual, but left as it is. It is shaped like `probabilities`.

        A person should look at these values. None of them is `flagged`.
        """
        return self._marks(self._findings.suspect, "suspect")

    @cached_property
    def repaired(self) -> Any:
        """The series with the expected gold value in place of each flagged value and gap.

        All other values are exactly as they were, and no repair lies over a twentieth of their
        range beyond them. It is shaped like `probabilities`. Labels are repaired by the gold
        standard's likeliest path, and an inserted one becomes None.
        """
        return self._indexed(self._findings.repair[0], "repaired")

    @cached_property
    def repaired_sd(self) -> Any:
        """The standard deviation of each repaired value, given the flags; 0 for the others."""
        return self._indexed(self._findings.repair[1], "repaired_sd")

    @cached_property
    def bursts(self) -> pd.DataFrame:
        """A row for each run of flagged values.

        `start` and `end` both belong to it, and are labels of the series' index, or positions
        from 0. Then come its `length`, its mean `probability`, its `size` (the value less its
        repair, where they differ most) and its `kind`: spike, dropout, stuck, offset or noise.
        """
        return self._labelled(self._findings.bursts)

    @cached_property
    def review(self) -> pd.DataFrame:
        """A row for each stretch of suspect values, worst first.

        `start`, `end` and `length` are as in `bursts`. Its `kind` is flat (one value, for far too
        long), shift (to another level) or excursion (far out and back). Its `size` is its farthest
        departure from the level before it; or, if it is flat, from the series' median.
        """
        return self._labelled(self._findings.stretches)

    def _labelled(self, stretches: dict[str, Any]) -> pd.DataFrame:
        """With their ends as labels of the caller's index."""
        columns, index = dict(stretches), self._prepared.index
        if index is not None:
            rows = self._prepared.axis.rows()
            columns |= {end: index[rows[columns[end]]].to_flat_index() for end in ("start", "end")}
        return pd.DataFrame(columns)

    def _indexed(self, values: Array, name: str) -> Any:
        """From the time axis to the caller's index and order."""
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
        """Reasons to doubt the fit, in plain words. Each is a string with a stable `code`."""
        estimate, method = self._estimate, METHODS[self.method]
        found = (
            estimate.doubts()
            if estimate.is_applied
            else warnings_of(method, self._problem, self._findings)
        )
        return [*found, *long_gaps(self._findings, self._prepared), *self._prepared.warnings]

    @cached_property
    def poison_probabilities(self) -> Any:
        """For labels: the poison's law, as a Series by label, commonest first. None for numbers."""
        return None

    def poison_cdf(self, x: ArrayLike, *, raw: bool = False) -> Any:
        """The poison's cdf; NaN if there is none. With `raw`, it is not made monotone."""
        return _evaluate(self._estimate.raw_poison_cdf if raw else self._estimate.poison_cdf, x)

    def poison_pdf(self, x: ArrayLike) -> Any:
        """The poison's density. With "likelihood", stuck values are in the cdf only."""
        return _evaluate(self._estimate.poison_pdf, x)

    def poison_band(self, x: ArrayLike) -> tuple[Any, Any]:
        """The lower and upper curves of a 95% band for the poison's cdf, for "integral" only."""
        if not self._estimate.has_band:
            raise InputError(f"The method {self.method} has no band. Use method='integral'.")
        lower, upper = _evaluate(self._estimate.poison_band, x)
        return lower, upper

    def summary(self) -> str:
        """The worst bursts and suspect stretches, then the estimates, model, notes and warnings."""
        return printout(self.method, self._findings, self.intervals, self._prepared, self.warnings)

    def plot(self) -> "Figure":
        """The series with its verdicts, its worst bursts, the poison's density and the region."""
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
        """A `Fit` of new `values`, as few as one, by "likelihood" with nothing estimated again.

        It carries on from this fit's series if their times follow on, or they have none; `follows`
        overrules that. Apply the result to the next values in turn. The `cases` of new labels each
        start afresh.
        """
        refuse_unsuited(False, cases, None)
        return applied(self, prepare(values, "The new series", missing), follows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON, for `load`. It holds the model and its last state, and not the series."""
        from markov_poisoning.series.exports import as_json

        write_text(at_home(os.fspath(path)), as_json(self) + "\n")

    @staticmethod
    def from_pickle(path: str | os.PathLike[str]) -> "Fit":
        """A pickled fit of any release, fitted again from the inputs that it holds.

        Opening a pickle can run code, so give only one that you trust.
        """
        from markov_poisoning.series.saved.files import pickled_inputs

        return Fit(*pickled_inputs(os.fspath(path)))

    @cached_property
    def _saved(self) -> "Saved":
        from markov_poisoning.series.saved.estimate import saved_from

        return saved_from(self.method, self._findings, self._prepared)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"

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
    finite = np.nan_to_num(flat).clip(-LARGEST, LARGEST)
    values = np.where(np.isnan(flat), np.nan, function(finite))
    return values.reshape((*values.shape[:-1], *points.shape))[()]
