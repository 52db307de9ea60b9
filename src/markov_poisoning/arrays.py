"""This module gives the types and limits of series, and handles their gaps, which NaN marks."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

MIN_VALUES = 20  # a shorter series is refused; this is a round figure, and promises no good fit
MAX_VALUES = 5_000_000  # a longer series is refused, which bounds the memory that a fit takes
LARGEST = 1e150  # no value may be larger, so that its square is still finite


# glibc hands freed memory back to the system, and a fit that then takes it again spends half its
# time on page faults. Having once freed a block, it keeps up to twice as much (see `man mallopt`).
np.empty(4 * 2**20, dtype=np.uint8)


def present(values: Array) -> Array:
    """Return the values that are not missing."""
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


def following(values: Array) -> Array:
    """Return the value after each value. The one after the last is missing."""
    return np.append(values[1:], np.nan)


def complete_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the first and the second values of the pairs in which neither is missing."""
    broken = np.isnan(first) | np.isnan(second)
    return first[~broken], second[~broken]


def neighbours(values: Array, lag: int = 1) -> tuple[Array, Array]:
    """Return the pairs of values `lag` steps apart in which neither is missing."""
    return complete_pairs(values[:-lag], values[lag:])


def runs_of(flags: Flags) -> Integers:
    """Return a row for each run of True, with its first position and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def even_stretches(n: int, count: int, length: int) -> Integers:
    """Return the positions in `count` runs of this `length`, spread evenly over n values."""
    starts = np.linspace(0, n - length, count).astype(np.intp)
    return (starts[:, None] + np.arange(length)).ravel()
