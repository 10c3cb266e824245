"""A Sphinx extension that lets the pages stay plain Markdown, as a repository's host shows it.

They need no directive: the README's table of pages is the navigation, a link may name a folder, and
equations become MathML, which a browser shows with no script and no network.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexer import RegexLexer
from pygments.token import Comment, Keyword, Text
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_LOG = logging.getLogger(__name__)
_ROW = re.compile(r"^\|([^|]*)\|([^|]*)\|", re.MULTILINE)  # its part and its pages
_PAGE = re.compile(r"\[([^]]+)\]\(([^)]+)\.md\)")


class LammpsLexer(RegexLexer):
    tokens = {  # noqa: RUF012
        "root": [(r"#.*", Comment), (r"^\w+", Keyword), (r"[^#\n]+|\n", Text)],
    }


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The README lists the pages by part, and a README lists those in the folders below it."""
    parts: dict[str, list[str]] = {}
    if name == app.config.root_doc:
        part = ""
        for heading, links in _ROW.findall(source[0].partition("\n## Manual\n")[2]):
            part = heading.strip("* ") or part
            for title, page in _PAGE.findall(links):
                parts.setdefault(part, []).append(f"{title} <{page}>")
    elif name.endswith("/README"):
        below = sorted(Path(app.srcdir, name).parent.glob("*/README.md"))
        parts = {"": [f"{page.parent.name}/README" for page in below]} if below else {}
    for part, pages in parts.items():
        caption = [f":caption: {part}"] if part else []
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *caption, "", *pages, "```", ""])


def link_folders(app: Sphinx, tree: nodes.document) -> None:
    """A site has no listing of a folder, so such a link leads to its README, or is plain text."""
    here = Path(app.srcdir, app.env.docname).parent
    for link in list(tree.findall(addnodes.pending_xref)):
        folder = (here / link["reftarget"]).resolve()
        if link["reftype"] != "myst" or not folder.is_dir():
            continue
        if (page := app.env.path2doc(folder / "README.md")) in app.env.found_docs:
            link.attributes.update(refdomain="doc", reftarget=page, reftargetid=None)
        else:
            link.replace_self(link.children)


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if unknown := re.search(r"\\\w+", mathml):
        _LOG.warning("unknown LaTeX command %s", unknown[0], location=node)
    writer.body.append(mathml)
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_lexer("lammps", LammpsLexer)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_folders)
    app.connect("build-finished", add_index)
