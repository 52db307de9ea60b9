"""This module finds the columns that tell the time, and reads the time that they tell.

Together, those columns are called the clock. Dates such as 01/02/03 can be read in several ways, so
a clock gives one reading for each possible order of day, month and year.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from markov_poisoning.arrays import Array, present
from markov_poisoning.files.cells.kinds import month_of
from markov_poisoning.files.cells.numbers import Cells, rough_numbers
from markov_poisoning.files.cells.time_format import TimeFormat
from markov_poisoning.files.layout.columns import Column
from markov_poisoning.files.layout.names import TIME_NAME
from markov_poisoning.files.times.axis import Axis, lay_out
from markov_poisoning.files.times.dates import COMPACT, read_moments, read_months, read_times_of_day
from markov_poisoning.files.times.parts import (
    PARTS,
    WITHIN_DAY,
    dates_from,
    exact_dates_from,
    named_parts,
    seconds_from,
    unnamed_parts,
)

# A column of this name can only be the time, which "time_to_failure" and "T (°C)" need not be.
_ONLY_TIME = re.compile(
    r"(?i:time|date|date.?time|time.?stamp|ts|epoch|unix.?(time)?|year|zeit|datum|fecha)"
    r"(\W.*|_(?i:s|ms|sec|seconds|min|h|utc|start))?|t"
)
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")  # a spreadsheet's count of days, from 1954 to 2091
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
_UNIX_SECONDS = (6e8, 4e9)  # numbers in this range, from 1989 to 2096, are taken for Unix times
_WITH_TIME = re.compile(r".*:.*|\d{8}.+")
_OF_DAY = re.compile(
    r"(1899-12-3\d |1900-01-0\d |\d+ days?,? |\d+\.)?"  # a spreadsheet's day zero, or whole days
    r"\d{1,6}:\d\d.*"  # 10:30
    r"|\d\d? ?[hH] ?\d\d.*"  # 10h30
)
_DATE_WITH_COLONS = re.compile(
    r"((19|20)\d\d:(0\d|1[0-2]):[0-3]\d"  # 2023:04:17
    r"|\d\d:\d\d:\d{4}"  # 17:04:2023
    r"|\S+ \d+[-/.]\w+[-/.]\d+"  # 10:30 17/04/2023
    r")(\D.*)?"
)
_TIME_OR_DATE = re.compile(r"([01]?\d|2[0-4])[-._][0-5]\d[-._][0-5]\d([.,]\d+)?")  # 10.04.23
_HOUR_AND_MINUTE = re.compile(r"([01]?\d|2[0-4])[-_][0-5]\d")  # 10-30
_RANGE_OF_HOURS = re.compile("|".join(f"0?{hour}-0?{hour + 1}" for hour in range(24)))  # 10-11
_NEARLY_ALL = 0.95  # a rule need hold only for this share of the rows, which may have a slip or two
_MOST_COLUMNS = 30  # the parts of a time are sought among so many columns from the left
_FAR_MORE_BREAKS = 10  # a reading is ruled out if it skips over so many times as much as another

# A clock maps each part of the time to its column. The keys are "date", "time of day", any of
# PARTS, "number" for a plain number, and "counter" for a number that may be no time at all. The
# columns that the user's format spells are "formatted 1", "formatted 2" and so on.
Clock = dict[str, Column]
FORMATTED = "formatted"


def find_clock(columns: list[Column], *, insist: bool = False) -> Clock:
    """Return the columns that tell the time, or an empty clock if none does.

    With `insist`, a column of numbers is taken for the time whatever its name.
    """
    return _calendar_clock(columns) or _single_column_clock(columns, insist)


def _calendar_clock(columns: list[Column]) -> Clock:
    """Return the columns that hold dates, times of day, or their parts."""
    dated = [each for each in columns if _holds_dates(each)]
    of_day = [each for each in dated if _holds_times_of_day(each, dated)]
    rest = [each for each in columns if each not in dated]
    dated = [each for each in dated if each not in of_day]
    clock = _parts(rest, has_date=bool(dated), has_time=bool(of_day))
    if dated:
        date = max(dated, key=lambda column: len(set(column.sample)))
        if _has_its_own_times(date):
            return {"date": date}
        clock = {"date": date} | clock
    elif "year" not in clock or len(clock) == 1:  # parts make a date only as a year and more
        clock = {}
    if of_day:
        clock = _calendar(clock) | {"time of day": of_day[0]}
    return clock


def _single_column_clock(columns: list[Column], insist: bool) -> Clock:
    """Return a column of numbers that tells the time, or else one of text that is named so."""
    numeric = [each for each in columns if each.kind == "number"]
    for column in numeric:
        if insist or _ONLY_TIME.fullmatch(column.name):
            return {"number": column}
    for column in numeric:
        if (column.index == 0 or TIME_NAME.fullmatch(column.name)) and runs_one_way(column):
            return {"counter": column}
    # Reading such a column fails, and so warns the user that the times are not understood.
    unread = [each for each in columns if each.kind == "text" and _ONLY_TIME.fullmatch(each.name)]
    return {"date": unread[0]} if unread else {}


def formatted_clock(columns: list[Column], form: TimeFormat, named: Column | None) -> Clock:
    """Return the neighbouring columns that match a format best, including any that is `named`.

    If the format gives only the date or only the time of day, other columns may give the rest.
    """
    columns = [each for each in columns if each.sample]
    starts = [k for k, each in enumerate(columns) if k < _MOST_COLUMNS or each is named]
    spans = [columns[k : k + 1 + more] for k in starts for more in range(len(form.parts))]
    spans = [span for span in spans if named is None or named in span]
    scores = [_fit_of(span, form) for span in spans]
    if not any(scores):
        return {}
    best = spans[int(np.argmax(scores))]
    clock = {f"{FORMATTED} {k}": column for k, column in enumerate(best, 1)}
    rest = [each for each in columns if each not in best]
    if not form.has_date:
        return _calendar(find_clock(rest)) | clock
    if not form.has_time and {"day", "day of year"} & set(form.parts):
        return clock | _within_day(rest)
    return clock


def _fit_of(span: list[Column], form: TimeFormat) -> float:
    """Return a score for how well some columns match a format.

    It is the share of the rows that match. Numbers may match by chance, so the score is up to twice
    as high if the times are also in order.
    """
    rows = min(len(each.sample) for each in span)
    cells = [pa.array([cell + each.suffix for cell in each.sample[:rows]]) for each in span]
    parts = form.read(cells)
    if np.isnan(next(iter(parts.values()))).all():
        return 0
    times = _formatted(parts, form)
    return float(times.notna().mean()) * (1 + _share_in_order(times))


def _share_in_order(times: pd.Index) -> float:
    """Return the share of the steps that go the usual way, be that forwards or backwards."""
    earlier, later = times[:-1], times[1:]
    forwards, backwards = (later > earlier).sum(), (later < earlier).sum()
    return float(max(forwards, backwards) / max(len(later), 1))


def _calendar(clock: Clock) -> Clock:
    """Return those of a clock's columns that give the day, if any do."""
    if "date" not in clock and "year" not in clock:
        return {}
    return {part: each for part, each in clock.items() if part not in (*WITHIN_DAY, "time of day")}


