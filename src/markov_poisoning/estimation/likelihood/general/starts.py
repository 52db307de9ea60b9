"""First models, from guesses at which values are poison."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from markov_poisoning.arrays import Flags
from markov_poisoning.estimation.blocks import correlation
from markov_poisoning.estimation.likelihood.general.gold_step import gold_step
from markov_poisoning.estimation.likelihood.general.model import (
    CONTEXTS,
    FREE,
    SIZE,
    GoldModel,
    Model,
    Observations,
    PoisonModel,
)
from markov_poisoning.estimation.likelihood.general.poison_step import Mixtures
from markov_poisoning.estimation.likelihood.general.posterior import Posterior, smooth
from markov_poisoning.estimation.likelihood.general.season import without_season

# Until the search has settled, only rarer poison goes with skew, which would fit a guess's cut.
RARE = 0.3


def guesses(data: Observations, period: int) -> Iterator[Flags]:
    """Rare and far from the values nearby; or half of all, on either side or on both."""
    values = without_season(data.values, data.times, period)
    repeated = data.points[:, 1:].any(axis=1)
    step = np.median(np.abs(np.diff(values)))
    for width, threshold in ((7, 6), (51, 3.7)):
        distances = np.abs(values - median_filter(values, width, mode="mirror"))
        usual = max(np.median(distances), step / 2, data.resolution / 2)
        yield repeated | (distances > min(threshold * usual, np.sort(distances)[-4]))
    offsets = values - np.median(values[~repeated] if not repeated.all() else values)
    for half in (offsets > 0, offsets < 0, np.abs(offsets) > np.median(np.abs(offsets))):
        yield repeated | half


def first_order_gold(rho: float, mean: float, variance: float, period: int = 1) -> GoldModel:
    """The Gaussian AR(1) of that correlation, and that stationary mean and variance."""
    noise = max(variance * (1 - rho**2), 1e-12)
    intercepts, scale = np.full(period, mean * (1 - rho)), np.array([math.log(noise), 0, 0, 0])
    return GoldModel(np.eye(SIZE)[0] * (rho or 1e-9), intercepts, scale, noise)


def no_poison(data: Observations) -> PoisonModel:
    parts = data.points.shape[1]
    return PoisonModel(np.array([1e-7, 0.5, 0.5]), np.full((CONTEXTS, parts), 1 / parts))


def gold_given(data: Observations, flagged: Flags, period: int, steps: int) -> Posterior:
    """The gold standard alone, if just the `flagged` values were poison."""
    tame = data.values.clip(*np.quantile(data.values[~flagged], [0.005, 0.995]))
    paired = ~(flagged[1:] | flagged[:-1]) & (np.diff(data.times) == 1)
    rho = correlation(tame[:-1][paired], tame[1:][paired])
    gold = first_order_gold(rho, tame[~flagged].mean(), tame[~flagged].var(), period)
    model = Model(replace(gold, freedom=5.0, jump_rate=1e-4), no_poison(data))
    return improve_gold(smooth(data.given(flagged), model), steps)


def improve_gold(posterior: Posterior, steps: int, may_skew: bool = True) -> Posterior:
    for _ in range(steps):
        model = replace(posterior.model, gold=gold_step(posterior, grow=True, may_skew=may_skew))
        posterior = smooth(posterior.data, model)
    return posterior


def start_from(data: Observations, flagged: Flags, period: int) -> Posterior | None:
    flagged = flagged & (data.known == FREE)
    if not 0 < flagged.sum() < len(flagged) - 8:
        return None
    rare = flagged.mean() < RARE
    given = improve_gold(gold_given(data, flagged, period, steps=0), 1, may_skew=rare)
    mixtures, options = Mixtures(given), []
    low, shapeless = mixtures.residuals < 0, mixtures.points[1:].any(axis=0)
    for sides, relative in (([True], False), ([low, ~low], False), ([low, ~low], True)):
        poison = given.model.poison
        for shares in (mixtures.chances * side * ~shapeless for side in sides):
            if shares.any():
                poison = mixtures.with_normal(poison, shares, relative)
        options.append(mixtures.judged(poison, moving=False))
    poison = max(options, key=lambda option: option[0])[1]

    entering = (flagged[1:] & ~flagged[:-1]).sum() / (~flagged).sum()
    staying = (flagged[1:] & flagged[:-1]).sum() / flagged.sum()
    chain = np.array([entering, staying, staying]).clip([1e-4, 0.2, 0.2], 0.9)
    return smooth(
        data, Model(gold_step(given, grow=True, may_skew=rare), replace(poison, entering=chain))
    )
