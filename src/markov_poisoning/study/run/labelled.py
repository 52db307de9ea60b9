"""This module presents a replicate of labels to the label estimators and to users' functions.

A study stores labels as codes. The built-in estimators take those codes, and a user's estimator or
measure gets the labels themselves.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.estimation.methods import METHODS
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.labels.estimate import LabelEstimate
from markov_poisoning.labels.events import LabelProblem, LabelSequence
from markov_poisoning.labels.methods import estimate_labels
from markov_poisoning.model.poisoning import Trajectory
from markov_poisoning.model.training import Training
from markov_poisoning.study.run.own_estimator import OwnEstimate
from markov_poisoning.study.run.scoring import Fitted, Truth
from markov_poisoning.study.spec.design import Analysis
from markov_poisoning.study.spec.label_model import LabelledModel


@dataclass(frozen=True, eq=False)
class LabelTraining:
    """A user's estimator knows this of the gold standard. Its `kind` says which parts are set."""

    kind: str
    values: Any  # the clean labels
    first: Any  # of each pair of neighbours
    second: Any
    transitions: dict[str, dict[str, float]] | None  # in the form that `fit` takes

    def pairs(self) -> tuple[Any, Any]:
        return self.first, self.second


@dataclass(frozen=True, eq=False)
class LabelReplicate:
    """This offers for labels the three methods that `rows.NumericReplicate` has for numbers."""

    model: LabelledModel
    problem: Problem  # of codes
    analysis: Analysis

    def for_user(self) -> tuple[Any, LabelTraining]:
        """Return the series and the training data that a user's estimator gets."""
        training, named = self.problem.training, self.model.named
        values = named(training.observations()[0])
        first, second = map(named, training.pairs())
        transitions = self._transitions_by_label() if training.kind == "exact" else None
        given = LabelTraining(training.kind, values, first, second, transitions)
        return named(self.problem.series), given

    def prepare(
        self, method: str, arguments: Mapping[str, Any]
    ) -> tuple[Callable[[], LabelEstimate], float]:
        """Return the call that fits a built-in method, and the seconds already spent on it."""
        options = {key: value for key, value in arguments.items() if key != "model"}
        problem = LabelProblem(
            LabelSequence.unbroken(self.problem.series),
            len(self.model.labels),
            clean=_clean_sequence(self.problem.training),
            transitions=self._known_transitions(),
            options=replace(self.problem.options, **options),
            **arguments.get("model", {}),
        )
        if METHODS[method].needs_training and not self.analysis.needs_truth:
            # These methods need the action only to judge single labels, and choosing it is slow.
            problem = replace(problem, action="replace")
        return partial(estimate_labels, method, problem), 0.0

    def fit_and_truth(self, estimate: Any, drawn: Trajectory) -> tuple[Fitted, Truth]:
        return LabelsFitted(estimate, self.problem, self.model), LabelTruth(self.model, drawn)

    def _known_transitions(self) -> Array | None:
        if self.problem.training.kind != "exact":
            return None
        return self.model.gold.chain.over(self.model.labels).transitions

    def _transitions_by_label(self) -> dict[str, dict[str, float]]:
        chain = self.model.gold.chain
        labels = list(map(str, chain.labels))
        return {
            label: {later: share for later, share in zip(labels, row, strict=True) if share}
            for label, row in zip(labels, chain.transitions.tolist(), strict=True)
        }


def _clean_sequence(training: Training) -> LabelSequence | None:
    """Return the clean labels, if there are any. Independent pairs each start afresh."""
    if training.kind == "series":
        return LabelSequence.unbroken(training.observations()[0])
    if training.kind != "pairs":
        return None
    codes = np.column_stack(training.pairs()).ravel().astype(np.intp)
    return LabelSequence(codes, starts=np.arange(len(codes)) % 2 == 0)


class LabelsFitted(Fitted):
    """A measure sees this of a fit of labels. They have no order, so it has no cdf or density."""

    def __init__(
        self, estimate: LabelEstimate | OwnEstimate, problem: Problem, model: LabelledModel
    ) -> None:
        super().__init__(estimate, problem)
        self._model = model
        self.poison_cdf = self.raw_poison_cdf = self.poison_pdf = None
        if isinstance(estimate, OwnEstimate):
            self.poison_probabilities = estimate.poison_probabilities()
        else:
            law = estimate.poison_law().tolist()
            self.poison_probabilities = dict(zip(model.labels, law, strict=True))

    @cached_property
    def repaired(self) -> Any:
        """Return the repaired labels, with None where a label is taken to be inserted."""
        repaired = self._estimate.repair()[0]
        if repaired is None:
            return None
        if isinstance(self._estimate, OwnEstimate):
            return np.array(repaired, dtype=object).ravel()
        return self._model.named(repaired)


class LabelTruth(Truth):
    """This is the truth behind a sequence. Its `gold` is None where the gold standard waits."""

    def __init__(self, model: LabelledModel, drawn: Trajectory) -> None:
        super().__init__(model, drawn)
        self._poisoning, self._codes = model.poisoning, drawn.values
        self.series, self.gold = model.named(drawn.values), model.named(drawn.gold)
        if model.alpha > 0:
            law = model.poison.chain.over(model.labels).stationary.tolist()
            self.poison_probabilities = dict(zip(model.labels, law, strict=True))

    @cached_property
    def bayes_probabilities(self) -> Array:
        return self._poisoning.bayes_probabilities(self._codes.astype(np.intp))

    @property
    def pair_rule_probabilities(self) -> None:
        """Return None, because every estimator of labels decodes the whole sequence."""
        return None
