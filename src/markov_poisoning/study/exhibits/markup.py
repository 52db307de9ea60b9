"""This module writes a table as Markdown, and as LaTeX floats that fit a journal's page.

All text is escaped. The LaTeX needs no package, and without one nothing can be scaled. So widths
are worked out here, for Computer Modern, which is among the widest text fonts. A wide table first
gets smaller type, then wraps its names, and at last puts its columns in several floats.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product

PAGE_WIDTH = 430  # pt
_BODY_HEIGHT = 440  # pt: with its headings and caption, a float then fits a page of 550
_LEAST_PADDING, _MOST_PADDING = 2.5, 6  # pt, on each side of a column
_EM = {9: 9.25, 8: 8.5, 7: 8.0}  # pt, by size of type: the small sizes are drawn wider
_IN_ORDER_OF_MERIT = ((9, False), (8, False), (9, True), (8, True), (7, True))  # size, wrapping
_WRAPPED = 11.0  # em: the width of a column of names that is wrapped
_WIDTHS = {  # em, rounded up
    character: width
    for characters, width in {
        ".,:;'!il[]|": 0.28,
        " fj-": 0.34,
        "()rst": 0.4,
        "0123456789acegoz/–*†": 0.5,
        "bdhknpquvxy": 0.56,
        "m%M": 0.92,
        "W": 1.03,
    }.items()
    for character in characters
}
_OTHER_WIDTH = 0.79
_BREAKS = re.compile(r"(?<=[ _:])|(?<=[a-z]\.)")  # after a space, or a mark inside a name
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True))
_SYMBOLS |= {"√": "surd", "±": "pm", "×": "times", "∞": "infty", "≤": "leq", "≥": "geq"}
_SYMBOLS |= {"ϕ": "phi", "≠": "neq", "≈": "approx", "∫": "int"}
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    **{character: f"$\\{name}$" for character, name in _SYMBOLS.items()},
    **{character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"$\dagger$",
    "−": "$-$",
    "–": "--",
}


@dataclass(frozen=True)
class TextTable:
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # the leading columns that name a row; the others hold numbers
    # Only for a table of nested factors: the heading that each column shares with its neighbours.
    spanners: list[str] | None = None

    def body(self) -> list[tuple[bool, list[str]]]:
        """Return each row, after whether it opens a group. A group's name is shown once."""
        # The last of the nested factors changes with every row, and so makes no groups.
        depth = 1 if self.spanners is None else self.labels - 1
        body: list[tuple[bool, list[str]]] = []
        for index, row in enumerate(self.rows):
            repeats = 0
            while index and repeats < depth and row[repeats] == self.rows[index - 1][repeats]:
                repeats += 1
            opens = index == 0 or (depth > 0 and repeats == 0)
            body.append((opens, [""] * repeats + row[repeats:]))
        return body

    def spans(self, columns: Iterable[int] | None = None) -> list[tuple[str, list[int]]]:
        """Return each shared heading, with those of the `columns` that stand under it."""
        if not self.spanners or not any(self.spanners):
            return []
        runs = groupby(columns or range(len(self.header)), self.spanners.__getitem__)
        return [(heading, list(run)) for heading, run in runs]

    def retitled(self, titled: Callable[[str], str]) -> "TextTable":
        """Return the table with the study's titles in its headings and labels."""
        return replace(
            self,
            header=[*map(titled, self.header)],
            rows=[[*map(titled, row[: self.labels]), *row[self.labels :]] for row in self.rows],
            spanners=self.spanners and [*map(titled, self.spanners)],
        )


def to_markdown(table: TextTable) -> str:
    """Return the caption and the table as Markdown."""

    def text(words: str) -> str:
        # An underscore inside a word is not emphasis, and reads better bare.
        special = r"[\\`*\[\]<>|&$#~!]|(?<![^\W_])_|_(?![^\W_])"
        return re.sub(special, r"\\\g<0>", " ".join(words.split()))

    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(text, cells)) + " |"

    rule = "|" + "---|" * table.labels + "--:|" * (len(table.header) - table.labels)
    body = [line(cells) for _, cells in table.body()]
    # Markdown has one line of headings, so each column repeats the one that it shares.
    pairs = zip(table.spanners or [""] * len(table.header), table.header, strict=True)
    header = [f"{shared}: {own}" if shared else own for shared, own in pairs]
    return "\n".join([text(table.caption), "", line(header), rule, *body, ""])


@dataclass(frozen=True)
class _Layout:
    table: TextTable
    size: int
    wraps: bool

    def lines_of(self, text: str, column: int) -> list[str]:
        return _wrap(text, self.room[column]) if self.wraps else [text]

    @cached_property
    def room(self) -> list[float]:
        """Return each column's width, in em. A heading wraps to the width of its figures."""
        room = []
        by_column = zip(self.table.header, *self.table.rows, strict=True)
        for index, (heading, *cells) in enumerate(by_column):
            body = max(map(_width, cells), default=0)
            if not self.wraps:
                room.append(max(body, _width(heading)))
            else:
                is_of_names = index < self.table.labels
                wrapped_body = min(body, _WRAPPED) if is_of_names else body
                room.append(max(_widest_word(heading), wrapped_body))
        for heading, columns in self.table.spans():
            # A shared heading always wraps, but not inside a word.
            for column in columns:
                room[column] = max(room[column], _widest_word(heading))
        return room

    def padding(self, columns: Sequence[int]) -> float:
        """Return the room that is left on each side of each of these columns, in pt."""
        used = sum(self.room[each] for each in columns) * _EM[self.size]
        return (PAGE_WIDTH - used) / (2 * len(columns))

    def fits(self, columns: Sequence[int]) -> bool:
        return self.padding(columns) >= _LEAST_PADDING


