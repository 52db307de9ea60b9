"""What every format becomes: numbered rows of text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.files.numerals import Cells

Row = tuple[int, list[str]]  # its number in the file, and its cells
TOO_LONG = f"has more than the limit of {MAX_VALUES:,} rows. Fit it in parts."


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]  # from the top, each time it is called
    delimiter: str = ""
    header: list[str] | None = None  # where the format itself has one
    unit: str = "row"
    title: str = ""  # in a workbook
    rivals: tuple[str, ...] = ()  # the workbook's other sheets with data
    # A quick way to some columns, by their indices, from a first row on. It may decline with None.
    quick_columns: Callable[[int, list[int]], list[Cells] | None] = lambda first, indices: None


def as_text(value: object) -> str:
    return "" if value is None else str(value).strip()
