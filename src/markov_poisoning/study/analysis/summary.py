"""This module computes the statistics of the summary, each with its Monte Carlo standard error."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from markov_poisoning.arrays import Array, Flags, Integers, present
from markov_poisoning.estimation.uncertainty import NORMAL_QUANTILE, PARAMETERS
from markov_poisoning.model.chain import poisoned_share
from markov_poisoning.storage import FORMAT_VERSION, write_text
from markov_poisoning.study.spec.design import Precision, Scenario, label_of, level_types
from markov_poisoning.study.spec.measures import further_columns

Statistic = Callable[[Array, Array, Array], Array]  # of a count, a sum and a sum of squares
Measured = tuple[float, float]  # a figure, and its Monte Carlo standard error
Measurer = Callable[[Array, Array], Measured]  # of values and their training samples
_MOST_MESSAGES = 10  # in a cell, since a message that holds a number may never repeat
_WILD_KURTOSIS = 9  # three times a normal law's, which normal estimates hardly ever show
_FEW_FITS = 25  # a variance that rests on fewer is itself uncertain by over a fifth
_FEWEST_UNITS = 10  # with fewer, even normal estimates often look wild
# Columns that users' scripts may count on keep their places, so these follow even the swept keys.
_LAST = (
    "mean_error",
    "median_bias",
    "linind",
    "pair_rule_mislabelled",
    "cdf_error",
    "density_error",
)


def _mean(count: Array, total: Array, squares: Array) -> Array:
    return total / count


def _sd(count: Array, total: Array, squares: Array) -> Array:
    about_mean = np.maximum(squares - total**2 / count, 0)
    return np.sqrt(about_mean / np.where(count > 1, count - 1, np.nan))


def _root_mean_square(count: Array, total: Array, squares: Array) -> Array:
    return np.sqrt(squares / count)


def jackknife(statistic: Statistic, values: Any, samples: Any) -> tuple[float, float]:
    """Return a statistic of the values that are not NaN, and its Monte Carlo standard error.

    Replicates that share a training sample are dependent, so they are left out together. If
    all share one, they are left out singly, and the error is the one given that sample.
    """
    values = np.asarray(values, dtype=float)
    return jackknife_of_sums(statistic, np.array([values**0, values, values**2]), samples)


def jackknife_of_sums(
    statistic: Callable[..., Array], terms: Array, samples: Any
) -> tuple[float, float]:
    """Return a function of the sums of `terms`, and its error by the same jackknife.

    `terms` has the shape (k, replicates). A replicate with any NaN is left out.
    """
    whole = ~np.isnan(terms).any(axis=0)
    terms, samples = terms[:, whole], np.asarray(samples)[whole]
    if not whole.any():
        return np.nan, np.nan
    units = independent_units(samples)
    sums = np.array([np.bincount(units, each) for each in terms])
    totals = sums.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        leave_one_out = statistic(*(totals[:, None] - sums))
        error = np.sqrt((len(leave_one_out) - 1) * leave_one_out.var())
        return float(statistic(*totals)), float(error)


def independent_units(samples: Any) -> Integers:
    """Return each replicate's unit: its training sample, or itself if all share one sample."""
    if np.ptp(samples) == 0:
        return np.arange(len(samples))
    return np.unique(samples, return_inverse=True)[1]


def share_with_error(shares: Any, samples: Any, step: float = 1) -> tuple[float, float]:
    """Return the mean of the replicates' shares, and a Monte Carlo error that is never zero.

    A rare event that has not yet happened leaves no spread for the jackknife to see. So the error
    is at least what it would be with four more replicates, two a `step` above the mean and two a
    `step` below. Where each replicate says yes or no, that is Agresti and Coull's (1998) error.
    """
    mean, by_jackknife = jackknife(_mean, shares, samples)
    imagined = np.clip(mean + step * np.array([-1, -1, 1, 1]), 0, 1)
    padded = np.append(present(np.asarray(shares, dtype=float)), imagined)
    least_error = padded.std() / np.sqrt(len(padded))
    return mean, float(np.maximum(by_jackknife, least_error))


def median_with_error(values: Array, samples: Array) -> tuple[float, float]:
    """Return the median, and its error by Woodruff's method, as the jackknife fails for it.

    The error of the share of values below the median is carried through the quantile function.
    """
    kept = ~np.isnan(values)
    values, samples = values[kept], samples[kept]
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    median = float(np.median(values))
    # Fits that tie on an edge would hide the error of the share, so it is at least binomial.
    _, by_jackknife = jackknife(_mean, values <= median, samples)
    share_error = max(by_jackknife, 0.5 / np.sqrt(len(values)))
    reach = min(NORMAL_QUANTILE * share_error, 0.5)
    lower, upper = np.quantile(values, [0.5 - reach, 0.5 + reach])
    slope = (upper - lower) / (2 * reach)
    return median, float(slope * share_error)


_MEAN, _SD, _RMS = (partial(jackknife, each) for each in (_mean, _sd, _root_mean_square))


