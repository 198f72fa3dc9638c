"""The Python that gives each fit, with which the page ends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmreserve.reports.fits import added_fits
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
    else:
        code = f"gr.{fit.model!r}"
    for step, options in steps:
        code = _after_step(code, step, options)
    return code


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
