"""The true model of a simulation is one Markov chain of labels that is poisoned by another."""

from bisect import bisect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.errors import InputError
from markov_poisoning.labels.contexts import LabelSource, stationary_law
from markov_poisoning.labels.events import GAP, MAX_LABELS, LabelSequence
from markov_poisoning.model.chain import simulate_chain

_ROUNDING = 1e-3  # by which a row may miss one, as three times 0.333 does
_ROUND_OFF = 1e-12  # a difference below this is an error of the arithmetic


@dataclass(frozen=True, eq=False)
class LabelChain:
    """A label's code is its position in `labels`. Independent labels have equal rows."""

    labels: tuple[Hashable, ...]
    transitions: Array  # P(the column's label follows the row's)

    @classmethod
    def from_transitions(cls, rows: Any) -> "LabelChain":
        """Return the chain of a mapping such as {"a": {"a": 0.1, "b": 0.9}, "b": {"a": 1}}."""
        if not (isinstance(rows, Mapping) and rows):
            raise InputError(
                f"The transitions are {rows!r:.60}. Give a row for each label, such as "
                "{'a': {'a': 0.1, 'b': 0.9}, 'b': {'a': 1}}."
            )
        labels = tuple(rows)
        require_few_labels(len(labels), "The transitions have")
        table = [_law(rows[label], labels, f"The transitions from {label!r}") for label in labels]
        chain = cls(labels, np.array(table))
        chain._require_one_stationary_law()
        return chain

    @classmethod
    def from_probabilities(cls, law: Any) -> "LabelChain":
        """Return independent labels, from a mapping such as {"hello": 0.5, "alert": 0.5}."""
        labels = tuple(law) if isinstance(law, Mapping) else ()
        require_few_labels(len(labels), "The probabilities have")
        return cls(labels, np.tile(_law(law, labels, "The probabilities"), (len(labels), 1)))

    @classmethod
    def from_sequence(cls, sequence: Iterable[Hashable]) -> "LabelChain":
        """Return the chain of its pairs. Its end is joined to its start, so no row is empty."""
        code_of: dict[Hashable, int] = {}
        codes = np.array([code_of.setdefault(label, len(code_of)) for label in sequence])
        if len(code_of) < 2:
            raise InputError("The sequence has fewer than two different labels. Give another.")
        require_few_labels(len(code_of), "The sequence has")
        counts = np.zeros((len(code_of), len(code_of)))
        np.add.at(counts, (codes, np.roll(codes, -1)), 1)
        return cls(tuple(code_of), counts / counts.sum(axis=1, keepdims=True))

    @property
    def stationary(self) -> Array:
        return stationary_law(self.transitions)

    @property
    def is_independent(self) -> bool:
        return bool(np.allclose(self.transitions, self.transitions[0], rtol=0, atol=_ROUND_OFF))

    def over(self, labels: Sequence[Hashable]) -> "LabelChain":
        """Return the same chain with the codes of `labels`, which must include its own."""
        codes = [labels.index(label) for label in self.labels]
        table = np.zeros((len(labels), len(labels)))
        table[:, codes] = self.stationary
        table[np.ix_(codes, codes)] = self.transitions
        return LabelChain(tuple(labels), table)

    def path(self, rng: np.random.Generator, n: int) -> Integers:
        """Return the codes of n labels of the stationary chain."""
        cumulative = np.vstack([self.transitions, self.stationary]).cumsum(axis=1)
        cdfs = (cumulative / cumulative[:, -1:]).tolist()
        codes, cdf = [], cdfs[-1]  # the first label follows the stationary law
        for uniform in rng.random(n).tolist():
            codes.append(bisect(cdf, uniform))
            cdf = cdfs[codes[-1]]
        return np.array(codes, dtype=np.intp)

    def _require_one_stationary_law(self) -> None:
        """Refuse a chain whose recurrent labels do not all lead to each other."""
        reaches = (self.transitions > 0) | np.eye(len(self.labels), dtype=bool)
        for _ in range(len(self.labels).bit_length()):
            reaches = reaches @ reaches  # each squaring doubles the length of the paths
        has_no_way_back = reaches & ~reaches.T
        recurrent = np.flatnonzero(~has_no_way_back.any(axis=1))
        apart = recurrent[~reaches[recurrent[0], recurrent]]
        if len(apart):
            raise InputError(
                f"The transitions have no single stationary law: {self.labels[recurrent[0]]!r} and "
                f"{self.labels[apart[0]]!r} never lead to each other. Add a way between them."
            )


