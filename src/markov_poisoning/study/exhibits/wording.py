"""Numbers and captions in words."""

import math

from markov_poisoning.study.spec.design import Exhibit

SYMBOLS = {"alpha": "α", "beta": "β", "rate": "r"}
ABSENT = "–"
_MCSE = "Figures after ± are Monte Carlo standard errors."

_TABLE_CAPTIONS = {
    "bias_sd": "(Bias, standard deviation) of the estimates.",
    "accuracy": "Root mean squared error, and the share of fits on an edge of Θ. Fits on an edge "
    f"and fits that did not converge are included in every statistic. {_MCSE}",
    "comparison": "(Bias, standard deviation) as printed by Lacour and Vandekerkhove, and here.",
    "covariance": "Covariance of √n times the error of the integral estimator: over the "
    "replicates, as printed, and in theory. Replicates that share one training sample are "
    f"centred at their own mean, so they compare with the theory for the series alone. {_MCSE}",
    "coverage": "Coverage in % and mean width of 95% intervals for α, β and the poisoned share "
    f"r, and coverage of the 95% band for the poison's cdf. {_MCSE}",
    "decoding": "Values mislabelled, in %, when those more likely poisoned than not are flagged. "
    "The contrasts decode by pairs. The Bayes rule knows the true model; it is computed for a "
    "Gaussian AR(1) gold standard only.",
    "gain": "Root mean squared error of (α, β). In brackets: its ratio to that of the first "
    "estimator. Printed is the better of the paper's two estimators, from its bias and sd.",
    "agreement": "Printed figures inside the central 95% of repeated studies, for each reading.",
    "outside": "The printed figures that stay outside their range under the last reading.",
}
_FIGURE_CAPTIONS = {
    "model": "The model. The hidden chain X picks which value is observed. The gold standard "
    "keeps running while the poison hides it.",
    "trajectory": "The start of the first replicate, with the hidden state below it.",
    "histograms": "√n times the estimates' distance from their mean, with the normal curve of "
    "the same spread. A lone spike at one end holds the fits on an edge of Θ.",
    "bivariate": "√n times the integral estimates' distance from their mean, with the 95% "
    "ellipses of the limit law. The solid one has the noise of the series alone, and suits "
    "replicates that share one training sample; the dashed one adds the training noise. A "
    "sharp dark line holds the fits on an edge of Θ.",
    "poison_cdf": "Plug-in estimates of the poison's cdf from the first ten replicates, not "
    "clipped or made monotone, with the truth in bold.",
    "observed_cdf": "Empirical cdfs of the first ten observed series, with the truth in bold.",
    "methods": "Root mean squared error of (α, β) for each estimator, on a log scale.",
    "sweep": "Root mean squared error against the swept parameter, with bars of one Monte Carlo "
    "standard error.",
    "error_vs_n": "Root mean squared error of (α, β) against n, on log scales. The grey line "
    "falls as 1/√n.",
    "agreement": "Each printed figure against the central 95% of repeated studies, under each "
    "reading of the paper.",
}


def table_caption(table: Exhibit) -> str:
    return f"{table.caption} {_TABLE_CAPTIONS[table.kind]}".strip()


def figure_caption(figure: Exhibit) -> str:
    return f"{figure.caption} {_FIGURE_CAPTIONS[figure.kind]}".strip()


def number(value: float, decimals: int = 3) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−") if math.isfinite(value) else ABSENT


def with_error(value: float, mcse: float, decimals: int = 3) -> str:
    shown = number(value, decimals)
    return f"{shown} ± {number(mcse, decimals)}" if math.isfinite(mcse) else shown
