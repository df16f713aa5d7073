"""The configuration of the documentation site. `make docs` builds it."""

import dataclasses
from importlib import metadata

from docutils import nodes
from latex2mathml.converter import convert

project = "v2i-gym"
author = copyright = "The v2i-gym contributors"
release = metadata.version("v2i-gym")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

default_role = "literal"  # Docstrings put code in single backticks, as Markdown does.
autodoc_typehints = "none"  # The docstrings give the units and shapes, and the annotations are mostly validators.
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"v2i-gym {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_search_summary = False  # A browser cannot fetch the summaries from a site that is opened as files.
html_math_renderer = "mathml"


def _typeset(translator, node):
    """Write an equation as MathML, which browsers draw themselves. The site then needs no network."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _signature_of_fields(app, what, name, documented, options, signature, returns):
    """Show a dataclass's fields with their defaults. Autodoc would show its `__new__`, which takes anything."""
    if not dataclasses.is_dataclass(documented):
        return None
    if options.get("members"):  # Each field then has an entry of its own.
        return "", None
    keywords = ", ".join(f"{field.name}={field.default!r}" for field in dataclasses.fields(documented))
    return f"(*, {keywords})", None


def _show_defaults(app, context, lines):
    """sphinx-click makes contexts of its own, without the command's setting that shows the options' defaults."""
    context.show_default = True


def _drop_unset_defaults(app, context, lines):
    """An option without a default holds a sentinel of click's, which sphinx-click would print."""
    lines[:] = [line for line in lines if "UNSET" not in line]


def setup(app):
    app.connect("sphinx-click-process-options", _drop_unset_defaults)
    app.connect("sphinx-click-process-description", _show_defaults)
    app.connect("autodoc-process-signature", _signature_of_fields)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
