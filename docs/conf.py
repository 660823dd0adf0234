"""Sphinx's settings for `make docs`. The site loads nothing from the network."""

import re
from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import uqflow

project = "uqflow"
release = uqflow.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: the mark in "Sobol'" is no closing quote
default_role = "literal"
highlight_language = "none"

autodoc_typehints = "none"  # the Parameters sections give the types in words
autosummary_generate = False
maximum_signature_line_length = 90
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"uqflow {release}"
html_static_path = ["site/site.css"]
html_css_files = ["site.css"]
html_search_scorer = str(Path(__file__).parent / "site/scorer.js")
html_copy_source = False
html_domain_indices = False
html_show_copyright = False
html_show_sphinx = False

PUBLIC_NAME = re.compile(r"(?:uq|uqflow)\.([\w.]+)(?:\(.*\))?", re.S)


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    """Make code such as `uq.sobol(chaos)` a link to the reference, if that has the name."""
    for code in list(page.findall(nodes.literal)):
        named = PUBLIC_NAME.fullmatch(code.astext())
        if named and not isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            target = f"uqflow.{named[1]}"
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.parent.replace(code, link)
            link.append(code)


def keep_summary_whole(
    app: Sphinx, what: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Napoleon would take what stands before a colon in a property's summary for its type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " – ")


def setup(app: Sphinx) -> None:
    app.add_lexer("inp", TextLexer)  # a solver's input deck
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=100)
