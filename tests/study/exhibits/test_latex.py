import re
import shutil

import pytest
from helpers import run

from markov_poisoning.study.exhibits.markup import TextTable, to_latex

PAIR = "(−0.123†, 0.456)"


def table(name, columns, rows):
    header = ["scenario", "n", *(f"mine:split_in_{k} α" for k in range(columns))]
    return TextTable(
        "A caption.", header, [[name, f"{n}000", *[PAIR] * columns] for n in range(rows)], 2
    )


def test_a_table_in_several_floats_has_one_label_and_every_figure():
    text = to_latex(table("S1", 12, 100), "tab:t")
    assert text.count(r"\begin{table}") > 4 and text.count(r"\label{tab:t}") == 1
    assert text.count("0.456") == 1200


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tables_of_any_shape_compile_and_fit_the_page(tmp_path):
    names = ("S1", "ar2_cyclic_mean_ratio1.5", "W" * 120)
    tables = [table(name, columns, 60) for name in names for columns in (4, 5, 6, 12)]
    floats = "\\clearpage\n".join(to_latex(each, f"tab:{k}") for k, each in enumerate(tables))
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\textwidth430pt\textheight550pt\begin{{document}}{floats}"
        r"\end{document}"
    )
    log = run(["pdflatex", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path).stdout
    assert re.findall("Overfull.*|Float too large.*", log) == []
