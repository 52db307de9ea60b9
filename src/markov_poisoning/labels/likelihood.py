"""The likelihood on labels: "likelihood" takes the poison as independent, "h4m" as a Markov chain.

EM learns α, β, the poison's law and, unless it is given, the gold standard's, which counts the
clean data and the series' own clean labels. Both laws are cross-fitted: the series is dealt into
folds, and each is judged by the counts of the others. So no label vouches for itself, and the
log-likelihoods of rich and of plain models can be compared as they stand.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.uncertainty import wilson_intervals
from markov_poisoning.labels.contexts import ContextTree, LabelSource, choose_contexts
from markov_poisoning.labels.estimate import ChainUncertainty, LabelEstimate
from markov_poisoning.labels.events import (
    ACTIONS,
    GAP,
    IMPOSSIBLE,
    LEAST_EVIDENCE,
    MOST_SEARCHED,
    LabelProblem,
    LabelSequence,
)
from markov_poisoning.labels.filter import LabelModel, LabelPosterior, fold_of_each
from markov_poisoning.model.chain import FLAG_THRESHOLD

_FOLDS = 10
_FIRST_SWITCHES = np.array([[95.0, 5.0], [30.0, 70.0]])  # EM starts at α = 0.05 and β = 0.3
_PRIOR_SWITCHES = 0.5  # of each kind, as in Jeffreys's prior: α and β stay off their edges
_MOST_ROUNDS, _LONGEST_LEAP = 40, 30.0
# On the square root of a count, whose standard error is about a half.
_ROUGHLY, _CLOSELY = 0.02, 0.002
_EDGE = 0.01  # of 1 − α


@dataclass(frozen=True, eq=False)
class _Counts:
    """EM's state: the expected switches, and the labels that each process showed in each fold."""

    switches: Array
    gold: Array
    poison: Array

    def roots(self) -> Array:
        """All the counts in one vector, on the scale where their noise is the same."""
        return np.sqrt(np.concatenate([each.ravel() for each in vars(self).values()]))

    def from_roots(self, roots: Array) -> "_Counts":
        switches, gold, poison = np.split(roots**2, [4, 4 + self.gold.size])
        shapes = self.gold.shape, self.poison.shape
        return _Counts(switches.reshape(2, 2), gold.reshape(shapes[0]), poison.reshape(shapes[1]))


