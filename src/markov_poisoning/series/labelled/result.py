"""`fit` hands labels to `fit_labels`, which returns the kind of `Fit` that is defined here."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Options
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.labels.chain import require_few_labels
from markov_poisoning.labels.estimate import LabelEstimate, estimate_labels
from markov_poisoning.labels.events import GAP, IMPOSSIBLE, MOST_SEARCHED, LabelProblem
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.diagnostics import MUCH, of_the_search
from markov_poisoning.series.exports import one_key_a_line
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.inputs import checked_labels
from markov_poisoning.series.labelled.log import EventLog, problem_of, text_of, united
from markov_poisoning.series.labelled.saved import saved_form
from markov_poisoning.series.prepared import Prepared
from markov_poisoning.series.printout import estimate_lines, whole_text, worst_lines
from markov_poisoning.series.saved.schema import VERSION, checksum, encode
from markov_poisoning.storage import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 5  # bursts in the summary, labels of each, and labels of the poison
# The thresholds of the warnings are rules of thumb.
_CLEAN_PER_LABEL = 20  # with fewer clean labels of each kind, many valid pairs have yet to be seen
_LEAST_MEMORY = 0.05  # nats: how much better a context must predict a label than no context does
_MOSTLY = 0.5  # if a larger share is flagged, the gold standard is probably the wrong one
_UNLIKE = 0.25  # the share of new labels that may be flagged beyond the fit's own share
_FEWEST_UNLIKE = 50  # new labels that are flagged. Fewer could be a single burst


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
    return fit_logs(log, gold, method, options, model)


def _cases_of_each(cases: Any, series: Any) -> tuple[Any, Any]:
    """Return the cases of the series, and those of the clean labels."""
    if isinstance(cases, tuple | list) and len(cases) == 2:
        return cases[0], cases[1]
    names_a_column = isinstance(cases, str)
    is_of_a_longer_table = isinstance(cases, pd.Series) and len(cases) > len(series)
    return cases, cases if names_a_column or is_of_a_longer_table else None


def fit_logs(
    log: EventLog, clean: EventLog | None, method: str, options: Options, model: Any
) -> "LabelFit":
    """Return the fit of a log, whether it came from Python or from a file."""
    problem, labels = problem_of(log, clean, model, options)
    estimate = estimate_labels(method, problem)
    gold = estimate.model.gold
    choices: dict[str, Any] = {"order": gold.tree.order, "action": estimate.model.action}
    if problem.transitions is not None:
        choices["transitions"] = {
            text_of(label): {text_of(to): float(share) for to, share in row.items()}
            for label, row in model["transitions"].items()
        }
    notes = list(log.notes)
    if clean and log.cases is not None and clean.cases is None:
        notes.append(
            "The clean labels have no cases, so they were taken as one case after another. If "
            "their cases are interleaved, give their ids too: cases=(ids, clean_ids)."
        )
    if len(log.values) > MOST_SEARCHED and not METHODS[method].needs_training:
        notes.append(f"The estimates come from a sample of up to {MOST_SEARCHED:,} labels.")
    return LabelFit(method, estimate, labels, replace(log, notes=notes), choices, problem)


class LabelFit(Fit):
    """A fit of labels gives results in the caller's order, though its estimate goes case by case.

    A fit that was loaded or applied has no `problem`, as it estimated nothing.
    """

    _estimate: LabelEstimate

    def __init__(
        self,
        method: str,
        estimate: LabelEstimate,
        labels: list[Any],
        log: EventLog,
        choices: dict[str, Any],
        problem: LabelProblem | None = None,
    ) -> None:
        self.method, self._estimate, self.model, self.notes = method, estimate, choices, log.notes
        self._labels, self._log, self._label_problem = labels, log, problem
        self.alpha, self.beta, self.rate = estimate.alpha, estimate.beta, estimate.rate
        self.converged, self.on_boundary = estimate.converged, estimate.on_boundary
        self.poison_coefficient, self.tolerance = None, 0.0
        self.n = int(log.values.count())
        self.missing = len(log.values) - self.n
        self._n_fitted = self.n

    @cached_property
    def _chances(self) -> Array:
        """Return P(poisoned) in the estimate's order."""
        return self._estimate.probabilities()

    def _indexed(self, values: Any, name: str) -> Any:
        """Return the estimate's values in the caller's order, and with the caller's index."""
        log, rows = self._log, np.empty_like(values)
        rows[log.order] = values
        return pd.Series(rows, log.values.index, rows.dtype, name) if log.has_index else rows

    @cached_property
    def probabilities(self) -> Any:
        return self._indexed(self._chances, "probability")

    @cached_property
    def flagged(self) -> Any:
        return self._indexed(self._chances > FLAG_THRESHOLD, "flagged")

    @cached_property
    def suspect(self) -> Any:
        return self._indexed(np.zeros(len(self._chances), dtype=bool), "suspect")

    @cached_property
    def review(self) -> pd.DataFrame:
        return pd.DataFrame(columns=["start", "end", "length", "size", "kind"])

    @cached_property
    def repaired(self) -> Any:
        codes = np.nan_to_num(self._estimate.repair()[0], nan=GAP).astype(np.intp)
        labels = pd.Series([*self._labels, None], dtype=object).to_numpy()  # GAP picks the last
        return self._indexed(labels[codes], "repaired")

    @cached_property
    def repaired_sd(self) -> Any:
        return self._indexed(np.where(self._chances <= FLAG_THRESHOLD, 0.0, np.nan), "repaired_sd")

    @cached_property
    def poison_probabilities(self) -> Any:
        law = pd.Series(self._estimate.poison_law(), pd.Index(self._labels), name="probability")
        return law.sort_values(ascending=False, kind="stable")

    @cached_property
    def _runs(self) -> tuple[Any, Any]:
        """Return the first and the last position of each burst. A burst ends with its case."""
        flagged, starts = self._chances > FLAG_THRESHOLD, self._estimate.series.starts
        carries_on: Flags = flagged & np.roll(flagged, 1) & ~starts
        is_last = flagged & ~np.roll(carries_on, -1)
        return np.flatnonzero(flagged & ~carries_on), np.flatnonzero(is_last)

    @cached_property
    def bursts(self) -> pd.DataFrame:
        log, (firsts, lasts) = self._log, self._runs
        rows, lengths = log.order, lasts - firsts + 1
        names = log.values.index.to_flat_index()
        totals = np.concatenate([[0], np.nancumsum(self._chances)])
        mean_chances = (totals[lasts + 1] - totals[firsts]) / lengths
        columns = {
            "start": names[rows[firsts]],
            "end": names[rows[lasts]],
            "length": lengths,
            "probability": np.minimum(mean_chances, 1),
            "kind": "inserted" if self.model["action"] == "insert" else "replaced",
        }
        if log.cases is not None:
            columns["case"] = log.cases[rows[firsts]]
        in_order = np.argsort(rows[firsts])
        return pd.DataFrame(columns).iloc[in_order].reset_index(drop=True)

    @cached_property
    def warnings(self) -> list[FitWarning]:
        flagged = int((self._chances > FLAG_THRESHOLD).sum())
        share = flagged / max(self.n, 1)
        if self._label_problem is not None:
            return list(_doubts(self._label_problem, self._estimate, share))
        if flagged < _FEWEST_UNLIKE or share < self.rate + _UNLIKE:
            return []
        words = (
            f"{share:.0%} of the new labels are flagged, against {self.rate:.0%} before. If the "
            "process has changed, fit again."
        )
        return [warning("unlike_before", words)]

    def poison_cdf(self, x: ArrayLike, *, raw: bool = False) -> Any:
        raise InputError("Labels have no order, so no cdf or density. Use poison_probabilities.")

    def poison_pdf(self, x: ArrayLike) -> Any:
        return self.poison_cdf(x)

    def poison_band(self, x: ArrayLike) -> tuple[Any, Any]:
        return self.poison_cdf(x)

    def summary(self) -> str:
        log, series = self._log, self._estimate.series
        gaps = f" ({self.missing:,} missing)" if self.missing else ""
        cases = f" in {series.starts.sum():,} cases" if series.has_cases else ""
        title = f"{self.n:,} labels{gaps}{cases}, fitted by {self.method}"
        lines = [
            title if len(log.values) else f"A saved fit by {self.method}",
            *self._longest_bursts(),
            *estimate_lines(self._estimate, self.intervals),
        ]
        return whole_text(lines, [self._description(), self.notes], self.warnings)

    def _longest_bursts(self) -> list[str]:
        log, (firsts, lasts) = self._log, self._runs
        is_numbered = isinstance(log.values.index, pd.RangeIndex)
        rows = [("position" if is_numbered else "start", "length", "P(poison)", "labels")]
        longest_first = np.argsort(firsts - lasts, kind="stable")
        for burst in longest_first[:_LISTED]:
            own = log.order[firsts[burst] : lasts[burst] + 1]
            where = own[0] + 1 if is_numbered else log.values.index[own[0]]
            labels = ", ".join(f"{label!s:.20}" for label in log.values.iloc[own[:_LISTED]])
            if len(own) > _LISTED:
                labels += ", …"
            probability = self._chances[firsts[burst] : lasts[burst] + 1].mean()
            rows.append((str(where), f"{len(own):,}", f"{probability:.2f}", labels))
        return worst_lines(rows, lasts - firsts + 1, "Flagged", ("burst", "bursts"))

    def _description(self) -> list[str]:
        order = self.model["order"]
        memory = "the last label" if order == 1 else f"up to {order} labels"
        origin = "is given" if "transitions" in self.model else f"remembers {memory}"
        sentences = [f"The gold standard {origin}."]
        if self.alpha:
            law = "a Markov chain" if self._estimate.model.poison.tree.order else "independent"
            action = "is inserted" if self.model["action"] == "insert" else "replaces labels"
            commonest = self.poison_probabilities.iloc[:_LISTED].items()
            listed = ", ".join(f"{label!s:.40} ({share:.0%})" for label, share in commonest)
            sentences.append(f"The poison is {law}, and {action}. Its commonest are {listed}.")
        return sentences

    def plot(self) -> "Figure":
        from markov_poisoning.series.labelled.plot import plot_labels

        if not self.n or not len(self._log.values):
            raise InputError("This fit has no labels to plot. Apply it to some first.")
        return plot_labels(self._estimate, self._labels, self._runs, self._log.order)

    def apply(
        self,
        values: ArrayLike,
        *,
        follows: bool | None = None,
        missing: Any = None,
        cases: Any = None,
    ) -> "LabelFit":
        return self._applied(EventLog.of(values, "The new series", cases, missing), follows)

    def _applied(self, log: EventLog, follows: bool | None = None) -> "LabelFit":
        """Return this fit's verdict on a new log. Nothing is estimated anew."""
        if not len(log.values):
            raise InputError("There are no new labels. Give at least one.")
        before, labels = self._estimate, united(self._labels, log.labels())
        require_few_labels(len(labels), "The fit and the new series have")
        if before.series.has_cases and log.cases is None and follows is None:
            raise InputError(
                "The fit was made with cases. Give those of the new labels too, with cases= or "
                "--cases; or follows=False, if they are all of one case."
            )
        carries_on = follows is not False and log.cases is None
        model = before.model
        state = before.last_state if carries_on else None
        for kinds in range(len(self._labels), len(labels)):
            # Only the poison can show a label that the fit never met.
            model = model.with_new_label(IMPOSSIBLE, 1 / kinds)
        # A fit that found no poison must still notice it, so it expects one burst in its length.
        model = replace(model, alpha=self.alpha or 1 / self._n_fitted)
        series = log.coded(labels)
        series = replace(series, has_cases=series.has_cases or before.series.has_cases)
        estimate = before.on(series, model, state)
        applied = LabelFit(self.method, estimate, labels, log, self.model)
        applied._n_fitted = self._n_fitted
        return applied

    def save(self, path: str | os.PathLike[str]) -> None:
        write_text(at_home(os.fspath(path)), self._as_json() + "\n")

    def _as_json(self) -> str:
        """Return the chief results under a numeric fit's keys, and under "saved" all for `load`."""
        name = "" if self._log.values.name is None else str(self._log.values.name)
        saved = {"method": self.method, "name": name, "n": self._n_fitted}
        saved = encode(saved | saved_form(self._estimate, self._labels)) | {"model": self.model}
        poison = {text_of(label): share for label, share in self.poison_probabilities.items()}
        record = {
            "format_version": VERSION,
            "method": self.method,
            "column": name,
            "n": self.n,
            "missing": self.missing,
            "alpha": self.alpha,
            "beta": self.beta,
            "rate": self.rate,
            "mean_burst": 1 / self.beta if self.alpha else None,
            "poison_probabilities": poison if self.alpha else None,
            "intervals": self.intervals,
            "flagged": int(self.flagged.sum()),
            "bursts": len(self.bursts),
            "converged": self.converged,
            "on_boundary": self.on_boundary,
            "notes": self.notes,
            "warnings": self.warnings,
            "warning_codes": [each.code for each in self.warnings],
            "model": self.model,
            "saved": saved,
            "checksum": checksum(saved),
        }
        return one_key_a_line(record)


