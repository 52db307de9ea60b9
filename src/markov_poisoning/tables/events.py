"""The events that a cleaning finds, and the decisions that overrule it, are lists of periods.

Both have one form, so that a row of events.csv becomes a decision by a change of its verdict.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from markov_poisoning.arrays import Flags
from markov_poisoning.errors import InputError, suggest
from markov_poisoning.files.formats.opening import open_sheet
from markov_poisoning.files.reading import about
from markov_poisoning.files.request import Request
from markov_poisoning.files.rewriting.additions import BAD, GOOD, MEANINGS, SUSPECT
from markov_poisoning.files.times.axis import Axis
from markov_poisoning.files.times.clock import read_clock
from markov_poisoning.files.writer import write_columns
from markov_poisoning.series.adapters import as_pandas

_VERDICTS = {MEANINGS[flag]: flag for flag in (GOOD, BAD, SUSPECT)}
_NEEDED = ("start", "end", "verdict")
DATE_IN_A_NAME = re.compile(
    r"[-_ ]?(?<!\d)((19|20)\d\d([-_./]?)[01]\d\3[0-3]\d|(19|20)\d\d[-_./][01]\d"
    r"|[0-3]\d[-_.][0-3]\d[-_.](19|20)\d\d)(?!\d)"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DURATION = re.compile(r"(-?\d+ days? )?\+?\d+:\d\d(:\d\d(\.\d+)?)?")
_HAS_TIME_OF_DAY = re.compile(r":|\d[T ]\d{1,2}($|\D)")
_LAST_MOMENT = pd.Timedelta(days=1) - pd.Timedelta(microseconds=1)  # of a day


class Event(NamedTuple):
    """This is a burst of bad values or a stretch of suspect ones, with both ends included."""

    file: str
    group: str
    column: str
    start: str
    end: str
    length: int
    size: float
    kind: str
    verdict: str


def moments_of(axis: Axis) -> pd.Index:
    """Return the times of a series' values; or, if it has none, their positions from 1."""
    return pd.RangeIndex(1, len(axis.values) + 1) if axis.times is None else axis.times


def within(moments: pd.Index, start: str, end: str, dates: str | None = None) -> Flags:
    """Return whether each moment lies from `start` to `end`. An empty one leaves that side open.

    An end that is only a date takes in its whole day. Ends of another kind than the moments, such
    as dates for a series without times, match none of them.
    """
    inside = np.full(len(moments), True)
    if start:
        first = _moment(start, moments, dates)
        inside &= first is not None and moments >= first
    if end:
        last = _moment(end, moments, dates)
        if isinstance(last, pd.Timestamp) and not _HAS_TIME_OF_DAY.search(end):
            last += _LAST_MOMENT
        inside &= last is not None and moments <= last
    return inside


def _moment(text: str, like: pd.Index, dates: str | None) -> Any:
    """Return the text as a moment of the same kind as those that it is `like`, or else None."""
    readings = _readings(text)
    if len(readings) > 1 and dates not in readings:
        return None
    moment = readings.get(dates or "", next(iter(readings.values()), None))
    if isinstance(moment, pd.Timestamp) and like.dtype.kind == "M":
        if moment.tz and like.tz:
            return moment
        local = moment.tz_localize(None)
        return local.tz_localize(like.tz, ambiguous=True, nonexistent="shift_forward")
    if isinstance(moment, pd.Timedelta) and like.dtype.kind == "m":
        return moment
    return moment if isinstance(moment, float) and like.dtype.kind in "fiu" else None


def _readings(text: str) -> dict[str, Any]:
    """Return the moments that a text may stand for, by the order of its day and month."""
    try:
        if _ISO_DATE.match(text):
            return {"": pd.Timestamp(text)}
        if _DURATION.fullmatch(text):
            has_seconds = text.count(":") > 1
            return {"": pd.Timedelta(text if has_seconds else f"{text}:00")}
        return {"": float(text)}
    except (ValueError, OverflowError):
        found = read_clock({"date": pa.array([text])}, None)
    moments = {order: times[0] for order, times in found.items() if not times.hasnans}
    are_different = len(set(moments.values())) > 1
    return moments if are_different else dict(islice(moments.items(), 1))


