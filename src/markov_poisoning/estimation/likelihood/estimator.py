"""The estimator selects a model of the series, decodes under it, and describes it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.errors import InputError
from markov_poisoning.estimation.estimate import Estimate
from markov_poisoning.estimation.likelihood.decoding import Decoding
from markov_poisoning.estimation.likelihood.general.estimator import ChainFit
from markov_poisoning.estimation.likelihood.general.model import PoisonModel
from markov_poisoning.estimation.likelihood.numerics import TINY
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.selection import select
from markov_poisoning.estimation.problem import Choices, Problem
from markov_poisoning.estimation.smoothing import WeightedSample
from markov_poisoning.estimation.uncertainty import Intervals, wilson_distance, wilson_intervals
from markov_poisoning.model.chain import FLAG_THRESHOLD, poisoned_share

_WORTH_NAMING = 0.1  # of the poison: a smaller part is left out of its description, for brevity
_EDGE = 1e-7  # the least of α, β and their complements, which keeps their logits finite
_NEVER_SEEN = 0.1  # an expected count of some move below this puts α or β at 0 or 1
_RULE_OF_THREE = 3  # with no event in n trials, 3/n is the 95% upper bound of its probability


def describe_gold(form: Choices) -> str:
    """Return a sentence that describes the gold standard of that `form`."""
    if form["free_step"]:
        return (
            "The gold standard is a first-order threshold autoregression with noise of any shape, "
            "as the clean data show it."
        )
    df, noise = form["degrees_of_freedom"], "skewed noise" if form["skew"] else "normal noise"
    features = {
        f"heavy tails (t, {df:g} df)" if df else noise: True,
        "skew": form["skew"] and df,
        "a drifting level": form["drift"],
        f"a season of {form['period']} steps": form["period"],
        "a moving scale": form["moving_scale"],
        "a marginal that is not normal": form["transform"],
        "frequent small blips, which are taken as noise": form["blips"],
    }
    order = form["order"]
    return f"The gold standard is an autoregression of order {order}, with {_listed(features)}."


def describe_recording(recording: RecordingModel) -> str:
    """Return a sentence on how the values are held, bounded or wrapped, if they are."""
    ways = {
        f"held for about {recording.hold} rows": recording.hold > 1,
        "often held from one row to the next": recording.hold == 1,
        f"censored at a floor of {recording.floor:g}": math.isfinite(recording.floor),
        f"censored at a ceiling of {recording.ceiling:g}": math.isfinite(recording.ceiling),
        f"wrapped at {recording.turn or 0:g}": recording.turn,
    }
    return f"Values are {_listed(ways)}." if any(ways.values()) else ""


def describe_poison(poison: PoisonModel) -> str:
    """Return a sentence that names the main ways in which the chain's poison acts."""
    count, weights = len(poison.means), poison.weights.max(axis=0)
    of_normals, of_strays, of_atoms = weights[:count], weights[count], weights[count + 1 :]
    ways = {
        "replaces values": of_normals[~poison.relative].sum() + of_strays > _WORTH_NAMING,
        "lands beside values": of_normals[poison.relative].sum() > _WORTH_NAMING,
        "sticks": of_atoms.sum() > _WORTH_NAMING,
        "alternates between low and high": poison.alternating,
    }
    return f"The poison {_listed(ways)}."


def describe_episodes(count: int) -> str:
    """Return a sentence that counts the episodes, if there are any."""
    if count > 1:
        return f"{count:,} bursts are episodes, each with a level and a length of its own."
    return "One burst is an episode, with a level and a length of its own." if count else ""


def _listed(present: dict[str, Any]) -> str:
    """Return the keys whose values are true, as in "a, b and c"."""
    *others, last = (words for words, holds in present.items() if holds)
    return f"{', '.join(others)} and {last}" if others else last


