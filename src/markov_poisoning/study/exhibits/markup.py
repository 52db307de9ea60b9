"""A table, and how to write it as Markdown and LaTeX. All text is escaped, so it stays text."""

import re
from dataclasses import dataclass

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "α": r"$\alpha$",
    "β": r"$\beta$",
    "θ": r"$\theta$",
    "Θ": r"$\Theta$",
    "Σ": r"$\Sigma$",
    "√": r"$\surd$",
    "−": "$-$",
    "±": r"$\pm$",
    "–": "--",
}
_ROWS_A_FLOAT = 45
_WIDE = 75  # characters that fit across a page at \small


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # the leading columns that name a row; the others hold numbers

    def body(self) -> list[tuple[bool, list[str]]]:
        """Each row, with whether it opens a group. The group's name is shown once."""
        return _grouped(self.rows)


def _grouped(rows: list[list[str]]) -> list[tuple[bool, list[str]]]:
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


def to_latex(table: Table) -> str:
    """One or more `table` floats, which need no package."""

    def text(words: str) -> str:
        return "".join(_LATEX.get(character, character) for character in " ".join(words.split()))

    def line(cells: list[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    width = sum(max(map(len, column)) + 1 for column in zip(table.header, *table.rows, strict=True))
    lines = []
    for start in range(0, max(len(table.rows), 1), _ROWS_A_FLOAT):
        lines += [
            r"\begin{table}[htbp]",
            r"\scriptsize\setlength{\tabcolsep}{3pt}" if width > _WIDE else r"\small",
            rf"\centerline{{\begin{{tabular}}{{{columns}}}",
            r"\hline",
            line(table.header),
        ]
        for opens, cells in _grouped(table.rows[start : start + _ROWS_A_FLOAT]):
            lines += [r"\hline"] * opens + [line(cells)]
        caption = "Continued." if start else text(table.caption)
        lines += [r"\hline", r"\end{tabular}}", rf"\caption{{{caption}}}", r"\end{table}", ""]
    return "\n".join(lines)
