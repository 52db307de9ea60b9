"""First models, from guesses at which values are poison."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.blocks import correlation
from markov_poisoning.estimation.choices import Choices
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.model import GoldModel, Model, PoisonModel
from markov_poisoning.estimation.likelihood.general.observations import Observations
from markov_poisoning.estimation.likelihood.general.poison_step import Mixtures
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.roles import CLEAN, POISONED, RECURRING
from markov_poisoning.estimation.likelihood.season import profile

# Until the search has settled, only rarer poison goes with skew, which would fit a guess's cut.
RARE = 0.3
_STRAYS = 0.2  # expected in a series: in normal noise, one is flagged from about five sds
_HAMPEL = ((7, 6), (51, 3.7))  # a window, and a cut in median distances: 4 sds, and 2.5
_SPELL = 11  # values: their median shows a long burst that is too rare to make a cluster
_GOLD_STEPS = 4  # of EM: with no poison to find, the gold standard settles in so few
_FIRST_SHIFT_RATE = 1e-4  # EM cannot grow a rate from zero
_LEAST_CLEAN = 8  # values: as many as there are regressors


def guesses(data: Observations, period: int) -> Iterator[Flags]:
    """Far from the values nearby; in a cluster or a spell apart; or half of all, in three ways."""
    values = data.values - profile(data.values, data.times, period)[data.times % period]
    stuck = data.points[:, 1:].any(axis=1)

    def labelled(guess: Flags) -> Flags:
        return (guess | stuck | (data.known == POISONED)) & (data.known != CLEAN)

    step = np.median(np.abs(np.diff(values)))
    for width, cut in _HAMPEL:
        distances = np.abs(values - median_filter(values, width, mode="mirror"))
        usual = max(np.median(distances), step / 2, data.resolution / 2)
        yield labelled(distances > min(cut * usual, np.sort(distances)[-4]))
    yield labelled(_smaller_cluster(values))
    offsets = values - np.median(values[~stuck] if not stuck.all() else values)
    spells = np.abs(median_filter(offsets, _SPELL, mode="mirror"))
    far = spells > _HAMPEL[-1][1] * np.median(np.abs(offsets))
    if 0 < far.mean() < RECURRING:
        yield labelled(far)
    for half in (offsets > 0, offsets < 0, np.abs(offsets) > np.median(np.abs(offsets))):
        yield labelled(half)


def _smaller_cluster(values: Array) -> Flags:
    """Of the two that lie most apart (Otsu, 1979). Long bursts fool a running median."""
    ordered, below = np.sort(values - values.mean()), np.arange(1, len(values))
    between = ordered.cumsum()[:-1] ** 2 / (below * (len(values) - below))
    high = values - values.mean() > ordered[between.argmax()]
    return high if high.mean() < 0.5 else ~high


def plain_gold(data: Observations, flagged: Flags, fixed: Choices) -> GoldModel:
    """An AR(1) with heavy tails, from the moments of the values that are not `flagged`."""
    tame = data.values.clip(*np.quantile(data.values[~flagged], [0.005, 0.995]))
    paired = ~(flagged[1:] | flagged[:-1]) & (np.diff(data.times) == 1)
    rho = correlation(tame[:-1][paired], tame[1:][paired])
    gold = GoldModel.ar1(
        rho, *_moments(tame[~flagged], data.censoring[~flagged]), fixed.get("period") or 1
    )
    return replace(gold, df=5.0, shift_rate=_FIRST_SHIFT_RATE, fixed=fixed)


def gold_given(
    data: Observations, flagged: Flags, fixed: Choices, steps: int = _GOLD_STEPS
) -> Posterior:
    """The gold standard alone, if just the `flagged` values were poison."""
    flagged = flagged & ((~flagged).sum() >= _LEAST_CLEAN)
    strays = PoisonModel.strays(_STRAYS / max(len(data), 200), data.points.shape[1])
    model = Model(plain_gold(data, flagged, fixed), strays)
    return improve_gold(smooth(data.given(flagged), model), steps)


def _moments(values: Array, censoring: Integers) -> tuple[float, float]:
    """The mean and variance; under censoring, from the line of a normal quantile plot."""
    if not censoring.any() or np.unique(values[censoring == 0]).size < _LEAST_CLEAN:
        return values.mean(), values.var()
    order = np.argsort(values)
    inside, normal = censoring[order] == 0, ndtri((np.arange(len(values)) + 0.5) / len(values))
    sd, mean = np.polyfit(normal[inside], values[order][inside], 1)
    return mean, sd**2


def improve_gold(posterior: Posterior, steps: int, may_skew: bool = True) -> Posterior:
    for _ in range(steps):
        model = replace(posterior.model, gold=gold_step(posterior, grow=True, may_skew=may_skew))
        posterior = smooth(posterior.data, model)
    return posterior


def start_from(data: Observations, flagged: Flags, fixed: Choices) -> Posterior | None:
    if not 0 < flagged.sum() < len(flagged) - _LEAST_CLEAN:
        return None
    rare = flagged.mean() < RARE
    given = improve_gold(gold_given(data, flagged, fixed, steps=0), 1, may_skew=rare)
    mixtures, options = Mixtures(given), []
    low, stuck = mixtures.residuals < 0, mixtures.points[1:].any(axis=0)
    even = np.full_like(given.model.poison.weights, 1 / data.points.shape[1])
    for sides, relative in (([True], False), ([low, ~low], False), ([low, ~low], True)):
        poison = replace(given.model.poison, weights=even)
        for shares in (mixtures.chances * side * ~stuck for side in sides):
            if shares.any():
                poison = mixtures.with_normal(poison, shares, relative)
        options.append(mixtures.judged(poison, moving=False))
    poison = max(options, key=lambda option: option[0])[1]

    entering = (flagged[1:] & ~flagged[:-1]).sum() / (~flagged).sum()
    staying = (flagged[1:] & flagged[:-1]).sum() / flagged.sum()
    chain = np.array([entering, staying, staying]).clip([1e-4, 0.2, 0.2], 0.98)  # EM needs room
    poison = replace(poison, entering=chain, alternating=fixed.get("alternating", False))
    return smooth(data, Model(gold_step(given, grow=True, may_skew=rare), poison))
