"""This module finds the codes, such as −9999, that loggers write where they have no value."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markov_poisoning.arrays import Array, present
from markov_poisoning.errors import FitWarning, InputError, warning

# The usual codes are runs of nines of either sign, such as 99.9 and −9999, and these others.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 11) for part in range(5)]
_OTHERS = [-6999, -7999, -8888, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1]
_CANDIDATES = np.array([*_NINES, *(-each for each in _NINES), *_OTHERS])
_PLAUSIBLE = (99, 99.9, -99, 999)  # these may be a humidity, a signal's strength or a pressure
_FILL = 1e20  # any repeated value this large is a code, as NetCDF's 9.97e36 is
_CENTRAL = (0.01, 0.99)  # the quantiles that give the values' range without a few wild ones
_ISOLATION = 0.02  # a code is isolated if no other value lies within this share of its size
_MOST_CODES = 3  # the most unusual codes that are sought on each side of the values
_ACROSS_ZERO = 0.1  # a value that is alone in its sign is far out at this share of the range
_LEAST_DISTINCT = 8  # with fewer other values, the series may be one of categories
_VALUES_JUDGED = 10_000  # the size of the sample that gives the range of a long series
_LONGEST_LINE = 500  # the characters of a line within which a declaration is sought

# A declaration has a word for "missing" and a code, with only signs and linking words between.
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
_LINKING_SIGN = r"""[\s:=_"'()\[\]]|-(?![\d.])"""  # but not the minus of a number
_LINK = rf"(?:{_LINKING_SIGN}|(?:{_LINKING_WORD})(?![a-z]))*"
_CODE = r"[-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?"
_BETWEEN_CODES = r"[fds]?[,;]?\s+(?:or\s+|and\s+)?"  # the letter is a type, as in -999.f
_CODES = rf"(?P<codes>(?>{_CODE})(?:{_BETWEEN_CODES}(?>{_CODE}))*)"
_NO_DATE_OR_SHARE = r"(?![-/:]\d|\s?%|\s(?:of|out)\b)"
_GIVEN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?")
_MENTION = rf"(?<![a-z])(?:{_MISSING_WORD})"
_MEANS = r"\W?\s*(?:=|is |for |means|marks|indicates|denotes|represents|stands)"
_DECLARATIONS = (
    rf"{_MENTION}{_LINK}{_CODES}{_NO_DATE_OR_SHARE}",  # missing_value = -99.9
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
    """Codes are what marks a missing value, beyond an empty cell and words such as NA."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    usual: bool = True  # whether to look for −9999 and its kin too

    def __add__(self, other: "Codes") -> "Codes":
        numbers = tuple(dict.fromkeys(self.numbers + other.numbers))
        words = tuple(dict.fromkeys(self.words + other.words))
        return Codes(numbers, words, self.usual and other.usual)

    @classmethod
    def given(cls, missing: Any) -> "Codes":
        """Return the codes that the user's argument `missing` asks for.

        True or None asks for the usual codes, and False, [] or "none" for no codes at all. Any
        other numbers or words are added to the usual codes.
        """
        if missing is None or isinstance(missing, bool):
            return cls(usual=missing is not False)
        listed = [str(each).strip() for each in np.ravel(np.array(missing, dtype=object))]
        if isinstance(missing, set | dict):
            raise InputError(f"missing is {missing!r:.60}. Give a list of codes.")
        numbers = [each for each in listed if _GIVEN_NUMBER.fullmatch(each)]
        return cls(
            tuple(float(each.replace(",", ".")) for each in numbers),
            tuple(each for each in listed if each not in numbers and each != "none"),
            usual=bool(listed) and "none" not in listed,
        )


def is_usual_code(number: float) -> bool:
    return number in _CANDIDATES


def declared_in(line: str) -> Codes:
    """Return the codes that a line such as "missing_value = -99.9" declares."""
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
    """Return the values with NaN for codes, notes of that, and warnings of possible codes.

    The given codes always become gaps. A usual code becomes one only if it lies clear of the
    other values, and only if `act` is true. Otherwise it is kept, with a warning.
    """
    gaps, doubtful = list(codes.numbers), list[float]()
    if codes.usual:
        for code, is_clear in _usual_codes_in(_other_than(values, gaps)):
            if act and is_clear and code not in _PLAUSIBLE:
                gaps.append(code)
            else:
                doubtful.append(code)
        others = _other_than(values, gaps + doubtful)
        doubtful += _far_repeats(others)
        doubtful += [-each for each in _far_repeats(-others)]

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
    if gaps:
        values = np.where(np.isin(values, gaps), np.nan, values)
    return values, notes, warnings


def _other_than(values: Array, codes: list[float]) -> Array:
    """Return the values that are neither gaps nor among the `codes`."""
    return present(values[~np.isin(values, codes)] if codes else values)


def _far_repeats(values: Array) -> list[float]:
    """Return the highest values, if they recur and lie far above all the others.

    Zero is never among them, since a far zero is a dropout.
    """
    tops: list[float] = []
    while len(values) and len(tops) < _MOST_CODES:
        top = float(values.max())
        is_top = values == top
        if np.count_nonzero(is_top) < 2 or top == 0:
            break
        tops.append(top)
        values = values[~is_top]
        distinct = np.unique(values[:: 1 + len(values) // _VALUES_JUDGED])
        if len(distinct) >= _LEAST_DISTINCT:
            spread = np.ptp(np.quantile(distinct, _CENTRAL))
            is_alone_in_sign = values.max() <= 0 < top
            least_distance = _ACROSS_ZERO * spread if is_alone_in_sign else spread
            if top - values.max() > least_distance:
                return tops
    return []


def _usual_codes_in(values: Array) -> list[tuple[float, bool]]:
    """Return each usual code that stands out, and whether it lies clear of the other values.

    A code that does not lie clear still stands out if it is far commoner than any other value.
    """
    largest = max(values.max(initial=0), -values.min(initial=0))
    if largest < min(_NINES):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    # Some formats store a code in single precision, so the comparison is made in that.
    single = distinct.clip(-1e38, 1e38).astype(np.float32)
    is_fill = (np.abs(distinct) >= _FILL) & np.isfinite(distinct) & (counts > 1)
    is_code = np.isin(single, _CANDIDATES.astype(np.float32)) | is_fill
    if not is_code.any():
        return []
    if is_code.all():  # a share in percent may really stay at 99.99
        return [(code, not 0 < code < 100) for code in distinct.tolist()]

    ordinary = distinct[~is_code]
    low, high = np.quantile(ordinary, _CENTRAL).tolist()
    margin = (high - low) / 2
    found = []
    for code, count in zip(distinct[is_code].tolist(), counts[is_code], strict=True):
        is_beyond = not low - margin <= code <= high + margin
        is_isolated = np.abs(ordinary - code).min() > _ISOLATION * abs(code)
        prevails = count > len(values) / 2
        has_wrong_sign = code <= -999 and low >= 0
        is_clear = (is_isolated and (is_beyond or prevails)) or has_wrong_sign
        is_far_commoner = count > 2 * counts[~is_code].max() + 2
        if is_clear or is_far_commoner:
            found.append((code, is_clear))
    return found
