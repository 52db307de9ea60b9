"""A process of labels may remember several of them. This module learns which, and its laws.

A context is the last few labels, oldest first. The code after the last label's stands for the start
of a case. A context's parent lacks its oldest label. The law after a context is smoothed towards
the law after its parent (Witten and Bell, 1991):

    P(y | c) = (n(c, y) + s·T(c)·P(y | parent)) / (n(c) + s·T(c)).

Here n is a count, T(c) is the number of different labels seen after c (its `variety`), and s is the
`strength` for contexts of that length. So a new pair is rare, and not impossible.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.labels.events import GAP, MAX_CONTEXT, LabelSequence

Context = tuple[int, ...]

_STRENGTHS = np.geomspace(1 / 32, 256, 14)  # those that are tried, each twice the last
_MOST_LONG_CONTEXTS = 150  # of two labels or more: the filter's time grows with their number
# The least gains in held-out log-likelihood for which one context is kept, and all those of one
# length. Both were set by trial; chance alone seldom gives the second.
_LEAST_GAIN = 1.0
_LEAST_TOTAL_GAIN = 10.0
_ROUND_OFF = 1e-14  # a stationary probability below this is a zero that the solver missed


@dataclass(frozen=True, eq=False)
class ContextTree:
    """The contexts are sorted by length, and include every part of each."""

    kinds: int  # of labels
    contexts: list[Context]
    strengths: list[float]  # for each length, from 0

    @classmethod
    def of_order(cls, order: int, kinds: int) -> "ContextTree":
        """Return the tree of independent labels for order 0, or of a Markov chain for order 1."""
        singles: list[Context] = [(label,) for label in range(kinds + 1)] if order else []
        return cls(kinds, [(), *singles], [1.0] * (order + 1))

    @property
    def order(self) -> int:
        return len(self.contexts[-1])

    @cached_property
    def _index(self) -> dict[Context, int]:
        return {context: index for index, context in enumerate(self.contexts)}

    @cached_property
    def _parents(self) -> Integers:
        return np.array([self._index[context[1:]] for context in self.contexts])

    @cached_property
    def _levels(self) -> list[slice]:
        """Return the positions of the contexts of each length."""
        ends = np.cumsum(np.bincount([len(context) for context in self.contexts])).tolist()
        return [slice(*bounds) for bounds in zip([0, *ends], ends, strict=False)]

    @cached_property
    def successors(self) -> Integers:
        """Return the longest context that holds after each context (row) and label (column)."""
        table = np.zeros((len(self.contexts), self.kinds), dtype=np.intp)
        for index, context in enumerate(self.contexts):
            inherited = table[self._parents[index]].tolist()
            table[index] = [
                self._index.get((*context, label), shorter)
                for label, shorter in enumerate(inherited)
            ]
        return table

    def opening(self, sequence: LabelSequence) -> int:
        """Return the context at a start: that of a case, or else the empty one."""
        return self._index.get((self.kinds,), 0) if sequence.has_cases else 0

    def along(self, sequence: LabelSequence) -> Integers:
        """Return the context before each label. A gap leaves the empty one."""
        before, contexts = np.roll(sequence.codes, 1), np.zeros(len(sequence), dtype=np.intp)
        for _ in range(self.order):  # each round remembers one label more
            contexts = np.where(before == GAP, 0, self.successors[np.roll(contexts, 1), before])
            contexts[sequence.starts] = self.opening(sequence)
        return contexts

    def count(self, sequence: LabelSequence) -> Array:
        """Return how often each label follows each context, taking the longest that holds."""
        seen = sequence.codes != GAP
        cells = self.along(sequence)[seen] * self.kinds + sequence.codes[seen]
        counts = np.bincount(cells, minlength=len(self.contexts) * self.kinds)
        return counts.reshape(-1, self.kinds).astype(float)

    def learn(self, counts: Array) -> "LabelSource":
        """Return the smoothed laws, from expected counts of shape (folds, contexts, kinds)."""
        counts = counts.copy()
        by_context = counts.swapaxes(0, 1)  # a view, in which each parent gains its children's
        for level in reversed(self._levels[1:]):
            np.add.at(by_context, self._parents[level], by_context[level].copy())
        was_seen = np.minimum(counts, 1)  # a count below one makes a label only partly seen
        variety = np.maximum(was_seen.sum(axis=2, keepdims=True), 1)
        laws = np.full(counts.shape, 1 / self.kinds)  # what the empty context leans on
        for level, strength in zip(self._levels, self.strengths, strict=True):
            borrowed = strength * variety[:, level] * laws[:, self._parents[level]]
            weights = counts[:, level] + borrowed
            laws[:, level] = weights / weights.sum(axis=2, keepdims=True)
        return LabelSource(self, laws)

    def with_best_strength(self, counts: Array) -> "ContextTree":
        """Return this first-order tree with the strength that best predicts each fold's counts."""
        others = of_other_folds(counts)
        trees = [replace(self, strengths=[1.0, strength]) for strength in _STRENGTHS.tolist()]
        return max(trees, key=lambda tree: (counts * np.log(tree.learn(others).laws)).sum())


