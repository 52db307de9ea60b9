"""Whether a value stands out. If not, it may be the gold standard where the model fits it badly.

No model of a real series is right, so a value's probability under the model is multiplied by the
chance that one of its size is poison at all. That chance rises smoothly, and is a half at the
least size.
"""

from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, Integers
from markov_poisoning.estimation.likelihood.general.innovations import LIGHT
from markov_poisoning.estimation.likelihood.general.model import GoldModel
from markov_poisoning.estimation.likelihood.general.moves import smooth_gate
from markov_poisoning.estimation.likelihood.recording import is_new

_LARGE_STEP = 0.98  # the quantile of the steps: any higher one may be a fault that was missed
_FEW_STEPS = 25  # so few show little of their tail, and the large step is then doubled
_BEYOND_STEPS = 1.75  # times that step: normal steps go further once in 20,000
_SURELY = 100  # times the least size: the chance is then 1, and a higher power could overflow
BEYOND_ROUNDING = 3.51  # units: coarse values may move by three. A size could tie with 3.5


def on_the_steps_scale(values: Array, marginal: Any, gold: GoldModel) -> Array:
    """As scores, if those make the steps nearly normal. Or else a curve could hide a wild value."""
    return marginal.scores(values) if gold.df >= LIGHT else values


def least_size(clean: Array, times: Integers) -> float:
    """Of a value that stands out from the `clean` steps."""
    steps = np.abs(np.diff(clean))[np.diff(times) == 1]
    if not len(steps := steps[steps > 0]):
        return 0.0
    return float(_BEYOND_STEPS * np.quantile(steps, _LARGE_STEP) * (1 + _FEW_STEPS / len(steps)))


def prominence(series: Array, probabilities: Array, in_episode: Flags, least: float) -> Array:
    """For each flagged value, the chance that it stands out; and 1 for the others.

    Its size is its distance from the line between the clean values around it. An episode is judged
    as a whole: by its farthest value or, if that is less, by its sharpest step.
    """
    chances = np.ones(len(series))
    flagged, clean = np.flatnonzero(probabilities > 0.5), np.flatnonzero(probabilities <= 0.5)
    if not (least and len(flagged) and len(clean)):
        return chances
    departures = np.abs(series[flagged] - np.interp(flagged, clean, series[clean]))
    seen = np.flatnonzero(~np.isnan(series))
    steps = np.abs(np.diff(series[seen], prepend=series[seen[0]]))
    edges = np.maximum(steps, np.roll(steps, -1))[np.searchsorted(seen, flagged)]

    run, is_in = np.searchsorted(clean, flagged), in_episode[flagged]
    firsts = np.flatnonzero(is_new(run) | is_new(is_in) | ~is_in)
    of_episodes = np.maximum.reduceat([departures, edges], firsts, axis=1).min(axis=0)
    sizes = np.where(is_in, np.repeat(of_episodes, np.diff(firsts, append=len(run))), departures)
    chances[flagged] = smooth_gate(np.minimum(sizes, _SURELY * least) / least)
    return chances
