"""The tail: one more step, with its own factor, sigma and standard error."""

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import Caution, ModelError
from glmreserve.regression.ratios import log_line
from glmreserve.triangle.grid import Grid

CURVES = ("exponential", "inverse_power")
_HORIZON_MONTHS = 1200


def fitted_tail(curve: str, factors: Array, grid: Grid) -> tuple[float, list[str]]:
    """The product of the later factors of a curve through log(factor - 1)."""
    steps = np.arange(1.0, len(factors) + 1 + _HORIZON_MONTHS // grid.dev_months)
    times = steps if curve == "exponential" else np.log(steps)
    known, later = times[: len(factors)], times[len(factors) :]
    growth = log_line(factors - 1, later, known)
    if np.isnan(growth[0]):
        raise ModelError("A fitted tail needs two factors above 1. Give tail= a number.")
    slope = np.log(log_line(factors - 1, 1.0, known) / log_line(factors - 1, 0.0, known))
    factor = float(np.prod(1 + growth))
    if slope > -1e-9 or not np.isfinite(factor):
        raise ModelError("The factors don't decay, so no tail can be fitted. Give tail= a number.")
    notes: list[str] = []
    if (flat := ~(factors > 1)).any():
        notes.append(
            Caution(
                f"The factor from development {listed(grid.devs[:-1][flat])} is not above 1 and "
                "was left out of the tail curve. To avoid that, give tail= a number."
            )
        )
    if factor > 2 or (curve == "inverse_power" and slope >= -1):
        notes.append(
            Caution(
                f"The fitted tail of {factor:.4g} decays slowly, and depends on being cut off "
                "after 100 years. Check it, or give tail= a number."
            )
        )
    return factor, notes


def tail_spread(tail: float, factors: Array, spread: Array) -> float:
    """Extend a sigma or a standard error to the tail, in the manner of Mack (1999).

    It is read off a log-linear trend, at the place where the factors' own trend equals the tail.
    """
    if tail == 1 or not np.nan_to_num(spread, nan=0.0).any():
        return 0.0 if tail == 1 or np.isfinite(spread).any() else np.nan
    first, second = np.log(log_line(factors - 1, np.array([0.0, 1.0])))
    place = (np.log(abs(tail - 1)) - first) / (second - first) if second < first else len(factors)
    value = float(log_line(spread, max(place, 0.0)))
    largest = float(np.nanmax(spread))
    return largest if np.isnan(value) else min(value, largest)
