"""The runs of flagged values: where each lies, how large it is, and what it looks like."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, Flags, runs_of

_SPIKE = 2  # readings, as a beat that comes early and the pause after it
_MOSTLY = 0.8  # of a burst's values
_FALLEN = 0.5  # of the gold standard: a value below it lies nearer to zero
_STEADY = 3.0  # in the series' usual steps: an offset moves no more than this


def burst_columns(
    series: Array, probabilities: Array, repaired: Array, turn: float | None = None
) -> dict[str, Any]:
    """A row for each burst. Its `size` is its farthest departure from the repair, with the sign."""
    flagged = probabilities > 0.5
    starts, stops = runs_of(flagged).T
    lengths, departures = stops - starts, (series - repaired)[flagged]
    if turn:
        departures = (departures + turn / 2) % turn - turn / 2
    firsts = lengths.cumsum() - lengths
    low, high = (extreme.reduceat(departures, firsts) for extreme in (np.minimum, np.maximum))

    def mean(values: Array | Flags) -> Array:
        return np.add.reduceat(values.astype(float), firsts) / lengths

    values, gold = series[flagged], repaired[flagged]
    steps, good = np.diff(series, prepend=np.nan), series[probabilities <= 0.5]
    changes = np.flatnonzero(steps != 0)
    sound_runs = np.diff(changes, append=len(series))[~flagged[changes]]
    hold = np.median(sound_runs) if len(sound_runs) else 1  # the rows that one reading fills
    moves = np.abs(np.diff(good))
    usual_step = np.median(np.append(moves[moves > 0], 0))
    repeats, inner_steps = steps[flagged] == 0, np.abs(np.diff(departures, prepend=0))
    inner_steps[firsts] = 0
    # Falling towards zero means something only where zero is an end of the scale.
    has_zero = not turn and ((good >= 0).all() or (good <= 0).all())
    fallen = (values == 0) | (has_zero & (np.abs(values) < _FALLEN * np.abs(gold)))
    is_brief, one_sided = lengths <= _SPIKE * hold, np.abs(mean(np.sign(departures))) > _MOSTLY
    kinds = {  # the first that applies
        "dropout": (mean(fallen) > 0.5) & (~is_brief | (mean(values == 0) == 1)),
        "stuck": mean(repeats) * lengths > _MOSTLY * (lengths - 1) + is_brief * (hold - 1) * _SPIKE,
        "spike": is_brief,
        "offset": one_sided & (mean(inner_steps) < _STEADY * usual_step),
    }
    return {
        "start": starts,
        "end": stops - 1,
        "length": lengths,
        "probability": np.minimum(mean(probabilities[flagged]), 1),
        "size": np.where(high > -low, high, low),
        "kind": np.select(list(kinds.values()), list(kinds), "noise"),
    }


def worst_first(bursts: dict[str, Any]) -> Iterator[tuple[int, int, float, str]]:
    """Each one's start, length, size and kind, as a sum of squared errors would rank them."""
    order = np.argsort(-np.abs(bursts["size"]) * np.sqrt(bursts["length"]), kind="stable")
    columns = (bursts[name][order].tolist() for name in ("start", "length", "size", "kind"))
    return zip(*columns, strict=True)


def signed(size: float) -> str:
    """To three digits, and in full below a million."""
    return f"{float(f'{size:.3g}'):+,g}"
