"""A text file with columns added. Each of its lines stays as it was, and only grows."""

from collections.abc import Container
from itertools import takewhile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from markov_poisoning.arrays import Integers
from markov_poisoning.files.cells.kinds import is_comment
from markov_poisoning.files.cells.numbers import Cells
from markov_poisoning.files.formats.delimited import BLANKS, NO_DELIMITER, WORD, ends_in_quote
from markov_poisoning.files.formats.sheet import Sheet
from markov_poisoning.files.formats.text import LINE_END, MARK
from markov_poisoning.files.layout.columns import Layout
from markov_poisoning.files.layout.table import MARKS
from markov_poisoning.files.rewriting.additions import Addition, headings
from markov_poisoning.files.writer import inert, quoted


def write_text(
    path: Path, sheet: Sheet, layout: Layout, lines: Integers, additions: list[Addition]
) -> list[str]:
    """Write the copy, and return what it lacks."""
    assert sheet.text
    exact, is_whole = sheet.text.exact()
    mark = MARK * exact.startswith(MARK)
    pieces = LINE_END.split(exact.removeprefix(mark))  # lines, and between them their own ends
    text, delimiter, encoding = pieces[::2], sheet.delimiter, sheet.text.encoding
    growing = [*lines.tolist(), *layout.header_lines[:1]]
    if delimiter == NO_DELIMITER:  # one column, which may have decimal commas
        delimiter = ";" if any("," in text[line - 1] for line in growing) else ","
    first = text[lines[0] - 1].strip()
    quotes_all = (
        first.startswith('"')
        and first.count(f'"{delimiter}"') == first.count('"') // 2 - 1 > 0
        and first.endswith('"')
    )

    def joined(columns: list[Cells]) -> list[str]:
        if delimiter == BLANKS:  # an empty cell would shift the others
            columns = [pc.if_else(pc.equal(each, ""), "NA", each) for each in columns]
        cells = (quoted(inert(column), delimiter, quotes_all) for column in columns)
        endings = pc.binary_join_element_wise("", *cells, delimiter)
        if pc.all(pc.string_is_ascii(endings)).as_py():
            return endings.to_pylist()
        # A character that could not be read cannot be written either.
        return [each.encode(encoding, "replace").decode(encoding) for each in endings.to_pylist()]

    columns = [
        c for each in additions for c in (each.written(), pa.array(each.flags).cast("string"))
    ]
    endings = dict(zip(lines.tolist(), joined(columns), strict=True))
    for line, cells in headings(layout, additions).items():
        (endings[line],) = joined([pa.array([cell]) for cell in cells])
    (blank,) = joined([pa.array([""])] * len(columns))

    shapes = _shapes(sheet, layout, endings)
    width = max(shapes[line][0] for line in growing)
    for line, (length, is_single) in shapes.items():
        own, ending = text[line - 1], endings.get(line, blank)
        if delimiter == BLANKS and line in layout.header_lines:
            text[line - 1] = own + _numbers_of_unnamed(layout) + ending
        elif delimiter == BLANKS and line in endings:
            end = _end_of_cells(own, len(layout.columns))
            text[line - 1] = own[:end] + ending + own[end:]
        elif length == width or (line in endings and length < width):  # a total stays as wide
            closing = '"' * (is_single and ends_in_quote(own, delimiter))
            text[line - 1] = own + closing + delimiter * (width - length) + ending

    pieces[::2] = text
    path.write_bytes(sheet.text.encoded(mark + "".join(pieces)))
    return [] if is_whole else ["The copy lacks bytes that are no text, such as NULs for padding."]


def _numbers_of_unnamed(layout: Layout) -> str:
    """Between blanks, the last columns need a heading each, or the added ones would shift."""
    unnamed = list(takewhile(lambda column: not column.name, reversed(layout.columns)))
    return "".join(f" {column.index + 1}" for column in reversed(unnamed))


def _end_of_cells(line: str, count: int) -> int:
    """Where so many cells between blanks end, and any remark starts. A mark goes with its cell."""
    words = list(WORD.finditer(line))
    has_remark = sum(word[0] not in MARKS for word in words) > count
    return words[count - 1].end() if has_remark else len(line)


def _shapes(sheet: Sheet, layout: Layout, filled: Container[int]) -> dict[int, tuple[int, bool]]:
    """For each row that can grow: how many cells it has, and whether it is a single line."""
    # If the quick reader takes the data, each line of them is a whole row like the first.
    uniform = sheet.quick_columns(layout.first_line, [0])
    shapes, last = dict[int, tuple[int, bool]](), 0
    for line, cells in sheet.rows():
        if uniform and line == layout.first_line:
            data = range(line, line + len(uniform[0]))
            return shapes | dict.fromkeys(data, (len(cells), True))
        is_another_row = line > layout.first_line and len(cells) > 1
        if line in filled or (is_another_row and not is_comment(cells[0])):
            shapes[line] = max(len(cells), 1), line == last + 1
        last = line
    return shapes
