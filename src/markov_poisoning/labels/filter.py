"""The exact forward–backward recursion for poisoned labels.

The hidden state is the regime (0 clean, 1 poisoned), the gold standard's context and the poison's,
so its law is an array (2, gold contexts, poison contexts). At each step the regime may switch. Then
the process whose turn it is shows the label, and the other takes a step unseen, or waits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.compiled import compiled, part_of_kernel
from markov_poisoning.labels.contexts import LabelSource
from markov_poisoning.labels.events import GAP, LabelSequence
from markov_poisoning.model.chain import poisoned_share

# A way to step: the laws as (folds, contexts, outcomes), and the context after each outcome.
Step = tuple[Array, Any]
Steps = tuple[Step, Step, Step, Step]  # the gold standard shown and unseen, then the poison
Data = tuple[Integers, Flags, Integers, Array]  # codes, starts, folds, and what is known

_MOST_STORED = 12_000_000  # numbers, or 100 MB. A longer sequence is filtered twice, in parts
_FOLD_RUN = 50  # labels in a row share a fold, so that a burst seldom vouches for itself


@dataclass(frozen=True, eq=False)
class LabelPosterior:
    log_likelihood: float
    probabilities: Array  # P(poisoned | the whole sequence), at gaps too
    switches: Array  # the expected number of steps from each regime to each
    gold_counts: Array  # and of the labels that each process showed, shaped like its laws
    poison_counts: Array
    last_state: Array  # the hidden state's law after the last label


@dataclass(frozen=True, eq=False)
class LabelModel:
    alpha: float
    beta: float
    gold: LabelSource
    poison: LabelSource
    action: str

    def smooth(self, sequence: LabelSequence, earlier: Array | None = None) -> LabelPosterior:
        """With the `last_state` of an `earlier` sequence, this one carries on from there."""
        n, folds = len(sequence), max(len(self.gold.laws), len(self.poison.laws))
        steps = self._steps(folds)
        chain = np.array([[1 - self.alpha, self.alpha], [self.beta, 1 - self.beta]])
        fresh = self._fresh_state(sequence)
        starts = sequence.starts.copy()
        starts[:1] = earlier is None
        known = np.full(n, np.nan) if sequence.known is None else sequence.known
        data: Any = (sequence.codes, starts, fold_of_each(n, folds), known)

        length = max(min(_MOST_STORED // fresh.size, n), 1)
        parts = [slice(start, start + length) for start in range(0, n, length)]
        filtered, scales = np.empty((length + 1, *fresh.shape)), np.empty(n)

        def filter_part(part: slice, state: Array) -> Array:
            filtered[0] = state
            piece = tuple(each[part] for each in data)
            _forward(piece, chain, steps, fresh, filtered, scales[part])
            return filtered[len(scales[part])].copy()

        checkpoints = [fresh if earlier is None else earlier]
        for part in parts:
            checkpoints.append(filter_part(part, checkpoints[-1]))

        probabilities, ahead = np.empty(n), np.ones(fresh.shape)
        counts = (np.zeros((2, 2)), np.zeros(steps[0][0].shape), np.zeros(steps[2][0].shape))
        for part, state in reversed(list(zip(parts, checkpoints, strict=False))):
            if part != parts[-1]:
                filter_part(part, state)
            piece = tuple(each[part] for each in data)
            stored = (filtered, scales[part])
            _backward(piece, chain, steps, fresh, stored, ahead, probabilities[part], counts)
        log_likelihood = float(np.log(scales).sum())
        return LabelPosterior(log_likelihood, probabilities.clip(0, 1), *counts, checkpoints[-1])

    def repair(self, sequence: LabelSequence, flagged: Flags) -> Integers:
        """The gold standard's likeliest path through the flagged labels and the gaps.

        An inserted label hides nothing, and gets the code GAP.
        """
        is_a_step = ~flagged if self.action == "insert" else np.ones(len(sequence), dtype=bool)
        gold, tree = sequence.hiding(flagged).only(is_a_step), self.gold.tree
        hidden = gold.codes == GAP
        # A hidden label bears on as many later ones as a context is long.
        in_doubt = hidden.copy()
        for lag in range(1, tree.order + 1):
            in_doubt[lag:] |= hidden[:-lag]
        log_laws = np.log(np.maximum(self.gold.laws[0], 1e-300))
        path, contexts, opening = gold.codes.copy(), tree.along(gold), tree.opening(gold)
        for start, stop in runs_of(in_doubt).tolist():
            piece = (path[start:stop], gold.starts[start:stop])
            _fill_likeliest(*piece, log_laws, tree.successors, contexts[start], opening)
        repaired = np.full(len(sequence), GAP)
        repaired[is_a_step] = path
        return repaired

    def with_new_label(self, in_gold: float, in_poison: float) -> "LabelModel":
        """The model with one more code, which has these chances. Its states are the same."""
        gold, poison = self.gold.with_new_label(in_gold), self.poison.with_new_label(in_poison)
        return LabelModel(self.alpha, self.beta, gold, poison, self.action)

    def _fresh_state(self, sequence: LabelSequence) -> Array:
        state = np.zeros((2, len(self.gold.tree.contexts), len(self.poison.tree.contexts)))
        rate = poisoned_share(self.alpha, self.beta)
        state[:, self.gold.tree.opening(sequence), 0] = 1 - rate, rate
        return state

    def _steps(self, folds: int) -> Steps:
        def moving(source: LabelSource) -> Step:
            laws = np.broadcast_to(source.laws, (folds, *source.laws.shape[1:])).copy()
            return laws, source.tree.successors.astype(np.uint64)

        def waiting(source: LabelSource) -> Step:
            contexts = len(source.tree.contexts)
            return np.ones((folds, contexts, 1)), np.arange(contexts, dtype=np.uint64)[:, None]

        gold, poison = moving(self.gold), moving(self.poison)
        gold_unseen = gold if self.action == "replace" else waiting(self.gold)
        # With nothing to remember, a step unseen changes nothing.
        poison_unseen = poison if self.poison.tree.order else waiting(self.poison)
        return gold, gold_unseen, poison, poison_unseen


def fold_of_each(n: int, folds: int) -> Integers:
    run = min(_FOLD_RUN, max(n // folds, 1))
    return np.arange(n) // run % folds


@part_of_kernel
def _outcomes(step: Step, label: int) -> tuple[Any, Any]:
    """The range of those that agree with the label: itself, or all if it is not seen."""
    first, last = (0, step[1].shape[1]) if label == GAP else (label, label + 1)
    return np.uint64(first), np.uint64(last)  # an unsigned index needs no check of its sign


@part_of_kernel
def _advance(step: Step, fold: int, label: int, before: Array, after: Array) -> None:
    """One step of the process whose contexts are the rows of `before` and `after`."""
    laws, successors = step
    first, last = _outcomes(step, label)
    for other in range(before.shape[1]):
        for context in range(before.shape[0]):
            after[context, other] = 0.0
        for context in range(before.shape[0]):
            weight = before[context, other]
            if weight > 0:
                for y in range(first, last):
                    after[successors[context, y], other] += weight * laws[fold, context, y]


@part_of_kernel
def _retreat(step: Step, fold: int, label: int, before: Array, later: Array, out: Array) -> None:
    """The reverse of `_advance`: the chance of what is ahead, from each state that is possible."""
    laws, successors = step
    first, last = _outcomes(step, label)
    for other in range(before.shape[1]):
        for context in range(before.shape[0]):
            total = 0.0
            if before[context, other] > 0:
                for y in range(first, last):
                    total += laws[fold, context, y] * later[successors[context, y], other]
            out[context, other] = total


@part_of_kernel
def _switch(chain: Array, known: float, state: Array, switched: Array) -> None:
    """One step of the regime. A regime that is known to be wrong gets no weight."""
    for regime in range(2):
        allowed = known != 1 - regime
        from_clean, from_poison = allowed * chain[0, regime], allowed * chain[1, regime]
        for d in range(state.shape[2]):
            for c in range(state.shape[1]):
                switched[regime, c, d] = from_clean * state[0, c, d] + from_poison * state[1, c, d]


@compiled
def _forward(
    data: Data, chain: Array, steps: Steps, fresh: Array, filtered: Array, scales: Array
) -> None:
    """Fill `filtered[t + 1]` with the state's law given the labels up to t."""
    codes, starts, folds, known = data
    gold, gold_unseen, poison, poison_unseen = steps
    switched, shown = np.empty_like(fresh), np.empty_like(fresh[0])
    for t in range(len(codes)):
        state = filtered[t + 1]
        _switch(chain, known[t], fresh if starts[t] else filtered[t], switched)
        _advance(gold, folds[t], codes[t], switched[0], shown)
        _advance(poison_unseen, folds[t], GAP, shown.T, state[0].T)
        _advance(poison, folds[t], codes[t], switched[1].T, shown.T)
        _advance(gold_unseen, folds[t], GAP, shown, state[1])
        weights, total = state.reshape(-1), 0.0
        for i in range(len(weights)):
            total += weights[i]
        for i in range(len(weights)):
            weights[i] /= total
        scales[t] = total