@dataclass(frozen=True, eq=False)
class LabelSource:
    """A source is a process of labels: the gold standard, or the poison."""

    tree: ContextTree
    laws: Array  # of the next label, as (folds, contexts, kinds); one fold unless cross-fitted

    @classmethod
    def independent(cls, law: Array) -> "LabelSource":
        return cls(ContextTree.of_order(0, len(law)), law[None, None])

    @classmethod
    def markov(cls, transitions: Array) -> "LabelSource":
        """Return the chain that starts from its stationary law."""
        stationary = stationary_law(transitions)
        laws = np.vstack([stationary, transitions, stationary])
        return cls(ContextTree.of_order(1, len(transitions)), laws[None])

    def with_new_label(self, chance: float) -> "LabelSource":
        """Return the source with a new code of this chance, which leaves the empty context."""
        kinds = self.tree.kinds
        # The new label takes the code that stood for the start of a case.
        contexts = [tuple(y + (y == kinds) for y in context) for context in self.tree.contexts]
        laws = np.pad(self.laws, ((0, 0), (0, 0), (0, 1)), constant_values=chance)
        tree = ContextTree(kinds + 1, contexts, self.tree.strengths)
        return LabelSource(tree, laws / (1 + chance))


def stationary_law(transitions: Array) -> Array:
    """Return the solution of π·P = π whose sum is one."""
    size = len(transitions)
    law = np.linalg.solve((np.eye(size) - transitions + 1).T, np.ones(size))
    return np.where(law > _ROUND_OFF, law, 0)


def of_all_folds(counts: Array) -> Array:
    """Return the total counts, as a single fold."""
    return counts.sum(axis=0, keepdims=True)


def of_other_folds(counts: Array) -> Array:
    """Return for each fold the total counts of all the others."""
    return np.maximum(of_all_folds(counts) - counts, 0)


def choose_contexts(sequences: list[LabelSequence], kinds: int, order: int | None) -> ContextTree:
    """Return the contexts and strengths that best predict each label from all the others.

    Contexts grow by one label at a time, up to `order`, or else for as long as that pays.
    """
    codes = np.concatenate([sequence.codes for sequence in sequences])
    pasts = np.concatenate([_pasts(sequence, kinds) for sequence in sequences])
    codes, pasts = codes[codes != GAP], pasts[codes != GAP]
    groups = np.zeros(len(codes), dtype=np.intp)  # labels after the same context share a group
    predicted, _ = _left_out(groups, codes, np.full(len(codes), 1 / kinds), np.ones(1))
    strengths = [1.0]
    gains: dict[Context, float] = {}

    for length in range(1, (order or MAX_CONTEXT) + 1):
        usable = pasts[:, length - 1] != GAP
        codes, pasts, by_parent = codes[usable], pasts[usable], predicted[usable]
        keys = groups[usable] * (kinds + 1) + pasts[:, length - 1]
        _, examples, groups = np.unique(keys, return_index=True, return_inverse=True)
        predicted, strength = _left_out(groups, codes, by_parent, _STRENGTHS)
        gain = np.bincount(groups, np.log(predicted / by_parent))
        if length > 1 and order is None and gain.sum() < _LEAST_TOTAL_GAIN:
            break
        strengths.append(strength)
        for group in np.flatnonzero(gain > _LEAST_GAIN):
            latest_first = pasts[examples[group], :length].tolist()
            gains[tuple(reversed(latest_first))] = gain[group]

    contexts = ContextTree.of_order(1, kinds).contexts + _best_long_contexts(gains)
    longest = len(contexts[-1])
    return ContextTree(kinds, contexts, strengths[: longest + 1])


def _pasts(sequence: LabelSequence, kinds: int) -> Integers:
    """Return the labels before each one, latest first, and GAP from where they are not known."""
    pasts = np.full((len(sequence), MAX_CONTEXT), GAP, dtype=np.intp)
    opening = kinds if sequence.has_cases else GAP
    pasts[:, 0] = np.where(sequence.starts, opening, np.roll(sequence.codes, 1))
    for lag in range(1, MAX_CONTEXT):
        pasts[:, lag] = np.where(sequence.starts, GAP, np.roll(pasts[:, lag - 1], 1))
    return pasts


def _left_out(
    groups: Integers, codes: Integers, by_parent: Array, strengths: Array
) -> tuple[Array, float]:
    """Return each label's probability given all the others in its group, and the best strength.

    Equal labels in one group form a cell. They have the same probability, which is computed once.
    """
    keys = groups * (codes.max(initial=0) + 1) + codes
    _, examples, cell_of_label, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    group_of_cell = groups[examples]
    others_in_cell = sizes - 1
    others_in_group = np.bincount(groups)[group_of_cell] - 1
    variety = np.bincount(group_of_cell)[group_of_cell] - (others_in_cell == 0)
    borrowed = strengths[:, None] * np.maximum(variety, 1)
    by_strength = (others_in_cell + borrowed * by_parent[examples]) / (others_in_group + borrowed)
    best = (np.log(by_strength) * sizes).sum(axis=1).argmax()
    return by_strength[best, cell_of_label], float(strengths[best])


def _best_long_contexts(gains: dict[Context, float]) -> list[Context]:
    """Return those that gain most, with their parts, through which the chain reaches them."""
    kept: dict[Context, None] = {}
    for context in sorted(gains, key=lambda context: -gains[context]):
        if len(kept) >= _MOST_LONG_CONTEXTS:
            break
        for start in range(len(context)):
            for stop in range(start + 2, len(context) + 1):
                kept[context[start:stop]] = None
    return sorted(kept, key=len)
