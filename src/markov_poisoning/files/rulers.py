"""Scales on which a calendar's regular times are evenly spaced."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markov_poisoning.arrays import Array, Flags

_HOUR, _DAY = 3600, 86_400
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
    steps = np.diff(np.unique(elapsed.ticks))
    if not len(steps):
        return elapsed
    usual = np.quantile(steps, 0.2, method="lower")
    if usual > 27 * _DAY and (steps % usual).any():
        months = _months(times)
        return months if len(np.unique(months.ticks)) > len(steps) else elapsed
    if usual <= _DAY and steps.max() >= _DAY and steps.sum() > 20 * _DAY:
        worked = np.bincount(times.day_of_week, minlength=7) > 0
        if 4 <= worked.sum() < 7:
            return _working_days(times, worked)
    if usual <= _HOUR and times.tz is None and (steps != usual).any() | times.has_duplicates:
        return _with_clock_changes(times, elapsed, usual)
    return elapsed


def _elapsed(times: pd.DatetimeIndex) -> Ruler:
    origin = times.min()
    return Ruler(
        (times - origin).total_seconds().to_numpy(),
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
    days, week = local.to_numpy().astype("datetime64[D]"), worked.tolist()
    into_day = (local - local.normalize()).total_seconds().to_numpy()

    def times_at(ticks: Array) -> pd.Index:
        dates = np.busday_offset(days.min(), (ticks // _DAY).astype(int), weekmask=week)
        return _in_zone(pd.DatetimeIndex(dates) + _durations(ticks % _DAY), times)

    ticks = np.busday_count(days.min(), days, weekmask=week) * _DAY + into_day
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
