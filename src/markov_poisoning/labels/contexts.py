"""Chains whose memory varies: which contexts to keep, and the law of the label after each.

A context is the last few labels, oldest first. The code after the last label's stands for the start
of a case. A context's parent lacks its oldest label, and lends it strength (Witten and Bell, 1991):

    P(y | c) = (n(c, y) + s·T(c)·P(y | parent)) / (n(c) + s·T(c)).

n counts, T(c) is the number of different labels seen after c, and s is the `strength` for contexts
of that length. So a new pair is rare, and not impossible.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.labels.events import GAP, MAX_CONTEXT, LabelSequence

Context = tuple[int, ...]

_STRENGTHS = np.geomspace(1 / 32, 256, 14)  # those that are tried
_MOST_LONG_CONTEXTS = 150  # of two labels or more: the filter's time grows with their number
_LEAST_GAIN = 1.0  # in held-out log-likelihood, for one context to be kept
_LEAST_TOTAL_GAIN = 10.0  # and for all those of one length, which chance alone seldom gives


@dataclass(frozen=True, eq=False)
class ContextTree:
    """The contexts are sorted by length, and include every part of each."""

    kinds: int  # of labels
    contexts: list[Context]
    strengths: list[float]  # for each length, from 0

    @classmethod
    def of_order(cls, order: int, kinds: int) -> "ContextTree":
        """The tree of independent labels if the order is 0, or of a Markov chain if it is 1."""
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
        """Where the contexts of each length lie."""
        ends = np.cumsum(np.bincount([len(context) for context in self.contexts])).tolist()
        return [slice(*bounds) for bounds in zip([0, *ends], ends, strict=False)]

    @cached_property
    def successors(self) -> Integers:
        """The longest context that holds after each context and label, as (contexts, kinds)."""
        table = np.zeros((len(self.contexts), self.kinds), dtype=np.intp)
        for index, context in enumerate(self.contexts):
            inherited = table[self._parents[index]].tolist()
            table[index] = [self._index.get((*context, y), c) for y, c in enumerate(inherited)]
        return table

    def opening(self, sequence: LabelSequence) -> int:
        """The context at a start: that of a case, or else the empty one."""
        return self._index.get((self.kinds,), 0) if sequence.has_cases else 0

    def along(self, sequence: LabelSequence) -> Integers:
        """The context before each label. A gap leaves the empty one."""
        before, contexts = np.roll(sequence.codes, 1), np.zeros(len(sequence), dtype=np.intp)
        for _ in range(self.order):  # each round remembers one label more
            contexts = np.where(before == GAP, 0, self.successors[np.roll(contexts, 1), before])
            contexts[sequence.starts] = self.opening(sequence)
        return contexts

    def count(self, sequence: LabelSequence) -> Array:
        """How often each label follows each context, as the longest one that holds."""
        seen = sequence.codes != GAP
        cells = self.along(sequence)[seen] * self.kinds + sequence.codes[seen]
        counts = np.bincount(cells, minlength=len(self.contexts) * self.kinds)
        return counts.reshape(-1, self.kinds).astype(float)

    def learn(self, counts: Array) -> "LabelSource":
        """The smoothed laws, from counts as (folds, contexts, kinds). They may be fractions."""
        counts = counts.copy()
        by_context = counts.swapaxes(0, 1)  # a view, in which each parent gains its children's
        for level in reversed(self._levels[1:]):
            np.add.at(by_context, self._parents[level], by_context[level].copy())
        variety = np.maximum(np.minimum(counts, 1).sum(axis=2, keepdims=True), 1)
        laws = np.full(counts.shape, 1 / self.kinds)  # what the empty context leans on
        for level, strength in zip(self._levels, self.strengths, strict=True):
            borrowed = strength * variety[:, level] * laws[:, self._parents[level]]
            weights = counts[:, level] + borrowed
            laws[:, level] = weights / weights.sum(axis=2, keepdims=True)
        return LabelSource(self, laws)


@dataclass(frozen=True, eq=False)
class LabelSource:
    """A process of labels: the gold standard, or the poison."""

    tree: ContextTree
    laws: Array  # of the next label, as (folds, contexts, kinds); one fold unless cross-fitted

    @classmethod
    def independent(cls, law: Array) -> "LabelSource":
        return cls(ContextTree.of_order(0, len(law)), law[None, None])

    @classmethod
    def markov(cls, transitions: Array) -> "LabelSource":
        """The chain that starts from its stationary law."""
        stationary = stationary_law(transitions)
        laws = np.vstack([stationary, transitions, stationary])
        return cls(ContextTree.of_order(1, len(transitions)), laws[None])

    def with_new_label(self, chance: float) -> "LabelSource":
        """The source with one more code, which has this chance and leaves the empty context."""
        kinds = self.tree.kinds
        # The new label takes the code that stood for the start of a case.
        contexts = [tuple(y + (y == kinds) for y in context) for context in self.tree.contexts]
        laws = np.pad(self.laws, ((0, 0), (0, 0), (0, 1)), constant_values=chance)
        tree = ContextTree(kinds + 1, contexts, self.tree.strengths)
        return LabelSource(tree, laws / (1 + chance))


def stationary_law(transitions: Array) -> Array:
    """The solution of π·P = π whose sum is one."""
    size = len(transitions)
    law = np.linalg.solve((np.eye(size) - transitions + 1).T, np.ones(size))
    return np.where(law > 1e-14, law, 0)


def choose_contexts(sequences: list[LabelSequence], kinds: int, order: int | None) -> ContextTree:
    """The contexts and strengths that best predict each label from all the others.

    Contexts grow by one label at a time, up to `order`, or else for as long as that pays.
    """
    codes = np.concatenate([sequence.codes for sequence in sequences])
    pasts = np.concatenate([_pasts(sequence, kinds) for sequence in sequences])
    codes, pasts = codes[codes != GAP], pasts[codes != GAP]
    groups = np.zeros(len(codes), dtype=np.intp)  # labels after the same context share a group
    predicted = _left_out(groups, codes, np.full(len(codes), 1 / kinds), np.ones(1))[0]
    strengths, gains = [1.0], dict[Context, float]()

    for length in range(1, (order or MAX_CONTEXT) + 1):
        usable = pasts[:, length - 1] != GAP
        codes, pasts, shorter = codes[usable], pasts[usable], predicted[usable]
        keys = groups[usable] * (kinds + 1) + pasts[:, length - 1]
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        candidates = _left_out(groups, codes, shorter, _STRENGTHS)
        best = np.log(candidates).sum(axis=1).argmax()
        predicted = candidates[best]
        gain = np.bincount(groups, np.log(predicted / shorter))
        if length > 1 and order is None and gain.sum() < _LEAST_TOTAL_GAIN:
            break
        strengths.append(float(_STRENGTHS[best]))
        for group in np.flatnonzero(gain > _LEAST_GAIN):
            gains[tuple(pasts[firsts[group], :length][::-1].tolist())] = gain[group]

    short = ContextTree.of_order(1, kinds).contexts
    contexts = short + _best_long_contexts(gains)
    return ContextTree(kinds, contexts, strengths[: len(contexts[-1]) + 1])


def _pasts(sequence: LabelSequence, kinds: int) -> Integers:
    """The labels before each one, latest first, and GAP from where they are not known."""
    pasts = np.full((len(sequence), MAX_CONTEXT), GAP, dtype=np.int16)
    opening = kinds if sequence.has_cases else GAP
    pasts[:, 0] = np.where(sequence.starts, opening, np.roll(sequence.codes, 1))
    for lag in range(1, MAX_CONTEXT):
        pasts[:, lag] = np.where(sequence.starts, GAP, np.roll(pasts[:, lag - 1], 1))
    return pasts.astype(np.intp)


def _left_out(groups: Integers, codes: Integers, by_parent: Array, strengths: Array) -> Array:
    """Each label's probability given all the others in its group, with a row for each strength."""
    keys = groups * (codes.max(initial=0) + 1) + codes
    _, firsts, pairs, sizes = np.unique(keys, True, True, True)
    alike = sizes[pairs] - 1
    others = np.bincount(groups)[groups] - 1
    variety = np.bincount(groups[firsts])[groups] - (alike == 0)
    borrowed = strengths[:, None] * np.maximum(variety, 1)
    return (alike + borrowed * by_parent) / (others + borrowed)


def _best_long_contexts(gains: dict[Context, float]) -> list[Context]:
    """Those that gain most, each with its parts, which the chain passes through to reach it."""
    kept: dict[Context, None] = {}
    for context in sorted(gains, key=lambda context: -gains[context]):
        if len(kept) >= _MOST_LONG_CONTEXTS:
            break
        for start in range(len(context)):
            for stop in range(start + 2, len(context) + 1):
                kept[context[start:stop]] = None
    return sorted(kept, key=len)
