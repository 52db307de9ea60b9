from markov_poisoning.study.exhibits.markup import TextTable, to_latex, to_markdown


def test_users_text_stays_text_in_tables():
    table = TextTable("50% of <b> & $x$", ["a_b", "n"], [["[x]|\\y_", "−1"]], 1)
    assert r"50\% of \textless{}b\textgreater{} \& \$x\$" in to_latex(table, "t")
    assert r"{[}x{]}\textbar{}\textbackslash{}y\_ & $-$1 \\" in to_latex(table, "t")
    assert to_markdown(table).splitlines() == [
        *(r"50% of \<b\> \& \$x\$", "", "| a_b | n |", "|---|--:|", r"| \[x\]\|\\y\_ | −1 |")
    ]
