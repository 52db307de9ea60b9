"""Which columns tell the time, and the time that they tell together."""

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

_ONLY_TIME = re.compile(  # where "time_to_failure" and "T (°C)" are not
    r"(?i:time|date|date.?time|time.?stamp|ts|epoch|unix.?(time)?|year|zeit|datum|fecha)"
    r"(\W.*|_(?i:s|ms|sec|seconds|min|h|utc|start))?|t"
)
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")  # a spreadsheet's count of days, from 1954 to 2091
_WITH_TIME = re.compile(r".*:.*|\d{8}.+")
_OF_DAY = re.compile(
    r"(1899-12-3\d |1900-01-0\d |\d+ days?,? |\d+\.)?\d{1,6}:\d\d.*|\d\d? ?[hH] ?\d\d.*"
)
_DATE_WITH_COLONS = re.compile(  # or one that follows its time
    r"((19|20)\d\d:(0\d|1[0-2]):[0-3]\d|\d\d:\d\d:\d{4}|\S+ \d+[-/.]\w+[-/.]\d+)(\D.*)?"
)
_TIME_OR_DATE = re.compile(r"([01]?\d|2[0-4])[-._][0-5]\d[-._][0-5]\d([.,]\d+)?")
_HOUR_AND_MINUTE = re.compile(r"([01]?\d|2[0-4])[-_][0-5]\d")
_RANGE_OF_HOURS = re.compile("|".join(f"0?{hour}-0?{hour + 1}" for hour in range(24)))
_NEARLY_ALL = 0.95  # of a sample, which may have a slip or two
_MOST_COLUMNS = 30  # from the left, among which the parts of a time are sought

# Its columns by what they give: a "date", a "time of day", any of PARTS, or a plain "number".
# A "counter" is a number that may be no time at all. The columns that the user's format spells
# are "formatted 1", "formatted 2" and so on.
Clock = dict[str, Column]
FORMATTED = "formatted"


def find_clock(columns: list[Column], *, insist: bool = False) -> Clock:
    """Empty if no column tells the time, unless told to `insist` that the first does."""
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
    elif "year" not in clock or len(clock) == 1:
        clock = {}
    if of_day:
        clock = _calendar(clock) | {"time of day": of_day[0]}
    if clock:
        return clock

    numeric = [each for each in columns if each.kind == "number"]
    for column in numeric:
        if insist or _ONLY_TIME.fullmatch(column.name):
            return {"number": column}
    rising = [
        each
        for each in numeric
        if (each.index == 0 or TIME_NAME.fullmatch(each.name)) and runs_one_way(each)
    ]
    if rising:
        return {"counter": rising[0]}
    unread = [each for each in columns if each.kind == "text" and _ONLY_TIME.fullmatch(each.name)]
    return {"date": unread[0]} if unread else {}


