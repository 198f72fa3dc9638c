"""Figures and tables as they stand in the page."""

import base64
import io
from collections.abc import Callable
from typing import Any

import pandas as pd

from glmreserve._text import capital, number
from glmreserve.plots import style
from glmreserve.results.display import as_text
from glmreserve.review.roll_forward import STEPS
from glmreserve.warn import ignoring

_DPI = 100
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
    """A plot as the address of an image that the page holds."""
    token = style.ON_SCREEN.set(False)
    try:
        figure = draw().figure
    finally:
        style.ON_SCREEN.reset(token)
    content = io.BytesIO()
    # A label in a script that the fonts lack is whole in the tables beside the picture.
    with ignoring(message="Glyph .* missing"):
        figure.savefig(content, format="png", dpi=_DPI, pil_kwargs={"compress_level": 2})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def table_html(table: pd.DataFrame) -> str:
    """With headings in words."""
    shown = as_text(table).rename(
        columns=lambda x: (
            _WORDS.get(x, capital(x.replace("_", " ")))
            if isinstance(x, str) and table.columns.name != "ultimate"
            else x
        )
    )
    shown = shown.rename_axis(
        columns=[capital(str(x or "").replace("_", " ")) for x in shown.columns.names]
    )
    with pd.option_context("display.max_colwidth", None):
        return str(shown.to_html(border=0, escape=True))


def rendered(**parts: object) -> str:
    """The whole page."""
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
        position=lambda names, x: names.index(x) + 1,
    )
    return environment.get_template("report.html").render(**parts)
