"""A series, and any clean data, as the filter takes them."""

from collections.abc import Callable

import numpy as np

from markov_poisoning.arrays import Array, Integers
from markov_poisoning.estimation.likelihood.general.model import CLEAN, FREE, Observations
from markov_poisoning.estimation.likelihood.ties import find_ties
from markov_poisoning.model.training import NoTraining, Training

APART_IN_TIME = 10**6  # a gap across which nothing is remembered
_STRAY_SCALE = 3.0


def observe(
    values: Array, times: Integers, to_scores: Callable[[Array], Array], training: Training
) -> Observations:
    """Its `points` are strays, which may lie anywhere; stuck values; and a frozen sensor."""
    scores, ties = to_scores(values), find_ties(values, training, to_scores)
    strays = _STRAY_SCALE / (np.pi * (_STRAY_SCALE**2 + scores**2))
    points = [
        strays,
        *((values == atom) / width for atom, width in zip(ties.atoms, ties.widths, strict=True)),
    ]

    # What the clean data often equal, such as a sensor's limit, is no sign of poison.
    clean = training.ordered
    lumps = find_ties(clean, NoTraining(), to_scores).atoms if len(clean) else np.empty(0)
    known = np.where(np.isin(values, lumps), CLEAN, FREE)
    steps = np.diff(scores, prepend=np.inf)
    judged = np.isfinite(steps) & (known == FREE) & ~np.isin(values, ties.atoms)
    if _freezes(steps[judged], ties.resolution):
        points.append((judged & (steps == 0)) / max(ties.resolution, 1e-4))
    return Observations(scores, times, known, np.transpose(points), ties.resolution)


def _freezes(steps: Array, resolution: float) -> bool:
    """Whether values repeat far more often than they move by the least that rounding allows."""
    repeats, sizes = np.count_nonzero(steps == 0), np.abs(steps[steps != 0])
    if not len(sizes) or np.median(sizes) < 2.5 * resolution:
        return False
    by_chance = np.count_nonzero(sizes < 2.5 * resolution) / 4 + 0.5
    return bool(repeats > 2 * by_chance + 4 * np.sqrt(by_chance))


def observe_clean(
    training: Training, like: Observations, to_scores: Callable[[Array], Array]
) -> Observations:
    """No more of them than the series has values, long after its end."""
    most = max(len(like), 2000)
    values, first, second = training.sample(most // 2).observations()
    times = np.arange(len(values))
    if not training.in_time_order:
        values = np.column_stack([first, second]).ravel()
        times = (APART_IN_TIME * times[:, None] + [0, 1]).ravel()
    seen = np.flatnonzero(~np.isnan(values))[:most]
    points = np.ones((len(seen), like.points.shape[1]))
    later = like.times[-1] + APART_IN_TIME + times[seen]
    return Observations(
        to_scores(values[seen]), later, np.full(len(seen), CLEAN), points, like.resolution
    )
