"""This module reads a time that is split over columns, such as year, month and day.

It tells which column holds which part, and computes the dates that the parts give.
"""

import re

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, present
from markov_poisoning.files.cells.kinds import without_accents
from markov_poisoning.files.times.dates import whole_years

# Each part has a pattern for a word in its column's name, and a least and a greatest value.
PARTS = {
    "year": ("year|yyyy|yy|yr|jahr|annee|an|ano|anno|jaar|ar|rok", 0, 2200),
    "month": ("month|mon|mo|mm|monat|mois|mes|mese|maand|manad|miesiac", 1, 12),
    "quarter": ("quarter|qtr", 1, 4),
    "week": ("week|wk|kw|woche|semaine|semana", 0, 53),
    "day": ("day|dd|dy|da|tag|jour|dia|giorno|dag|dzien", 1, 31),
    "day of year": ("doy|jday|julian(day)?|day(ofyear)?", 1, 366),
    "hour": ("hour|hh|hr|hhmm|time|stunde|heure|hora|ora|uur|godzina", 0, 235959),
    "minute": ("minute|min|mm|mn|mi|minuto|minuut", 0, 59),
    "second": ("second|sec|ss|sekunde|seconde", 0, 61),
}
_NEARLY_ALL = 0.95  # the times need be in order, or agree, only on this share of the rows
_MOSTLY = 0.9  # a column can be a part if more than this share of it lies within the part's range
_EARLIEST_YEAR = 1700  # an unnamed column with smaller numbers is not taken for the year
_LEAP_YEAR = 1904  # it stands in for a missing year, and is too early to be taken for a true one
WITHIN_DAY = ("hour", "minute", "second")
# In these orders, loggers write parts that have no name, or none that we know.
# Of those that fit equally well, the first is taken.
_ORDERS = (
    ("year", "day of year", "month", "day", "hour", "minute", "second"),
    ("year", "day of year", "day", "month", "hour", "minute", "second"),
    ("year", "month", "day", "day of year", "hour", "minute", "second"),
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "day of year", "hour", "minute", "second"),
)


def named_parts(names: list[str], samples: list[Array], wanted: tuple[str, ...]) -> dict[str, int]:
    """Return the position of the column for each `wanted` part, as the names show it."""
    found: dict[str, int] = {}
    for part in wanted:
        if part in ("minute", "second") and "hour" not in found:
            break
        likeness = {
            k: _likeness(name, sample, part)
            for k, (name, sample) in enumerate(zip(names, samples, strict=True))
            if k not in found.values() and _is_within(sample, part)
        }
        if any(likeness.values()):
            found[part] = max(likeness, key=likeness.__getitem__)
    if "day" in found and "month" not in found:
        found["day of year"] = found.pop("day")
    return found


def _likeness(name: str, sample: Array, part: str) -> int:
    """Return 2 if a name is the part's, 1 if one of its words is, and otherwise 0.

    A single word counts only above whole numbers. "min" and "time" never do, as in "min temp".
    """
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)  # "ObsYear" has two words
    words, pattern = re.findall("[a-z]+", without_accents(spaced)), PARTS[part][0]
    if re.fullmatch(pattern, "".join(words)):
        return 2
    telling = (word for word in words if len(word) > 2 and word not in ("min", "time"))
    has_its_word = any(re.fullmatch(pattern, word) for word in telling)
    return 1 if has_its_word and not (sample % 1).any() else 0


def unnamed_parts(samples: list[Array]) -> dict[str, int]:
    """Return the position of the column for each part, as the numbers alone show it.

    The year must be one of the first three columns. The others follow it, in whichever of the usual
    orders leaves the fewest breaks in the times.
    """
    is_year = [
        len(each) > 0 and each.min() >= _EARLIEST_YEAR and _is_within(each, "year")
        for each in samples[:3]
    ]
    if not any(is_year):
        return {}
    first = is_year.index(True)
    readings = [_leading_parts(order, samples[first:]) for order in _ORDERS]
    best = min(filter(None, readings), key=_breaks, default={})
    return {part: first + k for k, part in enumerate(best)}


def _leading_parts(order: tuple[str, ...], samples: list[Array]) -> dict[str, Array]:
    """Return the fewest leading columns that, as these parts, put nearly all rows in order."""
    parts: dict[str, Array] = {}
    # The parts so far are joined into one long integer, which sorts as the time does.
    rank = np.zeros(len(samples[0]), dtype=object)
    for part, sample in zip(order, samples, strict=False):
        if len(sample) != len(rank) or (sample % 1).any() or not _is_within(sample, part):
            break
        parts[part] = sample
        rank = rank * 10**6 + sample.clip(0, 10**6).astype(int)
        if {"day", "day of year"} <= set(order) and not _has_one_day_twice(parts):
            continue
        if len(rank) > 3 and abs(np.sign(np.diff(rank)).mean()) > _NEARLY_ALL:
            return parts if len(parts) > 1 else {}
    return {}


