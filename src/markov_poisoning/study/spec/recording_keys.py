"""The keys of how values are recorded, and from them the recording, if it leaves a series."""

import numpy as np

from markov_poisoning.model.gold_standards import GoldStandard
from markov_poisoning.model.recording import VERBATIM, Recording
from markov_poisoning.study.spec.key_types import Count, Keys, Number, Positive, described
from markov_poisoning.study.spec.mistakes import MistakeError

_PILOT = 100_000  # steps: a series that is constant for so long is of no use at any usual size


class RecordingKeys(Keys):
    hold: Count = described("The rows that repeat each value of the gold standard.", 1)
    resolution: Positive | None = described("Values are rounded to a multiple of this.")
    floor: Number | None = described("Values below this are recorded as this.")


def build_recording(keys: RecordingKeys | None, gold: GoldStandard, shortest: int) -> Recording:
    if keys is None:
        return VERBATIM
    if keys.hold >= shortest:
        remedy = f"could hold one value for all of n = {shortest:,}. Lower it."
        raise MistakeError(("recording", "hold"), keys.hold, remedy)
    recording = Recording(keys.hold, keys.resolution, keys.floor)
    pilot = gold.path(np.random.default_rng(0), _PILOT)
    if np.ptp(recording.measure(pilot)) == 0:
        remedy = (
            f"makes a constant of a gold standard that runs from {pilot.min():.3g} to "
            f"{pilot.max():.3g}. Lower the resolution or the floor."
        )
        raise MistakeError(("recording",), keys.model_dump(exclude_unset=True), remedy)
    return recording
