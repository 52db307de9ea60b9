"""The forward–backward recursion judges poisoned labels, and Viterbi's algorithm repairs them.

The hidden state is the regime, the poison's context and the gold standard's, so its law is an array
of shape (2, poison contexts, gold contexts). At each step the regime may switch. Then the process
whose turn it is shows the label. The other takes a step unseen, unless it is the gold standard and
the poison is inserted, in which case it waits.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers, runs_of
from markov_poisoning.estimation.compiled import compiled, part_of_kernel
from markov_poisoning.labels.contexts import LabelSource
from markov_poisoning.labels.events import GAP, LabelSequence
from markov_poisoning.model.chain import poisoned_share

CLEAN, POISONED = 0, 1  # the regimes

_MOST_STORED = 12_000_000  # numbers, or 100 MB. A longer sequence is filtered twice, in parts
_FOLD_RUN = 50  # labels in a row share a fold, so that a burst seldom vouches for itself
_TINY = 1e-300  # stands for a probability of zero under a logarithm


@dataclass(frozen=True, eq=False)
class LabelPosterior:
    """What a whole sequence says of its hidden states."""

    log_likelihood: float
    probabilities: Array  # P(poisoned | the whole sequence), at gaps too
    switches: Array  # the expected number of steps from each regime to each
    gold_counts: Array  # the expected labels that each process showed, shaped like its laws
    poison_counts: Array
    last_state: Array  # the hidden state's law after the last label


class _Process(NamedTuple):
    """A `LabelSource`, laid out for the kernels.

    A step unseen sums over all labels, and takes most of the time. From most contexts a label leads
    to its usual context, which is that label alone, so those terms form a dense matrix product. The
    other terms, which lead to longer contexts, are listed as detours.
    """

    laws: Array  # (folds, kinds, contexts)
    successors: Any  # (kinds, contexts). Indices are unsigned, which spares a check of the sign
    usual_by_context: Array  # (folds, contexts, kinds): the laws, with zero for each detour
    usual_by_label: Array  # the same, as (folds, kinds, contexts)
    detour_from: Any
    detour_to: Any
    detour_chances: Array  # (folds, detours)
    scratch: Array  # room for a number for each label, or for each context

    @classmethod
    def of(cls, source: LabelSource, folds: int) -> "_Process":
        laws = np.broadcast_to(source.laws, (folds, *source.laws.shape[1:]))
        successors = source.tree.successors.astype(np.uint64)
        is_detour = successors != successors[0]
        usual = np.where(is_detour, 0.0, laws)
        return cls(
            laws=laws.swapaxes(1, 2).copy(),
            successors=successors.T.copy(),
            usual_by_context=usual.copy(),
            usual_by_label=usual.swapaxes(1, 2).copy(),
            detour_from=np.nonzero(is_detour)[0].astype(np.uint64),
            detour_to=successors[is_detour],
            detour_chances=laws[:, is_detour].copy(),
            scratch=np.empty(max(successors.shape)),
        )


class _Dynamics(NamedTuple):
    """A `LabelModel`, laid out for the kernels."""

    chain: Array  # the regimes' transition matrix
    gold: _Process
    poison: _Process
    gold_waits: bool
    fresh: Array  # the hidden state's law before the first label of a case


class _Events(NamedTuple):
    """A `LabelSequence`, laid out for the kernels."""

    codes: Integers
    starts: Flags
    folds: Integers
    known: Array

    def part(self, rows: slice) -> "_Events":
        return _Events(self.codes[rows], self.starts[rows], self.folds[rows], self.known[rows])


@dataclass(frozen=True, eq=False)
class LabelModel:
    """The parameters under which a sequence is judged."""

    alpha: float
    beta: float
    gold: LabelSource
    poison: LabelSource
    action: str

    def log_likelihood(self, sequence: LabelSequence) -> float:
        """Return the log-likelihood alone, which needs no backward pass."""
        return _ForwardPass(self, sequence, None).log_likelihood

    def smooth(self, sequence: LabelSequence, earlier: Array | None = None) -> LabelPosterior:
        """Return the posterior. Given an `earlier` one's `last_state`, it carries on from there."""
        forward = _ForwardPass(self, sequence, earlier)
        dynamics = forward.dynamics
        probabilities, ahead = np.empty(len(sequence)), np.ones(dynamics.fresh.shape)
        switches = np.zeros((2, 2))
        gold_counts = np.zeros(dynamics.gold.laws.shape)
        poison_counts = np.zeros(dynamics.poison.laws.shape)
        for index, rows in reversed(list(enumerate(forward.parts))):
            if rows != forward.parts[-1]:  # the last part's states are still stored
                forward.filter_part(index)
            _backward(
                forward.events.part(rows),
                dynamics,
                (forward.filtered, forward.scales[rows]),
                ahead,
                probabilities[rows],
                (switches, gold_counts, poison_counts),
            )
        return LabelPosterior(
            forward.log_likelihood,
            probabilities.clip(0, 1),
            switches,
            gold_counts.swapaxes(1, 2),
            poison_counts.swapaxes(1, 2),
            last_state=forward.checkpoints[-1],
        )

    def repair(self, sequence: LabelSequence, flagged: Flags) -> Integers:
        """Return the gold standard's likeliest path through the flagged labels and the gaps.

        An inserted label hides nothing, and gets the code GAP.
        """
        is_a_step = ~flagged if self.action == "insert" else np.ones(len(sequence), dtype=bool)
        gold, tree = sequence.hiding(flagged).only(is_a_step), self.gold.tree
        hidden = gold.codes == GAP
        # A hidden label bears on as many later ones as a context is long.
        in_doubt = hidden.copy()
        for lag in range(1, tree.order + 1):
            in_doubt[lag:] |= hidden[:-lag]
        log_laws = np.log(np.maximum(self.gold.laws[0], _TINY))
        path, contexts, opening = gold.codes.copy(), tree.along(gold), tree.opening(gold)
        for start, stop in runs_of(in_doubt).tolist():
            codes, starts = path[start:stop], gold.starts[start:stop]
            _fill_likeliest(codes, starts, log_laws, tree.successors, contexts[start], opening)
        repaired = np.full(len(sequence), GAP)
        repaired[is_a_step] = path
        return repaired

    def with_new_label(self, in_gold: float, in_poison: float) -> "LabelModel":
        """Return the model with one more code, which has these chances. Its states are the same."""
        gold, poison = self.gold.with_new_label(in_gold), self.poison.with_new_label(in_poison)
        return LabelModel(self.alpha, self.beta, gold, poison, self.action)

    @property
    def state_shape(self) -> tuple[int, int, int]:
        return 2, len(self.poison.tree.contexts), len(self.gold.tree.contexts)


