"""The Python that gives each fit, with which the page ends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmreserve.reports.fits import added_fits, selected_fits
from glmreserve.reports.page.lineup import MOST_SEGMENTS
from glmreserve.results.results import Results
from glmreserve.results.views.base import VIEWS


def python_for(fit: Results) -> str:
    """Write the Python that gives some results."""
    steps = fit._record.steps()
    segments = added_fits(fit)
    if segments:
        code = _combining(segments, fit.model.correlation)
        steps = steps[1:]  # the first is the fit, which `combine` makes
    elif selected_fits(fit):
        code = _selecting(fit)
        steps = steps[1:]  # and so does `select`
    else:
        code = f"gr.{fit.model!r}"
    for step, options in steps:
        code = _after_step(code, step, options)
    return code


def _selecting(selection: Results) -> str:
    """Write the call that selects, with its fits spelled out as they were given.

    The page's own lines for those fits can't stand in, as they have the selection's views taken.
    """
    entries = [f"{name!r}: {python_for(fit)}" for name, fit in selected_fits(selection).items()]
    options = repr(selection.model).partition("(fits")[2]
    return f"gr.select({{{', '.join(entries)}}}{options}"


def _combining(segments: Mapping[Any, Results], correlation: Any) -> str:
    """Write the call that adds some segments. Of a large book it spells out only the first."""
    first = list(segments.items())[:MOST_SEGMENTS]
    entries = [f"{name!r}: {python_for(fit)}" for name, fit in first]
    if len(segments) > MOST_SEGMENTS:
        entries.append("...")
    return f"gr.combine({{{', '.join(entries)}}}, {np.asarray(correlation).tolist()})"


def _after_step(code: str, step: str, options: Mapping[str, Any]) -> str:
    """Extend the Python that gives some results by one more step."""
    if step == "segment":
        return f"{code}[{options['name']!r}]"
    # Data are too long to spell out, so the paid amounts stand as a variable.
    arguments = ", ".join(
        "paid" if name == "paid" else f"{name}={value!r}" for name, value in options.items()
    )
    if step in VIEWS:
        return VIEWS[step](**options).code(code, arguments)
    return f"{code}.{step}({arguments})"
