"""The search maximises the likelihood by EM from several starts, while BIC grows the form.

A start is a guess at which values are poison. The starts compete by successive halving, and the
winner is run to convergence. The tuning numbers were set by trial, unless a reason fixes them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.general.coordinates import Coordinates
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.model import (
    GoldModel,
    PoisonModel,
    SwitchingModel,
)
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.general.poison_step import Mixtures, chain_step
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.numerics import SLIGHT
from markov_poisoning.estimation.likelihood.readings import CLEAN, POISONED, RECURRING
from markov_poisoning.estimation.likelihood.season import profile
from markov_poisoning.estimation.maximum import leap
from markov_poisoning.estimation.problem import Choices
from markov_poisoning.estimation.uncertainty import correlation
from markov_poisoning.model.chain import FLAG_THRESHOLD

SEARCH_SIZE = 20_000  # the form is chosen on stretches of a longer series. Fewer miss a rare chain
MOST_POISON = 0.9  # with more, the poison's mixture is merely fitting the series

# The guesses.
_HAMPEL = ((7, 6), (51, 3.7))  # a window, and a cut in median distances: 4 sds, and 2.5
_LEAST_GUESSED = 3  # values that Hampel's filter flags, however tame the series is
_SPELL = 11  # values: their median shows a long burst that is too rare to make a cluster

# The model that a guess starts from.
RARE = 0.3  # at first only rarer poison goes with skew, which would otherwise fit a guess's cut
_LEAST_CLEAN = 8  # values: as many as there are regressors
_WINSORISED = (0.005, 0.995)  # quantiles at which faults that the guess missed are cut off
_FIRST_DF = 5.0  # heavy tails forgive those faults too
_STRAYS = 0.2  # expected in a series: in normal noise, one is flagged from about five sds
_SHORTEST = 200  # values: a shorter series has the strays' rate of one so long
_FIRST_SHIFT_RATE, _FIRST_OUTLIER_RATE = 1e-4, 0.01  # EM cannot grow a rate from zero
_LEAST_ENTERING, _MOST_ENTERING = (1e-4, 0.2, 0.2), 0.98  # in each context: EM needs room to move

# The numbers of EM steps.
_GOLD_STEPS = 4  # with no poison to find, the gold standard settles in so few
_NULL_STEPS = 5  # enough for a clean series; with many more, shifts learn to mimic regular poison
_MIXTURE_STEPS = 2  # for the poison's law, after each pass of the filter

# Successive halving.
_FIRST_PLACES = 4  # starts that survive the first round; each round has one place fewer
_FINALISTS = 2  # only so few may change the form of their poison, which is dear
_HOPELESS = 0.2  # a start so far behind, in log-likelihood a value, gets no further round
_TIGHTENING = 3  # that distance is divided by this in each round
_ALIKE = 0.1  # two starts whose flags differ by less than this share have found the same thing
_ZIGZAG = 0.9  # of the steps in bursts: independent poison changes side in half at most
_GROWING_ROUNDS = 8  # at most, in which the winner may change its form
_LEAST_GROWTH = 1  # in log-likelihood less the BIC penalty: a round that gains less is the last

# Convergence.
MAX_ROUNDS = 25  # of accelerated EM. A fit that needs more is reported as not converged
_LONGEST_LEAP = 8.0  # in steps of EM, since only the chain sets the length
_SMALL_FALL = 1  # in log-likelihood: the steps do not quite climb it, so a leap may lose this much
_TOLERANCE = 0.1  # on a step of α or β, in the standard errors that known states would give


def guesses(data: Observations, period: int) -> Iterator[Flags]:
    """Yield guesses at which values are poison.

    They are the values far from those nearby, those in a cluster or a spell apart, and half of all
    values, in three ways.
    """
    values = data.values - profile(data.values, data.times, period)[data.times % period]
    stuck = data.points[:, 1:].any(axis=1)

    def labelled(guess: Flags) -> Flags:
        return (guess | stuck | (data.known == POISONED)) & (data.known != CLEAN)

    step = np.median(np.abs(np.diff(values)))
    for width, cut in _HAMPEL:
        distances = np.abs(values - median_filter(values, width, mode="mirror"))
        usual = max(np.median(distances), step / 2, data.resolution / 2)
        largest_unflagged = np.sort(distances)[-1 - _LEAST_GUESSED]
        yield labelled(distances > min(cut * usual, largest_unflagged))
    yield labelled(_smaller_cluster(values))
    offsets = values - np.median(values[~stuck] if not stuck.all() else values)
    spells = np.abs(median_filter(offsets, _SPELL, mode="mirror"))
    far = spells > _HAMPEL[-1][1] * np.median(np.abs(offsets))
    if 0 < far.mean() < RECURRING:
        yield labelled(far)
    for half in (offsets > 0, offsets < 0, np.abs(offsets) > np.median(np.abs(offsets))):
        yield labelled(half)


def _smaller_cluster(values: Array) -> Flags:
    """Return the smaller of the two clusters that lie most apart (Otsu, 1979).

    It finds long bursts, which fool a running median.
    """
    ordered, below = np.sort(values - values.mean()), np.arange(1, len(values))
    between = ordered.cumsum()[:-1] ** 2 / (below * (len(values) - below))
    high = values - values.mean() > ordered[between.argmax()]
    return high if high.mean() < 0.5 else ~high


def plain_gold(data: Observations, flagged: Flags, fixed: Choices) -> GoldModel:
    """Return an AR(1) with heavy tails, from the moments of the values that are not `flagged`."""
    tame = data.values.clip(*np.quantile(data.values[~flagged], _WINSORISED))
    paired = ~(flagged[1:] | flagged[:-1]) & (np.diff(data.times) == 1)
    rho = correlation(tame[:-1][paired], tame[1:][paired])
    mean, variance = _moments(tame[~flagged], data.censoring[~flagged])
    gold = GoldModel.ar1(rho, mean, variance, fixed.get("period") or 1)
    return replace(gold, df=_FIRST_DF, shift_rate=_FIRST_SHIFT_RATE, fixed=fixed)


def gold_given(
    data: Observations, flagged: Flags, fixed: Choices, steps: int = _GOLD_STEPS
) -> Posterior:
    """Return the fit of the gold standard alone, if just the `flagged` values were poison."""
    if (~flagged).sum() < _LEAST_CLEAN:
        flagged = np.zeros_like(flagged)
    strays = PoisonModel.strays(_STRAYS / max(len(data), _SHORTEST), data.points.shape[1])
    model = SwitchingModel(plain_gold(data, flagged, fixed), strays)
    return improve_gold(smooth(data.given(flagged), model), steps)


def _moments(values: Array, censoring: Integers) -> tuple[float, float]:
    """Return the mean and variance; under censoring, from the line of a normal quantile plot."""
    if not censoring.any() or np.unique(values[censoring == 0]).size < _LEAST_CLEAN:
        return values.mean(), values.var()
    order = np.argsort(values)
    inside, normal = censoring[order] == 0, ndtri((np.arange(len(values)) + 0.5) / len(values))
    sd, mean = np.polyfit(normal[inside], values[order][inside], 1)
    return mean, sd**2


def improve_gold(posterior: Posterior, steps: int, may_skew: bool = True) -> Posterior:
    """Return the posterior after some `steps` in which only the gold standard changes."""
    for _ in range(steps):
        model = replace(posterior.model, gold=gold_step(posterior, grow=True, may_skew=may_skew))
        posterior = smooth(posterior.data, model)
    return posterior


def start_from(data: Observations, flagged: Flags, fixed: Choices) -> Posterior | None:
    """Return the posterior of a first model with a chain, or None if the guess is useless."""
    if not 0 < flagged.sum() < len(flagged) - _LEAST_CLEAN:
        return None
    rare = flagged.mean() < RARE
    given = improve_gold(gold_given(data, flagged, fixed, steps=0), 1, may_skew=rare)
    mixtures, options = Mixtures(given), []
    low, stuck = mixtures.residuals < 0, mixtures.points[1:].any(axis=0)
    even = np.full_like(given.model.poison.weights, 1 / data.points.shape[1])
    # The poison starts as one normal, as one on each side, or as one offset on each side.
    for sides, relative in (([True], False), ([low, ~low], False), ([low, ~low], True)):
        poison = replace(given.model.poison, weights=even)
        for shares in (mixtures.chances * side * ~stuck for side in sides):
            if shares.any():
                poison = mixtures.with_normal(poison, shares, relative)
        options.append(mixtures.judged(poison, moving=False))
    poison = max(options, key=lambda option: option[0])[1]

    entering = (flagged[1:] & ~flagged[:-1]).sum() / (~flagged).sum()
    staying = (flagged[1:] & flagged[:-1]).sum() / flagged.sum()
    chain = np.array([entering, staying, staying]).clip(_LEAST_ENTERING, _MOST_ENTERING)
    poison = replace(poison, entering=chain, alternating=fixed.get("alternating", False))
    return smooth(data, SwitchingModel(gold_step(given, grow=True, may_skew=rare), poison))


def next_model(posterior: Posterior) -> SwitchingModel:
    """Return the model after one step of EM, in which it keeps its form."""
    mixture = Mixtures(posterior).improved(posterior.model.poison, _MIXTURE_STEPS)[0]
    return SwitchingModel(gold_step(posterior, grow=False), chain_step(posterior, mixture))


def step(posterior: Posterior, *, poison: bool = False, early: bool = False) -> Posterior:
    """Return the posterior after a step in which the gold standard may change its form.

    So may the poison's mixture, if `poison` is true. An `early` step allows skew only beside rare
    poison.
    """
    mixtures, mixture = Mixtures(posterior), posterior.model.poison
    mixture = mixtures.grown(mixture) if poison else mixtures.improved(mixture, _MIXTURE_STEPS)[0]
    may_skew = not early or posterior.poisoned.mean() < RARE
    gold = gold_step(posterior, grow=True, may_skew=may_skew)
    return smooth(posterior.data, SwitchingModel(gold, chain_step(posterior, mixture)))


def without_chain(data: Observations, wild: Flags, fixed: Choices) -> Posterior:
    """Return the fit of a gold standard that must explain every value, but for lone strays."""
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
    """Return the fit that wins by successive halving, if any, and those that fell behind."""
    running = [each for flagged in guesses if (each := start_from(data, flagged, fixed))]
    beaten: list[Beaten] = []
    places, behind = _FIRST_PLACES, _HOPELESS * len(data)
    while len(running) > 1:
        running.sort(key=_merit, reverse=True)
        close = [each for each in running if each.criterion() > running[0].criterion() - behind]
        kept = _distinct(close)[:places]
        beaten += [
            Beaten(each.poisoned > FLAG_THRESHOLD, each.criterion())
            for each in running
            if each not in kept
        ]
        del running[:], close[:]  # frees the beaten tables before the next ones are made
        early, is_final = places > _FINALISTS, len(kept) <= _FINALISTS
        running = [step(step(each, early=early), poison=is_final, early=early) for each in kept]
        # A start that zigzags would lose to one that takes half of each burst for clean.
        running = [_alternating_if_better(each) if _zigzags(each) else each for each in running]
        places, behind = places - 1, behind / _TIGHTENING
    return _grown(running.pop()) if running else None, beaten


def _grown(best: Posterior) -> Posterior:
    """Return the fit once BIC has stopped changing its form."""
    for _ in range(_GROWING_ROUNDS):
        last, best = best, _alternating_if_better(step(step(best, poison=True)))
        if best.criterion() - last.criterion() < _LEAST_GROWTH:
            break
    return max(best, last, key=Posterior.criterion)


def _alternating_if_better(found: Posterior) -> Posterior:
    """Return the fit with alternating poison if BIC prefers that, or else as it is."""
    poison = found.model.poison
    is_worth_trying = found.model.gold.fixed.get("alternating", _alternates(found))
    if poison.alternating or not is_worth_trying:
        return found
    model = replace(found.model, poison=replace(poison, alternating=True))
    return max(found, step(step(smooth(found.data, model))), key=Posterior.criterion)


def _merit(posterior: Posterior) -> tuple[bool, float]:
    """Return the key that ranks fits: by BIC, but with those that flag nearly all values last."""
    return posterior.poisoned.mean() < MOST_POISON, posterior.criterion()


def _distinct(ranked: list[Posterior]) -> list[Posterior]:
    """Return the fits that are unlike every better one."""
    return [
        fit
        for place, fit in enumerate(ranked)
        if not any(_alike(fit, better) for better in ranked[:place])
    ]


def _alike(first: Posterior, second: Posterior) -> bool:
    """Return whether two fits flag nearly the same values."""
    apart = np.abs(first.poisoned - second.poisoned).sum()
    return apart < _ALIKE * max(first.poisoned.sum(), second.poisoned.sum())


def _zigzags(posterior: Posterior) -> bool:
    """Return whether the poison changes side at nearly every step of a burst."""
    low, flagged = posterior.by_value(posterior.residuals) < 0, posterior.poisoned > FLAG_THRESHOLD
    changes = (low[1:] != low[:-1])[flagged[1:] & flagged[:-1]]
    return changes.sum() > _ZIGZAG * len(changes)


def _alternates(posterior: Posterior) -> bool:
    """Return whether what follows poison (clean, low or high) depends on the side it lay on."""
    low = posterior.residuals < 0
    moves = np.array([posterior.by_step, posterior.by_poison * low, posterior.by_poison * ~low])
    after_poison = (posterior.contexts @ moves.T + SLIGHT)[1:]
    if_independent = np.outer(after_poison.sum(axis=1), after_poison.sum(axis=0))
    if_independent /= after_poison.sum()
    log_likelihood_ratio = (after_poison * np.log(after_poison / if_independent)).sum()
    return log_likelihood_ratio > math.log(len(posterior.data)) / 2


def converge(posterior: Posterior) -> tuple[Posterior, bool]:
    """Return the fit after EM with its form fixed, sped up by SQUAREM; and whether it settled."""
    for _ in range(MAX_ROUNDS):
        once = smooth(posterior.data, next_model(posterior))
        twice, coordinates = next_model(once), Coordinates(posterior.model)
        if _settled(once, twice):
            return once, True
        state, first, second = map(coordinates.of, (posterior.model, once.model, twice))
        leap(state, first, second, leading=coordinates.chain.stop, longest=_LONGEST_LEAP)
        landed = smooth(once.data, coordinates.model_at(state))
        has_held_up = landed.log_likelihood > once.log_likelihood - _SMALL_FALL
        posterior = landed if has_held_up else once
        posterior = smooth(posterior.data, next_model(posterior))
    return posterior, False


def _settled(posterior: Posterior, following: SwitchingModel) -> bool:
    """Return whether the `following` model's α and β hardly differ from the present ones."""
    now, then = posterior.model.poison, following.poison
    theta, poisoned = np.array([now.alpha, now.beta]), posterior.poisoned.sum()
    visits = np.array([len(posterior.data) - poisoned, poisoned]) + 1
    errors = np.sqrt((theta * (1 - theta) + 1 / visits) / visits)
    return bool((np.abs(theta - [then.alpha, then.beta]) < _TOLERANCE * errors).all())
