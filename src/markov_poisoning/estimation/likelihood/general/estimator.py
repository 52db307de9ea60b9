"""The general fit, put together. `model` says what is fitted, and `filter` how it is summed."""

import math
from functools import cached_property
from itertools import islice

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.general import search
from markov_poisoning.estimation.likelihood.general.long_series import polish
from markov_poisoning.estimation.likelihood.general.marginal import Marginal
from markov_poisoning.estimation.likelihood.general.observations import (
    at_limits,
    observe,
    observe_clean,
)
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.season import find_period
from markov_poisoning.estimation.likelihood.general.starts import gold_given, guesses
from markov_poisoning.estimation.likelihood.general.uncertainty import logit_covariance
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.likelihood.wording import describe_gold, describe_poison
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.smoothing import KernelDensity


class GeneralEstimate(LikelihoodEstimate):
    def __init__(self, problem: Problem, hint: Flags | None, progress: Progress) -> None:
        """`hint` is one more guess at which of the values are poison."""
        self.problem = problem
        seen = np.flatnonzero(~np.isnan(problem.series))
        self._fitted = ~at_limits(problem.series[seen])
        self._times = seen[self._fitted]
        self._values = problem.series[self._times]
        self.marginal = Marginal.straight(self._values)
        progress.advance("searching", 0.1)
        found = self._search(None if hint is None else hint[self._fitted])
        self.best, self.converged = search.converge(self._pooled_if_alike(found))
        self.model, self._chances = self.best.model, self.best.poisoned[: len(self.data)]
        if len(found.data) < len(self.data):
            progress.advance("fitting", 0.2)
            self.model, self._chances, self.converged = polish(self.data, self.model, progress)
        self.gold_model = self.model.gold
        self.alpha, self.beta = self.model.poison.alpha, self.model.poison.beta
        self.roles_in_doubt = self._roles_in_doubt()
        moves = self._chances.sum() * np.array([self.beta, 1 - self.beta])
        self.on_boundary = bool(min(*moves, len(self.data) * (1 - self.alpha)) < 0.1)

    def _search(self, hint: Flags | None) -> Posterior:
        self.data = observe(self._values, self._times, self.marginal.scores, self.problem.training)
        chosen = self.data.stretches(search.SEARCH_SIZE)
        part = self.data.part(chosen)
        null = gold_given(part, np.zeros(len(part), dtype=bool), 1, steps=3)
        innovations = null.residuals / np.sqrt(null.spread)
        period = find_period(innovations, part.times[null.positions])
        hints = [] if hint is None else [hint[chosen]]
        best, *self._rivals = search.search(part, [*guesses(part, period), *hints], period)

        flagged = best.poisoned > 0.5
        marginal = self.marginal.best_bend(self._values[chosen], part.times, ~flagged)
        if marginal.bend:
            data = observe(self._values, self._times, marginal.scores, self.problem.training)
            part = data.part(chosen)
            bent = search.search(part, [flagged, *islice(guesses(part, period), 2)], period)[0]
            by_bending = marginal.log_slopes(self._values[chosen]).sum()
            if bent.criterion() + by_bending > best.criterion():
                self.marginal, self.data, best, self._rivals = marginal, data, bent, []
        if relabelled := search.with_levels_clean(best):
            self.data.known[chosen] = relabelled.known
            best = search.search(relabelled, islice(guesses(relabelled, period), 2), period)[0]
        return best

    def _pooled_if_alike(self, alone: Posterior) -> Posterior:
        """With the clean data added, unless BIC prefers a gold standard of their own for them."""
        training = self.problem.training
        # A study's pairs are of the same process, but show too little of it to be added.
        self.uses_training = training.kind != "none"
        if not training.in_time_order or len(alone.model.gold.intercepts) > 1:
            return alone  # in a clean series, the season's phase is not known
        clean = observe_clean(training, alone.data, self.marginal.scores)
        pooled = search.step(search.step(smooth(alone.data.followed_by(clean), alone.model)))
        apart = gold_given(clean, np.zeros(len(clean), dtype=bool), 1, steps=4)
        price = apart.model.gold.parameter_count() * math.log(len(pooled.data)) / 2
        self.uses_training = (
            pooled.log_likelihood > alone.log_likelihood + apart.log_likelihood - price
        )
        return pooled if self.uses_training else alone

    def evidence(self) -> Posterior:
        return self.best

    def _roles_in_doubt(self) -> bool:
        if self.uses_training:
            return False
        flagged, close = self.best.poisoned > 0.5, self.best.criterion() - math.log(len(self.data))
        rivals = (each for each in self._rivals if len(each.data) == len(flagged))
        swapped = (each for each in rivals if np.mean((each.poisoned > 0.5) != flagged) > 0.6)
        return self.rate > 0.5 or any(each.criterion() > close for each in swapped)

    def description(self) -> list[str]:
        return [
            describe_gold(self.gold_model, self.marginal),
            describe_poison(self.model.poison),
        ]

    def _poisoned(self) -> Array:
        poisoned = np.zeros(len(self._fitted))
        poisoned[self._fitted] = self._chances
        return poisoned

    @cached_property
    def _logit_covariance(self) -> Array:  # type: ignore[override]
        # Of a long series, from the stretches that were searched, scaled by their share of poison.
        share = (self.best.poisoned.sum() + 1) / (self._chances.sum() + 1)
        return logit_covariance(self.best) * share

    def poison_cdf(self, x: Array) -> Array:
        """Of the poisoned values as they are seen, each weighted by its chance of being one."""
        order = np.argsort(self._values)
        masses = np.append(0, np.cumsum(self._chances[order] + 1e-300))
        return masses[np.searchsorted(self._values[order], x, side="right")] / masses[-1]

    def poison_pdf(self, x: Array) -> Array:
        return self._density(x)

    @cached_property
    def _density(self) -> KernelDensity:
        stuck = self.data.points[:, 1:].any(axis=1)
        weights = self._chances * ~stuck / (self._chances.sum() + 1e-300)
        return KernelDensity.weighted(self._values, weights, self._chances.sum())
