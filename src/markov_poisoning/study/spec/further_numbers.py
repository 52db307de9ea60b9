"""The columns under which the numbers of a user's estimators and measures are stored."""

import re
from collections.abc import Iterable

from markov_poisoning.study.spec.measures import COUNTS, MEASURES

# The columns that the estimates or the summary have, or may have. A test keeps the list whole.
_TAKEN = {
    *MEASURES,
    *COUNTS,
    *("scenario", "n", "replicate", "estimator", "training_sample", "error", "warnings", "seconds"),
    *("alpha", "beta", "on_boundary", "converged", "band_covers", "poison_coefficient"),
    *("parameter", "truth", "training_samples", "first_error", "format_version", "capped", "rate"),
    *("true_alpha", "true_beta", "action", "weight", "knots", "delta"),
}
_TAKEN_ENDINGS = ("mcse", "replicates", "se", "lower", "upper")


def column_for(name: str) -> str:
    """The number's own name where that is free, and otherwise own_NAME."""
    column = re.sub(r"\W", "_", name, flags=re.ASCII)
    return column if column[:1].isalpha() and _is_free(column) else f"own_{column}"


def further_columns(columns: Iterable[str]) -> list[str]:
    """Those of the estimates' columns that hold such numbers."""
    return sorted({each for each in columns if "." not in each and _is_free(each)})


def _is_free(column: str) -> bool:
    stem, _, ending = column.rpartition("_")
    return column not in _TAKEN and not (ending in _TAKEN_ENDINGS and stem in _TAKEN)
