"""The CSV and JSON files that the command line writes."""

import csv
import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.errors import InputError
from markov_poisoning.files import atomic, write_text
from markov_poisoning.fitting import Fit
from markov_poisoning.reading.cells import kind_of
from markov_poisoning.reading.series import SeriesFile
from markov_poisoning.study.design import FORMAT_VERSION

FIT_FILES = ("values.csv", "poison.csv", "fit.png", "fit.json")


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    sources = [Path("/dev/stdin" if source == "-" else source) for source in inputs]
    for output in outputs:
        if output.exists() and any(each.exists() and output.samefile(each) for each in sources):
            raise InputError(f"Writing {output} would overwrite an input. Choose another place.")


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
        "converged": fit.converged,
        "on_boundary": fit.on_boundary,
        "warnings": fit.warnings,
    }
    return json.dumps(record, indent=1, allow_nan=False)


def write_fit(fit: Fit, series: SeriesFile, clean: Array, folder: Path) -> None:
    from markov_poisoning.display.overview import shown_range
    from markov_poisoning.display.style import save

    values, poison, picture, record = (folder / name for name in FIT_FILES)
    probabilities = np.asarray(fit.probabilities)
    header = [series.time_column, series.column, "probability", "flagged"]
    for index in (1, 0):
        while header.count(header[index]) > 1:
            header[index] += "_"
    times = map(_inert, series.times) if series.times else range(1, len(probabilities) + 1)
    flags = ("" if np.isnan(each) else int(each > 0.5) for each in probabilities)
    _write_rows(
        values, header, [times, _cells(series.values), _cells(probabilities.round(6)), flags]
    )

    # Even steps where the gold standard lives, and quantiles for poison that lies far from it.
    far = np.quantile(present(series.values), np.linspace(0, 1, 101), method="nearest")
    low, high = shown_range(series.values, clean)
    x = np.union1d(np.linspace(low, high, 500), far[(far < low) | (far > high)])
    curves = {"value": x, "cdf": fit.poison_cdf(x), "density": fit.poison_pdf(x)}
    if fit.method == "integral":
        curves["cdf_lower"], curves["cdf_upper"] = fit.poison_band(x)
    write_columns(poison, curves)

    save(fit.plot(), picture.with_suffix(""), ("png",))
    write_text(record, fit_as_json(fit, series) + "\n")


def write_columns(path: Path | None, columns: Mapping[str, Any]) -> None:
    """Numbers are written in full, so that they read back the same. None is standard output."""
    _write_rows(path, list(columns), [_cells(column) for column in columns.values()])


def _cells(values: Any) -> Iterator[Any]:
    return ("" if value != value else value for value in values.tolist())


def _inert(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    risky = text.startswith(("=", "+", "-", "@")) and kind_of(text) == "text"
    return f"'{text}" if risky else text


def _write_rows(path: Path | None, header: list[str], columns: Sequence[Iterable[Any]]) -> None:
    with _opened(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(zip(*columns, strict=True))


@contextmanager
def _opened(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
    else:
        with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            yield file
