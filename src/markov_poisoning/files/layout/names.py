"""This module finds the names of a block's columns.

They may stand in a header, in the last comment lines, or in a list of channels. The difficulty is
to tell a header from the titles, sentences, smaller tables and facts, such as "Site: north", that
may also lie above the data.
"""

import re
from dataclasses import dataclass, field
from itertools import groupby, pairwise, takewhile

from markov_poisoning.errors import InputError
from markov_poisoning.files.cells.codes import is_usual_code
from markov_poisoning.files.cells.kinds import LOGGERS_WORDS, is_comment, kind_of
from markov_poisoning.files.formats.delimited import BLANKS, WORD
from markov_poisoning.files.formats.sheet import Row, Sheet
from markov_poisoning.files.layout.block import TYPED, Block, are_names, cell_at, floats
from markov_poisoning.files.request import flag

Span = tuple[int, int]  # where a column starts and stops within a line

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
_LEAST_DISTINCT = 8  # fewer values, as in a dry spell, say little of what a column may hold
_MOST_ROWS = 6  # the most rows that a header may have
_LINES_ALIGNED = 50  # the lines of data that show where aligned columns stand
_COMMENT_SIGNS = ("#", "%", "*", "!", ";")
_COMMENT_OPENING = re.compile(r"^[#%/]+\s*")
_PHRASE = re.compile(r"\S+( \S+)*")  # words with single blanks between them
_END_OF_A_SENTENCE = re.compile(r"[a-z]{4}\.$")  # a shorter word may be an abbreviation
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # RDB files state each column's width and type
_UNIT = re.compile(
    r"[(\[].*[)\]]"  # anything in brackets
    r"|\S{0,6}[/°%²³µ]\S{0,6}"  # m/s or °C
    r"|(?i:deg.{0,3}|[cmk]?[mg]|m?s|ppm|h?pa|m?v)"
)
_CHANNEL = re.compile(  # as in "# Channel 1: Depth", with the number and the rest as groups
    r"[#*%/\d\s]*(?:name|channel|chan|ch|column|col|field)[ _]?#?(\d+)\s*[:=\t]\s*(.+)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Names:
    """Names are what a header says of each column, and where that header stands."""

    start: int  # the position of the first row of data
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    aliases: list[list[str]] = field(default_factory=list)  # all the rows of the header
    lines: tuple[int, ...] = ()  # the line of the names, and then the header's other lines
    are_numbers: bool = False  # if they are, they could as well be the first row of data


def find_names(block: Block, sheet: Sheet, line: int | None) -> Names:
    """Return the names of a block. The user may give their `line`, or 0 if there are none."""
    if sheet.header is not None:
        return Names(0, sheet.header, list(sheet.units), aliases=[sheet.header])
    if line == 0:
        return Names(block.start)
    if line:
        return _from_given_line(block, sheet, line)

    header = _header_rows(block, sheet)
    # A header that is no comment outranks a list of channels above it, and a row of numbers.
    is_plain = any(not is_comment(dict(block.rows)[line][0]) for line, _ in header)
    last_line = max(line for line, _ in header) if is_plain else 0
    if channels := _from_channels(block, sheet, after=last_line):
        return channels
    if not is_plain and (numbers := _from_numbers(block)):
        return numbers
    if not header:
        return Names(block.start)
    # Of equally likely rows, the one nearest to the data wins.
    _, best = max((_likeness_to_names(row[1], block.kinds), k) for k, row in enumerate(header))
    return _from_header(block.start, header, best)


def _from_given_line(block: Block, sheet: Sheet, line: int) -> Names:
    """Return the names in the line that the user gave, even if they do not fit the columns."""
    above = [row for row in block.rows[: block.start] if row[0] >= line][:_MOST_ROWS]
    header = [(row[0], cells) for row in above if (cells := _aligned(row, block, sheet))]
    if not header or header[0][0] != line:
        names = [_COMMENT_OPENING.sub("", cell) for cell in above[0][1]]
        header.insert(0, (line, _placed_by_times(names, block) or names))
    return _from_header(block.start, header, 0)


def _from_header(start: int, header: list[Row], best: int) -> Names:
    """Return the names in the header's row `best`, with the units from the row below it."""
    lines, rows = zip(*header, strict=True)
    below = [cells for cells in rows[best + 1 :] if not all(map(_FIELD_FORMAT.fullmatch, cells))]
    others = (line for line in lines if line != lines[best])
    return Names(start, rows[best], below[0] if below else [], list(rows), (lines[best], *others))


def _header_rows(block: Block, sheet: Sheet) -> list[Row]:
    """Return the nearest rows above the data that fit its columns, up to one that does not."""
    above = [row for row in block.rows[: block.start] if not _RULE.fullmatch("".join(row[1]))]
    while above and _is_record(above[-1][1], block):
        above.pop()
    above = above[-_MOST_ROWS:]

    found: list[Row] = []
    for row in reversed(above):
        line, written = row
        cells = None if _is_record(written, block) else _aligned(row, block, sheet)
        if cells and _is_prose(cells):
            cells = None
        comments_begin = is_comment(written[0]) and not is_comment(above[-1][1][0])
        if found and (not cells or comments_begin):
            break
        if _ends_a_table(row, block) and any(_is_whole_header(lower, block) for _, lower in found):
            break
        if cells:
            found.insert(0, (line, cells))

    found = _below_any_table(found, block)
    may_be_a_table = len(found) > 1 and _ends_a_table(found[-1], block)
    if found and not may_be_a_table:
        return found
    nearer = [row for row in above if not found or row[0] > found[-1][0]]
    return _short_header(nearer, block, sheet) or found


def _ends_a_table(row: Row, block: Block) -> bool:
    """Return whether a row may end a smaller table, or a paragraph, above the header."""
    return block.has_blank_below(row[0]) or _holds_values(row[1])


def _is_prose(cells: list[str]) -> bool:
    """Return whether a row is a sentence or a fact, which is as wide as the data by chance."""
    filled = [cell for cell in cells if cell]
    keys = [cell for cell in filled if cell.endswith((":", "="))]
    others = [cell for cell in filled if cell not in keys]
    keys_have_values = 0 < len(keys) <= len(others) and keys[0] in filled[:-1]
    is_a_fact = keys_have_values and not _names_a_time(others)
    words = " ".join(filled).split()
    is_a_sentence = _SMALL_WORDS & set(words) and _END_OF_A_SENTENCE.search(words[-1])
    runs_on = any(cell.partition(" ")[0] in _SMALL_WORDS for cell in filled)
    return bool(is_a_fact or is_a_sentence or runs_on)


def _holds_values(cells: list[str]) -> bool:
    """Return whether at least half of a row's filled cells are numbers or dates."""
    kinds = [kind_of(cell) for cell in cells if cell]
    return kinds.count("number") + kinds.count("date") >= len(kinds) / 2


def _names_a_time(cells: list[str]) -> bool:
    """Return whether any cell is the name of a time. T and TS may be temperatures instead."""
    return any(TIME_NAME.fullmatch(cell) and cell.lower() not in ("t", "ts") for cell in cells)


def _is_whole_header(cells: list[str], block: Block) -> bool:
    """Return whether a row names the time or else each column, and is not mostly units."""
    names = [cell for cell, kind in zip(cells, block.kinds, strict=False) if kind != "missing"]
    is_whole = all(names) or _names_a_time(names)
    return is_whole and are_names(names, len(names)) and not _are_units(names)


def _are_units(cells: list[str]) -> bool:
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return len(units) >= len(cells) / 2 and not _names_a_time(cells)


def _below_any_table(found: list[Row], block: Block) -> list[Row]:
    """Return the rows that lie below any smaller table among those `found`.

    Such a table has names, then values, and then an empty line. If the names include that of a
    time, they are taken for the data's own header after all.
    """
    for k in reversed(range(1, len(found))):
        line, cells = found[k]
        is_last_record = _holds_values(cells) and block.has_blank_below(line)
        if is_last_record and not any(_names_a_time(upper) for _, upper in found[:k]):
            return found[k + 1 :]
    return found


def _short_header(above: list[Row], block: Block, sheet: Sheet) -> list[Row]:
    """Return the nearest row of names that leaves some columns unnamed, or an empty list."""
    width = _filled_width(block)
    for line, cells in reversed(above):
        cells = [_COMMENT_OPENING.sub("", cells[0]), *cells[1:]]
        if sheet.delimiter == BLANKS and not cells[0]:
            cells = cells[1:]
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
        if placed := _placed_by_times(cells, block):
            return [(line, placed)]
        # Any title splits into words, so there only the name of a time shows a header.
        is_loose = is_commented or sheet.delimiter == BLANKS or len(cells) <= width / 2
        if "date" not in block.kinds and (_names_a_time(cells) or not is_loose):
            return [(line, cells)]
    return []


def _may_have_decimal_commas(block: Block, sheet: Sheet, spare: int) -> bool:
    """Return whether the `spare` cells of a row could each be the second half of a number."""
    samples = [
        each for each, kind in zip(block.samples, block.kinds, strict=True) if kind == "number"
    ]
    if sheet.delimiter != "," or any("." in cell for sample in samples for cell in sample):
        return False
    return 2 * spare <= len(samples) and ("number", "number") in pairwise(block.kinds)


def _placed_by_times(names: list[str], block: Block) -> list[str] | None:
    """Return too few names, padded so that the time's name stands above the dates.

    The result is None if no name is that of a time, or if the names cannot be placed so.
    """
    dates = [k for k, kind in enumerate(block.kinds) if kind == "date"]
    timed = [k for k, name in enumerate(names) if _PART_OF_A_TIME.search(name)]
    if not dates or not timed or timed[0] > dates[0]:
        return None
    placed = [""] * (dates[0] - timed[0]) + names
    following = dates[0] + 1
    if following in dates and timed[0] + 1 not in timed:  # one name covers the date and its time
        placed.insert(following, "")
    return placed if len(placed) <= len(block.kinds) else None


def _is_record(cells: list[str], block: Block) -> bool:
    """Return whether a row is a record, perhaps of another type than the data.

    A record starts with a date as the data do, or it starts with a number as they do and is not
    mostly words.
    """
    if kind_of(cells[0]) == block.kinds[0] == "date":
        return True
    is_numbered = kind_of(cells[0]) == block.kinds[0] == "number"
    words = sum(kind_of(cell) == "text" for cell in cells)
    return is_numbered and len(cells) > 1 and words < len(cells) / 2


def _filled_width(block: Block) -> int:
    """Return the number of columns, without any empty ones at the right."""
    return max((k + 1 for k, kind in enumerate(block.kinds) if kind != "missing"), default=1)


def _aligned(row: Row, block: Block, sheet: Sheet) -> list[str] | None:
    """Return a row's cells, each at the index of the column that it labels, or None if none do."""
    line, written = row
    width, has_blanks = _filled_width(block), sheet.delimiter == BLANKS
    is_loose = sheet.delimiter in (BLANKS, "\t")

    cells, is_commented = written, False
    if is_comment(written[0]) and written[0] != "#":  # as numpy writes its header
        cells, is_commented = [written[0].lstrip("#/% "), *written[1:]], True
    elif written[0] in _COMMENT_SIGNS and len(written) > len(block.kinds) and is_loose:
        cells, is_commented = written[1:], True

    if has_blanks:
        cells = _joined_like_the_data(cells, block)
        is_misfit = len(cells) != width or (cells[0] in _COMMENT_SIGNS and width > 1)
        if is_misfit and (placed := _placed_by_position(line, block, sheet)):
            return placed
    lacks_one = len(cells) == width - 1 and not is_comment(written[0])
    if lacks_one and is_loose and _has_row_names(block, cells):
        return ["", *cells]

    has_a_key = is_comment(written[0]) and any(cell.endswith(":") for cell in cells)
    is_a_fact = has_a_key or (is_commented and any(cells[width:]))
    has_several_columns = sum(kind != "missing" for kind in block.kinds) > 1
    is_a_title = has_several_columns and not any(cells[1:])
    is_a_remark = has_blanks and cells[0] in _COMMENT_SIGNS and cells[0] != "#"
    fits = len(cells) == width if has_blanks else len(cells) >= width
    return cells if fits and not (is_a_fact or is_a_title or is_a_remark) else None


def _placed_by_position(line: int, block: Block, sheet: Sheet) -> list[str] | None:
    """Return a name for each column of aligned text, by where the line's phrases stand.

    The result is None if the columns do not line up, or if the line is prose that runs across them.
    """
    data = [sheet.line(number) for number, _ in block.rows[block.start :][:_LINES_ALIGNED]]
    spans = _column_spans(data, _filled_width(block))
    if not spans:
        return None
    # A comment sign gives way to blanks, so that the names keep their places.
    text = re.sub(r"^\s*[#%/*]+", lambda sign: " " * len(sign[0]), sheet.line(line).expandtabs())
    names = [""] * len(spans)
    for phrase in _PHRASE.finditer(text):
        # A phrase that overlaps a column lies at a negative distance from it.
        distances = [max(start - phrase.end(), phrase.start() - stop) for start, stop in spans]
        nearest = distances.index(min(distances))
        overlaps = sum(distance < 0 for distance in distances)
        if names[nearest] or overlaps > 1:
            return None
        names[nearest] = phrase[0]
    return names if sum(map(bool, names)) > 1 else None


def _column_spans(lines: list[str], width: int) -> list[Span]:
    """Return where each column starts and stops, or nothing if the columns do not line up."""
    rows = [[word.span() for word in WORD.finditer(line.expandtabs())] for line in lines]
    spans = []
    for column in zip(*(row for row in rows if len(row) == width), strict=True):
        starts, stops = zip(*column, strict=True)
        spans.append((min(starts), max(stops)))
    are_apart = all(stop < start for (_, stop), (start, _) in pairwise(spans))
    return spans if are_apart else []


def _joined_like_the_data(names: list[str], block: Block) -> list[str]:
    """Return names that were split at blanks, joined where they label a single cell.

    A unit in brackets belongs to the name before it. A date and its time are one cell, though each
    may have a name.
    """
    if len(names) > _filled_width(block):
        words, names = names, names[:1]
        for word in words[1:]:
            if word.startswith(("(", "[")):
                names[-1] += f" {word}"
            else:
                names.append(word)
    joined = [
        k for k, sample in enumerate(block.samples) if block.kinds[k] == "date" and " " in sample[0]
    ]
    if len(names) == _filled_width(block) + len(joined) or _DATE_TIME.match(" ".join(names)):
        for k in joined:
            names = [*names[:k], " ".join(names[k : k + 2]), *names[k + 2 :]]
    return names


def _has_row_names(block: Block, names: list[str]) -> bool:
    """Return whether the first column holds row names, which R writes with no name above them."""
    if placed := _placed_by_times(names, block):
        return placed == ["", *names]
    # If the first name is that of a time or a counter, the second column must then be in order.
    if _names_a_time(names[:1]) or _COUNTER_NAME.fullmatch(names[0]):
        without_ties = [number for number, _ in groupby(floats(block.samples[1]))]
        if not _are_in_order(without_ties):
            return False
    first = block.samples[0]
    is_counting = all(map(str.isdecimal, first)) and first == sorted(first, key=int)
    return len(set(first)) == len(first) and (is_counting or block.kinds[0] in ("text", "date"))


def _likeness_to_names(cells: list[str], kinds: list[str]) -> float:
    """Return a score that is higher the more a row of a header looks like its names.

    Names are distinct words, unlike units, and one of them often says that it is the time.
    """
    named = cells[: len(kinds)]
    words = {
        cell for cell in named if kind_of(cell) in ("text", "quantity") or cell in LOGGERS_WORDS
    }
    units = [word for word in words if _UNIT.fullmatch(word) or _FIELD_FORMAT.fullmatch(word)]
    has_a_date = "date" in map(kind_of, named)  # as in "Date, 2024-01-01" above the header
    score = len(words) - len(units) / 2
    if _names_a_time(named) and not has_a_date:
        score += 2
    if any(cells[len(kinds) :]):  # it is wider than the data
        score -= 0.5
    return score


def _from_channels(block: Block, sheet: Sheet, after: int) -> Names | None:
    """Return the names in lines such as "Channel 1: Depth", below the line `after`.

    The result is None unless they name all the columns, or all that follow the time.
    """
    joint = " " if sheet.delimiter == BLANKS else "\t"
    listed: dict[int, str] = {}
    for line, cells in block.rows[: block.start]:
        if line > after and (channel := _CHANNEL.fullmatch(joint.join(cells))):
            listed[int(channel[1])] = channel[2]
    texts = list(listed.values())
    if sheet.delimiter == BLANKS and _DATE_TIME.match(" ".join(texts) + " "):
        listed = dict(enumerate(["Date Time", *texts[2:]]))  # between blanks, they are one cell

    numbers = sorted(listed)
    if not numbers or numbers[0] > 1 or numbers[-1] - numbers[0] != len(numbers) - 1:
        return None  # the channels must be numbered without a break, from 0 or 1
    unnamed = _filled_width(block) - len(listed)
    dates = [k for k, kind in enumerate(block.kinds) if kind == "date"]
    columns_of_time = max(dates, default=-1) + 1
    if unnamed not in (0, columns_of_time):
        return None

    # A channel may have a short name, a long name and a unit in brackets.
    phrases = [list[str]()] * unnamed + [_phrases_in(listed[number]) for number in numbers]
    aliases = [[cell_at(each, k) for each in phrases] for k in range(3)]
    bracketed = (re.search(r"\[(.*)]", " ".join(each)) for each in phrases)
    units = [found[1] if found else "" for found in bracketed]
    return Names(block.start, aliases[0], units, aliases)


def _phrases_in(description: str) -> list[str]:
    parts = map(str.strip, re.split(r"\t|: ", description))
    return [part for part in parts if kind_of(part) == "text"]


def _from_numbers(block: Block) -> Names | None:
    """Return a header that consists of numbers, or None if the first rows are data.

    It may be one row of depths or years, in order. Or it may be a few rows of facts, such as a
    serial number and a sampling rate, which name nothing.
    """
    top = block.rows[block.start :][: _MOST_ROWS + 1]
    line, cells = top[0]
    labels = _numbers_in(cells, block)
    has_corner = not cells[0] and all(block.samples[0])  # only a header's first cell is empty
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
    """Return a row's numbers by their columns, or none if the row has a date."""
    typed = {k: cell for k, cell in enumerate(cells[: len(block.kinds)]) if kind_of(cell) in TYPED}
    return typed if len(floats([*typed.values()])) == len(typed) else {}


def _are_facts(cells: list[str], block: Block) -> bool:
    """Return whether all of a row's numbers are unlike their columns, yet are no fault.

    A fault gives codes or zeros, or one wild number that is written as the others are.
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
