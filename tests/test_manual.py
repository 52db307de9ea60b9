"""The README's and the tutorials' commands run as written, and print what the page shows."""

import contextlib
import io
import re
import shlex
import shutil

import pytest
from helpers import BIN, ROOT, run

BLOCK = re.compile(r"(?:Save this as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def outputs(page, folder):
    """Each output that the page shows, with the one that its commands give in `folder`."""
    names, printed = {}, ""
    for file, language, text in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if file:
            (folder / file).write_text(text, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as captured:
                exec(text, names)
            printed = captured.getvalue()
        elif language == "text":
            yield text, printed
        elif language == "sh" and not text.startswith("make"):
            for program, *arguments in map(shlex.split, text.splitlines()):
                where = ["--snakefile", ROOT / "Snakefile"] if program == "snakemake" else []
                printed = run(
                    [shutil.which(program, path=BIN) or program, *where, *arguments]
                ).stdout


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        pytest.param("docs/tutorial-study.md", marks=pytest.mark.slow),
        "docs/tutorial-series.md",
        "docs/tutorial-labels.md",
        "docs/verdicts.md",
    ],
)
def test_a_page_works_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    pairs = list(outputs(page, tmp_path))
    assert len(pairs) >= 2
    for shown, printed in pairs:
        assert NUMBER.sub("0", shown).split() == NUMBER.sub("0", printed).split()
        # The last digit may differ between machines.
        for ours, theirs in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
            last_place = 10.0 ** -len(theirs.partition(".")[2]) if "." in theirs else 0
            assert float(ours) == pytest.approx(float(theirs), abs=1.5 * last_place)
