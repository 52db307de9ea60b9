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
_SHIPPED = ["paper", *(path.stem for path in Path(__file__).parents[1].glob("config/*.yaml"))]
_SHIPPED.remove("smoke")
include_patterns += [f"results/{study}/tables/*.md" for study in _SHIPPED]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"  # browsers draw it themselves, so the site works offline
smartquotes = html_show_copyright = html_copy_source = False
highlight_language = "none"


def _menu(readme: str) -> str:
    """Return the site's menu, which has a group for each heading in the README's list of pages."""
    lines = []
    for group in readme.partition("\n## The manual\n")[2].split("\n### ")[1:]:
        caption = group.partition("\n")[0]
        pages = re.findall(r"^- \[.*?\]\((.*?)\.md\)", group, re.MULTILINE)
        lines += ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
    return "\n".join(lines)


def _complete(app: Any, name: str, source: list[str]) -> None:
    """Give the README its menu, and each table of results a title."""
    if name == root_doc:
        source[0] += _menu(source[0])
    elif name.startswith(("results/", "benchmarks/")):
        title = ": ".join(name.removeprefix("results/").replace("/tables", "").split("/"))
        source[0] = f"---\norphan: true\n---\n# {title}\n\n{source[0]}"


def _mathml(formula: str, display: str) -> str:
    """Return a LaTeX formula as MathML, with the spaces that TeX sets around "log"."""
    spaced_log = '<mo lspace="0.17em" rspace="0.17em">log</mo>'
    return convert(formula.strip(), display=display).replace("<mi>log</mi>", spaced_log)


def _inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(_mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def _displayed(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f"<p>{_mathml(node.astext(), 'block')}</p>")
    raise nodes.SkipNode


def _write_index(app: Any, error: Exception | None) -> None:
    if not error:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
    app.connect("source-read", _complete)
    app.connect("build-finished", _write_index)
