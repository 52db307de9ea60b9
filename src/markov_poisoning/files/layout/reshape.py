"""Series that do not run down a column: along a row, or a year or a day to each row."""

import re
from collections.abc import Iterator
from itertools import islice, zip_longest

from markov_poisoning.arrays import MIN_VALUES
from markov_poisoning.files.cells.kinds import kind_of
from markov_poisoning.files.cells.months import month_of
from markov_poisoning.files.formats.sheet import Row, Sheet
from markov_poisoning.files.layout.columns import Column, Layout

_YEAR = re.compile(r"[12]\d{3}")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_LEAST_TIMES_A_DAY = 12


def upright(sheet: Sheet) -> Sheet:
    """Turned, if it has too few rows for a series and its series runs along a row."""
    rows = list(islice((cells for _, cells in sheet.rows() if any(cells)), MIN_VALUES // 2))
    if len(rows) == MIN_VALUES // 2 or not rows or sheet.header is not None:
        return sheet
    if sum(kind_of(cell) == "number" for cell in rows[-1][:1000]) < MIN_VALUES:
        return sheet
    long = [cells for cells in rows if sum(map(bool, cells)) >= MIN_VALUES]
    turned = list(map(list, zip_longest(*long, fillvalue="")))
    return Sheet(lambda: enumerate(turned, 1), sheet.delimiter, unit="cell", title=sheet.title)


def unfolded(sheet: Sheet, layout: Layout) -> Sheet | None:
    """As times and values, if its columns are the months of a year or the times of a day."""
    columns = layout.columns
    years = next((each for each in columns if each.mostly(_YEAR)), None)
    days = next((each for each in columns if each.kind == "date"), None)
    months = {month_of(each.name): each for each in reversed(columns) if month_of(each.name)}
    if len(columns) == 13 and years is columns[0] and not any(each.name for each in columns):
        months = (
            dict(enumerate(columns[1:], 1)) if len(set(years.sample)) == len(years.sample) else {}
        )
    hours = {f" {each.name}": each for each in columns if _TIME_OF_DAY.fullmatch(each.name)}
    if years and len(months) == 12:
        return _unfolded(sheet, layout, years, {f"-{k:02}": months[k] for k in range(1, 13)})
    if days and len(hours) >= _LEAST_TIMES_A_DAY:
        return _unfolded(sheet, layout, days, hours)
    return None


def _unfolded(sheet: Sheet, layout: Layout, key: Column, by_ending: dict[str, Column]) -> Sheet:
    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            cells = cells + [""] * layout.columns[-1].index
            if line >= layout.first_line and kind_of(cells[key.index]) == key.kind:
                for ending, column in by_ending.items():
                    yield line, [cells[key.index] + ending, cells[column.index]]

    return Sheet(rows, sheet.delimiter, ["time", "value"], sheet.unit, sheet.title)
