"""The methods "likelihood" and "h4m" fit labels by EM, with independent or Markov poison.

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
from markov_poisoning.labels.contexts import (
    ContextTree,
    LabelSource,
    choose_contexts,
    of_all_folds,
    of_other_folds,
)
from markov_poisoning.labels.estimate import ChainUncertainty, LabelEstimate
from markov_poisoning.labels.events import (
    GAP,
    IMPOSSIBLE,
    LEAST_EVIDENCE,
    MOST_SEARCHED,
    LabelProblem,
    LabelSequence,
)
from markov_poisoning.labels.filter import LabelModel, LabelPosterior, fold_of_each
from markov_poisoning.model.chain import FLAG_THRESHOLD

_FOLDS = 10  # as is usual in cross-validation
_FIRST_SWITCHES = np.array([[95.0, 5.0], [30.0, 70.0]])  # EM starts at α = 0.05 and β = 0.3
_PRIOR_SWITCHES = 0.5  # of each kind, as in Jeffreys's prior: α and β stay off their edges
_MOST_ROUNDS = 40  # of SQUAREM, each of three EM steps. Few fits need ten
_LONGEST_LEAP = 30.0  # SQUAREM's step length, limited by trial
# EM's tolerances apply to the square root of a count, whose standard error is about a half.
_ROUGHLY = 0.02  # for the estimates
_CLOSELY = 0.002  # for their variance, which is a difference of estimates
_MOST_RETUNINGS = 4  # of the smoothing's strength, which seldom moves after two
_TILT = 0.5  # standard errors: far above EM's tolerance, yet small enough to act linearly
_EDGE = 0.01  # an α this close to one is on the boundary


@dataclass(frozen=True, eq=False)
class _Counts:
    """EM's state is the expected switches, and the labels of each process in each fold."""

    switches: Array
    gold: Array
    poison: Array

    def roots(self) -> Array:
        """Return all the counts in one vector, on the scale where their noise is the same."""
        return np.sqrt(np.concatenate([self.switches, self.gold, self.poison], axis=None))

    def from_roots(self, roots: Array) -> "_Counts":
        """Return counts of the same shapes as these, from such a vector."""
        switches, gold, poison = np.split(roots**2, [4, 4 + self.gold.size])
        return _Counts(
            switches.reshape(2, 2), gold.reshape(self.gold.shape), poison.reshape(self.poison.shape)
        )


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A candidate fixes the contexts and the action, and leaves the rest to EM."""

    problem: LabelProblem
    gold_tree: ContextTree
    poison_tree: ContextTree
    action: str

    @cached_property
    def clean_counts(self) -> Array:
        clean, tree = self.problem.clean, self.gold_tree
        return np.zeros((len(tree.contexts), tree.kinds)) if clean is None else tree.count(clean)

    def gold_counts(self, series: LabelSequence) -> Array:
        """Return the counts in each fold, taking every label that is not a gap as clean."""
        tree, seen = self.gold_tree, series.codes != GAP
        folds, contexts = fold_of_each(len(series), _FOLDS), tree.along(series)
        counts = np.zeros((_FOLDS, len(tree.contexts), tree.kinds))
        np.add.at(counts, (folds[seen], contexts[seen], series.codes[seen]), 1)
        return counts

    def gold(self, counts: Array) -> LabelSource:
        """Return the gold standard, given the counts of the series' clean labels."""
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
        """Return the model that the counts give. This is the M-step."""
        switches = counts.switches + _PRIOR_SWITCHES
        chain = switches / switches.sum(axis=1, keepdims=True)
        pooled = of_other_folds if cross_fitted else of_all_folds
        gold, poison = self.gold(pooled(counts.gold)), self.poison_tree.learn(pooled(counts.poison))
        return LabelModel(float(chain[0, 1]), float(chain[1, 0]), gold, poison, self.action)

    def converge(self, counts: _Counts, tolerance: float, tilt: Array | float = 0) -> "_Solution":
        """Run EM, sped up by SQUAREM (Varadhan and Roland, 2008). `tilt` adds to the switches."""

        def step(counts: _Counts) -> tuple[_Counts, LabelPosterior]:
            found = self.model(counts).smooth(self.problem.series)
            switches = np.maximum(found.switches + tilt, 0)
            return _Counts(switches, found.gold_counts, found.poison_counts), found

        for _ in range(_MOST_ROUNDS):
            start, _ = step(counts)
            once, _ = step(start)
            twice, posterior = step(once)
            move = once.roots() - start.roots()
            change_of_move = twice.roots() - once.roots() - move
            leap = np.linalg.norm(move) / (np.linalg.norm(change_of_move) + 1e-300)
            leap = np.clip(leap, 1, _LONGEST_LEAP)
            # The leap's length also tells how many such moves are still to come.
            still_to_move = leap * np.abs(move[: start.switches.size]).max()
            if still_to_move < tolerance:
                return _Solution(self, twice, posterior, converged=True)
            counts = start.from_roots(start.roots() + 2 * leap * move + leap**2 * change_of_move)
        return _Solution(self, twice, posterior, converged=False)

    def first_counts(self, trusted: Flags) -> _Counts:
        """Return a start at which the gold standard counts the `trusted` labels of the series."""
        series = self.problem.series
        gold = self.gold_counts(series.hiding(~trusted))
        poison = np.zeros((_FOLDS, len(self.poison_tree.contexts), self.problem.kinds))
        return _Counts(_FIRST_SWITCHES, gold, poison)

    @cached_property
    def all_as_gold(self) -> Array:
        return self.gold_counts(self.problem.series)

    def unpoisoned(self, gold_counts: Array, action: str) -> LabelModel:
        """Return the model with α = 0, in which β and the poison's law are arbitrary."""
        poison = LabelSource.independent(np.full(self.problem.kinds, 1 / self.problem.kinds))
        return LabelModel(0.0, 0.5, self.gold(gold_counts), poison, action)

    def unpoisoned_log_likelihood(self) -> float:
        """Return the series' held-out log-likelihood if all its labels are clean."""
        model = self.unpoisoned(of_other_folds(self.all_as_gold), "insert")
        return model.log_likelihood(self.problem.series.unmarked())

    def clean_log_likelihood(self, gold_counts: Array) -> float:
        """Return the clean data's log-likelihood, which falls if the counts take in poison."""
        laws = self.gold(of_all_folds(gold_counts)).laws[0]
        return float((self.clean_counts * np.log(laws)).sum())


