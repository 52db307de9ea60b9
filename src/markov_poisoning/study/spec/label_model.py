"""This module holds the true model of a scenario whose series is a sequence of labels.

These classes give the chains of `markov_poisoning.labels` the form of a numeric model. A label is
drawn and stored as its code, which is its position in `LabelledModel.labels`, so a study seeds,
batches and stores labels as it does numbers. Every job imports this module, so it loads the label
library only when that is used.
"""

import math
import os
from abc import abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.fingerprint import digest
from markov_poisoning.model.chain import chain_from_uniforms
from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.poisoning import Model, Trajectory
from markov_poisoning.model.training import CleanPairs, NoTraining
from markov_poisoning.study.spec.user_supplied import require_unchanged

if TYPE_CHECKING:
    from markov_poisoning.labels.chain import LabelChain, LabelPoisoning, LabelSample


@dataclass(frozen=True)
class KnownTransitions(NoTraining):
    """The training `exact` has no sample. The estimators get the scenario's own transitions."""

    kind: ClassVar[str] = "exact"


class LabelProcess(GoldStandard):
    """This is a stationary process of labels, which may be the gold standard or the poison."""

    @property
    @abstractmethod
    def chain(self) -> "LabelChain": ...

    def path(self, rng: np.random.Generator, n: int) -> Array:
        return self.chain.path(rng, n).astype(float)

    def pairs(self, rng: np.random.Generator, size: int) -> CleanPairs:
        """Return exact and independent draws of single labels, and of pairs of neighbours."""
        stationary = self.chain.stationary
        joint = stationary[:, None] * self.chain.transitions
        values = rng.choice(len(stationary), size, p=stationary)
        first, second = np.divmod(rng.choice(joint.size, size, p=joint.ravel()), len(stationary))
        return CleanPairs(values.astype(float), first.astype(float), second.astype(float))

    def exact_law(self) -> Any:
        return KnownTransitions()

    def moments(self) -> tuple[float, float]:
        return math.nan, math.nan

    def spacing(self) -> int:
        raise NotImplementedError("Pairs of labels are drawn exactly, and are never thinned.")


@dataclass(frozen=True)
class MarkovLabels(LabelProcess):
    labels: tuple[str, ...]
    steps: tuple[tuple[int, int, float], ...]  # a code, the next, and that step's probability

    @classmethod
    def of(cls, chain: "LabelChain") -> "MarkovLabels":
        """Return the chain with only its possible steps, which keeps a job's command short."""
        possible = np.argwhere(chain.transitions).tolist()
        steps = ((row, column, float(chain.transitions[row, column])) for row, column in possible)
        return cls(tuple(map(str, chain.labels)), tuple(steps))

    @cached_property
    def chain(self) -> "LabelChain":
        from markov_poisoning.labels.chain import LabelChain

        transitions = np.zeros((len(self.labels), len(self.labels)))
        for row, column, probability in self.steps:
            transitions[row, column] = probability
        return LabelChain(self.labels, transitions)

    def __str__(self) -> str:
        return f"a Markov chain of {len(self.labels)} labels"


@dataclass(frozen=True)
class IndependentLabels(LabelProcess):
    labels: tuple[str, ...]
    probabilities: tuple[float, ...]

    @cached_property
    def chain(self) -> "LabelChain":
        from markov_poisoning.labels.chain import LabelChain

        return LabelChain.from_probabilities(
            dict(zip(self.labels, self.probabilities, strict=True))
        )

    def __str__(self) -> str:
        return f"independent labels of {len(self.labels)} kinds"


@dataclass(frozen=True)
class LearntLabels(LabelProcess):
    """Its transitions are the frequencies of the pairs of labels in a user's file."""

    path_of_file: str  # relative to the working directory
    column: str | None
    digest: str  # of the chain, when the study was planned

    @classmethod
    def read(cls, path: Path, column: str | None) -> "LearntLabels":
        relative = os.path.relpath(path)
        return cls(relative, column, _chain_in_file(Path.cwd() / relative, column)[1])

    @cached_property
    def chain(self) -> "LabelChain":
        chain, current = _chain_in_file(Path.cwd() / self.path_of_file, self.column)
        require_unchanged(self.path_of_file, current, self.digest)
        return chain

    def __str__(self) -> str:
        name = Path(self.path_of_file).name
        return f"a Markov chain of {len(self.chain.labels)} labels, learnt from {name}"


@cache
def _chain_in_file(path: Path, column: str | None) -> tuple["LabelChain", str]:
    """Return the chain of the file's labels, leaving out the empty cells, and its digest."""
    from markov_poisoning.files.events import read_events
    from markov_poisoning.files.reader import opened
    from markov_poisoning.files.reading import about
    from markov_poisoning.files.request import NO_TIME, Request
    from markov_poisoning.labels.chain import LabelChain

    name = os.path.relpath(path)
    request = Request(column=column, time=NO_TIME, column_flag="the key column")
    sheet = opened(name, request)
    with about(name):
        labels = read_events(sheet, request).labels
    chain = LabelChain.from_sequence(label for label in labels if label is not None)
    return chain, digest(*map(str, chain.labels), chain.transitions.tobytes())


@dataclass(frozen=True)
class LabelledModel(Model):
    """Its values are the codes of labels, and its `action` is "replace" or "insert"."""

    gold: LabelProcess
    poison: LabelProcess  # type: ignore[assignment]

    @cached_property
    def poisoning(self) -> "LabelPoisoning":
        from markov_poisoning.labels.chain import LabelPoisoning

        gold, poison = self.gold.chain, self.poison.chain
        return LabelPoisoning(self.alpha, self.beta, gold, poison, self.action)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.poisoning.labels))

    @property
    def replaces_some(self) -> bool:
        """Return False, because labels have no order, and so their poison has no cdf."""
        return False

    def named(self, codes: Array) -> Any:
        """Return an array of the labels that have these codes, with None for NaN."""
        positions = np.nan_to_num(codes, nan=len(self.labels)).astype(np.intp)
        return np.array([*self.labels, None], dtype=object)[positions]

    def simulate(self, rng: np.random.Generator, n: int) -> Trajectory:
        """Return a trajectory of n codes."""
        return _trajectory(self.poisoning.simulate(rng, n))

    def simulate_aligned(self, rng: np.random.Generator, n: int) -> Trajectory:
        """Return the same, but draw each part from its own stream, for common random numbers."""
        of_chain, of_gold, of_poison = rng.spawn(3)
        poisoned = chain_from_uniforms(of_chain.random(n), self.alpha, self.beta)
        gold = self.gold.chain.path(of_gold, n)
        poison = self.poison.chain.over(self.labels).path(of_poison, n)
        return _trajectory(self.poisoning.observed(poisoned, gold, poison))


def _trajectory(drawn: "LabelSample") -> Trajectory:
    """Return the sample's codes as floats, with NaN for the gold standard wherever it waits."""
    gold = np.where(drawn.gold < 0, np.nan, drawn.gold)
    return Trajectory(drawn.series.astype(float), drawn.states, gold)
