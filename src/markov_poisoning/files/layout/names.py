"""The names of a block's columns: in a header, in the last comments, or in a list of channels."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.kinds import LOGGERS_WORDS, bare, is_comment, kind_of
from markov_poisoning.files.formats.delimited import BLANKS
from markov_poisoning.files.formats.sheet import Row, Sheet
from markov_poisoning.files.layout.aligned import column_spans, names_above
from markov_poisoning.files.layout.block import TYPED, Block

TIME_NAME = re.compile(
    r"_?(time|date|date.?time|time.?stamp|ts|t|epoch|unix|elapsed|year|yy|zeit|datum|fecha)"
    r"([\W_].*)?",
    re.IGNORECASE,
)
_DATE_TIME = re.compile("date time ", re.IGNORECASE)
_MOST_ROWS = 6  # in a header
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # RDB files state each column's width and type
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,6}[/°%²³µ]\S{0,6}|(?i:deg.{0,3}|[cmk]?[mg]|m?s|ppm|h?pa|m?v)"
)
_CHANNEL = re.compile(
    r"[#*%/\d\s]*(?:name|channel|chan|ch|column|col|field)[ _]?#?(\d+)\s*[:=\t]\s*(.+)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Names:
    start: int  # the position of the first row of data
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    aliases: list[list[str]] = field(default_factory=list)  # rows, as the two above are
    lines: tuple[int, ...] = ()  # of a header: that of the names, and then the others
    are_numbers: bool = False  # so that they could as well be the first row of data


def find_names(block: Block, sheet: Sheet, line: int | None) -> Names:
    """The user may give their `line`, or 0 if there are none."""
    if sheet.header is not None:
        return Names(0, sheet.header, aliases=[sheet.header])
    if line == 0:
        return Names(block.start)
    if line:
        above = [row for row in block.rows[: block.start] if row[0] >= line][:_MOST_ROWS]
        header = [(row[0], cells) for row in above if (cells := _aligned(row, block, sheet))]
        if not header or header[0][0] != line:
            header.insert(0, (line, [re.sub(r"^[#%/]+\s*", "", cell) for cell in above[0][1]]))
        return _from_header(block.start, header, 0)
    header = _header_rows(block, sheet)
    is_plain = any(not is_comment(dict(block.rows)[line][0]) for line, _ in header)
    last_header = max((line for line, _ in header), default=0)
    if channels := _from_channels(block, sheet, after=last_header * is_plain):
        return channels
    if not is_plain and (numbers := _from_numbers(block)):
        return numbers
    scores = [(_likeness_to_names(cells, block.kinds), k) for k, (_, cells) in enumerate(header)]
    return _from_header(block.start, header, max(scores)[1]) if header else Names(block.start)


def _from_header(start: int, header: list[Row], best: int) -> Names:
    lines, rows = zip(*header, strict=True)
    below = [cells for cells in rows[best + 1 :] if not all(map(_FIELD_FORMAT.fullmatch, cells))]
    others = (line for line in lines if line != lines[best])
    return Names(start, rows[best], below[0] if below else [], list(rows), (lines[best], *others))


def _header_rows(block: Block, sheet: Sheet) -> list[Row]:
    """The nearest rows above the data that fit its columns, up to one that does not."""
    above = block.rows[: block.start]
    while above and _is_record(above[-1][1], block):
        above = above[:-1]
    found: list[Row] = []
    for row in reversed(above[-_MOST_ROWS:]):
        cells = None if _is_record(row[1], block) else _aligned(row, block, sheet)
        if found and (not cells or is_comment(row[1][0]) > is_comment(above[-1][1][0])):
            break
        if cells:
            found.insert(0, (row[0], cells))
    if not found and above and sheet.delimiter == ",":
        (line, cells), width = above[-1], _filled_width(block)
        if (
            1 < len(cells) < width
            and not is_comment(cells[0])
            and "number" not in map(kind_of, cells)
        ):
            raise InputError(
                f"line {line}: has {len(cells)} names, but the rows have {width} cells. If commas "
                "are also its decimal marks, save it with semicolons between the columns. If those "
                "are no names, give their line with --header, or 0 for none."
            )
    return found


def _is_record(cells: list[str], block: Block) -> bool:
    """Perhaps of another type than the data: it starts as they do, and is not mostly words."""
    if kind_of(cells[0]) == block.kinds[0] == "date":
        return True
    is_numbered = kind_of(cells[0]) == block.kinds[0] == "number"
    return is_numbered and 2 * sum(kind_of(cell) == "text" for cell in cells) < len(cells) > 1


def _filled_width(block: Block) -> int:
    return max(k + 1 for k, kind in enumerate(block.kinds) if kind != "missing" or not k)


def _aligned(row: Row, block: Block, sheet: Sheet) -> list[str] | None:
    """Its cells, each at the index of the column that it labels; None if it labels none."""
    (line, cells), width, delimiter = row, _filled_width(block), sheet.delimiter
    is_loose, is_commented = delimiter in (BLANKS, "\t"), is_comment(cells[0]) and cells[0] != "#"
    if is_commented:  # as numpy writes its header
        cells = [cells[0].lstrip("#/% "), *cells[1:]]
    elif cells[0] == "#" and len(cells) == len(block.kinds) + 1 and is_loose:
        cells, is_commented = cells[1:], True
    elif delimiter == BLANKS and len(cells) == width + 1 and _DATE_TIME.match(" ".join(cells)):
        cells = [" ".join(cells[:2]), *cells[2:]]  # as their cells are joined
    if delimiter == BLANKS and (len(cells) != width or (cells[0] == "#" and width > 1)):
        data = [sheet.line(number) for number, _ in block.rows[block.start :][:50]]
        if (spans := column_spans(data, width)) and (
            placed := names_above(sheet.line(line), spans)
        ):
            return placed
    if len(cells) == width - 1 and is_loose and not is_comment(row[1][0]) and _has_row_names(block):
        return ["", *cells]
    is_a_fact = is_comment(row[1][0]) and any(cell.endswith(":") for cell in cells)
    is_a_fact |= is_commented and any(cells[width:])
    is_a_title = sum(kind != "missing" for kind in block.kinds) > 1 and not any(cells[1:])
    fits = len(cells) == width if delimiter == BLANKS else len(cells) >= width
    return cells if fits and not (is_a_fact or is_a_title) else None


def _has_row_names(block: Block) -> bool:
    """R gives them no name."""
    first = block.samples[0]
    is_counting = all(map(str.isdecimal, first)) and first == sorted(first, key=int)
    return len(set(first)) == len(first) and (is_counting or block.kinds[0] in ("text", "date"))


def _likeness_to_names(cells: list[str], kinds: list[str]) -> float:
    """Names are distinct words, unlike units, and one of them often says that it is the time."""
    named = cells[: len(kinds)]
    words = {
        cell for cell in named if kind_of(cell) in ("text", "quantity") or cell in LOGGERS_WORDS
    }
    units = [word for word in words if _UNIT.fullmatch(word) or _FIELD_FORMAT.fullmatch(word)]
    timed = any(TIME_NAME.fullmatch(cell) and cell.lower() not in ("t", "ts") for cell in named)
    dated = "date" in map(kind_of, named)  # as in "Date, 2024-01-01" above the header
    overhang = any(cells[len(kinds) :])
    return len(words) - len(units) / 2 + 2 * (timed and not dated) - overhang / 2


def _from_channels(block: Block, sheet: Sheet, after: int) -> Names | None:
    """From lines such as "Channel 1: Depth". They name all columns, or all that follow the time."""
    joint = " " if sheet.delimiter == BLANKS else "\t"
    matches = (
        _CHANNEL.fullmatch(joint.join(cells))
        for line, cells in block.rows[: block.start]
        if line > after
    )
    listed = {int(match[1]): match[2] for match in matches if match}
    if joint == " " and _DATE_TIME.match(" ".join([*listed.values(), ""])):  # their cells are one
        listed = dict(enumerate(["Date Time", *list(listed.values())[2:]]))
    width = _filled_width(block)
    unnamed = width - len(listed)
    dates = [k for k, kind in enumerate(block.kinds) if kind == "date"]
    is_whole = bool(listed) and sorted(listed) in (
        [*range(len(listed))],
        [*range(1, len(listed) + 1)],
    )
    if not is_whole or unnamed not in (0, max(dates, default=-1) + 1):
        return None
    parts = [list[str]()] * unnamed + [
        [each.strip() for each in re.split(r"\t|: ", listed[k]) if kind_of(each.strip()) == "text"]
        for k in sorted(listed)
    ]
    aliases = [[each[k] if k < len(each) else "" for each in parts] for k in range(3)]
    units = [unit[1] if (unit := re.search(r"\[(.*)]", " ".join(each))) else "" for each in parts]
    return Names(block.start, aliases[0], units, aliases)


def _from_numbers(block: Block) -> Names | None:
    """Such as depths or years: in order, and beside an empty corner or unlike their columns."""
    line, cells = block.rows[block.start]
    has_corner = not cells[0] and all(block.samples[0])
    labels = {k: cell for k, cell in enumerate(cells[: len(block.kinds)]) if kind_of(cell) in TYPED}
    try:
        numbers = [float(bare(cell).replace(",", ".")) for cell in labels.values()]
    except ValueError:
        return None
    is_ordered = all(a < b for a, b in pairwise(numbers)) or all(
        a > b for a, b in pairwise(numbers)
    )
    is_unlike = len(labels) > 1 and not any(block.is_like(cell, k) for k, cell in labels.items())
    is_counted = cells[1:] == [*map(str, range(len(cells) - 1))]  # as pandas names unnamed columns
    if labels and is_ordered and (is_unlike or (has_corner and (len(labels) > 1 or is_counted))):
        return Names(block.start + 1, cells, [], [cells], (line,), are_numbers=not has_corner)
    return None
