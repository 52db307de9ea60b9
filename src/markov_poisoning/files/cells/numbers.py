"""This module turns a column of cells into numbers."""

import re
import shlex
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import LOGGERS_WORDS, NUMBER, bare, kind_of, month_of

Cells: TypeAlias = pa.StringArray

# These letters after a number mean approved, estimated, provisional and revised.
_STATUS = " ?[AEPRepr]"
# Other letters may be quality marks too. K never is, since it stands for thousands. Nor are the
# letters of hexadecimal numbers, if they come straight after a digit.
_MARK = f"(?:{_STATUS}| [A-JL-Za-jl-z]| [A-JL-Z][A-Z]|[G-JL-Z])"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a fraction, or over a thousand
_HUNDREDS = re.compile(r"[-+]?\d{3}")
_SEVERAL_NUMBERS = re.compile(r"\d[^\w.,+-]+\d")


def in_arrows_memory(content: bytes | memoryview) -> pa.Buffer:
    """Return a copy of `content` that Arrow owns, for Arrow's readers.

    Their threads let go of their input some time after they return. If Python owned it, and were
    exiting by then, the process would abort (Arrow's issue 34314).
    """
    stream = pa.BufferOutputStream()
    stream.write(content)
    return stream.getvalue()


def to_numbers(
    cells: Cells,
    place: Callable[[int], str],
    decimal: str | None,
    semicolons: bool,
    suffix: str = "",
) -> Array:
    """Return the cells as numbers, with NaN at gaps, or refuse a cell that is no number.

    `place` gives the line of a cell from its position, for messages. `decimal` is the decimal mark,
    if the user gave one. `semicolons` says whether those separate the file's cells, which makes a
    decimal comma likely. `suffix` is a unit that the cells end in.
    """
    values = plain_numbers(cells) if decimal != "," and not semicolons else None
    if values is None:
        # Each distinct cell is parsed only once.
        coded = cells.dictionary_encode()
        indices, distinct = coded.indices.to_numpy(), coded.dictionary

        def first_place(index: int) -> str:
            return place(int(np.argmax(indices == index)))

        values = _parse(distinct, first_place, decimal, semicolons, suffix)[indices]
    infinite = np.flatnonzero(np.isinf(values))
    if len(infinite):
        row = int(infinite[0])
        raise InputError(
            f"{place(row)}: {cells[row].as_py()!r} is infinite. Leave the cell empty to make it a "
            "gap, or give a finite value."
        )
    return values


def _without_marks(cells: Cells, suffix: str) -> Cells:
    """Return the cells without the column's unit, and without marks such as the M of "71 M".

    In a column with a unit, most letters would be another unit, so they stay and are refused.
    """
    if suffix:
        cells = pc.replace_substring_regex(cells, rf"[\s\pZ]?\Q{suffix}\E$", "")
    return pc.replace_substring_regex(cells, rf"(\d){_STATUS if suffix else _MARK}$", r"\1")


def count_marked(cells: Cells, suffix: str) -> int:
    """Return how many of the numbers have a quality mark."""
    letters = _STATUS if suffix else _MARK
    is_marked = pc.match_substring_regex(cells, rf"\d({letters}| ?[*#†‡?!]| ?[(\[]\pL+[)\]])$")
    is_unit = pc.ends_with(cells, suffix or "\n")
    return pc.sum(pc.and_not(is_marked, is_unit)).as_py() or 0


def plain_numbers(cells: Cells) -> Array | None:
    """Return the numbers quickly, or None unless each cell is a plain number or a usual gap."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()).to_numpy()
    gaps = pc.is_in(cells, pa.array(["", "NA", *LOGGERS_WORDS]))
    with suppress(pa.ArrowInvalid):
        return pc.if_else(gaps, "nan", cells).cast(pa.float64()).to_numpy()
    return None


def _parse(
    distinct: Cells, place: Callable[[int], str], decimal: str | None, semicolons: bool, suffix: str
) -> Array:
    """Return the numbers in cells that may have units, marks, decimal commas or thousands."""
    cells = distinct.to_pylist()
    texts = [bare(cell) for cell in _without_marks(distinct, suffix).to_pylist()]
    for index, text in enumerate(texts):
        if text != "nan" and not NUMBER.fullmatch(text):
            cell = cells[index][:40]
            advice = "If it is a name, give its line with --header."
            if _SEVERAL_NUMBERS.search(text):
                advice = "If it is several cells, give --separator."
            raise InputError(
                f"{place(index)}: {cell!r} is not a number. Correct it, or make it "
                f"a gap with `--missing {shlex.quote(cell)}`. {advice}"
            )

    ambiguous = None  # the first cell such as 1.234
    for index, text in enumerate(texts):
        if _EITHER.fullmatch(text):
            ambiguous = index if ambiguous is None else ambiguous
        elif mark := _decimal_mark(text):
            decimal = decimal or mark
            if mark != decimal:
                raise InputError(
                    f"{place(index)}: {cells[index]!r} does not use the decimal mark {decimal!r}. "
                    "Use one mark throughout, and check --decimal."
                )

    if decimal is None and ambiguous is not None:
        decimal = "," if "," in texts[ambiguous] else "."
        # Between semicolons either mark is usual, so only values such as 987 raise a doubt.
        may_be_thousands = any(map(_HUNDREDS.fullmatch, texts)) if semicolons else decimal == ","
        if may_be_thousands:
            raise InputError(
                f"{place(ambiguous)}: {cells[ambiguous]!r} is ambiguous: its mark could start the "
                "decimals or group the thousands. Pass `--decimal ,` or `--decimal .` to say which "
                "mark starts the decimals."
            )
    plain = str.maketrans({".": None, ",": "."} if decimal == "," else {",": None})
    return np.array([float(text.translate(plain)) for text in texts])


def _decimal_mark(number: str) -> str:
    """Return the decimal mark that a number implies, or "" if it has no point or comma."""
    position = max(number.rfind("."), number.rfind(","))
    if position < 0:
        return ""
    last_mark = number[position]
    if number.count(last_mark) > 1:  # it groups the thousands, so the other one is the decimal mark
        return "," if last_mark == "." else "."
    return last_mark


def rough_numbers(cells: Cells, suffix: str = "") -> Array:
    """Return the cells as numbers, and refuse nothing.

    A month's name gives the month's number, and anything else that is no number gives NaN.
    """
    with suppress(pa.ArrowInvalid):
        numbers = cells.cast(pa.float64()).to_numpy()
        return np.where(np.isfinite(numbers), numbers, np.nan)
    coded = cells.dictionary_encode()
    texts = [
        cell if kind_of(cell) == "number" else str(month_of(cell) or "")
        for cell in _without_marks(coded.dictionary, suffix).to_pylist()
    ]
    for decimal in (None, ".", ","):
        with suppress(InputError):
            numbers = to_numbers(pa.array(texts, pa.string()), str, decimal, semicolons=False)
            return numbers[coded.indices.to_numpy()]
    return np.full(len(cells), np.nan)
