"""This module gives scales on which a calendar's regular times are evenly spaced.

Monthly values are uneven in seconds, but even in months. The same holds for values on working days,
and for local times that follow daylight saving.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Flags

_HOUR, _DAY = 3600, 86_400
_SHORT_STEP = 0.2  # this quantile of the steps is the usual one, since gaps only lengthen steps
_STEPS_JUDGED = 10_000  # the size of the sample that gives that quantile
_SELDOM = 0.1  # a weekday is a day off if it has at most this share of the busiest one's times
_SOME_WEEKS = 20 * _DAY  # a shorter series cannot show its days off
_LEAST_WORKED = 4  # a working week has at least so many days
# Clocks change in spring and autumn, at night.
_MONTHS_OF_CHANGE, _HOURS_BEFORE_CHANGE = [3, 4, 9, 10, 11], [23, 0, 1, 2, 3]
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_UNITS = {"week": 7 * _DAY, "day": _DAY, "hour": _HOUR, "minute": 60}
# Between them, these have most of the hours at which clocks change.
_ZONES = (
    *("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem"),
)


@dataclass(frozen=True, eq=False)
class Ruler:
    """A ruler measures times in ticks, which are seconds unless the times call for months."""

    ticks: Array  # one for each time
    times_at: Callable[[Array], pd.Index]  # this turns ticks back into times
    in_words: Callable[[float], str]  # this describes a step that is given in ticks


def ruler_for(times: pd.Index) -> Ruler:
    """Return the ruler on which the times are most evenly spaced."""
    if isinstance(times, pd.TimedeltaIndex):
        seconds = times.total_seconds().to_numpy()
        return Ruler(seconds, lambda ticks: pd.to_timedelta(ticks, "s"), _duration)
    if not isinstance(times, pd.DatetimeIndex):
        return Ruler(times.to_numpy(float), pd.Index, "{:.4g}".format)

    elapsed = _elapsed(times)
    ticks = elapsed.ticks if times.is_monotonic_increasing else np.sort(elapsed.ticks)
    between = np.diff(ticks)
    if not between.any():
        return elapsed
    steps = between if between.all() else between[between > 0]
    sample = steps[:: len(steps) // _STEPS_JUDGED + 1]
    usual = np.quantile(sample, _SHORT_STEP, method="lower")

    if usual > 27 * _DAY and (steps % usual).any():  # the steps are a month or more, and uneven
        months = _months(times)
        is_one_a_month = len(np.unique(months.ticks)) > len(steps)
        return months if is_one_a_month else elapsed
    if usual <= _DAY <= steps.max() and steps.sum() > _SOME_WEEKS:
        counts = np.bincount(times.day_of_week, minlength=7)
        worked = counts > _SELDOM * counts.max()
        if _LEAST_WORKED <= worked.sum() < 7:
            return _working_days(times, worked)
    if usual <= _HOUR and times.tz is None:
        # A change of the clocks repeats some times, or skips an hour.
        is_break = (between < usual / 2) | (between > _HOUR + usual / 2)
        breaks = elapsed.times_at(ticks[:-1][is_break])
        if (breaks.month.isin(_MONTHS_OF_CHANGE) & breaks.hour.isin(_HOURS_BEFORE_CHANGE)).any():
            return _with_clock_changes(times, elapsed, usual)
    return elapsed


def _elapsed(times: pd.DatetimeIndex) -> Ruler:
    """Return the ruler that counts seconds since the first time."""
    origin, counts = times[0], times.to_numpy(f"datetime64[{times.unit}]").view(np.int64)
    counts_a_second = np.timedelta64(1, "s") / np.timedelta64(1, times.unit)
    seconds = (counts - counts[0]) / counts_a_second
    return Ruler(seconds, lambda ticks: origin + _durations(ticks), _duration)


def _months(times: pd.DatetimeIndex) -> Ruler:
    """Return the ruler that counts calendar months."""
    # The end of a month is counted as the start of the next.
    shift = pd.Timedelta(days=int(times.is_month_end.any()))
    local = times.tz_localize(None) + shift
    months = local.to_numpy().astype("datetime64[M]")
    into = min((local - pd.DatetimeIndex(months)).min(), pd.Timedelta(days=27))  # February's last

    def times_at(ticks: Array) -> pd.Index:
        starts = pd.DatetimeIndex(ticks.astype(int).astype("datetime64[M]"))
        return _in_zone(starts + into - shift, times)

    def in_words(step: float) -> str:
        return _counted(step, "month") if step % 12 else _counted(step / 12, "year")

    return Ruler(months.astype(float), times_at, in_words)


def _working_days(times: pd.DatetimeIndex, worked: Flags) -> Ruler:
    """Return the ruler that counts seconds, but only on the weekdays that are `worked`."""
    local = times.tz_localize(None)
    days = local.to_numpy().astype("datetime64[D]")
    every = np.arange(days.min(), days.max() + 8)
    usual_days = every[np.is_busday(every, weekmask=worked.tolist())]
    calendar = np.union1d(usual_days, days)  # a day off counts too, if it has a value
    into_day = (local - local.normalize()).total_seconds().to_numpy()

    def times_at(ticks: Array) -> pd.Index:
        dates = calendar[(ticks // _DAY).astype(int)]
        return _in_zone(pd.DatetimeIndex(dates) + _durations(ticks % _DAY), times)

    ticks = np.searchsorted(calendar, days) * _DAY + into_day
    return Ruler(ticks, times_at, lambda step: f"{_duration(step)}, on working days")


def _with_clock_changes(times: pd.DatetimeIndex, plain: Ruler, usual: float) -> Ruler:
    """Return the ruler of a zone whose daylight saving makes local times more even.

    If no zone does, the `plain` ruler is returned.
    """

    def breaks(ruler: Ruler) -> int:
        return int((np.abs(np.diff(np.sort(ruler.ticks)) - usual) > usual / 2).sum())

    # An hour that comes twice comes first in summer time.
    in_summer = ~times.duplicated("last" if times[0] > times[-1] else "first")
    best, fewest = None, breaks(plain)
    for zone in _ZONES:
        with suppress(KeyError):  # the zone is not installed
            zoned = times.tz_localize(zone, ambiguous=in_summer, nonexistent="NaT")
            if zoned.hasnans:  # some of the times do not exist there
                continue
            ruler = _elapsed(zoned)
            if (count := breaks(ruler)) < fewest:
                best, fewest = ruler, count
    if best is None:
        return plain
    return Ruler(
        best.ticks,
        lambda ticks: best.times_at(ticks).tz_localize(None),
        lambda step: f"{_duration(step)}, allowing for daylight saving",
    )


def in_a_skipped_hour(times: pd.Index, empty: Flags) -> Flags:
    """Return whether each row is an empty one in the hour that clocks skip in spring."""
    found = np.zeros(len(times), dtype=bool)
    if not isinstance(times, pd.DatetimeIndex) or times.tz or not empty.any():
        return found
    rows = np.flatnonzero(empty)
    is_at_night = times[rows].hour.isin([0, 1, 2, 3])
    is_friday_to_sunday = times[rows].day_of_week > 3
    rows = rows[is_at_night & is_friday_to_sunday]
    if not len(rows):
        return found
    for zone in _ZONES:
        with suppress(KeyError):  # the zone is not installed
            zoned = times[rows].tz_localize(zone, ambiguous=True, nonexistent="NaT")
            found[rows[zoned.isna()]] = True
    # If the neighbouring rows are empty too, this is an ordinary outage.
    is_near = np.convolve(found, [1, 1, 1])[1:-1] > 0
    is_outage = empty[is_near & ~found].any()
    return found & (not is_outage)


def as_one_year(times: pd.Index) -> pd.DatetimeIndex | None:
    """Return the times of a "typical year" moved into a single year, or None for other times.

    A typical year has months from several years, which follow on within the calendar.
    """
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 3 or times.hasnans or times.tz:
        return None
    step = times[1] - times[0]
    if not pd.Timedelta(0) < step <= pd.Timedelta(days=1):
        return None
    if len(times) > pd.Timedelta(days=367) / step:
        return None

    days = pd.to_timedelta(_MONTH_STARTS[times.month - 1] + times.day - 1, "D")
    into_year = (days + (times - times.normalize())).to_numpy().copy()
    if into_year[-1] < into_year[0]:  # the last time is 24:00 on New Year's Eve
        into_year[-1] += np.timedelta64(365, "D")
    follows_on = (np.diff(into_year) == step).all()
    is_already_regular = (np.diff(times) == step).all()
    if not follows_on or is_already_regular or times.year.nunique() < 2:
        return None
    common_year = times[0].year - 1 if times[0].is_leap_year else times[0].year
    return pd.Timestamp(year=common_year, month=1, day=1) + pd.TimedeltaIndex(into_year)


def _in_zone(local: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.Index:
    return local.tz_localize(like.tz, ambiguous=False, nonexistent="shift_forward")


def _durations(seconds: Array) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(np.rint(seconds * 1e6).astype("timedelta64[us]"))


def _duration(seconds: float) -> str:
    """Return a duration in words, in the largest unit that gives nearly a whole number."""
    for unit, length in _UNITS.items():
        count = round(seconds / length)
        if count and abs(seconds / length - count) < 0.005:
            return _counted(count, unit)
    return _counted(seconds, "second")


def _counted(count: float, unit: str) -> str:
    number = f"{count:.4g}"
    return f"1 {unit}" if number == "1" else f"{number} {unit}s"
