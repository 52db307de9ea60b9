"""A fit is written as JSON here, and as the files of `fit --out`."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from markov_poisoning.arrays import LARGEST, Array, present, runs_of
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.reader import SeriesFile
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.files.writer import unused, write_columns
from markov_poisoning.series.fitted import FittedSeries
from markov_poisoning.series.saved.schema import VERSION, checksum, encode
from markov_poisoning.storage import write_text

FIT_FILES = ("values.csv", "poison.csv", "fit.png", "fit.json", "bursts.csv")
_DECIMALS = 6  # of a probability in a file, by convention
_EVEN_POINTS, _QUANTILE_POINTS = 500, 101  # in poison.csv: enough to draw a smooth curve


class _HasSummary(Protocol):
    def summary(self) -> str: ...


@dataclass(frozen=True)
class FileFit:
    """This is what the command shows and writes of a fit, whether of numbers or of labels."""

    title: str  # the file and its column
    fit: _HasSummary
    as_json: Callable[[], str]
    write: Callable[[Path], None]  # the FIT_FILES, in that folder


def record_of(fit: FittedSeries) -> dict[str, Any]:
    """Return the chief results, and under "saved" all that `load` needs."""
    prepared, findings, estimate = fit.prepared, fit.findings, fit.estimate
    saved = encode(fit.saved)
    return {
        "format_version": VERSION,
        "method": fit.method,
        "column": prepared.name,
        "unit": prepared.unit or None,
        "step": prepared.axis.step,
        "n": fit.n,
        "missing": fit.missing,
        "alpha": estimate.alpha,
        "beta": estimate.beta,
        "rate": estimate.rate,
        "mean_burst": 1 / estimate.beta if estimate.alpha else None,
        "poison_coefficient": estimate.poison_coefficient,
        "intervals": fit.intervals,
        "flagged": int(findings.flagged.sum()),
        "bursts": len(runs_of(findings.flagged)),
        "converged": estimate.converged,
        "on_boundary": estimate.on_boundary,
        "notes": prepared.notes,
        "warnings": fit.warnings,
        "warning_codes": [warning.code for warning in fit.warnings],
        "model": dict(estimate.choices()),
        "tolerance": findings.tolerance,
        "suspect": int(findings.suspect.sum()),
        "stretches": len(findings.stretches["start"]),
        **({"reading": prepared.how_read} if prepared.how_read else {}),
        "saved": saved,
        "checksum": checksum(saved),
    }


def as_json(fit: FittedSeries) -> str:
    return one_key_a_line(record_of(fit))


def one_key_a_line(record: dict[str, Any]) -> str:
    """Return the record as JSON, with each of its own keys on a line."""
    entries = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in record.items())
    return "{\n" + ",\n".join(entries) + "\n}"


def write_fit(fit: FittedSeries, series: SeriesFile, folder: Path) -> None:
    """Write the FIT_FILES. There is no picture if all the values are missing."""
    from markov_poisoning.plotting.style import save
    from markov_poisoning.series.plot import plot_fit

    values, poison, picture, record, bursts = (folder / name for name in FIT_FILES)
    findings, axis = fit.findings, fit.prepared.axis
    times, is_gap = _written_times(series, axis), np.isnan(findings.probabilities)
    repaired, sds = findings.repair
    results = {
        "probability": findings.probabilities.round(_DECIMALS),
        "flagged": np.where(is_gap, np.nan, findings.flagged),
        "repaired": repaired,
        "repaired_sd": sds,
        "suspect": np.where(is_gap, np.nan, findings.suspect),
    }
    name = unused(series.column, results)
    time_name = unused(series.time_column, [name, *results])
    write_columns(values, {time_name: times, name: axis.values} | results)

    runs = findings.bursts
    ends = {end: times.take(runs[end]) for end in ("start", "end")}
    write_columns(bursts, runs | ends | {"probability": runs["probability"].round(_DECIMALS)})

    has_values = not np.isnan(axis.values).all()
    grid = _poison_grid(axis.values, findings.probabilities) if has_values else np.empty(0)
    x, estimate = grid.clip(-LARGEST, LARGEST), fit.estimate
    curves = {"value": grid, "cdf": estimate.poison_cdf(x), "density": estimate.poison_pdf(x)}
    if estimate.has_band:
        curves["cdf_lower"], curves["cdf_upper"] = estimate.poison_band(x)
    write_columns(poison, curves)

    if has_values:
        save(plot_fit(findings, fit.intervals, fit.prepared), picture.with_suffix(""), ("png",))
    write_text(record, as_json(fit) + "\n")


def _poison_grid(observed: Array, probabilities: Array) -> Array:
    """Return even steps over the gold standard's range, and quantiles for poison beyond it."""
    from markov_poisoning.series.plot import gold_values, shown_range

    levels = np.linspace(0, 1, _QUANTILE_POINTS)
    quantiles = np.quantile(present(observed), levels, method="nearest")
    low, high = shown_range(observed, gold_values(observed, probabilities))
    far = quantiles[(quantiles < low) | (quantiles > high)]
    return np.union1d(np.linspace(low, high, _EVEN_POINTS), far)


def _written_times(series: SeriesFile, axis: Axis) -> Cells:
    """Return the times as the file has them, or in a standard form if any had to be made."""
    if series.labels is not None and len(series.labels) == len(axis.values):
        return series.labels
    if axis.times is None:
        return pa.array(np.arange(1, len(axis.values) + 1)).cast(pa.string())
    if axis.times.dtype.kind == "f":
        return pa.array([f"{time:.15g}" for time in axis.times])
    return pa.array(axis.times.astype(str), pa.string())
