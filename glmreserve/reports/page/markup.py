"""Figures and tables as they stand in the page."""

import base64
import io
from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd

from glmreserve._text import capital, number
from glmreserve.plots import style
from glmreserve.results.display import as_text
from glmreserve.review.roll_forward import STEPS
from glmreserve.warn import ignoring

_DPI = 100
_PNG_COMPRESSION = 2  # of 9. Higher levels take longer, and a page has dozens of pictures
#: The headings of the columns whose names don't read well as they stand.
_WORDS = {
    "allocated_se": "Its part of the total's error",
    "alone": "Margin on its own",
    "se": "Standard error",
    "process_se": "Process error",
    "parameter_se": "Parameter error",
    "cv": "Error over mean",
    "low": "Low (2.5%)",
    "high": "High (97.5%)",
    "ibnr": "IBNR",
    "earned_se": "Its standard error",
    "next_se": "Its standard error",
    "factor_se": "Standard error",
    "ratio_se": "Standard error",
    "mc_error": "Monte Carlo error",
    "tvar": "Tail value at risk",
    "run_off": "Release",
    "p_value": "p-value",
    "exp_coefficient": "exp(coefficient)",
    "sd": "Standard deviation",
    "edf": "Effective parameters",
    "r_hat": "R-hat",
    "ess": "Effective draws",
    "t": "t",
    **STEPS,
}


def picture(draw: Callable[[], Any]) -> str:
    """Draw a plot, and give it as the address of an image that the page itself holds."""
    token = style.ON_SCREEN.set(False)
    try:
        figure = draw().figure
    finally:
        style.ON_SCREEN.reset(token)
    content = io.BytesIO()
    # A label in a script that the fonts lack is whole in the tables beside the picture.
    with ignoring(message="Glyph .* missing"):
        figure.savefig(
            content, format="png", dpi=_DPI, pil_kwargs={"compress_level": _PNG_COMPRESSION}
        )
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _in_words(name: str) -> str:
    """Write a name with a capital, and with spaces for its underscores."""
    return capital(name.replace("_", " "))


def _heading(column: Hashable) -> Hashable:
    """Give the heading of a column. Labels that aren't text stay as they are."""
    if not isinstance(column, str):
        return column
    return _WORDS.get(column, _in_words(column))


def table_html(table: pd.DataFrame) -> str:
    """Write a table as HTML, with its headings in words and every label escaped."""
    shown = as_text(table)
    if table.columns.name != "ultimate":  # whose columns are the user's names of the fits
        shown = shown.rename(columns=_heading)
    shown = shown.rename_axis(columns=[_in_words(str(name or "")) for name in shown.columns.names])
    with pd.option_context("display.max_colwidth", None):
        return str(shown.to_html(border=0, escape=True))


def rendered(**parts: object) -> str:
    """Fill the template with the parts of the page."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glmreserve.reports", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        table=table_html,
        number=number,
        capital=capital,
        position=lambda names, name: names.index(name) + 1,
    )
    return environment.get_template("report.html").render(**parts)
