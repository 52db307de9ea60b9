"""This module finds a sheet's layout: it chooses the block of data, and names its columns."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile

from markov_poisoning.arrays import MIN_VALUES
from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.codes import Codes, declared_in
from markov_poisoning.files.cells.kinds import is_comment, kind_of, unit_in
from markov_poisoning.files.formats.sheet import MOST_ROWS_JUDGED, Row, Sheet
from markov_poisoning.files.layout.block import Block, cell_at, find_blocks
from markov_poisoning.files.layout.columns import Column, Layout
from markov_poisoning.files.layout.names import find_names
from markov_poisoning.files.request import Request

# The layout is judged by so many rows with a number, or by fewer if the table is very wide.
_ROWS_JUDGED, _LEAST_ROWS_JUDGED, _MOST_CELLS_JUDGED = 600, 100, 200_000
_MOST_TABLES = 20  # only the longest tables of a sheet are considered
_NO_VALUES = "has no values. Check that it is the right file."


def find_layout(sheet: Sheet, request: Request) -> Layout:
    """Return the layout of the table that is meant, with any codes that are declared above it.

    That is the table under the given header, or else the longest that has the wanted column, or
    else simply the longest.
    """
    layout = _chosen_layout(sheet, request)
    above = takewhile(lambda row: row[0] < layout.first_line, sheet.rows())
    lines = (" ".join(cells).strip() for _, cells in islice(above, MOST_ROWS_JUDGED))
    declared = [(line, codes) for line in lines if (codes := declared_in(line)) != Codes()]
    return replace(layout, declared=tuple(declared))


def _chosen_layout(sheet: Sheet, request: Request) -> Layout:
    """Return the layout of the table that is meant, with the lines of its rivals above it."""
    line = request.header if sheet.header is None else None
    top = _top(sheet, request.codes.words, line or 1)
    rows = [row for row in top if any(row[1])]
    if line and (not rows or rows[0][0] != line):
        raise InputError(f"has nothing in {sheet.unit} {line}. Check --header.")
    blocks = _blocks(rows, sheet, skipped=bool(line))
    if line:
        return _layout(blocks[0], sheet, line, top)

    tables = sorted(filter(_may_be_meant, blocks), key=_length, reverse=True)
    tables = tables or [max(blocks, key=_length)]
    layouts = [_layout(tables[0], sheet, line, top)]
    for other in tables[1:_MOST_TABLES]:
        with suppress(InputError):
            layouts.append(_layout(other, sheet, line, top))
    if request.column and not request.column.isdecimal():
        layouts = [each for each in layouts if each.called(request.column)] or layouts
    chosen, *others = layouts
    starts = (min(each.header_lines, default=each.first_line) for each in others)
    return replace(chosen, rivals=tuple(start for start in starts if start < chosen.first_line))


def _may_be_meant(block: Block) -> bool:
    """Return whether a block is long enough to be the table that the user means.

    A brief one counts only if it has dated values, as an earlier part of the series would.
    """
    is_dated = block.kinds[0] == "date" and len(block.kinds) > 1
    return _length(block) >= (2 if is_dated else MIN_VALUES // 2)


def _length(block: Block) -> int:
    return len(block.members)


def _top(sheet: Sheet, missing_words: tuple[str, ...], first: int) -> list[Row]:
    """Return enough rows, from line `first` on, to judge the layout. Missing words become NA."""
    top, rows, size = [], 0, 0
    for line, cells in islice((row for row in sheet.rows() if row[0] >= first), MOST_ROWS_JUDGED):
        top.append((line, ["NA" if cell in missing_words else cell for cell in cells]))
        if any(cell[:1].isdigit() for cell in cells) and not is_comment(cells[0]):
            rows, size = rows + 1, size + len(cells)
        if rows == _ROWS_JUDGED or (size > _MOST_CELLS_JUDGED and rows > _LEAST_ROWS_JUDGED):
            break
    return top


def _blocks(rows: list[Row], sheet: Sheet, skipped: int) -> list[Block]:
    """Return the blocks that follow the first `skipped` rows.

    If no row has a number, the rows of words make one block, so that a later stage can refuse a
    particular cell. A sheet that has its own header is always one block.
    """
    if sheet.header is None and (found := find_blocks(rows[skipped:])):
        return [Block(rows, [k + skipped for k in each.members], skipped) for each in found]
    members = [k for k, (_, cells) in enumerate(rows) if sheet.header or not is_comment(cells[0])]
    if sheet.header is None:
        members = members[1:]  # the first row is taken for the names
    if not members:
        raise InputError(_NO_VALUES)
    return [Block(rows, members, skipped)]


def _layout(block: Block, sheet: Sheet, line: int | None, top: list[Row]) -> Layout:
    """Return the layout of one block. `line` is that of its names, if the user gave it."""
    found = find_names(block, sheet, line)
    if found.start == len(block.rows):
        raise InputError(_NO_VALUES)
    first_line = 1 if sheet.header is not None else block.rows[found.start][0]
    while len(block.kinds) == 1 and line != 0 and (first_line - 1, [""]) in top[1:]:
        first_line -= 1  # the series opens with missing values

    columns = []
    for index, (kind, sample) in enumerate(zip(block.kinds, block.samples, strict=True)):
        aliases = [alias for row in found.aliases if (alias := cell_at(row, index))]
        if kind == "missing" and not aliases:
            continue
        name, unit, suffix = cell_at(found.names, index), cell_at(found.units, index), ""
        unit = "" if kind_of(unit) == "missing" else unit.strip("()[]")
        if kind == "quantity":
            suffix = Counter(filter(None, map(unit_in, sample))).most_common(1)[0][0]
            kind, sample = "number", [cell.removesuffix(suffix).strip() for cell in sample]
        columns.append(Column(index, name, suffix or unit, aliases, kind, sample, suffix))
    if not columns:
        raise InputError("has only missing values. Check that it is the right file.")
    # A name beyond the usual row labels a column that is seldom filled, such as one of comments.
    spare = enumerate(found.names[len(block.kinds) :], len(block.kinds))
    columns += [Column(index, name, "", [name], "missing", []) for index, name in spare if name]
    above = block.rows[: found.start]
    return Layout(first_line, columns, above, found.lines, block.record_type, found.are_numbers)
