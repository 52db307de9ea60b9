"""Scales on which a calendar's regular times are evenly spaced."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Flags

_HOUR, _DAY = 3600, 86_400
_SELDOM = 0.1  # of the busiest weekday's times: a day with fewer is one off
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_UNITS = {"week": 7 * _DAY, "day": _DAY, "hour": _HOUR, "minute": 60}
# Between them, these have most of the hours at which clocks change.
_ZONES = (
    *("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem"),
)


@dataclass(frozen=True, eq=False)
class Ruler:
    ticks: Array  # one for each time
    times_at: Callable[[Array], pd.Index]  # the inverse
    in_words: Callable[[float], str]  # of a step in ticks


def ruler_for(times: pd.Index) -> Ruler:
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
    usual = np.quantile(steps[:: len(steps) // 10_000 + 1], 0.2, method="lower")
    if usual > 27 * _DAY and (steps % usual).any():
        months = _months(times)
        return months if len(np.unique(months.ticks)) > len(steps) else elapsed
    if usual <= _DAY and steps.max() >= _DAY and steps.sum() > 20 * _DAY:
        counts = np.bincount(times.day_of_week, minlength=7)
        worked = counts > _SELDOM * counts.max()
        if 4 <= worked.sum() < 7:
            return _working_days(times, worked)
    if usual <= _HOUR and times.tz is None:
        # Clocks change at night, in spring and autumn, and repeat times or skip an hour.
        breaks = elapsed.times_at(ticks[:-1][(between < usual / 2) | (between > _HOUR + usual / 2)])
        if (breaks.month.isin([3, 4, 9, 10, 11]) & breaks.hour.isin([23, 0, 1, 2, 3])).any():
            return _with_clock_changes(times, elapsed, usual)
    return elapsed


def _elapsed(times: pd.DatetimeIndex) -> Ruler:
    origin, counts = times[0], times.to_numpy(f"datetime64[{times.unit}]").view(np.int64)
    return Ruler(
        (counts - counts[0]) / (np.timedelta64(1, "s") / np.timedelta64(1, times.unit)),
        lambda ticks: origin + _durations(ticks),
        _duration,
    )


def _months(times: pd.DatetimeIndex) -> Ruler:
    shift = pd.Timedelta(days=int(times.is_month_end.any()))  # a month's end, as the next's start
    local = times.tz_localize(None) + shift
    months = local.to_numpy().astype("datetime64[M]")
    into = min((local - pd.DatetimeIndex(months)).min(), pd.Timedelta(days=27))

    def times_at(ticks: Array) -> pd.Index:
        starts = pd.DatetimeIndex(ticks.astype(int).astype("datetime64[M]"))
        return _in_zone(starts + into - shift, times)

    def in_words(step: float) -> str:
        return _counted(step, "month") if step % 12 else _counted(step / 12, "year")

    return Ruler(months.astype(float), times_at, in_words)


def _working_days(times: pd.DatetimeIndex, worked: Flags) -> Ruler:
    local = times.tz_localize(None)
    days = local.to_numpy().astype("datetime64[D]")
    every = np.arange(days.min(), days.max() + 8)
    calendar = np.union1d(
        every[np.is_busday(every, weekmask=worked.tolist())], days
    )  # overtime too
    into_day = (local - local.normalize()).total_seconds().to_numpy()

    def times_at(ticks: Array) -> pd.Index:
        dates = calendar[(ticks // _DAY).astype(int)]
        return _in_zone(pd.DatetimeIndex(dates) + _durations(ticks % _DAY), times)

    ticks = np.searchsorted(calendar, days) * _DAY + into_day
    return Ruler(ticks, times_at, lambda step: f"{_duration(step)}, on working days")


def _with_clock_changes(times: pd.DatetimeIndex, plain: Ruler, usual: float) -> Ruler:
    """Local times in a zone whose daylight saving makes them more even, if there is one."""

    def breaks(ruler: Ruler) -> int:
        return int((np.abs(np.diff(np.sort(ruler.ticks)) - usual) > usual / 2).sum())

    # An hour that comes twice comes first in summer time.
    in_summer = ~times.duplicated("last" if times[0] > times[-1] else "first")
    best, fewest = None, breaks(plain)
    for zone in _ZONES:
        with suppress(KeyError):  # the zone is not installed
            zoned = times.tz_localize(zone, ambiguous=in_summer, nonexistent="NaT")
            if not zoned.hasnans and (count := breaks(ruler := _elapsed(zoned))) < fewest:
                best, fewest = ruler, count
    if best is None:
        return plain
    return Ruler(
        best.ticks,
        lambda ticks: best.times_at(ticks).tz_localize(None),
        lambda step: f"{_duration(step)}, allowing for daylight saving",
    )


def in_a_skipped_hour(times: pd.Index, empty: Flags) -> Flags:
    """The rows that some tables keep, with no value, for the hour that clocks skip in spring."""
    found = np.zeros(len(times), dtype=bool)
    if not isinstance(times, pd.DatetimeIndex) or times.tz or not empty.any():
        return found
    at_night = np.flatnonzero(empty)
    at_night = at_night[times[at_night].hour.isin([0, 1, 2, 3]) & (times[at_night].day_of_week > 3)]
    for zone in _ZONES if len(at_night) else ():
        with suppress(KeyError):  # the zone is not installed
            zoned = times[at_night].tz_localize(zone, ambiguous=True, nonexistent="NaT")
            found[at_night[zoned.isna()]] = True
    # An outage would not keep to just that hour.
    beside = np.convolve(found, [1, 1, 1])[1:-1] > 0
    return found & (not empty[beside & ~found].any())


def as_one_year(times: pd.Index) -> pd.DatetimeIndex | None:
    """If they are a typical year: its months come from several, and follow on within the year."""
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 3 or times.hasnans or times.tz:
        return None
    step = times[1] - times[0]
    if (
        not pd.Timedelta(0) < step <= pd.Timedelta(days=1)
        or len(times) > pd.Timedelta(days=367) / step
    ):
        return None
    days = pd.to_timedelta(_MONTH_STARTS[times.month - 1] + times.day - 1, "D")
    into_year = (days + (times - times.normalize())).to_numpy().copy()
    into_year[-1] += np.timedelta64(365 * int(into_year[-1] < into_year[0]), "D")  # as 24:00
    if (
        (np.diff(into_year) != step).any()
        or (np.diff(times) == step).all()
        or times.year.nunique() < 2
    ):
        return None
    return pd.Timestamp(
        year=times[0].year - times[0].is_leap_year, month=1, day=1
    ) + pd.TimedeltaIndex(into_year)


def _in_zone(local: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.Index:
    return local.tz_localize(like.tz, ambiguous=False, nonexistent="shift_forward")


def _durations(seconds: Array) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(np.rint(seconds * 1e6).astype("timedelta64[us]"))


def _duration(seconds: float) -> str:
    for unit, length in _UNITS.items():
        count = round(seconds / length)
        if count and abs(seconds / length - count) < 0.005:
            return _counted(count, unit)
    return _counted(seconds, "second")


def _counted(count: float, unit: str) -> str:
    return f"{count:.4g} {unit}" + "s" * (f"{count:.4g}" != "1")