def require_few_labels(count: int, subject: str) -> None:
    if count > MAX_LABELS:
        raise InputError(
            f"{subject} {count:,} different labels; the limit is {MAX_LABELS}. Merge the rare "
            "ones, or remove from each label what varies, such as an address or a number."
        )


def _law(given: Any, labels: tuple[Hashable, ...], name: str) -> Array:
    """Return the given probabilities in the order of `labels`. Messages call them `name`."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} are {given!r:.60}. Give a probability for each label.")
    for label, share in given.items():
        if label not in labels:
            raise InputError(f"{name} lead to {label!r}, which has no row. Give it one.")
        if isinstance(share, bool) or not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise InputError(f"{name} give {label!r} {share!r:.60}. Give a number from 0 to 1.")
    law = np.array([given.get(label, 0) for label in labels], dtype=float)
    if round(abs(law.sum() - 1), 9) > _ROUNDING:
        raise InputError(f"{name} sum to {law.sum():.6g}. Make them sum to 1.")
    return law / law.sum()


@dataclass(frozen=True, eq=False)
class LabelSample:
    """A sample is a simulated sequence. Its codes are those of `LabelPoisoning.labels`."""

    series: Integers
    states: Flags  # True where poisoned
    gold: Integers  # the gold standard's label at each step, and GAP where it waits


@dataclass(frozen=True, eq=False)
class LabelPoisoning:
    """This is the true model, in which the poison keeps running while it is hidden.

    So does the gold standard if the `action` is "replace". If it is "insert", it waits.
    """

    alpha: float
    beta: float
    gold: LabelChain
    poison: LabelChain
    action: str = "replace"

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """Return the gold standard's labels, which keep their codes, then the poison's others."""
        return tuple(dict.fromkeys(self.gold.labels + self.poison.labels))

    def simulate(self, rng: np.random.Generator, n: int) -> LabelSample:
        states = simulate_chain(rng, n, self.alpha, self.beta)
        gold, poison = self.gold.path(rng, n), self.poison.over(self.labels).path(rng, n)
        return self.observed(states, gold, poison)

    def observed(self, states: Flags, gold: Integers, poison: Integers) -> LabelSample:
        """Return the sample that these paths of the hidden chain and the two processes give."""
        if self.action == "insert":
            steps_taken = np.cumsum(~states)
            gold = np.where(states, GAP, gold[steps_taken - 1])
        return LabelSample(np.where(states, poison, gold), states, gold)

    def bayes_probabilities(self, series: Integers) -> Array:
        """Return P(poisoned | the whole sequence) for each code, under this model."""
        from markov_poisoning.labels.filter import LabelModel  # numba is slow to import

        gold, poison = self.gold.over(self.labels), self.poison.over(self.labels)
        poison_source = (
            LabelSource.independent(poison.stationary)
            if poison.is_independent
            else LabelSource.markov(poison.transitions)
        )
        gold_source = LabelSource.markov(gold.transitions)
        model = LabelModel(self.alpha, self.beta, gold_source, poison_source, self.action)
        return model.smooth(LabelSequence.unbroken(series)).probabilities

    def linind(self) -> float:
        """Return the sine of the angle between T1 and T2 on pairs of labels, or 0 if one is 0."""
        gold, poison = self.gold.over(self.labels), self.poison.over(self.labels)
        f0, f1 = gold.stationary, poison.stationary
        t1 = (f0[:, None] * gold.transitions - np.outer(f0, f0)).ravel()
        t2 = np.outer(f1 - f0, f1 - f0).ravel()  # but for its factor r², which turns no angle
        sizes = np.linalg.norm(t1), np.linalg.norm(t2)
        if min(sizes) < _ROUND_OFF or not self.alpha:
            return 0.0
        cosine = t1 @ t2 / (sizes[0] * sizes[1])
        return float(np.sqrt(max(1 - cosine**2, 0)))
