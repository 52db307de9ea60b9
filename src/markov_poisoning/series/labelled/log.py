"""A caller's labels, cases and model are checked, and become the problem that estimators take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from markov_poisoning.arrays import MAX_VALUES, MIN_VALUES, Array, Integers
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.estimation.problem import Options
from markov_poisoning.labels.chain import LabelChain, require_few_labels
from markov_poisoning.labels.events import ACTIONS, GAP, MAX_CONTEXT, LabelProblem, LabelSequence
from markov_poisoning.series.adapters import as_pandas, is_a_column, time_column

_MODEL_KEYS = ("transitions", "order", "action")


def text_of(label: Any) -> str:
    """Return the text by which labels are compared, so that 3, 3.0 and a file's "3" are one."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label)


@dataclass(frozen=True, eq=False)
class EventLog:
    """A log holds labels in the caller's order, with the case of each if there are cases."""

    source: str  # for messages
    values: pd.Series
    cases: Any = None  # an array
    has_index: bool = False  # whether results take the index of the values
    known: Array | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, given: Any, source: str, cases: Any = None, missing: Any = None) -> "EventLog":
        """Return the log of a column or a table. Empty labels and those in `missing` are gaps."""
        given = as_pandas(given, source)
        if isinstance(given, pd.DataFrame):
            given, cases = _labels_and_cases(given, cases, source)
        if not is_a_column(given):
            raise InputError(f"{source} is {given!r:.60}. Give one column of labels.")
        if len(given) > MAX_VALUES:
            raise InputError(
                f"{source} has {len(given):,} labels; the limit is {MAX_VALUES:,}. Fit it in parts."
            )
        is_pandas = isinstance(given, pd.Series | pd.Categorical)
        values = pd.Series(given) if is_pandas else pd.Series(list(given), dtype=object)
        listed = [] if missing is None or isinstance(missing, bool) else np.ravel(missing).tolist()
        gaps = {"", *map(text_of, listed)}
        try:
            as_given = [label for label in values.unique() if text_of(label) in gaps]
            values = values.mask(values.isin(as_given))
        except TypeError:
            raise InputError(f"{source} holds lists or the like. Give one label a row.") from None
        ids = None if cases is None else _checked_cases(cases, values, source)
        return cls(source, values, ids, isinstance(given, pd.Series))

    @cached_property
    def order(self) -> Integers:
        """Return the rows of one case after those of another, each in the order that they came."""
        if self.cases is None:
            return np.arange(len(self.values))
        return np.argsort(pd.factorize(self.cases)[0], kind="stable")

    def labels(self) -> list[Any]:
        """Return the labels in order of first appearance, so that their names affect no result."""
        found = self.values.iloc[self.order].dropna().unique().tolist()
        require_few_labels(len(found), f"{self.source} has")
        return [each.item() if isinstance(each, np.generic) else each for each in found]

    def coded(self, labels: list[Any]) -> LabelSequence:
        """Return the sequence, case by case, with each label's position in `labels` as its code."""
        code_of = {text_of(label): code for code, label in enumerate(labels)}
        positions, found = pd.factorize(self.values)  # a gap is at −1, the last of the codes
        codes = np.array([*(code_of[text_of(label)] for label in found), GAP])
        order, has_cases = self.order, self.cases is not None
        ids = pd.factorize(self.cases)[0][order] if has_cases else np.zeros(len(order))
        known = None if self.known is None else self.known[order]
        starts = np.diff(ids, prepend=-1) != 0
        return LabelSequence(codes[positions][order], starts, has_cases, known)


def _labels_and_cases(frame: pd.DataFrame, cases: Any, source: str) -> tuple[pd.Series, Any]:
    """Return the labels and the cases of a table, which may also have a column of times."""
    if isinstance(cases, str) and cases in frame:
        frame, cases = frame.drop(columns=cases), frame[cases].to_numpy()
    time = time_column(frame) if frame.shape[1] > 1 else None
    frame = frame if time is None else frame.set_index(time)
    if frame.shape[1] != 1:
        listed = ", ".join(map(str, frame.columns[:9]))
        raise InputError(f"{source} has {frame.shape[1]} columns: {listed}. Give that of labels.")
    return frame.iloc[:, 0], cases


