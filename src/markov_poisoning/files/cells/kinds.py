"""What one cell holds: a number, a date, a month's name or other text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

_NAMES = """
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
_STARTS = {
    (name[:length], number)
    for language in _NAMES.strip().splitlines()
    for number, name in enumerate(language.split(), 1)
    for length in range(3, len(name) + 1)
}
_MONTHS = {start: number for start, number in _STARTS if start != "jui"}  # juin, or juillet


def month_of(word: str) -> int | None:
    """From a name, or from three or more of its first letters."""
    return _MONTHS.get(without_accents(word).rstrip("."))


def without_accents(text: str) -> str:
    """In lower case, too."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


# Of buoys and river gauges. Their case matters: mm is a unit.
LOGGERS_WORDS = {"MM", "M", "Ice", "Eqp", "Ssn", "Bkw", "Dis", "Mnt", "Rat", "Fld", "***"}
_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "nat"}
_MISSING |= {"missing", "-", "--", "–", "—", ".", "?", "---", "no data", "nodata"}
_ERROR_CELL = re.compile(r"#[¡¿]?[^\W\d_a-z][^\W_a-z]*(/\d)?[!?]|#N/[AD]|#NV|#{5,}|Err:\d{3}")
_ORNAMENTS = str.maketrans({"−": "-", "–": "-", **dict.fromkeys("\xa0\u202f\u2009'’$€£¥%")})
NUMBER = re.compile(
    r"[-+]?(inf(inity)?|(\d+[.,]?\d*|[.,]\d+|\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"
    r"|\d{1,3}(\.\d{3})+(,\d*)?)(e[-+]?\d+)?)",
    re.IGNORECASE | re.ASCII,
)
_QUALITY_MARK = re.compile(r"(?<=\d) ?([*#†‡?!]{1,3}|[(\[][A-Za-z]{1,2}[)\]])$")
_WITH_UNIT = re.compile(r"(.{0,30}?\d)\s?((?:[°‰℃℉]|[^\W\d_])(?:[^\W\d_]|[°/·]){0,9}[23]?)")
_DATE = re.compile(
    r"([a-z]{3,9},? )?\d{1,4}([-/.:_]) ?\d{1,2}\2 ?\d{1,4}\.?([ T,_].*|[-.:]\d\d.*)?"
    r"|\d\d? ?h ?\d\d( ?m(in)?( ?\d\d ?s?)?)?|\d\d?:\d\d(:\d\d)? \d+[-/.]\w+[-/.]\d+"
    r"|(\d+ days?,? |\d+\.)?\d+:\d\d(:\d\d)?([.,]\d+)?(\s?[ap]\.?m\.?)?(\s?[-–]\s?\d+:\d\d)?"
    r"|\d{4}[-/ ]?[qmw/-]\d{1,2}|\d{4}-\d{3}([ T].*)?|(q\d[- ]|\d\d?/)\d{4}"
    r"|\d{8}[-T _:]\d{4,6}Z?|\d{8}[-T _]\d\d?[-:._h]\d\d.*|\d{4}年.*",
    re.IGNORECASE,
)
_WORD = r"[^\W\d_]{3,12}"
_WITH_MONTH = re.compile(
    rf"(?:{_WORD}\.?,? )?"  # a weekday
    rf"(?:\d{{1,4}}(?:st|nd|rd|th|er|º)?[-./ ]*(?:de )?({_WORD})[-./, ]*(?:de )?\d"
    rf"|({_WORD})[-./, ]+(?:de )?(?:\d\d|\d\D+\d)).*",
    re.IGNORECASE,
)
_ALL_ONES = str.maketrans("023456789", "1" * 9)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//", "% ", "%\t", "```")) and not _ERROR_CELL.match(line)


def bare(cell: str) -> str:
    """Without currency signs, quality marks, spaces between thousands, or an accountant's minus."""
    if cell.casefold() in _MISSING or cell in LOGGERS_WORDS or _ERROR_CELL.fullmatch(cell):
        return "nan"
    text = _QUALITY_MARK.sub("", cell).translate(_ORNAMENTS).strip()
    if not text.isascii():
        text = "".join(str(int(c)) if c.isdecimal() else c for c in text.replace("．", "."))
    if " " in text:
        text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", text)
    if text[:1] + text[-1:] == "()":
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def kind_of(cell: str) -> str:
    """One of missing, number, date, text, and quantity: a number with a unit."""
    return _kind_of_shape(cell[:200].translate(_ALL_ONES))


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
    found = _WITH_UNIT.fullmatch(cell)
    return found[2] if found and NUMBER.fullmatch(bare(found[1])) else ""


def usual(kinds: Iterable[str]) -> str:
    """The commonest but "missing", if there is one."""
    counts = Counter(kind for kind in kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"
