"""The selector chooses the general model's season, transformation, use of clean data and chain."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from markov_poisoning.arrays import Flags, Integers, runs_of
from markov_poisoning.estimation.likelihood.general import search
from markov_poisoning.estimation.likelihood.general.estimator import Candidate, GeneralFit
from markov_poisoning.estimation.likelihood.general.evidence import beats, objection, stands_out
from markov_poisoning.estimation.likelihood.general.model import (
    Marginal,
    PoisonModel,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.observations import (
    Observations,
    observe,
    observe_clean,
    ties_in,
)
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.search import gold_given, guesses, improve_gold
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.likelihood.readings import APART_IN_TIME, Readings
from markov_poisoning.estimation.likelihood.season import best_phase, find_period, profile
from markov_poisoning.estimation.likelihood.ties import Ties
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import FLAG_THRESHOLD

# These were set by trial.
_LEAST_CLEAN, _MOST_CLEAN = 2000, 20_000  # values that are pooled; between these, as the series has
_POOLING_STEPS = 2  # of EM, once the clean data are added
_LEAST_LABELLED = 5  # bursts of known poison, to show what the rest of it looks like
_FRESH_STARTS = 2  # guesses that are tried again on transformed scores, beside the flags so far
_SWAPPED = 0.6  # of the flags: another start that differs in more has the roles the other way
_MAJORITY = 0.5  # of the values: poison that fills more might as well be the gold standard


def select_general(
    readings: Readings, problem: Problem, hint: Flags | None, progress: Progress
) -> GeneralFit:
    """Return the best general fit, with a chain only if the evidence bears one out.

    `hint` is one more guess at which of the readings are poison.
    """
    progress.advance("searching")
    searcher, fixed = Searcher(readings, problem), problem.model
    null = searcher.without_chain()
    chain, beaten = searcher.with_chain(hint) if fixed.get("chain", True) else (None, [])

    why_not = ""
    is_taught = problem.known is not None and len(runs_of(problem.known == 1)) >= _LEAST_LABELLED
    if chain and problem.options.test and "chain" not in fixed:
        null = searcher.at_least_as_good(null, chain)
        fits_better = beats(chain, null)
        why_not = objection(chain, null, searcher.rows) if fits_better and not is_taught else ""
        chain = chain if fits_better and not why_not else None
    found = chain or null
    fit = GeneralFit(readings, found, chain is not None, progress)
    fit.why_no_chain = why_not
    fit.is_vouched_for = bool(chain and (chain.pooled or is_taught))
    fit.stands_out = bool(chain and stands_out(chain.posterior))
    # A study's pairs are of the same process, but show too little of it to be pooled.
    fit.uses_training = bool(found.pooled) or problem.training.kind in ("pairs", "exact")
    fit.roles_in_doubt = bool(
        chain and not fit.uses_training and _may_swap(chain.posterior, beaten)
    )
    return fit


class Searcher:
    """The searches with a chain and without one, on the same stretches of the readings."""

    def __init__(self, readings: Readings, problem: Problem) -> None:
        self._readings, self._training = readings, problem.training
        self._straight = Marginal.straight(readings.values)
        self._ties: dict[Marginal, Ties] = {}
        self._data = self._observed(self._straight)
        self._chosen: Integers = self._data.stretches(search.SEARCH_SIZE)
        self._part = self._data.part(self._chosen)
        waits = np.diff(readings.rows, append=len(readings.clock))[self._chosen]
        self.rows = waits.clip(max=max(readings.recording.hold, 1))  # that each held value fills
        self._fixed = problem.model.copy()
        self._period = readings.recording.period(problem.model) or self._find_period()
        self._fixed["period"] = self._period

    def _observed(self, marginal: Marginal) -> Observations:
        """Return the readings on the `marginal`'s scores, and note its ties."""
        self._ties[marginal] = ties_in(self._readings, marginal, self._training)
        return observe(self._readings, marginal, self._ties[marginal])

    def _find_period(self) -> int:
        """Return the period that the innovations of a fit without a season show, or 1."""
        given = gold_given(self._part, np.zeros(len(self._part), dtype=bool), {})
        innovations = given.residuals / np.sqrt(given.spread)
        return find_period(innovations, self._part.times[given.positions])

    def without_chain(self) -> Candidate:
        """Return the null model: the best one whose only poison is lone strays."""

        def fitted(data: Observations) -> Posterior:
            return search.without_chain(data, next(guesses(data, self._period)), self._fixed)

        best = self._candidate(self._straight, self._data, fitted(self._part))
        if curved := self._transformed(best):
            posterior = fitted(curved[1].part(self._chosen))
            best = self._better(best, self._candidate(*curved, posterior))
        return self._pooled_if_alike(best, has_chain=False)

    def with_chain(self, hint: Flags | None) -> tuple[Candidate | None, list[search.Beaten]]:
        """Return the best model with a chain, if any start gives one, and the fits that it beat."""
        starts = list(guesses(self._part, self._period))
        if hint is not None:
            starts.append(hint[self._chosen])
        found, beaten = search.with_chain(self._part, starts, self._fixed)
        if not found:
            return None, []
        best = straight = self._candidate(self._straight, self._data, found)
        if curved := self._transformed(straight):
            part = curved[1].part(self._chosen)
            fresh = islice(guesses(part, self._period), _FRESH_STARTS)
            starts = [found.poisoned > FLAG_THRESHOLD, *fresh]
            if posterior := search.with_chain(part, starts, self._fixed)[0]:
                best = self._better(best, self._candidate(*curved, posterior))
        return self._pooled_if_alike(best, has_chain=True), beaten if best is straight else []

    def at_least_as_good(self, null: Candidate, chain: Candidate) -> Candidate:
        """Return the `null`, or the chain's gold standard alone if that fits better.

        The chain's search may have found a better gold standard, and that is no evidence of poison.
        """
        strays = PoisonModel.strays(null.posterior.model.poison.alpha, chain.data.points.shape[1])
        model = SwitchingModel(chain.posterior.model.gold, strays)
        stripped = replace(chain, posterior=smooth(chain.posterior.data, model), pooled=None)
        if stripped.criterion() <= null.criterion():
            return null
        return self._pooled_if_alike(stripped, has_chain=False)

    def _candidate(self, marginal: Marginal, data: Observations, posterior: Posterior) -> Candidate:
        slopes = marginal.log_slopes(self._readings.values[self._chosen])
        return Candidate(
            marginal, self._ties[marginal], data, slopes * (self._part.censoring == 0), posterior
        )

    def _transformed(self, straight: Candidate) -> tuple[Marginal, Observations] | None:
        """Return a curved map and the data on its scores, if one is worth trying."""
        wanted = self._fixed.get("transform")
        clean = (straight.posterior.poisoned <= FLAG_THRESHOLD) & (self._part.censoring == 0)
        values = self._readings.values[self._chosen]
        marginal = self._straight.best_transformed(values, self._part.times, clean, bool(wanted))
        if wanted is False or not marginal.transformation:
            return None
        return marginal, self._observed(marginal)

    def _better(self, straight: Candidate, curved: Candidate) -> Candidate:
        """Return the curved candidate if the user asked for one, or else the better by BIC."""
        is_fixed = self._fixed.get("transform")
        return curved if is_fixed else max(straight, curved, key=Candidate.criterion)

    def _pooled_if_alike(self, found: Candidate, has_chain: bool) -> Candidate:
        """Return the candidate with the clean data added, unless BIC prefers to fit them apart."""
        if not self._training.in_time_order:
            return found
        alone, period = found.posterior, self._period
        most = min(max(len(alone.data), _LEAST_CLEAN), _MOST_CLEAN)
        readings = Readings.of_clean(self._training, self._readings.recording, most)
        if not readings.can_be_fitted:
            return found
        kept = alone.poisoned <= max(FLAG_THRESHOLD, alone.poisoned.min())
        season = profile(alone.data.values[kept], alone.data.times[kept], period)
        phase = best_phase(found.marginal.scores(readings.values), readings.times, season)
        # The clean data are placed long after the series, by a whole number of seasons.
        later = period * (1 + (alone.data.times[-1] + APART_IN_TIME) // period)
        clean = observe_clean(readings, found.marginal, alone.data, later + phase)

        pooled = smooth(alone.data.followed_by(clean), alone.model)
        for _ in range(_POOLING_STEPS):
            pooled = search.step(pooled) if has_chain else improve_gold(pooled, 1)
        apart = gold_given(clean, np.zeros(len(clean), dtype=bool), self._fixed)
        penalty = apart.model.gold.parameter_count() * math.log(len(pooled.data)) / 2
        is_alike = pooled.log_likelihood > alone.log_likelihood + apart.log_likelihood - penalty
        return replace(found, pooled=pooled) if is_alike else found


def _may_swap(best: Posterior, others: list[search.Beaten]) -> bool:
    """Return whether most values are flagged, or a fit with the roles swapped is nearly as good."""
    flagged, close = best.poisoned > FLAG_THRESHOLD, best.criterion() - math.log(len(best.data))
    swapped = (each for each in others if np.mean(each.flagged != flagged) > _SWAPPED)
    return best.poisoned.mean() > _MAJORITY or any(each.criterion > close for each in swapped)
