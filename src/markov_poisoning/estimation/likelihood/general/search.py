"""Maximising the likelihood by EM from several starts, while BIC grows the model's form."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markov_poisoning.arrays import Flags
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.likelihood.general.coordinates import Coordinates
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.model import Model
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.general.poison_step import Mixtures, chain_step
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.starts import (
    RARE,
    gold_given,
    improve_gold,
    start_from,
)
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.squarem import leap

_LONGEST_LEAP = 8.0  # in steps of EM, since only the chain sets the length
SEARCH_SIZE = 20_000  # the form is chosen on stretches of a longer series
MAX_ROUNDS = 25  # of accelerated EM. A fit that needs more is reported as not converged
MOST_POISON = 0.9  # with more, the poison's mixture is merely fitting the series
_HOPELESS = 0.2  # a start so far behind, in log-likelihood a value, gets no further round
_ALIKE = 0.1  # two starts whose flags differ by less than this share have found the same thing
_TOLERANCE = 0.1  # on a step of α or β, in the standard errors that known states would give
_NULL_STEPS = 5  # enough for a clean series; with many more, shifts learn to mimic regular poison
_ZIGZAG = 0.9  # of the steps in bursts: independent poison changes side in half at most
_FIRST_OUTLIER_RATE = 0.01  # EM cannot grow a rate from zero


def next_model(posterior: Posterior) -> Model:
    """One step of EM, in which the model keeps its form."""
    mixture = Mixtures(posterior).improved(posterior.model.poison, 2)[0]
    return Model(gold_step(posterior, grow=False), chain_step(posterior, mixture))


def step(posterior: Posterior, *, poison: bool = False, early: bool = False) -> Posterior:
    """One step in which the gold standard may change its form, and if asked the `poison` too."""
    mixtures, mixture = Mixtures(posterior), posterior.model.poison
    mixture = mixtures.grown(mixture) if poison else mixtures.improved(mixture, 2)[0]
    gold = gold_step(posterior, grow=True, may_skew=not early or posterior.poisoned.mean() < RARE)
    return smooth(posterior.data, Model(gold, chain_step(posterior, mixture)))


def without_chain(data: Observations, wild: Flags, fixed: Choices) -> Posterior:
    """The best gold standard that has to explain every value, but for lone strays."""
    model = gold_given(data, wild, fixed, steps=1).model
    gold = replace(model.gold, outlier_rate=_FIRST_OUTLIER_RATE * fixed.get("blips", True))
    return improve_gold(smooth(data, replace(model, gold=gold)), _NULL_STEPS)


class Beaten(NamedTuple):
    """All that is kept of a fit that fell behind. Its table takes tens of megabytes."""

    flagged: Flags
    criterion: float


def with_chain(
    data: Observations, guesses: list[Flags], fixed: Choices
) -> tuple[Posterior | None, list[Beaten]]:
    """By successive halving: the best model, if any, and those that fell behind."""
    running = [each for flagged in guesses if (each := start_from(data, flagged, fixed))]
    beaten: list[Beaten] = []
    places, behind = 4, _HOPELESS * len(data)
    while len(running) > 1:
        running.sort(key=_merit, reverse=True)
        close = [each for each in running if each.criterion() > running[0].criterion() - behind]
        kept = [each for i, each in enumerate(close) if not any(_alike(each, k) for k in close[:i])]
        kept = kept[:places]
        beaten += [Beaten(e.poisoned > 0.5, e.criterion()) for e in running if e not in kept]
        del running[:], close[:]  # frees the beaten tables before the next ones are made
        early = places > 2
        running = [
            step(step(each, early=early), poison=len(kept) < 3, early=early) for each in kept
        ]
        # A start that zigzags would lose to one that takes half of each burst for clean.
        running = [_alternating_if_better(each) if _zigzags(each) else each for each in running]
        places, behind = places - 1, behind / 3
    return _grown(running.pop()) if running else None, beaten


def _grown(best: Posterior) -> Posterior:
    for _ in range(MAX_ROUNDS // 3):
        last, best = best, _alternating_if_better(step(step(best, poison=True)))
        if best.criterion() - last.criterion() < 1:
            break
    return max(best, last, key=Posterior.criterion)


def _alternating_if_better(found: Posterior) -> Posterior:
    poison = found.model.poison
    if poison.alternating or not found.model.gold.fixed.get("alternating", _alternates(found)):
        return found
    model = replace(found.model, poison=replace(poison, alternating=True))
    return max(found, step(step(smooth(found.data, model))), key=Posterior.criterion)


def _merit(posterior: Posterior) -> tuple[bool, float]:
    return posterior.poisoned.mean() < MOST_POISON, posterior.criterion()


def _alike(first: Posterior, second: Posterior) -> bool:
    apart = np.abs(first.poisoned - second.poisoned).sum()
    return apart < _ALIKE * max(first.poisoned.sum(), second.poisoned.sum())


def _zigzags(posterior: Posterior) -> bool:
    """Whether its poison changes side at nearly every step of a burst."""
    low, flagged = posterior.by_value(posterior.residuals) < 0, posterior.poisoned > 0.5
    changes = (low[1:] != low[:-1])[flagged[1:] & flagged[:-1]]
    return changes.sum() > _ZIGZAG * len(changes)


def _alternates(posterior: Posterior) -> bool:
    """Whether what follows poison, be it clean, low or high, depends on the side that it lay on."""
    low = posterior.residuals < 0
    moves = np.array([posterior.by_step, posterior.by_poison * low, posterior.by_poison * ~low])
    counts = posterior.contexts @ moves.T + SLIGHT
    alike = np.outer(counts[1:].sum(axis=1), counts[1:].sum(axis=0)) / counts[1:].sum()
    return (counts[1:] * np.log(counts[1:] / alike)).sum() > math.log(len(posterior.data)) / 2


def converge(posterior: Posterior) -> tuple[Posterior, bool]:
    """EM with the model's form fixed, sped up by SQUAREM."""
    for _ in range(MAX_ROUNDS):
        once = smooth(posterior.data, next_model(posterior))
        twice, coordinates = next_model(once), Coordinates(posterior.model)
        if _settled(once, twice):
            return once, True
        state, first, second = map(coordinates.of, (posterior.model, once.model, twice))
        leap(state, first, second, leading=coordinates.chain.stop, longest=_LONGEST_LEAP)
        landed = smooth(once.data, coordinates.model_at(state))
        # These steps do not quite climb the likelihood, so a small fall is no fault.
        posterior = landed if landed.log_likelihood > once.log_likelihood - 1 else once
        posterior = smooth(posterior.data, next_model(posterior))
    return posterior, False


def _settled(posterior: Posterior, following: Model) -> bool:
    now, then = posterior.model.poison, following.poison
    theta, poisoned = np.array([now.alpha, now.beta]), posterior.poisoned.sum()
    visits = np.array([len(posterior.data) - poisoned, poisoned]) + 1
    errors = np.sqrt((theta * (1 - theta) + 1 / visits) / visits)
    return bool((np.abs(theta - [then.alpha, then.beta]) < _TOLERANCE * errors).all())
