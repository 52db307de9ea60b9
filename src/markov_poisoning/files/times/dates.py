"""This module reads written dates and times of day. What it cannot read becomes NaT."""

import re
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Array, present
from markov_poisoning.files.cells.kinds import month_of
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.request import DATE_ORDERS

# This matches dates without signs, from 202304 to 20230417T103000Z.
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d([-T _:]?[0-2]\d([0-5]\d){0,2}Z?)?)?")
_ISO_TYPES = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
_AM_OR_PM = r"[\s\pZ]*(?:(?P<half>[ap])\.?m\.?)?"
_AFTER_THE_TIME = (
    rf"{_AM_OR_PM}"
    r" ?(?P<zone>[a-z]{0,5})"  # UTC
    r"(?:(?P<sign>[-+])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?"  # +01:00
    r"(?P<year> \d{4})?"  # as in "Mon Apr 17 10:30:00 UTC 2023"
    r"(?: - .*)?"  # the end of a range
)
_MOMENT = (
    r"(?i)^(?P<date>.{5,}?|.+)"
    r"(?:[ T,_:]+(?P<hour>\d{1,2})[:.](?P<minute>\d\d)"
    rf"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?{_AFTER_THE_TIME})?$"
)
# After a whole date, a time may have almost any signs within it, or none: 10-30-00, 10h30, 1030.
_WHOLE_DATE = r"\d{1,4}[-/.:_ ]+(?:\d\d?|\pL{3,})[-/.:_ ]+\d{1,4}|\d{8}"
_MOMENT_WITH_OTHER_SIGNS = (
    rf"(?i)^(?P<date>{_WHOLE_DATE})(?:[-T,_:. ]+(?P<hour>[01]\d|2[0-4]|\d)"
    r"(?:(?:[-:._ ]| ?h ?)?(?P<minute>[0-5]\d)"
    r"(?:(?:[-:._ ]| ?m(?:in)? ?)?(?P<second>[0-5]\d(?:[.,:]\d+)?))?)?"
    rf"{_AFTER_THE_TIME})?$"
)
_TIME_FIRST = r"^(\d\d?:\d\d(?::\d\d)?) (\d+[-/.]\w+[-/.]\d+)$"  # 10:30 17/04/2023
_OTHER_SIGNS = r"(?i)^(\d\d?)(?:[-._]| ?h ?)(\d\d)(?:(?:[-._]| ?m(?:in)? ?)(\d\d))?"  # 10h30
_TIME_OF_DAY = (
    r"(?i)^(?:(?P<days>\d+)(?: days?,? |\.))?"
    r"(?P<hour>\d+):(?P<minute>\d\d(?:[.,]\d+)?)(?::(?P<second>\d\d(?:[.,:]\d+)?))?"
    rf"{_AM_OR_PM}"
)
_NAME_OR_NUMBER = r"[^\W\d_]{3,12}|\d\d?"
_PAIR = re.compile(rf"({_NAME_OR_NUMBER})\.?[-/.'’ ]{{0,2}}({_NAME_OR_NUMBER})\.?")  # Jan-23
# Such pairs are months if the month changes at over this share of the steps. Between the days of
# a year, it changes at most half of the time.
_MONTH_CHANGES = 0.6
_CELLS_TRIED = 100  # the cells at the top by which a pattern is chosen

# These are a date's year, what its other numbers count ("month", "day", "q" or "w"), and those.
_Fields = tuple[int, str, list[int]]


