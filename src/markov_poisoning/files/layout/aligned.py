"""Names that only their place above a column ties to it, in text that is laid out with blanks."""

import re
from itertools import pairwise

from markov_poisoning.files.formats.delimited import WORD

Span = tuple[int, int]


def column_spans(lines: list[str], width: int) -> list[Span]:
    """Where each column starts and stops; nothing if the columns do not line up."""
    rows = [[each.span() for each in WORD.finditer(line.expandtabs())] for line in lines]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    spans = [(min(a for a, _ in column), max(b for _, b in column)) for column in columns]
    return spans if all(a[1] < b[0] for a, b in pairwise(spans)) else []


def names_above(line: str, spans: list[Span]) -> list[str] | None:
    """A name for each column, or None if the line is prose that runs across them."""
    line, names = (
        re.sub(r"^\s*[#%/*]+", lambda m: " " * len(m[0]), line.expandtabs()),
        [""] * len(spans),
    )
    for phrase in re.finditer(r"\S+( \S+)*", line):
        # How far it lies from each column. An overlap is a negative distance.
        distances = [max(a - phrase.end(), phrase.start() - b) for a, b in spans]
        nearest = distances.index(min(distances))
        if names[nearest] or sum(distance < 0 for distance in distances) > 1:
            return None
        names[nearest] = phrase[0]
    return names if sum(map(bool, names)) > 1 else None
