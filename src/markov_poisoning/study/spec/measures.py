"""This module names a study's measures, both those of the summary and those that users add."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Measure:
    label: str
    # On which it is nearest to a straight line. "logit" is for a share of the replicates.
    scale: Literal["linear", "log", "logit"] = "linear"
    needs: str = ""  # the switch without which it is not computed
    by_parameter: bool = False
    has_error: bool = True  # whether it comes from the replicates, with a Monte Carlo error
    for_labels: bool = True  # whether a scenario of labels has it


MEASURES = {
    "bias": Measure("bias", by_parameter=True),
    "sd": Measure("sd", "log", by_parameter=True),
    "rmse": Measure("RMSE", "log", by_parameter=True),
    "joint_rmse": Measure("RMSE of (α, β)", "log"),
    "mean_error": Measure("mean error of (α, β)", "log"),
    "median_bias": Measure("median bias", by_parameter=True),
    "linind": Measure("linind", has_error=False),
    "cdf_error": Measure(
        "largest error of the poison's cdf", "log", "poison_law", for_labels=False
    ),
    "density_error": Measure("L1 error of the poison's density", "log", "poison_law"),
    "boundary_rate": Measure("share of fits on an edge", "logit"),
    "mean_se": Measure("mean standard error", "log", "intervals", by_parameter=True),
    "coverage": Measure("coverage", "logit", "intervals", by_parameter=True),
    "width": Measure("interval width", "log", "intervals", by_parameter=True),
    "band_coverage": Measure("coverage of the band", "logit", "intervals", for_labels=False),
    "band_width": Measure("width of the band", "log", "intervals", for_labels=False),
    "mislabelled": Measure("share mislabelled", needs="decoding"),
    "bayes_mislabelled": Measure("share that the Bayes rule mislabels", needs="decoding"),
    "pair_rule_mislabelled": Measure(
        "share that the true pair rule mislabels", needs="decoding", for_labels=False
    ),
    "detected": Measure("share with poison reported", "logit", "detection"),
    "f1": Measure("F1 score", needs="detection"),
    "clean_flagged": Measure("share of clean values flagged", needs="detection"),
    "repair_error": Measure("RMSE of the repair", "log", "detection", for_labels=False),
}
COUNTS = ("replicates", "failures", "not_converged", "warned")  # they have no Monte Carlo error


def measure_of(statistic: str) -> Measure:
    """Return how to treat a statistic. A count, or a user's own number, goes by its name."""
    return MEASURES.get(statistic, Measure(statistic))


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
    """Return the number's own name where that column is free, and otherwise own_NAME."""
    column = re.sub(r"\W", "_", name, flags=re.ASCII)
    return column if column[:1].isalpha() and _is_free(column) else f"own_{column}"


def further_columns(columns: Iterable[str]) -> list[str]:
    """Return those of the estimates' columns that hold users' own numbers."""
    return sorted({each for each in columns if "." not in each and _is_free(each)})


def _is_free(column: str) -> bool:
    stem, _, ending = column.rpartition("_")
    return column not in _TAKEN and not (ending in _TAKEN_ENDINGS and stem in _TAKEN)
