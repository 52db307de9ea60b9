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
    "covariance": "Covariance of √n times the integral estimator: over the replicates, as "
    "printed, and in theory. Compare rows that have the same noise. Within a training sample, "
    "replicates are centred at that sample's mean. Errors take the samples as the independent "
    f"units; with one sample, they are conditional on it. {_MCSE}",
    "coverage": "Coverage in % and mean width of 95% intervals for α, β and the poisoned share "
    "r; and of the 95% band for the poison's cdf, where it is widest. A replicate without an "
    f"interval counts as not covering, and has no width. {_MCSE}",
    "decoding": "Values mislabelled, in %, when those more likely poisoned than not are flagged. "
    "The contrasts decode by pairs. The Bayes rule knows the true model; it is computed for a "
    "Gaussian AR(1) gold standard only.",
    "detection": "Series in which poison is reported; the F1 score of the flags; clean values that "
    "are flagged; and the root mean squared distance of the repaired series from the hidden gold "
    f"standard. Without poison, the first column is the rate of false alarms. {_MCSE}",
    "gain": "Root mean squared error of (α, β). In brackets: its ratio to that of the first "
    "estimator.",
    "paired": "Each estimator less the first, over the replicates in which both succeeded. They "
    "saw the same data, so these errors are those of paired differences. RMSE is of (α, β), and "
    f"the last column gives the replicates in which it was the closer to the truth. {_MCSE}",
    "standard_errors": "The standard errors that the fits claim, as their median and their root "
    "mean square (SE), against the estimates' true spread (sd). A ratio under 1 is overconfident. "
    f"Estimators that give none are left out. {_MCSE}",
    "time": "Median milliseconds for one estimate, without its intervals. Unlike every other "
    "table, this one depends on the machine, and differs from run to run.",
    "agreement": "Printed figures inside the central 95% of repeated studies, for each reading. "
    "Wide ranges agree with anything. So the last columns give the figures that are inside the "
    "range of the scenario's next size, and of its previous size, and the ranges' median widths.",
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
    "replicates that share a training sample, which are centred at its own mean. The dashed "
    "one adds the training noise. A sharp dark line holds the fits on an edge of Θ.",
    "poison_cdf": "Plug-in estimates of the poison's cdf from the first ten replicates, not "
    "clipped or made monotone, with the truth in bold.",
    "observed_cdf": "Empirical cdfs of the first ten observed series, with the truth in bold.",
    "methods": "Root mean squared error of (α, β) for each estimator, on a log scale.",
    "zip": "Zip plot (Morris, White and Crowther, 2019). Each line is one replicate's 95% "
    "interval, ranked by how nearly it misses the truth. Those that miss are orange, and should "
    "fill just the 5% above the dotted line. Having no interval counts as a miss.",
    "bias": "Bias against the swept parameter, with bars of one Monte Carlo standard error.",
    "sweep": "Root mean squared error against the swept parameter, with bars of one Monte Carlo "
    "standard error.",
    "error_vs_n": "Root mean squared error of (α, β) against n, on log scales. The grey line "
    "falls as 1/√n. A scenario with one training sample for each n mostly shows that sample's "
    "error, so it is left out, or else marked.",
    "agreement": "Each printed figure against the central 95% of repeated studies, under each "
    "reading of the paper.",
}


def table_caption(table: Exhibit) -> str:
    return f"{table.caption} {_TABLE_CAPTIONS[table.kind]}".strip()


def replicates_of(exhibit: Exhibit) -> str:
    """A sentence on how many each scenario has."""
    by_count: dict[int, list[str]] = {}
    for scenario in exhibit.scenarios:
        by_count.setdefault(scenario.replicates, []).append(scenario.family)
    counts = [
        f"{count:,}" + (f" for {', '.join(dict.fromkeys(names))}" if len(by_count) > 1 else "")
        for count, names in by_count.items()
    ]
    return f" Replicates: {'; '.join(counts)}." if counts else ""


def figure_caption(figure: Exhibit) -> str:
    return f"{figure.caption} {_FIGURE_CAPTIONS[figure.kind]}".strip()


def number(value: float, decimals: int = 3) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−") if math.isfinite(value) else ABSENT


def with_error(value: float, mcse: float, decimals: int = 3) -> str:
    shown = number(value, decimals)
    return f"{shown} ± {number(mcse, decimals)}" if math.isfinite(mcse) else shown
