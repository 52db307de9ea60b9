"""Finding the model: from several starts, grow the most promising while BIC improves."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from markov_poisoning.arrays import Flags, runs_of
from markov_poisoning.estimation.blocks import correlation
from markov_poisoning.estimation.likelihood.general.coordinates import Coordinates
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.model import CLEAN, Model, Observations
from markov_poisoning.estimation.likelihood.general.poison_step import Mixtures, chain_step
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.starts import RARE, gold_given, start_from

SEARCH_SIZE = 20_000  # a longer series is searched and tested on stretches of it
MAX_ROUNDS = 25
MOST_POISON = 0.9
# How many rivals go on, and how far behind they may be, in log-likelihood a value.
_HEATS = ((4, 0.2), (3, 0.05), (2, 0.02), (1, 0.0))
_TOLERANCE = 0.1  # on a step of α or β, in the standard errors that known states would give
_LASTING = 10  # values in a row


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


def search(data: Observations, guesses: Iterable[Flags], period: int) -> list[Posterior]:
    """The best model found, and then the rivals that fell behind it."""
    starts = (start_from(data, flagged, period) for flagged in guesses)
    running = [each for each in starts if each]
    if not running:  # nothing can be poison
        given = gold_given(data, np.zeros(len(data), dtype=bool), period, steps=3)
        return [smooth(data, given.model)]
    beaten: list[Posterior] = []
    for places, margin in _HEATS:
        running.sort(key=_merit, reverse=True)
        lead = running[0].criterion() - margin * len(data)
        kept = [running[0], *(each for each in running[1:places] if each.criterion() > lead)]
        kept = [each for i, each in enumerate(kept) if not any(_alike(each, k) for k in kept[:i])]
        beaten += [each for each in running if each not in kept]
        if len(kept) > 1 or places == _HEATS[0][0]:
            kept = [step(each, early=places > 2) for each in kept]
            kept = [step(each, poison=len(kept) < 3, early=places > 2) for each in kept]
        running = kept

    (best,) = running
    for _ in range(MAX_ROUNDS // 3):
        last, best = best, step(step(best, poison=True))
        if not best.model.poison.swings and _seems_to_swing(best):
            swinging = replace(best.model, poison=replace(best.model.poison, swings=True))
            best = max(best, step(step(replace(best, model=swinging))), key=Posterior.criterion)
        if best.criterion() - last.criterion() < 1:
            break
    return [max(best, last, key=Posterior.criterion), *beaten]


def _merit(posterior: Posterior) -> tuple[bool, float]:
    """Where next to nothing is clean, the poison's mixture is merely fitting the series."""
    return posterior.poisoned.mean() < MOST_POISON, posterior.criterion()


def _alike(first: Posterior, second: Posterior) -> bool:
    apart = np.abs(first.poisoned - second.poisoned).sum()
    return apart < 0.1 * max(first.poisoned.sum(), second.poisoned.sum())


def _seems_to_swing(posterior: Posterior) -> bool:
    """Whether what follows poison, be it clean, low or high, depends on the side that it lay on."""
    low = posterior.residuals < 0
    moves = np.array([posterior.by_clean, posterior.by_poison * low, posterior.by_poison * ~low])
    counts = posterior.contexts @ moves.T + 1e-9
    alike = np.outer(counts[1:].sum(axis=1), counts[1:].sum(axis=0)) / counts[1:].sum()
    return (counts[1:] * np.log(counts[1:] / alike)).sum() > math.log(len(posterior.data)) / 2


def converge(posterior: Posterior) -> tuple[Posterior, bool]:
    """EM with the model's form fixed, sped up by SQUAREM (Varadhan and Roland, 2008)."""
    for _ in range(MAX_ROUNDS):
        once = smooth(posterior.data, next_model(posterior))
        twice, coordinates = next_model(once), Coordinates(posterior.model)
        if _settled(once, twice):
            return once, True
        origin, first, second = map(coordinates.of, (posterior.model, once.model, twice))
        move, bend = first - origin, second - 2 * first + origin
        chain = coordinates.chain
        length = np.clip(np.linalg.norm(move[chain]) / (np.linalg.norm(bend[chain]) + 1e-12), 1, 8)
        leap = smooth(
            once.data, coordinates.model_at(origin + 2 * length * move + length**2 * bend)
        )
        # These steps do not quite climb the likelihood, so a small fall is no fault.
        posterior = leap if leap.log_likelihood > once.log_likelihood - 1 else once
        posterior = smooth(posterior.data, next_model(posterior))
    return posterior, False


def _settled(posterior: Posterior, following: Model) -> bool:
    now, then = posterior.model.poison, following.poison
    theta, poisoned = np.array([now.alpha, now.beta]), posterior.poisoned.sum()
    visits = np.array([len(posterior.data) - poisoned, poisoned]) + 1
    errors = np.sqrt((theta * (1 - theta) + 1 / visits) / visits)
    return bool((np.abs(theta - [then.alpha, then.beta]) < _TOLERANCE * errors).all())


def with_levels_clean(posterior: Posterior) -> Observations | None:
    """The data with flagged stretches marked clean, if they are the gold standard at a new level.

    Such a stretch is long, takes steps like the gold standard's and, unlike poison, is dependent.
    """
    data, flagged = posterior.data, posterior.poisoned > 0.5
    steps, shifted = np.abs(np.diff(data.values)), np.zeros(len(data), dtype=bool)
    usual = steps[~(flagged[1:] | flagged[:-1])]
    for start, end in runs_of(flagged):
        if end - start >= _LASTING and len(usual):
            shifted[start:end] = 0 < np.median(steps[start : end - 1]) < 2.5 * usual.mean()
    paired = shifted[1:] & shifted[:-1]
    rho = correlation(data.values[:-1][paired], data.values[1:][paired])
    if rho < max(0.3, 3 / math.sqrt(paired.sum() + 1)):
        return None
    return replace(data, known=np.where(shifted, CLEAN, data.known))
