"""The names of a block's columns: in a header, in the last comments, or in a list of channels."""

import re
from dataclasses import dataclass, field
from itertools import groupby, pairwise, takewhile

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.codes import is_usual_code
from markov_poisoning.files.cells.kinds import LOGGERS_WORDS, is_comment, kind_of
from markov_poisoning.files.formats.delimited import BLANKS
from markov_poisoning.files.formats.sheet import Row, Sheet
from markov_poisoning.files.layout.aligned import column_spans, names_above
from markov_poisoning.files.layout.block import TYPED, Block, are_names, floats
from markov_poisoning.files.request import flag

TIME_NAME = re.compile(
    r"_?(time|date|date.?time|time.?stamp|ts|t|epoch|unix|elapsed|year|yy|zeit|datum|fecha)"
    r"([\W_].*)?",
    re.IGNORECASE,
)
_DATE_TIME = re.compile("date time ", re.IGNORECASE)
_PART_OF_A_TIME = re.compile(
    r"dat[eu]|time|stamp|zeit|fecha|\b(when|data|day|hour|heure|h?ora|tid|tijd|utc|gmt)\b",
    re.IGNORECASE,
)
_RULE = re.compile(r"[#%]?[-=_*+| ]*[-=_*]{4}[-=_*+| ]*")  # a line that is drawn under the names
_COUNTER_NAME = re.compile(r"index|sample|scan|record|step|counter|n[or]?\.?", re.IGNORECASE)
# No name starts with one of these. Such words as "in", "at" and "et" are units or names.
_SMALL_WORDS = {"the", "of", "and", "is", "are", "was", "were", "by", "for", "with", "und"}
_LEAST_DISTINCT = 8  # values. Fewer, as in a dry spell, say little of what a column may hold
_MOST_ROWS = 6  # in a header
_COMMENT_SIGNS = ("#", "%", "*", "!", ";")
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
        return Names(0, sheet.header, list(sheet.units), aliases=[sheet.header])
    if line == 0:
        return Names(block.start)
    if line:
        above = [row for row in block.rows[: block.start] if row[0] >= line][:_MOST_ROWS]
        header = [(row[0], cells) for row in above if (cells := _aligned(row, block, sheet))]
        if not header or header[0][0] != line:
            names = [re.sub(r"^[#%/]+\s*", "", cell) for cell in above[0][1]]
            header.insert(0, (line, _placed_by_times(names, block) or names))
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
    above = [row for row in block.rows[: block.start] if not _RULE.fullmatch("".join(row[1]))]
    while above and _is_record(above[-1][1], block):
        above = above[:-1]
    found: list[Row] = []
    for row in reversed(above[-_MOST_ROWS:]):
        cells = None if _is_record(row[1], block) else _aligned(row, block, sheet)
        cells = None if cells and _is_prose(cells) else cells
        if found and (not cells or is_comment(row[1][0]) > is_comment(above[-1][1][0])):
            break
        if _ends_a_table(row, block) and any(_is_whole_header(lower, block) for _, lower in found):
            break
        if cells:
            found.insert(0, (row[0], cells))
    found = _below_any_table(found, block)
    if found and not (len(found) > 1 and _ends_a_table(found[-1], block)):
        return found
    nearer = [row for row in above[-_MOST_ROWS:] if not found or row[0] > found[-1][0]]
    return _short_header(nearer, block, sheet) or found


def _ends_a_table(row: Row, block: Block) -> bool:
    """Whether it may be the last row of a smaller table, or of a paragraph, above the header."""
    return block.has_blank_below(row[0]) or _holds_values(row[1])


def _is_prose(cells: list[str]) -> bool:
    """Whether it is a sentence or a fact, which falls into as many cells as the data by chance."""
    filled = [cell for cell in cells if cell]
    keys = [cell for cell in filled if cell.endswith((":", "="))]
    is_a_fact = 0 < len(keys) <= len(filled) / 2 and keys[0] in filled[:-1]
    is_a_fact &= not _names_a_time([cell for cell in filled if cell not in keys])
    words = " ".join(filled).split()
    is_a_sentence = _SMALL_WORDS & set(words) and re.search(r"[a-z]{4}\.$", words[-1])
    runs_on = any(cell.partition(" ")[0] in _SMALL_WORDS for cell in filled)
    return bool(is_a_fact or is_a_sentence or runs_on)