def summarise_fits(scenario: Scenario, fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield a row of the summary for each parameter, from one estimator's fits at one size."""
    column = {name: fits[name].to_numpy() for name in fits.select_dtypes(["number", "bool"])}
    samples, failed = column["training_sample"], fits["error"].notna().to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        column["rate"] = poisoned_share(column["alpha"], column["beta"])

    parameters = list(PARAMETERS if scenario.analysis.intervals else PARAMETERS[:2])
    if not np.isnan(column["poison_coefficient"]).all():
        parameters.append("poison_coefficient")
    truths = {parameter: getattr(scenario.model, parameter) for parameter in parameters}
    if scenario.model.alpha == 0:
        truths["beta"] = np.nan  # it is not identified
    distances = np.hypot(column["alpha"] - truths["alpha"], column["beta"] - truths["beta"])
    joint = jackknife(_root_mean_square, np.where(failed, np.nan, distances), samples)
    messages = fits["warnings"].dropna()
    of_all_parameters = {
        "warned": len(messages),
        "warnings": _count_by_message(messages),
        "joint_rmse": joint[0],
        "joint_rmse_mcse": joint[1],
    }
    further: dict[str, float] = {}
    for name in further_columns(column):
        counted: dict[str, int] = {}
        is_yes_or_no = np.isin(present(column[name]), (0, 1)).all()
        measurer = share_with_error if is_yes_or_no else _MEAN
        further |= _measured(samples, failed, counted, name, column[name], measurer) | counted
    share_of_values = partial(share_with_error, step=1 / column["n"][0])
    for parameter, truth in truths.items():
        errors = column[parameter] - truth
        lower, upper = column[f"{parameter}_lower"], column[f"{parameter}_upper"]
        is_unknown = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
        covered = np.where(is_unknown, np.nan, (lower <= truth) & (truth <= upper))
        counts: dict[str, int] = {}
        measured = partial(_measured, samples, failed, counts)
        yield {
            "scenario": scenario.name,
            "n": column["n"][0],
            "estimator": fits["estimator"].iloc[0],
            "parameter": parameter,
            "truth": truth,
            "replicates": len(fits),
            **measured("bias", errors),
            **measured("sd", errors, _SD),
            **measured("rmse", errors, _RMS),
            **measured("boundary_rate", column["on_boundary"], share_with_error),
            "failures": failed.sum(),
            "not_converged": (~failed & ~column["converged"]).sum(),
            **measured("mean_se", column.get(f"{parameter}_se", np.full(len(fits), np.nan))),
            **measured("coverage", covered, share_with_error, missing=0),
            **measured("width", upper - lower),
            **measured("band_coverage", column["band_covers"], share_with_error, missing=0),
            **measured("mislabelled", column["mislabelled"], share_of_values),
            **measured("bayes_mislabelled", column["bayes_mislabelled"], share_of_values),
            "training_samples": len(np.unique(samples)) * bool(scenario.training.size_ratio),
            "first_error": fits["error"][failed].iloc[0] if failed.any() else "",
            "format_version": FORMAT_VERSION,
            **measured("band_width", column["band_width"]),
            **measured("detected", column["detected"], share_with_error),
            **measured("f1", column["f1"], share_of_values),
            **measured("clean_flagged", column["clean_flagged"], share_of_values),
            **measured("repair_error", column["repair_error"]),
            **measured("mean_error", distances),
            **measured("median_bias", errors, median_with_error),
            **measured("pair_rule_mislabelled", column["pair_rule_mislabelled"], share_of_values),
            **measured("cdf_error", column["cdf_error"]),
            **measured("density_error", column["density_error"]),
            **counts,
            **of_all_parameters,
            **further,
        }


def shortfall(row: dict[str, Any], precision: Precision) -> float:
    """Return how many times its replicates a row needs for the `precision`.

    It assumes that errors fall as 1/√R.
    """
    ratios = [0.0]
    for statistic, wanted in precision.until.items():
        value, mcse = row.get(statistic, np.nan), row.get(f"{statistic}_mcse", np.nan)
        if not np.isnan(value):
            ratios.append(np.inf if np.isnan(mcse) else (mcse / wanted) ** 2)
    return max(ratios)


def with_wild_fits(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose spread, and so whose Monte Carlo errors, a few wild fits decide.

    An sd from R independent units has a relative error of √((kurtosis − 1) / 4R), which gives the
    kurtosis. The sum of squares then rests on about R / kurtosis of the units.
    """
    fits, samples = summary["sd_replicates"], summary["training_samples"]
    units = np.where(samples > 1, np.minimum(samples, fits), fits)  # as the jackknife takes them
    kurtosis = 1 + 4 * units * (summary["sd_mcse"] / summary["sd"]) ** 2
    rests_on_few = (kurtosis > _WILD_KURTOSIS) & (units / kurtosis < _FEW_FITS)
    return summary[rests_on_few & (units >= _FEWEST_UNITS)]


def _count_by_message(warnings: Iterable[str]) -> str:
    """Return how many fits gave each message, commonest first, as a JSON object."""
    counts = Counter(message for of_a_fit in warnings for message in of_a_fit.split("\n"))
    kept = dict(counts.most_common(_MOST_MESSAGES))
    if rest := counts.total() - sum(kept.values()):
        kept[f"{len(counts) - len(kept):,} other messages, in estimates.parquet"] = rest
    return json.dumps(kept, ensure_ascii=False) if kept else ""


def _measured(
    samples: Array,
    failed: Flags,
    counts: dict[str, int],
    name: str,
    values: Array,
    measurer: Measurer = _MEAN,
    missing: float = np.nan,
) -> dict[str, float]:
    """Return a statistic and its error, and put the number of its replicates into `counts`.

    If some replicates have a value and others lack it, those count as `missing`.
    """
    values = np.where(failed, np.nan, values)
    if not np.isnan(values).all():
        values = np.where(np.isnan(values), missing, values)
    counts[f"{name}_replicates"] = len(present(values))
    value, mcse = measurer(values, samples)
    return {name: value, f"{name}_mcse": mcse}


def write_summary(
    scenarios: tuple[Scenario, ...], estimates: str, output: str, linind: Mapping[str, float]
) -> None:
    """Write summary.csv, reading the estimates of one scenario and size at a time."""
    rows: list[dict[str, Any]] = []
    swept = level_types(scenarios)
    of_groups = (scenario for scenario in scenarios for _ in scenario.sizes)
    with pq.ParquetFile(estimates) as file:
        for group, scenario in enumerate(of_groups):
            cell = file.read_row_group(group).to_pandas()
            for estimator in scenario.estimators:
                levels = scenario.levels_of(estimator)
                for row in summarise_fits(scenario, cell[cell["estimator"] == estimator]):
                    row["linind"] = linind[scenario.name]
                    if any(each.precision for each in scenarios):
                        row["capped"] = bool(
                            scenario.precision and shortfall(row, scenario.precision) > 1
                        )
                    rows.append(row | {path: label_of(levels.get(path, "")) for path in swept})
    summary = pd.DataFrame(rows)
    columns = (name + ending for name in _LAST for ending in ("", "_mcse", "_replicates"))
    last = [column for column in columns if column in summary]
    write_csv(summary[[*summary.columns.drop(last), *last]], output)


def write_csv(frame: pd.DataFrame, output: str) -> None:
    """Write the frame with six significant digits, so that it is the same on every machine."""
    # Six digits are far more than Monte Carlo gives, and hide rounding that differs by machine.
    text = frame.round(12).to_csv(index=False, float_format="%.6g", lineterminator="\n")
    write_text(output, text)


def paired_differences(
    fits: pd.DataFrame, reference: pd.DataFrame, truth: Array, true_reference: Array
) -> tuple[int, list[Measured]]:
    """Return the number of replicates in which both succeeded, and `fits` minus `reference`.

    The differences are of the bias of α, the bias of β and the RMSE of (α, β). Last comes the
    share of replicates in which `fits` is the closer to the truth, with ties as halves.
    """
    fits, reference = fits[: len(reference)], reference[: len(fits)]
    ours = fits[["alpha", "beta"]].to_numpy() - truth
    theirs = reference[["alpha", "beta"]].to_numpy() - true_reference
    our_squares, their_squares = ((each**2).sum(axis=1) for each in (ours, theirs))
    both = np.where(np.isnan(our_squares + their_squares), np.nan, 1.0)
    closer = (1 + np.sign(their_squares - our_squares)) / 2

    def mean(values: Array) -> Measured:
        return jackknife_of_sums(np.divide, np.array([values, both]), fits["training_sample"])

    rmse = jackknife_of_sums(
        lambda count, first, second: np.sqrt(first / count) - np.sqrt(second / count),
        np.array([both, our_squares, their_squares]),
        fits["training_sample"],
    )
    share_closer = share_with_error(closer, fits["training_sample"])
    return int(np.nansum(both)), [*map(mean, (ours - theirs).T), rmse, share_closer]


def standard_error_check(fits: pd.DataFrame, parameter: str) -> tuple[int, list[Measured]]:
    """Return how many fits claim a standard error, and three figures from those fits.

    The figures are the root mean square of the claims, the sd of the estimates, and their ratio.
    """
    variances, estimates = fits[f"{parameter}_se"].to_numpy() ** 2, fits[parameter].to_numpy()
    terms = np.array([np.ones(len(fits)), variances, estimates, estimates**2])

    def claimed(count: Array, variance: Array, total: Array, squares: Array) -> Array:
        return np.sqrt(variance / count)

    def spread(count: Array, variance: Array, total: Array, squares: Array) -> Array:
        return np.sqrt((squares - total**2 / count) / (count - 1))

    statistics = (claimed, spread, lambda *sums: claimed(*sums) / spread(*sums))
    measured = [jackknife_of_sums(each, terms, fits["training_sample"]) for each in statistics]
    return int((~np.isnan(terms).any(axis=0)).sum()), measured
