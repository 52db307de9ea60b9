"""The episodes and the chain's bursts, together as one estimate."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.estimate import Estimate, Intervals
from markov_poisoning.estimation.likelihood import wording
from markov_poisoning.estimation.likelihood.decoding import Decoding
from markov_poisoning.estimation.likelihood.general.chain_fit import ChainFit
from markov_poisoning.estimation.likelihood.numerics import TINY
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.estimation.smoothing import WeightedSample
from markov_poisoning.estimation.wilson import wilson_distance, wilson_intervals
from markov_poisoning.model.chain import poisoned_share

_EDGE = 1e-7  # the least of α, β and their complements
_NEVER_SEEN = 0.1  # an expected count of some move below this puts α or β at 0 or 1


class LikelihoodEstimate(Estimate):
    """α and β count all bursts: as starts over clean values, and as ends over poisoned ones."""

    def __init__(self, problem: Problem, chain: ChainFit, decoding: Decoding) -> None:
        self.problem, self.chain, self.decoding = problem, chain, decoding
        self._episodes = decoding.in_episodes
        self.converged, self.uses_training = chain.converged, chain.uses_training
        self.roles_in_doubt = chain.roles_in_doubt

        self._probabilities = decoding.probabilities
        if not (chain.has_chain or (self._probabilities > 0.5).any()):
            self._probabilities = self._probabilities * 0  # the posterior, as α is then 0
        # A chain that was shown to be there counts all of its bursts, whatever their size.
        self._counted = decoding.model_probabilities if chain.has_chain else self._probabilities
        self.too_small = int(np.sum((self._counted > 0.5) & (self._probabilities <= 0.5)))
        seen = self._counted[~np.isnan(problem.series)]
        self._visits = np.array([(1 - seen).sum(), seen.sum()])

        poison = chain.model.poison
        self._is_chain_alone = chain.has_chain and len(chain.poisoned) == len(seen)
        self._of_chain = chain.has_chain * chain.poisoned.sum() * poison.beta  # bursts
        apart = self._episodes.copy()  # from the chain
        apart[chain.readings.rows] = False
        others = apart if chain.has_chain else self._probabilities > 0.5
        self._bursts = self._of_chain + len(runs_of(others[~np.isnan(problem.series)]))
        if self._is_chain_alone:
            self.alpha, self.beta = poison.alpha, poison.beta
        elif self._bursts:
            counted = self._bursts / (self._visits + _EDGE)
            self.alpha, self.beta = counted.clip(_EDGE, 1 - _EDGE).tolist()
        else:
            self.alpha, self.beta = 0.0, 0.5  # any β suits a series without poison
        theta = np.array([self.alpha, self.beta])
        self.on_boundary = bool((self._visits * [theta, 1 - theta]).min() < _NEVER_SEEN)
        self.edge_is_natural = self.alpha < 0.5  # every burst is brief, or there is only one

    def probabilities(self) -> Array:
        return self._probabilities.copy()

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        return self.decoding.repair(probabilities)

    def in_episodes(self) -> Flags:
        return self._episodes

    def choices(self) -> Choices:
        episodes = self.problem.model.get("episodes", True)
        choices = self.chain.choices() | self.chain.readings.recording.choices()
        if period := choices["period"]:
            choices["period"] = period * max(self.chain.readings.recording.hold, 1)
        return choices | {"episodes": episodes}

    def description(self) -> list[str]:
        flagged = self._probabilities > 0.5
        sentences = [
            wording.describe_gold(self.choices()),
            wording.describe_recording(self.chain.readings.recording),
            wording.describe_poison(self.chain.model.poison) if self.chain.has_chain else "",
            wording.describe_episodes(len(runs_of(self._episodes & flagged))),
            self.chain.why_no_chain,
        ]
        return [each for each in sentences if each]

    @cached_property
    def _logit_covariance(self) -> Array:
        """That of counting the moves, plus what the chain adds for not seeing its own."""
        theta = np.array([self.alpha, self.beta])
        counted = 1 / ((self._visits + _EDGE) * theta * (1 - theta))
        if not self.chain.has_chain:
            return np.diag(counted)
        of_chain = self.chain.logit_covariance()
        if self._is_chain_alone:  # a sandwich collapses where a move never happens
            return of_chain + np.diag(np.maximum(counted - np.diag(of_chain), 0))
        poison, poisoned = self.chain.model.poison, self.chain.poisoned
        own = np.array([poison.alpha, poison.beta])
        if_seen = 1 / ((np.array([(1 - poisoned).sum(), poisoned.sum()]) + _EDGE) * own * (1 - own))
        unseen = np.maximum(np.diag(of_chain) / if_seen - 1, 0) * self._of_chain / self._bursts
        return np.diag(counted * (1 + unseen))

    def intervals(self) -> Intervals:
        if self.alpha:
            return wilson_intervals(self.alpha, self.beta, self._logit_covariance)
        # The rule of three, for bursts plain enough to be seen.
        alpha = min(3 / self._visits[0], 1.0)
        rate = poisoned_share(alpha, self.beta)
        return {"alpha": (0.0, alpha), "beta": (0.0, 1.0), "rate": (0.0, rate)}

    def covariance(self) -> Array | None:
        slopes = np.array([self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)])
        return self._logit_covariance * np.outer(slopes, slopes) if self.alpha else None

    def distance(self) -> Callable[[Array, Array], Array] | None:
        if not self.alpha:
            return None
        return wilson_distance(self.alpha, self.beta, self._logit_covariance)

    @cached_property
    def _law(self) -> Any:
        fitted = self.chain.poison_law() if self._is_chain_alone else None
        seen = ~np.isnan(self.problem.series)
        return fitted or WeightedSample(self.problem.series[seen], self._counted[seen] + TINY)

    def poison_cdf(self, x: Array) -> Array:
        return self._law.cdf(x) if self.alpha else np.full_like(x, np.nan)

    def poison_pdf(self, x: Array) -> Array:
        return self._law.pdf(x) if self.alpha else np.full_like(x, np.nan)
