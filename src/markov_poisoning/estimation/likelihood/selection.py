"""From data to a fitted model: the recording, the episodes, and the filter for the rest.

The exact first-order fit is far quicker, so it is tried first wherever there are clean data.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.errors import InputError
from markov_poisoning.estimation.likelihood.episodes.confirm import unconfirmed
from markov_poisoning.estimation.likelihood.episodes.parameters import EpisodeParameters
from markov_poisoning.estimation.likelihood.episodes.search import find_episodes
from markov_poisoning.estimation.likelihood.first_order.checks import is_borne_out, sees_poison
from markov_poisoning.estimation.likelihood.first_order.copula import learn_copula
from markov_poisoning.estimation.likelihood.first_order.estimator import FirstOrderFit
from markov_poisoning.estimation.likelihood.first_order.markov_gold import learn_markov_gold
from markov_poisoning.estimation.likelihood.fitted import FittedModel
from markov_poisoning.estimation.likelihood.general.chain_fit import ChainFit
from markov_poisoning.estimation.likelihood.general.model import Model
from markov_poisoning.estimation.likelihood.general.observations import observe
from markov_poisoning.estimation.likelihood.general.repair import stationary
from markov_poisoning.estimation.likelihood.general.selector import Searcher, select_general
from markov_poisoning.estimation.likelihood.progress import Progress
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import Recording
from markov_poisoning.estimation.likelihood.recording_selector import choose_recording
from markov_poisoning.estimation.likelihood.roles import FREQUENT
from markov_poisoning.estimation.problem import Problem

_LITTLE = 0.1  # of the flags: episodes that add no more are no reason to leave the exact fit
_LEVELS = 50  # quantiles that stand for the levels of the series: good to 2% of its time


def select(problem: Problem) -> tuple[FittedModel, ChainFit]:
    """The model's parameters; and the fit of its chain, which knows their errors."""
    recording = choose_recording(problem.series, problem.model)
    series, steps = recording.unwrapped(problem.series), problem.times
    known = np.full(len(series), np.nan) if problem.known is None else problem.known
    none = np.zeros(len(series), dtype=bool)

    with Progress(len(series)) as progress:
        progress.advance("trying the simplest model", 0)
        exact = _first_order(problem, Readings.of(series, recording, steps))
        has_free_step = exact is not None and exact.choices()["free_step"]
        holds = exact and not has_free_step and _is_allowed(exact, problem) and is_borne_out(exact)
        if exact and holds and exact.model.poison.alpha > FREQUENT:
            return _fitted(exact, None), exact

        progress.advance("looking for episodes", 0.1)
        episodes, parameters = _episodes(series, recording, problem, known)
        if exact and holds and _adds_little(episodes, _flags_of(exact)):
            return _fitted(exact, None), exact

        rest = Readings.around_episodes(series, recording, steps, episodes > 0, known)
        if not rest.can_be_fitted:  # what is left of the series must show the gold standard
            episodes, parameters = none, None
            rest = Readings.of(series, recording, steps, known)
        hint = _flags_of(exact)[rest.rows] if exact else None
        chain: ChainFit = select_general(rest, problem, hint, progress)
        if exact and has_free_step:
            free = (
                FirstOrderFit(rest, problem.training, exact.marginal) if episodes.any() else exact
            )
            is_better = problem.model.get("free_step") or free.criterion > chain.criterion
            chain = free if is_better and _is_allowed(free, problem) else chain
        return _fitted(chain, parameters), chain


def _fitted(chain: ChainFit, episodes: EpisodeParameters | None) -> FittedModel:
    clean = chain.readings.part(chain.poisoned <= max(0.5, chain.poisoned.min()))
    if episodes:
        levels = np.quantile(clean.values, np.linspace(0, 1, _LEVELS))
        episodes = replace(episodes, levels=(levels - episodes.centre) / episodes.unit)
    gold = replace(chain.model.gold, fixed={})
    return FittedModel(
        recording=clean.recording,
        marginal=chain.marginal,
        model=replace(chain.model, gold=gold),
        ties=chain.ties,
        episodes=episodes,
        stationary_gold=stationary(gold, observe(clean, chain.marginal)),
        extremes=np.quantile(clean.values, [0.001, 0.999]),
    )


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


def _episodes(
    series: Array, recording: Recording, problem: Problem, known: Array
) -> tuple[Array, EpisodeParameters | None]:
    impossible = recording.impossible(series) & (known != 0)
    possible = np.where(impossible, np.nan, series)
    if not (readings := Readings.of(possible, recording, problem.times)).can_be_fitted:
        raise InputError(
            "Hardly any values of the series differ and lie within the model's bounds. Widen them."
        )

    def fit_without() -> tuple[Any, Model] | None:
        rest = Readings.of(np.where(found > 0, np.nan, possible), recording, problem.times)
        null = Searcher(rest, problem).without_chain() if rest.can_be_fitted else None
        return (null.marginal, null.posterior.model) if null else None

    period, learn = recording.period(problem.model), problem.model.get("episodes", True)
    found, stuck, parameters, _ = find_episodes(
        series, recording, problem.times, known, None, period, learn
    )
    found[unconfirmed(readings, found > 0, stuck | impossible | (known == 1), fit_without)] = 0
    return found, parameters
