"""Sphinx's settings. The pages are plain GitHub Markdown, so what Sphinx needs is added here."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "markov-poisoning"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "config/README.md", "docs/*.md", "benchmarks/**.md"]
# The committed tables only, whatever other studies have been run here.
_SHIPPED = ("paper", "audit", "coverage", "beyond", "detection", "dependent", "frontier")
include_patterns += [f"results/{study}/tables/*.md" for study in _SHIPPED]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_math_renderer = "mathml"  # browsers draw it themselves, so the site works offline
smartquotes = html_show_copyright = html_copy_source = False
highlight_language = "none"


def _complete(app: Any, name: str, source: list[str]) -> None:
    """The README's table of pages becomes the menu, and each table of results gets a title."""
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```", ""])
    elif name.startswith(("results/", "benchmarks/")):
        title = ": ".join(name.removeprefix("results/").replace("/tables", "").split("/"))
        source[0] = f"---\norphan: true\n---\n# {title}\n\n{source[0]}"


def _inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _displayed(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f"<p>{convert(node.astext().strip(), display='block')}</p>")
    raise nodes.SkipNode


def _write_index(app: Any, error: Exception | None) -> None:
    if not error:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
    app.connect("source-read", _complete)
    app.connect("build-finished", _write_index)