@dataclass(frozen=True)
class Decision:
    """This is the user's verdict on a period. An empty file, group or column stands for all."""

    file: str
    group: str
    column: str
    start: str
    end: str
    verdict: str
    place: str = field(compare=False)  # in the user's list, for messages

    @cached_property
    def flag(self) -> int:
        return _VERDICTS[self.verdict]

    def concerns(self, file: str, group: str, column: str) -> bool:
        """Return whether it is about that series.

        A file may be named without its date, or with more or fewer of its folders.
        """
        named = "/" + self.file.replace("\\", "/")
        own_names = (f"/{file}", "/" + DATE_IN_A_NAME.sub("", file))
        is_named = any(named.endswith(own) or own.endswith(named) for own in own_names)
        is_of_file = is_named or not self.file or not file  # a table in Python has no name
        is_of_column = self.column.casefold() in ("", column.casefold())
        return is_of_file and is_of_column and self.group in ("", group)

    def as_unmatched(self) -> str:
        """Return a sentence that reports it as having matched no value."""
        series = ", ".join(filter(None, (self.file, self.group, self.column))) or "any series"
        period = f"{self.start or 'the start'} to {self.end or 'the end'}"
        is_unclear = len(_readings(self.start)) > 1 or len(_readings(self.end)) > 1
        sentence = f"The decision in {self.place} matches no value of {series} from {period}."
        if is_unclear:
            sentence += " Its day and month could be swapped. Write it as 2024-01-31 15:30."
        return sentence

    def as_stored(self) -> dict[str, str]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


def decisions_in(given: Any) -> list[Decision]:
    """Return the decisions in a file or a DataFrame. A later one overrules an earlier one."""
    if isinstance(given, str | os.PathLike):
        source = os.fspath(given)
        with about(source):
            sheet = open_sheet(source, Request())
            rows = [(f"{sheet.unit} {number}", cells) for number, cells in sheet.rows()]
        if sheet.header:
            rows.insert(0, ("", sheet.header))
    elif isinstance(frame := as_pandas(given, "decisions"), pd.DataFrame):
        source, cells = "decisions", frame.astype(object).fillna("").map(str).to_numpy().tolist()
        rows = [(f"row {k}", row) for k, row in enumerate([list(map(str, frame)), *cells])]
    else:
        raise InputError(f"decisions is {given!r:.60}. Give the path of a file, or a DataFrame.")

    rows = [(place, cells) for place, cells in rows if any(cells) and cells[0][:1] != "#"]
    # A title may stand above the names.
    rows = list(dropwhile(lambda row: "verdict" not in map(str.casefold, row[1]), rows))
    names = [name.casefold() for name in rows[0][1]] if rows else ["start", "end"]
    if lacking := [name for name in _NEEDED if name not in names]:
        raise InputError(
            f"{source} has no column {lacking[0]}. Give it the columns start, end and verdict, "
            "and if you like file, group and column, as in events.csv."
        )
    return [
        _decision(dict(zip(names, cells, strict=False)), f"{source}, {place}")
        for place, cells in rows[1:]
    ]


def _decision(cells: dict[str, str], place: str) -> Decision:
    """Return the decision in one row, whose `place` is named if it is refused."""
    file, group, column, start, end, verdict = (
        _as_typed(cells.get(name, "").strip()) for name in ("file", "group", "column", *_NEEDED)
    )
    if verdict.lower() not in _VERDICTS:
        raise InputError(f"{place}: the verdict is {verdict!r}. {suggest(verdict, _VERDICTS)}")
    for text in filter(None, (start, end)):
        if not _readings(text):
            raise InputError(f"{place}: {text!r} is not a time. Write it as 2024-01-31 15:30.")
    is_plain = bool(start and end) and len(_readings(start)) == len(_readings(end)) == 1
    if is_plain and not within(pd.Index(list(_readings(start).values())), "", end).any():
        raise InputError(f"{place}: the end, {end}, is not after the start. Correct one.")
    return Decision(file, group, column, start, end, verdict.lower(), place)


def _as_typed(cell: str) -> str:
    """Return the cell without the apostrophe that stops a spreadsheet from running it."""
    return re.sub(r"^'(?=[-+=@])", "", cell)


def read_events(path: Path) -> list[Event]:
    """Return the events in a file that `write_events` wrote."""
    cells = pd.read_csv(path, dtype=str, keep_default_na=False).map(_as_typed)
    typed = cells.astype({"length": int, "size": float})
    return [Event(*row) for row in typed.itertuples(index=False)]


def write_events(path: Path, events: Iterable[Event]) -> None:
    columns = list(zip(*events, strict=True)) or [()] * len(Event._fields)
    write_columns(path, dict(zip(Event._fields, map(list, columns), strict=True)))