@dataclass(frozen=True, eq=False)
class _Form:
    """One form of the model, on the data that it is learnt from."""

    problem: LabelProblem
    gold_tree: ContextTree
    poison_tree: ContextTree
    action: str

    @cached_property
    def clean_counts(self) -> Array:
        clean, tree = self.problem.clean, self.gold_tree
        return np.zeros((len(tree.contexts), tree.kinds)) if clean is None else tree.count(clean)

    def counts_of(self, tree: ContextTree, series: LabelSequence) -> Array:
        """By fold, as if every label that is not a gap were that process's."""
        seen, counts = series.codes != GAP, np.zeros((_FOLDS, len(tree.contexts), tree.kinds))
        cells = (fold_of_each(len(series), _FOLDS), tree.along(series), series.codes)
        np.add.at(counts, tuple(each[seen] for each in cells), 1)
        return counts

    def gold(self, counts: Array) -> LabelSource:
        learnt = self.gold_tree.learn(self.clean_counts + counts)
        if self.problem.transitions is None:
            return learnt
        # Transitions do not say how a case starts, so that row, the last, is still learnt.
        learnt.laws[:, :-1] = self._given_laws[:-1]
        return learnt

    @cached_property
    def _given_laws(self) -> Array:
        assert self.problem.transitions is not None
        return np.maximum(LabelSource.markov(self.problem.transitions).laws[0], IMPOSSIBLE)

    def model(self, counts: _Counts, cross_fitted: bool = True) -> LabelModel:
        """The M-step."""
        switches = counts.switches + _PRIOR_SWITCHES
        chain = switches / switches.sum(axis=1, keepdims=True)
        pooled = _of_other_folds if cross_fitted else _of_all_folds
        gold, poison = self.gold(pooled(counts.gold)), self.poison_tree.learn(pooled(counts.poison))
        return LabelModel(float(chain[0, 1]), float(chain[1, 0]), gold, poison, self.action)

    def converge(self, counts: _Counts, tolerance: float, tilt: Array | float = 0) -> "_Solution":
        """EM, sped up by SQUAREM (Varadhan and Roland, 2008). The `tilt` adds to the switches."""

        def step(counts: _Counts) -> tuple[_Counts, LabelPosterior]:
            found = self.model(counts).smooth(self.problem.series)
            switches = np.maximum(found.switches + tilt, 0)
            return _Counts(switches, found.gold_counts, found.poison_counts), found

        counts, _ = step(counts)
        for _ in range(_MOST_ROUNDS):
            once, _ = step(counts)
            twice, posterior = step(once)
            move = once.roots() - counts.roots()
            bend = twice.roots() - once.roots() - move
            leap = np.linalg.norm(move) / (np.linalg.norm(bend) + 1e-300)
            leap = np.clip(leap, 1, _LONGEST_LEAP)
            # The leap's length also tells how many such moves are still to come.
            if leap * np.abs(move[:4]).max() < tolerance:
                return _Solution(self, twice, posterior, converged=True)
            counts, _ = step(counts.from_roots(counts.roots() + 2 * leap * move + leap**2 * bend))
        return _Solution(self, twice, posterior, converged=False)

    def first_counts(self, trusted: Flags) -> _Counts:
        """A start at which the gold standard counts the `trusted` labels of the series."""
        series = self.problem.series
        gold = self.counts_of(self.gold_tree, series.hiding(~trusted))
        poison = np.zeros((_FOLDS, len(self.poison_tree.contexts), self.problem.kinds))
        return _Counts(_FIRST_SWITCHES, gold, poison)

    @cached_property
    def all_as_gold(self) -> Array:
        return self.counts_of(self.gold_tree, self.problem.series)

    def unpoisoned(self, gold_counts: Array, action: str) -> LabelModel:
        """Any β suits a sequence without poison, and any law of it."""
        poison = LabelSource.independent(np.full(self.problem.kinds, 1 / self.problem.kinds))
        return LabelModel(0.0, 0.5, self.gold(gold_counts), poison, action)

    def unpoisoned_log_likelihood(self) -> float:
        model = self.unpoisoned(_of_other_folds(self.all_as_gold), "insert")
        return model.log_likelihood(self.problem.series.unmarked())

    def clean_log_likelihood(self, gold_counts: Array) -> float:
        """Of the clean data, which suffers if the gold standard takes in what they lack."""
        laws = self.gold(_of_all_folds(gold_counts)).laws[0]
        return float((self.clean_counts * np.log(laws)).sum())


def _clean(problem: LabelProblem) -> list[LabelSequence]:
    """The clean data, if any, as far as they help to choose the contexts."""
    return [] if problem.clean is None else [problem.clean.thinned(MOST_SEARCHED)]


def _of_all_folds(counts: Array) -> Array:
    return counts.sum(axis=0, keepdims=True)


def _of_other_folds(counts: Array) -> Array:
    return np.maximum(_of_all_folds(counts) - counts, 0)