class LikelihoodEstimate(Estimate):
    """The estimate, whose α and β count the chain's bursts and the episodes together.

    α is the number of bursts over that of clean values, and β the same over that of poisoned ones.
    """

    def __init__(self, problem: Problem, chain: ChainFit, decoding: Decoding) -> None:
        self.problem, self.chain, self.decoding = problem, chain, decoding
        self._episodes = decoding.in_episodes
        self.converged, self.uses_training = chain.converged, chain.uses_training
        self.roles_in_doubt = chain.roles_in_doubt

        self._probabilities = decoding.probabilities
        has_flags = (self._probabilities > FLAG_THRESHOLD).any()
        if not (chain.has_chain or has_flags):
            self._probabilities = self._probabilities * 0  # the posterior, as α is then 0
        # A chain that was shown to be there counts all of its bursts, whatever their size.
        self._counted = decoding.model_probabilities if chain.has_chain else self._probabilities
        is_spared = (self._counted > FLAG_THRESHOLD) & (self._probabilities <= FLAG_THRESHOLD)
        self.too_small = int(is_spared.sum())
        seen = self._counted[~np.isnan(problem.series)]
        self._visits = _visits(seen)

        poison = chain.model.poison
        self._is_chain_alone = chain.has_chain and len(chain.poisoned) == len(seen)
        if chain.has_chain:
            self._chain_bursts = chain.poisoned.sum() * poison.beta
            counted_apart = self._episodes.copy()  # the episodes that the chain has not seen
            counted_apart[chain.readings.rows] = False
        else:
            self._chain_bursts = 0.0
            counted_apart = self._probabilities > FLAG_THRESHOLD
        self._bursts = self._chain_bursts + len(runs_of(counted_apart[~np.isnan(problem.series)]))
        if self._is_chain_alone:
            self.alpha, self.beta = poison.alpha, poison.beta
        elif self._bursts:
            counted = self._bursts / (self._visits + _EDGE)
            self.alpha, self.beta = counted.clip(_EDGE, 1 - _EDGE).tolist()
        else:
            self.alpha, self.beta = 0.0, 0.5  # any β suits a series without poison
        theta = np.array([self.alpha, self.beta])
        expected_moves = self._visits * [theta, 1 - theta]
        self.on_boundary = bool(expected_moves.min() < _NEVER_SEEN)
        self.edge_is_natural = self.alpha < 0.5  # every burst is brief, or there is only one

    def probabilities(self) -> Array:
        return self._probabilities.copy()

    def expected_gold(self, probabilities: Array) -> tuple[Array, Array]:
        return self.decoding.repair(probabilities)

    def in_episodes(self) -> Flags:
        return self._episodes

    def choices(self) -> Choices:
        """Return the selected form, under the keys of `fit.model`. The period is in rows."""
        episodes = self.problem.model.get("episodes", True)
        choices = self.chain.choices() | self.chain.readings.recording.choices()
        if period := choices["period"]:
            choices["period"] = period * max(self.chain.readings.recording.hold, 1)
        return choices | {"episodes": episodes}

    def description(self) -> list[str]:
        """Return the sentences that describe the selected model to a user."""
        flagged = self._probabilities > FLAG_THRESHOLD
        sentences = [
            describe_gold(self.choices()),
            describe_recording(self.chain.readings.recording),
            describe_poison(self.chain.model.poison) if self.chain.has_chain else "",
            describe_episodes(len(runs_of(self._episodes & flagged))),
            self.chain.why_no_chain,
        ]
        return [each for each in sentences if each]

    @cached_property
    def _logit_covariance(self) -> Array:
        """Return the covariance of (logit α̂, logit β̂).

        It is that of counting the moves, plus what the chain adds because its own moves are hidden.
        """
        theta = np.array([self.alpha, self.beta])
        counted = _counting_variances(self._visits, theta)
        if not self.chain.has_chain:
            return np.diag(counted)
        of_chain = self.chain.logit_covariance()
        if self._is_chain_alone:  # a sandwich collapses where a move never happens
            return of_chain + np.diag(np.maximum(counted - np.diag(of_chain), 0))
        poison, poisoned = self.chain.model.poison, self.chain.poisoned
        own = np.array([poison.alpha, poison.beta])
        if_seen = _counting_variances(_visits(poisoned), own)
        inflation = np.maximum(np.diag(of_chain) / if_seen - 1, 0)
        unseen = inflation * self._chain_bursts / self._bursts
        return np.diag(counted * (1 + unseen))

    def intervals(self) -> Intervals:
        """Return Wilson's intervals, or an upper bound on α if no poison was found."""
        if self.alpha:
            return wilson_intervals(self.alpha, self.beta, self._logit_covariance)
        # The rule of three, for bursts plain enough to be seen.
        alpha = min(_RULE_OF_THREE / self._visits[0], 1.0)
        rate = poisoned_share(alpha, self.beta)
        return {"alpha": (0.0, alpha), "beta": (0.0, 1.0), "rate": (0.0, rate)}

    def covariance(self) -> Array | None:
        """Return the covariance of (α̂, β̂) by the delta method, or None without poison."""
        slopes = np.array([self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)])
        return self._logit_covariance * np.outer(slopes, slopes) if self.alpha else None

    def distance(self) -> Callable[[Array, Array], Array] | None:
        if not self.alpha:
            return None
        return wilson_distance(self.alpha, self.beta, self._logit_covariance)

    @cached_property
    def _law(self) -> Any:
        """Return the poison's law: the fitted one, or else the values weighted by P(poisoned)."""
        fitted = self.chain.poison_law() if self._is_chain_alone else None
        seen = ~np.isnan(self.problem.series)
        return fitted or WeightedSample(self.problem.series[seen], self._counted[seen] + TINY)

    def poison_cdf(self, x: Array) -> Array:
        return self._law.cdf(x) if self.alpha else np.full_like(x, np.nan)

    def poison_pdf(self, x: Array) -> Array:
        return self._law.pdf(x) if self.alpha else np.full_like(x, np.nan)


def _visits(poisoned: Array) -> Array:
    """Return the expected numbers of clean values and of poisoned ones."""
    return np.array([(1 - poisoned).sum(), poisoned.sum()])


def _counting_variances(visits: Array, theta: Array) -> Array:
    """Return the variances of logit α̂ and logit β̂, were the chain's states seen."""
    return 1 / ((visits + _EDGE) * theta * (1 - theta))


def estimate(problem: Problem) -> LikelihoodEstimate:
    """Return the estimate from selecting a model and decoding the series under it."""
    period = problem.model.get("period") or 1
    if 2 * period > len(problem.series):
        raise InputError(f"The model's period is {period}. Give at most half the series' length.")
    problem = replace(problem, training=problem.training.without_strays())
    fitted, chain = select(problem)
    decoding = Decoding(fitted, problem.series, problem.times, problem.known)
    return LikelihoodEstimate(problem, chain, decoding)
