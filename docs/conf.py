"""Sphinx's settings. `make docs` builds the manual into build/docs."""

from typing import Any

from docutils import nodes
from docutils.utils.math import latex2mathml

project = "cwtrack"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
default_role = "literal"
html_theme = "furo"
html_title = "cwtrack"
html_show_copyright = False
html_math_renderer = "mathml"


def _visit_math(translator: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    mathml = latex2mathml.tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(
        f'<div style="overflow-x: auto; padding: 0.7em 0">{mathml}</div>' if is_block else mathml
    )
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Write equations as MathML, which a browser shows without a script or a network."""
    app.add_html_math_renderer("mathml", (_visit_math, None), (_visit_math, None))