@dataclass(frozen=True, eq=False)
class _Solution:
    form: _Form
    counts: _Counts
    posterior: LabelPosterior
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.posterior.log_likelihood + self.form.clean_log_likelihood(self.counts.gold)

    def logits(self) -> Array:
        """Of α and β."""
        switches = self.counts.switches + _PRIOR_SWITCHES
        return np.log([switches[0, 1] / switches[0, 0], switches[1, 0] / switches[1, 1]])

    def evidence(self) -> float:
        """The log-likelihood ratio against a model in which every label is clean.

        That model may choose its own contexts, since ours were chosen without the flagged labels.
        """
        form, problem = self.form, self.form.problem
        trees = [form.gold_tree]
        if problem.transitions is None:
            trees.append(
                choose_contexts([*_clean(problem), problem.series], problem.kinds, problem.order)
            )
        of_series = max(replace(form, gold_tree=tree).unpoisoned_log_likelihood() for tree in trees)
        of_clean = form.clean_log_likelihood(form.all_as_gold)
        return self.log_likelihood - of_series - of_clean

    def uncertainty(self) -> ChainUncertainty:
        """By linear response: adding ε·θ to a log-likelihood moves its maximum by ε·Cov(·, θ).

        Both laws are learnt anew under each tilt, so their noise counts, the training noise too.
        """
        centre = self.form.converge(self.counts, _CLOSELY)
        responses = []
        for regime, row in enumerate(centre.counts.switches + _PRIOR_SWITCHES):
            # Half a standard error's worth of steps, from the commoner outcome to the rarer.
            size = 0.5 * math.sqrt(row.prod() / row.sum())
            epsilon = size if row[1 - regime] < row[regime] else -size
            tilt = np.zeros((2, 2))
            tilt[regime, 1 - regime], tilt[regime, regime] = epsilon, -epsilon
            tilted = self.form.converge(centre.counts, _CLOSELY, tilt)
            responses.append((tilted.logits() - centre.logits()) / epsilon)
        variances, axes = np.linalg.eigh((np.array(responses) + np.array(responses).T) / 2)
        of_logits = (axes * np.abs(variances)) @ axes.T  # a flat likelihood can give either sign
        theta = 1 / (1 + np.exp(-self.logits()))
        slopes = theta * (1 - theta)
        intervals = wilson_intervals(float(theta[0]), float(theta[1]), of_logits)
        return ChainUncertainty(intervals, of_logits * np.outer(slopes, slopes))

    def upper_bounds(self) -> ChainUncertainty:
        """For a sequence with no evidence of poison: how much of it could still be there."""
        found = self.uncertainty().intervals
        bounds = {"alpha": found["alpha"][1], "beta": 1.0, "rate": found["rate"][1]}
        return ChainUncertainty({name: (0.0, bound) for name, bound in bounds.items()})


def estimate(method: str, problem: LabelProblem) -> LabelEstimate:
    series = problem.series
    best = _search(replace(problem, series=series.thinned(MOST_SEARCHED)), method == "h4m")
    model = best.form.model(best.counts, cross_fitted=False)
    is_known = series.known is not None and (series.known == 1).any()
    if is_known or not problem.options.test or best.evidence() > LEAST_EVIDENCE:
        on_boundary = model.alpha > 1 - _EDGE
        return LabelEstimate(
            model, series, best.uncertainty, converged=best.converged, on_boundary=on_boundary
        )

    clean = best.form.unpoisoned(_of_all_folds(best.form.all_as_gold), problem.action or "replace")
    return LabelEstimate(clean, series, best.upper_bounds)


def _search(problem: LabelProblem, markov_poison: bool) -> _Solution:
    """A first-order fit shows which labels to trust. The final one takes its contexts from them."""
    series, kinds = problem.series, problem.kinds
    actions = [problem.action] if problem.action else ACTIONS
    clean, is_learnt = _clean(problem), problem.transitions is None

    def best_of(gold: ContextTree, poison: ContextTree, trusted: Flags) -> _Solution:
        forms = [_Form(problem, gold, poison, action) for action in actions]
        solutions = [form.converge(form.first_counts(trusted), _ROUGHLY) for form in forms]
        return max(solutions, key=lambda solution: solution.log_likelihood)

    gold = choose_contexts(clean or [series], kinds, 1)
    poison = ContextTree.of_order(int(markov_poison), kinds)
    first = best_of(gold, poison, trusted=np.full(len(series), not clean))

    trusted = first.posterior.probabilities <= FLAG_THRESHOLD
    if is_learnt:
        gold = choose_contexts([*clean, series.hiding(~trusted)], kinds, problem.order)
    if markov_poison:
        poison = choose_contexts([replace(series.hiding(trusted), has_cases=False)], kinds, 1)
    if gold.order == 1:  # longer contexts would be a reason to choose the action anew
        form = replace(first.form, gold_tree=gold, poison_tree=poison)
        return form.converge(first.counts, _ROUGHLY)
    return best_of(gold, poison, trusted)
