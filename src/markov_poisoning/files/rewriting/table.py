"""Which format a table is written back in, and under which name."""

from pathlib import Path

from markov_poisoning.files.formats.opening import PARQUET
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.layout.columns import Layout
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.rewriting.additions import Addition
from markov_poisoning.files.rewriting.binary import write_parquet, write_workbook
from markov_poisoning.files.rewriting.text import write_text
from markov_poisoning.files.writer import write_columns
from markov_poisoning.storage import atomic

_ARCHIVES = (".gz", ".bz2", ".xz", ".zip")
_BECOMES = dict.fromkeys([".xls", ".ods", ".xlsm", ".xlsb"], ".xlsx") | dict.fromkeys(
    [".json", ".jsonl", ".ndjson"], ".csv"
)


def name_of_copy(name: Path) -> Path:
    """It is unpacked. Any workbook becomes xlsx, and JSON becomes CSV."""
    if name.suffix.lower() in _ARCHIVES:
        name = name.with_suffix("" if Path(name.stem).suffix else ".csv")
    return name.with_suffix(_BECOMES.get(name.suffix.lower(), name.suffix))


def write_table(
    path: Path, sheet: Sheet, layout: Layout, table: Table, additions: list[Addition]
) -> list[str]:
    """Write the copy, and return sentences that name what it lacks of the original."""
    if not (sheet.text or sheet.content):
        columns = {each.name: cells for each, cells in table.cells.items()}
        for each in additions:
            columns |= dict(zip(each.names, (each.written(), each.flags), strict=True))
        write_columns(path, columns)
        return []
    with atomic(path) as partial:
        if sheet.text:
            write_text(partial, sheet, layout, table.lines, additions)
        elif sheet.content.startswith(PARQUET):
            write_parquet(partial, sheet, table.lines, additions)
        else:
            write_workbook(partial, sheet, layout, table.lines, additions)
    return []
