"""Selection turns data into a fitted model: the recording, the episodes, and the chain.

The exact first-order fit is far quicker, so it is tried first wherever there are clean data.
"""

from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.errors import InputError
from markov_poisoning.estimation.likelihood.decoding import (
    BEYOND_ROUNDING,
    least_size,
    on_the_steps_scale,
)
from markov_poisoning.estimation.likelihood.episodes.search import find_episodes
from markov_poisoning.estimation.likelihood.episodes.steps import EpisodeParameters
from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
from markov_poisoning.estimation.likelihood.first_order.estimator import (
    FirstOrderFit,
    is_borne_out,
    sees_poison,
)
from markov_poisoning.estimation.likelihood.first_order.markov_gold import learn_markov_gold
from markov_poisoning.estimation.likelihood.fitted import FittedModel
from markov_poisoning.estimation.likelihood.general.estimator import ChainFit
from markov_poisoning.estimation.likelihood.general.observations import observe
from markov_poisoning.estimation.likelihood.general.repair import stationary
from markov_poisoning.estimation.likelihood.general.selector import select_general
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.likelihood.readings import BRIEF, Readings
from markov_poisoning.estimation.likelihood.recording import RecordingModel
from markov_poisoning.estimation.likelihood.recording_selector import choose_recording
from markov_poisoning.estimation.problem import Problem
from markov_poisoning.model.chain import FLAG_THRESHOLD

# Bursts for each value: so many show their law, and are left to the chain. Set by trial.
_FREQUENT = 0.02
_EXTREME = 0.001  # the share of the gold standard that lies beyond each of its extremes
_LEVELS = 50  # quantiles that stand for the levels of the series: good to 2% of its time


def select(problem: Problem) -> tuple[FittedModel, ChainFit]:
    """Return the model's parameters, and the fit of its chain, which knows their errors."""
    recording = choose_recording(problem.series, problem.model)
    series, steps = recording.unwrapped(problem.series), problem.times
    known = np.full(len(series), np.nan) if problem.known is None else problem.known

    with Progress(len(series)) as progress:
        progress.advance("trying the simplest model", 0)
        whole = Readings.of(series, recording, steps, known)
        exact = _first_order(problem, whole)
        if exact and exact.model.poison.alpha > _FREQUENT and _holds(exact, problem):
            return _fitted(problem, exact, None), exact

        progress.advance("looking for episodes")
        in_episode, episodes = _episodes(series, recording, problem, known)
        rest = Readings.around_episodes(series, recording, steps, in_episode, known)
        if not rest.can_be_fitted:  # what is left of the series must show the gold standard
            rest, episodes = whole, None
        if exact and len(rest.values) < len(whole.values):
            exact = FirstOrderFit(rest, problem.training, exact.marginal)
        chain = _chain(problem, rest, exact, progress)
        return _fitted(problem, chain, episodes), chain


def _chain(
    problem: Problem, readings: Readings, exact: FirstOrderFit | None, progress: Progress
) -> ChainFit:
    """Return the exact fit if it holds or its free step wins by BIC, or else the general fit."""
    if exact and _holds(exact, problem):
        return exact
    hint = exact.poisoned > FLAG_THRESHOLD if exact else None
    general = select_general(readings, problem, hint, progress)
    if exact and exact.choices()["free_step"]:
        is_better = problem.model.get("free_step") or exact.criterion > general.criterion
        if is_better and _is_allowed(exact, problem):
            return exact
    return general


def _fitted(problem: Problem, chain: ChainFit, episodes: EpisodeParameters | None) -> FittedModel:
    """Return all that decoding needs, with the thresholds at which a value stands out."""
    # Should every value be flagged, the least suspect ones stand for the gold standard.
    is_clean = chain.poisoned <= max(FLAG_THRESHOLD, chain.poisoned.min())
    clean = chain.readings.part(is_clean)
    if episodes:
        levels = np.quantile(clean.values, np.linspace(0, 1, _LEVELS))
        levels = (levels - episodes.centre) / episodes.unit
        shortest = BRIEF if chain.model.poison.alpha > _FREQUENT else 0
        episodes = replace(episodes, levels=levels, shortest=shortest)
    gold = replace(chain.model.gold, fixed={})
    least = least_size(on_the_steps_scale(clean.values, chain.marginal, gold), clean.times)
    must_stand_out = problem.options.test and not chain.is_vouched_for
    return FittedModel(
        recording=clean.recording,
        marginal=chain.marginal,
        model=replace(chain.model, gold=gold),
        ties=chain.ties,
        episodes=episodes,
        least_size=least if must_stand_out and not chain.stands_out else 0.0,
        least_change=BEYOND_ROUNDING * clean.recording.resolution if must_stand_out else 0.0,
        stationary_gold=stationary(gold, observe(clean, chain.marginal)),
        extremes=np.quantile(clean.values, [_EXTREME, 1 - _EXTREME]),
    )


def _first_order(problem: Problem, readings: Readings) -> FirstOrderFit | None:
    """Return the exact fit, or None where it does not apply.

    It needs clean data, and allows no labels, and no recording but rounding.
    """
    training = problem.training
    if training.kind == "none" or not readings.recording.is_plain or problem.known is not None:
        if problem.model.get("free_step"):
            raise InputError(
                "The model's free_step needs a clean stretch, no known labels, and values that "
                "are not held, bounded or wrapped. Mend that, or leave it out."
            )
        return None
    copula = learn_copula(training)
    free = learn_markov_gold(training, copula, problem.model.get("free_step"))
    return FirstOrderFit(readings, training, free or copula)


def _is_allowed(fit: FirstOrderFit, problem: Problem) -> bool:
    """Return whether the fit has the form that the user fixed, and the evidence they asked for."""
    fixed, choices = problem.model, dict(fit.choices())
    has_form = all(choices.get(key, value) == value for key, value in fixed.items())
    return has_form and (not problem.options.test or "chain" in fixed or sees_poison(fit))


def _holds(fit: FirstOrderFit, problem: Problem) -> bool:
    """Return whether the fit is an allowed AR(1), to which the general model adds nothing."""
    return not fit.choices()["free_step"] and _is_allowed(fit, problem) and is_borne_out(fit)


def _episodes(
    series: Array, recording: RecordingModel, problem: Problem, known: Array
) -> tuple[Flags, EpisodeParameters | None]:
    """Return the rows that lie in episodes, and the parameters that were learnt with them."""
    certain = recording.certain_poison(series, known)
    possible = np.where(certain, np.nan, series)
    if not Readings.of(possible, recording).can_be_fitted:
        raise InputError(
            "Hardly any values of the series differ and lie within the model's bounds. Widen them."
        )
    if not problem.model.get("episodes", True):
        return certain, None
    period = recording.period(problem.model)
    found = find_episodes(possible, recording, problem.times, known == 0, None, period)
    return certain | (found.probabilities > 0), found.parameters