@dataclass(frozen=True, eq=False)
class _Solution:
    """EM ends at a solution for each candidate."""

    candidate: _Candidate
    counts: _Counts
    posterior: LabelPosterior
    converged: bool

    @property
    def log_likelihood(self) -> float:
        """Return the log-likelihood of the series and the clean data together."""
        return self.posterior.log_likelihood + self.candidate.clean_log_likelihood(self.counts.gold)

    def logits(self) -> Array:
        """Return the logits of α and β."""
        switches = self.counts.switches + _PRIOR_SWITCHES
        return np.log([switches[0, 1] / switches[0, 0], switches[1, 0] / switches[1, 1]])

    def refitted(self, gold: ContextTree, poison: ContextTree) -> "_Solution":
        """Return the solution for trees of the same contexts, whose strengths may be new."""
        old = self.candidate
        if (gold.strengths, poison.strengths) == (
            old.gold_tree.strengths,
            old.poison_tree.strengths,
        ):
            return self
        return replace(old, gold_tree=gold, poison_tree=poison).converge(self.counts, _ROUGHLY)

    def evidence(self) -> float:
        """Return the log-likelihood ratio against a model in which every label is clean.

        That model may choose its own contexts, if ours were chosen without the flagged labels.
        """
        ours, problem = self.candidate, self.candidate.problem
        rivals = [ours]
        if problem.transitions is None:
            rivals.append(replace(ours, gold_tree=_gold_contexts(problem, problem.series)))
        of_series = max(rival.unpoisoned_log_likelihood() for rival in rivals)
        of_clean = ours.clean_log_likelihood(ours.all_as_gold)
        return self.log_likelihood - of_series - of_clean

    def uncertainty(self) -> ChainUncertainty:
        """Return the intervals and the covariance of α and β, by linear response.

        Adding ε·θ to a log-likelihood moves its maximum by ε times the covariance with θ. Both laws
        are learnt anew under each such tilt, so their noise counts, and so does the clean data's.
        """
        centre = self.candidate.converge(self.counts, _CLOSELY)
        responses = np.array([centre._response_to_tilt(regime) for regime in range(2)])
        variances, axes = np.linalg.eigh((responses + responses.T) / 2)
        of_logits = (axes * np.abs(variances)) @ axes.T  # a flat likelihood can give either sign
        theta = 1 / (1 + np.exp(-self.logits()))
        slopes = theta * (1 - theta)
        intervals = wilson_intervals(float(theta[0]), float(theta[1]), of_logits)
        return ChainUncertainty(intervals, of_logits * np.outer(slopes, slopes))

    def _response_to_tilt(self, regime: int) -> Array:
        """Return how far both logits move when one step that stays in the regime leaves it."""
        steps = self.counts.switches[regime] + _PRIOR_SWITCHES
        stays, leaves = steps[regime], steps[1 - regime]
        standard_error = math.sqrt(stays * leaves / (stays + leaves))
        # Steps are taken from the commoner outcome, so that no count falls below zero.
        epsilon = _TILT * standard_error * (1 if leaves < stays else -1)
        tilt = np.zeros((2, 2))
        tilt[regime, 1 - regime], tilt[regime, regime] = epsilon, -epsilon
        tilted = self.candidate.converge(self.counts, _CLOSELY, tilt)
        return (tilted.logits() - self.logits()) / epsilon

    def upper_bounds(self) -> ChainUncertainty:
        """Return how much poison there could still be in a sequence with no evidence of any."""
        found = self.uncertainty().intervals
        bounds = {"alpha": found["alpha"][1], "beta": 1.0, "rate": found["rate"][1]}
        return ChainUncertainty({name: (0.0, bound) for name, bound in bounds.items()})