def _checked_cases(cases: Any, values: pd.Series, source: str) -> Any:
    if isinstance(cases, str) or np.ndim(cases) != 1:
        raise InputError(f"cases is {cases!r:.60}. Give the case of each label, such as its id.")
    is_of_a_longer_table = isinstance(cases, pd.Series) and len(cases) > len(values)
    if is_of_a_longer_table and cases.index.is_unique and values.index.isin(cases.index).all():
        cases = cases.loc[values.index]
    ids = pd.Series(list(cases), dtype=object)
    if len(ids) != len(values):
        raise InputError(
            f"{source} has {len(values):,} labels, but its cases have {len(ids):,} ids. Give one "
            "for each label."
        )
    if (unnamed := (ids.isna() | (ids == "")).to_numpy()).any():
        raise InputError(
            f"{source} has no case for its label number {unnamed.argmax() + 1:,}. Give it one, or "
            "drop that row."
        )
    return ids.to_numpy()


def united(*groups: list[Any]) -> list[Any]:
    """Return the labels of all the groups, each once."""
    by_text: dict[str, Any] = {}
    for group in groups:
        for label in group:
            by_text.setdefault(text_of(label), label)
    return list(by_text.values())


def problem_of(
    series: EventLog, clean: EventLog | None, model: Any, options: Options
) -> tuple[LabelProblem, list[Any]]:
    """Return the problem, and the label that each code stands for."""
    chain, order, action = _checked_model(model)
    if chain and clean:
        raise InputError("Both clean labels and the transitions are given. Leave one out.")
    for log in filter(None, (series, clean)):
        _require_enough(log)
    gold_labels = clean.labels() if clean else []
    if chain:
        gold_labels = list(chain.labels)
    own_labels = series.labels()
    labels = united(own_labels, gold_labels)
    require_few_labels(len(labels), "The series and its gold standard have")
    if gold_labels and len(labels) == len(own_labels) + len(gold_labels):
        raise InputError(
            f"{series.source} and its gold standard have no label in common: {own_labels[0]!r} is "
            f"in one, and {gold_labels[0]!r} in the other. Check their spelling, and the columns."
        )
    transitions = None
    if chain:
        by_text = replace(chain, labels=tuple(map(text_of, chain.labels)))
        transitions = by_text.over(list(map(text_of, labels))).transitions
    sequence = _fittable(series, labels)
    training = _fittable(clean, labels) if clean else None
    problem = LabelProblem(sequence, len(labels), training, transitions, options, order, action)
    return problem, labels


def _require_enough(log: EventLog) -> None:
    if (count := log.values.count()) < MIN_VALUES:
        raise InputError(
            f"{log.source} is too short: it has {count} labels. Give at least {MIN_VALUES}."
        )
    if len(labels := log.labels()) == 1:
        raise InputError(
            f"{log.source} is constant: every label is {labels[0]!r}. Check that it is the right "
            "column."
        )
    if log.known is not None and log.values[log.known != 1].count() < MIN_VALUES:
        raise InputError(f"Nearly all labels are known as poison. Leave at least {MIN_VALUES}.")


def _fittable(log: EventLog, labels: list[Any]) -> LabelSequence:
    """Return the coded sequence, unless it has too few pairs of neighbours to learn from."""
    sequence = log.coded(labels)
    seen = sequence.codes != GAP
    is_a_pair = seen[:-1] & seen[1:] & ~sequence.starts[1:]
    if is_a_pair.sum() < MIN_VALUES // 2:
        raise InputError(
            f"{log.source} has hardly any two labels that are neighbours in one case. Check its "
            "gaps and its cases."
        )
    return sequence


def _checked_model(model: Any) -> tuple[LabelChain | None, int | None, str | None]:
    """Return the given chain, order and action, each of which may be None."""
    model = {} if model is None else model
    if not isinstance(model, Mapping):
        raise InputError(f"The model is {model!r:.60}. Give a mapping, such as {{'order': 2}}.")
    for key in model:
        if key not in _MODEL_KEYS:
            advice = suggest(str(key), _MODEL_KEYS)
            raise InputError(f"A model of labels has no key {key!r}. {advice}")
    rows, order, action = (model.get(key) for key in _MODEL_KEYS)
    longest = MAX_CONTEXT if rows is None else 1
    if order is not None and not (isinstance(order, Integral) and 1 <= int(order) <= longest):
        raise InputError(
            f"The model's order is {order!r:.60}. Give a whole number, 1 to {MAX_CONTEXT}; or "
            "with transitions, leave it out."
        )
    if action is not None and action not in ACTIONS:
        raise InputError(f"The model's action is {action!r:.60}. Give {' or '.join(ACTIONS)}.")
    chain = None if rows is None else LabelChain.from_transitions(rows)
    return chain, None if order is None else int(order), action
