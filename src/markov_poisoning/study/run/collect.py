"""This module gathers the batches into estimates.parquet, and records how they were made."""

import json
import platform
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from markov_poisoning.errors import InputError
from markov_poisoning.storage import FORMAT_VERSION, atomic, write_text
from markov_poisoning.study.run.batches import batches_of
from markov_poisoning.study.run.parquet import to_table
from markov_poisoning.study.run.record import Record, changed_since
from markov_poisoning.study.spec.design import Scenario, Study, label_of, level_types
from markov_poisoning.study.spec.measures import further_columns

_TIMINGS = ["scenario", "n", "replicate", "estimator", "seconds"]
_PACKAGES = (
    *("markov-poisoning", "numpy", "scipy", "numba", "pandas"),
    *("pyarrow", "matplotlib", "joblib", "snakemake"),
)


def collect(study: Study, batch_files: list[str], output: str) -> None:
    """Write a row group for each scenario and size, in an order that batching does not affect.

    The times go to timings.parquet beside it, so that the estimates repeat bit for bit.
    """
    _require_unchanged_dependencies(study)
    cells: dict[tuple[str, ...], list[str]] = {}
    for path in batch_files:
        if place := changed_since(Record.of(path).code):
            raise InputError(f"{place} has changed since this run began. Run the study again.")
        cells.setdefault(Path(path).parts[-3:-1], []).append(path)

    further = further_columns(name for path in batch_files for name in pq.read_schema(path).names)
    types = level_types(study.scenarios)
    with ExitStack() as stack:
        writers: dict[Path, pq.ParquetWriter] = {}
        for scenario, n in ((each, n) for each in study.scenarios for n in each.sizes):
            fits = read_fits(cells[scenario.name, f"n{n}"], further)
            parts = {
                Path(output): _with_levels(fits.drop_columns("seconds"), scenario, types),
                Path(output).with_name("timings.parquet"): fits.select(_TIMINGS),
            }
            for file, part in parts.items():
                if file not in writers:
                    schema = part.schema.with_metadata({"format_version": str(FORMAT_VERSION)})
                    partial = stack.enter_context(atomic(file))
                    writers[file] = stack.enter_context(pq.ParquetWriter(partial, schema))
                writers[file].write_table(part, row_group_size=len(part))


def read_fits(paths: list[str], further: list[str] | None = None) -> pa.Table:
    """Return the rows of some batches of one cell. A `further` number is NaN where absent."""
    tables = []
    for path in paths:
        with pq.ParquetFile(path) as file:
            tables.append(file.read(use_threads=False).replace_schema_metadata())
    if further is None:
        further = further_columns(name for table in tables for name in table.column_names)

    def completed(table: pa.Table) -> pa.Table:
        absent = (name for name in further if name not in table.column_names)
        table = _extended(table, {name: np.full(len(table), np.nan) for name in absent})
        usual = [name for name in table.column_names if name not in further]
        return table.select([*usual, *further])

    whole = pa.concat_tables(map(completed, tables))
    return whole.sort_by([("replicate", "ascending"), ("estimator", "ascending")])


def _with_levels(fits: pa.Table, scenario: Scenario, types: dict[str, type]) -> pa.Table:
    """Return the fits with a column for each swept key."""
    by_estimator = {name: scenario.levels_of(name) for name in scenario.estimators}
    points = [by_estimator[name] for name in fits["estimator"].to_pylist()] if types else []
    columns: dict[str, Any] = {}
    for path, kind in types.items():
        name = f"true_{path}" if path in fits.column_names else path
        if kind is float:
            columns[name] = np.array([point.get(path, np.nan) for point in points])
        else:
            columns[name] = [label_of(point[path]) if path in point else None for point in points]
    return _extended(fits, columns)


def _extended(table: pa.Table, columns: dict[str, Any]) -> pa.Table:
    added = to_table(columns)
    for field, column in zip(added.schema, added.columns, strict=True):
        table = table.append_column(field, column)
    return table


def _require_unchanged_dependencies(study: Study) -> None:
    """Refuse the fits if a file that they read has changed. A job checks only as it starts."""
    batches = (batch for scenario in study.scenarios for batch in batches_of(scenario))
    functions = {function for batch in batches for function in batch.own_functions}
    for dependency in {each for function in functions for each in function.depends_on}:
        dependency.require_unchanged()


def write_provenance(study: Study, output: str) -> None:
    """Write the resolved settings, and the versions of the libraries, as JSON."""
    versions = {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
    record = {"format_version": FORMAT_VERSION, "versions": versions, "settings": study.settings()}
    write_text(output, json.dumps(record, indent=1) + "\n")
