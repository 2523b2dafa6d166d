"""Sphinx's settings for the manual. Equations become MathML, so the site needs no network."""

import re

from docutils import nodes  # type: ignore[import-untyped]
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer  # type: ignore[import-untyped]
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import femal

project = "femal"
release = femal.__version__
extensions = ["myst_parser"]
highlight_language = "none"
smartquotes = False  # it would turn the two hyphens of a flag into a dash

# Markdown as GitHub reads it.
myst_enable_extensions = ["dollarmath", "strikethrough"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6

html_theme = "furo"
html_title = f"femal {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_show_search_summary = False  # a page that is opened from a disk cannot fetch the others


def typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write an equation as MathML, and warn of LaTeX that could not be converted."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", node.astext())
    try:
        mathml = convert(latex, display=display)
        # The converter passes on a command that it does not know as text.
        fault = ", ".join(re.findall(r"\\[A-Za-z]+", mathml))
    except Exception as error:  # its errors have no common class
        mathml, fault = "", type(error).__name__
    if fault:
        logging.getLogger(__name__).warning("cannot typeset %s: %s", latex, fault, location=node)
    # Greek capitals stand upright, as in LaTeX.
    mathml = re.sub(r"<mi>(?=&#x003(9.|A.);</mi>)", '<mi mathvariant="normal">', mathml)
    writer.body.append(f'<div class="equation">{mathml}</div>' if display == "block" else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    for language in ("csv", "output"):
        app.add_lexer(language, TextLexer)
