"""What a cell holds, and how a column of cells becomes numbers."""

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

Cells: TypeAlias = pa.StringArray

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Of buoys and river gauges. Their case matters: mm is a unit.
LOGGERS_WORDS = {"MM", "M", "Ice", "Eqp", "Ssn", "Bkw", "Dis", "Mnt", "Rat", "Fld", "***"}
_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "nat", "#n/a", "#nv"}
_MISSING |= {"missing", "-", "--", "–", "—", ".", "?", "---", "no data", "nodata"}
_ORNAMENTS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys("\xa0\u202f\u2009'’$€£¥%")})
_NUMBER = re.compile(
    r"[-+]?(inf(inity)?|(\d+[.,]?\d*|[.,]\d+|\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"
    r"|\d{1,3}(\.\d{3})+(,\d*)?)(e[-+]?\d+)?)",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(
    r"([a-z]{3,9},? )?(\d{1,4}([-/.]) ?\d{1,2}\3 ?\d{1,4}\.?([ T,_].*)?"
    rf"|(\d{{1,4}}[-./ ]+)?({'|'.join(MONTHS)})[a-z]*[-./, ]+\d.*)"
    r"|\d+:\d\d(:\d\d)?([.,]\d+)?(\s?[ap]\.?m\.?)?"
    r"|\d{4}[-/ ]?[qmw/-]\d{1,2}|(q\d[- ]|\d\d?/)\d{4}|\d{8}[T _]\d{4,6}Z?|\d{4}年.*",
    re.IGNORECASE,
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234: a fraction, or over a thousand


def is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV)|//|%\s)", line))


def _bare(cell: str) -> str:
    """Without currency signs, spaces between thousands and accountants' brackets."""
    if cell.casefold() in _MISSING or cell in LOGGERS_WORDS:
        return "nan"
    bare = cell.translate(_ORNAMENTS).strip()
    if not bare.isascii():
        bare = "".join(str(int(c)) if c.isdecimal() else c for c in bare.replace("．", "."))
    if " " in bare:
        bare = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", bare)
    return f"-{bare[1:-1]}" if bare[:1] + bare[-1:] == "()" else bare


def kind_of(cell: str) -> str:
    """One of missing, number, date and text."""
    bare = _bare(cell)
    if bare == "nan":
        return "missing"
    if _NUMBER.fullmatch(bare):
        return "number"
    return "date" if _DATE.fullmatch(cell) else "text"


def to_numbers(
    cells: Cells, place: Callable[[int], str], decimal: str | None, semicolons: bool
) -> Array:
    """NaN where a value is missing. `place` names the line of a cell, from its position."""
    values = _plain_numbers(cells) if decimal != "," and not semicolons else None
    if values is None:
        coded = cells.dictionary_encode()
        numbers, distinct = coded.indices.to_numpy(), coded.dictionary.to_pylist()

        def first_place(number: int) -> str:
            return place(int(np.argmax(numbers == number)))

        values = _parse(distinct, first_place, decimal, semicolons)[numbers]
    if len(infinite := np.flatnonzero(np.isinf(values))):
        row = int(infinite[0])
        raise InputError(
            f"{place(row)}: {cells[row].as_py()!r} is infinite. Leave the cell empty to make it a "
            "gap, or give a finite value."
        )
    return values


def _plain_numbers(cells: Cells) -> Array | None:
    """By pyarrow, if each cell is a number as programs write them, or one of the usual gaps."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()).to_numpy()
    gaps = pc.is_in(cells, pa.array(["", "NA", *LOGGERS_WORDS]))
    with suppress(pa.ArrowInvalid):
        return pc.if_else(gaps, "nan", cells).cast(pa.float64()).to_numpy()
    return None


def _parse(
    cells: list[str], place: Callable[[int], str], decimal: str | None, semicolons: bool
) -> Array:
    bare = [_bare(cell) for cell in cells]
    witness: dict[str, int] = {}  # for each mark, the first cell where it must be the decimal one
    doubtful = None
    for index, text in enumerate(bare):
        if text != "nan" and not _NUMBER.fullmatch(text):
            raise InputError(
                f"{place(index)}: {cells[index][:40]!r} is not a number. Correct it, or make it "
                f"a gap with `--missing {shlex.quote(cells[index][:40])}`."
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
        decimal = "," if "," in bare[doubtful] else "."
        hundreds = any(re.fullmatch(r"[-+]?\d{3}", text) for text in bare)
        if hundreds if semicolons else decimal == ",":
            raise InputError(
                f"{place(doubtful)}: {cells[doubtful]!r} is ambiguous: its mark could start the "
                "decimals or group the thousands. Pass `--decimal ,` or `--decimal .` to say which "
                "mark starts the decimals."
            )
    plain = str.maketrans({".": None, ",": "."} if decimal == "," else {",": None})
    return np.array([float(text.translate(plain)) for text in bare])
