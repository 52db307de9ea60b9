"""This module defines the sheet that every format becomes: numbered rows of text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from io import BytesIO
from itertools import islice

from markov_poisoning.arrays import MAX_VALUES
from markov_poisoning.errors import printable
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.formats.sources import Text

Row = tuple[int, list[str]]  # its number in the file, and its cells
MOST_ROWS_JUDGED = 20_000  # the data must start within so many rows of the top
MOST_NAMED = 5  # the most names in a message, which should fit a line or two
TOO_LONG = f"has more than the limit of {MAX_VALUES:,} rows. Fit it in parts."


@dataclass(frozen=True)
class Sheet:
    """A sheet gives a file's rows as text, and keeps what is needed to write a copy of the file."""

    rows: Callable[[], Iterator[Row]]  # it starts from the top each time that it is called
    delimiter: str = ""
    header: list[str] | None = None  # the names, if the format itself has them
    unit: str = "row"  # what messages call a row, such as "line" or "record"
    title: str = ""  # its name in a workbook
    is_one_of_several: bool = False
    rivals: tuple[str, ...] = ()  # the workbook's other sheets with data
    # This gives some columns quickly, from a first row and their indices. It may decline with None.
    quick_columns: Callable[[int, list[int]], list[Cells] | None] = lambda first, indices: None
    # One of the next three holds the original, if the rows are still that file's own.
    text: Text | None = None
    content: bytes = b""  # a workbook or a Parquet file
    records: Sequence[dict[str, object]] = ()  # the records of a JSON file
    units: Sequence[str] = ()  # the unit of each column in the `header`
    lacks: tuple[str, ...] = ()  # sentences on the parts of the file that no copy will have

    @cached_property
    def _top_lines(self) -> list[bytes]:
        return list(islice(BytesIO(self.text.utf8), MOST_ROWS_JUDGED + 1)) if self.text else []

    def line(self, number: int) -> str:
        """Return a line near the top of a text as it is written, or "" if there is none."""
        return b"".join(self._top_lines[number - 1 : number]).decode(errors="replace").rstrip()


def some_of(names: Sequence[str]) -> str:
    """Return the first few names, joined for a message."""
    more = ", …" if len(names) > MOST_NAMED else ""
    return printable(", ".join(names[:MOST_NAMED])) + more


def as_text(value: object) -> str:
    """Return a typed value as a cell's text. A duration is given in hours, which may pass 24."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    return "" if value is None else str(value).strip()