def estimate(method: str, problem: LabelProblem) -> LabelEstimate:
    """Return the best model with poison, or one without if the test finds no evidence of it."""
    series = problem.series
    best = _search(replace(problem, series=series.thinned(MOST_SEARCHED)), method == "h4m")
    candidate = best.candidate
    has_known_poison = series.known is not None and (series.known == 1).any()
    if has_known_poison or not problem.options.test or best.evidence() > LEAST_EVIDENCE:
        model = candidate.model(best.counts, cross_fitted=False)
        on_boundary = model.alpha > 1 - _EDGE
        return LabelEstimate(
            model, series, best.uncertainty, converged=best.converged, on_boundary=on_boundary
        )
    model = candidate.unpoisoned(of_all_folds(candidate.all_as_gold), problem.action or "replace")
    return LabelEstimate(model, series, best.upper_bounds)


def _search(problem: LabelProblem, markov_poison: bool) -> _Solution:
    """Return the best solution. A first-order fit comes first, and shows which labels to trust."""
    series, kinds, clean = problem.series, problem.kinds, _clean_sample(problem)
    gold = choose_contexts(clean or [series], kinds, 1)
    poison = ContextTree.of_order(int(markov_poison), kinds)
    best = _with_best_action(problem, gold, poison, trusted=np.full(len(series), not clean))

    trusted = best.posterior.probabilities <= FLAG_THRESHOLD
    if problem.transitions is None:
        gold = _gold_contexts(problem, series.hiding(~trusted))
    if gold.order == 1:
        return _retuned(best.refitted(gold, poison))
    # A valid pattern that needs a long context is just what a first-order fit distrusts, above all
    # if the clean data lack it. So contexts that are chosen from all the labels get their chance.
    trees = gold, _gold_contexts(problem, series)
    solutions = [_with_best_action(problem, tree, poison, trusted) for tree in trees]
    # The clean data's likelihood is not held out, so here it would favour weak smoothing.
    return _retuned(max(solutions, key=lambda solution: solution.posterior.log_likelihood))


def _with_best_action(
    problem: LabelProblem, gold: ContextTree, poison: ContextTree, trusted: Flags
) -> _Solution:
    """Return the likelier of the solutions for inserted and for replacing poison."""
    candidate = _Candidate(problem, gold, poison, problem.action or "insert")
    first = candidate.converge(candidate.first_counts(trusted), _ROUGHLY)
    if problem.action:
        return first
    # Replacing poison is the slower to filter, so its EM starts where the other ended.
    second = replace(candidate, action="replace").converge(first.counts, _ROUGHLY)
    return max(second, first, key=lambda solution: solution.log_likelihood)


def _retuned(solution: _Solution) -> _Solution:
    """Return the solution once each chain that only the series teaches has its best smoothing.

    The strength is chosen from EM's expected counts. The flags would not do: their mistakes look
    like rare pairs and call for too much smoothing, which hides switches and so lowers α and β.
    """
    problem = solution.candidate.problem
    gold_is_unaided = problem.clean is None and problem.transitions is None
    for _ in range(_MOST_RETUNINGS):
        gold, poison = solution.candidate.gold_tree, solution.candidate.poison_tree
        # Longer contexts were chosen for fitting these very labels, so they would get too little.
        if gold_is_unaided and gold.order == 1:
            gold = gold.with_best_strength(solution.counts.gold)
        if poison.order == 1:
            poison = poison.with_best_strength(solution.counts.poison)
        solution, before = solution.refitted(gold, poison), solution
        if solution is before:
            break
    return solution


def _gold_contexts(problem: LabelProblem, series: LabelSequence) -> ContextTree:
    """Return the contexts that suit the clean data and these labels of the series together."""
    return choose_contexts([*_clean_sample(problem), series], problem.kinds, problem.order)


def _clean_sample(problem: LabelProblem) -> list[LabelSequence]:
    """Return as much of the clean data as helps to choose contexts, in a list that may be empty."""
    return [] if problem.clean is None else [problem.clean.thinned(MOST_SEARCHED)]