def _within_day(columns: list[Column]) -> Clock:
    """Return the columns that give the time of day, for a date that is known already."""
    of_day = [each for each in columns if _holds_times_of_day(each, columns)]
    return {"time of day": of_day[0]} if of_day else _parts(columns, has_date=True, has_time=False)


def runs_one_way(column: Column) -> bool:
    """Return whether a column only rises or only falls. It may tie if it is named as a time."""
    steps = np.diff(present(rough_numbers(_sample(column))))
    if TIME_NAME.fullmatch(column.name) or column.name.lower() in ("index", "step", "day", "hour"):
        steps = steps[steps != 0]
    return len(steps) > 3 and bool((steps > 0).all() or (steps < 0).all())


def _holds_dates(column: Column) -> bool:
    """Return whether a column holds dates or times of day, as text or as numbers."""
    if re.match("(?i)dat(e|um)|time.?stamp", column.name) and column.mostly(_SERIAL):
        return True
    if column.kind == "number" and column.mostly(COMPACT):
        # A number such as 202304 may be a measurement, and a constant one a serial number.
        is_expected = column.index == 0 or re.search("(?i)dat|time|month|yyyy", column.name)
        has_days = len(column.sample[0]) >= len("20230417")
        return bool(is_expected) or (has_days and len(set(column.sample)) > 1)
    if column.kind == "text":  # such cells as 01/23 and 10-30 are times only by how they run
        return bool(read_months(_sample(column), None)) or _has_hours_and_minutes(column)
    return column.kind == "date"


