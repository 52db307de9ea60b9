"""A table, and how to write it as Markdown. All text is escaped, so it stays text."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import groupby


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # the leading columns that name a row; the others hold numbers
    # Only for a table of nested factors: the heading that each column shares with its neighbours.
    spanners: list[str] | None = None

    def body(self) -> list[tuple[bool, list[str]]]:
        """Each row, with whether it opens a group. A group's name is shown once."""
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
        """Each shared heading, with those of the `columns` that stand under it."""
        if not self.spanners or not any(self.spanners):
            return []
        runs = groupby(columns or range(len(self.header)), self.spanners.__getitem__)
        return [(heading, list(run)) for heading, run in runs]

    def retitled(self, titled: Callable[[str], str]) -> "Table":
        """The table with the study's titles in its headings and labels."""
        return replace(
            self,
            header=[*map(titled, self.header)],
            rows=[[*map(titled, row[: self.labels]), *row[self.labels :]] for row in self.rows],
            spanners=self.spanners and [*map(titled, self.spanners)],
        )


def to_markdown(table: Table) -> str:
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
