"""The manual as a site: `sphinx-build -W docs out/manual`, after `pip install '.[docs]'`."""

from sphinx.application import Sphinx

from hmfmpi import __version__

project, release, html_theme = "hmfmpi", __version__, "furo"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "code"


def keep_bars(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """In a docstring, |m| is a modulus, and not one of reStructuredText's substitutions."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def is_a_tuples_field(app: Sphinx, kind: str, name: str, thing: object, skip: bool, options: object) -> bool | None:
    """Its class already describes it, and its own docstring would only give its place. None leaves it to Sphinx."""
    return True if (thing.__doc__ or "").startswith("Alias for field") else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("autodoc-skip-member", is_a_tuples_field)
