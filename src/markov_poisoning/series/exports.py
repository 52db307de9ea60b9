"""The files that `fit --out` writes."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from markov_poisoning.arrays import present
from markov_poisoning.errors import InputError
from markov_poisoning.files.reader import SeriesFile
from markov_poisoning.files.writer import write_columns
from markov_poisoning.series.bursts import burst_columns
from markov_poisoning.series.fit import Fit
from markov_poisoning.storage import FORMAT_VERSION, write_text

FIT_FILES = ("values.csv", "poison.csv", "fit.png", "fit.json", "bursts.csv")


def fit_as_json(fit: Fit, series: SeriesFile) -> str:
    record = {
        "format_version": FORMAT_VERSION,
        "method": fit.method,
        "column": series.column,
        "n": fit.n,
        "missing": fit.missing,
        "alpha": fit.alpha,
        "beta": fit.beta,
        "rate": fit.rate,
        "mean_burst": 1 / fit.beta if fit.alpha else None,
        "intervals": fit.intervals,
        "flagged": int((fit.probabilities > 0.5).sum()),
        "bursts": len(fit.bursts),
        "converged": fit.converged,
        "on_boundary": fit.on_boundary,
        "warnings": fit.warnings,
        "warning_codes": [warning.code for warning in fit.warnings],
    }
    return json.dumps(record, indent=1, allow_nan=False)


def write_fit(fit: Fit, series: SeriesFile, folder: Path) -> None:
    from markov_poisoning.plotting.style import save
    from markov_poisoning.series.plot import gold_values, shown_range

    values, poison, picture, record, bursts = (folder / name for name in FIT_FILES)
    probabilities = np.asarray(fit.probabilities)
    header = [
        series.time_column,
        series.column,
        "probability",
        "flagged",
        "repaired",
        "repaired_sd",
    ]
    for index in (1, 0):
        while header.count(header[index]) > 1:
            header[index] += "_"
    times = series.times or np.arange(1, len(probabilities) + 1)
    flags = ["" if np.isnan(each) else "1" if each > 0.5 else "0" for each in probabilities]
    columns = [
        times,
        series.values,
        probabilities.round(6),
        flags,
        *map(np.asarray, (fit.repaired, fit.repaired_sd)),
    ]
    write_columns(values, dict(zip(header, columns, strict=True)))

    runs = burst_columns(probabilities)
    for end in ("start", "end"):
        runs[end] = [series.times[i] for i in runs[end]] if series.times else runs[end] + 1
    write_columns(bursts, runs | {"probability": runs["probability"].round(6)})

    # Even steps where the gold standard lives, and quantiles for poison that lies far from it.
    far = np.quantile(present(series.values), np.linspace(0, 1, 101), method="nearest")
    low, high = shown_range(series.values, gold_values(series.values, probabilities))
    x = np.union1d(np.linspace(low, high, 500), far[(far < low) | (far > high)])
    curves = {"value": x, "cdf": fit.poison_cdf(x), "density": fit.poison_pdf(x)}
    with suppress(InputError):  # from a method that has no band
        curves["cdf_lower"], curves["cdf_upper"] = fit.poison_band(x)
    write_columns(poison, curves)

    save(fit.plot(), picture.with_suffix(""), ("png",))
    write_text(record, fit_as_json(fit, series) + "\n")