def formatted_clock(columns: list[Column], form: TimeFormat, named: Column | None) -> Clock:
    """The neighbouring columns that fit a format best, among them any that is `named`.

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
    """The share of its rows that fit. Numbers may fit by chance, so being in order counts too."""
    rows = min(len(each.sample) for each in span)
    cells = [pa.array([cell + each.suffix for cell in each.sample[:rows]]) for each in span]
    parts = form.read(cells)
    if np.isnan(next(iter(parts.values()))).all():
        return 0
    times = _formatted(parts, form)
    return float(times.notna().mean()) * (1 + _share_in_order(times))


def _share_in_order(times: pd.Index) -> float:
    """The share of the steps that go the usual way, be that forwards or backwards."""
    earlier, later = times[:-1], times[1:]
    return float(max((later > earlier).sum(), (later < earlier).sum()) / max(len(later), 1))


def _calendar(clock: Clock) -> Clock:
    """Those of its columns that give the day, if any do."""
    if "date" not in clock and "year" not in clock:
        return {}
    return {part: each for part, each in clock.items() if part not in (*WITHIN_DAY, "time of day")}


def _within_day(columns: list[Column]) -> Clock:
    """The columns that give the time of day, beside a date."""
    of_day = [each for each in columns if _holds_times_of_day(each, columns)]
    return {"time of day": of_day[0]} if of_day else _parts(columns, has_date=True, has_time=False)


def runs_one_way(column: Column) -> bool:
    """Whether its numbers only rise or only fall. They may tie if its name suggests a time."""
    steps = np.diff(present(rough_numbers(_sample(column))))
    if TIME_NAME.fullmatch(column.name) or column.name.lower() in ("index", "step", "day", "hour"):
        steps = steps[steps != 0]
    return len(steps) > 3 and bool((steps > 0).all() or (steps < 0).all())


def _holds_dates(column: Column) -> bool:
    if re.match("(?i)dat(e|um)|time.?stamp", column.name) and column.mostly(_SERIAL):
        return True
    if column.kind == "number" and column.mostly(COMPACT):
        named = column.index == 0 or re.search("(?i)dat|time|month|yyyy", column.name)
        return bool(named) or (len(column.sample[0]) >= 8 and len(set(column.sample)) > 1)
    if column.kind == "text":  # such cells as 01/23 and 10-30 are times only by how they run
        return bool(read_months(_sample(column), None)) or _has_hours_and_minutes(column)
    return column.kind == "date"


def _sample(column: Column) -> Cells:
    return pa.array(column.sample, pa.string())


def _has_its_own_times(date: Column) -> bool:
    """Whether its dates come with times of day, other than the midnight that some programs add."""
    times = next(iter(read_moments(_sample(date), None).values())).dropna()
    if not len(times):
        return date.mostly(_WITH_TIME)
    local = times.tz_localize(None)
    return bool((local != local.normalize()).any())


def _has_hours_and_minutes(column: Column) -> bool:
    """As in 10-30, and unlike a range of hours such as 10-11."""
    if not (_ONLY_TIME.fullmatch(column.name) and column.mostly(_HOUR_AND_MINUTE)):
        return False
    return not column.mostly(_RANGE_OF_HOURS)


def _holds_times_of_day(column: Column, dated: list[Column]) -> bool:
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
    """By their names; or else, where those give no time, by how their numbers run."""
    usable = [
        each
        for each in columns[:_MOST_COLUMNS]
        if each.kind == "number" or any(map(month_of, each.sample[:1]))
    ]
    samples = [present(rough_numbers(_sample(each))) for each in usable]
    found = named_parts(
        [each.name for each in usable], samples, WITHIN_DAY if has_date else (*PARTS,)
    )
    if not (has_date or has_time) and len(unnamed := unnamed_parts(samples)) > len(found):
        found = unnamed
    return {part: usable[position] for part, position in found.items()}


def read_clock(
    cells: dict[str, Cells], order: str | None, form: TimeFormat | None = None
) -> dict[str, pd.Index]:
    """The possible readings of a clock's cells, with NaN or NaT for a row that has no time."""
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
        dates = {"": pd.Timestamp("1899-12-30") + days.round("100ms")}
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
    """The moments that a format has read; or, if it has no date, the times since midnight."""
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
    """The axis, with the order of its dates if that was a guess; None if the user must say.

    Day and month are told apart where just one reading leaves the series nearly unbroken.
    """
    axes = {order: lay_out(times, values) for order, times in readings.items()}
    breaks = {order: axis.skipped if axis.step else np.inf for order, axis in axes.items()}
    best, *others = sorted(axes, key=breaks.__getitem__)
    if not others:
        return axes[best], ""
    if breaks[best] < len(values) and all(breaks[each] > 10 * breaks[best] for each in others):
        return axes[best], best
    # A leading year of two digits is rare. It alone keeps the rows in order, and close together.
    spans = {order: times.max() - times.min() for order, times in readings.items()}
    in_order = [order for order, axis in axes.items() if not axis.moved]
    if in_order == ["ymd"] == [min(spans, key=spans.__getitem__)]:
        return axes["ymd"], "ymd"
    best, *others = (order for order in axes if order != "ymd")
    same = all(np.array_equal(axes[each].places, axes[best].places) for each in others)
    return (axes[best], best) if same else None


def _plain(numbers: Array, may_be_unix: bool) -> pd.Index:
    seen = present(numbers)
    for ticks_a_second in (1, 1e3, 1e6, 1e9) if may_be_unix and len(seen) else ():
        if 6e8 < seen.min() / ticks_a_second <= seen.max() / ticks_a_second < 4e9:  # 1989 to 2096
            microseconds = np.rint(numbers * (1e6 / ticks_a_second)).astype("datetime64[us]")
            return pd.DatetimeIndex(microseconds, tz="UTC")
    whole = np.abs(numbers).max(initial=0) < 1e15 and (numbers == np.rint(numbers)).all()
    return pd.Index(numbers.astype(np.int64) if whole else numbers)


def _past_midnights(seconds: Array) -> Array:
    """Times of day, running on through the next days if that puts them in order."""
    timed, seconds = ~np.isnan(seconds), seconds.clip(0, 1e9)
    turn = 3600 * (24 if np.nanmax(seconds, initial=0) <= 86_400 else 60)  # or minutes and seconds
    unwrapped = seconds.copy()
    unwrapped[timed] = np.unwrap(seconds[timed], period=turn)
    steps = np.diff(unwrapped[timed])
    in_order = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.95 if len(steps) else False
    return unwrapped if in_order else seconds
