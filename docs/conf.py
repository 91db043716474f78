"""The manual as a site: `sphinx-build -W docs out/manual`, after `pip install '.[docs]'`."""

from hmfmpi import __version__

project, release, html_theme = "hmfmpi", __version__, "furo"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "code"


def keep_bars(app, kind, name, thing, options, lines):
    """In a docstring, |m| is a modulus, and not one of reStructuredText's substitutions."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", keep_bars)
