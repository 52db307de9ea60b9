"""One estimator against another, and against its own standard errors, with Monte Carlo errors."""

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array
from markov_poisoning.study.analysis.summary import jackknife_of_sums, share_with_error

Measured = tuple[float, float]  # a figure, and its Monte Carlo standard error


def paired_differences(
    fits: pd.DataFrame, reference: pd.DataFrame, truth: Array, true_reference: Array
) -> tuple[int, list[Measured]]:
    """The replicates in which both succeeded, and over those `fits` less `reference`.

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
    """The replicates with a standard error; and their root mean square, the sd, and the ratio."""
    variances, estimates = fits[f"{parameter}_se"].to_numpy() ** 2, fits[parameter].to_numpy()
    terms = np.array([np.ones(len(fits)), variances, estimates, estimates**2])

    def claimed(count: Array, variance: Array, total: Array, squares: Array) -> Array:
        return np.sqrt(variance / count)

    def spread(count: Array, variance: Array, total: Array, squares: Array) -> Array:
        return np.sqrt((squares - total**2 / count) / (count - 1))

    statistics = (claimed, spread, lambda *sums: claimed(*sums) / spread(*sums))
    measured = [jackknife_of_sums(each, terms, fits["training_sample"]) for each in statistics]
    return int((~np.isnan(terms).any(axis=0)).sum()), measured
