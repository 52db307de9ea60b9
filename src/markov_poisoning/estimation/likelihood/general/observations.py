"""A series, and any clean data, as the filter takes them."""

from collections.abc import Callable

import numpy as np

from markov_poisoning.arrays import MIN_VALUES, Array, Flags, Integers
from markov_poisoning.estimation.likelihood.general.model import CLEAN, FREE, Observations
from markov_poisoning.estimation.likelihood.ties import find_ties
from markov_poisoning.model.training import Training

APART_IN_TIME = 10**6  # a gap across which nothing is remembered
_STRAY_SCALE = 3.0
_MOST_CLEAN = 20_000


def observe(
    values: Array, times: Integers, to_scores: Callable[[Array], Array], training: Training
) -> Observations:
    """Its `points` are strays, which may lie anywhere; stuck values; and a frozen sensor."""
    scores, ties = to_scores(values), find_ties(values, training, to_scores)
    steps = np.abs(np.diff(scores, prepend=scores[0]))
    coarse = _usual_step(scores) < 2.5 * ties.resolution  # then values repeat by rounding alone
    points = [_STRAY_SCALE / (np.pi * (_STRAY_SCALE**2 + scores**2))]
    for atom, width in zip(ties.atoms, ties.widths, strict=True):
        at_atom = values == atom
        if not coarse or _distance_to_rest(scores, at_atom) > 2.5 * ties.resolution:
            points.append(at_atom / width)

    judged = ~np.isin(values, ties.atoms)
    judged[0] = False
    if not coarse and _freezes(steps[judged], ties.resolution):
        points.append((judged & (steps == 0)) / max(ties.resolution, 1e-4))
    return Observations(
        scores, times, np.full(len(scores), FREE), np.transpose(points), ties.resolution
    )


def at_limits(values: Array) -> Flags:
    """Where the series sits at an end of its range that it nears by ordinary steps.

    Zero is such a limit for rain. Values there are no poison, and say little of the dynamics.
    """
    limits, step = np.zeros(len(values), dtype=bool), _usual_step(values)
    for end in (values.min(), values.max()):
        at_end = values == end
        if 5 <= at_end.sum() < len(values) - MIN_VALUES:
            rest = np.abs(values[~at_end] - end)
            beside = np.count_nonzero(rest == rest.min())
            limits |= at_end & (rest.min() < step / 5) & (at_end.sum() > 4 * beside)
    return limits if (~limits).sum() >= MIN_VALUES else limits & False


def _usual_step(values: Array) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _distance_to_rest(scores: Array, chosen: Flags) -> float:
    return float(np.abs(scores[~chosen] - scores[chosen][0]).min())


def _freezes(steps: Array, resolution: float) -> bool:
    """Whether values repeat far more often than they move by the least that rounding allows."""
    moves = steps[steps > 0]
    if not len(moves):
        return False
    # Corrected data hide their rounding, but still have a commonest step.
    commonest = np.unique(np.round(10 * np.log(moves)), return_counts=True)[1].max()
    smallest = np.count_nonzero(moves < 2.5 * resolution)
    by_chance = max(smallest / 4, (commonest - 0.1 * len(moves)) / 2) + 0.5
    return bool(len(steps) - len(moves) > 2 * by_chance + 4 * np.sqrt(by_chance))


def observe_clean(
    training: Training, like: Observations, to_scores: Callable[[Array], Array]
) -> Observations:
    """About as many as the series has values, at most, and long after its end."""
    most = min(max(len(like), 2000), _MOST_CLEAN)
    values, first, second = training.sample(most // 2).observations()
    times: Integers = np.arange(len(values))
    if not training.in_time_order:
        values = np.column_stack([first, second]).ravel()
        times = np.add.outer(APART_IN_TIME * times, [0, 1]).ravel()
    seen = np.flatnonzero(~np.isnan(values))
    seen = seen[~at_limits(values[seen])][:most]
    points = np.ones((len(seen), like.points.shape[1]))
    later = like.times[-1] + APART_IN_TIME + times[seen]
    return Observations(
        to_scores(values[seen]), later, np.full(len(seen), CLEAN), points, like.resolution
    )