def read_moments(cells: Cells, order: str | None) -> dict[str, pd.DatetimeIndex]:
    """Return each different reading of the cells, by the order of day, month and year.

    That order is "" for dates that are written so that it does not matter. Only the readings that
    understand the most cells are returned.
    """
    if len(cells) and COMPACT.fullmatch(cells[len(cells) // 2].as_py().replace(":", "")):
        cells = _spelt_out(cells)
    for iso in _ISO_TYPES:
        with suppress(pa.ArrowInvalid):
            cells[:10].cast(iso)  # a cast that fails still reads every cell
            return {"": pd.DatetimeIndex(cells.cast(iso).to_pandas())}

    parts = _parts_of_moments(cells)
    offsets = _number(parts["offset_hours"]) * 3600 + _number(parts["offset_minutes"]) * 60
    is_behind = pc.equal(parts["sign"], "-").to_numpy(False)
    since_midnight = pd.to_timedelta(_seconds(parts) - np.where(is_behind, -offsets, offsets), "s")
    has_offset, is_utc = pc.not_equal(parts["sign"], ""), pc.equal(parts["zone"], "Z")
    zoned = pc.any(pc.or_(has_offset, is_utc)).as_py()
    # Each distinct date is parsed only once.
    dates = pc.binary_join_element_wise(parts["date"], parts["year"], "").dictionary_encode()
    written = dates.dictionary.to_pylist()

    readings: dict[str, pd.DatetimeIndex] = {}
    for each in _orders_to_try(written, order):
        days = _days(written, each)
        moments = pd.DatetimeIndex(days[dates.indices.to_numpy()]) + since_midnight.round("us")
        moments = moments.tz_localize("UTC" if zoned else None)
        if not any(moments.equals(other) for other in readings.values()):
            readings[each] = moments
    fewest = min(moments.isna().sum() for moments in readings.values())
    return {each: moments for each, moments in readings.items() if moments.isna().sum() == fewest}


def _orders_to_try(dates: list[str], given: str | None) -> list[str]:
    """Return the orders in which the dates could be read, the likeliest first."""
    if not any(map(_depends_on_order, dates)):
        return [""]
    if given:
        return [given]
    is_dotted = any(re.search(r"\d\.\d", text) for text in dates[:3])  # as in Europe's 17.04.23
    return ["dmy", "mdy", "ymd"] if is_dotted else list(DATE_ORDERS)


def _days(dates: list[str], order: str) -> np.ndarray:
    """Return the day of each date when it is read in `order`, or NaT if it is then no date."""
    fields = [_fields(text, order) for text in dates]
    years = whole_years(np.array([np.nan if each is None else each[0] for each in fields]))
    return np.array(list(map(_day, years, fields)), dtype="datetime64[D]")


def _parts_of_moments(cells: Cells) -> dict[str, Cells]:
    """Return the cells split into named parts, by the pattern that finds the most times of day."""
    if pc.any(pc.match_substring_regex(cells[:_CELLS_TRIED], _TIME_FIRST)).as_py():
        cells = pc.replace_substring_regex(cells, _TIME_FIRST, r"\2 \1")

    def times_found(pattern: str) -> int:
        return sum(map(bool, _extract(cells[:_CELLS_TRIED], pattern)["hour"].to_pylist()))

    return _extract(cells, max((_MOMENT, _MOMENT_WITH_OTHER_SIGNS), key=times_found))


def read_months(cells: Cells, order: str | None) -> dict[str, pd.DatetimeIndex]:
    """Return each reading of cells such as Jan-23 or 01/23 as months with a two-digit year.

    There is none if they run as the days of a year do, which are written in the same ways.
    """
    if not len(cells) or not (middle := _PAIR.fullmatch(cells[len(cells) // 2].as_py())):
        return {}
    is_named = any(map(str.isalpha, middle.groups()))
    coded = cells.dictionary_encode()
    pairs = [_PAIR.fullmatch(text) for text in coded.dictionary.to_pylist()]
    readings = {}
    for each in [order] if order else ["mdy", "ymd"]:
        found = np.array([_year_and_month(pair, each) for pair in pairs])
        years, months = found[~np.isnan(found[:, 0])].T
        if len(years) < len(pairs) / 2 or not _run_as_months(years, months, is_named):
            continue
        firsts = pd.DataFrame({"year": whole_years(found[:, 0]), "month": found[:, 1], "day": 1})
        starts = pd.DatetimeIndex(pd.to_datetime(firsts, errors="coerce"))
        readings["" if is_named else each] = starts[coded.indices.to_numpy()]
    return readings


def _year_and_month(pair: re.Match[str] | None, order: str) -> tuple[float, float]:
    """Return the short year and the month that a pair gives, or NaN if it gives none."""
    if pair:
        first, second = pair.groups()
        year_leads = second.isalpha() or (order == "ymd" and first.isdecimal())
        year, month = (first, second) if year_leads else (second, first)
        number = int(month) if month.isdecimal() else month_of(month)
        if number is not None and year.isdecimal() and len(year) == 2:
            return int(year), number
    return np.nan, np.nan


def _run_as_months(years: Array, months: Array, is_named: bool) -> bool:
    """Return whether the month changes at most steps, or is named beside what can be no day."""
    if not ((months >= 1) & (months <= 12)).all():
        return False
    changes = sum(before != after for before, after in pairwise(months))
    are_no_days = is_named and ((years < 1) | (years > 31)).any()
    return bool(are_no_days or changes > _MONTH_CHANGES * (len(months) - 1))


def read_times_of_day(cells: Cells) -> Array:
    """Return the seconds since midnight, or NaN. A date that a spreadsheet added is ignored."""
    cells = pc.replace_substring_regex(cells, r"^\S{8,10}[ T](\d+:)", r"\1")
    cells = pc.replace_substring_regex(cells, _OTHER_SIGNS, r"\1:\2:\3")
    parts = _extract(cells, _TIME_OF_DAY)
    seconds = _seconds(parts) + 86_400 * _number(parts["days"])
    return np.where(pc.equal(parts["hour"], "").to_numpy(False), np.nan, seconds)


def whole_years(years: Array) -> Array:
    """Return the years with centuries for those that have only two digits.

    The centuries keep the years as close together as can be, and put the last from 1950 to 2049.
    """
    short = np.unique(present(years[years < 100]))
    if not len(short):
        return years
    # On the circle of a century, the series ends where the longest run of absent years begins.
    to_the_next = np.diff(short, append=short[0] + 100)
    last = short[to_the_next.argmax()]
    last_in_full = 1950 + (last - 50) % 100
    years_before_last = (last - years) % 100
    return np.where(years < 100, last_in_full - years_before_last, years)


def _spelt_out(cells: Cells) -> Cells:
    """Return compact dates in ISO form, so that 202301010030 becomes 2023-01-01 00:30:00."""
    digits = pc.replace_substring_regex(cells, r"^(\d{6})$", r"\101")  # a month gets the day 01
    digits = pc.utf8_rpad(pc.replace_substring_regex(digits, "[-TZ _:]", ""), 14, "0")
    pairs = r"(\d\d)" * 5
    return pc.replace_substring_regex(digits, rf"^([12]\d\d\d){pairs}$", r"\1-\2-\3 \4:\5:\6")


def _extract(cells: Cells, pattern: str) -> dict[str, Cells]:
    """Return the text of each named group of `pattern`, which is empty where it did not match."""
    found = pc.extract_regex(cells, pattern)
    names = [each.name for each in found.type]
    return {name: pc.fill_null(pc.struct_field(found, name), "") for name in names}


def _number(cells: Cells) -> Array:
    """Return the cells as numbers, with zero for an empty one."""
    digits = pc.binary_join_element_wise("0", pc.replace_substring(cells, ",", "."), "")
    return digits.cast(pa.float64()).to_numpy()


def _seconds(parts: dict[str, Cells]) -> Array:
    """Return the seconds since midnight, from the hour, minute, second and any AM or PM."""
    hours, half = _number(parts["hour"]), pc.utf8_lower(parts["half"])
    has_half = pc.not_equal(half, "").to_numpy(False)
    is_afternoon = pc.equal(half, "p").to_numpy(False)
    hours = np.where(has_half, hours % 12 + 12 * is_afternoon, hours)
    seconds = pc.replace_substring(parts["second"], ":", ".")  # some write 10:30:15:250
    return 3600 * hours + 60 * _number(parts["minute"]) + _number(seconds)


def _depends_on_order(text: str) -> bool:
    """Return whether a date has two short numbers, and no year of four digits before them."""
    lengths = [len(number) for number in re.findall(r"\d+", text)]
    return sum(length <= 2 for length in lengths) > 1 and lengths[0] != 4


def _fields(text: str, order: str) -> _Fields | None:
    """Return a date's fields when it is read in `order`, or None if it has no year."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    numbers, words = re.findall(r"\d{1,9}", text), re.findall(r"[^\W\d_]+", text.casefold())
    named = [str(month) for month in map(month_of, words) if month]
    if not numbers:
        return None
    year_leads = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) < 4)
    year = numbers.pop(0 if year_leads else -1)
    if named and not numbers and len(year) < 4:
        return None  # a day and a month, with no year
    if not named and len(numbers) == 2 and not year_leads and order == "dmy":
        numbers.reverse()
    rest = [int(each) for each in (*named[-1:], *numbers)]
    # A short year is believed only beside a month's name, or beside a day and a month.
    is_short_year = len(year) <= 2 and (named or len(rest) == 2)
    if len(year) != 4 and not is_short_year:
        return None
    if not words and len(numbers) == 1 and len(numbers[0]) == 3:  # the day of the year
        return int(year), "day", rest
    is_monthly = named or len(rest) == 2 or set(words) <= {"m", "年", "月"}
    return int(year), "month" if is_monthly else "".join(words), rest


def _day(whole_year: float, fields: _Fields | None) -> date | None:
    """Return the day of a date, or the first day of a week, month or quarter; or None."""
    with suppress(ValueError, OverflowError):
        year = int(whole_year)
        match fields:
            case _, "q", [quarter]:
                return date(year, 3 * quarter - 2, 1)
            case _, "w", [week]:
                return date.fromisocalendar(year, week, 1)
            case _, "day", [day] if 1 <= day <= 366:
                return date(year, 1, 1) + timedelta(day - 1)
            case _, "month", [month]:
                return date(year, month, 1)
            case _, "month", [month, day]:
                return date(year, month, day)
    return None
