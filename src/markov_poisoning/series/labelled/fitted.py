"""A log of labels is joined to its estimate, and all else is derived from the two.

`FittedLabels` is what the package works with, as `FittedSeries` is for numbers. Its estimate goes
through the log case by case, while the log's own rows may interleave the cases.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Options
from markov_poisoning.labels.chain import require_few_labels
from markov_poisoning.labels.estimate import LabelEstimate
from markov_poisoning.labels.events import GAP, IMPOSSIBLE, MOST_SEARCHED, LabelProblem
from markov_poisoning.labels.methods import estimate_labels
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.diagnostics import MUCH, of_the_search
from markov_poisoning.series.labelled.log import EventLog, problem_of, text_of, united
from markov_poisoning.series.printout import estimate_lines, run_lines, whole_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 5  # bursts in the summary, labels of each, and labels of the poison
# The thresholds of the warnings are rules of thumb.
_CLEAN_PER_LABEL = 20  # with fewer clean labels of each kind, many valid pairs have yet to be seen
_LEAST_MEMORY = 0.05  # nats: how much better a context must predict a label than no context does
_MOSTLY = 0.5  # if a larger share is flagged, the gold standard is probably the wrong one
_UNLIKE = 0.25  # the share of new labels that may be flagged beyond the fit's own share
_FEWEST_UNLIKE = 50  # new labels that are flagged. Fewer could be a single burst


@dataclass(frozen=True, eq=False)
class FittedLabels:
    """It is made by `estimated`, by `applied` or from a saved fit, and computes on first use."""

    method: str
    estimate: LabelEstimate
    labels: list[Any]  # the label of each code
    log: EventLog
    choices: dict[str, Any]  # what users see as `fit.model`
    n_fitted: int  # the number of labels that the estimates came from
    problem: LabelProblem | None = None  # a fit that was loaded or applied has none

    @classmethod
    def estimated(
        cls, log: EventLog, clean: EventLog | None, method: str, options: Options, model: Any
    ) -> Self:
        """Return a new fit of a log, whether it came from Python or from a file."""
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
                "The clean labels have no cases, so they were taken as one case after another. "
                "If their cases are interleaved, give their ids too: cases=(ids, clean_ids)."
            )
        if len(log.values) > MOST_SEARCHED and not METHODS[method].needs_training:
            notes.append(f"The estimates come from a sample of up to {MOST_SEARCHED:,} labels.")
        n_fitted = int(log.values.count())
        return cls(method, estimate, labels, replace(log, notes=notes), choices, n_fitted, problem)

    def applied(self, log: EventLog, follows: bool | None = None) -> Self:
        """Return this fit's verdict on a new log. Nothing is estimated anew."""
        if not len(log.values):
            raise InputError("There are no new labels. Give at least one.")
        before, labels = self.estimate, united(self.labels, log.labels())
        require_few_labels(len(labels), "The fit and the new series have")
        if before.series.has_cases and log.cases is None and follows is None:
            raise InputError(
                "The fit was made with cases. Give those of the new labels too, with cases= or "
                "--cases; or follows=False, if they are all of one case."
            )
        carries_on = follows is not False and log.cases is None
        model = before.model
        state = before.last_state if carries_on else None
        for kinds in range(len(self.labels), len(labels)):
            # Only the poison can show a label that the fit never met.
            model = model.with_new_label(IMPOSSIBLE, 1 / kinds)
        # A fit that found no poison must still notice it, so it expects one burst in its length.
        model = replace(model, alpha=before.alpha or 1 / self.n_fitted)
        series = log.coded(labels)
        series = replace(series, has_cases=series.has_cases or before.series.has_cases)
        estimate = before.on(series, model, state)
        return replace(self, estimate=estimate, labels=labels, log=log, problem=None)

    @property
    def name(self) -> str:
        """Return the name of the labels' column, which is empty if it has none."""
        return "" if self.log.values.name is None else str(self.log.values.name)

    @cached_property
    def missing(self) -> int:
        return int(self.log.values.isna().sum())

    @property
    def n(self) -> int:
        """Return the number of labels; or, for a loaded fit, the number that it was made from."""
        return len(self.log.values) - self.missing if len(self.log.values) else self.n_fitted

    @cached_property
    def _chances(self) -> Array:
        """Return P(poisoned) in the estimate's order."""
        return self.estimate.probabilities()

    def _by_row(self, values: Any) -> Any:
        """Return the estimate's values in the order of the log's rows."""
        by_row = np.empty_like(values)
        by_row[self.log.order] = values
        return by_row

    def probabilities(self) -> Array:
        """Return P(poisoned) for each row of the log, and NaN at gaps."""
        return self._by_row(self._chances)

    def flagged(self) -> Flags:
        return self.probabilities() > FLAG_THRESHOLD

    def repaired(self) -> Any:
        """Return the likeliest true label of each row, and None where one was inserted."""
        codes = np.nan_to_num(self.estimate.repair()[0], nan=GAP).astype(np.intp)
        labels = pd.Series([*self.labels, None], dtype=object).to_numpy()  # GAP picks the last
        return self._by_row(labels[codes])

    def poison_law(self) -> pd.Series:
        """Return the probability of each label in the poison, commonest first."""
        law = pd.Series(self.estimate.poison_law(), pd.Index(self.labels), name="probability")
        return law.sort_values(ascending=False, kind="stable")

    @cached_property
    def _runs(self) -> tuple[Integers, Integers]:
        """Return the first and the last position of each burst. A burst ends with its case."""
        flagged, starts = self._chances > FLAG_THRESHOLD, self.estimate.series.starts
        carries_on: Flags = flagged & np.roll(flagged, 1) & ~starts
        is_last = flagged & ~np.roll(carries_on, -1)
        return np.flatnonzero(flagged & ~carries_on), np.flatnonzero(is_last)

    def bursts(self) -> pd.DataFrame:
        """Return a table with a row for each burst, in the order of their first rows."""
        log, (firsts, lasts) = self.log, self._runs
        rows, lengths = log.order, lasts - firsts + 1
        names = log.values.index.to_flat_index()
        totals = np.concatenate([[0], np.nancumsum(self._chances)])
        mean_chances = (totals[lasts + 1] - totals[firsts]) / lengths
        columns = {
            "start": names[rows[firsts]],
            "end": names[rows[lasts]],
            "length": lengths,
            "probability": np.minimum(mean_chances, 1),
            "kind": "inserted" if self.choices["action"] == "insert" else "replaced",
        }
        if log.cases is not None:
            columns["case"] = log.cases[rows[firsts]]
        in_order = np.argsort(rows[firsts])
        return pd.DataFrame(columns).iloc[in_order].reset_index(drop=True)

    @cached_property
    def warnings(self) -> list[FitWarning]:
        flagged, before = int(self.flagged().sum()), self.estimate.rate
        share = flagged / max(self.n, 1)
        if self.problem is not None:
            return list(_doubts(self.problem, self.estimate, share))
        if flagged < _FEWEST_UNLIKE or share < before + _UNLIKE:
            return []
        words = (
            f"{share:.0%} of the new labels are flagged, against {before:.0%} before. If the "
            "process has changed, fit again."
        )
        return [warning("unlike_before", words)]

    def summary(self) -> str:
        log, series = self.log, self.estimate.series
        gaps = f" ({self.missing:,} missing)" if self.missing else ""
        cases = f" in {series.starts.sum():,} cases" if series.has_cases else ""
        title = f"{self.n:,} labels{gaps}{cases}, fitted by {self.method}"
        lines = [
            title if len(log.values) else f"A saved fit by {self.method}",
            *self._longest_bursts(),
            *estimate_lines(self.estimate, self.estimate.intervals()),
        ]
        return whole_text(lines, [self._description(), log.notes], self.warnings)

    def _longest_bursts(self) -> list[str]:
        log, (firsts, lasts) = self.log, self._runs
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
        return run_lines(rows, lasts - firsts + 1, "Flagged", ("burst", "bursts"), "longest")

    def _description(self) -> list[str]:
        order = self.choices["order"]
        memory = "the last label" if order == 1 else f"up to {order} labels"
        origin = "is given" if "transitions" in self.choices else f"remembers {memory}"
        sentences = [f"The gold standard {origin}."]
        if self.estimate.alpha:
            law = "a Markov chain" if self.estimate.model.poison.tree.order else "independent"
            action = "is inserted" if self.choices["action"] == "insert" else "replaces labels"
            commonest = self.poison_law().iloc[:_LISTED].items()
            listed = ", ".join(f"{label!s:.40} ({share:.0%})" for label, share in commonest)
            sentences.append(f"The poison is {law}, and {action}. Its commonest are {listed}.")
        return sentences

    def plot(self) -> "Figure":
        from markov_poisoning.series.labelled.plot import plot_labels

        if not self.n or not len(self.log.values):
            raise InputError("This fit has no labels to plot. Apply it to some first.")
        return plot_labels(self.estimate, self.labels, self._runs, self.log.order)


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
