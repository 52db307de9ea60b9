"""What every format becomes: numbered rows of text."""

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
MOST_ROWS_JUDGED = 20_000  # at the top, in the search for the data
MOST_NAMED = 5  # in a message, which should fit a line or two
TOO_LONG = f"has more than the limit of {MAX_VALUES:,} rows. Fit it in parts."


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]  # from the top, each time it is called
    delimiter: str = ""
    header: list[str] | None = None  # where the format itself has one
    unit: str = "row"
    title: str = ""  # in a workbook
    is_one_of_several: bool = False
    rivals: tuple[str, ...] = ()  # the workbook's other sheets with data
    # A quick way to some columns, by their indices, from a first row on. It may decline with None.
    quick_columns: Callable[[int, list[int]], list[Cells] | None] = lambda first, indices: None
    # What it was made from, if its rows are that file's own: a text, or a workbook or Parquet file.
    text: Text | None = None
    content: bytes = b""
    records: Sequence[dict[str, object]] = ()  # of a JSON file
    units: Sequence[str] = ()  # of the columns of the `header`
    lacks: tuple[str, ...] = ()  # sentences on the parts of the file that no copy will have

    @cached_property
    def _top_lines(self) -> list[bytes]:
        return list(islice(BytesIO(self.text.utf8), MOST_ROWS_JUDGED + 1)) if self.text else []

    def line(self, number: int) -> str:
        """As it is written, if it lies at the top of a text."""
        return b"".join(self._top_lines[number - 1 : number]).decode(errors="replace").rstrip()


def some_of(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return printable(", ".join(names[:MOST_NAMED])) + ", …" * (len(names) > MOST_NAMED)


def as_text(value: object) -> str:
    if isinstance(value, timedelta):  # as hours, which run on past 24
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    return "" if value is None else str(value).strip()