def to_latex(table: TextTable, label: str) -> str:
    """Return the table as one or more floats, of which the first has the caption and label."""
    table = replace(table, rows=[[cell.replace(" ± ", "±") for cell in row] for row in table.rows])
    layouts = [_Layout(table, size, wraps) for size, wraps in _IN_ORDER_OF_MERIT]
    everything = range(len(table.header))
    layout = next((each for each in layouts if each.fits(everything)), _Layout(table, 8, True))
    lines, caption = [], rf"\caption{{{_text(table.caption)}}}\label{{{label}}}"
    for columns, rows in product(_column_groups(layout), _pages(layout)):
        sides = "".join("l" if column < table.labels else "r" for column in columns)
        padding = min(layout.padding(columns) - 0.05, _MOST_PADDING)  # it may be rounded up
        lines += [
            r"\begin{table}[htbp]",
            rf"{{\fontsize{{{layout.size}}}{{{layout.size + 2}}}\selectfont"
            rf"\setlength{{\tabcolsep}}{{{padding:.1f}pt}}",
            rf"\centerline{{\begin{{tabular}}{{{sides}}}",
            r"\hline",
            *_shared_headings(layout, columns),
            _line(layout, table.header, columns, "b"),
        ]
        for opens, cells in replace(table, rows=rows).body():
            lines += [r"\hline"] * opens + [_line(layout, cells, columns, "t")]
        lines += [r"\hline", r"\end{tabular}}}", caption, r"\end{table}", ""]
        caption = r"\addtocounter{table}{-1}\caption{Continued.}"
    return "\n".join(lines)


def _column_groups(layout: _Layout) -> list[list[int]]:
    """Return the fewest groups of columns that fit the page, each with the rows' labels."""
    labels, count = layout.table.labels, len(layout.table.header)
    for size in (math.ceil((count - labels) / parts) for parts in range(1, count - labels + 1)):
        starts = range(labels, count, size)
        groups = [[*range(labels), *range(start, min(start + size, count))] for start in starts]
        if all(map(layout.fits, groups)):
            break
    return groups


def _pages(layout: _Layout) -> Iterator[list[list[str]]]:
    """Yield the rows in runs that each fit the height of a page."""
    page: list[list[str]] = []
    used = 0
    for row in layout.table.rows:
        is_named = layout.table.spanners is not None or row[1] != ""
        if used * (layout.size + 2) >= _BODY_HEIGHT and is_named:  # or it belongs with the last
            yield page
            page, used = [], 0
        page.append(row)
        used += max(len(layout.lines_of(text, column)) for column, text in enumerate(row))
    yield page


def _shared_headings(layout: _Layout, columns: list[int]) -> list[str]:
    """Return a line of the headings that span several columns, and a line of their rules."""
    cells, rules = [], []
    for heading, under in layout.table.spans(columns):
        lines = _wrap(heading, sum(layout.room[column] for column in under))
        cells.append(rf"\multicolumn{{{len(under)}}}{{c}}{{{_stack(lines, 'c', 'b')}}}")
        if heading:
            first = columns.index(under[0]) + 1
            rules.append(rf"\cline{{{first}-{first + len(under) - 1}}}")
    return [" & ".join(cells) + r" \\", "".join(rules)] if cells else []


def _stack(lines: list[str], side: str, anchor: str) -> str:
    stack = r"\\".join(map(_text, lines))
    if len(lines) == 1:
        return stack
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"


def _line(layout: _Layout, cells: list[str], columns: list[int], anchor: str) -> str:
    def cell(column: int) -> str:
        side = "l" if column < layout.table.labels else "r"
        return _stack(layout.lines_of(cells[column], column), side, anchor)

    return " & ".join(map(cell, columns)) + r" \\"


def _wrap(text: str, room: float) -> list[str]:
    """Return the text as lines, broken at the `_BREAKS`, or anywhere in a piece too wide."""
    lines = [""]
    for piece in _BREAKS.split(text):
        for part in [piece] if _width(piece) <= room else piece:
            if lines[-1] and _width(lines[-1] + part) > room:
                lines.append("")
            lines[-1] += part
    return lines


def _widest_word(heading: str) -> float:
    return min(max(map(_width, _BREAKS.split(heading))), _WRAPPED)


def _width(text: str) -> float:
    return sum(_WIDTHS.get(character, _OTHER_WIDTH) for character in " ".join(text.split()))


def _text(words: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in " ".join(words.split()))
