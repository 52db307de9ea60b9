"""A time that is split over columns: which column is which part, and the date that they give."""

import re

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, present
from markov_poisoning.files.cells.kinds import without_accents
from markov_poisoning.files.times.dates import whole_years

PARTS = {  # a word of its column's name, and its least and greatest value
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
_IN_ORDER = 0.95  # the excess of rising steps over falling ones, or the reverse
_LEAP_YEAR = 1904  # too early to be taken for the true year of a logger's file
WITHIN_DAY = ("hour", "minute", "second")
# The orders in which loggers write parts that have no name, or none that we know.
# Of those that fit equally well, the first is taken.
_ORDERS = (
    ("year", "day of year", "month", "day", "hour", "minute", "second"),
    ("year", "day of year", "day", "month", "hour", "minute", "second"),
    ("year", "month", "day", "day of year", "hour", "minute", "second"),
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "day of year", "hour", "minute", "second"),
)


def named_parts(names: list[str], samples: list[Array], wanted: tuple[str, ...]) -> dict[str, int]:
    """The position of each part's column."""
    found: dict[str, int] = {}
    for part in wanted:
        if part in WITHIN_DAY[1:] and "hour" not in found:
            break
        fitting = [
            (-_likeness(name, sample, part), k)
            for k, (name, sample) in enumerate(zip(names, samples, strict=True))
            if k not in found.values() and _is_within(sample, part)
        ]
        if fitting and min(fitting)[0]:
            found[part] = min(fitting)[1]
    if "day" in found and "month" not in found:
        found["day of year"] = found.pop("day")
    return found


def _likeness(name: str, sample: Array, part: str) -> int:
    """2 if the name is the part's; 1 if one of its words is, and its numbers are whole."""
    words = re.findall("[a-z]+", without_accents(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))
    if re.fullmatch(PARTS[part][0], "".join(words)):
        return 2
    telling = (word for word in words if len(word) > 2 and word not in ("min", "time"))
    return any(re.fullmatch(PARTS[part][0], word) for word in telling) and not (sample % 1).any()


def unnamed_parts(samples: list[Array]) -> dict[str, int]:
    """Whole columns, from a year's on, in the order of parts that leaves the fewest breaks."""
    is_year = [
        len(each) > 0 and each.min() >= 1700 and _is_within(each, "year") for each in samples[:3]
    ]
    if not any(is_year):
        return {}
    first = is_year.index(True)
    readings = [_leading_parts(order, samples[first:]) for order in _ORDERS]
    best = min(filter(None, readings), key=_breaks, default={})
    return {part: first + k for k, part in enumerate(best)}


def _leading_parts(order: tuple[str, ...], samples: list[Array]) -> dict[str, Array]:
    """The fewest columns that, as those parts, give nearly each row its time in turn."""
    parts: dict[str, Array] = {}
    rank = np.zeros(len(samples[0]), dtype=object)
    for part, sample in zip(order, samples, strict=False):
        if len(sample) != len(rank) or (sample % 1).any() or not _is_within(sample, part):
            break
        parts[part] = sample
        rank = rank * 10**6 + sample.clip(0, 10**6).astype(int)
        if {"day", "day of year"} <= set(order) and not _has_one_day_twice(parts):
            continue
        if len(rank) > 3 and abs(np.sign(np.diff(rank)).mean()) > _IN_ORDER:
            return parts if len(parts) > 1 else {}
    return {}


def _has_one_day_twice(parts: dict[str, Array]) -> bool:
    """Whether the day of the year is the very day that the month and its day give."""
    if not {"month", "day", "day of year"} <= set(parts):
        return False
    return float(np.mean(dates_from(parts).day_of_year == parts["day of year"])) > _IN_ORDER


def _breaks(parts: dict[str, Array]) -> int:
    """The steps between its times that are far from the usual one."""
    days = (dates_from(parts) - pd.Timestamp(0).as_unit("s")).total_seconds().to_numpy()
    steps = np.abs(np.diff(days + seconds_from(parts, len(days))))
    return int(np.count_nonzero(~np.isclose(steps, np.median(steps), rtol=0.5)))


def _is_within(sample: Array, part: str) -> bool:
    _, least, greatest = PARTS[part]
    return len(sample) > 0 and float(np.mean((sample >= least) & (sample < greatest + 1))) > 0.9


def dates_from(parts: dict[str, Array]) -> pd.DatetimeIndex:
    years = whole_years(parts["year"])
    by_day_of_year = "day of year" in parts and "day" not in parts
    by_week = set(parts) & {"week", "month", "day of year"} == {"week"}
    months = 1 if by_day_of_year or by_week else parts.get("month", 3 * parts.get("quarter", 1) - 2)
    firsts = pd.DataFrame({"year": years, "month": months, "day": 1}).clip(-1, 10_000)
    starts = pd.DatetimeIndex(pd.to_datetime(firsts, errors="coerce"))
    days = parts.get("day", parts.get("day of year", np.ones(len(years))))
    if by_week:  # ISO's first week has the 4th of January
        days = 7 * parts["week"] - 3 - (starts.day_of_week.to_numpy() + 3) % 7
    # In nanoseconds, a mistyped year would overflow.
    return starts + pd.to_timedelta(days.clip(-7, 372) - 1, "D").round("us").as_unit("us")


def exact_dates_from(parts: dict[str, Array]) -> pd.DatetimeIndex:
    """NaT for a day that its month or year does not have. The year may be left out."""
    if "year" not in parts:
        parts = parts | {"year": _stand_in_years(parts)}
    dates = dates_from(parts)
    for part, found in (("day", dates.day), ("day of year", dates.day_of_year)):
        if part in parts:
            dates = dates.where(found == parts[part])
    return dates


def _stand_in_years(parts: dict[str, Array]) -> Array:
    """Years that run on at each New Year, and make a leap year of one that has the extra day."""
    if "month" in parts:
        season = parts["month"] / 12
        is_extra = (parts["month"] == 2) & (parts.get("day", 1) == 29)
    else:
        season = parts["day of year"] / 366
        is_extra = parts["day of year"] == 366
    dated, years = ~np.isnan(season), np.full(len(season), np.nan)
    years[dated] = np.rint(np.unwrap(season[dated], period=1) - season[dated])
    return _LEAP_YEAR + years - (years[is_extra][0] if is_extra.any() else -1)


def seconds_from(parts: dict[str, Array], length: int) -> Array:
    """Since midnight."""
    hours = parts.get("hour", np.zeros(length))
    if (latest := np.nanmax(hours, initial=0)) > 2400:  # 153000 is half past three
        hours = hours // 10_000 + hours // 100 % 100 / 60 + hours % 100 / 3600
    elif latest > 24:  # and so is 1530
        hours = hours // 100 + hours % 100 / 60
    elif _has_minutes_as_decimals(hours):  # and 15.30
        hours = hours // 1 + np.round(hours % 1 * 100) / 60
    elif latest < 1:  # a spreadsheet's fraction of a day
        hours = np.round(hours * 86_400, 1) / 3600
    return 3600 * hours + 60 * parts.get("minute", 0) + parts.get("second", 0)


def _has_minutes_as_decimals(hours: Array) -> bool:
    """Whether they stop short of .60, and step more evenly as minutes than as hundredths."""
    hundredths = np.unique(present(hours * 100).round(6))
    if (hundredths % 1).any() or (hundredths % 100 >= 60).any() or not (hundredths % 100).any():
        return False
    minutes = hundredths // 100 * 60 + hundredths % 100
    return len(np.unique(np.diff(minutes))) < len(np.unique(np.diff(hundredths)))
