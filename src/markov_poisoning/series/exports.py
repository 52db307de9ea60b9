"""The files that `fit --out` writes."""

import json
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

import numpy as np

from markov_poisoning.arrays import present
from markov_poisoning.errors import InputError
from markov_poisoning.files.reader import SeriesFile
from markov_poisoning.files.writer import write_columns
from markov_poisoning.series.fit import Fit
from markov_poisoning.storage import FORMAT_VERSION, write_text

FIT_FILES = ("values.csv", "poison.csv", "fit.png", "fit.json", "bursts.csv")


def fit_as_json(fit: Fit, series: SeriesFile) -> str:
    record = {
        "format_version": FORMAT_VERSION,
        "method": fit.method,
        "column": series.column,
        "unit": series.unit or None,
        "step": series.axis.step,
        "n": fit.n,
        "missing": fit.missing,
        "alpha": fit.alpha,
        "beta": fit.beta,
        "rate": fit.rate,
        "mean_burst": 1 / fit.beta if fit.alpha else None,
        "poison_coefficient": fit.poison_coefficient,
        "intervals": fit.intervals,
        "flagged": int(fit.flagged.sum()),
        "bursts": len(fit.bursts),
        "converged": fit.converged,
        "on_boundary": fit.on_boundary,
        "notes": fit.notes,
        "warnings": fit.warnings,
        "warning_codes": [warning.code for warning in fit.warnings],
        "model": fit.model,
        "tolerance": fit.tolerance,
    }
    return json.dumps(record, indent=1, allow_nan=False)


def write_fit(fit: Fit, series: SeriesFile, folder: Path) -> None:
    from markov_poisoning.plotting.style import save
    from markov_poisoning.series.plot import gold_values, shown_range

    values, poison, picture, record, bursts = (folder / name for name in FIT_FILES)
    probabilities = np.asarray(fit.probabilities)
    results = {
        "probability": probabilities.round(6),
        "flagged": ["" if np.isnan(each) else "1" if each > 0.5 else "0" for each in probabilities],
        "repaired": fit.repaired,
        "repaired_sd": fit.repaired_sd,
    }
    name = _unused(series.column, results)
    times, observed = _written_times(series), series.axis.values
    given = {_unused(series.time_column, [name, *results]): times, name: observed}
    write_columns(values, given | results)

    runs = {name: column.to_numpy() for name, column in fit.bursts.items()}
    ends = {end: [times[position] for position in runs[end]] for end in ("start", "end")}
    write_columns(bursts, runs | ends | {"probability": runs["probability"].round(6)})

    # Even steps where the gold standard lives, and quantiles for poison that lies far from it.
    far = np.quantile(present(observed), np.linspace(0, 1, 101), method="nearest")
    low, high = shown_range(observed, gold_values(observed, probabilities))
    x = np.union1d(np.linspace(low, high, 500), far[(far < low) | (far > high)])
    curves = {"value": x, "cdf": fit.poison_cdf(x), "density": fit.poison_pdf(x)}
    with suppress(InputError):  # from a method that has no band
        curves["cdf_lower"], curves["cdf_upper"] = fit.poison_band(x)
    write_columns(poison, curves)

    save(fit.plot(), picture.with_suffix(""), ("png",))
    write_text(record, fit_as_json(fit, series) + "\n")


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _written_times(series: SeriesFile) -> list[str]:
    """As the file has them; but all in one standard form if some had to be made or joined."""
    times = series.axis.times
    if series.labels is not None:
        return series.labels.to_pylist()
    if times is None:
        return [str(position) for position in range(1, len(series.axis.values) + 1)]
    if times.dtype.kind == "f":
        return [f"{time:.15g}" for time in times]
    return times.astype(str).tolist()
