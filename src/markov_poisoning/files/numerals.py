"""What a cell holds, and how a column of cells becomes numbers."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.errors import InputError

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "nat", "#n/a", "#nv"}
_MISSING |= {"missing", "-", "--", "–", "—", ".", "?"}
_ORNAMENTS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys("\xa0\u202f\u2009'’$€£¥%")})
_NUMBER = re.compile(
    r"[-+]?(inf(inity)?|(\d+[.,]?\d*|[.,]\d+|\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"
    r"|\d{1,3}(\.\d{3})+(,\d*)?)(e[-+]?\d+)?)",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?|\d+:\d\d(:\d\d)?([.,]\d+)?( ?[ap]m)?"
    r"|\d{4}[-/ ]?[qmw-]\d{1,2}"
    r"|(\d{1,2}[-. ]+)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-., ]+\d.*",
    re.IGNORECASE,
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234: a fraction, or over a thousand


def is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV)|//|%\s)", line))


def _bare(cell: str) -> str:
    """Without currency signs, spaces between thousands and accountants' brackets."""
    if cell.casefold() in _MISSING:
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
    cells: list[str], place: Callable[[int], str], decimal: str | None, semicolons: bool
) -> Array:
    """NaN where a value is missing. `place` names the line of a cell, from its position."""
    values = None
    if decimal != "," and not semicolons:
        with suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in cells])
    if values is None:
        values = _parse([_bare(cell) for cell in cells], cells, place, decimal, semicolons)
    if len(infinite := np.flatnonzero(np.isinf(values))):
        raise InputError(
            f"{place(infinite[0])}: {cells[infinite[0]]!r} is infinite. Leave the cell empty to "
            "make it a gap, or give a finite value."
        )
    return values


def _parse(
    bare: list[str],
    cells: list[str],
    place: Callable[[int], str],
    decimal: str | None,
    semicolons: bool,
) -> Array:
    witness: dict[str, int] = {}  # for each mark, the first cell where it must be the decimal one
    doubtful = None
    for index, text in enumerate(bare):
        if text != "nan" and not _NUMBER.fullmatch(text):
            raise InputError(
                f"{place(index)}: {cells[index][:40]!r} is not a number. Correct it, or leave the "
                "cell empty to make it a gap."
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
                "decimals or group the thousands. Pass --decimal , or --decimal . to say which "
                "mark starts the decimals."
            )
    plain = str.maketrans({".": None, ",": "."} if decimal == "," else {",": None})
    return np.array([float(text.translate(plain)) for text in bare])
