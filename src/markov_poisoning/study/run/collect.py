"""Gathering the batches into estimates.parquet, with a record of how they were made."""

import json
import platform
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from markov_poisoning.errors import InputError
from markov_poisoning.storage import FORMAT_VERSION, atomic, write_text
from markov_poisoning.study.run.batches import batches_of
from markov_poisoning.study.run.code_watch import changed_since
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.spec.design import Study

_TIMINGS = ["scenario", "n", "replicate", "estimator", "seconds"]
_PACKAGES = (
    *("markov-poisoning", "numpy", "scipy", "numba", "pandas"),
    *("pyarrow", "matplotlib", "joblib", "snakemake"),
)


def collect(study: Study, batch_files: list[str], output: str) -> None:
    """One row group for each scenario and size, in an order that batching does not affect.

    The times go to timings.parquet beside it, so that the estimates repeat bit for bit.
    """
    _require_unchanged_dependencies(study)
    cells: dict[tuple[str, ...], list[str]] = {}
    for path in batch_files:
        if place := changed_since(Record.of(path).code):
            raise InputError(f"{place} has changed since this run began. Run the study again.")
        cells.setdefault(Path(path).parts[-3:-1], []).append(path)

    def read(path: str) -> pa.Table:
        with pq.ParquetFile(path) as file:
            return file.read(use_threads=False).replace_schema_metadata()

    whole = pq.read_schema(batch_files[0]).with_metadata({"format_version": str(FORMAT_VERSION)})
    columns = {
        Path(output): [name for name in whole.names if name != "seconds"],
        Path(output).with_name("timings.parquet"): _TIMINGS,
    }
    with ExitStack() as stack:
        writers = []
        for file, names in columns.items():
            schema = whole.empty_table().select(names).schema
            partial = stack.enter_context(atomic(file))
            writers.append((stack.enter_context(pq.ParquetWriter(partial, schema)), names))
        for scenario in study.scenarios:
            for n in scenario.sizes:
                table = pa.concat_tables(map(read, cells[scenario.name, f"n{n}"]))
                table = table.sort_by([("replicate", "ascending"), ("estimator", "ascending")])
                for writer, names in writers:
                    writer.write_table(table.select(names), row_group_size=len(table))


def _require_unchanged_dependencies(study: Study) -> None:
    """A job checks them only as it starts."""
    batches = (batch for scenario in study.scenarios for batch in batches_of(scenario))
    functions = {function for batch in batches for function in batch.own_functions}
    for dependency in {each for function in functions for each in function.depends_on}:
        dependency.require_unchanged()


def write_provenance(study: Study, output: str) -> None:
    versions = {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}
    record = {"format_version": FORMAT_VERSION, "versions": versions, "settings": study.settings()}
    write_text(output, json.dumps(record, indent=1) + "\n")