def _holds_values(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells if cell]
    return 2 * sum(kind in ("number", "date") for kind in kinds) >= len(kinds)


def _names_a_time(cells: list[str]) -> bool:
    return any(TIME_NAME.fullmatch(cell) and cell.lower() not in ("t", "ts") for cell in cells)


def _is_whole_header(cells: list[str], block: Block) -> bool:
    """Whether it names the time or else each column, and is not mostly units."""
    names = [cell for cell, kind in zip(cells, block.kinds, strict=False) if kind != "missing"]
    is_whole = all(names) or _names_a_time(names)
    return is_whole and are_names(names, len(names)) and not _are_units(names)


def _are_units(cells: list[str]) -> bool:
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return 2 * len(units) >= len(cells) and not _names_a_time(cells)


def _below_any_table(found: list[Row], block: Block) -> list[Row]:
    """Without names that have values and an empty line below them, unless they name a time."""
    for k, (line, cells) in reversed(list(enumerate(found))[1:]):
        is_last_record = _holds_values(cells) and block.has_blank_below(line)
        if is_last_record and not any(_names_a_time(upper) for _, upper in found[:k]):
            return found[k + 1 :]
    return found


def _short_header(above: list[Row], block: Block, sheet: Sheet) -> list[Row]:
    """The nearest row of names that leaves some of the columns unnamed, if there is one."""
    width = _filled_width(block)
    for line, cells in reversed(above):
        cells = [re.sub(r"^[#%/]+\s*", "", cells[0]), *cells[1:]]
        cells = cells[1:] if sheet.delimiter == BLANKS and not cells[0] else cells
        if len(cells) >= width or not are_names(cells, 2) or _is_prose(cells) or _are_units(cells):
            continue
        is_commented = is_comment(dict(above)[line][0])
        if not is_commented and _may_have_decimal_commas(block, sheet, width - len(cells)):
            raise InputError(
                f"line {line}: has {len(cells)} names, but the rows have {width} cells. If commas "
                "are also its decimal marks, save it with semicolons between the columns. If the "
                f"last cells have no names, pass {flag('header', str(line))}. If those are no "
                "names, give their line with --header, or 0 for none."
            )
        # Any title splits into words, so there only the name of a time shows a header.
        is_loose = is_commented or sheet.delimiter == BLANKS or 2 * len(cells) <= width
        if placed := _placed_by_times(cells, block):
            return [(line, placed)]
        if "date" not in block.kinds and (_names_a_time(cells) or not is_loose):
            return [(line, cells)]
    return []


def _may_have_decimal_commas(block: Block, sheet: Sheet, spare: int) -> bool:
    """Whether the cells that are `spare` could each be the second half of a number."""
    samples = [
        each for each, kind in zip(block.samples, block.kinds, strict=True) if kind == "number"
    ]
    if sheet.delimiter != "," or any("." in cell for sample in samples for cell in sample):
        return False
    return 2 * spare <= len(samples) and ("number", "number") in pairwise(block.kinds)


def _placed_by_times(names: list[str], block: Block) -> list[str] | None:
    """Too few names, set so that those of the times stand above the dates; None if none does."""
    dates = [k for k, kind in enumerate(block.kinds) if kind == "date"]
    timed = [k for k, name in enumerate(names) if _PART_OF_A_TIME.search(name)]
    if not dates or not timed or timed[0] > dates[0]:
        return None
    placed = [""] * (dates[0] - timed[0]) + names
    following = dates[0] + 1
    if following in dates and timed[0] + 1 not in timed:  # one name for the date and its time
        placed.insert(following, "")
    return placed if len(placed) <= len(block.kinds) else None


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
    elif cells[0] in _COMMENT_SIGNS and len(cells) > len(block.kinds) and is_loose:
        cells, is_commented = cells[1:], True
    if delimiter == BLANKS:
        cells = _joined_like_the_data(cells, block)
    if delimiter == BLANKS and (len(cells) != width or (cells[0] in _COMMENT_SIGNS and width > 1)):
        data = [sheet.line(number) for number, _ in block.rows[block.start :][:50]]
        if (spans := column_spans(data, width)) and (
            placed := names_above(sheet.line(line), spans)
        ):
            return placed
    lacks_one = len(cells) == width - 1 and not is_comment(row[1][0])
    if lacks_one and is_loose and _has_row_names(block, cells):
        return ["", *cells]
    is_a_fact = is_comment(row[1][0]) and any(cell.endswith(":") for cell in cells)
    is_a_fact |= is_commented and any(cells[width:])
    is_a_title = sum(kind != "missing" for kind in block.kinds) > 1 and not any(cells[1:])
    fits = len(cells) == width if delimiter == BLANKS else len(cells) >= width
    is_a_remark = cells[0] in _COMMENT_SIGNS[1:] and delimiter == BLANKS
    return cells if fits and not (is_a_fact or is_a_title or is_a_remark) else None


