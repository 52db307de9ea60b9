"""Whether a burst stands out. If not, it may be the gold standard where the model fits it badly.

No model of a real series is right, so a burst's probability under the model is multiplied by the
chance that one of its size is poison at all. That chance rises smoothly, and is a half at the
least size.
"""

import numpy as np

from markov_poisoning.arrays import Array, Flags
from markov_poisoning.estimation.likelihood.general.moves import smooth_gate
from markov_poisoning.estimation.likelihood.readings import Readings
from markov_poisoning.estimation.likelihood.recording import is_new

_LARGE_STEP = 0.98  # the quantile of the steps: any higher one may be a fault that was missed
_FEW_STEPS = 25  # so few show little of their tail, and the large step is then doubled
_BEYOND_STEPS = 1.5  # times that step, which in white noise is five sds
_SURELY = 100  # times the least size: the chance is then 1, and a higher power could overflow
_BEYOND_ROUNDING = 3.51  # units: coarse values may move by three. A size could tie with 3.5


def least_size(clean: Readings, *, beyond_steps: bool) -> float:
    """Of a burst that stands out from the rounding, and if asked from the `clean` steps too."""
    steps = np.abs(np.diff(clean.values))[np.diff(clean.times) == 1]
    steps, least = steps[steps > 0], _BEYOND_ROUNDING * clean.recording.resolution
    if not (beyond_steps and len(steps)):
        return least
    large = np.quantile(steps, _LARGE_STEP) * (1 + _FEW_STEPS / len(steps))
    return float(max(_BEYOND_STEPS * large, least))


def prominence(series: Array, probabilities: Array, in_episode: Flags, least: float) -> Array:
    """For each flagged value, the chance that it stands out; and 1 for the others.

    Its size is its distance from the line between the clean values around it. An episode is judged
    as a whole, by its farthest value.
    """
    chances = np.ones(len(series))
    flagged, clean = np.flatnonzero(probabilities > 0.5), np.flatnonzero(probabilities <= 0.5)
    if not (least and len(flagged) and len(clean)):
        return chances
    sizes = np.abs(series[flagged] - np.interp(flagged, clean, series[clean]))
    run = np.searchsorted(clean, flagged)
    firsts = np.flatnonzero(is_new(run) | ~in_episode[flagged] | is_new(in_episode[flagged]))
    sizes = np.repeat(np.maximum.reduceat(sizes, firsts), np.diff(firsts, append=len(sizes)))
    chances[flagged] = smooth_gate(np.minimum(sizes, _SURELY * least) / least)
    return chances