class _ForwardPass:
    """The filter's run through a sequence, in parts whose states fit in memory.

    It keeps the state before each part as a checkpoint, and all the states of the latest part.
    """

    def __init__(self, model: LabelModel, sequence: LabelSequence, earlier: Array | None) -> None:
        n, folds = len(sequence), max(len(model.gold.laws), len(model.poison.laws))
        rate = poisoned_share(model.alpha, model.beta)
        fresh = np.zeros(model.state_shape)
        fresh[:, 0, model.gold.tree.opening(sequence)] = 1 - rate, rate
        self.dynamics = _Dynamics(
            chain=np.array([[1 - model.alpha, model.alpha], [model.beta, 1 - model.beta]]),
            gold=_Process.of(model.gold, folds),
            poison=_Process.of(model.poison, folds),
            gold_waits=model.action == "insert",
            fresh=fresh,
        )
        starts = sequence.starts.copy()
        starts[:1] = earlier is None
        known = np.full(n, np.nan) if sequence.known is None else sequence.known
        self.events = _Events(sequence.codes, starts, fold_of_each(n, folds), known)

        length = max(min(_MOST_STORED // fresh.size, n), 1)
        self.parts = [slice(start, start + length) for start in range(0, n, length)]
        self.filtered, self.scales = np.empty((length + 1, *fresh.shape)), np.empty(n)
        self.checkpoints = [fresh if earlier is None else earlier]
        for index in range(len(self.parts)):
            self.checkpoints.append(self.filter_part(index))
        self.log_likelihood = float(np.log(self.scales).sum())

    def filter_part(self, index: int) -> Array:
        """Store the states of that part, and return the last of them."""
        rows = self.parts[index]
        self.filtered[0] = self.checkpoints[index]
        _forward(self.events.part(rows), self.dynamics, self.filtered, self.scales[rows])
        return self.filtered[len(self.scales[rows])].copy()


def fold_of_each(n: int, folds: int) -> Integers:
    """Return the fold of each of n labels, which are dealt out in runs."""
    run = min(_FOLD_RUN, max(n // folds, 1))
    return np.arange(n) // run % folds


# In the steps below, a process's contexts are the columns of each array, and the other process's
# are the rows. So the poison's steps are given the transposed arrays.


@part_of_kernel
def _advance(process: _Process, fold: int, label: int, before: Array, after: Array) -> None:
    """Set `after` to the weights once the process has shown the label, or any label for GAP."""
    kinds, contexts = process.successors.shape
    for row in range(len(before)):
        for context in range(contexts):
            after[row, context] = 0.0
        if label != GAP:
            for context in range(contexts):
                weight = before[row, context] * process.laws[fold, label, context]
                after[row, process.successors[label, context]] += weight
        elif _has_weight(before, row):
            by_label = process.scratch
            for y in range(kinds):
                by_label[y] = 0.0
            for context in range(contexts):
                weight = before[row, context]
                for y in range(kinds):
                    by_label[y] += weight * process.usual_by_context[fold, context, y]
            for y in range(kinds):
                after[row, process.successors[y, 0]] += by_label[y]
            for k in range(len(process.detour_to)):
                weight = before[row, process.detour_from[k]] * process.detour_chances[fold, k]
                after[row, process.detour_to[k]] += weight


@part_of_kernel
def _retreat(
    process: _Process, fold: int, label: int, before: Array, later: Array, earlier: Array
) -> None:
    """Reverse `_advance`: take the chance of what lies ahead from `later` back to `earlier`.

    A row in which `before` has no weight is impossible, so its sum over all labels is skipped.
    """
    kinds, contexts = process.successors.shape
    for row in range(len(before)):
        if label != GAP:
            for context in range(contexts):
                ahead = later[row, process.successors[label, context]]
                earlier[row, context] = process.laws[fold, label, context] * ahead
            continue
        by_context = process.scratch
        for context in range(contexts):
            by_context[context] = 0.0
        if _has_weight(before, row):
            for y in range(kinds):
                ahead = later[row, process.successors[y, 0]]
                for context in range(contexts):
                    by_context[context] += process.usual_by_label[fold, y, context] * ahead
            for k in range(len(process.detour_to)):
                ahead = later[row, process.detour_to[k]]
                by_context[process.detour_from[k]] += process.detour_chances[fold, k] * ahead
        for context in range(contexts):
            earlier[row, context] = by_context[context]


@part_of_kernel
def _has_weight(weights: Array, row: int) -> bool:
    for context in range(weights.shape[1]):  # noqa: SIM110, as numba cannot compile any() here
        if weights[row, context] > 0:
            return True
    return False


@part_of_kernel
def _scale(before: Array, factor: float, after: Array) -> None:
    """Take a step that changes no context."""
    for row in range(before.shape[0]):
        for column in range(before.shape[1]):
            after[row, column] = factor * before[row, column]


@part_of_kernel
def _switch(chain: Array, known: float, state: Array, switched: Array) -> None:
    """Take one step of the regime. A regime that is known to be wrong gets no weight."""
    for regime in range(2):
        is_allowed = known != 1 - regime
        from_clean = is_allowed * chain[CLEAN, regime]
        from_poisoned = is_allowed * chain[POISONED, regime]
        for p in range(state.shape[1]):
            for g in range(state.shape[2]):
                switched[regime, p, g] = (
                    from_clean * state[CLEAN, p, g] + from_poisoned * state[POISONED, p, g]
                )


@compiled
def _forward(events: _Events, dynamics: _Dynamics, filtered: Array, scales: Array) -> None:
    """Set `filtered[t + 1]` to the state's law, and `scales[t]` to P(label t | those before)."""
    chain, gold, poison, gold_waits, fresh = dynamics
    poison_is_independent = fresh.shape[1] == 1
    switched, shown = np.empty_like(fresh), np.empty_like(fresh[0])
    for t in range(len(events.codes)):
        label, fold, state = events.codes[t], events.folds[t], filtered[t + 1]
        _switch(chain, events.known[t], fresh if events.starts[t] else filtered[t], switched)
        if poison_is_independent:
            _advance(gold, fold, label, switched[CLEAN], state[CLEAN])
            _scale(switched[POISONED], 1.0 if label == GAP else poison.laws[fold, label, 0], shown)
        else:
            _advance(gold, fold, label, switched[CLEAN], shown)
            _advance(poison, fold, GAP, shown.T, state[CLEAN].T)
            _advance(poison, fold, label, switched[POISONED].T, shown.T)
        if gold_waits:
            _scale(shown, 1.0, state[POISONED])
        else:
            _advance(gold, fold, GAP, shown, state[POISONED])

        total = 0.0
        for p in range(state.shape[1]):
            for g in range(state.shape[2]):
                total += state[CLEAN, p, g] + state[POISONED, p, g]
        scales[t], rescale = total, 1 / total
        for p in range(state.shape[1]):
            for g in range(state.shape[2]):
                state[CLEAN, p, g] *= rescale
                state[POISONED, p, g] *= rescale


@compiled
def _backward(
    events: _Events,
    dynamics: _Dynamics,
    stored: tuple[Array, Array],
    ahead: Array,
    probabilities: Array,
    counts: tuple[Array, Array, Array],
) -> None:
    """Fill the `probabilities` and add to the expected `counts`, from what `_forward` stored.

    `ahead` is the scaled chance of the later labels given the state. It is moved back in place.
    """
    chain, gold, poison, gold_waits, fresh = dynamics
    filtered, scales = stored
    switches, gold_counts, poison_counts = counts
    poison_is_independent = fresh.shape[1] == 1
    switched, from_switched = np.empty_like(fresh), np.empty_like(fresh)
    shown, from_shown = np.empty_like(fresh[0]), np.empty_like(fresh[0])
    for t in range(len(events.codes) - 1, -1, -1):
        label, fold = events.codes[t], events.folds[t]
        state = fresh if events.starts[t] else filtered[t]
        _switch(chain, events.known[t], state, switched)
        clean, poisoned = switched[CLEAN], switched[POISONED]

        if poison_is_independent:
            _retreat(gold, fold, label, clean, ahead[CLEAN], from_switched[CLEAN])
            _scale(poisoned, 1.0, shown)
        else:
            _advance(gold, fold, label, clean, shown)
            _retreat(poison, fold, GAP, shown.T, ahead[CLEAN].T, from_shown.T)
            _retreat(gold, fold, label, clean, from_shown, from_switched[CLEAN])
            _advance(poison, fold, label, poisoned.T, shown.T)
        if gold_waits:
            _scale(ahead[POISONED], 1.0, from_shown)
        else:
            _retreat(gold, fold, GAP, shown, ahead[POISONED], from_shown)
        if poison_is_independent:
            chance = 1.0 if label == GAP else poison.laws[fold, label, 0]
            _scale(from_shown, chance, from_switched[POISONED])
        else:
            _retreat(poison, fold, label, poisoned.T, from_shown.T, from_switched[POISONED].T)

        # The posterior probabilities of the regimes at t − 1 and t.
        stays_clean = turns_poisoned = turns_clean = stays_poisoned = 0.0
        rescale, probabilities[t] = 1 / scales[t], 0.0
        for p in range(state.shape[1]):
            in_this_context = 0.0
            for g in range(state.shape[2]):
                if_clean = (clean[p, g] > 0) * from_switched[CLEAN, p, g] * rescale
                if_poisoned = (poisoned[p, g] > 0) * from_switched[POISONED, p, g] * rescale
                in_this_context += poisoned[p, g] * if_poisoned
                if label != GAP:
                    gold_counts[fold, label, g] += clean[p, g] * if_clean
                stays_clean += state[CLEAN, p, g] * chain[0, 0] * if_clean
                turns_poisoned += state[CLEAN, p, g] * chain[0, 1] * if_poisoned
                turns_clean += state[POISONED, p, g] * chain[1, 0] * if_clean
                stays_poisoned += state[POISONED, p, g] * chain[1, 1] * if_poisoned
                ahead[CLEAN, p, g] = chain[0, 0] * if_clean + chain[0, 1] * if_poisoned
                ahead[POISONED, p, g] = chain[1, 0] * if_clean + chain[1, 1] * if_poisoned
            probabilities[t] += in_this_context
            if label != GAP:
                poison_counts[fold, label, p] += in_this_context
        if events.starts[t]:
            ahead[:] = 1.0  # the earlier case has nothing ahead of it
        else:
            switches[CLEAN, CLEAN] += stays_clean
            switches[CLEAN, POISONED] += turns_poisoned
            switches[POISONED, CLEAN] += turns_clean
            switches[POISONED, POISONED] += stays_poisoned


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
