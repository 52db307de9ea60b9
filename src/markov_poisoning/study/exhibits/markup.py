"""A table, and how to write it as Markdown. All text is escaped, so it stays text."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # the leading columns that name a row; the others hold numbers

    def body(self) -> list[tuple[bool, list[str]]]:
        """Each row, with whether it opens a group. The group's name is shown once."""
        rows = self.rows
        opens = [index == 0 or row[0] != rows[index - 1][0] for index, row in enumerate(rows)]
        return [(new, [row[0] * new, *row[1:]]) for new, row in zip(opens, rows, strict=True)]


def to_markdown(table: Table) -> str:
    def text(words: str) -> str:
        # An underscore inside a word is not emphasis, and reads better bare.
        special = r"[\\`*\[\]<>|&$#~!]|(?<![^\W_])_|_(?![^\W_])"
        return re.sub(special, r"\\\g<0>", " ".join(words.split()))

    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(text, cells)) + " |"

    rule = "|" + "---|" * table.labels + "--:|" * (len(table.header) - table.labels)
    body = [line(cells) for _, cells in table.body()]
    return "\n".join([text(table.caption), "", line(table.header), rule, *body, ""])
