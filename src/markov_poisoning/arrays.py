"""Series as arrays: their types, limits and gaps. NaN marks a missing value throughout."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

MIN_VALUES, MAX_VALUES = 20, 5_000_000  # in a series
LARGEST = 1e150  # of values: its square is still finite

# glibc hands freed memory back to the system, and a fit that then takes it again spends half its
# time on page faults. Having once freed a block, it keeps up to twice as much (see `man mallopt`).
np.empty(4 * 2**20, dtype=np.uint8)


def present(values: Array) -> Array:
    """The values that are not missing."""
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


def following(values: Array) -> Array:
    """The value after each, which for the last is missing."""
    return np.append(values[1:], np.nan)


def complete_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    broken = np.isnan(first) | np.isnan(second)
    return first[~broken], second[~broken]


def neighbours(values: Array, lag: int = 1) -> tuple[Array, Array]:
    """The pairs `lag` steps apart of which both values are present."""
    return complete_pairs(values[:-lag], values[lag:])


def runs_of(flags: Flags) -> Integers:
    """The start and the stop of each run of True, as (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def even_stretches(n: int, count: int, length: int) -> Integers:
    """The positions in `count` runs of this `length`, spread evenly over n values."""
    starts = np.linspace(0, n - length, count).astype(np.intp)
    return (starts[:, None] + np.arange(length)).ravel()
