"""How a column of cells becomes numbers."""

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

_STATUS = " ?[AEPRepr]"  # approved, estimated, provisional, revised
# Never K, which stands for thousands; nor, straight after a digit, one that hexadecimals have.
_MARK = f"(?:{_STATUS}| [A-JL-Za-jl-z]| [A-JL-Z][A-Z]|[G-JL-Z])"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234: a fraction, or over a thousand


def in_arrows_memory(content: bytes | memoryview) -> pa.Buffer:
    """A copy for Arrow's readers. Their threads let go of it some time after they return.

    If Python owned it, and were exiting by then, the process would abort (Arrow's issue 34314).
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
    """NaN where a value is missing. `place` names the line of a cell, from its position."""
    values = plain_numbers(cells) if decimal != "," and not semicolons else None
    if values is None:
        coded = cells.dictionary_encode()
        numbers, distinct = coded.indices.to_numpy(), coded.dictionary

        def first_place(number: int) -> str:
            return place(int(np.argmax(numbers == number)))

        values = _parse(distinct, first_place, decimal, semicolons, suffix)[numbers]
    if len(infinite := np.flatnonzero(np.isinf(values))):
        row = int(infinite[0])
        raise InputError(
            f"{place(row)}: {cells[row].as_py()!r} is infinite. Leave the cell empty to make it a "
            "gap, or give a finite value."
        )
    return values


def _without_marks(cells: Cells, suffix: str) -> Cells:
    """Without the column's unit, or the letters that mark some numbers as in "71 M".

    In a column with a unit, most letters would be another unit, and stay to be refused.
    """
    if suffix:
        cells = pc.replace_substring_regex(cells, rf"[\s\pZ]?\Q{suffix}\E$", "")
    return pc.replace_substring_regex(cells, rf"(\d){_STATUS if suffix else _MARK}$", r"\1")


def count_marked(cells: Cells, suffix: str) -> int:
    """The numbers that have a quality mark."""
    letters = _STATUS if suffix else _MARK
    is_marked = pc.match_substring_regex(cells, rf"\d({letters}| ?[*#†‡?!]| ?[(\[]\pL+[)\]])$")
    is_unit = pc.ends_with(cells, suffix or "\n")
    return pc.sum(pc.and_not(is_marked, is_unit)).as_py() or 0


def plain_numbers(cells: Cells) -> Array | None:
    """By pyarrow, if each cell is a number as programs write them, or one of the usual gaps."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()).to_numpy()
    gaps = pc.is_in(cells, pa.array(["", "NA", *LOGGERS_WORDS]))
    with suppress(pa.ArrowInvalid):
        return pc.if_else(gaps, "nan", cells).cast(pa.float64()).to_numpy()
    return None


def _parse(
    distinct: Cells, place: Callable[[int], str], decimal: str | None, semicolons: bool, suffix: str
) -> Array:
    cells = distinct.to_pylist()
    texts = [bare(cell) for cell in _without_marks(distinct, suffix).to_pylist()]
    witness: dict[str, int] = {}  # for each mark, the first cell where it must be the decimal one
    doubtful = None
    for index, text in enumerate(texts):
        if text != "nan" and not NUMBER.fullmatch(text):
            is_split_wrongly = re.search(r"\d[^\w.,+-]+\d", text)
            raise InputError(
                f"{place(index)}: {cells[index][:40]!r} is not a number. Correct it, or make it "
                f"a gap with `--missing {shlex.quote(cells[index][:40])}`. "
                + (
                    "If it is several cells, give --separator."
                    if is_split_wrongly
                    else "If it is a name, give its line with --header."
                )
            )
        if (last := max(text.rfind("."), text.rfind(","))) < 0:
            continue
        if _EITHER.fullmatch(text):
            doubtful = index if doubtful is None else doubtful
        else:
            repeated = text.count(text[last]) > 1
            witness.setdefault(".,".replace(text[last], "") if repeated else text[last], index)

    for mark, index in sorted(witness.items(), key=lambda item: item[1]):
        decimal = decimal or mark
        if mark != decimal:
            raise InputError(
                f"{place(index)}: {cells[index]!r} does not use the decimal mark {decimal!r}. "
                "Use one mark throughout, and check --decimal."
            )
    if decimal is None and doubtful is not None:
        decimal = "," if "," in texts[doubtful] else "."
        hundreds = any(re.fullmatch(r"[-+]?\d{3}", text) for text in texts)
        if hundreds if semicolons else decimal == ",":
            raise InputError(
                f"{place(doubtful)}: {cells[doubtful]!r} is ambiguous: its mark could start the "
                "decimals or group the thousands. Pass `--decimal ,` or `--decimal .` to say which "
                "mark starts the decimals."
            )
    plain = str.maketrans({".": None, ",": "."} if decimal == "," else {",": None})
    return np.array([float(text.translate(plain)) for text in texts])


def rough_numbers(cells: Cells, suffix: str = "") -> Array:
    """NaN for what is neither a number nor a month's name. It refuses nothing."""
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
