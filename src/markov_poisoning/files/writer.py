"""This module writes CSV files in which numbers read back the same, and text stays text."""

import re
import sys
from collections.abc import Container, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.formats.sources import at_home
from markov_poisoning.storage import atomic

_ROWS_AT_ONCE = 100_000  # so that the text of a long series is never all in memory
_LIKE_A_FORMULA = r"^([=@]|[-+].*[^\d.,])"  # it opens with = or @, or with a sign and no number


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    """Raise an `InputError` if any of the outputs is one of the inputs."""
    sources = [Path("/dev/stdin" if source == "-" else at_home(source)) for source in inputs]
    for output in outputs:
        if output.exists() and any(each.exists() and output.samefile(each) for each in sources):
            raise InputError(f"Writing {output} would overwrite an input. Choose another place.")


def unused(name: str, taken: Container[str]) -> str:
    """Return `name`, with as many underscores added as make it differ from those `taken`."""
    while name in taken:
        name += "_"
    return name


def write_columns(path: Path | None, columns: Mapping[str, Any]) -> None:
    """Write arrays of numbers or text as CSV, to standard output if `path` is None."""
    with ExitStack() as stack:
        file = sys.stdout
        if path:
            partial = stack.enter_context(atomic(path))
            file = stack.enter_context(partial.open("w", encoding="utf-8", newline=""))
        names = quoted(inert(pa.array(list(columns))), ",")
        file.write(",".join(names.to_pylist()) + "\n")
        length = max(map(len, columns.values()))
        for start in range(0, length, _ROWS_AT_ONCE):
            cells = (_written(each[start : start + _ROWS_AT_ONCE]) for each in columns.values())
            lines = pc.binary_join_element_wise(*cells, ",")
            file.write("\n".join(lines.to_pylist()) + "\n")


def _written(column: Any) -> Cells:
    """Return a column as the cells of a CSV file, in which a missing number is empty."""
    cells = column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True)
    if pa.types.is_string(cells.type):
        return quoted(inert(cells), ",")
    text = cells.cast(pa.string()).fill_null("")
    return pc.utf8_capitalize(text) if pa.types.is_boolean(cells.type) else text


def quoted(cells: Cells, delimiter: str, always: bool = False) -> Cells:
    """Return the cells with quotes around those that need them, or around all if `always`."""
    special = rf'["\n\r]|{re.escape(delimiter)}'
    needs = pc.match_substring_regex(cells, "" if always else special)
    if not pc.any(needs).as_py():
        return cells
    inner = pc.replace_substring(cells, '"', '""')
    return pc.if_else(needs, pc.binary_join_element_wise('"', inner, '"', ""), cells)


def inert(cells: Cells) -> Cells:
    """Return the cells with an apostrophe before any that a spreadsheet would run as a formula."""
    odd = pc.unique(cells.filter(pc.match_substring_regex(cells, _LIKE_A_FORMULA)))
    risky = [cell for cell in odd.to_pylist() if kind_of(cell) == "text"]
    is_risky = pc.is_in(cells, pa.array(risky, pa.string()))
    return pc.if_else(is_risky, pc.binary_join_element_wise("'", cells, ""), cells)