def _has_one_day_twice(parts: dict[str, Array]) -> bool:
    """Return whether the day of the year is the very day that the month and its day give."""
    if not {"month", "day", "day of year"} <= set(parts):
        return False
    return float(np.mean(dates_from(parts).day_of_year == parts["day of year"])) > _NEARLY_ALL


def _breaks(parts: dict[str, Array]) -> int:
    """Return how many steps between the times are far from the usual step."""
    days = (dates_from(parts) - pd.Timestamp(0).as_unit("s")).total_seconds().to_numpy()
    steps = np.abs(np.diff(days + seconds_from(parts, len(days))))
    return int(np.count_nonzero(~np.isclose(steps, np.median(steps), rtol=0.5)))


def _is_within(sample: Array, part: str) -> bool:
    _, least, greatest = PARTS[part]
    is_within = (sample >= least) & (sample < greatest + 1)
    return len(sample) > 0 and float(np.mean(is_within)) > _MOSTLY


def dates_from(parts: dict[str, Array]) -> pd.DatetimeIndex:
    """Return the dates that the parts give. A day beyond its month's end runs on into the next."""
    years = whole_years(parts["year"])
    by_day_of_year = "day of year" in parts and "day" not in parts
    by_week = set(parts) & {"week", "month", "day of year"} == {"week"}
    first_of_quarter = 3 * parts.get("quarter", 1) - 2
    months = 1 if by_day_of_year or by_week else parts.get("month", first_of_quarter)
    firsts = pd.DataFrame({"year": years, "month": months, "day": 1}).clip(-1, 10_000)
    starts = pd.DatetimeIndex(pd.to_datetime(firsts, errors="coerce"))
    days = parts.get("day", parts.get("day of year", np.ones(len(years))))
    if by_week:  # ISO's first week has the 4th of January
        weekday_of_fourth = (starts.day_of_week.to_numpy() + 3) % 7
        first_monday = 4 - weekday_of_fourth
        days = first_monday + 7 * (parts["week"] - 1)
    # In nanoseconds, a mistyped year would overflow.
    return starts + pd.to_timedelta(days.clip(-7, 372) - 1, "D").round("us").as_unit("us")


def exact_dates_from(parts: dict[str, Array]) -> pd.DatetimeIndex:
    """Return the dates, with NaT for a day that does not exist. The year may be left out."""
    if "year" not in parts:
        parts = parts | {"year": _stand_in_years(parts)}
    dates = dates_from(parts)
    for part, found in (("day", dates.day), ("day of year", dates.day_of_year)):
        if part in parts:
            dates = dates.where(found == parts[part])
    return dates


def _stand_in_years(parts: dict[str, Array]) -> Array:
    """Return years for dates that have none.

    They advance at each New Year. If a date needs a leap year, it gets one.
    """
    if "month" in parts:
        season = parts["month"] / 12
        is_extra = (parts["month"] == 2) & (parts.get("day", 1) == 29)
    else:
        season = parts["day of year"] / 366
        is_extra = parts["day of year"] == 366
    dated, years = ~np.isnan(season), np.full(len(season), np.nan)
    years[dated] = np.rint(np.unwrap(season[dated], period=1) - season[dated])
    if is_extra.any():
        return _LEAP_YEAR + years - years[is_extra][0]
    return _LEAP_YEAR + 1 + years


def seconds_from(parts: dict[str, Array], length: int) -> Array:
    """Return the seconds since midnight. The hour's column may hold the whole time of day."""
    hours = parts.get("hour", np.zeros(length))
    latest = np.nanmax(hours, initial=0)
    if latest > 2400:  # 153000 is half past three
        hours = hours // 10_000 + hours // 100 % 100 / 60 + hours % 100 / 3600
    elif latest > 24:  # and so is 1530
        hours = hours // 100 + hours % 100 / 60
    elif _has_minutes_as_decimals(hours):  # and 15.30
        hours = hours // 1 + np.round(hours % 1 * 100) / 60
    elif latest < 1:  # a spreadsheet's fraction of a day
        hours = np.round(hours * 86_400, 1) / 3600
    return 3600 * hours + 60 * parts.get("minute", 0) + parts.get("second", 0)


def _has_minutes_as_decimals(hours: Array) -> bool:
    """Return whether the decimals stop short of .60, and step more evenly as minutes."""
    hundredths = np.unique(present(hours * 100).round(6))
    if (hundredths % 1).any() or (hundredths % 100 >= 60).any() or not (hundredths % 100).any():
        return False
    minutes = hundredths // 100 * 60 + hundredths % 100
    return len(np.unique(np.diff(minutes))) < len(np.unique(np.diff(hundredths)))
