"""A fit as JSON, and the files that `fit --out` writes."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from markov_poisoning.arrays import Array, present, runs_of
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.reader import SeriesFile
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.files.writer import unused, write_columns
from markov_poisoning.model.chain import FLAG_THRESHOLD
from markov_poisoning.series.fit import Fit
from markov_poisoning.series.saved.schema import VERSION, checksum, encode

FIT_FILES = ("values.csv", "poison.csv", "fit.png", "fit.json", "bursts.csv")


@dataclass(frozen=True)
class FileFit:
    """What the command shows and writes of a fit, whether of numbers or of labels."""

    title: str  # the file and its column
    fit: Fit
    as_json: Callable[[], str]
    write: Callable[[Path], None]  # the FIT_FILES, in that folder


def record_of(fit: Fit) -> dict[str, Any]:
    """The chief results, and under "saved" all that `load` needs."""
    prepared, flagged = fit._prepared, fit._findings.probabilities > FLAG_THRESHOLD
    saved = encode(fit._saved)
    return {
        "format_version": VERSION,
        "method": fit.method,
        "column": prepared.name,
        "unit": prepared.unit or None,
        "step": prepared.axis.step,
        "n": fit.n,
        "missing": fit.missing,
        "alpha": fit.alpha,
        "beta": fit.beta,
        "rate": fit.rate,
        "mean_burst": 1 / fit.beta if fit.alpha else None,
        "poison_coefficient": fit.poison_coefficient,
        "intervals": fit.intervals,
        "flagged": int(flagged.sum()),
        "bursts": len(runs_of(flagged)),
        "converged": fit.converged,
        "on_boundary": fit.on_boundary,
        "notes": fit.notes,
        "warnings": fit.warnings,
        "warning_codes": [warning.code for warning in fit.warnings],
        "model": fit.model,
        "tolerance": fit.tolerance,
        "suspect": int(fit._findings.suspect.sum()),
        "stretches": len(fit._findings.stretches["start"]),
        **({"reading": prepared.how_read} if prepared.how_read else {}),
        "saved": saved,
        "checksum": checksum(saved),
    }


def as_json(fit: Fit) -> str:
    return one_key_a_line(record_of(fit))


def one_key_a_line(record: dict[str, Any]) -> str:
    entries = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in record.items())
    return "{\n" + ",\n".join(entries) + "\n}"


def write_fit(fit: Fit, series: SeriesFile, folder: Path) -> None:
    from markov_poisoning.plotting.style import save

    values, poison, picture, record, bursts = (folder / name for name in FIT_FILES)
    probabilities, axis = np.asarray(fit.probabilities), fit._prepared.axis
    results = {
        "probability": probabilities.round(6),
        "flagged": np.where(np.isnan(probabilities), np.nan, probabilities > FLAG_THRESHOLD),
        "repaired": fit.repaired,
        "repaired_sd": fit.repaired_sd,
        "suspect": np.where(np.isnan(probabilities), np.nan, fit.suspect),
    }
    name = unused(series.column, results)
    times, observed = _written_times(series, axis), axis.values
    given = {unused(series.time_column, [name, *results]): times, name: observed}
    write_columns(values, given | results)

    runs = fit._findings.bursts
    ends = {end: times.take(runs[end]) for end in ("start", "end")}
    write_columns(bursts, runs | ends | {"probability": runs["probability"].round(6)})

    x = _poison_grid(observed, probabilities) if not np.isnan(observed).all() else np.empty(0)
    curves = {"value": x, "cdf": fit.poison_cdf(x), "density": fit.poison_pdf(x)}
    with suppress(InputError):  # from a method that has no band
        curves["cdf_lower"], curves["cdf_upper"] = fit.poison_band(x)
    write_columns(poison, curves)

    if len(x):
        save(fit.plot(), picture.with_suffix(""), ("png",))
    fit.save(record)


def _poison_grid(observed: Array, probabilities: Array) -> Array:
    """Even steps where the gold standard lives, and quantiles for poison that lies far from it."""
    from markov_poisoning.series.plot import gold_values, shown_range

    far = np.quantile(present(observed), np.linspace(0, 1, 101), method="nearest")
    low, high = shown_range(observed, gold_values(observed, probabilities))
    return np.union1d(np.linspace(low, high, 500), far[(far < low) | (far > high)])


def _written_times(series: SeriesFile, axis: Axis) -> Cells:
    """As the file has them; but all in one standard form if some had to be made or joined."""
    if series.labels is not None and len(series.labels) == len(axis.values):
        return series.labels
    if axis.times is None:
        return pa.array(np.arange(1, len(axis.values) + 1)).cast(pa.string())
    if axis.times.dtype.kind == "f":
        return pa.array([f"{time:.15g}" for time in axis.times])
    return pa.array(axis.times.astype(str), pa.string())