def _doubts(problem: LabelProblem, estimate: LabelEstimate, flagged: float) -> Iterator[FitWarning]:
    """Yield the warnings of a fit that flags the share `flagged` of its labels."""
    if not estimate.alpha:
        yield warning(
            "no_poison",
            "There is no evidence of poisoning: the sequence is explained as well without it. Beta "
            "and the poison's law are then not identified.",
        )
    elif not estimate.sees_poison:
        yield warning(
            "no_visible_poison",
            "There is no evidence of poisoning that this method can see, so the estimates mean "
            "little. For rare poison, use the method likelihood.",
        )
    yield from of_the_search(estimate)
    if problem.clean is None and problem.transitions is None and flagged >= MUCH:
        yield warning(
            "much_flagged",
            f"{flagged:.0%} of the labels are flagged, with no clean data to support that. Rare "
            "but valid paths can look like this. Give clean labels, or the transitions.",
        )
    elif flagged > _MOSTLY:
        yield warning(
            "clean_unlike_series",
            f"{flagged:.0%} of the labels are flagged. Check that the gold standard is that of "
            "this source, and that interleaved cases are told apart.",
        )
    if problem.clean is not None and len(problem.clean) < _CLEAN_PER_LABEL * problem.kinds:
        yield warning(
            "clean_short",
            f"The clean series is short: {len(problem.clean):,} labels, of {problem.kinds} kinds. "
            f"Valid pairs may be flagged. {_CLEAN_PER_LABEL * problem.kinds:,} would do better.",
        )
    if estimate.memory() < _LEAST_MEMORY:
        yield warning(
            "weak_dependence",
            "A clean label says too little of the next to identify the poisoning reliably. If the "
            "log interleaves cases or connections, tell them apart with cases= or --cases.",
        )