@compiled
def _backward(
    data: Data,
    chain: Array,
    steps: Steps,
    fresh: Array,
    stored: tuple[Array, Array],
    ahead: Array,
    probabilities: Array,
    counts: tuple[Array, Array, Array],
) -> None:
    """`ahead` is the scaled chance of the later labels given the state. It is moved in place."""
    codes, starts, folds, known = data
    gold, gold_unseen, poison, poison_unseen = steps
    filtered, scales = stored
    switches, gold_counts, poison_counts = counts
    switched, from_switched = np.empty_like(fresh), np.empty_like(fresh)
    shown, from_shown = np.empty_like(fresh[0]), np.empty_like(fresh[0])
    for t in range(len(codes) - 1, -1, -1):
        label, fold = codes[t], folds[t]
        state = fresh if starts[t] else filtered[t]
        _switch(chain, known[t], state, switched)
        _advance(gold, fold, label, switched[0], shown)
        _retreat(poison_unseen, fold, GAP, shown.T, ahead[0].T, from_shown.T)
        _retreat(gold, fold, label, switched[0], from_shown, from_switched[0])
        _advance(poison, fold, label, switched[1].T, shown.T)
        _retreat(gold_unseen, fold, GAP, shown, ahead[1], from_shown)
        _retreat(poison, fold, label, switched[1].T, from_shown.T, from_switched[1].T)

        probabilities[t], rescale = 0.0, 1 / scales[t]
        for d in range(state.shape[2]):
            for c in range(state.shape[1]):
                if_clean = from_switched[0, c, d] * rescale
                if_poisoned = from_switched[1, c, d] * rescale
                probabilities[t] += switched[1, c, d] * if_poisoned
                if label != GAP:
                    gold_counts[fold, c, label] += switched[0, c, d] * if_clean
                    poison_counts[fold, d, label] += switched[1, c, d] * if_poisoned
                for regime in range(2):
                    if starts[t]:  # the earlier case has nothing ahead of it
                        ahead[regime, c, d] = 1.0
                        continue
                    to_clean = chain[regime, 0] * if_clean
                    to_poison = chain[regime, 1] * if_poisoned
                    switches[regime, 0] += state[regime, c, d] * to_clean
                    switches[regime, 1] += state[regime, c, d] * to_poison
                    ahead[regime, c, d] = to_clean + to_poison


@compiled
def _fill_likeliest(
    codes: Integers, starts: Flags, log_laws: Array, successors: Integers, first: int, opening: int
) -> None:
    """Fill the gaps of `codes` in place by Viterbi's algorithm, from the context `first`."""
    contexts, kinds = log_laws.shape
    best, reached = np.full(contexts, -np.inf), np.full(contexts, -np.inf)
    best[first] = 0.0
    came_by = np.empty((len(codes), contexts), dtype=np.int32)  # a context and a label, as one
    for t in range(len(codes)):
        reached[:] = -np.inf
        lowest, highest = (0, kinds) if codes[t] == GAP else (codes[t], codes[t] + 1)
        for earlier in range(contexts):
            context = opening if starts[t] else earlier
            for y in range(lowest, highest):
                score, later = best[earlier] + log_laws[context, y], successors[context, y]
                if score > reached[later]:
                    reached[later], came_by[t, later] = score, earlier * kinds + y
        best, reached = reached, best
    last = best.argmax()
    for t in range(len(codes) - 1, -1, -1):
        last, codes[t] = divmod(came_by[t, last], kinds)
