"""Writing CSV files in which numbers read back the same, and text stays text."""

import csv
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.storage import atomic


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    sources = [Path("/dev/stdin" if source == "-" else source) for source in inputs]
    for output in outputs:
        if output.exists() and any(each.exists() and output.samefile(each) for each in sources):
            raise InputError(f"Writing {output} would overwrite an input. Choose another place.")


def write_columns(path: Path | None, columns: Mapping[str, Any]) -> None:
    """Each column is an array, or a list of text. None is standard output."""
    with ExitStack() as stack:
        file = sys.stdout
        if path:
            partial = stack.enter_context(atomic(path))
            file = stack.enter_context(partial.open("w", encoding="utf-8", newline=""))
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        writer.writerows(zip(*map(_entries, columns.values()), strict=True))


def _entries(column: Any) -> Iterator[Any]:
    if isinstance(column, list):
        return map(_inert, column)
    return ("" if value != value else value for value in column.tolist())


def _inert(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    risky = text.startswith(("=", "+", "-", "@")) and kind_of(text) in ("text", "quantity")
    return f"'{text}" if risky else text
