"""The cells that the changing settlement rate model can fit."""

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import say
from glmreserve.projection.chain import require_latest
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.triangle.grid import Grid
from glmreserve.warn import assumption_warning, data_warning


def usable_cells(grid: Grid, notes: list[str]) -> Array:
    """Mark the cumulatives that have a logarithm, and add warnings on the others to `notes`."""
    require_latest(grid)
    used = grid.cumulative > 0
    if not (used.sum(axis=1) > 1).any():
        raise ModelError(
            "No origin has two positive cumulatives, so nothing shows development. Check the "
            "data, or use ExpectedLoss."
        )
    _check_columns(grid, used, notes)

    left_out = grid.cumulative <= 0
    if left_out.any():
        notes.append(
            data_warning(
                say("The cumulative is not positive in {}.", grid.name_cells(left_out)),
                "Those cells have no logarithm and are left out.",
            )
        )
    idle = ~used.any(axis=1) & grid.future.any(axis=1)
    if idle.any():
        notes.append(
            data_warning(
                f"Origin {listed(grid.origins[idle])} has no positive amount, so its reserve is "
                f"zero. If claims are still expected, use {EXPOSURE_METHODS}."
            )
        )
    # Each variance step has a flat prior, and it takes two residuals to outweigh one.
    parameters = used.any(axis=0).sum() + used.any(axis=1).sum() - 1
    if used.sum() - parameters <= 2 * grid.shape[1] + 2:
        notes.append(
            assumption_warning(
                f"With only {used.sum()} cells, the priors set the variances more than the data "
                "do, and the mean is unreliable.",
                say("Narrow {variance_bounds}."),
            )
        )
    return used


def _check_columns(grid: Grid, used: Array, notes: list[str]) -> None:
    """Refuse an empty column that must be forecast, and warn of those after the last with data."""
    has_data = used.any(axis=0)
    after_data = np.arange(grid.shape[1]) > np.flatnonzero(has_data).max()
    is_forecast = grid.future[used.any(axis=1)].any(axis=0)
    gaps = is_forecast & ~has_data & ~after_data
    if gaps.any():
        raise ModelError(
            f"No cumulative is positive in development {listed(grid.devs[gaps])}, so nothing "
            f"tells its level. Use ChainLadder, or {EXPOSURE_METHODS}."
        )
    if after_data.any():
        notes.append(
            data_warning(
                f"No cumulative is positive in development {listed(grid.devs[after_data])}, so "
                "nothing more is expected there. For a tail, use ChainLadder."
            )
        )
