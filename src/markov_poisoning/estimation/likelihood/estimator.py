"""The selector's top: how values are recorded, then the episodes, then which filter fits the rest.

The exact first-order fit is far quicker, so it is tried first wherever there are clean data.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of
from markov_poisoning.errors import InputError
from markov_poisoning.estimation.likelihood.chain_fit import ChainFit
from markov_poisoning.estimation.likelihood.episodes.confirm import unconfirmed
from markov_poisoning.estimation.likelihood.episodes.habits import Habits
from markov_poisoning.estimation.likelihood.episodes.search import FREQUENT, find_episodes
from markov_poisoning.estimation.likelihood.estimate import LikelihoodEstimate
from markov_poisoning.estimation.likelihood.first_order.checks import is_borne_out, sees_poison
from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
from markov_poisoning.estimation.likelihood.first_order.estimator import FirstOrderFit
from markov_poisoning.estimation.likelihood.first_order.markov_gold import learn_markov_gold
from markov_poisoning.estimation.likelihood.general.model import Model
from markov_poisoning.estimation.likelihood.general.selector import Searcher, select
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import Recording
from markov_poisoning.estimation.likelihood.recording_selector import choose_recording
from markov_poisoning.estimation.problem import Problem

_LITTLE = 0.1  # of the flags: episodes that add no more are no reason to leave the exact fit
_BRIEF = 40  # values: a longer episode is too dependent to teach the chain its law


def estimate(problem: Problem) -> LikelihoodEstimate:
    if 2 * (period := problem.model.get("period") or 1) > len(problem.series):
        raise InputError(f"The model's period is {period}. Give at most half the series' length.")
    problem = replace(problem, training=problem.training.without_strays())
    recording = choose_recording(problem.series, problem.model)
    series = recording.unwrapped(problem.series)

    with Progress(len(series)) as progress:
        progress.advance("trying the simplest model", 0)
        exact = _first_order(problem, Readings.of(series, recording))
        has_free_step = exact is not None and exact.choices()["free_step"]
        holds = exact and not has_free_step and _is_allowed(exact, problem) and is_borne_out(exact)

        progress.advance("looking for episodes", 0.1)
        is_frequent = exact and holds and exact.model.poison.alpha > FREQUENT
        episodes, habits = (
            (np.zeros(len(series)), None) if is_frequent else _episodes(series, recording, problem)
        )
        if exact and holds and _adds_little(episodes, _flags_of(exact)):
            return LikelihoodEstimate(problem, np.zeros(len(series)), exact, habits)

        rest = left_to_the_chain(series, recording, episodes > 0, problem.known)
        if not rest.can_be_fitted:  # what is left of the series must show the gold standard
            episodes[:], rest = 0, Readings.of(series, recording, problem.known)
        hint = _flags_of(exact)[rest.rows] if exact else None
        chain: ChainFit = select(rest, problem, hint, progress)
        if exact and has_free_step:
            free = (
                FirstOrderFit(rest, problem.training, exact.marginal) if episodes.any() else exact
            )
            is_better = problem.model.get("free_step") or free.criterion > chain.criterion
            chain = free if is_better and _is_allowed(free, problem) else chain
        return LikelihoodEstimate(problem, episodes, chain, habits)


def _first_order(problem: Problem, readings: Readings) -> FirstOrderFit | None:
    """It needs clean data, and knows of no labels, and of no recording but rounding."""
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
    """Whether it has the form that the user fixed, and the evidence that they asked for."""
    fixed, choices = problem.model, dict(fit.choices())
    has_form = all(choices.get(key, value) == value for key, value in fixed.items())
    return has_form and (not problem.options.test or "chain" in fixed or sees_poison(fit))


def _flags_of(fit: FirstOrderFit) -> Flags:
    return fit.readings.by_row(fit.poisoned) > 0.5


def _adds_little(episodes: Array, flagged: Flags) -> bool:
    return bool(np.count_nonzero(episodes[~flagged]) <= _LITTLE * flagged.sum())


def _episodes(series: Array, recording: Recording, problem: Problem) -> tuple[Array, Habits | None]:
    """A value beyond a bound, or known to be poison, is certainly in one."""
    labels = np.full(len(series), np.nan) if problem.known is None else problem.known
    impossible = recording.impossible(series) & (labels != 0)
    possible, found = np.where(impossible, np.nan, series), np.zeros(len(series))
    if not (readings := Readings.of(possible, recording)).can_be_fitted:
        raise InputError(
            "Hardly any values of the series differ and lie within the model's bounds. Widen them."
        )

    def fit_without() -> tuple[Any, Model] | None:
        rest = Readings.of(np.where(found > 0, np.nan, possible), recording)
        null = Searcher(rest, problem).without_chain() if rest.can_be_fitted else None
        return (null.marginal, null.posterior.model) if null else None

    habits = None
    if problem.model.get("episodes", True):
        period = recording.period(problem.model)
        found, stuck, habits, _ = find_episodes(possible, recording, labels == 0, period)
        found[unconfirmed(readings, found > 0, stuck, fit_without)] = 0
    return np.where(impossible | (labels == 1), 1.0, found) * ~np.isnan(series), habits


def left_to_the_chain(
    series: Array, recording: Recording, in_episode: Flags, known: Array | None
) -> Readings:
    """A brief episode may be one of the chain's bursts, and shows its law. The others are gaps."""
    series, labels = series.copy(), np.where(in_episode, 1, np.nan if known is None else known)
    for start, stop in runs_of(in_episode):
        if stop - start > _BRIEF or recording.hold or series[start] == series[start - 1]:
            series[start:stop] = np.nan
    return Readings.of(series, recording, labels)
