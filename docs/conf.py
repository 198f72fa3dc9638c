"""Sphinx's settings for the site."""

from importlib import import_module
from importlib.metadata import version as _version
from pathlib import Path

import glmreserve as gr
from glmreserve import registry

METHOD_LIST = "_methods.rst"  # which is written below, and which reference.rst includes

project = "glmreserve"
release = _version("glmreserve")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
exclude_patterns = ["_templates", METHOD_LIST]
autosummary_generate = ["reference.rst", METHOD_LIST]  # it doesn't follow an include

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which may name several at once


def added_by(module, name):
    """List a class's public members, less those of pandas and those that another page has."""
    kind = getattr(import_module(module), name)
    shared = (gr.Results, gr.SimulatedResults, gr.Estimate)
    above = next((x for x in kind.__mro__[1:] if x in shared), object).__mro__
    ours = [x for x in kind.__mro__ if x.__module__.startswith("glmreserve") and x not in above]
    options = getattr(kind, "__dataclass_fields__", ())
    return sorted({n for x in ours for n in vars(x) if n[0] != "_" and n not in options})


def write_method_list():
    """Write the reference's table of the built-in methods."""
    lines = [
        ".. currentmodule:: glmreserve",
        "",
        ".. autosummary::",
        "   :toctree: reference",
        "   :nosignatures:",
        "",
        *(f"   {name}" for name in registry.METHODS),
    ]
    Path(__file__).with_name(METHOD_LIST).write_text("\n".join(lines) + "\n", encoding="utf-8")


write_method_list()
autosummary_context = {"added_by": added_by}
suppress_warnings = ["config.cache"]  # a function in the settings can't be cached
