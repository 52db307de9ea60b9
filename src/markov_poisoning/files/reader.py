"""One column of a file, as a series with its gaps and its time stamps."""

import re
from array import array
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from markov_poisoning.arrays import Array
from markov_poisoning.errors import FitWarning, InputError, warning
from markov_poisoning.files.delimited import BLANKS
from markov_poisoning.files.layout import Column, Layout, find_layout
from markov_poisoning.files.numerals import is_comment, kind_of, to_numbers
from markov_poisoning.files.sheets import Sheet, open_sheet


@dataclass(frozen=True, eq=False)
class SeriesFile:
    source: str  # for messages
    column: str
    values: Array
    time_column: str
    times: list[str] | None  # as they were written
    notes: list[FitWarning]


def read_series(
    path: str,
    column: str | None = None,
    decimal: str | None = None,
    option: str = "column",
    lenient: bool = False,
) -> SeriesFile:
    """Read `path`, or standard input for "-". Messages say to pick a column by `option`."""
    source = "standard input" if path == "-" else path
    try:
        sheet = open_sheet(path, column, decimal)
        layout = find_layout(sheet)
        chosen = layout.choose(column, option, lenient)
        clock = layout.time_beside(chosen)
        lines, cells, times = _gather(sheet, layout, chosen, clock)
        values = to_numbers(
            cells, lambda i: f"{sheet.unit} {lines[i]}", decimal, sheet.delimiter == ";"
        )
        if np.isnan(values).all():
            raise InputError(f"has no values in column {chosen}. Check the file and {option}.")
    except InputError as error:
        joint = ", " if re.match(r"(line|row) \d", str(error)) else " "
        raise InputError(f"{source}{joint}{error}") from None
    found = {"several_sheets": sheet.note, "uneven_times": _uneven_steps(times)}
    notes = [warning(code, f"{source} {note}") for code, note in found.items() if note]
    return SeriesFile(
        source=source,
        column=(chosen.names or ["value"])[0],
        values=values,
        time_column=(clock.names or ["time"])[0] if clock else "time",
        times=times if clock else None,
        notes=notes,
    )


def _gather(
    sheet: Sheet, layout: Layout, chosen: Column, clock: Column | None
) -> tuple["array[int]", list[str], list[str]]:
    """The line numbers, cells and time stamps of the data rows."""
    width = layout.columns[-1].index + 1
    # In a file of one column, an empty line is how a missing value is written.
    blanks_are_gaps = len(layout.columns) == 1 or sheet.header is not None
    lines, cells, times = array("l"), list[str](), list[str]()
    for line, row in sheet.rows():
        if line < layout.first_line or not (blanks_are_gaps or any(row)):
            continue
        if row and row[0][:1] in "#/%" and is_comment(row[0]):
            continue
        if len(row) != width:
            shifted = sheet.delimiter == BLANKS and 1 < len(row) < width
            if shifted or any(row[width:]):
                raise InputError(
                    f"{sheet.unit} {line}: has {len(row)} cells, where the others have {width}. "
                    "Write NA for a missing value, and quote text that holds the delimiter."
                )
            row = row + [""] * width
        lines.append(line)
        cells.append(row[chosen.index])
        if clock:
            times.append(row[clock.index])

    if clock and clock.kind != "text" and kind_of(times[-1]) == "text":
        raise InputError(
            f"{sheet.unit} {lines[-1]}: {times[-1][:40]!r} is not a time. Remove totals and "
            "notes below the data."
        )
    if len(layout.columns) == 1 and sheet.header is None:
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 2 and not any(cells[1::2]):  # double spacing, not gaps
            return lines[::2], cells[::2], times
    return lines, cells, times


def _uneven_steps(times: list[str]) -> str:
    """A note if evenly spaced times skip some, or if times are out of order."""
    try:
        dated = bool(re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?", times[0]))
        moments = np.array(times, dtype="datetime64[ms]" if dated else float).astype(float)
    except (ValueError, IndexError):
        return ""
    steps = np.diff(moments)
    if not len(steps) or not (usual := np.median(steps)):
        return ""
    if backwards := int((steps / usual < 0).sum()):
        return f"has times out of order in {backwards:,} places. Its rows were used as they stand."
    skips = int((steps / usual > 1.5).sum())
    if skips and np.isclose(steps, usual, rtol=0.01, atol=0).mean() > 0.7:
        return (
            f"skips times in {skips:,} places, and its rows were taken as consecutive. If values "
            "are missing there, add their rows with the value left empty."
        )
    return ""


def read_table(path: str, *headers: tuple[str, ...]) -> dict[str, Array] | None:
    """All the columns of a plain CSV file, if its first line is one of `headers`."""
    if path == "-" or not Path(path).is_file():
        return None
    with suppress(OSError), Path(path).open(encoding="utf-8-sig", errors="replace") as file:
        if (names := tuple(file.readline(200).strip().split(","))) in headers:
            return {name: read_series(path, name).values for name in names}
    return None
