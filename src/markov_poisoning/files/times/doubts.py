"""Signs, in the axis that they give, that times were not read as they were meant."""

from collections.abc import Iterator

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.errors import FitWarning, warning
from markov_poisoning.files.request import GIVE_FORMAT, IGNORE_TIMES
from markov_poisoning.files.times.axis import Axis

_FEW_GAPS = 0.2  # of the rows. Misread times would hardly sort onto a fuller grid
_ROUGHER = 1.5  # times the usual step between values, in the file's order


def doubts_of(axis: Axis, given: Array, source: str) -> Iterator[FitWarning]:
    """`given` has the values in the file's order."""
    advice = f"Check the years and --dates, {GIVE_FORMAT}, or {IGNORE_TIMES}."
    span = f"from {axis.times[0]} to {axis.times[-1]}"
    if axis.skipped > len(given):
        words = f"{source} has {len(given):,} rows, but its times, {span}, skip {axis.skipped:,}."
        yield warning("mostly_gaps", f"{words} {advice}")
    places = axis.places[axis.places >= 0]
    if axis.moved > len(given) / 2 and np.mean(np.diff(places) <= 0) < 0.9:  # or it is newest first
        is_a_grid = axis.step and axis.skipped <= _FEW_GAPS * len(given)
        after, before = (np.abs(np.diff(present(each))).sum() for each in (axis.values, given))
        if after > (_ROUGHER if is_a_grid else 1 / _ROUGHER) * before:
            words = f"{source} has times, {span}, that put most of its rows in another order."
            yield warning("rows_reordered", f"{words} {advice}")
    if axis.step_changes:
        yield warning(
            "step_changes",
            f"{source} changes its step: it is {axis.step}. The fit takes all steps alike, so it "
            "may do better on each part alone.",
        )
