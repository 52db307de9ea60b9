"""The runs of flagged values."""

from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, runs_of


def burst_columns(probabilities: Array) -> dict[str, Any]:
    """The first and last position of each, its length, and its mean probability."""
    starts, stops = runs_of(probabilities > 0.5).T
    totals = np.append(0, np.nancumsum(probabilities))
    means = np.minimum((totals[stops] - totals[starts]) / (stops - starts), 1)
    return {"start": starts, "end": stops - 1, "length": stops - starts, "probability": means}
