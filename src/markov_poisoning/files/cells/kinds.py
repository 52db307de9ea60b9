"""This module tells what one cell holds: a number, a date, other text, or nothing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

# Each line has the months of one language or spelling, without accents.
_MONTH_NAMES = """
january february march april may june july august september october november december
januar februar maerz april mai juni juli august september oktober november dezember
janner feber marz april mai juni juli august september oktober november dezember
jaenner februar mrz april mai juni juli august september oktober november desember
janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro
januari februari maart april mei juni juli augustus september oktober november december
januari februari mrt april maj juni juli augusti september oktober november december
januar februar marts april maj juni juli august september oktober november december
styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad grudzien
stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia
"""
_MONTH_STARTS = {
    (name[:length], number)
    for language in _MONTH_NAMES.strip().splitlines()
    for number, name in enumerate(language.split(), 1)
    for length in range(3, len(name) + 1)
}
# "jui" could be juin or juillet.
_MONTHS = {start: number for start, number in _MONTH_STARTS if start != "jui"}

# Buoys and river gauges write these words for a missing value. Their case matters: mm is a unit.
LOGGERS_WORDS = {"MM", "M", "Ice", "Eqp", "Ssn", "Bkw", "Dis", "Mnt", "Rat", "Fld", "***"}
_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "nat"}
_MISSING |= {"missing", "-", "--", "–", "—", ".", "?", "---", "no data", "nodata"}
_ERROR_CELL = re.compile(
    r"#[¡¿]?[^\W\d_a-z][^\W_a-z]*(/\d)?[!?]"  # #VALUE! and #DIV/0!, in any language
    r"|#N/[AD]|#NV"
    r"|#{5,}"  # a number that was too wide for its column
    r"|Err:\d{3}"  # LibreOffice's errors
)

NUMBER = re.compile(
    r"[-+]?(inf(inity)?|("
    r"\d+[.,]?\d*|[.,]\d+"  # 12, 12.5 and ,5
    r"|\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"  # 1,234.5 and India's 1,23,456
    r"|\d{1,3}(\.\d{3})+(,\d*)?"  # 1.234,5
    r")(e[-+]?\d+)?)",
    re.IGNORECASE | re.ASCII,
)
_ORNAMENTS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys("\xa0\u202f\u2009'’$€£¥%")})
_BLANK_IN_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
_QUALITY_MARK = re.compile(r"(?<=\d) ?([*#†‡?!]{1,3}|[(\[][A-Za-z]{1,2}[)\]])$")  # 12* or 12 (e)
_LETTER = r"[^\W\d_]"
_UNIT = rf"(?:[°‰℃℉]|{_LETTER})(?:{_LETTER}|[°/·]){{0,9}}[23]?"  # °C, km/h or m3
_WITH_UNIT = re.compile(rf"(.{{0,30}}?\d)\s?({_UNIT})")

_DATE = re.compile(
    # Mon 17/04/2023, perhaps with a time after it
    r"([a-z]{3,9},? )?\d{1,4}([-/.:_]) ?\d{1,2}\2 ?\d{1,4}\.?([ T,_].*|[-.:]\d\d.*)?"
    r"|\d\d? ?h ?\d\d( ?m(in)?( ?\d\d ?s?)?)?"  # 10h30
    r"|\d\d?:\d\d(:\d\d)? \d+[-/.]\w+[-/.]\d+"  # 10:30 17/04/2023
    # 10:30 pm, 2 days 10:30:00, and the range 10:00-11:00
    r"|(\d+ days?,? |\d+\.)?\d+:\d\d(:\d\d)?([.,]\d+)?(\s?[ap]\.?m\.?)?(\s?[-–]\s?\d+:\d\d)?"
    r"|\d{4}[-/ ]?[qmw/-]\d{1,2}"  # 2023-04, 2023Q2 and 2023-W16
    r"|\d{4}-\d{3}([ T].*)?"  # 2023-107, with the day of the year
    r"|(q\d[- ]|\d\d?/)\d{4}"  # Q2 2023 and 04/2023
    r"|\d{8}[-T _:]\d{4,6}Z?"  # 20230417T1030
    r"|\d{8}[-T _]\d\d?[-:._h]\d\d.*"  # 20230417 10:30
    r"|\d{4}年.*",
    re.IGNORECASE,
)
_WORD = rf"{_LETTER}{{3,12}}"
_WITH_MONTH = re.compile(
    rf"(?:{_WORD}\.?,? )?"  # a weekday
    rf"(?:\d{{1,4}}(?:st|nd|rd|th|er|º)?[-./ ]*(?:de )?({_WORD})[-./, ]*(?:de )?\d"  # 17 Apr 2023
    rf"|({_WORD})[-./, ]+(?:de )?(?:\d\d|\d\D+\d)).*",  # Apr 17, 2023
    re.IGNORECASE,
)
_ALL_ONES = str.maketrans("023456789", "1" * 9)
_LONGEST_CELL = 200  # the characters of a cell by which it is judged


def month_of(word: str) -> int | None:
    """Return a month's number from its name, or from three or more of its first letters."""
    return _MONTHS.get(without_accents(word).rstrip("."))


def without_accents(text: str) -> str:
    """Return the text in lower case, and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


def is_comment(line: str) -> bool:
    """Return whether a line opens with a comment sign. An error such as #N/A does not count."""
    return line.lstrip().startswith(("#", "//", "% ", "%\t", "```")) and not _ERROR_CELL.match(line)


def bare(cell: str) -> str:
    """Return a number's text without its ornaments, or "nan" if the cell is a gap.

    Currency signs, quality marks and blanks between thousands are dropped. An accountant's "(12)"
    or "12-" becomes "-12".
    """
    if cell.casefold() in _MISSING or cell in LOGGERS_WORDS or _ERROR_CELL.fullmatch(cell):
        return "nan"
    text = _QUALITY_MARK.sub("", cell).translate(_ORNAMENTS).strip()
    if not text.isascii():
        text = "".join(str(int(c)) if c.isdecimal() else c for c in text.replace("．", "."))
    if " " in text:
        text = _BLANK_IN_THOUSANDS.sub("", text)
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def kind_of(cell: str) -> str:
    """Return "missing", "number", "quantity" (a number with a unit), "date" or "text"."""
    # Cells that differ only in their digits are of one kind, so they share an entry of the cache.
    return _kind_of_shape(cell[:_LONGEST_CELL].translate(_ALL_ONES))


@lru_cache(10_000)
def _kind_of_shape(cell: str) -> str:
    if (text := bare(cell)) == "nan":
        return "missing"
    if NUMBER.fullmatch(text):
        return "number"
    named = _WITH_MONTH.fullmatch(cell)
    if _DATE.fullmatch(cell) or (named and month_of(named[1] or named[2])):
        return "date"
    if unit := unit_in(cell):
        return "date" if month_of(unit) else "quantity"
    return "text"


def unit_in(cell: str) -> str:
    """Return the unit that follows the number in a cell, or "" if there is none."""
    found = _WITH_UNIT.fullmatch(cell)
    return found[2] if found and NUMBER.fullmatch(bare(found[1])) else ""


def usual(kinds: Iterable[str]) -> str:
    """Return the commonest of the kinds. It is "missing" only if there is no other."""
    counts = Counter(kind for kind in kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"
