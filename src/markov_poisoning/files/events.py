"""This module reads one column of a file as labels.

The rows are events in order, so their times are not interpreted. A label cannot be told from a
title or a note as a number can, so the file must be a plain table.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa

from markov_poisoning.arrays import Array
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import is_comment, kind_of, usual
from markov_poisoning.files.formats.delimited import BLANKS
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.layout.block import floats
from markov_poisoning.files.layout.columns import Column, Layout, only_one
from markov_poisoning.files.layout.names import TIME_NAME
from markov_poisoning.files.layout.table import Table
from markov_poisoning.files.reader import known_in
from markov_poisoning.files.request import NO_TIME, Request

_ROWS_JUDGED = 2000  # the rows at the top that show what each column holds
_ROWS_COUNTED = 100  # the rows at the top that show whether a column is a counter
NO_LABEL = ("", "NA", "N/A", "NaN", "nan")  # "none" or "null" may well name a message


@dataclass(frozen=True, eq=False)
class EventFile:
    """An event file holds a log's labels, and for each one its case, time and known state."""

    column: str
    labels: list[str | None]
    cases: list[str] | None
    time_column: str
    times: list[str] | None  # as they were written
    known: Array | None  # as in a SeriesFile


def has_label_column(sheet: Sheet, request: Request) -> bool:
    """Return whether the file should be read as labels, and not as numbers.

    If the request names a column, that column must hold recurring words. Otherwise some column must
    hold them, and either the request names a column of cases or the file has no measurements.
    """
    if not (layout := _plain_layout(sheet, request)):
        return False
    if request.column and (named := layout.called(request.column)):
        return _has_words(named[0], request)
    free = _free_columns(layout, request)
    has_numbers = any(each.kind in ("number", "quantity") for each in free)
    has_words = any(_has_words(each, request) for each in free)
    return has_words and (request.cases is not None or not has_numbers)


def read_events(sheet: Sheet, request: Request) -> EventFile:
    """Return the labels in the rows that the request keeps."""
    layout = _plain_layout(sheet, request)
    if not layout:
        raise InputError("has no labels. Check that it is the right file.")
    column = _label_column(layout, request)
    cases, known = _named(layout, request, "cases"), _named(layout, request, "known")
    dated = next((each for each in layout.columns if each.kind == "date"), None)
    time = None if request.time == NO_TIME else _named(layout, request, "time") or dated
    if column in (cases, known):
        raise InputError(f"has its labels in column {column}. Name another for --cases or --known.")
    where = layout.conditions(request)

    width, lines = len(layout.columns), []
    cells = {each: list[str]() for each in (column, cases, known, time) if each}
    for line, row in sheet.rows():
        if line < layout.first_line or not _is_a_row(row):
            continue
        row = _cells(row, sheet, width)
        if any(row[width:]):
            raise InputError(
                f"{sheet.unit} {line}: has {len(row)} cells, where the header has {width}. Quote "
                "text that holds the separator, or give another with --separator or --header."
            )
        if all(row[each.index] == value for each, value in where.items()):
            lines.append(line)
            for each, found in cells.items():
                found.append(row[each.index])
    if not lines:
        raise InputError("has no rows that match --where. Check its value.")

    marks = None
    if known:
        table = Table(np.array(lines), {known: pa.array(cells[known])}, sheet.unit, Counter())
        marks = known_in(table, known)
    return EventFile(
        column.name or "label",
        [None if cell in NO_LABEL else cell for cell in cells[column]],
        cells[cases] if cases else None,
        (time.name if time else "") or "time",
        cells[time] if time else None,
        marks,
    )


def _is_a_row(cells: list[str]) -> bool:
    return any(cells) and not is_comment(cells[0])


def _cells(row: list[str], sheet: Sheet, width: int) -> list[str]:
    """Return at least `width` cells. Between blanks, the last may hold several words."""
    if sheet.delimiter == BLANKS and len(row) > width:
        return [*row[: width - 1], " ".join(row[width - 1 :])]
    return row + [""] * (width - len(row))


def _plain_layout(sheet: Sheet, request: Request) -> Layout | None:
    """Return the layout of a table with at most one row of names, or None if it has no data."""
    header_line = request.header or 0
    rows = ((line, row) for line, row in sheet.rows() if line >= header_line and _is_a_row(row))
    top = list(islice(rows, _ROWS_JUDGED))
    least_rows = 2 if sheet.header is None else 1
    if len(top) < least_rows:
        return None

    width = len(sheet.header or top[0][1])
    first, *others = (_cells(cells, sheet, width) for _, cells in top)
    if sheet.header is None and _is_header(first, others, width, request):
        names, data, first_line = first, others, top[1][0]
    else:
        names, data, first_line = sheet.header or [""] * width, [first, *others], top[0][0]

    columns = []
    for index, name in enumerate(names):
        sample = [row[index] for row in data]
        columns.append(Column(index, name, "", [], usual(map(kind_of, sample)), sample))
    return Layout(first_line, columns, [])


def _is_header(first: list[str], others: list[list[str]], width: int, request: Request) -> bool:
    """Return whether the first row holds names. It does, unless it looks like the other rows."""
    if request.header is not None:
        return request.header > 0
    if request.column is not None and request.column in first and not request.column.isdecimal():
        return True
    filled = [k for k in range(width) if first[k]]
    shares_a_cell = any(row[k] == first[k] for row in others if row != first for k in filled)
    is_a_label = width == 1 and first in others
    has_a_date = "date" in map(kind_of, first)
    return not (shares_a_cell or is_a_label or has_a_date)


def _has_words(column: Column, request: Request) -> bool:
    """Return whether most of a column's cells are words, of several kinds that recur."""
    cells = [cell for cell in column.sample if cell not in request.codes.words]
    words = [cell for cell in cells if kind_of(cell) == "text"]
    is_mostly_words = len(words) > len(column.sample) / 2
    words_recur = 1 < len(set(words)) <= len(words) / 2
    return is_mostly_words and words_recur


def _free_columns(layout: Layout, request: Request) -> list[Column]:
    """Return the columns that no option names, and that neither tell the time nor count rows."""

    def keeps_order(column: Column) -> bool:
        steps = {b - a for a, b in pairwise(floats(column.sample[:_ROWS_COUNTED]))}
        return column.kind == "date" or bool(TIME_NAME.fullmatch(column.name)) or steps == {1}

    names = filter(None, (request.time, request.known, request.cases, *request.where))
    taken = [column for name in names for column in layout.called(name)]
    return [each for each in layout.columns if each not in taken and not keeps_order(each)]


def _label_column(layout: Layout, request: Request) -> Column:
    """Return the column that the request names, or else the only one that could hold labels."""
    free = _free_columns(layout, request)
    possible = [each for each in free if _has_words(each, request)] or free or layout.columns
    may_stand_in = request.any_column and len(possible) == 1
    if request.column and (layout.called(request.column) or not may_stand_in):
        return layout.one_called(request.column, request.column_flag)
    return only_one(possible, request.column_flag)


def _named(layout: Layout, request: Request, option: str) -> Column | None:
    """Return the column that an option of the request names, or None if it names none."""
    name = getattr(request, option)
    if name is None or (request.borrowed and not layout.called(name)):
        return None
    return layout.one_called(name, f"--{option}")