def _sample(column: Column) -> Cells:
    return pa.array(column.sample, pa.string())


def _has_its_own_times(date: Column) -> bool:
    """Return whether dates come with times of day, beyond the midnight that some programs add."""
    times = next(iter(read_moments(_sample(date), None).values())).dropna()
    if not len(times):
        return date.mostly(_WITH_TIME)
    local = times.tz_localize(None)
    return bool((local != local.normalize()).any())


def _has_hours_and_minutes(column: Column) -> bool:
    """Return whether a column has times such as 10-30, and not ranges of hours such as 10-11."""
    if not (_ONLY_TIME.fullmatch(column.name) and column.mostly(_HOUR_AND_MINUTE)):
        return False
    return not column.mostly(_RANGE_OF_HOURS)


def _holds_times_of_day(column: Column, dated: list[Column]) -> bool:
    """Return whether one of the `dated` columns holds times of day, and not dates.

    Cells such as 10.04.23 could be either, and are taken as whichever puts them in better order.
    """
    if column.mostly(_OF_DAY) and not column.mostly(_DATE_WITH_COLONS):
        return True
    if not column.mostly(_TIME_OR_DATE):
        return _has_hours_and_minutes(column) and not read_months(_sample(column), None)
    as_times = pd.Index(_past_midnights(read_times_of_day(_sample(column))))
    as_dates = list(read_moments(_sample(column), None).values())
    fit_as_times = sum(map(bool, map(_TIME_OR_DATE.fullmatch, column.sample)))
    if as_dates[0].notna().sum() < _NEARLY_ALL * fit_as_times:
        return True
    # Where a date repeats from row to row, the column that does not is its time of day.
    is_finer = any(len(set(each.sample)) < len(set(column.sample)) for each in dated)
    order_of_times = _share_in_order(as_times) * fit_as_times / len(column.sample)
    order_of_dates = max(map(_share_in_order, as_dates))
    is_better = order_of_times >= order_of_dates if is_finer else order_of_times > order_of_dates
    return is_better and order_of_times > _NEARLY_ALL


def _parts(columns: list[Column], has_date: bool, has_time: bool) -> Clock:
    """Return the columns that each hold one part of the time, such as the month.

    They are found by their names, or by how their numbers run if that finds more of them.
    """
    usable = [
        each
        for each in columns[:_MOST_COLUMNS]
        if each.kind == "number" or any(map(month_of, each.sample[:1]))
    ]
    samples = [present(rough_numbers(_sample(each))) for each in usable]
    wanted = WITHIN_DAY if has_date else tuple(PARTS)
    found = named_parts([each.name for each in usable], samples, wanted)
    if not (has_date or has_time):
        found = max(found, unnamed_parts(samples), key=len)
    return {part: usable[position] for part, position in found.items()}


