"""The development pattern of any results, at ages between its own."""

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.projection.interpolation import Curve
from glmreserve.results.core import Core


def developed_at(fit: Core, months: Array) -> Array:
    """Give the share of the ultimate that is developed at each of some ages."""
    if fit._basis.segments:  # each has its own tail
        segments = [fit._segment(name) for name in fit._basis.segments]
        sizes = np.array([np.nansum(each._forecast.ultimates) for each in segments])
        shares = np.array([developed_at(each, months) for each in segments])
        return sizes / sizes.sum() @ shares
    pattern = fit._forecast.pattern
    if not np.isfinite(pattern).all():
        raise ModelError("The fit's amounts develop to zero, so it has no pattern.")
    return Curve.of(fit._grid, pattern).at(months)
