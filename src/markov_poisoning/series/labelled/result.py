"""`fit` hands labels to `fit_labels`, which returns the kind of `Fit` that is defined here."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from markov_poisoning.errors import FitWarning, InputError
from markov_poisoning.estimation.problem import Options
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.inputs import checked_labels
from markov_poisoning.series.labelled.fitted import FittedLabels
from markov_poisoning.series.labelled.log import EventLog
from markov_poisoning.series.labelled.saved import as_json
from markov_poisoning.series.prepared import Prepared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit_labels(
    series: Any,
    clean: Any,
    method: str,
    options: Options,
    cases: Any,
    missing: Any,
    known: Any,
    model: Any,
) -> "LabelFit":
    """Return the fit for the arguments of `markov_poisoning.fit`."""
    own_cases, clean_cases = _cases_of_each(cases, series)
    log = EventLog.of(series, "The series", own_cases, missing)
    rows = Prepared(Axis.as_given(np.zeros(len(log.values))), log.values.index)
    log = replace(log, known=checked_labels(known, rows))
    gold = None if clean is None else EventLog.of(clean, "The clean series", clean_cases, missing)
    return LabelFit(FittedLabels.estimated(log, gold, method, options, model))


def _cases_of_each(cases: Any, series: Any) -> tuple[Any, Any]:
    """Return the cases of the series, and those of the clean labels."""
    if isinstance(cases, tuple | list) and len(cases) == 2:
        return cases[0], cases[1]
    names_a_column = isinstance(cases, str)
    is_of_a_longer_table = isinstance(cases, pd.Series) and len(cases) > len(series)
    return cases, cases if names_a_column or is_of_a_longer_table else None


class LabelFit(Fit):
    """It gives a user the results of a fit of labels, in the shape of the data that they gave."""

    def __init__(self, fitted: FittedLabels) -> None:
        estimate = fitted.estimate
        self._fitted_labels, self._estimate = fitted, estimate
        self.method, self.model, self.notes = fitted.method, fitted.choices, fitted.log.notes
        self.alpha, self.beta, self.rate = estimate.alpha, estimate.beta, estimate.rate
        self.converged, self.on_boundary = estimate.converged, estimate.on_boundary
        self.poison_coefficient, self.tolerance = None, 0.0
        self.n, self.missing = fitted.n, fitted.missing

    def _indexed(self, values: Any, name: str) -> Any:
        """Return the values of the log's rows with the caller's index, if there was one."""
        log = self._fitted_labels.log
        return pd.Series(values, log.values.index, values.dtype, name) if log.has_index else values

    @cached_property
    def probabilities(self) -> Any:
        return self._indexed(self._fitted_labels.probabilities(), "probability")

    @cached_property
    def flagged(self) -> Any:
        return self._indexed(self._fitted_labels.flagged(), "flagged")

    @cached_property
    def suspect(self) -> Any:
        return self._indexed(np.zeros(len(self._fitted_labels.log.values), dtype=bool), "suspect")

    @cached_property
    def review(self) -> pd.DataFrame:
        return pd.DataFrame(columns=["start", "end", "length", "size", "kind"])

    @cached_property
    def repaired(self) -> Any:
        return self._indexed(self._fitted_labels.repaired(), "repaired")

    @cached_property
    def repaired_sd(self) -> Any:
        is_kept = self._fitted_labels.probabilities() <= FLAG_THRESHOLD
        return self._indexed(np.where(is_kept, 0.0, np.nan), "repaired_sd")

    @cached_property
    def poison_probabilities(self) -> Any:
        return self._fitted_labels.poison_law()

    @cached_property
    def bursts(self) -> pd.DataFrame:
        return self._fitted_labels.bursts()

    @cached_property
    def warnings(self) -> list[FitWarning]:
        return self._fitted_labels.warnings

    def poison_cdf(self, x: ArrayLike, *, raw: bool = False) -> Any:
        raise InputError("Labels have no order, so no cdf or density. Use poison_probabilities.")

    def poison_pdf(self, x: ArrayLike) -> Any:
        return self.poison_cdf(x)

    def poison_band(self, x: ArrayLike) -> tuple[Any, Any]:
        return self.poison_cdf(x)

    def summary(self) -> str:
        return self._fitted_labels.summary()

    def plot(self) -> "Figure":
        return self._fitted_labels.plot()

    def apply(
        self,
        values: ArrayLike,
        *,
        follows: bool | None = None,
        missing: Any = None,
        cases: Any = None,
    ) -> "LabelFit":
        log = EventLog.of(values, "The new series", cases, missing)
        return LabelFit(self._fitted_labels.applied(log, follows))

    def _as_json(self) -> str:
        return as_json(self._fitted_labels)
