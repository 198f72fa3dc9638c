"""Sphinx's settings for the site."""

from importlib import import_module
from importlib.metadata import version as _version

import glmreserve as gr

project, release = "glmreserve", _version("glmreserve")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
napoleon_google_docstring = napoleon_use_rtype = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which may name several at once


def added_by(module, name):
    """A class's public members, less those of pandas and those that another page has."""
    kind = getattr(import_module(module), name)
    shared = (gr.Results, gr.SimulatedResults, gr.Estimate)
    above = next((x for x in kind.__mro__[1:] if x in shared), object).__mro__
    ours = [x for x in kind.__mro__ if x.__module__.startswith("glmreserve") and x not in above]
    options = getattr(kind, "__dataclass_fields__", ())
    return sorted({n for x in ours for n in vars(x) if n[0] != "_" and n not in options})


autosummary_context = {"added_by": added_by}
suppress_warnings = ["config.cache"]  # a function in the settings can't be cached