def _joined_like_the_data(names: list[str], block: Block) -> list[str]:
    """Between blanks, a date and its time are one cell, though each may have a name."""
    if len(names) > _filled_width(block):  # a unit in brackets belongs to the name before it
        names = re.sub(r"\0(?=[(\[])", " ", "\0".join(names)).split("\0")
    joined = [
        k for k, sample in enumerate(block.samples) if block.kinds[k] == "date" and " " in sample[0]
    ]
    if len(names) == _filled_width(block) + len(joined) or _DATE_TIME.match(" ".join(names)):
        for k in joined:
            names = [*names[:k], " ".join(names[k : k + 2]), *names[k + 2 :]]
    return names


def _has_row_names(block: Block, names: list[str]) -> bool:
    """R gives them no name, so that the first name is that of the second column."""
    if placed := _placed_by_times(names, block):
        return placed == ["", *names]
    should_count = _names_a_time(names[:1]) or _COUNTER_NAME.fullmatch(names[0])
    if should_count and not _are_in_order([key for key, _ in groupby(floats(block.samples[1]))]):
        return False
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
    dated = "date" in map(kind_of, named)  # as in "Date, 2024-01-01" above the header
    overhang = any(cells[len(kinds) :])
    return len(words) - len(units) / 2 + 2 * (_names_a_time(named) and not dated) - overhang / 2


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
    """Depths or years, in order; or a few rows of facts such as a serial number and a rate."""
    top = block.rows[block.start :][: _MOST_ROWS + 1]
    line, cells = top[0]
    labels = _numbers_in(cells, block)
    has_corner = not cells[0] and all(block.samples[0])
    is_unlike = len(labels) > 1 and not any(block.is_like(cell, k) for k, cell in labels.items())
    is_counted = cells[1:] == [*map(str, range(len(cells) - 1))]  # as pandas names unnamed columns
    are_labels = is_unlike or (has_corner and (len(labels) > 1 or is_counted))

    facts = list(takewhile(lambda row: _are_facts(row[1], block), top[:-1]))
    # A series that has yet to settle is unlike the rest for longer.
    following = _numbers_in(top[len(facts)][1], block)
    if not all(block.is_like(cell, k) for k, cell in following.items()):
        facts = []
    if len(facts) < 2 and labels and are_labels and _are_in_order(floats([*labels.values()])):
        return Names(block.start + 1, cells, [], [cells], (line,), are_numbers=not has_corner)
    if facts:
        lines = tuple(line for line, _ in facts)
        return Names(block.start + len(facts), lines=lines, are_numbers=True)
    return None


def _numbers_in(cells: list[str], block: Block) -> dict[int, str]:
    """By their columns; none if the row has a date."""
    typed = {k: cell for k, cell in enumerate(cells[: len(block.kinds)]) if kind_of(cell) in TYPED}
    return typed if len(floats([*typed.values()])) == len(typed) else {}


def _are_facts(cells: list[str], block: Block) -> bool:
    """Whether all its numbers are unlike their columns, and not in the way of a fault.

    A fault gives codes or zeros, or a wild number that is written as the others are.
    """
    found = _numbers_in(cells, block)
    numbers = {each for each in floats([*found.values()]) if each and not is_usual_code(each)}
    if not numbers or any(block.is_like(cell, k) for k, cell in found.items()):
        return False
    samples = {k: set(block.samples[k]) for k in found}
    if all(len(sample) < _LEAST_DISTINCT for sample in samples.values()):
        return False
    is_written_alike = any(_decimals(found[k]) in map(_decimals, samples[k]) for k in found)
    return len(numbers) > 1 or not is_written_alike


def _decimals(cell: str) -> int:
    return len(cell.replace(",", ".").partition(".")[2])


def _are_in_order(numbers: list[float]) -> bool:
    return all(a < b for a, b in pairwise(numbers)) or all(a > b for a, b in pairwise(numbers))