def read_clock(
    cells: dict[str, Cells], order: str | None, form: TimeFormat | None = None
) -> dict[str, pd.Index]:
    """Return the possible readings of a clock's cells, by the order of their dates.

    That order is "" if it does not matter. A row that has no time gets NaN or NaT.
    """
    if "number" in cells or "counter" in cells:
        return {"": _plain(rough_numbers(*cells.values()), "number" in cells)}
    parts = {part: rough_numbers(each) for part, each in cells.items() if part in PARTS}
    if "time of day" in cells:
        seconds = read_times_of_day(cells["time of day"])
    else:
        seconds = seconds_from(parts, len(next(iter(cells.values()))))

    dates: dict[str, pd.DatetimeIndex] = {}
    if form:
        spelt = [each for part, each in cells.items() if part.startswith(FORMATTED)]
        times = _formatted(form.read(spelt), form)
        if form.has_date:
            dates = {"": times}
        else:
            seconds = times.total_seconds().to_numpy()
    if "date" in cells and _SERIAL.fullmatch(cells["date"][len(seconds) // 2].as_py()):
        days = pd.to_timedelta(rough_numbers(cells["date"]).clip(0, 1e5), "D")
        dates = {"": _SERIAL_ORIGIN + days.round("100ms")}
    elif "date" in cells:
        months = {} if np.any(seconds) else read_months(cells["date"], order)
        dates = months or read_moments(cells["date"], order)
    elif "year" in parts:
        dates = {"": dates_from(parts)}

    if not dates:
        return {"": _durations(_past_midnights(seconds))}
    if not np.any(seconds):
        return dates
    return {each: days + _durations(seconds.clip(0, 1e6)) for each, days in dates.items()}


def _formatted(parts: dict[str, Array], form: TimeFormat) -> pd.Index:
    """Return the moments that a format has read, or the times since midnight if it has no date."""
    lengths = {"hour": 3600, "minute": 60, "second": 1, "offset": -1}
    seconds = np.zeros(len(next(iter(parts.values()))))
    for part in lengths.keys() & parts.keys():
        seconds += lengths[part] * parts[part]
    if not form.has_date:
        return _durations(seconds)
    moments = exact_dates_from(parts) + _durations(seconds)
    return moments.tz_localize("UTC" if "offset" in parts else None)


def _durations(seconds: Array) -> pd.TimedeltaIndex:
    return pd.to_timedelta(seconds, "s").round("us").as_unit("us")


def best_axis(readings: dict[str, pd.Index], values: Array) -> tuple[Axis, str] | None:
    """Return the axis of the best reading, or None if the user must give the dates' order.

    The axis comes with that order if it was a guess, and otherwise with "". Day and month are told
    apart where just one reading leaves the series nearly unbroken.
    """
    axes = {order: lay_out(times, values) for order, times in readings.items()}
    breaks = {order: axis.skipped if axis.step else np.inf for order, axis in axes.items()}
    best, *others = sorted(axes, key=breaks.__getitem__)
    if not others:
        return axes[best], ""
    is_far_best = all(breaks[each] > _FAR_MORE_BREAKS * breaks[best] for each in others)
    if is_far_best and breaks[best] < len(values):
        return axes[best], best

    # A leading year of two digits is rare. It is taken only if no other reading keeps the rows in
    # order, and none keeps them closer together.
    spans = {order: times.max() - times.min() for order, times in readings.items()}
    in_order = [order for order, axis in axes.items() if not axis.moved]
    closest = min(spans, key=spans.__getitem__)
    if in_order == ["ymd"] and closest == "ymd":
        return axes["ymd"], "ymd"

    # The order does not matter if all the other readings lay the values out alike.
    best, *others = (order for order in axes if order != "ymd")
    same = all(np.array_equal(axes[each].places, axes[best].places) for each in others)
    return (axes[best], best) if same else None


def _plain(numbers: Array, may_be_unix: bool) -> pd.Index:
    """Return plain numbers as times. Unix times, in seconds or finer units, become dates."""
    seen = present(numbers)
    if may_be_unix and len(seen):
        earliest, latest = _UNIX_SECONDS
        for ticks_a_second in (1, 1e3, 1e6, 1e9):
            if earliest < seen.min() / ticks_a_second and seen.max() / ticks_a_second < latest:
                microseconds = np.rint(numbers * (1e6 / ticks_a_second)).astype("datetime64[us]")
                return pd.DatetimeIndex(microseconds, tz="UTC")
    are_whole = np.abs(numbers).max(initial=0) < 1e15 and (numbers == np.rint(numbers)).all()
    return pd.Index(numbers.astype(np.int64) if are_whole else numbers)


def _past_midnights(seconds: Array) -> Array:
    """Return times of day that run on through the next days, if that puts them in order."""
    timed, seconds = ~np.isnan(seconds), seconds.clip(0, 1e9)
    # "Hours" above 24 are really the minutes of times such as 59:30, which turn at 60.
    turn_in_hours = 24 if np.nanmax(seconds, initial=0) <= 86_400 else 60
    unwrapped = seconds.copy()
    unwrapped[timed] = np.unwrap(seconds[timed], period=3600 * turn_in_hours)
    steps = np.diff(unwrapped[timed])
    if not len(steps):
        return seconds
    share_in_order = max(np.mean(steps >= 0), np.mean(steps <= 0))
    return unwrapped if share_in_order > _NEARLY_ALL else seconds
