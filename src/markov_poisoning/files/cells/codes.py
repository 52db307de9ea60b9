"""Numbers such as −9999, which loggers write where they have no value."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.errors import FitWarning, InputError, warning

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 11) for part in range(5)]
_OTHERS = [-6999, -7999, -8888, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1]
_CANDIDATES = np.array([*_NINES, *(-each for each in _NINES), *_OTHERS])
_PLAUSIBLE = (99, 99.9, -99, 999)  # as a humidity, a signal's strength or a pressure
_MOST_CODES = 3  # on one side
_LEAST_DISTINCT = 8  # with fewer other values, the series may be one of categories
_LONGEST_LINE = 500  # characters, within which a declaration is sought
_FILL = 1e20  # from here on, any repeated value is a code: netCDF's 9.97e36, say

_MISSING_WORD = (
    r"missing|no[-_ ]?data|no[-_ ]?value|fillvalue|fehl(?:wert|kenn)\w*|fehlende\w*"
    r"|(?:bad|error|invalid|null|nan?|dummy|void|undefined|absent)[-_ ]?(?:flag|value|data|code)"
    r"|fill[-_ ]value(?![\s:=]+0\.?0*$)"  # a fill of zero is what a gap is to be replaced by
    r"|null(?:\s*\.)?|undef|manquant\w*|faltante\w*|mancant\w*|ausente\w*|ontbrekend\w*"
)
_LINKING_WORD = (
    r"values?|data|codes?|flags?|indicators?|markers?|numbers?|readings?|observations?|entries"
    r"|measurements?|points?|samples?|records?|days?|months?|is|are|was|were|be|been|ha(?:s|ve)"
    r"|as|by|with|to|an?|the|of|or|for|set|coded|denote[ds]|indicate[ds]|represent(?:s|ed)|means"
    r"|marks|marked|flagged|given|shown|stands|replaced|filled|written|recorded|reported|used"
    r"|bad|invalid|werte?|sind|mit|als|valeurs?|valore?s?|waarden?"
)
_LINK = rf"""(?:[\s:=_"'()\[\]]|-(?![\d.])|(?:{_LINKING_WORD})(?![a-z]))*"""
_CODE = r"[-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?"
_CODES = rf"(?P<codes>(?>{_CODE})(?:[fds]?(?:[,;]?\s+(?:or\s+|and\s+)?)(?>{_CODE}))*)"
_MENTION = rf"(?<![a-z])(?:{_MISSING_WORD})"
_MEANS = r"\W?\s*(?:=|is |for |means|marks|indicates|denotes|represents|stands)"
_DECLARATIONS = (
    rf"{_MENTION}{_LINK}{_CODES}(?![-/:]\d|\s?%|\s(?:of|out)\b)",  # missing_value = -99.9
    rf"(?<![\w.:/-])(?P<codes>{_CODE})(?={_MEANS}){_LINK}{_MENTION}",  # -1 means no data
    rf"""{_MENTION}{_LINK}[:=]\s*["']?(?P<codes>[^\s\d"']+)["';\s]*$""",  # Missing data: ND
)
# How many are missing is often stated in the same words. A small, plain number is such a count.
_COUNT = (
    rf"(?:number of|no\. of|count of|percent\w*(?: of)?|total|anzahl|\bn|\bnum)[ _]{_MENTION}"
    r"|missing(?: \w+s| data)?[\s:=]+(?:[0-8]?\d|9[0-8])(?:\s|$)"
)


@dataclass(frozen=True)
class Codes:
    """What marks a missing value, beyond an empty cell and words such as NA."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    usual: bool = True  # whether to look for −9999 and its kin too

    def __add__(self, other: "Codes") -> "Codes":
        numbers = tuple(dict.fromkeys(self.numbers + other.numbers))
        words = tuple(dict.fromkeys(self.words + other.words))
        return Codes(numbers, words, self.usual and other.usual)

    @classmethod
    def given(cls, missing: Any) -> "Codes":
        """True or None for the usual codes; False, [] or "none" for none; or codes to add."""
        if missing is None or isinstance(missing, bool):
            return cls(usual=missing is not False)
        listed = [str(each).strip() for each in np.ravel(np.array(missing, dtype=object))]
        if isinstance(missing, set | dict):
            raise InputError(f"missing is {missing!r:.60}. Give a list of codes.")
        numbers = [each for each in listed if re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", each)]
        return cls(
            tuple(float(each.replace(",", ".")) for each in numbers),
            tuple(each for each in listed if each not in numbers and each != "none"),
            usual=bool(listed) and "none" not in listed,
        )


def is_usual_code(number: float) -> bool:
    return number in _CANDIDATES


def declared_in(line: str) -> Codes:
    """The codes that a line such as "missing_value = -99.9" or "-1 means no data" declares."""
    line = line[:_LONGEST_LINE].replace("−", "-")
    if not re.search(_MENTION, line, re.I) or re.search(_COUNT, line, re.I):
        return Codes()
    for declaration in _DECLARATIONS:
        if found := re.search(declaration, line, re.I):
            numbers = [each.rstrip(".,") for each in re.findall(_CODE, found["codes"].lower())]
            return replace(Codes.given(numbers or found["codes"]), usual=True)
    return Codes()


def without_codes(
    values: Array, codes: Codes, name: str, *, act: bool = True
) -> tuple[Array, list[str], list[FitWarning]]:
    """The values with gaps for codes, notes of that, and warnings of the codes that were left.

    A usual code counts only if it lies clear of the other values, and only if `act`.
    """
    gaps, doubtful = list(codes.numbers), list[float]()
    if codes.usual:
        for code, clear in _suspects(present(values[~np.isin(values, gaps)] if gaps else values)):
            (gaps if act and clear and code not in _PLAUSIBLE else doubtful).append(code)
        others = present(values[~np.isin(values, gaps + doubtful)] if gaps or doubtful else values)
        doubtful += [side * each for side in (1, -1) for each in _far_repeats(side * others)]
    counts = {code: np.count_nonzero(values == code) for code in (*gaps, *doubtful)}
    notes = [
        f"Values of {code:.12g} taken as gaps: {counts[code]:,}." for code in gaps if counts[code]
    ]
    warnings = [
        warning(
            "possible_code",
            f"{name} has {counts[code]:,} of the value {code:.12g}, which may stand for a "
            f"missing one. It was kept. If it is a code, pass `--missing {code:.12g}`.",
        )
        for code in doubtful
    ]
    return np.where(np.isin(values, gaps), np.nan, values) if gaps else values, notes, warnings


def _far_repeats(values: Array) -> list[float]:
    """The highest values, if they recur and lie far above all the others. Zero is a drop-out."""
    tops: list[float] = []
    while len(values) and len(tops) < _MOST_CODES:
        is_top = values == (top := float(values.max()))
        if np.count_nonzero(is_top) < 2 or top == 0:
            break
        tops, values = [*tops, top], values[~is_top]
        distinct = np.unique(values[:: 1 + len(values) // 10_000])
        if len(distinct) >= _LEAST_DISTINCT:
            gap, spread = top - values.max(), np.ptp(np.quantile(distinct, [0.01, 0.99]))
            if gap > spread * (0.1 if values.max() <= 0 < top else 1):  # or alone in its sign
                return tops
    return []


def _suspects(values: Array) -> list[tuple[float, bool]]:
    """Codes that lie clear of the other values (True), or are commoner than any of them."""
    if max(values.max(initial=0), -values.min(initial=0)) < min(_NINES):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    single = distinct.clip(-1e38, 1e38).astype(np.float32)  # as some formats store them
    coded = np.isin(single, _CANDIDATES.astype(np.float32))
    coded |= (np.abs(distinct) >= _FILL) & np.isfinite(distinct) & (counts > 1)
    if not coded.any():
        return []
    if coded.all():  # a share in percent may stay at 99.99
        return [(code, not 0 < code < 100) for code in distinct.tolist()]
    low, high = np.quantile(distinct[~coded], [0.01, 0.99]).tolist()
    margin = (high - low) / 2
    found = []
    for code, count in zip(distinct[coded].tolist(), counts[coded], strict=True):
        beyond = not low - margin <= code <= high + margin
        alone = np.abs(distinct[~coded] - code).min() > 0.02 * abs(code)
        prevails = count > len(values) / 2
        clear = (alone and (beyond or prevails)) or (code <= -999 and low >= 0)
        if clear or count > 2 * counts[~coded].max() + 2:
            found.append((code, clear))
    return found
